"""The part of a flow tree that has the least energy, found exactly by dynamic programming."""

from typing import NamedTuple

import numpy as np

from tiledforest.kernels import graphs
from tiledforest.kernels.jit import kernel

RIVER = 1e6  # more than any outlet costs

# For each node: of its link, of a head there and of an outlet there.
Energies = tuple[np.ndarray, np.ndarray, np.ndarray]


class Choices(NamedTuple):
    """For each node's link to the node below."""

    rise: np.ndarray  # what keeping it adds to the least energy of all that lies above it
    replaces_head: np.ndarray  # whether the link below does better with it than with a head
    stands_alone: np.ndarray  # whether it is kept even if the link below is not


@kernel
def _add_up(order: np.ndarray, below: np.ndarray, energies: np.ndarray, sums: np.ndarray) -> None:
    """From the heads down: each link's `rise`, and each node's total and best of those above.

    A link that is kept needs an inflow or a head above it, and saves an outlet for its inflows.
    """
    links, heads, outlets = energies[0], energies[1], energies[2]
    rise, inflows, best = sums[0], sums[1], sums[2]
    for node in order[::-1]:
        above = inflows[node] if inflows[node] < 0.0 else min(heads[node], best[node])
        rise[node] = links[node] + above - min(0.0, inflows[node] + outlets[node])
        if below[node] >= 0:
            inflows[below[node]] += min(0.0, rise[node])
            best[below[node]] = min(best[below[node]], rise[node])


def choices(tree: graphs.Rooted, energies: Energies) -> Choices:
    sums, below = np.tile([[0], [0], [np.inf]], len(tree.below)), tree.below
    _add_up(tree.order, below, np.array(energies, np.float64), sums)
    (rise, inflows, best), (_, heads, outlets) = sums, energies
    replaces_head = (rise == best[below]) & (rise < heads[below])
    return Choices(rise, replaces_head, (rise < 0) & ((inflows + outlets)[below] < 0))


@kernel
def _keep(order: np.ndarray, below: np.ndarray, joins: np.ndarray, kept: np.ndarray) -> None:
    for node in order:
        kept[node] = below[node] >= 0 and (joins[node] if kept[below[node]] else kept[node])


def _links_kept(tree: graphs.Rooted, joins: np.ndarray, stands_alone: np.ndarray) -> np.ndarray:
    _keep(tree.order, tree.below, joins, kept := stands_alone.copy())
    return kept


def kept_links(
    tree: graphs.Rooted, energies: Energies, is_entry: np.ndarray, is_exit: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The links that are kept whatever lies beyond the seams, and those that may be kept."""
    worst, (links, heads, outlets) = choices(tree, energies), energies
    # The best case: a river arrives at each entry, and a link into an exit saves a head beyond it.
    allowance = heads[tree.below] * is_exit[tree.below] + RIVER * is_entry
    best = choices(tree, (links - allowance, heads, outlets * ~is_exit))
    is_fed = (
        graphs.upstream_sums(tree, is_entry)[tree.below] > 0
    )  # so there may be no head to replace
    sure = _links_kept(tree, (worst.rise < 0) | (worst.replaces_head & ~is_fed), worst.stands_alone)
    joins = (best.rise < 0) | best.replaces_head | worst.replaces_head
    return sure, _links_kept(tree, joins, best.stands_alone)


def prune_tile(nodes: np.ndarray, energy: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The links that are sure to be kept, and the nodes that may be needed.

    Those include the whole way down from a link that may be kept, as areas are passed along it.
    """
    tree, is_entry, is_exit = graphs.tree_of(nodes["below"]), nodes["is_entry"], nodes["is_exit"]
    sure, maybe = kept_links(tree, (energy, nodes["head"], nodes["outlet"]), is_entry, is_exit)
    return sure, graphs.upstream_sums(tree, maybe | is_entry) > 0


def drop_unneeded(nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A tile's nodes that the region may need, and which of them are sure to keep their links."""
    is_sure, is_needed = prune_tile(nodes, nodes["energy"])
    return graphs.subtree(nodes, is_needed), is_sure[is_needed]


def prune_block(
    tree: graphs.Rooted, pieces: np.ndarray, is_seam: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The pieces that a block of tiles keeps, and those that it leaves open for a larger block.

    A piece is open if it is or lies below a seam, or a piece whose fate depends on one.
    """
    is_exit, was_sure = pieces["is_exit"], pieces["is_sure"]
    sure, maybe = kept_links(tree, energies_of(pieces), is_seam & ~is_exit, is_seam & is_exit)
    is_open = graphs.upstream_sums(tree, is_seam | ((sure != maybe) & ~was_sure)) > 0
    return (sure | was_sure) & ~is_open, is_open


def energies_of(pieces: np.ndarray) -> Energies:
    return pieces["energy"], pieces["head"], pieces["outlet"]
