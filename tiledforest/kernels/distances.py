"""The nearest of a set of cells, for every cell of a raster."""

import numpy as np

from tiledforest.kernels.jit import allocating_kernel, inlined_kernel, kernel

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
            if first == col:
                if own[col] == 0:
                    first += 1
                    continue
                count, starts[0] = min(col, 1), -np.inf  # the target just before, if there is one
                sources[0], offsets[0], squares[0] = col - 1, 0, (col - 1) ** 2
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
                first = col + 1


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


def nearest_of(targets: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """The nearest target of each of some cells. Both are flat indices."""
    down, right = (offset.take(cells).astype(int) for offset in _offsets(targets))
    return cells + down * targets.shape[1] + right


@kernel
def _fetch(values: np.ndarray, down: np.ndarray, right: np.ndarray) -> None:
    for row in range(values.shape[0]):
        for col in range(values.shape[1]):
            if down[row, col] | right[row, col]:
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


@inlined_kernel
def _raise_to(values: np.ndarray, others: np.ndarray) -> None:
    for k in range(len(values)):
        values[k] = np.maximum(values[k], others[k])


@kernel
def _dilate(values: np.ndarray, radius: int, line: np.ndarray, out: np.ndarray) -> None:
    for row in range(len(values)):
        for col in range(len(line)):
            line[col] = values[row, col]
        for other in range(max(row - radius, 0), min(row + radius + 1, len(values))):
            _raise_to(line, values[other])
        _raise_to(out[row], line)
        for shift in range(1, radius + 1):
            _raise_to(out[row, shift:], line)
            _raise_to(out[row, :-shift], line[shift:])


def dilate(values: np.ndarray, radius: int) -> np.ndarray:
    """The largest value within a square around each cell, or NaN if there is one."""
    numbers = np.ascontiguousarray(values).view("u1" if values.dtype == bool else values.dtype)
    _dilate(numbers, radius, numbers[0].copy(), out := numbers.copy())
    return out.view(values.dtype)
