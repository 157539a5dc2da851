"""From the cells of a flow tree to smooth lines that do not cross."""

import math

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
def _smooth(cells: np.ndarray, places: np.ndarray, smooth: np.ndarray) -> None:
    """A triangular mean along each main stem, as far one way as the other."""
    for k in range(len(cells)):
        reach = 2.5 + 0.3 * cells[k].width
        up, down, total, offset = k, k, reach, 0j
        for step in range(1, int(reach + 0.5)):
            if cells[up].is_fixed or cells[down].is_fixed or cells[up].main < 0:
                break
            last, up, down = down, cells[up].main, cells[down].below
            total += 2.0 * (reach - step)
            offset += (reach - step) * (places[up] + places[down] - 2.0 * places[k])
            if cells[down].main != last:
                break
        smooth[k] = places[k] + offset * (1.0 / total)


@allocating_kernel
def _space(order: np.ndarray, cells: np.ndarray, shares: np.ndarray, is_node: np.ndarray) -> None:
    """Add nodes at even steps between those that there are. A cell is a share of one step."""
    below = cells["below"]
    for first in order[is_node[order] & (below[order] >= 0)]:
        total, cell = shares[first], below[first]
        while not is_node[cell]:
            total, cell = total + shares[cell], below[cell]
        # One edge between two cells of a seam would run along it, where the next tile has lines.
        fewest = 2.0 if cells[first].is_fixed and cells[cell].is_fixed else 1.0
        step = total / max(fewest, math.floor(total + 0.5))
        done, cell = shares[first], below[first]
        while not is_node[cell]:
            if done + 0.5 * shares[cell] >= step:
                is_node[cell], done = True, done - step
            done, cell = done + shares[cell], below[cell]


@kernel
def _follow(order: np.ndarray, below: np.ndarray, is_node: np.ndarray, last: np.ndarray) -> None:
    """For each cell, the last one on the way to the next node."""
    for cell in order:
        last[cell] = cell if below[cell] < 0 or is_node[below[cell]] else last[below[cell]]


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
    last = np.zeros(len(below), np.int64)
    _follow(graphs.following(below).order, np.ascontiguousarray(below), is_node, last)
    return last


def smooth_places(cells: np.ndarray, places: np.ndarray) -> np.ndarray:
    smooth = np.zeros_like(places)
    _smooth(cells, places, smooth)
    return smooth


def choose_nodes(
    cells: np.ndarray, places: np.ndarray, parameters: Parameters
) -> tuple[np.ndarray, np.ndarray]:
    """Which cells are nodes; and for every cell, the last one before the next node.

    Where smooth lines would cross, their `places` go back to the cells' centres, which never do.
    """
    below = cells["below"].copy()
    order, last = graphs.following(below).order, np.zeros(len(cells), np.int64)
    is_node = cells["is_fixed"] | (graphs.inflow_counts(below) != 1)
    shares = 1 / (parameters.spacing * (1 + cells["width"] / 14))
    _space(order, cells, shares, is_node)
    centres = cells["x"] + 1j * cells["y"]
    while True:
        _follow(order, below, is_node, last)
        upper = np.flatnonzero(is_node & (below >= 0))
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
