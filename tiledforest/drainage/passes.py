"""Solve the flow across seams, on the graph of the tiles' terminals and the passes between them.

This follows "Parallel Priority-Flood depression filling for trillion cell digital elevation models
on desktops or clusters" (Barnes, 2016), with the one graph split into a tree of merges.
"""

import heapq
from collections.abc import Sequence

import numpy as np

from tiledforest.drainage.flooding import OUTSIDE
from tiledforest.drainage.routing import Sum, hypsometry
from tiledforest.kernels import graphs
from tiledforest.kernels.jit import allocating_kernel
from tiledforest.kernels.merges import Arrays, IsShared, Joined, none_shared
from tiledforest.kernels.sets import root_of
from tiledforest.parameters import Parameters

MOST_BASINS = 2**18  # closed basins that a block passes up, as their number grows with its area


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
    is_used = graphs.spanning_forest(len(is_sink), *links)[0][len(sinks) :]
    tree = graphs.root_trees(len(is_sink), a[is_used], b[is_used], sinks)
    return graphs.downstream_sums(tree, is_sink * (np.cumsum(is_sink) - 1)).astype(np.int64)


def _storage(
    depths: np.ndarray, pit: np.ndarray, rises: np.ndarray, areas: np.ndarray
) -> np.ndarray:
    """The metres of runoff that each pit holds, from bands of its catchment above its bottom.

    It is at most what a cone of the same relief would hold, d³ / (6.75 r²), as the dams that
    a coarse grid puts in a gorge are low against the mountains around.
    """
    shares = areas / np.bincount(pit, areas)[pit]
    relief = np.bincount(pit, shares * rises, len(depths))
    held = np.bincount(pit, shares * (depths[pit] - rises).clip(0), len(depths))
    return np.minimum(held, depths**3 / (6.75 * relief**2 + 1e-9))


def _nearest_basins(
    is_open: np.ndarray, a: np.ndarray, b: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """About `MOST_BASINS` terminals, the fewest passes from an open one; and the farthest of them.

    Water from other blocks would have to fill all of these to reach the rest.
    """
    is_near, is_farthest = is_open.copy(), np.zeros_like(is_open)
    if (~is_open).sum() <= MOST_BASINS:
        return ~is_farthest, is_farthest
    while True:
        is_farthest = np.isin(np.arange(len(is_open)), np.append(a[is_near[b]], b[is_near[a]]))
        is_farthest[is_near] = is_farthest[OUTSIDE] = False
        is_near |= is_farthest
        if not is_farthest.any() or (is_near & ~is_open).sum() > MOST_BASINS:
            is_near[OUTSIDE] = True
            return is_near, is_farthest


def _flood_from(sinks: np.ndarray, graph: Arrays) -> np.ndarray:
    """The way that water takes over each pass, by Prim's algorithm. Passes come lowest first.

    Where water cannot get away, it stays at the lower end of a directed line, or the lowest pit.
    """
    ends, bottoms, ways = graph["ends"], graph["bottom"], np.zeros(len(graph["ends"]))
    inflows: list[list[tuple[int, int, int]]] = [[] for _ in bottoms]
    for k, (a, b) in enumerate(ends.tolist()):
        inflows[b].append((k, a, 1))
        inflows[a] += [] if graph["is_one_way"][k] else [(k, b, -1)]
    is_end = np.isin(np.arange(len(bottoms)), ends[graph["height"] == -np.inf, 1])
    stays = np.lexsort((bottoms, ~is_end, bottoms == np.inf)).tolist()
    queue = [(-1, sink, 0) for sink in sinks.tolist()]
    queue += [(len(ends) + k, node, 0) for k, node in enumerate(stays)]
    is_drained = [False] * len(bottoms)
    while queue:
        k, node, way = heapq.heappop(queue)
        if not is_drained[node]:
            is_drained[node], ways[k : k + abs(way)] = True, way
            for inflow in inflows[node]:
                heapq.heappush(queue, inflow)
    return ways


class Passes:
    """A block's graph. A seam cell is one node of it, and has a row in each part that shares it.

    A solution holds the way that water takes over each pass, and what other parts add to each row:
    NaN where its water goes on through another part. A summary's `closed` are the cells of basins
    that may no longer overflow, as the basins beyond them were not passed up.
    """

    def __init__(self, parts: Sequence[Arrays], is_shared: IsShared, parameters: Parameters):
        self._joined = joined = Joined(parts)
        self._cells, self._first, self._node = np.unique(
            joined["cell"], return_index=True, return_inverse=True
        )
        self._bottoms, self._ends = joined["bottom"][self._first], joined.renumbered("ends", "cell")
        self._sums = np.column_stack([np.bincount(self._node, sums) for sums in joined["sums"].T])
        order = np.argsort(joined["height"], kind="stable")
        is_two_way, (a, b) = ~joined["is_one_way"][order], self._node[self._ends[order].T]
        is_needed, is_open = ~is_two_way, is_shared(self._cells)
        is_open[a[is_needed]] = is_open[b[is_needed]] = True
        is_spanning = graphs.spanning_forest(len(is_open), a[is_two_way], b[is_two_way])[0]
        is_needed[is_two_way] = is_spanning
        self._order, self._a, self._b = order[is_needed], a[is_needed], b[is_needed]
        self._band_of = self._node[joined.renumbered("band_of", "cell")]
        closed = np.concatenate([part.get("closed", self._cells[:0]) for part in parts])
        self._parameters, self._is_closed = parameters, np.isin(self._cells, closed)
        self._terminals, self._label = self._find_terminals(is_open, is_two_way[is_needed])
        self._is_outer = self._label[self._a] != self._label[self._b]
        self._is_open = is_open[self._terminals]

    def _find_terminals(
        self, is_open: np.ndarray, is_two_way: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The block's own terminals, and which of them each node drains to.

        They are the outside, the nodes that are left open, and the pits that would hold their
        catchment's runoff, as a dam's or a quarry's would not.
        """
        a, b, parameters = self._a[is_two_way], self._b[is_two_way], self._parameters
        crests = self._joined["crest"][self._order[is_two_way]]
        crests = np.where(
            crests < -parameters.sea_level, -np.inf, crests
        )  # a scour hole is no basin
        depths = _depths(a, b, crests, self._bottoms)
        depths[self._is_closed] = np.inf
        nodes = label = np.arange(len(depths))
        is_sink = is_open | (depths > parameters.basin_depth)
        heights, areas = self._joined["bands"].T
        while True:  # a pit that overflows may fill the next
            sink = _drained_to(is_sink, a, b)
            nodes, label = nodes[is_sink], sink[label]
            a, b = sink[a][sink[a] != sink[b]], sink[b][sink[a] != sink[b]]
            is_sink = is_open[nodes] | (depths[nodes] == np.inf)
            depth, bottom = np.where(is_sink, 0, [depths[nodes], self._bottoms[nodes]])
            pit = label[self._band_of]
            is_sink |= (
                _storage(depth, pit, heights - bottom[pit], areas) >= parameters.basin_storage
            )
            if is_sink.all():
                return nodes, label

    def _graph(self) -> dict[str, np.ndarray]:
        """Of all the block's own terminals."""
        outer = self._order[self._is_outer]
        return {
            "cell": self._cells[self._terminals],
            "bottom": self._bottoms[self._terminals],
            "sums": np.column_stack([np.bincount(self._label, sums) for sums in self._sums.T]),
            "ends": self._label[self._node[self._ends[outer]]],
            "height": self._joined["height"][outer],
            "crest": self._joined["crest"][outer],
            "is_one_way": self._joined["is_one_way"][outer],
            "closed": self._cells[self._is_closed],
            **hypsometry(self._label[self._band_of], *self._joined["bands"].T),
        }

    def _passed_up(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Which terminals go up, which of them close for good, and each outer pass's new ends.

        A terminal that stays counts as the one that it would spill to, so no pass changes height.
        """
        a, b = (self._label[end[self._is_outer]] for end in (self._a, self._b))
        is_near, is_farthest = _nearest_basins(self._is_open, a, b)
        return is_near, is_farthest, _drained_to(is_near, a, b)[np.column_stack([a, b])]

    def summary(self) -> Arrays:
        graph, (is_near, is_farthest, ends) = self._graph(), self._passed_up()
        is_between, has_band = ends[:, 0] != ends[:, 1], is_near[graph["band_of"]]
        is_closed = is_farthest | (is_near & self._is_closed[self._terminals])
        return {
            **{name: graph[name][is_near] for name in ("cell", "bottom", "sums")},
            **{name: graph[name][is_between] for name in ("height", "crest", "is_one_way")},
            "ends": ends[is_between],
            "closed": graph["cell"][is_closed],
            "band_of": (np.cumsum(is_near) - 1)[graph["band_of"][has_band]],
            "bands": graph["bands"][has_band],
        }

    def _ways_of_region(self) -> np.ndarray:
        """Only one-way passes are left to be solved. Closed basins are judged as without them."""
        if not self._joined["is_one_way"].any():
            return np.zeros(self._is_outer.sum())
        left = self._graph()
        two_way = {**left, "is_one_way": np.zeros_like(left["is_one_way"])}
        return _flood_from(Passes([two_way], none_shared, self._parameters)._terminals, left)

    def _tree(self, outer_ways: np.ndarray) -> graphs.Rooted:
        """Where each node's water goes, with the rows of the passes as links."""
        ways = np.zeros(len(self._order))
        ways[self._is_outer] = outer_ways
        spilling = self._label[np.where(ways > 0, self._a, self._b)[ways != 0]]
        used, roots = ~self._is_outer | (ways != 0), np.delete(self._terminals, spilling)
        tree = graphs.root_trees(len(self._cells), self._a[used], self._b[used], roots)
        return tree._replace(link=np.append(self._order[used], -1)[tree.link])

    def split(self, solution: Arrays | None) -> list[Arrays]:
        node, ends, own = self._node, self._ends, self._joined["sums"]
        added = np.zeros((len(self._cells), len(Sum)))
        if solution:
            is_near, _, outer = self._passed_up()
            added[self._terminals[is_near]], outer_ways = solution["inflow"], np.zeros(len(outer))
            outer_ways[outer[:, 0] != outer[:, 1]] = solution["ways"]
        tree = self._tree(outer_ways if solution else self._ways_of_region())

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
            total = graphs.upstream_sums(tree, self._sums[:, k] + np.nan_to_num(added[:, k]))
            at_hand = own[:, k] + np.bincount(enters, total[upper], len(node))
            inflow[drains, k] = (total[node[drains]] - at_hand[drains]).clip(0)
        parts = self._joined.split(ways, "ends"), self._joined.split(inflow, "cell")
        return [{"ways": ways, "inflow": inflow} for ways, inflow in zip(*parts, strict=True)]
