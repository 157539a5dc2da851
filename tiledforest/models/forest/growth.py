"""The moves that change which nodes are joined, for a forest that has no flow tree to follow.

Their target and their results are as in `moves`.
"""

import math

import numpy as np

from tiledforest.kernels.jit import inlined_kernel, kernel
from tiledforest.kernels.records import Record
from tiledforest.models.forest.moves import (
    IMPOSSIBLE,
    WIDTH_STEP,
    Move,
    any_edge_at,
    cell_of,
    step_odds,
    widest_at,
    width_step,
)
from tiledforest.models.forest.state import (
    Forest,
    far_end,
    next_focus,
    plan_addition,
    plan_removal,
    spare_node,
)
from tiledforest.models.mcmc.annealing import point_in_disc
from tiledforest.models.mcmc.births import BirthMap, any_place, density_at
from tiledforest.models.mcmc.index import search
from tiledforest.models.mcmc.streams import Stream, uniform

INHERITED = 0.75  # the share of new edges whose width is drawn near a neighbour's
SPLIT_RADIUS = 4.0  # in cells of the edge's own level


@inlined_kernel
def _any_width(params: Record, rng: Stream) -> float:
    return params.min_width * (params.max_width / params.min_width) ** uniform(rng)


@inlined_kernel
def _width_like(params: Record, neighbour: float, rng: Stream) -> float:
    return neighbour * width_step(rng) if uniform(rng) < INHERITED else _any_width(params, rng)


@inlined_kernel
def _width_odds(params: Record, neighbour: float, width: float) -> float:
    """The density with which `_width_like` draws a width, over that of the prior."""
    near = abs(math.log(width / neighbour)) <= WIDTH_STEP
    return 1.0 - INHERITED + (INHERITED * step_odds(params) if near else 0.0)


@kernel
def _nodes_near(forest: Forest, centre: int, radius: float, but: int, rng: Stream) -> tuple:
    """How many nodes lie within the radius, the centre and one other aside, and one at random."""
    x, y = forest.nodes[centre].x, forest.nodes[centre].y
    count, chosen = 0, -1
    for k in range(search(forest.grid, (x - radius, y - radius, x + radius, y + radius))):
        slot = forest.grid.finds[k].hit
        for end in (forest.edges[slot].a, forest.edges[slot].b):
            node = forest.nodes[end]
            first_sight = node.edges[0] == slot and end != centre and end != but
            if first_sight and (node.x - x) ** 2 + (node.y - y) ** 2 < radius**2:
                count += 1
                if uniform(rng) * count < 1.0:
                    chosen = end
    return count, chosen


@inlined_kernel
def _leaf_ratio(params: Record, edge: Record, neighbour: float, nodes_before: int) -> float:
    radius = params.birth_radius * cell_of(params, edge.width)
    if edge.length > radius:
        return np.inf
    chance = _width_odds(params, neighbour, edge.width) / (math.pi * radius**2)
    return math.log(params.intensity * nodes_before / (chance * (nodes_before + 1)))


@kernel
def leaf_birth(forest: Forest, params: Record, rng: Stream) -> float:
    """Grow an edge to a new node nearby."""
    parent = next_focus(forest, rng)
    neighbour = widest_at(forest, parent, -1)
    width = _width_like(params, neighbour, rng)
    dx, dy = point_in_disc(params.birth_radius * cell_of(params, width), rng)
    leaf = spare_node(forest, forest.nodes[parent].x + dx, forest.nodes[parent].y + dy)
    plan_addition(forest, parent, leaf, width)
    forest.change[0].focus = leaf
    edge = forest.edges[forest.change[0].added[0]]
    return _leaf_ratio(params, edge, neighbour, forest.tally[0].nodes)


@kernel
def leaf_death(forest: Forest, params: Record, rng: Stream) -> float:
    leaf = next_focus(forest, rng)
    slot = forest.nodes[leaf].edges[0]
    parent = far_end(forest.edges[slot], leaf)
    if forest.nodes[leaf].degree > 1 or forest.nodes[parent].degree == 1:
        return IMPOSSIBLE
    plan_removal(forest, slot)
    forest.change[0].focus = parent
    neighbour = widest_at(forest, parent, slot)
    return -_leaf_ratio(params, forest.edges[slot], neighbour, forest.tally[0].nodes - 1)


@inlined_kernel
def _tree_ratio(params: Record, births: BirthMap, edge: Record, nodes_before: int) -> float:
    radius = params.birth_radius * cell_of(params, edge.width)
    if edge.length > radius:
        return np.inf
    # Either end may have been drawn first, and either may have the focus.
    either = density_at(births, edge.ax, edge.ay) + density_at(births, edge.bx, edge.by)
    return math.log(params.intensity**2 * math.pi * radius**2 / either * 2.0 / (nodes_before + 2))


@kernel
def tree_birth(forest: Forest, params: Record, births: BirthMap, rng: Stream) -> float:
    """Start a tree of one edge, at a place drawn from the birth map."""
    if forest.tally[0].nodes > 0:
        next_focus(forest, rng)  # it must move on alike, whichever move was chosen
    x, y = any_place(births, rng)
    width = _any_width(params, rng)
    dx, dy = point_in_disc(params.birth_radius * cell_of(params, width), rng)
    plan_addition(forest, spare_node(forest, x, y), spare_node(forest, x + dx, y + dy), width)
    edge = forest.edges[forest.change[0].added[0]]
    forest.change[0].focus = edge.a if uniform(rng) < 0.5 else edge.b
    return _tree_ratio(params, births, edge, forest.tally[0].nodes)


@kernel
def tree_death(forest: Forest, params: Record, births: BirthMap, rng: Stream) -> float:
    end = next_focus(forest, rng)
    slot = forest.nodes[end].edges[0]
    edge = forest.edges[slot]
    if forest.nodes[edge.a].degree > 1 or forest.nodes[edge.b].degree > 1:
        return IMPOSSIBLE
    plan_removal(forest, slot)
    forest.change[0].focus = -1
    return -_tree_ratio(params, births, edge, forest.tally[0].nodes - 2)


@inlined_kernel
def _link_ratio(forest: Forest, params: Record, slot: int, near: int, degree_after: int) -> float:
    edge = forest.edges[slot]
    neighbour = min(widest_at(forest, edge.a, slot), widest_at(forest, edge.b, slot))
    return math.log(near / (degree_after * _width_odds(params, neighbour, edge.width)))


@kernel
def connect(forest: Forest, params: Record, rng: Stream) -> float:
    """Join a node to one of those near it."""
    one = next_focus(forest, rng)
    near, other = _nodes_near(forest, one, params.link_radius, -1, rng)
    if near == 0:
        return IMPOSSIBLE
    neighbour = min(widest_at(forest, one, -1), widest_at(forest, other, -1))
    plan_addition(forest, one, other, _width_like(params, neighbour, rng))
    forest.change[0].joins = True
    return _link_ratio(
        forest, params, forest.change[0].added[0], near, forest.nodes[one].degree + 1
    )


@kernel
def disconnect(forest: Forest, params: Record, rng: Stream) -> float:
    one = next_focus(forest, rng)
    slot = any_edge_at(forest.nodes[one], rng)
    edge = forest.edges[slot]
    at_an_end = forest.nodes[edge.a].degree == 1 or forest.nodes[edge.b].degree == 1
    if at_an_end or edge.length >= params.link_radius:
        return IMPOSSIBLE
    plan_removal(forest, slot)
    near, _ = _nodes_near(forest, one, params.link_radius, -1, rng)
    return -_link_ratio(forest, params, slot, near, forest.nodes[one].degree)


@inlined_kernel
def _split_ratio(params: Record, radius: float, degree: int, nodes: int, near: int) -> float:
    """`degree` and `nodes` are counted before the split."""
    return math.log(params.intensity * math.pi * radius**2 * degree * nodes / (near * (nodes + 1)))


@kernel
def split(forest: Forest, params: Record, rng: Stream) -> float:
    """Pull one edge's end off the node that it shares, to a new node nearby."""
    shared = next_focus(forest, rng)
    node = forest.nodes[shared]
    if node.degree == 1:
        return IMPOSSIBLE
    slot = any_edge_at(node, rng)
    edge = forest.edges[slot]
    radius = SPLIT_RADIUS * cell_of(params, edge.width)
    dx, dy = point_in_disc(radius, rng)
    leaf = forest.change[0].focus = spare_node(forest, node.x + dx, node.y + dy)
    plan_removal(forest, slot)
    plan_addition(forest, far_end(edge, shared), leaf, edge.width)
    near, _ = _nodes_near(forest, leaf, radius, far_end(edge, shared), rng)
    return _split_ratio(params, radius, node.degree, forest.tally[0].nodes, near)


@kernel
def merge(forest: Forest, params: Record, rng: Stream) -> float:
    leaf = next_focus(forest, rng)
    if forest.nodes[leaf].degree > 1:
        return IMPOSSIBLE
    slot = forest.nodes[leaf].edges[0]
    edge, change = forest.edges[slot], forest.change[0]
    radius = SPLIT_RADIUS * cell_of(params, edge.width)
    near, shared = _nodes_near(forest, leaf, radius, far_end(edge, leaf), rng)
    if near == 0:
        return IMPOSSIBLE
    plan_removal(forest, slot)
    plan_addition(forest, far_end(edge, leaf), shared, edge.width)
    change.joins, change.focus = True, shared
    degree = forest.nodes[shared].degree + 1
    return -_split_ratio(params, radius, degree, forest.tally[0].nodes - 1, near)


@kernel
def slide(forest: Forest, params: Record, rng: Stream) -> float:
    """Move an edge's far end to the next node along. It is its own inverse."""
    pivot = next_focus(forest, rng)
    slot = any_edge_at(forest.nodes[pivot], rng)
    old = far_end(forest.edges[slot], pivot)
    node = forest.nodes[old]
    if node.degree == 1:
        return IMPOSSIBLE
    track = node.edges[int(uniform(rng) * (node.degree - 1))]
    new = far_end(forest.edges[node.edges[node.degree - 1] if track == slot else track], old)
    plan_removal(forest, slot)
    plan_addition(forest, pivot, new, forest.edges[slot].width)
    return math.log((node.degree - 1) / forest.nodes[new].degree)


@kernel
def propose(move: int, forest: Forest, params: Record, births: BirthMap, rng: Stream) -> float:
    if move == Move.TREE_BIRTH:
        return tree_birth(forest, params, births, rng)
    if forest.tally[0].nodes == 0:
        return IMPOSSIBLE
    if move == Move.SLIDE:
        return slide(forest, params, rng)
    if move == Move.LEAF_BIRTH:
        return leaf_birth(forest, params, rng)
    if move == Move.LEAF_DEATH:
        return leaf_death(forest, params, rng)
    if move == Move.TREE_DEATH:
        return tree_death(forest, params, births, rng)
    if move == Move.CONNECT:
        return connect(forest, params, rng)
    if move == Move.DISCONNECT:
        return disconnect(forest, params, rng)
    if move == Move.SPLIT:
        return split(forest, params, rng)
    return merge(forest, params, rng)
