"""The forest: nodes, edges with widths, and the change that a move proposes to them.

Every move is the same kind of change: some edges go and some come. A node lives as long as an
edge ends on it, and never moves; to shift one, its edges are replaced by edges to a spare node.
"""

from typing import Any, NamedTuple

import numpy as np

from tiledforest.kernels.geometry import SEGMENT_FIELDS, box_around, place
from tiledforest.kernels.jit import inlined_kernel, kernel
from tiledforest.kernels.rasters import Box
from tiledforest.kernels.records import Record, one_record, record_type, records
from tiledforest.models.mcmc import index as spatial
from tiledforest.models.mcmc.index import Index
from tiledforest.models.mcmc.pool import POOL_FIELDS, any_slot, enlarge, move_to
from tiledforest.models.mcmc.streams import Stream, uniform
from tiledforest.models.scene import LINE

MAX_DEGREE = 4  # of the nodes that moves act on
CAPACITY = 8  # of any node: a cell of the flow tree has that many neighbours
MARGIN = 1.5  # cells beyond its rectangle within which an edge can affect another
JUMP = 1 / 16  # the chance, at each proposal, that the focus leaves for anywhere

NODE = record_type(
    x="f8",
    y="f8",
    energy="f8",
    degree="i4",
    edges=("i4", CAPACITY),
    visit="i8",  # the last walk through the forest, or scoring of a change, that came by
    source="i4",  # the node of the flow tree that it stands for, or -1
    is_fixed="?",  # whether it must stay, as at a seam
    queued="i4",  # the node that a walk turns to next
    **POOL_FIELDS,
)
EDGE = record_type(
    **SEGMENT_FIELDS,
    energy="f8",
    overlap="f8",  # the energy of all the pairs that it is part of
    drop="f8",  # the height at a less that at b
    removed_by="i8",  # the last change that was to remove it
    **dict.fromkeys(("left", "top", "right", "bottom"), "f8"),  # around it and half the margin
    a="i4",
    b="i4",
    frozen="?",
    **POOL_FIELDS,
)
TALLY = record_type(nodes="i8", edges="i8", energy="f8", visits="i8", focus="i8", jump="f8")
CHANGE = record_type(
    number="i8",
    focus="i8",  # the node that takes the sampler's focus, or -1 for any
    removals="i8",
    removed=("i4", CAPACITY),
    additions="i8",
    added=("i4", CAPACITY),
    new_nodes="i8",
    joins="?",  # whether the first added edge could close a cycle
    touches="i8",
    touched=("i4", 4 * CAPACITY + 1),
    node_energy=("f8", 4 * CAPACITY),
    fan=("i4", 2 * CAPACITY),  # the edges that one node would have
    rise="f8",
)


class Forest(NamedTuple):
    nodes: np.ndarray
    edges: np.ndarray
    tally: np.ndarray
    change: np.ndarray
    grid: Index


def new_forest(bounds: Box, capacity: int = 64) -> Forest:
    nodes, edges = (enlarge(records(0, dtype), capacity) for dtype in (NODE, EDGE))
    grid = spatial.new_index(bounds, capacity)
    return Forest(nodes, edges, one_record(TALLY, focus=-1, jump=JUMP), one_record(CHANGE), grid)


@inlined_kernel
def is_full(forest: Forest) -> bool:
    """Whether the next change might not fit. A kernel then returns for `enlarge_forest`."""
    used = max(forest.tally[0].nodes, forest.tally[0].edges)
    return used + CAPACITY > len(forest.nodes) or forest.grid.layout[0].crowded


def enlarge_forest(forest: Forest) -> Forest:
    used = max(forest.tally["nodes"][0], forest.tally["edges"][0])
    size = max(len(forest.nodes), 2 * int(used + CAPACITY))
    return forest._replace(
        nodes=enlarge(forest.nodes, size),
        edges=enlarge(forest.edges, size),
        grid=spatial.enlarge_index(forest.grid, size),
    )


def edges_of(forest: Forest) -> np.ndarray:
    """A copy of the edges in use."""
    return forest.edges.take(live_edges(forest))


def live_edges(forest: Forest) -> np.ndarray:
    """The slots of the edges in use."""
    return forest.edges["listed"][: forest.tally["edges"][0]].copy()


def lines_of(edges: np.ndarray) -> np.ndarray:
    """The edges as `LINE`s."""
    lines = records(len(edges), LINE)
    lines[:] = edges[list(LINE.names or ())]
    return lines


def edges_between(places: np.ndarray, a: np.ndarray, b: np.ndarray, widths: Any) -> np.ndarray:
    """Edges outside any forest, from places[a] to places[b], which are given as x + iy."""
    edges, steps = records(len(a), EDGE), places[b] - places[a]
    edges["a"], edges["b"], edges["width"], edges["length"] = a, b, widths, abs(steps)
    for prefix, values in (("a", places[a]), ("b", places[b]), ("u", np.sign(steps))):
        edges[f"{prefix}x"], edges[f"{prefix}y"] = values.real, values.imag
    return edges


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
    change.number += 1
    change.removals = change.additions = change.new_nodes = 0
    change.joins, change.focus = False, -1


@kernel
def next_focus(forest: Forest, rng: Stream) -> int:
    """The node for a move to act on: mostly by the last one, whose ground is in the CPU's cache.

    A step has the same chance as the step back, so every node stays equally likely.
    """
    tally, draw = forest.tally[0], uniform(rng)
    if tally.focus < 0 or draw < tally.jump:
        tally.focus = any_slot(forest.nodes, tally.nodes, rng)
    else:
        node = forest.nodes[tally.focus]
        way = int(MAX_DEGREE * (draw - tally.jump) / (1.0 - tally.jump))
        if way < node.degree:
            tally.focus = far_end(forest.edges[node.edges[way]], tally.focus)
    forest.change[0].focus = tally.focus
    return tally.focus


@kernel
def nearest_node(forest: Forest, x: float, y: float) -> int:
    """Among the ends of the edges that pass by a place, or -1."""
    found, least = -1, np.inf
    for k in range(spatial.search(forest.grid, (x, y, x, y))):
        edge = forest.edges[forest.grid.finds[k].hit]
        for end in (edge.a, edge.b):
            squared = (forest.nodes[end].x - x) ** 2 + (forest.nodes[end].y - y) ** 2
            if squared < min(least, edge.length**2):
                found, least = end, squared
    return found


@inlined_kernel
def spare_node(forest: Forest, x: float, y: float) -> int:
    change = forest.change[0]
    slot = forest.nodes[forest.tally[0].nodes + change.new_nodes].listed
    change.new_nodes += 1
    node = forest.nodes[slot]
    node.x, node.y, node.energy, node.source, node.is_fixed = x, y, 0.0, -1, False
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
    edge.left, edge.top, edge.right, edge.bottom = box_around(edge, 0.5 * MARGIN)


@inlined_kernel
def plan_removal(forest: Forest, edge: int) -> None:
    change = forest.change[0]
    change.removed[change.removals] = edge
    change.removals += 1
    forest.edges[edge].removed_by = change.number


@inlined_kernel
def is_removed(change: Record, edge: Record) -> bool:
    return edge.removed_by == change.number


@inlined_kernel
def box_of(edge: Record) -> Box:
    return edge.left, edge.top, edge.right, edge.bottom


@inlined_kernel
def are_near(one: Record, other: Record) -> bool:
    """Whether two edges may affect each other."""
    across = (one.left <= other.right) & (other.left <= one.right)
    return across & (one.top <= other.bottom) & (other.top <= one.bottom)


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
    spatial.insert(forest.grid, slot, box_of(edge))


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
    spatial.delete(forest.grid, slot, box_of(edge))
