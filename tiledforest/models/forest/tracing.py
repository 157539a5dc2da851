"""From the cells of a flow tree to smooth lines that do not cross."""

import numpy as np

from tiledforest.kernels import graphs
from tiledforest.kernels.geometry import SEGMENT_FIELDS, place, touches
from tiledforest.kernels.jit import allocating_kernel, kernel
from tiledforest.kernels.records import Record, record_type, records
from tiledforest.models.forest.changes import SHARPEST
from tiledforest.models.scene import Evidence, centres_of, places_of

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


def smoothed(
    values: np.ndarray, above: np.ndarray, below: np.ndarray, is_free: np.ndarray, times: int
) -> np.ndarray:
    """Means of 1-2-1 along the lines, which take out the steps between cells."""
    for _ in range(times):
        values = values + 0.25 * is_free * (values[above] + values[below] - 2 * values)
    return values


def link_lengths(nodes: np.ndarray) -> np.ndarray:
    """A root counts as one cell."""
    places, below = places_of(nodes), nodes["below"]
    return np.where(below < 0, 1, abs(places[below] - places))


def _last_before(below: np.ndarray, is_node: np.ndarray) -> np.ndarray:
    """For each member of a tree, the last one on its way down to the next of the nodes."""
    return graphs.first_known(below, (below < 0) | is_node[below])


def thinned(nodes: np.ndarray, is_kept: np.ndarray) -> np.ndarray:
    """Some of the nodes, with every fork and end. Each link stands for all those that it spans."""
    last, lengths = _last_before(nodes["below"], is_kept), link_lengths(nodes) + 1e-9
    kept, ends = nodes[is_kept], last[is_kept]
    kept["below"] = np.append(np.cumsum(is_kept) - 1, -1)[nodes["below"][ends]]
    for name in ("last_cell", "area", "is_partial", "is_frozen", "evidence", "in_hole"):
        kept[name] = nodes[name][ends]
    kept["flow_energy"] = np.bincount(last, nodes["flow_energy"])[ends]
    shares = lengths / np.bincount(last, lengths)[last]
    kept["drainage"] = np.bincount(last, shares * nodes["drainage"])[ends]
    kept["width"] = np.exp(np.bincount(last, shares * np.log(nodes["width"]))[ends])
    return kept


def _spaced(below: np.ndarray, is_fixed: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Forks, ends and fixed cells, with others at even steps. A cell is a share of one step."""
    is_node = is_fixed | (graphs.inflow_counts(below) != 1)
    last = _last_before(below, is_node)
    # One edge between two cells of a seam would run along it, where the next tile has lines.
    fewest = 1 + is_fixed[below[last]] * np.bincount(last, is_node & is_fixed)[last]
    total = np.bincount(last, shares)[last]
    shares = shares * np.maximum(total.round(), fewest) / total
    to_go = graphs.inherited(graphs.following(np.where(is_node[below], -1, below)), shares)
    steps = np.floor(to_go - 0.5 * shares)  # left after the middle of each cell's link
    is_node[below[(steps[below] < steps) & (below >= 0)]] = True
    return is_node


def traced(cells: np.ndarray, rules: Record) -> np.ndarray:
    """From a node on every cell to one every few, with links that do not cross.

    Where smooth lines would cross, their nodes go back to the cells' centres, which never do.
    """
    below, places, centres = cells["below"].copy(), places_of(cells), centres_of(cells)
    widths = cells["width"] * (cells["evidence"] != Evidence.GIVEN)  # which is followed closely
    spacing = rules["spacing"] * (1 + 0.5 * widths / rules["stiff"])
    is_node = _spaced(below, cells["is_fixed"], 1 / spacing)
    while True:
        last, upper = _last_before(below, is_node), np.flatnonzero(is_node & (below >= 0))
        ends = np.column_stack([upper, below[last[upper]]])
        clashing = upper[_clashes(places, ends, records(len(ends), SEGMENT))]
        if not len(clashing):
            cells["x"], cells["y"] = places.real, places.imag
            return thinned(cells, is_node)
        # First try every cell as a node, where it is.
        is_single = last[clashing] == clashing
        reset = np.append(clashing[is_single], below[clashing[is_single]])
        if is_single.all() and (places[reset] == centres[reset]).all():
            raise RuntimeError(f"flow paths cross at {centres[reset[0]]}")
        places[reset] = centres[reset]
        is_node |= np.isin(last, last[clashing])
