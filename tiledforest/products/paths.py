"""What is carried down the flow paths, and up them, solved by a tree of merges."""

from collections.abc import Sequence

import numpy as np

from tiledforest.kernels.jit import allocating_kernel
from tiledforest.kernels.merges import Arrays, IsShared, Joined
from tiledforest.kernels.records import record_type

# A cell; or a seam's cell, which stands for the path down to the next and for all that joins it.
NODE = record_type(
    label="i8",  # of the first channel or gauge on the way down, or 0
    area="f8",  # cells
    distance="f8",  # cells to that label
    lowest="f4",  # the least height upstream
    level="f4",  # the highest bed of a channel downstream
    below="i4",
    direction="u1",
)


@allocating_kernel
def _carry(nodes: np.ndarray, gives: np.ndarray, takes: np.ndarray) -> None:
    """Only the nodes that give pass anything down, and only those that take pass anything up.

    Likewise, only those that take are added to from above, and those that give from below.
    """
    waiting, order, count = np.zeros(len(nodes), np.int32), np.empty(len(nodes), np.int32), 0
    for node in nodes:
        if node.below >= 0:
            waiting[node.below] += 1
    for first in range(len(nodes)):
        k = first
        while waiting[k] == 0 and nodes[k].below >= 0:
            node, below = nodes[k], nodes[nodes[k].below]
            if gives[k] and takes[node.below]:
                below.area += node.area
                below.lowest = min(below.lowest, node.lowest)
            order[count], waiting[k], k = k, -1, node.below
            waiting[k] -= 1
            count += 1
    for k in order[:count][::-1]:
        node, below = nodes[k], nodes[nodes[k].below]
        if takes[k] and gives[node.below]:
            node.level, node.below = max(node.level, below.level), below.below
            if node.label == 0:
                node.label, node.distance = below.label, node.distance + below.distance


def summarise(nodes: np.ndarray, is_shared: np.ndarray) -> np.ndarray:
    """The shared nodes, each pointing to the next. The others are spent."""
    _carry(nodes, ~is_shared, np.ones_like(is_shared))
    shared = nodes[is_shared]
    rows = np.searchsorted(np.flatnonzero(is_shared), shared["below"])
    shared["below"] = np.where(shared["below"] < 0, -1, rows)
    return shared


def complete(nodes: np.ndarray, is_shared: np.ndarray, solved: np.ndarray) -> None:
    """Give all nodes their values for the whole region, from those of the shared ones."""
    nodes[is_shared], nodes["below"][is_shared] = solved, nodes["below"][is_shared]
    _carry(nodes, np.ones_like(is_shared), ~is_shared)


class Paths:
    """A block's `NODE`s. A seam's cell is one, and has a row in each part that shares it."""

    def __init__(self, parts: Sequence[Arrays], is_shared: IsShared):
        self._joined = joined = Joined(parts)
        rows, sizes = joined["nodes"].astype(NODE), joined.sizes("nodes")
        below = np.where(
            rows["below"] < 0, -1, rows["below"] + (sizes.cumsum() - sizes).repeat(sizes)
        )
        order = np.argsort(rows["direction"], kind="stable")  # so the row with the way on is first
        cells, first = np.unique(joined["cell"][order], return_index=True)
        self._node, self._is_shared = np.searchsorted(cells, joined["cell"]), is_shared(cells)
        self._seams = cells[self._is_shared]
        self._nodes = nodes = rows[order[first]]
        nodes["below"] = np.append(self._node, -1)[below[order[first]]]
        nodes["area"] = np.bincount(self._node, rows["area"])
        np.minimum.at(nodes["lowest"], self._node, rows["lowest"])

    def summary(self) -> Arrays:
        return {"cell": self._seams, "nodes": summarise(self._nodes, self._is_shared)}

    def split(self, solution: Arrays | None) -> list[Arrays]:
        complete(self._nodes, self._is_shared, solution["nodes"] if solution else self._nodes[:0])
        return [{"nodes": own} for own in self._joined.split(self._nodes[self._node], "nodes")]
