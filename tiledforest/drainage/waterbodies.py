"""Level water as bodies: joined across seams, and told apart as lakes, rivers and the sea."""

from collections.abc import Mapping, Sequence
from enum import IntEnum

import numpy as np

from tiledforest.drainage.routing import cell_ids
from tiledforest.kernels import graphs
from tiledforest.kernels.records import record_type, records
from tiledforest.parameters import Parameters

# The number is the region's, from 0. `ratio` is the log-likelihood ratio of a channel along its
# middle: near 0 for a round lake, and 1 for a river or for water that goes on beyond the data.
BODY = record_type(number="i8", kind="u1", z="f8", ratio="f8")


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
    seams = seams[is_water.flat[seams]]
    return {
        "body_area": np.bincount(own, minlength=count),
        "body_heights": np.bincount(own, heights[is_water], count),
        "body_boundary": np.bincount(own, is_boundary[is_water], count),
        "body_width": widest,
        "body_at_seam": labels.flat[seams] - 1,
        "body_seam": cell_ids(seams, labels.shape[1], *corner),
    }


def join_bodies(
    summaries: Sequence[Mapping[str, np.ndarray]], parameters: Parameters
) -> list[np.ndarray]:
    """For each tile, the `BODY` that each of its own is part of."""

    def joined(name: str) -> np.ndarray:
        return np.concatenate([summary[f"body_{name}"] for summary in summaries])

    counts, seams = ([len(each[name]) for each in summaries] for name in ("body_area", "body_seam"))
    at_seam = joined("at_seam") + np.repeat(np.cumsum(counts) - counts, seams)
    _, first, same = np.unique(joined("seam"), return_index=True, return_inverse=True)
    groups = graphs.spanning(sum(counts), at_seam, at_seam[first[same]])[1]
    number = np.unique(groups, return_inverse=True)[1]
    area, heights, boundary = (
        np.bincount(number, joined(name)) for name in ("area", "heights", "boundary")
    )
    width = np.zeros(len(area))
    np.maximum.at(width, number, joined("width"))
    elongation = area / (parameters.river_length * width**2)
    is_river = elongation > 1
    # A river or a lake that the boundary cuts is open for no more than its own width.
    is_sea = (abs(heights / area) <= parameters.sea_level) & (boundary >= width) & ~is_river
    bodies = records(len(number), BODY)
    bodies["number"], bodies["z"] = number, (heights / area)[number]
    bodies["ratio"] = np.where(boundary > 0, 1, elongation.clip(max=1) ** 2)[number]
    bodies["kind"] = np.select([is_sea, is_river], [Kind.SEA, Kind.RIVER], Kind.LAKE)[number]
    return np.split(bodies, np.cumsum(counts)[:-1])
