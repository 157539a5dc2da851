"""From the cells of a flow tree to smooth lines that do not cross."""

from typing import Any

import numpy as np

from tiledforest.kernels import graphs
from tiledforest.kernels.geometry import CLEARANCE, box_around
from tiledforest.kernels.jit import kernel
from tiledforest.kernels.rasters import Box
from tiledforest.kernels.records import Record
from tiledforest.models.forest.barriers import near_barriers
from tiledforest.models.forest.changes import clash
from tiledforest.models.forest.state import edges_between
from tiledforest.models.mcmc.index import Index, enlarge_index, insert, new_index, search
from tiledforest.models.scene import Evidence, centres_of, places_of

SHORTEST = 0.3  # cells


def smooth_along(
    values: np.ndarray, above: np.ndarray, below: np.ndarray, is_free: np.ndarray, times: int
) -> np.ndarray:
    """Means of 1-2-1 along the lines, which take out the steps between cells."""
    for _ in range(times):
        values = values + 0.25 * is_free * (values[above] + values[below] - 2 * values)
    return values


def link_lengths(nodes: np.ndarray) -> np.ndarray:
    """A root counts as one cell."""
    places, below = places_of(nodes), nodes["below"]
    return np.where(below < 0, 1, abs(places[below] - places))


def _last_before(below: np.ndarray, is_node: np.ndarray) -> np.ndarray:
    """For each member of a tree, the last one on its way down to the next of the nodes."""
    return graphs.first_known(below, (below < 0) | is_node[below])


def thin_nodes(nodes: np.ndarray, is_kept: np.ndarray) -> np.ndarray:
    """Some of the nodes, with every fork and end. Each link stands for all those that it spans."""
    last, lengths = _last_before(nodes["below"], is_kept), link_lengths(nodes) + 1e-9
    kept, ends = nodes.compress(is_kept), last[is_kept]
    kept["below"] = np.append(np.cumsum(is_kept) - 1, -1)[nodes["below"][ends]]
    for name in ("last_cell", "area", "is_partial", "is_frozen", "evidence", "in_hole"):
        kept[name] = nodes[name][ends]
    kept["feature"] = nodes["feature"][ends]
    for name in ("flow_energy", "promised"):
        kept[name] = np.bincount(last, nodes[name])[ends]
    shares = lengths / np.bincount(last, lengths)[last]
    kept["drainage"] = np.bincount(last, shares * nodes["drainage"])[ends]
    kept["width"] = np.exp(np.bincount(last, shares * np.log(nodes["width"]))[ends])
    return kept


def _space_nodes(below: np.ndarray, is_fixed: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Forks, ends and fixed cells, with others at even steps. A cell is a share of one step."""
    is_node = is_fixed | (graphs.inflow_counts(below) != 1)
    last = _last_before(below, is_node)
    # A path between two cells of a seam gets two edges, as one would lie on the seam itself.
    fewest = 1 + is_fixed[below[last]] * np.bincount(last, is_node & is_fixed)[last]
    total = np.bincount(last, shares)[last]
    shares = shares * np.maximum(total.round(), fewest) / total
    to_go = graphs.downstream_sums(graphs.tree_of(np.where(is_node[below], -1, below)), shares)
    steps = np.floor(to_go - 0.5 * shares)  # left after the middle of each cell's link
    is_node[below[(steps[below] < steps) & (below >= 0)]] = True
    return is_node


@kernel
def _mark_clashes(index: Index, links: np.ndarray, clashes: np.ndarray, done: int) -> int:
    """Mark the links that the forest would refuse, until the index needs room."""
    while done < len(links) and not index.layout[0].crowded:
        if links[done].length >= SHORTEST:
            box = box_around(links[done], CLEARANCE)
            for k in range(search(index, box)):
                if clash(links[done], links[index.finds[k].hit]):
                    clashes[done] = clashes[index.finds[k].hit] = True
            insert(index, done, box)
        done += 1
    return done


def trace_lines(cells: np.ndarray, box: Box, params: Record, barriers: Any = ()) -> np.ndarray:
    """From a node on every cell to one every few, with links that cross no other and no barrier.

    Where smooth lines would cross, their nodes go back to the cells' centres, which never do.
    """
    below, places, centres = cells["below"].copy(), places_of(cells), centres_of(cells)
    is_given = cells["is_frozen"] & (cells["evidence"] != Evidence.WATER)  # with close nodes
    spacing = params["spacing"] * (1 + 0.5 * cells["width"] * ~is_given / params["stiff"])
    is_node = _space_nodes(below, cells["is_fixed"], 1 / spacing)
    kinds = np.where(cells["evidence"] == Evidence.WATER, -1, cells["feature"])
    is_node[below[(kinds != kinds[below]) & (below >= 0)]] = True  # shores, and given lines' ends
    while True:
        last, upper = _last_before(below, is_node), np.flatnonzero(is_node & (below >= 0))
        links, done = edges_between(places, upper, below[last[upper]], 0.0), 0
        index, clashes = new_index(box, len(links)), links["length"] < SHORTEST
        while (done := _mark_clashes(index, links, clashes, done)) < len(links):
            index = enlarge_index(index, len(links))
        clashes[near_barriers(links, barriers)] = True
        if not len(clashing := upper[clashes]):
            cells["x"], cells["y"] = places.real, places.imag
            return thin_nodes(cells, is_node)
        # First try every cell as a node, where it is.
        is_single = last[clashing] == clashing
        reset = np.append(clashing[is_single], below[clashing[is_single]])
        if is_single.all() and (places[reset] == centres[reset]).all():
            raise RuntimeError(f"flow paths cross at {centres[reset[0]]}")
        places[reset] = centres[reset]
        is_node |= np.isin(last, last[clashing])
