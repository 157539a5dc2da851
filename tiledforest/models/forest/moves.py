"""The moves, each beside its inverse.

The target has density `intensity ** nodes * exp(-energy / T)` over sets of points, the edges
between them, and widths that are uniform in their logarithm. Each move plans a change and returns
the logarithm of its Green ratio, without the energy and without the odds of choosing the move.
A pair shares one formula, of which the inverse returns the negative.
"""

import math

import numpy as np
from numpy.random import Generator

from tiledforest.jit import inlined_kernel, kernel
from tiledforest.models.forest.model import level_of
from tiledforest.models.forest.state import (
    Forest,
    far_end,
    plan_addition,
    plan_removal,
    spare_node,
)
from tiledforest.sampling.annealing import point_in_disc
from tiledforest.sampling.births import BirthMap, any_place, density_at
from tiledforest.sampling.index import search
from tiledforest.sampling.pool import any_slot
from tiledforest.sampling.records import Record

IMPOSSIBLE = -np.inf
WIDTH_STEP = 0.25  # the largest step in the logarithm of a width
INHERITED = 0.75  # the share of new edges whose width is drawn near a neighbour's
SPLIT_RADIUS = 4.0  # in cells of the edge's own level
BEND_RADIUS = 0.2  # as a share of the edge's length


@inlined_kernel
def _cell(rules: Record, width: float) -> float:
    return float(1 << level_of(rules, width))


@inlined_kernel
def _width_step(rng: Generator) -> float:
    return math.exp(WIDTH_STEP * (2.0 * rng.random() - 1.0))


@inlined_kernel
def _any_width(rules: Record, rng: Generator) -> float:
    return rules.min_width * (rules.max_width / rules.min_width) ** rng.random()


@inlined_kernel
def _width_like(rules: Record, neighbour: float, rng: Generator) -> float:
    return neighbour * _width_step(rng) if rng.random() < INHERITED else _any_width(rules, rng)


@inlined_kernel
def _step_odds(rules: Record) -> float:
    """The density of a width step, over that of the widths' prior."""
    return math.log(rules.max_width / rules.min_width) / (2.0 * WIDTH_STEP)


@inlined_kernel
def _width_odds(rules: Record, neighbour: float, width: float) -> float:
    """The density with which `_width_like` draws a width, over that of the prior."""
    near = abs(math.log(width / neighbour)) <= WIDTH_STEP
    return 1.0 - INHERITED + (INHERITED * _step_odds(rules) if near else 0.0)


@inlined_kernel
def _widest_at(forest: Forest, node: int, but: int) -> float:
    widest = 0.0
    for k in range(forest.nodes[node].degree):
        if forest.nodes[node].edges[k] != but:
            widest = max(widest, forest.edges[forest.nodes[node].edges[k]].width)
    return widest


@inlined_kernel
def _any_node(forest: Forest, rng: Generator) -> int:
    return any_slot(forest.nodes, forest.tally[0].nodes, rng)


@inlined_kernel
def _any_edge_end(forest: Forest, rng: Generator) -> tuple[int, int]:
    slot = any_slot(forest.edges, forest.tally[0].edges, rng)
    return slot, forest.edges[slot].a if rng.random() < 0.5 else forest.edges[slot].b


@kernel
def _nodes_near(forest: Forest, centre: int, radius: float, but: int, rng: Generator) -> tuple:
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
                if rng.random() * count < 1.0:
                    chosen = end
    return count, chosen


@inlined_kernel
def _leaf_ratio(rules: Record, edge: Record, neighbour: float, nodes_before: int) -> float:
    radius = rules.birth_radius * _cell(rules, edge.width)
    if edge.length > radius:
        return np.inf
    chance = _width_odds(rules, neighbour, edge.width) / (math.pi * radius**2 * nodes_before)
    return math.log(rules.intensity / (chance * (nodes_before + 1)))


@kernel
def leaf_birth(forest: Forest, rules: Record, rng: Generator) -> float:
    """Grow an edge from any node to a new one nearby."""
    parent = _any_node(forest, rng)
    neighbour = _widest_at(forest, parent, -1)
    width = _width_like(rules, neighbour, rng)
    dx, dy = point_in_disc(rules.birth_radius * _cell(rules, width), rng)
    leaf = spare_node(forest, forest.nodes[parent].x + dx, forest.nodes[parent].y + dy)
    plan_addition(forest, parent, leaf, width)
    edge = forest.edges[forest.change[0].added[0]]
    return _leaf_ratio(rules, edge, neighbour, forest.tally[0].nodes)


@kernel
def leaf_death(forest: Forest, rules: Record, rng: Generator) -> float:
    leaf = _any_node(forest, rng)
    slot = forest.nodes[leaf].edges[0]
    parent = far_end(forest.edges[slot], leaf)
    if forest.nodes[leaf].degree > 1 or forest.nodes[parent].degree == 1:
        return IMPOSSIBLE
    plan_removal(forest, slot)
    neighbour = _widest_at(forest, parent, slot)
    return -_leaf_ratio(rules, forest.edges[slot], neighbour, forest.tally[0].nodes - 1)


@inlined_kernel
def _tree_ratio(rules: Record, births: BirthMap, edge: Record, nodes_before: int) -> float:
    radius = rules.birth_radius * _cell(rules, edge.width)
    if edge.length > radius:
        return np.inf
    # Either end may have been drawn first, and either may be picked to die.
    either = density_at(births, edge.ax, edge.ay) + density_at(births, edge.bx, edge.by)
    return math.log(rules.intensity**2 * math.pi * radius**2 / either * 2.0 / (nodes_before + 2))


@kernel
def tree_birth(forest: Forest, rules: Record, births: BirthMap, rng: Generator) -> float:
    """Start a tree of one edge, at a place drawn from the birth map."""
    x, y = any_place(births, rng)
    width = _any_width(rules, rng)
    dx, dy = point_in_disc(rules.birth_radius * _cell(rules, width), rng)
    plan_addition(forest, spare_node(forest, x, y), spare_node(forest, x + dx, y + dy), width)
    edge = forest.edges[forest.change[0].added[0]]
    return _tree_ratio(rules, births, edge, forest.tally[0].nodes)


@kernel
def tree_death(forest: Forest, rules: Record, births: BirthMap, rng: Generator) -> float:
    slot = forest.nodes[_any_node(forest, rng)].edges[0]
    edge = forest.edges[slot]
    if forest.nodes[edge.a].degree > 1 or forest.nodes[edge.b].degree > 1:
        return IMPOSSIBLE
    plan_removal(forest, slot)
    return -_tree_ratio(rules, births, edge, forest.tally[0].nodes - 2)


@kernel
def translate(forest: Forest, rules: Record, rng: Generator) -> float:
    """Shift a node. Steps of many sizes serve every temperature, and keep the move symmetric."""
    old = _any_node(forest, rng)
    node = forest.nodes[old]
    step = (0.15 + 2.0 * rng.random() ** 2) * _cell(rules, _widest_at(forest, old, -1))
    dx, dy = point_in_disc(step, rng)
    new = spare_node(forest, node.x + dx, node.y + dy)
    for k in range(node.degree):
        edge = forest.edges[node.edges[k]]
        plan_removal(forest, node.edges[k])
        plan_addition(forest, new, far_end(edge, old), edge.width)
    return 0.0


@kernel
def change_width(forest: Forest, rules: Record, rng: Generator) -> float:
    slot = any_slot(forest.edges, forest.tally[0].edges, rng)
    edge = forest.edges[slot]
    plan_removal(forest, slot)
    plan_addition(forest, edge.a, edge.b, edge.width * _width_step(rng))
    return 0.0


@kernel
def _link_ratio(forest: Forest, rules: Record, slot: int, edges: int, rng: Generator) -> float:
    edge = forest.edges[slot]
    if edge.length >= rules.link_radius:
        return np.inf
    near_a, _ = _nodes_near(forest, edge.a, rules.link_radius, -1, rng)
    near_b, _ = _nodes_near(forest, edge.b, rules.link_radius, -1, rng)
    neighbour = min(_widest_at(forest, edge.a, slot), _widest_at(forest, edge.b, slot))
    chance = (1.0 / near_a + 1.0 / near_b) / forest.tally[0].nodes
    return -math.log(edges * chance * _width_odds(rules, neighbour, edge.width))


@kernel
def connect(forest: Forest, rules: Record, rng: Generator) -> float:
    """Join any node to one of those near it."""
    one = _any_node(forest, rng)
    count, other = _nodes_near(forest, one, rules.link_radius, -1, rng)
    if count == 0:
        return IMPOSSIBLE
    neighbour = min(_widest_at(forest, one, -1), _widest_at(forest, other, -1))
    plan_addition(forest, one, other, _width_like(rules, neighbour, rng))
    forest.change[0].joins = True
    return _link_ratio(forest, rules, forest.change[0].added[0], forest.tally[0].edges + 1, rng)


@kernel
def disconnect(forest: Forest, rules: Record, rng: Generator) -> float:
    slot = any_slot(forest.edges, forest.tally[0].edges, rng)
    edge = forest.edges[slot]
    if forest.nodes[edge.a].degree == 1 or forest.nodes[edge.b].degree == 1:
        return IMPOSSIBLE
    plan_removal(forest, slot)
    return -_link_ratio(forest, rules, slot, forest.tally[0].edges, rng)


@inlined_kernel
def _split_ratio(rules: Record, radius: float, edges: int, nodes_after: int, near: int) -> float:
    return math.log(rules.intensity * math.pi * radius**2 * 2 * edges / (nodes_after * near))


@kernel
def split(forest: Forest, rules: Record, rng: Generator) -> float:
    """Pull one edge's end off the node that it shares, to a new node nearby."""
    slot, shared = _any_edge_end(forest, rng)
    if forest.nodes[shared].degree == 1:
        return IMPOSSIBLE
    edge, tally = forest.edges[slot], forest.tally[0]
    radius = SPLIT_RADIUS * _cell(rules, edge.width)
    dx, dy = point_in_disc(radius, rng)
    leaf = spare_node(forest, forest.nodes[shared].x + dx, forest.nodes[shared].y + dy)
    plan_removal(forest, slot)
    plan_addition(forest, far_end(edge, shared), leaf, edge.width)
    near, _ = _nodes_near(forest, leaf, radius, far_end(edge, shared), rng)
    return _split_ratio(rules, radius, tally.edges, tally.nodes + 1, near)


@kernel
def merge(forest: Forest, rules: Record, rng: Generator) -> float:
    leaf = _any_node(forest, rng)
    if forest.nodes[leaf].degree > 1:
        return IMPOSSIBLE
    slot = forest.nodes[leaf].edges[0]
    edge, tally = forest.edges[slot], forest.tally[0]
    radius = SPLIT_RADIUS * _cell(rules, edge.width)
    near, shared = _nodes_near(forest, leaf, radius, far_end(edge, leaf), rng)
    if near == 0:
        return IMPOSSIBLE
    plan_removal(forest, slot)
    plan_addition(forest, far_end(edge, leaf), shared, edge.width)
    forest.change[0].joins = True
    return -_split_ratio(rules, radius, tally.edges, tally.nodes, near)


@inlined_kernel
def _bend_ratio(rules: Record, radius: float, edges_before: int, nodes_after: int) -> float:
    jacobian = 2.0  # of (log w, step) -> (log w + step, log w - step)
    chance = _step_odds(rules) / (edges_before * math.pi * radius**2)
    return math.log(rules.intensity * jacobian / (chance * nodes_after))


@kernel
def bend(forest: Forest, rules: Record, rng: Generator) -> float:
    """Put a new node near the middle of an edge."""
    tally = forest.tally[0]
    slot = any_slot(forest.edges, tally.edges, rng)
    edge, step = forest.edges[slot], _width_step(rng)
    dx, dy = point_in_disc(BEND_RADIUS * edge.length, rng)
    middle = spare_node(forest, 0.5 * (edge.ax + edge.bx) + dx, 0.5 * (edge.ay + edge.by) + dy)
    plan_removal(forest, slot)
    plan_addition(forest, edge.a, middle, edge.width * step)
    plan_addition(forest, middle, edge.b, edge.width / step)
    return _bend_ratio(rules, BEND_RADIUS * edge.length, tally.edges, tally.nodes + 1)


@kernel
def straighten(forest: Forest, rules: Record, rng: Generator) -> float:
    middle = _any_node(forest, rng)
    node, tally = forest.nodes[middle], forest.tally[0]
    if node.degree != 2:
        return IMPOSSIBLE
    one, other = forest.edges[node.edges[0]], forest.edges[node.edges[1]]
    plan_removal(forest, node.edges[0])
    plan_removal(forest, node.edges[1])
    width = math.sqrt(one.width * other.width)
    plan_addition(forest, far_end(one, middle), far_end(other, middle), width)
    edge = forest.edges[forest.change[0].added[0]]
    offset = math.hypot(node.x - 0.5 * (edge.ax + edge.bx), node.y - 0.5 * (edge.ay + edge.by))
    if offset > BEND_RADIUS * edge.length or abs(math.log(one.width / width)) > WIDTH_STEP:
        return IMPOSSIBLE
    return -_bend_ratio(rules, BEND_RADIUS * edge.length, tally.edges - 1, tally.nodes)


@kernel
def slide(forest: Forest, rules: Record, rng: Generator) -> float:
    """Move an edge's end to the next node along. It is its own inverse."""
    slot, old = _any_edge_end(forest, rng)
    node, edge = forest.nodes[old], forest.edges[slot]
    if node.degree == 1:
        return IMPOSSIBLE
    track = node.edges[int(rng.random() * (node.degree - 1))]
    new = far_end(forest.edges[node.edges[node.degree - 1] if track == slot else track], old)
    plan_removal(forest, slot)
    plan_addition(forest, far_end(edge, old), new, edge.width)
    return math.log((node.degree - 1) / forest.nodes[new].degree)
