"""Stretches: the points on centrelines, strung together for as long as a channel is unbroken."""

from typing import NamedTuple

import numpy as np

from tiledforest.evidence.points import ALIGNED
from tiledforest.kernels import graphs
from tiledforest.kernels.neighbours import least_in_groups, pairs_within
from tiledforest.kernels.records import record_type, records
from tiledforest.models.scene import places_of

STEP = 4.2  # lengths of a point, within which the next one lies: a few may be missing
TAIL = 8  # points that describe an end

# The heading points out of the stretch. The bed is in metres, and its slope in metres a cell.
END = record_type(point="i8", heading="c16", width="f8", depth="f8", bed="f8", slope="f8")


class Stretches(NamedTuple):
    points: np.ndarray  # along each stretch in turn
    beds: np.ndarray  # the height of each point
    stretch: np.ndarray  # the number of each point's stretch
    ends: np.ndarray  # two for each stretch

    def total(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.stretch, values, len(self.ends) // 2)


def _neighbours(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The pairs of points of which each is the nearest to the other on that side."""
    places, along = places_of(points), points["ux"] + 1j * points["uy"]
    a, b = pairs_within(places, STEP * points["length"], places)
    there, back = (places[b] - places[a]) / along[a], (places[a] - places[b]) / along[b]
    ahead, aside = np.minimum(abs(there.real), abs(back.real)), abs(there.imag) + abs(back.imag)
    fits = aside < np.minimum(2.5 * ahead, 3 * points["length"][a])
    fits &= abs((along[a] / along[b]).real) > ALIGNED
    one, other = (2 * a + (there.real > 0))[fits], (2 * b + (back.real > 0))[fits]
    best, nearest = least_in_groups(one, (ahead + aside)[fits]), np.full(2 * len(points), -1)
    one, other = one[best], other[best]
    nearest[one] = other
    is_mutual = (nearest[other] == one) & (one < other)
    return one[is_mutual] // 2, other[is_mutual] // 2


def _ends(points: np.ndarray, beds: np.ndarray, stretch: np.ndarray) -> np.ndarray:
    first = np.flatnonzero(np.diff(stretch, prepend=-1))
    limits = np.column_stack([first, np.append(first, len(points))[1:] - 1])
    ends, (low, high) = records(limits.size, END), limits.repeat(2, axis=0).T[:, :, None]
    ends["point"], inwards = limits.ravel(), np.tile([1, -1], len(first))
    tips = points[ends["point"]]
    strides = inwards * (0.4 * tips["width"] / tips["length"]).round().clip(1).astype(int)
    tail = (ends["point"][:, None] + strides[:, None] * np.arange(TAIL)).clip(low, high)
    places = places_of(points)[tail]
    chord = places[:, :3].mean(axis=1) - places[:, 3:].mean(axis=1)
    ends["heading"], ends["bed"] = np.sign(chord), beds[tail].min(axis=1)
    ends["width"], ends["depth"] = (points[name][tail].mean(axis=1) for name in ("width", "depth"))
    # Its last points may climb the foot of a dam.
    ends["slope"] = abs(beds[tail[:, 2]] - beds[tail[:, -1]]) / (
        TAIL * abs(strides) * tips["length"]
    )
    return ends


def _is_inner(points: np.ndarray, stretch: np.ndarray) -> np.ndarray:
    """Clear of the last half width, where a line turns along a dam's foot, or in the middle."""
    counts = np.bincount(stretch)[stretch]
    rank = np.arange(len(stretch)) - np.searchsorted(stretch, stretch)
    to_end = np.minimum(rank, counts - 1 - rank)
    return to_end >= np.minimum(0.5 * points["width"] // points["length"], counts // 4)


def find_stretches(points: np.ndarray, beds: np.ndarray) -> Stretches:
    """A point that stands alone is left out, and a ring is cut."""
    a, b = _neighbours(points)
    is_kept = graphs.spanning_forest(len(points), a, b)[0]
    a, b = a[is_kept], b[is_kept]
    chains = graphs.root_trees(
        len(points), a, b, np.flatnonzero(graphs.degrees(len(points), a, b) == 1)
    )
    stretch = np.cumsum(chains.below[chains.order] < 0) - 1
    is_kept = _is_inner(points[chains.order], stretch)
    points, beds, stretch = (
        points[chains.order[is_kept]],
        beds[chains.order[is_kept]],
        stretch[is_kept],
    )
    return Stretches(points, beds, stretch, _ends(points, beds, stretch))
