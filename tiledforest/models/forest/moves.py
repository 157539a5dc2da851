"""The moves that reshape a line, each beside its inverse. They keep every edge's direction.

The target has density `intensity ** nodes * exp(-energy / T)` over sets of points, the edges
between them, and widths that are uniform in their logarithm. Each move plans a change and returns
the logarithm of its Green ratio, without the energy and without the odds of choosing the move.
A pair shares one formula, of which the inverse returns the negative.

Each move acts on one node, the focus. That is part of the chain's state, and equally likely to be
any node, which puts a factor 1 / nodes in the target. A move hands the focus to the node from
which its inverse would start.
"""

import math
from enum import IntEnum

import numpy as np

from tiledforest.kernels.jit import inlined_kernel, kernel
from tiledforest.kernels.records import Record
from tiledforest.models.forest.model import level_of
from tiledforest.models.forest.state import (
    Forest,
    far_end,
    next_focus,
    plan_addition,
    plan_removal,
    spare_node,
)
from tiledforest.models.mcmc.annealing import point_in_disc
from tiledforest.models.mcmc.streams import Stream, uniform

IMPOSSIBLE = -np.inf
WIDTH_STEP = 0.25  # the largest step in the logarithm of a width
BEND_RADIUS = 0.2  # as a share of the edge's length


class Move(IntEnum):
    TRANSLATE = 0
    WIDTH = 1
    BEND = 2
    STRAIGHTEN = 3
    # The rest are in `growth`.
    SLIDE = 4
    LEAF_BIRTH = 5
    LEAF_DEATH = 6
    TREE_BIRTH = 7
    TREE_DEATH = 8
    CONNECT = 9
    DISCONNECT = 10
    SPLIT = 11
    MERGE = 12


PAIRS = {
    Move.LEAF_BIRTH: Move.LEAF_DEATH,
    Move.TREE_BIRTH: Move.TREE_DEATH,
    Move.CONNECT: Move.DISCONNECT,
    Move.SPLIT: Move.MERGE,
    Move.BEND: Move.STRAIGHTEN,
}
INVERSES = PAIRS | {inverse: move for move, inverse in PAIRS.items()}
# How often the default tries each. Pruning decides its forks exactly, so none is spent on those.
SHARES = {Move.TRANSLATE: 6, Move.WIDTH: 4, Move.BEND: 1, Move.STRAIGHTEN: 1}


@inlined_kernel
def cell_of(params: Record, width: float) -> float:
    return float(1 << level_of(params, width))


@inlined_kernel
def width_step(rng: Stream) -> float:
    return math.exp(WIDTH_STEP * (2.0 * uniform(rng) - 1.0))


@inlined_kernel
def step_odds(params: Record) -> float:
    """The density of a width step, over that of the widths' prior."""
    return math.log(params.max_width / params.min_width) / (2.0 * WIDTH_STEP)


@inlined_kernel
def widest_at(forest: Forest, node: int, but: int) -> float:
    widest = 0.0
    for k in range(forest.nodes[node].degree):
        if forest.nodes[node].edges[k] != but:
            widest = max(widest, forest.edges[forest.nodes[node].edges[k]].width)
    return widest


@inlined_kernel
def any_edge_at(node: Record, rng: Stream) -> int:
    return node.edges[int(uniform(rng) * node.degree)]


@kernel
def translate(forest: Forest, params: Record, rng: Stream) -> float:
    """Shift a node. Steps of many sizes serve every temperature, and keep the move symmetric."""
    old = next_focus(forest, rng)
    node = forest.nodes[old]
    step = 0.15 + 2.0 * uniform(rng) ** 2 * cell_of(params, widest_at(forest, old, -1))
    dx, dy = point_in_disc(step, rng)
    new = forest.change[0].focus = spare_node(forest, node.x + dx, node.y + dy)
    forest.nodes[new].source = node.source
    for k in range(node.degree):
        edge = forest.edges[node.edges[k]]
        plan_removal(forest, node.edges[k])
        a, b = (new, edge.b) if edge.a == old else (edge.a, new)
        plan_addition(forest, a, b, edge.width)
    return 0.0


@kernel
def change_width(forest: Forest, params: Record, rng: Stream) -> float:
    end = next_focus(forest, rng)
    slot = any_edge_at(forest.nodes[end], rng)
    edge = forest.edges[slot]
    plan_removal(forest, slot)
    plan_addition(forest, edge.a, edge.b, edge.width * width_step(rng))
    return 0.0


@inlined_kernel
def _bend_ratio(params: Record, radius: float, degree: int, nodes_before: int) -> float:
    # The Jacobian of (log w, step) -> (log w + step, log w - step) is 2, which cancels the even
    # chance that straightening hands the focus to this end.
    chance = step_odds(params) / (degree * math.pi * radius**2)
    return math.log(params.intensity * nodes_before / (chance * (nodes_before + 1)))


@kernel
def bend(forest: Forest, params: Record, rng: Stream) -> float:
    """Put a new node near the middle of an edge."""
    end = next_focus(forest, rng)
    slot = any_edge_at(forest.nodes[end], rng)
    edge, step = forest.edges[slot], width_step(rng)
    radius = BEND_RADIUS * edge.length
    dx, dy = point_in_disc(radius, rng)
    middle = spare_node(forest, 0.5 * (edge.ax + edge.bx) + dx, 0.5 * (edge.ay + edge.by) + dy)
    plan_removal(forest, slot)
    plan_addition(forest, edge.a, middle, edge.width * step)
    plan_addition(forest, middle, edge.b, edge.width / step)
    forest.change[0].focus = middle
    return _bend_ratio(params, radius, forest.nodes[end].degree, forest.tally[0].nodes)


@kernel
def straighten(forest: Forest, params: Record, rng: Stream) -> float:
    middle = next_focus(forest, rng)
    node = forest.nodes[middle]
    if node.degree != 2:
        return IMPOSSIBLE
    upper = int(forest.edges[node.edges[1]].b == middle)
    one, other = forest.edges[node.edges[upper]], forest.edges[node.edges[1 - upper]]
    plan_removal(forest, node.edges[0])
    plan_removal(forest, node.edges[1])
    width = math.sqrt(one.width * other.width)
    plan_addition(forest, far_end(one, middle), far_end(other, middle), width)
    edge = forest.edges[forest.change[0].added[0]]
    radius = BEND_RADIUS * edge.length
    dx, dy = node.x - 0.5 * (edge.ax + edge.bx), node.y - 0.5 * (edge.ay + edge.by)
    if dx**2 + dy**2 > radius**2 or abs(math.log(one.width / width)) > WIDTH_STEP:
        return IMPOSSIBLE
    end = forest.change[0].focus = edge.a if uniform(rng) < 0.5 else edge.b
    return -_bend_ratio(params, radius, forest.nodes[end].degree, forest.tally[0].nodes - 1)


@inlined_kernel
def propose(move: int, forest: Forest, params: Record, rng: Stream) -> float:
    if forest.tally[0].nodes == 0:
        return IMPOSSIBLE
    if move == Move.TRANSLATE:
        return translate(forest, params, rng)
    if move == Move.WIDTH:
        return change_width(forest, params, rng)
    if move == Move.BEND:
        return bend(forest, params, rng)
    return straighten(forest, params, rng)
