"""The default energy: minus the log-likelihood ratio of the ground, plus a prior on the forest.

    U = sum over edges   length * (prior against a channel there - likelihood ratio of its evidence)
      + sum over pairs   the ratio of the ground that both explain, so that it counts once
      + sum over nodes   a head, or a bend and a step in width
      + sum over trees   an outlet
      + sum over the flow paths that are left out   length * log-odds of a channel there

Only `pruning` can change the last two sums, or what a head's width adds, so `candidates` gives
those. Lengths are in cells.
"""

import math

import numpy as np

from tiledforest.evidence.sections import (
    STATIONS,
    Place,
    channel_probability,
    valley_floor,
)
from tiledforest.evidence.stacking import BEDS, DRAINAGE, LINKS
from tiledforest.kernels.geometry import length_inside, point_at
from tiledforest.kernels.jit import inlined_kernel, kernel
from tiledforest.kernels.rasters import nearest
from tiledforest.kernels.records import Record
from tiledforest.models.forest import flow_model
from tiledforest.models.forest.model import Model, level_of
from tiledforest.models.forest.state import heading


@inlined_kernel
def place_of(rules: Record, edge: Record) -> Place:
    x, y = point_at(edge, 0.5 * edge.length, 0.0)
    step = max(edge.length / len(STATIONS), float(1 << level_of(rules, edge.width)))
    return x, y, edge.ux, edge.uy, step


@kernel
def edge_terms(model: Model, edge: Record) -> tuple[float, float]:
    """For each cell of an edge, the prior against a channel and the ratio."""
    rules, cells, layers = model.rules[0], model.cells, model.layers
    x, y, ux, uy, _ = place = place_of(rules, edge)
    along = x, y, ux, uy, edge.length / len(STATIONS)
    ratio = rules.clear * channel_probability(model, along, edge.width)
    prior = rules.width_cost * (1.0 + math.log(edge.width))
    if rules.uphill > 0.0 or rules.ways_down > 0.0:
        prior += flow_model.axis_energy(model, edge) / edge.length
    # In a wider channel's bed, water is known to be there. A much narrower trough is only a ripple.
    if nearest(cells, layers[BEDS], x, y) > edge.width * (1.0 if ratio < rules.length else 2.0):
        return prior, 0.0
    drainage = nearest(cells, layers[DRAINAGE], x, y)
    if drainage > 0.0:
        floor = valley_floor(model, place)
        prior -= rules.valley * rules.length * drainage * floor
    return prior + rules.length * (1.0 - nearest(cells, layers[LINKS], x, y)), ratio


@inlined_kernel
def pair_energy(rules: Record, one: Record, other: Record) -> float:
    """Where one edge runs in another's bed, the weaker loses its evidence, and a little more."""
    evidence = min(-one.energy / one.length, -other.energy / other.length)
    if evidence <= 0.0:
        return 0.0
    shared = max(
        length_inside(one, other, 0.5 * other.width + 0.5, 0.0),
        length_inside(other, one, 0.5 * one.width + 0.5, 0.0),
    )
    return rules.overlap * shared * evidence


@inlined_kernel
def _kink(rules: Record, one: Record, other: Record, node: int) -> float:
    """For the change in direction and in width where a channel passes a node."""
    if one.frozen or other.frozen:  # a line across water, or a given one, is no guide
        return 0.0
    ax, ay = heading(one, node)
    bx, by = heading(other, node)
    turn = 2.0 * (1.0 + ax * bx + ay * by)  # the squared angle, while it is small
    taper = (one.width - other.width) ** 2 / (one.width * other.width)
    # A wide channel is as stiff for its size as a narrow one.
    length = 0.5 * (one.length + other.length)
    stiffness = rules.bend * (1.0 + 0.5 * (one.width + other.width) / rules.stiff) ** 2 / length
    kink = (turn + taper) * stiffness
    # Ditches turn corners and open into ponds, so the tail is heavy. But a line that turns back
    # repeats its evidence.
    return kink / (1.0 + 2.0 * kink / length) + length * max(0.0, turn - 2.0)


@inlined_kernel
def node_energy(rules: Record, edges: np.ndarray, change: Record, node: int, degree: int) -> float:
    """For a head, or for the smoothest way through. Other branches join at any angle."""
    least = rules.head if degree == 1 else np.inf
    for i in range(degree):
        for j in range(i):
            least = min(least, _kink(rules, edges[change.fan[i]], edges[change.fan[j]], node))
    if rules.angle > 0.0 or rules.ways_down > 0.0:
        least += flow_model.node_energy(rules, edges, change, node, degree)
    return least
