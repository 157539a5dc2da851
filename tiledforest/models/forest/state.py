"""The forest: nodes, edges with widths, and the change that a move proposes to them.

Every move is the same kind of change: some edges go and some come. A node lives as long as an
edge ends on it, and never moves; to shift one, its edges are replaced by edges to a spare node.
"""

from typing import NamedTuple

import numpy as np

from tiledforest.jit import inlined_kernel, kernel
from tiledforest.sampling import index as spatial
from tiledforest.sampling.geometry import SEGMENT_FIELDS, box_around, place
from tiledforest.sampling.index import Box, Index
from tiledforest.sampling.pool import POOL_FIELDS, enlarged, move_to
from tiledforest.sampling.records import Record, one_record, record_type, records

MAX_DEGREE = 4
MARGIN = 1.5  # cells beyond its rectangle within which an edge can affect another

NODE = record_type(
    x="f8",
    y="f8",
    energy="f8",
    degree="i4",
    edges=("i4", MAX_DEGREE),
    visit="i8",  # the last walk through the forest that came by
    queued="i4",  # the node that such a walk turns to next
    **POOL_FIELDS,
)
EDGE = record_type(
    **SEGMENT_FIELDS,
    energy="f8",
    overlap="f8",  # the energy of all the pairs that it is part of
    drop="f8",  # the height at a less that at b
    a="i4",
    b="i4",
    frozen="?",
    **POOL_FIELDS,
)
TALLY = record_type(nodes="i8", edges="i8", energy="f8", visits="i8")
CHANGE = record_type(
    removals="i8",
    removed=("i4", MAX_DEGREE),
    additions="i8",
    added=("i4", MAX_DEGREE),
    new_nodes="i8",
    joins="?",  # whether the first added edge could close a cycle
    touches="i8",
    touched=("i4", 4 * MAX_DEGREE),
    node_energy=("f8", 4 * MAX_DEGREE),
    fan=("i4", 2 * MAX_DEGREE),  # the edges that one node would have
    rise="f8",
)


class Forest(NamedTuple):
    nodes: np.ndarray
    edges: np.ndarray
    tally: np.ndarray
    change: np.ndarray
    grid: Index


def new_forest(bounds: Box, capacity: int = 64) -> Forest:
    nodes, edges = (enlarged(records(0, dtype), capacity) for dtype in (NODE, EDGE))
    grid = spatial.new_index(bounds, capacity)
    return Forest(nodes, edges, one_record(TALLY), one_record(CHANGE), grid)


@inlined_kernel
def is_full(forest: Forest) -> bool:
    """Whether the next change might not fit. A kernel then returns, for `roomier` to be called."""
    used = max(forest.tally[0].nodes, forest.tally[0].edges)
    return used + MAX_DEGREE > len(forest.nodes) or forest.grid.layout[0].crowded


def roomier(forest: Forest) -> Forest:
    used = max(forest.tally["nodes"][0], forest.tally["edges"][0])
    size = max(len(forest.nodes), 2 * int(used + MAX_DEGREE))
    return forest._replace(
        nodes=enlarged(forest.nodes, size),
        edges=enlarged(forest.edges, size),
        grid=spatial.roomier(forest.grid, size),
    )


def live_edges(forest: Forest) -> np.ndarray:
    """The slots of the edges in use."""
    return forest.edges["listed"][: forest.tally["edges"][0]].copy()


@inlined_kernel
def far_end(edge: Record, node: int) -> int:
    return edge.a + edge.b - node


@inlined_kernel
def heading(edge: Record, node: int) -> tuple[float, float]:
    """The direction in which an edge leaves a node."""
    return (edge.ux, edge.uy) if edge.a == node else (-edge.ux, -edge.uy)


@inlined_kernel
def begin_change(forest: Forest) -> None:
    change = forest.change[0]
    change.removals = change.additions = change.new_nodes = 0
    change.joins = False


@inlined_kernel
def spare_node(forest: Forest, x: float, y: float) -> int:
    change = forest.change[0]
    slot = forest.nodes[forest.tally[0].nodes + change.new_nodes].listed
    change.new_nodes += 1
    node = forest.nodes[slot]
    node.x, node.y, node.energy = x, y, 0.0
    return slot


@inlined_kernel
def plan_addition(forest: Forest, a: int, b: int, width: float) -> None:
    change, nodes = forest.change[0], forest.nodes
    slot = forest.edges[forest.tally[0].edges + change.additions].listed
    change.added[change.additions] = slot
    change.additions += 1
    edge = forest.edges[slot]
    edge.a, edge.b, edge.width, edge.frozen = a, b, width, False
    place(edge, nodes[a].x, nodes[a].y, nodes[b].x, nodes[b].y)


@inlined_kernel
def plan_removal(forest: Forest, edge: int) -> None:
    change = forest.change[0]
    change.removed[change.removals] = edge
    change.removals += 1


@inlined_kernel
def is_removed(change: Record, edge: int) -> bool:
    found = False
    for k in range(change.removals):
        found |= change.removed[k] == edge
    return found


@kernel
def link(forest: Forest, slot: int) -> None:
    tally, edge = forest.tally[0], forest.edges[slot]
    move_to(forest.edges, slot, tally.edges)
    tally.edges += 1
    for end in (edge.a, edge.b):
        node = forest.nodes[end]
        if node.degree == 0:
            move_to(forest.nodes, end, tally.nodes)
            tally.nodes += 1
        node.edges[node.degree] = slot
        node.degree += 1
    spatial.insert(forest.grid, slot, box_around(edge, MARGIN))


@kernel
def unlink(forest: Forest, slot: int) -> None:
    tally, edge = forest.tally[0], forest.edges[slot]
    tally.edges -= 1
    move_to(forest.edges, slot, tally.edges)
    for end in (edge.a, edge.b):
        node = forest.nodes[end]
        node.degree -= 1
        for k in range(node.degree):
            if node.edges[k] == slot:
                node.edges[k] = node.edges[node.degree]
        if node.degree == 0:
            tally.nodes -= 1
            move_to(forest.nodes, end, tally.nodes)
    spatial.delete(forest.grid, slot, box_around(edge, MARGIN))


@kernel
def are_connected(forest: Forest, one: int, other: int, within: int) -> bool:
    """Whether a path of at most about `within` nodes would join two nodes after the change.

    Walks out from both in step, so it ends as soon as they meet or the smaller tree runs out.
    """
    nodes, change = forest.nodes, forest.change[0]
    forest.tally[0].visits += 2
    mark, other_mark = forest.tally[0].visits, forest.tally[0].visits + 1
    nodes[one].visit, nodes[other].visit = mark, other_mark
    last, other_last = one, other
    for _ in range(within):
        for k in range(nodes[one].degree):
            slot = nodes[one].edges[k]
            beyond = far_end(forest.edges[slot], one)
            if is_removed(change, slot) or nodes[beyond].visit == mark:
                continue
            if nodes[beyond].visit == other_mark:
                return True
            nodes[beyond].visit = mark
            nodes[last].queued = beyond
            last = beyond
        if one == last:
            break
        one, other = other, nodes[one].queued
        last, other_last = other_last, last
        mark, other_mark = other_mark, mark
    return False
