"""How rough the ground is, measured in fixed blocks so that no tile's extent affects it."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from tiledforest.kernels.jit import kernel
from tiledforest.kernels.rasters import Patch

BLOCK = 16  # cells a side; a patch's corner and size must be multiples of it


def blur(values: np.ndarray, side: float = 0.25) -> np.ndarray:
    """Convolved with (side, 1 - 2 side, side) along both axes, as if the outer cells went on."""
    blurred = np.empty(values.shape, np.float32)
    _convolve(np.pad(values.astype(np.float32, copy=False), 1, mode="edge"), side, blurred)
    return blurred


@kernel
def _convolve(padded: np.ndarray, side: float, blurred: np.ndarray) -> None:
    # Summing differences keeps level ground exactly level.
    weight = np.float32(side)
    for row in range(blurred.shape[0]):
        up, own, down, out = padded[row], padded[row + 1], padded[row + 2], blurred[row]
        for col in range(len(out)):
            left = own[col] + weight * ((up[col] - own[col]) + (down[col] - own[col]))
            z, after = own[col + 1], own[col + 2]
            middle = z + weight * ((up[col + 1] - z) + (down[col + 1] - z))
            right = after + weight * ((up[col + 2] - after) + (down[col + 2] - after))
            out[col] = middle + weight * ((left - middle) + (right - middle))


def _median(values: np.ndarray, fewest: int) -> np.ndarray:
    """Of the known values along the last axis; NaN where they are too few."""
    known = (~np.isnan(values)).sum(axis=-1, keepdims=True)
    found = np.take_along_axis(np.sort(values), known // 2, axis=-1)
    return np.where(known < fewest, np.float32(np.nan), found)[..., 0]


def roughness(smooth: Patch) -> Patch:
    """The typical size of second differences over two cells, which is what noise does to a bank."""
    z = np.pad(smooth.values[::2, ::2], 1, constant_values=np.nan)
    twice = 2 * z[1:-1, 1:-1]
    bends = np.abs([z[:-2, 1:-1] + z[2:, 1:-1] - twice, z[1:-1, :-2] + z[1:-1, 2:] - twice])
    side = BLOCK // 2
    rows, cols = twice.shape[0] // side, twice.shape[1] // side
    blocks = bends.reshape(2, rows, side, cols, side).transpose(1, 3, 0, 2, 4)
    typical = _median(blocks.reshape(rows, cols, -1), 2 * side)
    # A mean would spread a road's or a river's own roughness over the ground beside it.
    around = sliding_window_view(np.pad(typical, 2, constant_values=np.nan), (5, 5))
    return smooth._replace(
        values=_median(around.reshape(rows, cols, -1), 1), cell=smooth.cell * BLOCK
    )


def _middle_two(four: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of four arrays, cell by cell, the lower and the higher of the two middle values."""
    a, b, c, d = four
    one = np.maximum(np.minimum(a, b), np.minimum(c, d))
    other = np.minimum(np.maximum(a, b), np.maximum(c, d))
    return np.minimum(one, other), np.maximum(one, other)


def typical_height(heights: Patch) -> Patch:
    """Medians over 20 cells, down and then across. No channel or embankment moves them."""
    z = heights.values
    for _ in range(2):
        z = 0.5 * np.add(*_middle_two(z.reshape(-1, 4, z.shape[1]).swapaxes(0, 1)))
        five = sliding_window_view(np.pad(z, ((2, 2), (0, 0)), mode="edge"), 5, axis=0).T
        z = np.ascontiguousarray(five[4].clip(*_middle_two(five[:4])))
    return heights._replace(values=z, cell=4 * heights.cell)
