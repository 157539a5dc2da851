"""Drop the branches and trees that do not earn their keep."""

import numpy as np

from tiledforest.jit import allocating_kernel
from tiledforest.sampling import graphs

HEAD_COST = 4.0
TREE_COST = 30.0
# A channel is many times longer than it is wide, and a pond or a bay is not.
HEAD_COST_PER_WIDTH = 0.35
TREE_COST_PER_WIDTH = 2.5
PRICELESS = 1e9  # the reward of a link that must stay


def cost_scale(cell: float) -> float:
    """On a coarse grid a real stream may be a few cells long, so heads and trees cost less."""
    return float(np.clip(6.0 / cell, 0.15, 1))


def head_cost(width: np.ndarray, cell: float) -> np.ndarray:
    return cost_scale(cell) * (HEAD_COST + HEAD_COST_PER_WIDTH * width)


@allocating_kernel
def _paying(
    order: np.ndarray, below: np.ndarray, worth: np.ndarray, head: np.ndarray
) -> np.ndarray:
    """Whether the link below each node pays. `worth` holds its reward and gains what lies above."""
    best, others = -head, np.zeros(len(below))
    heir = np.full(len(below), -1)
    for node in order[::-1]:
        worth[node] += best[node] + others[node]
        parent = below[node]
        if parent >= 0:
            others[parent] += max(0.0, min(best[parent], worth[node]))
            if worth[node] > best[parent]:
                best[parent], heir[parent] = worth[node], node
    return heir


def _paying_links(a: np.ndarray, b: np.ndarray, reward: np.ndarray, head: np.ndarray) -> np.ndarray:
    count = int(max(a.max(), b.max())) + 1
    tree = graphs.rooted(count, a, b, a[np.argsort(-reward, kind="stable")])
    upper = np.flatnonzero(tree.below >= 0)
    links, lower = tree.link[upper], tree.below[upper]
    worth, heads = np.zeros(count), np.zeros(count)
    worth[upper], heads[upper] = reward[links], head[links]
    in_loop = np.ones(len(a), bool)
    in_loop[links] = False
    worth[a[in_loop]] = worth[b[in_loop]] = PRICELESS
    heir = _paying(tree.order, tree.below, worth, heads)
    kept = np.ones(len(a), bool)
    kept[links] = (worth[upper] > 0) | (heir[lower] == upper)

    # A root has two ways on: without its second best branch it would be a head itself.
    second = upper[(tree.below[lower] < 0) & (heir[lower] >= 0) & (heir[lower] != upper)]
    second = second[np.argsort(-worth[second], kind="stable")]
    second = second[np.unique(tree.below[second], return_index=True)[1]]
    kept[tree.link[second]] |= worth[second] > -heads[heir[tree.below[second]]]
    return kept


def worth_keeping(
    a: np.ndarray, b: np.ndarray, reward: np.ndarray, width: np.ndarray, cell: float
) -> np.ndarray:
    """Which links of a graph make the forest that earns most, after costs for heads and trees."""
    if not len(a):
        return np.zeros(0, bool)
    kept = _paying_links(a, b, reward, head_cost(width, cell))
    trees = graphs.spanning(int(max(a.max(), b.max())) + 1, a[kept], b[kept])[1][a[kept]]
    gains = np.clip(reward[kept], 1e-6, 1e3)
    widths = np.bincount(trees, gains * width[kept])[trees] / np.bincount(trees, gains)[trees]
    cost = cost_scale(cell) * (TREE_COST + TREE_COST_PER_WIDTH * widths)
    kept[kept] = np.bincount(trees, reward[kept])[trees] > cost
    return kept
