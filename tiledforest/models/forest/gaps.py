"""What it costs to carry a channel over a gap in its evidence, as at a confluence or a culvert."""

import math

import numpy as np

from tiledforest.evidence.ground import T
from tiledforest.evidence.pages import heights_page
from tiledforest.jit import kernel
from tiledforest.models.forest.model import Model
from tiledforest.models.forest.state import Forest, heading
from tiledforest.sampling.atlas import nearest
from tiledforest.sampling.geometry import point_at
from tiledforest.sampling.records import Record, one_record, record_type

# The widest gaps, in metres, and the cells to which they are held on coarse and on fine grids.
SIDE_GAP = T("SIDEGAP", 30.0), 5.0, T("SIDEC", 10.0)  # between an end and the bank that it meets
CULVERT_GAP = (
    T("FACEGAP", 110.0),
    5.0,
    T("FACEC", 56.0),
)  # under an embankment, or between ends that face
FACING = 0.55  # the cosine within which they do
TALL = 4.0  # metres: a rise in a gap costs the square of its height in these
COVER = 0.3  # metres above the banks at both ends
STATIONS = 10

# From an end to a node, or with `node` at -1 to the point (x, y) on an edge.
JOIN = record_type(end="i8", node="i8", edge="i8", x="f8", y="f8", cost="f8")
LIMITS = record_type(
    side="f8",
    culvert="f8",
    budget="f8",
    tall="f8",
    loops="?",
    low="f8",
    covered="f8",
    facing="f8",
    turn="f8",
    base="f8",
    shadow="f8",
    corner="f8",
)


def gap_limits(cell: float, has_heights: bool, loops: bool) -> np.ndarray:
    side, culvert = (np.clip(metres / cell, *cells) for metres, *cells in (SIDE_GAP, CULVERT_GAP))
    return one_record(
        LIMITS,
        side=side,
        culvert=culvert,
        budget=T("BUDGET", 10.0) * (T("LOOPB", 0.7) if loops else 1),
        loops=loops, tall=TALL if has_heights else np.inf,
        low=T("LOW", 0.15),
        covered=T("COVERED", 0.12),
        facing=T("FACING", 0.35),
        turn=T("TURN", 1.5),
        base=T("BASE", 0.05),
        shadow=T("SHADOW", 1.5),
        corner=T("CORNER", 2.0),
    )


@kernel
def backwards(forest: Forest, node: int) -> tuple[float, float]:
    """The mean of the directions in which a node's edges leave it."""
    x, y, degree = 0.0, 0.0, forest.nodes[node].degree
    for k in range(degree):
        dx, dy = heading(forest.edges[forest.nodes[node].edges[k]], node)
        x, y = x + dx, y + dy
    return x / degree, y / degree


@kernel
def _bed_and_top(model: Model, edge: Record) -> tuple[float, float]:
    """The heights of the bed and of the lower bank. A bed of nodata is as low as can be."""
    page, top = model.pages[heights_page(0)], np.inf
    for side in (-1.0, 1.0):
        height = nearest(
            model.cells, page, *point_at(edge, 0.5 * edge.length, side * (0.7 * edge.width + 2.0))
        )
        top = height if height < top else top
    bed = nearest(model.cells, page, *point_at(edge, 0.5 * edge.length, 0.0))
    return bed if bed < top else top, top


@kernel
def _ground_between(
    forest: Forest, model: Model, join: Record, share: float
) -> tuple[float, float, float]:
    """The shares of a gap as low as the beds at its ends and above their banks, and its rise."""
    end, page = forest.nodes[join.end], model.pages[heights_page(0)]
    bed, top = _bed_and_top(model, forest.edges[end.edges[0]])
    other_bed, other_top = _bed_and_top(model, forest.edges[join.edge])
    shallow = 0.5 * max(bed + top, other_bed + other_top)
    land = max(top, other_top) + COVER + 0.3 * min(top - bed, other_top - other_bed)
    low, covered, crest = 0, 0, -np.inf
    for k in range(STATIONS):
        along = share * (k + 0.5) / STATIONS
        x, y = end.x + along * (join.x - end.x), end.y + along * (join.y - end.y)
        height = nearest(model.cells, page, x, y)
        low, covered = low + (not height > shallow), covered + (height > land)
        crest = height if height > crest else crest
    return low / STATIONS, covered / STATIONS, max(0.0, crest - min(top, other_top))


@kernel
def gap_cost(forest: Forest, model: Model, limits: Record, join: Record, most: float) -> float:
    """In cells of plain land. Ground that is low, or hidden under an embankment, costs far less.

    Infinite if the gap is out of reach, or surely costs more than `most`.
    """
    end, target = forest.nodes[join.end], forest.edges[join.edge]
    narrower = min(forest.edges[end.edges[0]].width, target.width)
    dx, dy = join.x - end.x, join.y - end.y
    length, (back_x, back_y) = math.sqrt(dx * dx + dy * dy), backwards(forest, join.end)
    onwards = -(dx * back_x + dy * back_y) / (length * math.sqrt(back_x**2 + back_y**2))
    gap = max(0.3 * length, length - 0.5 * target.width)  # to the target's bank
    cost = (
        limits.turn * (1.0 - onwards)
        + limits.base * length / (1.0 + 0.1 * target.width)
        + limits.corner * (end.degree - 1)
    )
    if not ((onwards > -0.3 or gap < 2.0 * narrower) and gap < limits.culvert + 3.0 * narrower and cost < most):
        return np.inf
    faces = False
    if join.node >= 0 and forest.nodes[join.node].degree == 1:
        on_x, on_y = heading(target, join.node)
        faces = min(onwards, (dx * on_x + dy * on_y) / length) > FACING
        cost -= 0.5 * limits.turn * (dx * on_x + dy * on_y) / length
    low, covered, rise = _ground_between(forest, model, join, gap / length)
    if not (gap < limits.side + 3.0 * narrower or faces or covered >= 0.2):
        return np.inf
    cost += (1.0 - low) * (rise / limits.tall) ** 2
    covered = min(1.0 - low, limits.shadow * covered)  # banks also fade beside an embankment
    land = (1.0 - low - covered) * (limits.facing if faces else 1.0)
    return cost + gap * (
        land + limits.covered * covered + limits.low * low / (1.0 + 0.1 * narrower)
    )
