"""Notches across the gaps in channels: culverts, dams, and the stretches that show no banks.

A notch lies above the beds that it joins, so water takes it only where it has no lower way.
"""

import math

import numpy as np

from tiledforest.evidence.points import point_beyond, stride_of
from tiledforest.kernels.jit import inlined_kernel, kernel
from tiledforest.kernels.records import Record

TURNS = (0.0, 0.15, -0.15, 0.3, -0.3, 0.5, -0.5, 0.7, -0.7, 1.0, -1.0)  # radians from its course
LEAST_RISE = 0.3  # of the lowered channel's depth, by which the shortest notch lies above the bed


@inlined_kernel
def _at(raster: np.ndarray, x: float, y: float) -> float:
    row = min(max(int(y), 0), raster.shape[0] - 1)
    return raster[row, min(max(int(x), 0), raster.shape[1] - 1)]


@kernel
def _bends_on(points: np.ndarray, nearest: np.ndarray, point: Record, dx: float, dy: float) -> bool:
    """Whether one point leads on to the next for several strides, round any bend."""
    for _ in range(4):
        k = point_beyond(point, nearest, 0.0, 0.0, dx, dy)
        if k < 0 or (points[k].x - point.x) * dx + (points[k].y - point.y) * dy <= 0.0:
            return False
        dx, dy, point = points[k].x - point.x, points[k].y - point.y, points[k]
    return True


@kernel
def _is_end(points: np.ndarray, nearest: np.ndarray, point: Record, dx: float, dy: float) -> bool:
    """Whether a channel comes from behind a point, round any bend, and does not go on ahead."""
    step = stride_of(point)
    beyond = step * min(2.0, 0.5 + 0.25 * point.width)  # the wedge that an oblique road leaves
    goes_on = _at(nearest, point.x + step * dx, point.y + step * dy) >= 0
    if goes_on and _at(nearest, point.x + beyond * dx, point.y + beyond * dy) >= 0:
        return False
    if goes_on and _bends_on(points, nearest, point, dx, dy):
        return False
    k = point_beyond(point, nearest, 0.0, 0.0, -dx, -dy)
    if k < 0:
        return False
    behind = points[k]
    return point_beyond(behind, nearest, 0.0, 0.0, behind.x - point.x, behind.y - point.y) >= 0


@kernel
def _cross(
    z: np.ndarray, nearest: np.ndarray, rules: Record, point: Record, dx: float, dy: float
) -> tuple[int, float]:
    """The cells to the next channel in one direction, and what they count for as level land."""
    bed, has_left, land = _at(z, point.x, point.y), False, 0.0
    longest = min(max(rules.culvert / rules.cell, 4.0), 48.0) + point.width  # within the overlap
    for step in range(1, int(longest)):
        x, y = point.x + step * dx, point.y + step * dy
        is_channel = _at(nearest, x, y) >= 0
        if is_channel and has_left:
            return step, land
        has_left |= not is_channel
        rise = _at(z, x, y) - bed
        land += 1.0 if 0.5 * point.depth < rise < 1.3 * point.depth + 0.3 else rules.cover
        if land > rules.gap + 2.0 * point.width or rise > rules.deepest:
            break
    return 0, np.inf


@kernel
def cut_notches(
    points: np.ndarray,
    nearest: np.ndarray,
    z: np.ndarray,
    lowered: np.ndarray,
    rules: np.ndarray,
    notches: np.ndarray,
) -> None:
    """Lower `notches` to the height of each notch. Points are counted from the rasters' corner."""
    for point in points:
        for way in (1.0, -1.0):
            ax, ay = way * point.ux, way * point.uy
            if not _is_end(points, nearest, point, ax, ay):
                continue
            least, steps, ux, uy = np.inf, 0, 0.0, 0.0
            for turn in TURNS:
                cos, sin = math.cos(turn), math.sin(turn)
                dx, dy = cos * ax - sin * ay, sin * ax + cos * ay
                count, land = _cross(z, nearest, rules[0], point, dx, dy)
                # Over level land, a ditch that turned so far would cross to its neighbour.
                if abs(turn) > 0.5 + 0.1 * point.width and land > 0.5 * count:
                    continue
                if land * (1.0 + 4.0 * turn * turn) < least:
                    least, steps, ux, uy = land * (1.0 + 4.0 * turn * turn), count, dx, dy
            if not steps:
                continue
            other = points[int(_at(nearest, point.x + steps * ux, point.y + steps * uy))]
            k = point_beyond(other, nearest, 0.0, 0.0, ux, uy)
            if k >= 0 and _at(lowered, points[k].x, points[k].y) < _at(lowered, other.x, other.y):
                other = points[k]  # a channel's last point may lie on the embankment's foot
            share = LEAST_RISE + (1.0 - LEAST_RISE) * least / (rules[0].gap + 2.0 * point.width)
            height = max(_at(lowered, point.x, point.y), _at(lowered, other.x, other.y))
            burn = _at(z, point.x, point.y) - _at(lowered, point.x, point.y)
            height += share * (max(burn, 0.0) + min(point.depth, other.depth))
            for step in range(2 * steps + 1):
                col = int(point.x + (other.x - point.x) * step / (2 * steps))
                row = int(point.y + (other.y - point.y) * step / (2 * steps))
                if 0 <= row < notches.shape[0] and 0 <= col < notches.shape[1]:
                    notches[row, col] = min(notches[row, col], height)
