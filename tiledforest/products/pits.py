"""Pits along a channel, such as quarries, whose depth burning must not carry downstream.

In a profile, a pit and the channel above an embankment look alike: the ground rises after them.
Their lengths tell them apart. A falling line that is fitted by least absolute error passes under
an embankment, which is shorter than the channel above it, and over a pit, which is shorter than
the trench that would drain it.
"""

import numpy as np
from scipy.sparse import csgraph, csr_array

from tiledforest.kernels import graphs
from tiledforest.stitch.profiles import quantile_fit

_LEAST_DEPTH = 1.0  # metres
_LONGEST_BANK = 100.0  # metres; a rise that is no longer is always cut through


def find_pits(
    steps: np.ndarray, heights: np.ndarray, roughness: np.ndarray, cell: float
) -> np.ndarray:
    """Which channel cells lie in a pit. `steps` are pairs of their indices; all is in metres.

    A dip that the ground's own `roughness` explains is no pit. Infinite heights are unknown.
    """
    is_known = np.isfinite(heights)
    if not is_known.any():
        return is_known
    tree = _towards_outlets(steps, len(heights))
    z = np.where(is_known, heights, heights[is_known].min())
    depth = np.maximum(_LEAST_DEPTH, 2.5 * roughness)
    is_dammed = is_known & (_highest_long_rise(tree.below, z, _LONGEST_BANK / cell) > z + depth)
    if not is_dammed.any():
        return is_dammed
    # Only the trees with a dam are fitted. Their cells are put in order, which memory reads sooner.
    root, fit = graphs.first_known(tree.below, tree.below < 0), z.astype(np.float64)
    cells = tree.order[np.isin(root, root[is_dammed])[tree.order]]
    number = np.full(len(z) + 1, -1)
    number[cells] = order = np.arange(len(cells))
    dammed = tree._replace(order=order, below=number[tree.below[cells]])
    fit[cells] = quantile_fit(dammed, z[cells], is_known[cells] + 1e-9, 0.5)
    # The pit goes on up its far side, as long as that lies under the fit.
    is_under = ~is_known | (z < fit - 0.01)
    within = tree._replace(below=np.where(is_under[tree.below], tree.below, -1))
    return graphs.upstream_sums(within, is_dammed & (z < fit - depth)) > 0


def _towards_outlets(steps: np.ndarray, count: int) -> graphs.Rooted:
    """One way down from each cell. Lines that share cells make forks and cycles."""
    upper, lower = steps.T.astype(np.int32)
    links = csr_array((np.ones(len(steps)), (upper, lower)), (count, count))
    groups = csgraph.connected_components(links, connection="strong")[1]
    outlets = np.flatnonzero(~np.isin(groups, groups[upper[groups[upper] != groups[lower]]]))
    ends = np.append(lower, np.full(len(outlets), count)), np.append(upper, outlets)
    upstream = csr_array((np.ones(len(ends[0])), np.array(ends, np.int32)), (count + 1, count + 1))
    below = csgraph.breadth_first_order(upstream, count)[1][:count].astype(np.int64)
    return graphs.tree_of(np.where(below == count, -1, below))


def _highest_long_rise(below: np.ndarray, z: np.ndarray, cells: float) -> np.ndarray:
    """The greatest height that the ground keeps for so many cells, anywhere downstream.

    Each round doubles the stretch that a cell has seen, and the length of its pointer.
    """
    down = np.where(below < 0, np.arange(len(below)), below)
    ahead = down
    for _ in range(max(2, int(np.ceil(np.log2(cells))))):
        z, ahead = np.minimum(z, z[ahead]), ahead[ahead]
    for _ in range(len(z).bit_length()):
        z, down = np.maximum(z, z[down]), down[down]
    return z
