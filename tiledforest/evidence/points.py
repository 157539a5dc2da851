"""Points on the centrelines of channels: where a trough is deepest, and a cross-section fits."""

import math
from itertools import product

import numpy as np

from tiledforest.evidence import noise
from tiledforest.evidence.ground import Ground
from tiledforest.evidence.sections import LEVEL_WIDTH, fit_section
from tiledforest.evidence.stacking import noise_layer
from tiledforest.kernels.jit import inlined_kernel, kernel
from tiledforest.kernels.rasters import Box, Patch, interpolate, values_at
from tiledforest.kernels.records import Record, record_type, records

# In cells of the finest level, but for the depth in metres. (ux, uy) points along the channel,
# either way. A point stands for `length` of it, with a log-likelihood ratio of `ratio`.
POINT = record_type(
    **dict.fromkeys(("x", "y", "ux", "uy", "width", "length", "depth", "ratio", "level"), "f8")
)

# In a level's own cells. The first two split the octave that its curvature shows best.
WIDTHS = (LEVEL_WIDTH / 2**1.75, LEVEL_WIDTH / 2**1.25, 1.0)
COARSE = 3  # the level from which cells are few enough to search more closely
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
    heights = ground.heights(level)
    shifts, widths = [0.0], np.array(WIDTHS[: 2 if level else 3])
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


@inlined_kernel
def _is_aligned(one: Record, other: Record) -> bool:
    return abs(one.ux * other.ux + one.uy * other.uy) > ALIGNED


@inlined_kernel
def _may_share(point: Record, owner: Record, is_middle: bool) -> bool:
    """Whether a point's bed may hold a clearer one: of the same channel, or a ripple across it."""
    # Two levels would lay two paths in one bed.
    is_level = not is_middle or owner.level == point.level
    is_same = is_level and 0.5 < owner.width / point.width < 2.0
    return is_same or (point.width > owner.width and not _is_aligned(point, owner))


@kernel
def _occupy(points: np.ndarray, corner: tuple[float, float], owners: np.ndarray) -> None:
    """Strike out each point whose bed holds, or lies in, that of an earlier one of another size."""
    rows, cols = owners.shape
    for number, point in enumerate(points):
        x, y, steps = point.x - corner[0], point.y - corner[1], int(point.width)
        for is_painting in (False, True):
            reach = int(point.length) if is_painting else 0
            for along in range(-reach, reach + 1):
                for across in range(-steps, steps + 1):
                    col = int(x + 0.5 * (along * point.ux - across * point.uy))
                    row = int(y + 0.5 * (along * point.uy + across * point.ux))
                    if not (0 <= row < rows and 0 <= col < cols and point.ratio > 0.0):
                        continue
                    if is_painting and owners[row, col] < 0:
                        owners[row, col] = number
                    elif not is_painting and owners[row, col] >= 0:
                        point.ratio *= _may_share(point, points[owners[row, col]], across == 0)


@inlined_kernel
def stride_of(point: Record) -> float:
    """From a point to just beyond its own cells, along the channel."""
    return 0.5 * point.width + point.length + 1.0


@kernel
def point_beyond(
    point: Record, nearest: np.ndarray, left: float, top: float, dx: float, dy: float
) -> int:
    """The next point of a channel, roughly in one direction, or -1. See `points_at_cells`."""
    step = math.copysign(stride_of(point), dx * point.ux + dy * point.uy)
    row, col = (
        int(point.y - top + step * point.uy),
        int(point.x - left + step * point.ux),
    )
    return nearest[min(max(row, 0), nearest.shape[0] - 1), min(max(col, 0), nearest.shape[1] - 1)]


@kernel
def _strike_lone(points: np.ndarray, nearest: np.ndarray, left: float, top: float) -> None:
    """Strike out each point that no channel of its size goes on from: it is a pit or a corner."""
    for point in points:
        goes_on = False
        for way in (1.0, -1.0):
            k = point_beyond(point, nearest, left, top, way * point.ux, way * point.uy)
            is_alike = k >= 0 and 0.5 <= points[k].width / point.width <= 2.0
            goes_on |= is_alike and _is_aligned(point, points[k])
        point.ratio *= goes_on


def _is_on_data(points: np.ndarray, raw: Patch) -> np.ndarray:
    """Whether no more than one of the bed and the two banks was filled in."""
    across = (0.5 * points["width"] + 1) * (points["uy"] - 1j * points["ux"])
    places = points["x"] + 1j * points["y"] + np.outer((-1, 0, 1), across)
    return np.isnan(values_at(raw, places)).sum(axis=0) <= 1


def centre_points(ground: Ground, raw: Patch, box: Box, limits: tuple[float, float]) -> np.ndarray:
    """The points in a box, with widths within limits. Each piece of ground has one channel."""
    levels = range(ground.rules["levels"][0])
    points = np.concatenate([_on_level(ground, level, box, limits) for level in levels])
    points = points[_is_on_data(points, raw)]
    points = points[np.argsort(-points["ratio"])]
    finest = ground.heights()
    _occupy(points, (finest.left, finest.top), np.full(finest.values.shape, -1, np.int32))
    points = points[points["ratio"] > 0]
    _strike_lone(points, points_at_cells(points, finest), float(finest.left), float(finest.top))
    return points[points["ratio"] > 0]


def points_along(
    a: np.ndarray, b: np.ndarray, widths: np.ndarray, ratios: np.ndarray
) -> np.ndarray:
    """Points a cell apart or less on lines from a to b, given as x + iy. They have no depth."""
    counts = np.ceil(abs(b - a)).astype(int)
    line = np.repeat(np.arange(len(a)), counts)
    share = (np.arange(len(line)) - (np.cumsum(counts) - counts)[line] + 0.5) / counts[line]
    step, points = (b - a)[line], records(len(line), POINT)
    points["x"], points["y"] = (a[line] + share * step).real, (a[line] + share * step).imag
    points["ux"], points["uy"] = step.real / abs(step), step.imag / abs(step)
    points["width"], points["ratio"] = widths[line], ratios[line]
    points["length"] = abs(step) / counts[line]
    return points


@inlined_kernel
def _cone_of(point: Record, share: float, left: float, top: float, shape: tuple[int, int]) -> tuple:
    """The rows and columns within a share of a point's radius; and what `_squared_share` needs."""
    x, y, radius = point.x - left - 0.5, point.y - top - 0.5, share * (0.5 * point.width + 1.0)
    across = radius + 0.5 * point.length * abs(point.ux)
    down = radius + 0.5 * point.length * abs(point.uy)
    rows = max(0, int(y - down + 1.0)), min(shape[0], int(y + down + 1.0))
    cols = max(0, int(x - across + 1.0)), min(shape[1], int(x + across + 1.0))
    return rows, cols, (x, y, point.ux / radius, point.uy / radius, 0.5 * point.length / radius)


@inlined_kernel
def _squared_share(cone: tuple, row: int, col: int) -> float:
    """Of the radius, at which a cell lies from the point's own length of channel."""
    x, y, ux, uy, half = cone
    along = max(0.0, abs((col - x) * ux + (row - y) * uy) - half)
    return along * along + ((row - y) * ux - (col - x) * uy) ** 2


@kernel
def _paint_depths(points: np.ndarray, left: float, top: float, depths: np.ndarray) -> None:
    for point in points:
        (rows, cols, cone), depth = _cone_of(point, 1.0, left, top, depths.shape), point.depth
        for row in range(*rows):
            line = depths[row, cols[0] : cols[1]]
            for k in range(len(line)):
                share = np.sqrt(np.float32(_squared_share(cone, row, cols[0] + k)))
                line[k] = max(line[k], np.float32(depth) * (np.float32(1) - share))


@kernel
def _paint_numbers(points: np.ndarray, left: float, top: float, nearest: np.ndarray) -> None:
    for number in range(len(points) - 1, -1, -1):  # the clearest come last, and stay
        rows, cols, cone = _cone_of(points[number], 0.5**0.5, left, top, nearest.shape)
        for row in range(*rows):
            line = nearest[row, cols[0] : cols[1]]
            for k in range(len(line)):
                line[k] = number if _squared_share(cone, row, cols[0] + k) < 1.0 else line[k]


def rasterise(points: np.ndarray, like: Patch) -> np.ndarray:
    """Each channel as a V of its own depth."""
    depths = np.zeros(like.values.shape, np.float32)
    _paint_depths(points, float(like.left), float(like.top), depths)
    return depths


def points_at_cells(points: np.ndarray, like: Patch) -> np.ndarray:
    """The point that each cell lies at, or -1."""
    nearest = np.full(like.values.shape, -1, np.int32)
    _paint_numbers(points, float(like.left), float(like.top), nearest)
    return nearest
