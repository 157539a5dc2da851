"""Points on the centrelines of channels: the crests of the evidence's probability."""

import math

import numpy as np

from tiledforest.evidence.ground import Ground
from tiledforest.evidence.network import NARROWEST
from tiledforest.evidence.sections import (
    LEVEL_WIDTH,
    Place,
    clearest_within,
    fall_along,
    is_level_with_land,
    measure_section,
)
from tiledforest.evidence.stacking import COS, LOG_WIDTH, PROBABILITY, SIN, heights_layer
from tiledforest.kernels.jit import inlined_kernel, kernel
from tiledforest.kernels.rasters import Box, Patch, cell_at, interpolate, nearest, values_at
from tiledforest.kernels.records import Record, record_type

# In cells of the finest level, but for the depth in metres. (ux, uy) points along the channel,
# either way. A point stands for `length` of it, with a log-likelihood ratio of `ratio`.
POINT = record_type(
    **dict.fromkeys(("x", "y", "ux", "uy", "width", "length", "depth", "ratio", "level"), "f8"),
    feature="i8",  # on a line of the user's: its row, counted from 1...
    to_end="f8",  # ...and on a directed one, the length of the way on; else both are 0
)

ALIGNED = 0.5**0.5  # the cosine within which a line runs more along a channel than across it


@inlined_kernel
def _is_crest(values: np.ndarray, row: int, col: int, down: int, reach: int) -> bool:
    """Whether a cell is the highest within reach down its column, or else along its row."""
    for step in range(1, reach + 1):
        rows, cols = step * down, step * (1 - down)
        before = cell_at(values, col - cols, row - rows)
        after = cell_at(values, col + cols, row + rows)
        if before >= values[row, col] or after > values[row, col]:
            return False
    return True


@inlined_kernel
def _to_middle(values: np.ndarray, row: int, col: int, down: int, reach: int) -> float:
    """The cells to a crest's top; or to its centroid, as a broad top is too flat to place."""
    if reach < 2:
        before, after = values[row - down, col - 1 + down], values[row + down, col + 1 - down]
        return 0.5 * (after - before) / (2.0 * values[row, col] - before - after)
    total = moment = 0.0
    for step in range(-reach, reach + 1):
        weight = cell_at(values, col + step * (1 - down), row + step * down)
        total, moment = total + weight, moment + step * weight
    return moment / total


@inlined_kernel
def _is_ruled_out(ground: Ground, level: int, point: Record, place: Place) -> bool:
    """Whether a point is too shallow, falls too steeply, or is better seen on a finer level."""
    params = ground.params[0]
    # Rounding leaves wide troughs that are a step or two deep, and speckle that is less.
    steps = 2.5 if point.width > 2 * LEVEL_WIDTH else 0.6
    if point.depth < max(params.min_depth, steps * params.height_step):
        return True
    # A gully may be steep, but a trough that is wide as well is a valley.
    beyond_gully = 1.0 - params.gully / (point.width * params.cell)
    most = params.steepest * min(point.depth, params.deepest)
    if beyond_gully > 0.0 and beyond_gully * fall_along(ground, level, place, point.width) > most:
        return True
    if level == params.finest:
        return False
    probability, width = clearest_within(ground, level - 2, place, point.width)
    # A wider channel than a thalweg is this one, better placed. A narrower has this as its valley.
    is_thalweg = params.brook * point.width < width < 0.5 * point.width
    return not is_thalweg and 2.0 * params.clear * probability > point.ratio


@inlined_kernel
def _erase(values: np.ndarray, row: int, col: int, rows: int, cols: int) -> None:
    """A cell, and those within so many rows and columns."""
    values[max(row - rows, 0) : row + rows + 1, max(col - cols, 0) : col + cols + 1] = 0.0


@kernel
def _halve_on_ridges(ground: Ground, level: int, probability: Patch) -> None:
    """A lane between two narrow ditches may be a cell wide, and their probabilities blur it."""
    params, cells, layers = ground.params[0], ground.cells, ground.layers[heights_layer(level) :]
    values, left, top, cell = probability
    for row in range(len(values)):
        for col in range(values.shape[1]):
            if params.clear * values[row, col] <= params.length:
                continue
            x, y = left + (col + 0.5) * cell, top + (row + 0.5) * cell
            dx, dy = (0.0, cell) if nearest(cells, layers[COS], x, y) > 0.0 else (cell, 0.0)
            before = nearest(cells, layers[0], x - dx, y - dy)
            after = nearest(cells, layers[0], x + dx, y + dy)
            is_narrow = nearest(cells, layers[LOG_WIDTH], x, y) < math.log(params.resolved)
            if is_narrow and nearest(cells, layers[0], x, y) > max(before, after):
                values[row, col] *= 0.5


@kernel
def _find(ground: Ground, level: int, probability: Patch, points: np.ndarray) -> int:
    """List the points of one level, and give their number. Those ruled out are erased."""
    params, cells, layers = ground.params[0], ground.cells, ground.layers[heights_layer(level) :]
    values, left, top, cell = probability
    count = 0
    least = params.length / params.clear  # at which the evidence outweighs the prior
    for row in range(1, values.shape[0] - 1):
        for col in range(1, values.shape[1] - 1):
            peak = values[row, col]
            if peak <= least:
                continue
            x, y = left + (col + 0.5) * cell, top + (row + 0.5) * cell
            cos, sin = interpolate(cells, layers[COS], x, y), interpolate(cells, layers[SIN], x, y)
            width = math.exp(interpolate(cells, layers[LOG_WIDTH], x, y))  # in the level's cells
            down, right = (1, 0) if cos > 0.0 else (0, 1)
            if not width > (NARROWEST if level > params.finest else 0.0):
                continue
            if not _is_crest(values, row, col, down, max(1, int(0.4 * width))):
                continue
            shift = cell * _to_middle(values, row, col, down, int(0.35 * width))
            point, heading = points[count], 0.5 * math.atan2(sin, cos)
            point.x, point.y = x + right * shift, y + down * shift
            point.ux, point.uy, point.level = math.cos(heading), math.sin(heading), level
            point.length = cell / max(abs(point.ux), abs(point.uy))
            point.width = max(cell * width, 1.0)
            place = point.x, point.y, point.ux, point.uy, cell
            point.depth = measure_section(ground, place, point.width)[0]
            point.ratio, reach = params.clear * peak, int(0.5 * width) + 2
            if _is_ruled_out(ground, level, point, place):
                _erase(values, row, col, reach * down, reach * right)
            elif is_level_with_land(ground, level, place, point.width, point.depth):
                _erase(values, row, col, reach, reach)
            else:
                count += 1
    return count


def _is_wanted(points: np.ndarray, box: Box, limits: tuple[float, float]) -> np.ndarray:
    """Whether a point's bed meets the box, and its width is about within limits."""
    x, y, width, (left, top, right, bottom) = points["x"], points["y"], points["width"], box
    outside = np.max([left - x, top - y, x - right, y - bottom], axis=0)
    return (outside < 0.5 * width) & (width * 2**0.5 > limits[0]) & (width < 2**0.5 * limits[1])


def centre_points(
    ground: Ground, box: Box, limits: tuple[float, float], outside: Patch
) -> np.ndarray:
    """The points in a box and in the data, with widths within limits, from the clearest down."""
    params, window, found = ground.params[0], ground.heights(), np.empty(0, POINT)
    for level in range(params["coarsest"], params["finest"] - 1, -2):
        probability = ground.layer(heights_layer(level) + PROBABILITY)
        if level == params["finest"]:
            _halve_on_ridges(ground, level, probability)
        points = np.zeros(probability.values.size, POINT)  # only pages that are written take memory
        points = points[: _find(ground, level, probability, points)]
        places = points["x"] + 1j * points["y"]
        is_left = (values_at(probability, places) > 0) & ~values_at(outside, places)
        if level > params["finest"]:  # faint, coarse evidence would tempt a line to widen
            probability.values[params["clear"] * probability.values < params["length"]] = 0
        points = points[is_left & _is_wanted(points, box, limits)]
        if len(found):  # a trough in the middle of a wider one is the same channel, or its thalweg
            wider = window._replace(values=points_at_cells(found, window))
            points = points[values_at(wider, points["x"] + 1j * points["y"]) < 0]
        found = np.append(found, points)
    found["width"] = found["width"].clip(*limits)
    return found[np.argsort(-found["ratio"], kind="stable")]


def _full_like(like: Patch, value: int, dtype: type) -> Patch:
    return Patch(np.full(like.values.shape, value, dtype), float(like.left), float(like.top), 1.0)


@inlined_kernel
def _trough(distance: float, radius: float) -> float:
    """A V whose floor is a cell wide and all but level, wherever the cells lie across it."""
    return min(1.0 - 0.01 * distance, (radius - distance) / (radius - ALIGNED))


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
                line[k] = max(line[k], point.depth * _trough(math.sqrt(squared), radius))
            else:
                line[k] = number if (line[k] < 0) & (squared < reach * reach) else line[k]


@kernel
def _paint_all(points: np.ndarray, patch: Patch, is_depth: bool) -> None:
    for number, point in enumerate(points):
        _paint(point, number, patch, is_depth)


def rasterise(points: np.ndarray, like: Patch) -> np.ndarray:
    """Each channel as a V of its own depth."""
    _paint_all(points, depths := _full_like(like, 0, np.float32), True)
    return depths.values


def points_at_cells(points: np.ndarray, like: Patch) -> np.ndarray:
    """The first of the points that each cell lies at, or -1."""
    _paint_all(points, nearest := _full_like(like, -1, np.int32), False)
    return nearest.values
