"""The part of a flow tree that has the least energy, found exactly by dynamic programming."""

import numpy as np

from tiledforest.kernels import graphs
from tiledforest.kernels.jit import allocating_kernel

RIVER = 1e6  # more than any outlet costs


@allocating_kernel
def _choose(
    order: np.ndarray, below: np.ndarray, links: np.ndarray, heads: np.ndarray, outlets: np.ndarray
) -> np.ndarray:
    # `rise` is what keeping a node's link adds to the least energy of all that lies above it.
    rise, best = np.zeros(len(below)), np.full(len(below), np.inf)
    inflows = np.zeros(len(below))  # the sum of the rises below nought, among a node's inflows
    for node in order[::-1]:
        above = inflows[node] if inflows[node] < 0.0 else min(heads[node], best[node])
        rise[node] = links[node] + above - min(0.0, inflows[node] + outlets[node])
        if below[node] >= 0:
            inflows[below[node]] += min(0.0, rise[node])
            best[below[node]] = min(best[below[node]], rise[node])
    kept = np.zeros(len(below), np.bool_)
    for node in order:
        lower = below[node]
        if lower >= 0 and kept[lower]:
            replaces_head = rise[node] == best[lower] and rise[node] < heads[lower]
            kept[node] = rise[node] < 0.0 or replaces_head
        elif lower >= 0:
            kept[node] = rise[node] < 0.0 and inflows[lower] + outlets[lower] < 0.0
    return kept


def prune(
    tree: graphs.Rooted, links: np.ndarray, heads: np.ndarray, outlets: np.ndarray
) -> np.ndarray:
    """Which nodes keep their link to the node below.

    The arguments are, for each node, the energy of that link, of a head there and of an outlet.
    """
    energies = (np.ascontiguousarray(values, np.float64) for values in (links, heads, outlets))
    return _choose(tree.order, tree.below, *energies)


def prune_tile(nodes: np.ndarray, energy: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The links that are kept whatever lies beyond the seams, and the nodes that may be needed.

    Those include the whole way down from a link that may be kept, as areas are passed along it.
    """
    tree, is_entry = graphs.following(nodes["below"]), nodes["is_entry"]
    worst = prune(tree, energy, nodes["head"], nodes["outlet"])
    # At best, a river arrives at each entry, and each exit would be a head without this tile.
    allowance = nodes["head"] * nodes["is_exit"][tree.below] + RIVER * is_entry
    best = prune(tree, energy - allowance, nodes["head"], nodes["outlet"] * ~nodes["is_exit"])
    return worst & best, graphs.gathered(tree, worst | best | is_entry) > 0
