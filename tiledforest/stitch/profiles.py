"""Heights that never rise downstream."""

import numpy as np

from tiledforest.kernels.graphs import Rooted
from tiledforest.kernels.jit import allocating_kernel, kernel

_ROUNDS = 14  # of reweighting, which bring least squares near enough to least absolute error
_EXACT = 0.01  # metres: errors under this count alike
_UNDER_BED = 0.1  # the share of the ground along a channel that may lie lower than its bed


@kernel
def _meld(children: np.ndarray, keys: np.ndarray, one: int, other: int) -> int:
    """Merge two skew heaps, each given by its lowest member or -1, and give the lowest."""
    top = last = -1
    while one >= 0 or other >= 0:
        if one < 0 or (other >= 0 and keys[other] < keys[one]):
            one, other = other, one
        if last < 0:
            top = one
        else:
            children[last, 0] = one
        if other < 0:
            break
        last, one = one, children[one, 1]
        children[last, 1] = children[last, 0]
    return top


@allocating_kernel
def _pool(order: np.ndarray, below: np.ndarray, z: np.ndarray, weights: np.ndarray) -> None:
    above = np.full(len(z), -1)  # for each pool, the heap of the pools that drain into it
    children, merged_into = np.full((len(z), 2), -1), np.full(len(z), -1)
    for node in order[::-1]:
        while above[node] >= 0 and z[above[node]] < z[node]:
            lowest = above[node]
            rest = _meld(children, z, children[lowest, 0], children[lowest, 1])
            above[node] = _meld(children, z, rest, above[lowest])
            weights[node] += weights[lowest]
            z[node] += (z[lowest] - z[node]) * weights[lowest] / weights[node]
            merged_into[lowest] = node
        if below[node] >= 0:
            above[below[node]] = _meld(children, z, above[below[node]], node)
    for node in order:
        if merged_into[node] >= 0:
            z[node] = z[merged_into[node]]


def least_squares(tree: Rooted, heights: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The heights nearest to those given, by their squares, that never rise towards a root."""
    z = heights.astype(np.float64)
    _pool(tree.order, tree.below, z, weights.astype(np.float64))
    return z


def quantile_fit(
    tree: Rooted, heights: np.ndarray, weights: np.ndarray, share: float
) -> np.ndarray:
    """The same by absolute errors, weighted so that about this share of the heights lie lower."""
    fit = least_squares(tree, heights, weights)
    for _ in range(_ROUNDS):
        sides = np.where(heights < fit, 1 - share, share)
        fit = least_squares(tree, heights, weights * sides / np.maximum(abs(heights - fit), _EXACT))
    return fit


def fit_bed(tree: Rooted, heights: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """A channel's bed. It passes under humps and embankments, and over only the shortest pits."""
    return quantile_fit(tree, heights, weights, _UNDER_BED)
