"""Lines as paths from one cell to the next."""

import numpy as np

from tiledforest.kernels.records import repeat_and_count


def cells_along(
    xy: np.ndarray, line: np.ndarray, shape: tuple[int, int]
) -> tuple[np.ndarray, np.ndarray]:
    """The row and column of each cell that the lines pass through, in order; and its line.

    `xy` are the vertices in cell coordinates, and `line` numbers their lines.
    """
    first = np.flatnonzero(np.diff(line) == 0)
    start, end = xy[first], xy[first + 1]
    segment, share = _samples(start, end)
    points = start[segment] + (end - start)[segment] * share[:, None]
    points[share == 1] = end  # exactly, or a joint on a cell's side might fall in two cells
    yx, line = points[:, ::-1], line[first[segment]]
    cells = np.floor(yx).astype(np.int64) - (yx == shape)  # the far sides belong to the raster
    is_new = np.diff(np.column_stack([cells, line]), axis=0, prepend=-1).any(axis=1)
    return cells[is_new], line[is_new]


def corners_of(cells: np.ndarray, line: np.ndarray) -> np.ndarray:
    """The cells that a path leaves out if it may step diagonally: every other one of a stair."""
    is_bend, index = np.zeros(len(line), bool), np.arange(len(line))
    is_bend[1:-1] = (abs(cells[2:] - cells[:-2]) == 1).all(axis=1) & (line[2:] == line[:-2])
    last_straight = np.maximum.accumulate(np.where(is_bend, 0, index))
    return (index - last_straight) % 2 == 1


def _samples(start: np.ndarray, end: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A point in each cell along each segment, and its ends: the segment, and how far along."""
    numbers = np.arange(len(start))
    segments, shares = [numbers, numbers], [np.zeros(len(start)), np.ones(len(start))]
    for a, b in zip(start.T, end.T, strict=True):  # where the segments cross the cells' sides
        first = np.floor(np.minimum(a, b)) + 1
        counts = (np.ceil(np.maximum(a, b)) - first).clip(0).astype(np.int64)
        each, step = repeat_and_count(counts)
        side = first[each] + step
        segments.append(each)
        shares.append((side - a[each]) / (b - a)[each])
    segment, share = np.concatenate(segments), np.concatenate(shares)
    order = np.lexsort((share, segment))
    segment, share = segment[order], share[order]
    # Between two crossings lies one cell. A line through a corner only touches the cells beside it.
    has_length = np.diff(share) > 1e-9
    segment = np.concatenate([numbers, segment[1:][has_length], numbers])
    middles = (share[:-1] + share[1:])[has_length] / 2
    share = np.concatenate([np.zeros(len(start)), middles, np.ones(len(start))])
    order = np.argsort(segment, kind="stable")
    return segment[order], share[order]
