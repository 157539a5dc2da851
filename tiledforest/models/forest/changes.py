"""Score a planned change from its surroundings alone, and apply it if it is good enough."""

import numpy as np

from tiledforest.kernels.geometry import touches
from tiledforest.kernels.jit import inlined_kernel, kernel
from tiledforest.kernels.records import Record
from tiledforest.models.forest import energy
from tiledforest.models.forest.cycles import are_connected
from tiledforest.models.forest.model import Model, level_of
from tiledforest.models.forest.state import (
    Forest,
    are_near,
    box_of,
    heading,
    is_removed,
    link,
    unlink,
)
from tiledforest.models.mcmc.index import search

SHARPEST = 0.98  # the cosine of the smallest angle between two edges at a node, 11 degrees


@inlined_kernel
def clash(one: Record, other: Record) -> bool:
    """Whether two edges meet other than at a node, or too sharply at one."""
    shared = one.a if one.a == other.a or one.a == other.b else one.b
    if shared != other.a and shared != other.b:
        return touches(one, other)
    (ax, ay), (bx, by) = heading(one, shared), heading(other, shared)
    return ax * bx + ay * by > SHARPEST


@kernel
def _pair_cost(params: Record, one: Record, other: Record) -> float:
    if clash(one, other):  # only barriers may touch each other
        return 0.0 if one.frozen and other.frozen else np.inf
    return energy.pair_energy(params, one, other)


@inlined_kernel
def _is_allowed(forest: Forest, params: Record) -> bool:
    change = forest.change[0]
    allowed = True
    for k in range(change.removals):
        allowed &= not forest.edges[change.removed[k]].frozen
    for k in range(change.new_nodes):
        node = forest.nodes[forest.nodes[forest.tally[0].nodes + k].listed]
        allowed &= params.left <= node.x <= params.right and params.top <= node.y <= params.bottom
    for k in range(change.additions):
        edge = forest.edges[change.added[k]]
        shortest = params.min_length * (1 << level_of(params, edge.width))
        allowed &= params.min_width <= edge.width <= params.max_width
        allowed &= shortest <= edge.length <= params.max_length + params.widths_longer * edge.width
        # No move joins two fixed nodes: the edge might lie on a seam, and so in the next tile.
        is_pinned = forest.nodes[edge.a].is_fixed & forest.nodes[edge.b].is_fixed
        allowed &= change.removals == 0 or not is_pinned
    return allowed


@inlined_kernel
def _touch(forest: Forest, edge: Record) -> None:
    change = forest.change[0]
    for end in (edge.a, edge.b):
        change.touched[change.touches] = end
        change.touches += forest.nodes[end].visit != forest.tally[0].visits
        forest.nodes[end].visit = forest.tally[0].visits


@inlined_kernel
def _future_fan(forest: Forest, node: int) -> int:
    """List in `change.fan` the edges that a node would have, and give their number."""
    change, degree = forest.change[0], 0
    for k in range(forest.nodes[node].degree):
        change.fan[degree] = forest.nodes[node].edges[k]
        degree += not is_removed(change, forest.edges[change.fan[degree]])
    for k in range(change.additions):
        change.fan[degree] = change.added[k]
        edge = forest.edges[change.added[k]]
        degree += (edge.a == node) | (edge.b == node)
    return degree


@inlined_kernel
def _own_rise(forest: Forest, model: Model) -> float:
    """The rise in the energy of single edges, of nodes and of the number of trees.

    A forest has as many trees as nodes less edges, which makes the number of trees a local term.
    """
    change, params, edges = forest.change[0], model.params[0], forest.edges
    rise = params.tree * (change.removals - change.additions)
    change.touches = 0
    forest.tally[0].visits += 2
    for k in range(change.removals):
        rise -= edges[change.removed[k]].energy
        _touch(forest, edges[change.removed[k]])
    for k in range(change.additions):
        edge = edges[change.added[k]]
        edge.energy = energy.edge_energy(params, model, edge)
        rise += edge.energy
        _touch(forest, edge)
    for k in range(change.touches):
        node = change.touched[k]
        degree = _future_fan(forest, node)
        is_fixed = forest.nodes[node].is_fixed
        if degree > params.max_degree or (is_fixed and degree == 0):
            return np.inf
        own = params.tree if degree else 0.0
        if degree > is_fixed:  # a line that ends at a seam or an outlet has no head there
            own += energy.node_energy(params, edges, change, node, degree)
        change.node_energy[k] = own
        rise += own - forest.nodes[node].energy
    return rise


@inlined_kernel
def _overlap_freed(forest: Forest, params: Record) -> float:
    change, freed = forest.change[0], 0.0
    for i in range(change.removals):
        edge = forest.edges[change.removed[i]]
        if edge.overlap > 0.0:
            freed += edge.overlap
            for j in range(i):  # a pair's energy is in both of its edges, and is freed once
                if are_near(edge, forest.edges[change.removed[j]]):
                    freed -= _pair_cost(params, edge, forest.edges[change.removed[j]])
    return freed


@inlined_kernel
def _list_neighbours(forest: Forest) -> int:
    """List in the index's finds the edges that stay and lie around those that come."""
    change, finds = forest.change[0], forest.grid.finds
    left, top, right, bottom = np.inf, np.inf, -np.inf, -np.inf
    for k in range(change.additions):
        edge = forest.edges[change.added[k]]
        left, top = min(left, edge.left), min(top, edge.top)
        right, bottom = max(right, edge.right), max(bottom, edge.bottom)
    count = 0
    for k in range(search(forest.grid, (left, top, right, bottom))):
        finds[count].hit = finds[k].hit
        other = forest.edges[finds[k].hit]
        around = (left <= other.right) & (other.left <= right)
        around &= (top <= other.bottom) & (other.top <= bottom)
        count += around & (not is_removed(change, other))
    return count


@inlined_kernel
def _overlap_added(forest: Forest, params: Record) -> float:
    change, edges, total = forest.change[0], forest.edges, 0.0
    neighbours = _list_neighbours(forest) if change.additions else 0
    for i in range(change.additions):
        edge = edges[change.added[i]]
        edge.overlap = 0.0
        for k in range(-i, neighbours):  # first those added before it
            other = edges[change.added[i + k] if k < 0 else forest.grid.finds[k].hit]
            if are_near(edge, other):
                edge.overlap += _pair_cost(params, edge, other)
        total += edge.overlap
    return total


@kernel
def _share_overlap(forest: Forest, params: Record, edge: Record, sign: float) -> None:
    """Enter an unlinked edge's pairs with its neighbours, or strike them out."""
    for k in range(search(forest.grid, box_of(edge))):
        other = forest.edges[forest.grid.finds[k].hit]
        if are_near(edge, other):
            overlap = other.overlap + sign * _pair_cost(params, edge, other)
            other.overlap = overlap if overlap > 1e-9 else 0.0


@inlined_kernel
def _apply(forest: Forest, params: Record) -> None:
    change = forest.change[0]
    for k in range(change.removals):
        unlink(forest, change.removed[k])
        if forest.edges[change.removed[k]].overlap > 0.0:
            _share_overlap(forest, params, forest.edges[change.removed[k]], -1.0)
    for k in range(change.additions):
        if forest.edges[change.added[k]].overlap > 0.0:
            _share_overlap(forest, params, forest.edges[change.added[k]], 1.0)
        link(forest, change.added[k])
    for k in range(change.touches):
        forest.nodes[change.touched[k]].energy = change.node_energy[k]
    forest.tally[0].energy += change.rise
    forest.tally[0].focus = change.focus


@inlined_kernel
def attempt_inline(forest: Forest, model: Model, allowance: float) -> bool:
    """Make the planned change if it keeps a planar forest and raises the energy by less than this.

    The tests run from the cheapest to the dearest.
    """
    change, params = forest.change[0], model.params[0]
    if not _is_allowed(forest, params):
        return False
    change.rise = _own_rise(forest, model) - _overlap_freed(forest, params)
    if not change.rise < allowance:
        return False
    change.rise += _overlap_added(forest, params)
    if not change.rise < allowance:
        return False
    first = forest.edges[change.added[0]]
    if change.joins and are_connected(forest, first.a, first.b):
        return False
    _apply(forest, params)
    return True


@kernel
def attempt(forest: Forest, model: Model, allowance: float) -> bool:
    """The same, compiled once for all callers but the chain, which a call would slow."""
    return attempt_inline(forest, model, allowance)
