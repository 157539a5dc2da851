"""Flow directions within one tile: steepest descent, and out of each pit over its lowest pass.

The passes are a minimum spanning tree of the pits' basins, as in "A versatile, linear complexity
algorithm for flow routing in topographies with depressions" (Cordonnier, Bovy and Braun, 2019).
What a tile cannot decide is left open: its seam cells and deep pits are *terminals*, at which
water stops for now, and the passes between their catchments are handed to `routing`.

Rasters have a border of absent cells, whose height is infinite, and cells are flat indices.
"""

from typing import Any, NamedTuple

import numpy as np

from tiledforest.kernels import graphs
from tiledforest.kernels.jit import allocating_kernel, inlined_kernel, kernel
from tiledforest.kernels.neighbours import stable_order
from tiledforest.kernels.records import record_type, records
from tiledforest.kernels.sets import root_of

# A direction is an index into `steps_of`, or one of these.
PIT, OUT, ABSENT = 8, 9, 10
OUTSIDE = 0  # the basin and the terminal that stand for all that lies beyond the data
DIAGONAL = 0.5**0.5  # per cell
BESIDE = ((4, 7), (5, 6), (4, 6), (5, 7))  # the diagonals on either side of the first four ways
TIE = 1e-9  # among passes of one height, the steepest way down comes first

# Between cells a and b; b is 0 for the outside. `after` chains the passes of one basin.
PASS = record_type(height="f8", a="i4", b="i4", beyond="i4", after="i4", is_one_way="?")


class Surface(NamedTuple):
    heights: np.ndarray  # float64, with channels lowered: what water is routed on
    ground: np.ndarray  # float32, as they are: what the depth of a pit is measured on
    notched: np.ndarray  # the same, with culverts open: what its pass is measured on
    exits: np.ndarray  # the cells from which water may leave the data...
    sills: np.ndarray  # ...and the height that it must reach there; -inf if it always leaves
    seams: np.ndarray  # the cells that are shared with another tile
    levels: np.ndarray | None = None  # what passes are ordered by, if not by `heights`
    directed: np.ndarray = np.empty(0, np.int64)  # cells whose way down is never turned round


class Flooded(NamedTuple):
    directions: np.ndarray
    labels: np.ndarray  # the number of the terminal that each cell drains to
    terminals: np.ndarray  # their cells: the outside, the seams, and then the deep pits
    passes: np.ndarray


def steps_of(cols: int) -> np.ndarray:
    """The step to each neighbour. Opposite directions differ in their last bit."""
    return np.array([-1, 1, -cols, cols, -cols - 1, cols + 1, -cols + 1, cols - 1, 0, 0, 0])


@kernel
def _descend(heights: np.ndarray, directions: np.ndarray) -> None:
    """With no branch, and with neighbours at fixed offsets, each row is vectorised."""
    for row in range(1, len(heights) - 1):
        up, own, down, ways = heights[row - 1], heights[row], heights[row + 1], directions[row, 1:]
        for col in range(len(own) - 2):
            here, way, steepest = own[col + 1], PIT, 0.0
            way, steepest = _steeper(way, steepest, 0, here - own[col])
            way, steepest = _steeper(way, steepest, 1, here - own[col + 2])
            way, steepest = _steeper(way, steepest, 2, here - up[col + 1])
            way, steepest = _steeper(way, steepest, 3, here - down[col + 1])
            way, steepest = _steeper(way, steepest, 4, DIAGONAL * (here - up[col]))
            way, steepest = _steeper(way, steepest, 5, DIAGONAL * (here - down[col + 2]))
            way, steepest = _steeper(way, steepest, 6, DIAGONAL * (here - up[col + 2]))
            way, steepest = _steeper(way, steepest, 7, DIAGONAL * (here - down[col]))
            ways[col] = way if here < np.inf else ABSENT


@inlined_kernel
def _steeper(way: int, steepest: float, other: int, slope: float) -> tuple[int, float]:
    return other if slope > steepest else way, slope if slope > steepest else steepest


@kernel
def _join_troughs(heights: np.ndarray, steps: np.ndarray, directions: np.ndarray) -> None:
    """Join a trough's lowest line, or two paths would run down it side by side."""
    for cell in range(len(heights)):
        way: Any = np.int64(directions[cell])
        if way < 4:
            ahead = cell + steps[way]
            for k in BESIDE[way]:
                beside = cell + steps[k]
                beyond = heights[np.uint64(min(max(2 * beside - ahead, 0), len(heights) - 1))]
                is_lowest = heights[np.uint64(beside)] < min(heights[np.uint64(ahead)], beyond)
                way = k if is_lowest & (beyond < np.inf) else way
            directions[cell] = way


@kernel
def label_catchments(directions: np.ndarray, steps: np.ndarray, labels: np.ndarray) -> None:
    """Give each cell whose label is -1 the first label downstream, if there is one."""
    for first in range(len(labels)):
        cell = first
        while labels[cell] == -1 and directions[cell] < PIT:
            cell += steps[directions[cell]]
        last, cell = cell, first
        while cell != last:
            labels[cell] = labels[last]
            cell += steps[directions[cell]]


@inlined_kernel
def _offer(
    passes: np.ndarray, first: np.ndarray, basins: np.ndarray, a: int, b: int, height: float
) -> None:
    """Keep the lowest pass between two basins. `passes[0].after` counts them."""
    basin, beyond = max(basins[a], basins[b]), min(basins[a], basins[b])
    slot = first[basin]
    while slot and passes[slot].beyond != beyond:
        slot = passes[slot].after
    if not slot:
        passes[0].after += 1
        slot = passes[0].after
        passes[slot].beyond, passes[slot].after, first[basin] = beyond, first[basin], slot
        passes[slot].height = np.inf
    if height < passes[slot].height:
        passes[slot].a, passes[slot].b, passes[slot].height = a, b, height


@kernel
def _find_passes(
    z: np.ndarray, surface: Any, basins: np.ndarray, first: np.ndarray, passes: np.ndarray
) -> None:
    cols, levels, exits, sills = surface
    for cell in range(len(z) - cols - 1):
        east, south, across = cell + 1, cell + cols, cell + cols + 1
        if basins[cell] == basins[east] == basins[south] == basins[across]:
            continue
        # Only the diagonal that holds the lowest of four cells is a pass, so that no paths cross.
        falls = min(z[cell], z[across]) <= min(z[east], z[south])
        diagonal = (cell, across, DIAGONAL) if falls else (east, south, DIAGONAL)
        for a, b, per_cell in ((cell, east, 1.0), (cell, south, 1.0), diagonal):
            if basins[a] != basins[b] and max(z[a], z[b]) < np.inf:
                height = max(levels[a], levels[b]) - TIE * per_cell * abs(levels[a] - levels[b])
                _offer(passes, first, basins, a, b, height)
    for k in range(len(exits)):
        if basins[exits[k]] != OUTSIDE:
            _offer(passes, first, basins, exits[k], 0, max(sills[k], levels[exits[k]] - 1.0))


@allocating_kernel
def _merge_basins(
    ends: np.ndarray,
    crests: np.ndarray,
    is_one_way: np.ndarray,
    bottoms: np.ndarray,
    is_terminal: np.ndarray,
    deep: float,
) -> tuple[np.ndarray, np.ndarray]:
    """Kruskal's algorithm: which passes lead a pit to a terminal, and which join two terminals.

    A set of basins is known by its terminal, or else by its lowest pit.
    """
    basins, terminals = np.arange(len(bottoms)), np.arange(len(bottoms))
    is_inner, is_outer = np.zeros(len(crests), np.bool_), np.zeros(len(crests), np.bool_)
    for k in range(len(crests)):
        one, other = root_of(basins, ends[0, k]), root_of(basins, ends[1, k])
        if is_one_way[k]:  # only the whole region knows whether it leads anywhere
            is_terminal[one] = is_terminal[other] = is_outer[k] = True
        if one == other or is_one_way[k]:
            continue
        if is_terminal[other] > is_terminal[one] or (
            is_terminal[other] == is_terminal[one] and bottoms[other] < bottoms[one]
        ):
            one, other = other, one
        if not is_terminal[other] and crests[k] - bottoms[other] <= deep:
            basins[other], is_inner[k] = one, True
            continue
        is_terminal[one] = is_terminal[other] = True
        one, other = root_of(terminals, one), root_of(terminals, other)
        terminals[other], is_outer[k] = one, one != other
    for basin in range(len(basins)):
        is_terminal[basin] |= basins[basin] == basin  # even one that has no pass at all
    return is_inner, is_outer


@kernel
def spill(directions: np.ndarray, steps: np.ndarray, a: np.ndarray, b: np.ndarray) -> None:
    """Lead water from each cell a to its b, and turn round the path from a to its pit."""
    for k in range(len(a)):
        cell, way = a[k], OUT
        for other in range(8):
            way = other if cell + steps[other] == b[k] and b[k] else way
        while directions[cell] < PIT:
            directions[cell], way, cell = way, directions[cell] ^ 1, cell + steps[directions[cell]]
        directions[cell] = way


def _with_directed(passes: np.ndarray, is_directed: np.ndarray, links: np.ndarray) -> np.ndarray:
    """Water may enter a directed line's basin over any pass, but leaves it only by its link.

    `is_directed` is for the basins at a and at b of each pass. `links` holds two rows of cells.
    """
    is_turned = is_directed[0]
    passes["a"], passes["b"] = (
        np.where(is_turned, passes["b"], passes["a"]),
        np.where(is_turned, passes["a"], passes["b"]),
    )
    passes["is_one_way"], first = is_directed.any(axis=0), records(links.shape[1], PASS)
    (first["a"], first["b"]), first["height"], first["is_one_way"] = links, -np.inf, True
    return np.concatenate([first, passes[~is_directed.all(axis=0) & (passes["a"] > 0)]], dtype=PASS)


def flood(surface: Surface, deep: float) -> Flooded:
    """`deep` is the depth in metres from which a pit may be the bottom of a closed basin."""
    z, ground, cols = surface.heights.ravel(), surface.ground.ravel(), surface.heights.shape[1]
    steps, directions = steps_of(cols), np.full(len(z), ABSENT, np.uint8)
    _descend(surface.heights, directions.reshape(-1, cols))
    _join_troughs(z, steps, directions)
    directions[surface.exits[surface.sills == -np.inf]] = OUT
    # A directed line stops at each seam, and just before its end.
    links = np.array([surface.directed, surface.directed + steps[directions[surface.directed]]])
    links = links[:, np.isin(links[0], surface.seams) | ~np.isin(links[1], links[0])]
    stops = np.append(surface.seams, np.setdiff1d(links[0], surface.seams))
    directions[stops] = ABSENT  # so that they are not listed twice
    pits = np.concatenate([[0], stops, np.flatnonzero(directions == PIT)])
    directions[stops] = PIT
    basins = np.where(directions > PIT, np.int32(OUTSIDE), np.int32(-1))
    basins[pits] = np.arange(len(pits))
    label_catchments(directions, steps, basins)

    passes = records(4 * len(pits) + 8, PASS)  # a planar graph has under three links a node
    first = np.zeros(len(pits), np.int32)
    levels = z if surface.levels is None else surface.levels.ravel()
    _find_passes(z, (cols, levels, surface.exits, surface.sills), basins, first, passes)
    passes = passes[1 : 1 + passes["after"][0]]
    # Passes often tie, and the default sort orders ties differently on different processors.
    passes = passes.take(stable_order(passes["height"].copy()))
    if links.size:
        is_directed = np.isin(pits, links[0])[basins[np.array([passes["a"], passes["b"]])]]
        passes = _with_directed(passes, is_directed, links[:, links[0] != links[1]])
    is_terminal, is_one_way = np.arange(len(pits)) <= len(stops), passes["is_one_way"].copy()
    ends, crests = basins[np.array([passes["a"], passes["b"]])], crests_of(passes, surface)
    is_inner, is_outer = _merge_basins(ends, crests, is_one_way, ground[pits], is_terminal, deep)

    a, b = ends[:, is_inner]
    tree = graphs.root_trees(len(pits), a, b, np.flatnonzero(is_terminal))
    spilling = np.flatnonzero(tree.below >= 0)
    ways = passes.take(np.flatnonzero(is_inner)[tree.link[spilling]])
    inside = np.where(basins[ways["a"]] == spilling, ways["a"], ways["b"]).astype(np.int64)
    spill(directions, steps, inside, ways["a"] + ways["b"] - inside)
    labels = graphs.downstream_sums(tree, is_terminal * (np.cumsum(is_terminal) - 1)).astype(
        np.int32
    )
    return Flooded(directions, labels.take(basins), pits[is_terminal], passes[is_outer])


def crests_of(passes: np.ndarray, surface: Surface) -> np.ndarray:
    """The height of the ground at each pass."""
    a, b = passes["a"], np.where(passes["b"], passes["b"], passes["a"])
    return np.maximum(surface.notched.take(a), surface.notched.take(b))
