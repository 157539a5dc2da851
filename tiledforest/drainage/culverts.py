"""Notches across the gaps in channels: culverts, dams, and the stretches that show no banks.

A notch lies above the beds that it joins, so water takes it only where it has no lower way.
"""

import math

import numpy as np

from tiledforest.evidence.points import NEXT_LEVEL, point_beyond, stride_of
from tiledforest.kernels.jit import inlined_kernel, kernel
from tiledforest.kernels.records import Record

TURNS = (0.0, 0.15, -0.15, 0.3, -0.3, 0.5, -0.5, 0.7, -0.7, 1.0, -1.0)  # radians from its course
LEAST_RISE = 0.3  # of the lowered channel's depth, by which the shortest notch lies above the bed


@inlined_kernel
def _at(raster: np.ndarray, x: float, y: float) -> float:
    row = min(max(int(y), 0), raster.shape[0] - 1)
    return raster[row, min(max(int(x), 0), raster.shape[1] - 1)]


@inlined_kernel
def _could_go_on(points: np.ndarray, point: Record, other: float) -> bool:
    """Whether there is another point, and it is no speck, as a dead end has in its corners."""
    return other >= 0 and NEXT_LEVEL * points[int(other)].width > point.width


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
    goes_on = _could_go_on(points, point, _at(nearest, point.x + step * dx, point.y + step * dy))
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
def _past_bridge(
    points: np.ndarray, z: np.ndarray, nearest: np.ndarray, point: Record, dx: float, dy: float
) -> int:
    """The cells to where a channel goes straight on beyond a bridge that a stride steps over."""
    bed, crest = _at(z, point.x, point.y), -np.inf
    for step in range(1, int(2.0 * stride_of(point)) + 1):
        x, y = point.x + step * dx, point.y + step * dy
        k = int(_at(nearest, x, y))
        if k >= 0 and crest > max(bed, _at(z, x, y)) + 0.5 * point.depth:
            return step * (abs(points[k].ux * dx + points[k].uy * dy) > 0.9)
        crest = max(crest, _at(z, x, y))
    return 0


@kernel
def _cross(
    points: np.ndarray,
    z: np.ndarray,
    nearest: np.ndarray,
    rules: Record,
    point: Record,
    dx: float,
    dy: float,
) -> tuple[int, float]:
    """The cells to the next channel in one direction, and what they count for as level land."""
    bed, has_left, land = _at(z, point.x, point.y), False, 0.0
    longest = min(max(rules.culvert / rules.cell, 4.0), 48.0) + point.width  # within the overlap
    for step in range(1, int(longest)):
        x, y = point.x + step * dx, point.y + step * dy
        is_channel = _could_go_on(points, point, _at(nearest, x, y))
        if is_channel and has_left:
            return step, land
        has_left |= not is_channel
        rise = _at(z, x, y) - bed
        land += 1.0 if 0.5 * point.depth < rise < 1.3 * point.depth + 0.3 else rules.cover
        if land > rules.gap + 2.0 * point.width or rise > rules.deepest:
            break
    return 0, np.inf


@kernel
def _best_crossing(
    points: np.ndarray,
    z: np.ndarray,
    nearest: np.ndarray,
    rules: Record,
    point: Record,
    ax: float,
    ay: float,
) -> tuple[float, int, float, float]:
    """Of the ways ahead to another channel: the least cost, its cells, and its direction."""
    best = np.inf, 0, 0.0, 0.0
    for turn in TURNS:
        cos, sin = math.cos(turn), math.sin(turn)
        dx, dy = cos * ax - sin * ay, sin * ax + cos * ay
        count, land = _cross(points, z, nearest, rules, point, dx, dy)
        # Over level land, a ditch that turned so far would cross to its neighbour.
        if abs(turn) <= 0.5 + 0.1 * point.width or land <= 0.5 * count:
            cost = land * (1.0 + 4.0 * turn * turn)
            best = (cost, count, dx, dy) if cost < best[0] else best
    return best


@kernel
def _in_bed(lowered: np.ndarray, end: Record) -> tuple[float, float]:
    """The lowest place within a stride of an end, which itself may lie on an embankment's foot."""
    reach, x, y = int(stride_of(end)), end.x, end.y
    for down in range(-reach, reach + 1):
        for right in range(-reach, reach + 1):
            if _at(lowered, end.x + right, end.y + down) < _at(lowered, x, y):
                x, y = end.x + right, end.y + down
    return x, y


@kernel
def _cut(notches: np.ndarray, ax: float, ay: float, bx: float, by: float, height: float) -> None:
    count = int(2 * math.hypot(bx - ax, by - ay)) + 1
    for step in range(count + 1):
        col, row = int(ax + (bx - ax) * step / count), int(ay + (by - ay) * step / count)
        if 0 <= row < notches.shape[0] and 0 <= col < notches.shape[1]:
            notches[row, col] = min(notches[row, col], height)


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
            steps, ux, uy = _past_bridge(points, z, nearest, point, ax, ay), ax, ay
            least = rules[0].cover * steps
            if not steps and _is_end(points, nearest, point, ax, ay):
                least, steps, ux, uy = _best_crossing(points, z, nearest, rules[0], point, ax, ay)
            if not steps:
                continue
            hit = points[int(_at(nearest, point.x + steps * ux, point.y + steps * uy))]
            x, y, sine = hit.x, hit.y, ux * hit.uy - uy * hit.ux
            if abs(sine) > 0.5 and hit.width > point.width:  # a tributary keeps its course
                ahead = ((x - point.x) * hit.uy - (y - point.y) * hit.ux) / sine
                x, y = point.x + ahead * ux, point.y + ahead * uy
            limit = rules[0].gap + 2.0 * point.width
            share = LEAST_RISE + (1.0 - LEAST_RISE) * min(1.0, least / limit)
            start, stop = _in_bed(lowered, point), _in_bed(lowered, hit)
            near, far = _at(lowered, *start), _at(lowered, *stop)
            burn = max(_at(z, *start) - near, 0.0)
            height = max(near, far) + share * (burn + min(point.depth, hit.depth))
            _cut(notches, start[0], start[1], point.x, point.y, height)
            _cut(notches, point.x, point.y, x, y, height)
            _cut(notches, x, y, stop[0], stop[1], height)
