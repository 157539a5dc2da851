"""The nearest of a set of cells, for every cell of a raster."""

import numpy as np

from tiledforest.kernels.jit import allocating_kernel, kernel

FAR = 10_000  # cells: the offset where there is no such cell at all


@kernel
def _nearest_in_columns(targets: np.ndarray, down: np.ndarray) -> None:
    for row in range(len(down)):
        own, above, is_target = down[row], down[max(row - 1, 0)], targets[row]
        for col in range(len(own)):
            own[col] = 0 if is_target[col] else max(above[col] - 1, -FAR)
    for row in range(len(down) - 2, -1, -1):
        own, below = down[row], down[row + 1]
        for col in range(len(own)):
            own[col] = below[col] + 1 if 0 <= below[col] < -own[col] - 1 else own[col]


@allocating_kernel
def _nearest_in_rows(down: np.ndarray, right: np.ndarray) -> None:
    """The lower envelope of parabolas (Felzenszwalb and Huttenlocher, 2012), between targets."""
    cols = down.shape[1]
    # Each parabola's column, offset down, squared distance from column 0, and first column.
    sources, offsets, squares, starts = np.zeros((4, cols + 1))
    for row in range(len(down)):
        own, count, first = down[row], 0, 0
        for col in range(cols):
            if own[col] == 0 and first == col:
                first, count = col + 1, 1
                sources[0], offsets[0], squares[0], starts[0] = col, 0, col * col, -np.inf
                continue
            if own[col] > -FAR:
                square, start = col * col + float(own[col]) ** 2, -np.inf
                while count:
                    start = 0.5 * (square - squares[count - 1]) / (col - sources[count - 1])
                    if start > starts[count - 1]:
                        break
                    count -= 1
                sources[count], offsets[count], squares[count] = col, own[col], square
                starts[count], count = start, count + 1
            if count and (own[col] == 0 or col == cols - 1):
                for between in range(col, first - 1, -1):
                    while starts[count - 1] >= between:
                        count -= 1
                    own[between] = offsets[count - 1]
                    right[row, between] = sources[count - 1] - between
                first, count = col + 1, 1
                sources[0], offsets[0], squares[0], starts[0] = col, 0, col * col, -np.inf


def _offsets(targets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    down, right = np.zeros((2, *targets.shape), np.int16)
    down[0] = -FAR
    _nearest_in_columns(np.ascontiguousarray(targets), down)
    _nearest_in_rows(down, right)
    return down, right


def distance_to(targets: np.ndarray) -> np.ndarray:
    """In cells, between centres; `FAR` if there is no target."""
    down, right = (offset.astype(np.float32) for offset in _offsets(targets))
    return np.sqrt(down * down + right * right)


@kernel
def _fetch(values: np.ndarray, down: np.ndarray, right: np.ndarray) -> None:
    for row in range(values.shape[0]):
        for col in range(values.shape[1]):
            values[row, col] = values[row + down[row, col], col + right[row, col]]


def spread(values: np.ndarray, known: np.ndarray) -> np.ndarray:
    """The values, with that of the nearest known cell in every other cell."""
    if known.all() or not known.any():
        return values
    (down, right), values = _offsets(known), values.copy()
    # Kernels are compiled for each type, and only the bits matter here.
    bits = values.astype(np.int32) if values.itemsize != 4 else values.view(np.int32)
    _fetch(bits, down, right)
    return values if values.itemsize == 4 else bits.astype(values.dtype)


def dilate(values: np.ndarray, radius: int) -> np.ndarray:
    """The largest value within a square around each cell."""
    for _ in range(2):
        source, values = values, values.copy(order="K")
        for shift in range(1, radius + 1):
            np.maximum(values[shift:], source[:-shift], out=values[shift:])
            np.maximum(values[:-shift], source[shift:], out=values[:-shift])
        values = values.T
    return values
