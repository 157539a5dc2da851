"""Solve the flow across seams, on the graph of the tiles' terminals and the passes between them.

This follows "Parallel Priority-Flood depression filling for trillion cell digital elevation models
on desktops or clusters" (Barnes, 2016), with the one graph split into a tree of merges.
"""

from collections.abc import Sequence

import numpy as np

from tiledforest.drainage.flooding import OUTSIDE
from tiledforest.drainage.routing import Sum
from tiledforest.kernels import graphs
from tiledforest.kernels.jit import allocating_kernel
from tiledforest.kernels.merges import Arrays, IsShared, Joined
from tiledforest.kernels.sets import root_of
from tiledforest.parameters import Parameters


@allocating_kernel
def _depths(a: np.ndarray, b: np.ndarray, crests: np.ndarray, bottoms: np.ndarray) -> np.ndarray:
    """How far water rises above each terminal before it spills towards a lower one."""
    lowest, depths = np.arange(len(bottoms)), np.full(len(bottoms), np.inf)
    for k in range(len(a)):
        one, other = root_of(lowest, a[k]), root_of(lowest, b[k])
        if bottoms[other] < bottoms[one]:
            one, other = other, one
        lowest[other], depths[other] = one, crests[k] - bottoms[other]
    return depths


def _drained_to(is_sink: np.ndarray, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The number among the sinks of the one that each node drains to. Passes come lowest first."""
    # Joined to the outside beforehand, the sinks leave the highest pass between any two unused.
    sinks = np.flatnonzero(is_sink)
    links = np.append(sinks, a), np.append(np.full(len(sinks), OUTSIDE), b)
    is_used = graphs.spanning(len(is_sink), *links)[0][len(sinks) :]
    tree = graphs.rooted(len(is_sink), a[is_used], b[is_used], sinks)
    return graphs.inherited(tree, is_sink * (np.cumsum(is_sink) - 1)).astype(np.int64)


class Passes:
    """A block's graph. A seam cell is one node of it, and has a row in each part that shares it.

    A solution holds the way that water takes over each pass, and what other parts add to each row:
    NaN where its water goes on through another part.
    """

    def __init__(self, parts: Sequence[Arrays], is_shared: IsShared, parameters: Parameters):
        self._joined = joined = Joined(parts)
        self._cells, self._first, self._node = np.unique(
            joined["cell"], return_index=True, return_inverse=True
        )
        self._bottoms, self._ends = joined["bottom"][self._first], joined.renumbered("ends", "cell")
        self._sums = np.column_stack([np.bincount(self._node, sums) for sums in joined["sums"].T])
        order = np.argsort(joined["height"], kind="stable")
        is_needed = graphs.spanning(len(self._cells), *self._node[self._ends[order].T])[0]
        self._order = order[is_needed]
        self._a, self._b = self._node[self._ends[self._order].T]
        self._terminals, self._label = self._find_terminals(is_shared(self._cells), parameters)
        self._is_outer = self._label[self._a] != self._label[self._b]

    def _find_terminals(
        self, is_shared: np.ndarray, parameters: Parameters
    ) -> tuple[np.ndarray, np.ndarray]:
        """The block's own terminals, and which of them each node drains to.

        They are the outside, the shared cells, and the pits that would hold their catchment's
        runoff, as a dam's would not.
        """
        a, b, crests = self._a, self._b, self._joined["crest"][self._order]
        crests = np.where(crests < -parameters.sea_level, -np.inf, crests)  # of scour holes
        depths = _depths(a, b, crests, self._bottoms)
        nodes = label = np.arange(len(depths))
        area, heights = self._sums[:, Sum.AREA], self._sums[:, -1]
        is_sink = is_shared | (depths > parameters.basin_depth)
        while True:  # a pit that overflows may fill the next
            sink = _drained_to(is_sink, a, b)
            nodes, label = nodes[is_sink], sink[label]
            area, heights = np.bincount(sink, area), np.bincount(sink, heights)
            a, b = sink[a][sink[a] != sink[b]], sink[b][sink[a] != sink[b]]
            # If the catchment were a cone, the pit would hold d³ / (6.75 r²) of runoff.
            relief = heights / area.clip(1) - self._bottoms[nodes]
            is_sink = depths[nodes] ** 3 >= parameters.basin_storage * 6.75 * relief**2
            is_sink |= is_shared[nodes]
            if is_sink.all():
                return nodes, label

    def summary(self) -> Arrays:
        outer = self._order[self._is_outer]
        return {
            "cell": self._cells[self._terminals],
            "bottom": self._bottoms[self._terminals],
            "sums": np.column_stack([np.bincount(self._label, sums) for sums in self._sums.T]),
            "ends": self._label[self._node[self._ends[outer]]],
            "height": self._joined["height"][outer],
            "crest": self._joined["crest"][outer],
        }

    def _tree(self, outer_ways: np.ndarray) -> graphs.Rooted:
        """Where each node's water goes, with the rows of the passes as links."""
        ways = np.zeros(len(self._order))
        ways[self._is_outer] = outer_ways
        spilling = self._label[np.where(ways > 0, self._a, self._b)[ways != 0]]
        used, roots = ~self._is_outer | (ways != 0), np.delete(self._terminals, spilling)
        tree = graphs.rooted(len(self._cells), self._a[used], self._b[used], roots)
        return tree._replace(link=np.append(self._order[used], -1)[tree.link])

    def split(self, solution: Arrays | None) -> list[Arrays]:
        node, ends, own = self._node, self._ends, self._joined["sums"]
        tree = self._tree(solution["ways"] if solution else np.zeros(self._is_outer.sum()))
        added = np.zeros((len(self._cells), len(Sum)))
        added[self._terminals] = solution["inflow"] if solution else 0

        upper = np.flatnonzero(tree.below >= 0)
        way = tree.link[upper]
        is_forward = node[ends[way, 0]] == upper
        leaves_by, enters = ends[way, 1 - is_forward], ends[way, 0 + is_forward]
        ways = np.zeros(len(ends), np.int8)
        ways[way] = np.where(is_forward, 1, -1)

        is_sink = (tree.below < 0) & ~np.isnan(added[:, 0])
        drains = np.append(leaves_by, self._first[is_sink])  # each node's row that has its way on
        inflow = np.full((len(node), len(Sum)), np.nan)
        for k in Sum:
            total = graphs.gathered(tree, self._sums[:, k] + np.nan_to_num(added[:, k]))
            at_hand = own[:, k] + np.bincount(enters, total[upper], len(node))
            inflow[drains, k] = (total[node[drains]] - at_hand[drains]).clip(0)
        parts = self._joined.split(ways, "ends"), self._joined.split(inflow, "cell")
        return [{"ways": ways, "inflow": inflow} for ways, inflow in zip(*parts, strict=True)]
