"""From the cells of a flow tree to smooth lines that do not cross."""

import numpy as np

from tiledforest.kernels import graphs
from tiledforest.kernels.geometry import SEGMENT_FIELDS, place, touches
from tiledforest.kernels.jit import allocating_kernel, kernel
from tiledforest.kernels.records import Record, record_type, records
from tiledforest.models.forest.changes import SHARPEST
from tiledforest.parameters import Parameters

# A cell of the flow tree. `main` is the chief one of those that drain to it, or -1.
CELL = record_type(x="f8", y="f8", width="f8", below="i8", main="i8", is_fixed="?")
SEGMENT = record_type(**SEGMENT_FIELDS, drop="f8")
SHORTEST = 0.3  # cells
BUCKET = 8  # cells a side


@kernel
def _clash(one: Record, other: Record, ends: np.ndarray, others: np.ndarray) -> bool:
    cosine = one.ux * other.ux + one.uy * other.uy
    if ends[1] == others[1]:
        return cosine > SHARPEST - 0.001
    if ends[1] == others[0] or ends[0] == others[1]:
        return -cosine > SHARPEST - 0.001
    return touches(one, other) or touches(other, one)


@allocating_kernel
def _clashes(places: np.ndarray, ends: np.ndarray, segments: np.ndarray) -> np.ndarray:
    """Which edges the forest would refuse. Each is listed in the squares that it comes near."""
    left, top = places.real.min() - 1.0, places.imag.min() - 1.0
    cols = int((places.real.max() + 1.0 - left) / BUCKET) + 1
    first = np.full(cols * (int((places.imag.max() + 1.0 - top) / BUCKET) + 1), -1)
    members, after, clashes = [0], [-1], np.zeros(len(ends), np.bool_)
    for k in range(len(ends)):
        a, b = places[ends[k, 0]] - complex(left, top), places[ends[k, 1]] - complex(left, top)
        if abs(b - a) < SHORTEST:
            clashes[k] = True
            continue
        place(segments[k], a.real, a.imag, b.real, b.imag)
        low_x, high_x = min(a.real, b.real) - 0.1, max(a.real, b.real) + 0.1
        low_y, high_y = min(a.imag, b.imag) - 0.1, max(a.imag, b.imag) + 0.1
        for row in range(int(low_y / BUCKET), int(high_y / BUCKET) + 1):
            for col in range(int(low_x / BUCKET), int(high_x / BUCKET) + 1):
                slot = first[row * cols + col]
                members.append(k)
                after.append(slot)
                first[row * cols + col] = len(members) - 1
                while slot >= 0:
                    other, slot = members[slot], after[slot]
                    if _clash(segments[k], segments[other], ends[k], ends[other]):
                        clashes[k] = clashes[other] = True
    return clashes


def last_before(below: np.ndarray, is_node: np.ndarray) -> np.ndarray:
    """For each member of a tree, the last one on its way down to the next of the nodes."""
    return graphs.first_known(below, (below < 0) | is_node[below])


def _spaced(cells: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Forks, ends and fixed cells, with others at even steps. A cell is a share of one step."""
    below, is_fixed = cells["below"], cells["is_fixed"]
    is_node = is_fixed | (graphs.inflow_counts(below) != 1)
    last = last_before(below, is_node)
    # One edge between two cells of a seam would run along it, where the next tile has lines.
    fewest = 1 + is_fixed[below[last]] * np.bincount(last, is_node & is_fixed)[last]
    total = np.bincount(last, shares)[last]
    shares = shares * np.maximum(total.round(), fewest) / total
    to_go = graphs.inherited(graphs.following(np.where(is_node[below], -1, below)), shares)
    steps = np.floor(to_go - 0.5 * shares)  # left after the middle of each cell's link
    return is_node | (steps < steps[cells["main"]])


def choose_nodes(
    cells: np.ndarray, places: np.ndarray, parameters: Parameters
) -> tuple[np.ndarray, np.ndarray]:
    """Which cells are nodes; and for every cell, the last one before the next node.

    Where smooth lines would cross, their `places` go back to the cells' centres, which never do.
    """
    below = cells["below"].copy()
    spacing = parameters.spacing * np.sqrt(1 + cells["width"] / parameters.stiff)
    is_node = _spaced(cells, 1 / spacing)
    centres = cells["x"] + 1j * cells["y"]
    while True:
        last, upper = last_before(below, is_node), np.flatnonzero(is_node & (below >= 0))
        ends = np.column_stack([upper, below[last[upper]]])
        clashing = upper[_clashes(places, ends, records(len(ends), SEGMENT))]
        if not len(clashing):
            return is_node, last
        # First try every cell as a node, where it is.
        is_single = last[clashing] == clashing
        reset = np.append(clashing[is_single], below[clashing[is_single]])
        if is_single.all() and (places[reset] == centres[reset]).all():
            raise RuntimeError(f"flow paths cross at {centres[reset[0]]}")
        places[reset] = centres[reset]
        is_node |= np.isin(last, last[clashing])
