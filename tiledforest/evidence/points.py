"""Points on the centrelines of channels: where a trough is deepest, and a cross-section fits."""

import math
from itertools import product

import numpy as np

from tiledforest.evidence import noise
from tiledforest.evidence.ground import Ground
from tiledforest.evidence.sections import LEVEL_WIDTH, fit_section
from tiledforest.evidence.stacking import noise_layer
from tiledforest.kernels.jit import inlined_kernel, kernel
from tiledforest.kernels.rasters import Box, Patch, cell_at, interpolate, values_at
from tiledforest.kernels.records import Record, record_type, records

# In cells of the finest level, but for the depth in metres. (ux, uy) points along the channel,
# either way. A point stands for `length` of it, with a log-likelihood ratio of `ratio`.
POINT = record_type(
    **dict.fromkeys(("x", "y", "ux", "uy", "width", "length", "depth", "ratio", "level"), "f8")
)

# In a level's own cells. The first two split the octave that its curvature shows best.
WIDTHS = (LEVEL_WIDTH / 2**1.75, LEVEL_WIDTH / 2**1.25, 1.0)
COARSE = 3  # the level from which a bed is too flat for its curvature to show its middle
ALIGNED = 0.5**0.5  # the cosine within which a line runs more along a channel than across it


@inlined_kernel
def _hessian(z: np.ndarray, row: int, col: int) -> tuple[float, float, float]:
    twice = z[row, col] + z[row, col]
    xy = (z[row - 1, col - 1] - z[row - 1, col + 1]) + (z[row + 1, col + 1] - z[row + 1, col - 1])
    xx, yy = z[row, col - 1] + z[row, col + 1] - twice, z[row - 1, col] + z[row + 1, col] - twice
    return xx, yy, np.float32(0.25) * xy


@kernel
def _curvature(z: np.ndarray, curvature: np.ndarray) -> None:
    """The larger eigenvalue of the Hessian."""
    half = np.float32(0.5)
    for row in range(1, z.shape[0] - 1):
        for col in range(1, z.shape[1] - 1):
            xx, yy, xy = _hessian(z, row, col)
            gap = half * (xx - yy)
            curvature[row, col] = half * (xx + yy) + np.sqrt(gap * gap + xy * xy)


@kernel
def _find(
    ground: Ground,
    level: int,
    z: np.ndarray,
    curvature: np.ndarray,
    span: np.ndarray,
    tries: np.ndarray,
    points: np.ndarray,
) -> int:
    """List the points of one level, in the rows and columns of `span`, and give their number.

    Each row of `tries` is a shift across the channel and a width.
    """
    rules, cells, layers = ground.rules[0], ground.cells, ground.layers
    layer, cell, count = layers[noise_layer(level)], float(1 << level), 0
    left, top, finer = span[4], span[5], max(0, level - 1)
    for row in range(span[1], span[3]):
        for col in range(span[0], span[2]):
            peak, x, y = curvature[row, col], left + (col + 0.5) * cell, top + (row + 0.5) * cell
            if col % 8 == 0 or col == span[0]:
                least = interpolate(cells, layer, x, y) / rules.sensitivity  # or nothing fits
            if not peak > least:
                continue
            xx, yy, xy = _hessian(z, row, col)
            down, right = (1, 0) if yy > xx else (0, 1)
            before, after = curvature[row - down, col - right], curvature[row + down, col + right]
            if before >= peak or after > peak:
                continue
            shift = 0.5 * cell * (after - before) / (2.0 * peak - before - after)
            ux, uy = (peak - xx, -xy) if down else (-xy, peak - yy)
            norm = math.sqrt(ux * ux + uy * uy)
            point = points[count]
            point.x, point.y, point.ratio = x + right * shift, y + down * shift, rules.length
            point.ux, point.uy, point.level = ux / norm, uy / norm, level
            point.length = cell / max(abs(point.ux), abs(point.uy))
            x, y, step = point.x, point.y, float(1 << finer)
            for aside, width in tries:
                place = x - aside * point.uy, y + aside * point.ux, point.ux, point.uy, step
                ratio, depth = fit_section(cells, layers, rules, finer, place, width)
                if ratio > point.ratio:
                    point.x, point.y = place[:2]
                    point.ratio, point.depth, point.width = ratio, depth, width
                if ratio <= 0.0:  # with no trough at all, no other would fit
                    break
            count += point.ratio > rules.length
    return count


def _on_level(ground: Ground, level: int, box: Box, limits: tuple[float, float]) -> np.ndarray:
    heights, shifts, widths = ground.heights(level), [0.0], np.array(WIDTHS[: 2 if level else 3])
    if level >= COARSE:
        shifts, widths = [0.0, -0.2, 0.2, -0.4, 0.4], LEVEL_WIDTH / 2 ** np.arange(1, 2, 0.2)
    tries = heights.cell * np.array(list(product(shifts, widths)))
    if tries[:, 1].max() * 2**0.5 < limits[0] or tries[:, 1].min() > 2**0.5 * limits[1]:
        return records(0, POINT)
    tries[:, 1] = tries[:, 1].clip(*limits)
    z, curvature = noise.blur(heights.values), np.zeros_like(heights.values)
    _curvature(z, curvature)
    sides = np.subtract(box, (heights.left, heights.top) * 2) / heights.cell + (0, 0, 1, 1)
    sides = sides.clip(1, np.tile(z.shape[::-1], 2) - 1)
    span = np.array([*sides, heights.left, heights.top]).astype(np.int64)
    points = np.empty(z.size, POINT)  # only the pages that are written take memory
    return points[: _find(ground, level, z, curvature, span, tries, points)]


def _is_on_data(points: np.ndarray, raw: Patch) -> np.ndarray:
    """Whether no more than one of the bed and the two banks was filled in."""
    across = (0.5 * points["width"] + 1) * (points["uy"] - 1j * points["ux"])
    places = points["x"] + 1j * points["y"] + np.outer((-1, 0, 1), across)
    return np.isnan(values_at(raw, places)).sum(axis=0) <= 1


@inlined_kernel
def _compare(one: Record, other: Record) -> tuple[bool, bool]:
    """Whether two points are of one size, and whether they run one way."""
    is_aligned = abs(one.ux * other.ux + one.uy * other.uy) > ALIGNED
    return 0.5 <= one.width / other.width <= 2.0, is_aligned


@inlined_kernel
def stride_of(point: Record) -> float:
    """From a point to just beyond its own cells, along the channel."""
    return 0.5 * point.width + point.length + 1.0


@kernel
def _select(points: np.ndarray, nearest: Patch) -> None:
    """Keep one channel for each piece of ground, clearest first. The others' ratios become 0."""
    for number, point in enumerate(points):
        x, y = point.x - nearest.left, point.y - nearest.top
        for across in range(-int(point.width), int(point.width) + 1):
            k = cell_at(nearest.values, x - 0.5 * across * point.uy, y + 0.5 * across * point.ux)
            if k >= 0:  # it may be of the same channel, or a ripple across the bed
                is_alike, is_aligned = _compare(point, points[k])
                is_alike &= across != 0 or points[k].level == point.level  # or paths would double
                point.ratio *= is_alike or (point.width > points[k].width and not is_aligned)
        if point.ratio > 0.0:
            _paint(point, number, nearest, False)
    for point in points:  # one that no channel goes on from is a pit or a corner
        x, y, goes_on = point.x - nearest.left, point.y - nearest.top, False
        for step in (stride_of(point), -stride_of(point)):
            k = cell_at(nearest.values, x + step * point.ux, y + step * point.uy)
            goes_on |= k >= 0 and _compare(point, points[k]) == (True, True)
        point.ratio *= goes_on


def centre_points(ground: Ground, raw: Patch, box: Box, limits: tuple[float, float]) -> np.ndarray:
    """The points in a box, with widths within limits, from the clearest down."""
    levels = range(ground.rules["levels"][0])
    points = np.concatenate([_on_level(ground, level, box, limits) for level in levels])
    points = points[_is_on_data(points, raw)]
    points = points[np.argsort(-points["ratio"], kind="stable")]
    _select(points, _filled(raw, -1, np.int32))
    return points[points["ratio"] > 0]


def _filled(like: Patch, value: int, dtype: type) -> Patch:
    return Patch(np.full(like.values.shape, value, dtype), float(like.left), float(like.top), 1.0)


@inlined_kernel
def _paint(point: Record, number: int, patch: Patch, is_depth: bool) -> None:
    """Deepen a V along the point's length of channel, or number the free cells near its axis."""
    (rows, cols), radius = patch.values.shape, 0.5 * point.width + 1.0
    x, y, ux, uy = point.x - patch.left - 0.5, point.y - patch.top - 0.5, point.ux, point.uy
    half, reach = 0.5 * point.length, radius if is_depth else radius * 0.5**0.5
    across, down = reach + half * abs(ux), reach + half * abs(uy)
    for row in range(max(0, int(y - down + 1.0)), min(rows, int(y + down + 1.0))):
        first = max(0, int(x - across + 1.0))
        line = patch.values[row, first : max(first, min(cols, int(x + across + 1.0)))]
        for k in range(len(line)):
            along = max(0.0, abs((first + k - x) * ux + (row - y) * uy) - half)
            squared = along * along + ((row - y) * ux - (first + k - x) * uy) ** 2
            if is_depth:
                line[k] = max(line[k], point.depth * (1.0 - math.sqrt(squared) / radius))
            else:
                line[k] = number if (line[k] < 0) & (squared < reach * reach) else line[k]


@kernel
def _paint_all(points: np.ndarray, patch: Patch, is_depth: bool) -> None:
    for number, point in enumerate(points):
        _paint(point, number, patch, is_depth)


def rasterise(points: np.ndarray, like: Patch) -> np.ndarray:
    """Each channel as a V of its own depth."""
    _paint_all(points, depths := _filled(like, 0, np.float32), True)
    return depths.values


def points_at_cells(points: np.ndarray, like: Patch) -> np.ndarray:
    """The first of the points that each cell lies at, or -1."""
    _paint_all(points, nearest := _filled(like, -1, np.int32), False)
    return nearest.values
