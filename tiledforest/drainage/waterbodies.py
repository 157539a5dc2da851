"""Level water as bodies: joined across seams, and told apart as lakes, rivers and the sea."""

from collections.abc import Sequence
from enum import IntEnum

import numpy as np

from tiledforest.drainage.routing import cell_ids
from tiledforest.kernels import graphs
from tiledforest.kernels.merges import Arrays, IsShared, Joined
from tiledforest.kernels.records import record_type, records
from tiledforest.parameters import Parameters

# The number is that of one of its cells. `ratio` is the log-likelihood ratio of a channel along
# its middle: near 0 for a round lake, and 1 for a river or for water that goes on beyond the data.
BODY = record_type(number="i8", kind="u1", z="f8", ratio="f8", ends_rivers="?")


class Kind(IntEnum):
    LAKE = 0
    RIVER = 1
    SEA = 2


def label_bodies(to_shore: np.ndarray) -> np.ndarray:
    """A tile's bodies, numbered from 1. The raster has a border of one cell, which is left out."""
    if not to_shore.any():
        return np.zeros(to_shore.shape, np.int32)
    from scipy import ndimage

    return np.pad(ndimage.label(to_shore[1:-1, 1:-1] > 0, np.ones((3, 3)))[0], 1)


def summarise_bodies(
    labels: np.ndarray,
    to_shore: np.ndarray,
    heights: np.ndarray,
    is_boundary: np.ndarray,
    seams: np.ndarray,
    corner: tuple[int, int],
) -> dict[str, np.ndarray]:
    is_water = labels > 0
    own, count = labels[is_water] - 1, labels.max()
    widest = np.zeros(count, np.float32)
    np.maximum.at(widest, own, 2 * to_shore[is_water])
    seams, cells = seams[is_water.flat[seams]], np.zeros(count, np.int64)
    cells[own] = np.flatnonzero(is_water)
    return {
        "body_number": cell_ids(cells, labels.shape[1], *corner),
        "body_area": np.bincount(own, minlength=count),
        "body_heights": np.bincount(own, heights[is_water], count),
        "body_boundary": np.bincount(own, is_boundary[is_water], count),
        "body_width": widest,
        "body_at_seam": labels.flat[seams] - 1,
        "body_seam": cell_ids(seams, labels.shape[1], *corner),
    }


class Bodies:
    """A block's bodies. A solution holds the `BODY` that each row of the summary is part of."""

    def __init__(
        self, parts: Sequence[Arrays], is_shared: IsShared, parameters: Parameters, cell: float
    ):
        self._joined, self._parameters = (joined := Joined(parts)), parameters
        self._cell = cell
        at_seam = joined.renumbered("body_at_seam", "body_area")
        cells, first, same = np.unique(joined["body_seam"], return_index=True, return_inverse=True)
        groups = graphs.spanning_forest(len(joined["body_area"]), at_seam, at_seam[first[same]])[1]
        _, member, self._body = np.unique(groups, return_index=True, return_inverse=True)
        widths = np.zeros(len(member))
        np.maximum.at(widths, self._body, joined["body_width"])
        self._totals = {"body_number": joined["body_number"][member], "body_width": widths}
        for name in ("body_area", "body_heights", "body_boundary"):
            self._totals[name] = np.bincount(self._body, joined[name])
        self._seams, shared = cells[is_shared(cells)], at_seam[first[is_shared(cells)]]
        self._open, self._at_seam = np.unique(self._body[shared], return_inverse=True)

    def summary(self) -> Arrays:
        totals = {name: values[self._open] for name, values in self._totals.items()}
        return totals | {"body_seam": self._seams, "body_at_seam": self._at_seam}

    def split(self, solution: Arrays | None) -> list[Arrays]:
        number, width, area, heights, boundary = self._totals.values()
        elongation = area / (self._parameters.river_length * width**2)
        is_river, is_low = elongation > 1, abs(heights / area) <= self._parameters.sea_level
        # A river or a lake that the boundary cuts is open for no more than its own width.
        is_open = is_low & (boundary >= width) & ~is_river
        # At any level, a large surface that lies along the boundary is the rim of a larger one.
        is_large = boundary * self._cell > 4 * self._parameters.open_water
        is_open |= is_large & (boundary * width >= area)
        bodies = records(len(number), BODY)
        bodies["number"], bodies["z"] = number, heights / area
        bodies["ratio"] = np.where(boundary > 0, 1, elongation.clip(max=1) ** 2)
        bodies["kind"] = np.select([is_open & is_low, is_river & ~is_open], [Kind.SEA, Kind.RIVER])
        bodies["ends_rivers"] = is_open
        if solution:
            bodies[self._open] = solution["bodies"]
        return [{"bodies": own} for own in self._joined.split(bodies[self._body], "body_area")]
