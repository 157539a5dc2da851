"""Notches across the gaps in channels: culverts, dams, and the stretches that show no banks.

A notch lies above the beds that it joins, so water takes it only where it has no lower way.
"""

import cmath

import numpy as np

from tiledforest.evidence.points import stride_of
from tiledforest.kernels.jit import kernel
from tiledforest.kernels.painting import paint_line
from tiledforest.kernels.rasters import cell_at
from tiledforest.kernels.records import Record

TURNS = (0.0, 0.15, -0.15, 0.3, -0.3, 0.5, -0.5, 0.7, -0.7, 1.0, -1.0)  # radians from its course
SHORTEST, LONGEST = 4.0, 48.0  # cells that a search may cover: past a stride, within the overlap

# The points; and for each cell the point that it lies at, its height, and `Water.to_shore`.
Land = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]


@kernel
def _cross(land: Land, rules: Record, point: Record, way: complex, most: float) -> tuple:
    """The cost of the gap in one direction; and the place and depth of the channel or water beyond.

    The cost is in cells of level land, and is nothing where the channel simply goes on.
    """
    points, nearest, z, to_shore = land
    banks, cost = cell_at(z, point.x, point.y) + point.depth, 0.0
    longest = min(max(rules.culvert / rules.cell, SHORTEST), LONGEST) + point.width
    for step in range(1, int(longest)):
        x, y = point.x + step * way.real, point.y + step * way.imag
        k, height = cell_at(nearest, x, y), cell_at(z, x, y)
        if cell_at(to_shore, x, y) > 0.0:
            return cost, x, y, point.depth
        other = points[k]
        # An embankment's foot has shallow points, and a footbridge may lie between two.
        is_channel = k >= 0 and 2.0 * other.depth >= point.depth
        if not (is_channel and height < cell_at(z, other.x, other.y) + 0.5 * other.depth):
            cost += 1.0 if abs(height - banks) < max(0.5 * point.depth, rules.bump) else rules.cover
            if cost >= most:
                break
        elif (other.x - point.x) * way.real + (other.y - point.y) * way.imag > stride_of(point):
            return cost, other.x, other.y, other.depth
    return np.inf, 0.0, 0.0, 0.0


@kernel
def find_notches(land: Land, lowered: np.ndarray, rules: Record, notches: np.ndarray) -> None:
    """Raise `notches` to minus the height of each. Points are counted from the rasters' corner."""
    for point in land[0]:
        limit = (rules.gap + 2.0 * point.width) * min(point.ratio / rules.sure, 1.0) ** 2
        course = complex(point.ux, point.uy)
        for ahead in (course, -course):
            least, x, y, depth = np.inf, 0.0, 0.0, 0.0
            for turn in TURNS:
                way, weight = ahead * cmath.rect(1.0, turn), 1.0 + (turn / rules.turn) ** 2
                found = _cross(land, rules, point, way, min(limit, least / weight))
                if found[0] * weight < least:
                    least, (x, y, depth) = found[0] * weight, found[1:]
                if least == 0.0:
                    break
            if 0.0 < least < np.inf:
                near = cell_at(lowered, point.x, point.y)
                rise = max(cell_at(land[2], point.x, point.y) - near, 0.0) + min(point.depth, depth)
                share = rules.notch + (1.0 - rules.notch) * min(1.0, least / limit)
                height = max(near, cell_at(lowered, x, y)) + share * rise
                paint_line(notches, point.x, point.y, x, y, 0.5, -height)
