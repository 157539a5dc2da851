"""Put plain lines into a forest: those of a start, and those of coarser levels."""

import numpy as np

from tiledforest.kernels.graphs import number_ends
from tiledforest.kernels.jit import kernel
from tiledforest.models.forest.changes import attempt
from tiledforest.models.forest.model import Model, without_limits
from tiledforest.models.forest.state import (
    Forest,
    begin_change,
    edges_of,
    enlarge_forest,
    is_full,
    lines_of,
    plan_addition,
    spare_node,
)


@kernel
def _add(
    forest: Forest,
    model: Model,
    lines: np.ndarray,
    ends: np.ndarray,
    slots: np.ndarray,
    frozen: bool,
    done: int,
) -> int:
    """Add lines until the forest needs room. `slots` holds the node at each end, or -1."""
    while done < len(lines) and not is_full(forest):
        line, a, b = lines[done], slots[ends[0, done]], slots[ends[1, done]]
        begin_change(forest)
        a = a if a >= 0 else spare_node(forest, line.ax, line.ay)
        b = b if b >= 0 else spare_node(forest, line.bx, line.by)
        plan_addition(forest, a, b, line.width)
        if attempt(forest, model, np.inf):
            forest.edges[forest.change[0].added[0]].frozen = frozen
            slots[ends[0, done]], slots[ends[1, done]] = a, b
        done += 1
    return done


def add_lines(forest: Forest, model: Model, lines: np.ndarray, frozen: bool = False) -> Forest:
    """Add each line that the model allows and that crosses no other. Cycles are not looked for."""
    present = edges_of(forest)
    places, a, b = number_ends(np.concatenate([lines, lines_of(present)]))
    slots, count = np.full(len(places), -1), len(lines)
    slots[a[count:]], slots[b[count:]] = present["a"], present["b"]
    ends, done = np.array([a[:count], b[:count]]), 0
    while (done := _add(forest, model, np.array(lines), ends, slots, frozen, done)) < count:
        forest = enlarge_forest(forest)
    return enlarge_forest(forest)


def add_fixed(forest: Forest, model: Model, lines: np.ndarray) -> Forest:
    """Add the lines of coarser levels, which moves may join but never change."""
    return add_lines(forest, without_limits(model), lines, frozen=True)
