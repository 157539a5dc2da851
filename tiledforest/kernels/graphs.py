"""Graphs given as two arrays, `a` and `b`, that hold the nodes at the ends of each link."""

from typing import NamedTuple

import numpy as np

from tiledforest.kernels.jit import allocating_kernel, kernel
from tiledforest.kernels.sets import root_of


class Rooted(NamedTuple):
    order: np.ndarray  # the nodes reached, each after the one below it
    below: np.ndarray  # each node's next node towards its root, or -1
    link: np.ndarray  # the link that leads there, or -1


def number_ends(lines: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The distinct ends of records with ax, ay, bx and by, as x + iy; then `a` and `b`."""
    ends = np.concatenate([lines["ax"] + 1j * lines["ay"], lines["bx"] + 1j * lines["by"]])
    places, numbers = np.unique(ends, return_inverse=True)
    return places, numbers[: len(lines)], numbers[len(lines) :]


def degrees(count: int, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.bincount(a, minlength=count) + np.bincount(b, minlength=count)


@allocating_kernel
def spanning_forest(count: int, a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which links, taken in order, close no cycle; and a node that stands for each node's tree."""
    parent, kept = np.arange(count), np.empty(len(a), np.bool_)
    for link in range(len(a)):
        one, other = root_of(parent, a[link]), root_of(parent, b[link])
        kept[link] = one != other
        parent[max(one, other)] = min(one, other)
    for node in range(count):
        parent[node] = root_of(parent, node)
    return kept, parent


def root_trees(count: int, a: np.ndarray, b: np.ndarray, roots: np.ndarray) -> Rooted:
    """Hang each tree from the first of `roots` that it holds. Links closing a cycle go unused."""
    below, link = np.full(count, -1), np.full(count, -1)
    order = np.empty(count, np.int64)
    a, b, roots = (np.ascontiguousarray(array, np.int64) for array in (a, b, roots))
    return Rooted(order[: _walk(a, b, roots, order, below, link)], below, link)


@allocating_kernel
def _walk(
    a: np.ndarray,
    b: np.ndarray,
    roots: np.ndarray,
    order: np.ndarray,
    below: np.ndarray,
    link: np.ndarray,
) -> int:
    # Each link has two halves, listed at its two ends. `first` and `after` chain a node's halves.
    first, after = np.zeros(len(order), np.int64), np.zeros(2 * len(a) + 2, np.int64)
    for k in range(len(a)):
        after[2 * k + 2], first[a[k]] = first[a[k]], 2 * k + 2
        after[2 * k + 3], first[b[k]] = first[b[k]], 2 * k + 3
    seen, stack, reached = np.zeros(len(order), np.bool_), np.zeros(len(order), np.int64), 0
    for root in roots:
        stack[0], waiting = root, 0 if seen[root] else 1
        seen[root] = True
        while waiting:
            waiting -= 1
            node = order[reached] = stack[waiting]
            reached += 1
            half = first[node]
            while half:
                k = half // 2 - 1
                beyond = a[k] + b[k] - node
                if not seen[beyond]:
                    seen[beyond], below[beyond], link[beyond] = True, node, k
                    stack[waiting] = beyond
                    waiting += 1
                half = after[half]
    return reached


def upstream_sums(tree: Rooted, values: np.ndarray) -> np.ndarray:
    """Each node's value plus those of all the nodes above it."""
    return _pass_on(tree.order[::-1].copy(), tree.below, values.astype(np.float64), True)


def downstream_sums(tree: Rooted, values: np.ndarray) -> np.ndarray:
    """Each node's value plus those of the nodes between it and its root, and the root's."""
    return _pass_on(tree.order, tree.below, values.astype(np.float64), False)


@allocating_kernel
def _pass_on(order: np.ndarray, below: np.ndarray, totals: np.ndarray, down: bool) -> np.ndarray:
    for node in order:
        if below[node] >= 0 and down:
            totals[below[node]] += totals[node]
        elif below[node] >= 0:
            totals[node] += totals[below[node]]
    return totals


def first_known(toward: np.ndarray, is_known: np.ndarray) -> np.ndarray:
    """For each node, the first known one that its pointers lead to, or else the last one."""
    found = np.where(is_known | (toward < 0), np.arange(len(toward)), -1)
    _follow(np.ascontiguousarray(toward), found)
    return found


@kernel
def _follow(toward: np.ndarray, found: np.ndarray) -> None:
    for first in range(len(found)):
        last = node = first
        while found[last] < 0:
            last = toward[last]
        while node != last:
            found[node], node = found[last], toward[node]


def subtree(nodes: np.ndarray, is_kept: np.ndarray) -> np.ndarray:
    """Some of the records, with their `below` renumbered, or -1 where it was left out."""
    kept = nodes.compress(is_kept)  # indexing would copy field by field
    kept["below"] = np.append(np.where(is_kept, np.cumsum(is_kept) - 1, -1), -1)[kept["below"]]
    return kept


def inflow_counts(below: np.ndarray) -> np.ndarray:
    return np.bincount(below + 1, minlength=len(below) + 1)[1:]


def tree_of(below: np.ndarray) -> Rooted:
    """The trees made by each node's pointer to the next, or -1."""
    upper = np.flatnonzero(below >= 0)
    return root_trees(len(below), upper, below[upper], np.flatnonzero(below < 0))


def main_inflows(below: np.ndarray, *sizes: np.ndarray) -> np.ndarray:
    """Each node's largest inflow, or -1. The last of the sizes counts first."""
    upper, main = np.flatnonzero(below >= 0), np.full(len(below), -1)
    for size in sizes[::-1]:
        largest = np.full(len(below), -np.inf)
        np.maximum.at(largest, below[upper], size[upper].astype(np.float64))
        upper = upper[size[upper] == largest[below[upper]]]
    main[below[upper]] = upper
    return main


def main_stems(below: np.ndarray, lengths: np.ndarray, areas: np.ndarray) -> np.ndarray:
    """The mouth of each reach's main stem, which goes up by the largest inflow, or the longest."""
    main = main_inflows(below, lengths, np.fmax(areas, 0))
    return first_known(below, main[below] != np.arange(len(below)))


def strahler(tree: Rooted, of_heads: np.ndarray | int = 1) -> np.ndarray:
    return _strahler(tree.order, tree.below, np.full(len(tree.below), of_heads, np.int64))


@allocating_kernel
def _strahler(order: np.ndarray, below: np.ndarray, orders: np.ndarray) -> np.ndarray:
    highest = np.zeros(len(below), np.int64)
    for reach in order[::-1]:
        lower = below[reach]
        if lower >= 0:
            orders[lower] = max(orders[lower], orders[reach] + (orders[reach] == highest[lower]))
            highest[lower] = max(highest[lower], orders[reach])
    return orders
