"""Means of the heights around each cell."""

import numpy as np

from tiledforest.kernels.jit import kernel


@kernel
def _convolve(z: np.ndarray, side: float, step: int, line: np.ndarray, blurred: np.ndarray) -> None:
    # Summing differences keeps level ground exactly level.
    (rows, cols), weight = z.shape, np.float32(side)
    before, middle, after = line[:cols], line[step : step + cols], line[2 * step :]
    for row in range(rows):
        up, own, down, out = (
            z[max(row - step, 0)],
            z[row],
            z[min(row + step, rows - 1)],
            blurred[row],
        )
        for col in range(cols):
            middle[col] = own[col] + weight * ((up[col] - own[col]) + (down[col] - own[col]))
        for col in range(step):
            line[col], line[step + cols + col] = middle[0], middle[cols - 1]
        for col in range(cols):
            mean = middle[col]
            out[col] = mean + weight * ((before[col] - mean) + (after[col] - mean))


def blur(values: np.ndarray, side: float = 0.25, step: int = 1) -> np.ndarray:
    """Convolved along both axes with (side, 1 - 2 side, side), `step` cells apart.

    The outer cells go on.
    """
    blurred, line = np.empty(values.shape, np.float32), np.empty(values.shape[1] + 2 * step, "f4")
    _convolve(np.ascontiguousarray(values, np.float32), side, step, line, blurred)
    return blurred
