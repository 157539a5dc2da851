"""Culverts: the runs of edges that pass under an embankment or a bridge."""

import numpy as np
import shapely

from tiledforest.models.scene import Evidence, lengths_of

USUAL_COVER = 0.7  # metres: a much lower hump is more likely reeds or silt than a dam


def culverts_of(
    edges: np.ndarray, xyz: np.ndarray, reach_ids: np.ndarray, cover: np.ndarray, cell: float
) -> dict[str, np.ndarray]:
    """`edges` run along each line in turn, and `xyz` holds the two ends of each on the bed."""
    rows = np.flatnonzero((cover > 0) & ~edges["in_hole"])
    edges, xyz, reach_ids = edges[rows], xyz[rows], reach_ids[rows]
    begins = np.diff(rows, prepend=-2) > 1
    begins[1:] |= (np.diff(reach_ids) != 0) | (xyz[1:, 0] != xyz[:-1, 1]).any(axis=1)
    first, culvert = np.flatnonzero(begins), np.cumsum(begins) - 1
    is_vertex = np.column_stack([begins, np.ones_like(begins)])
    highest = np.maximum.reduceat(cover[rows], first)
    # Where no link was weighed, the odds are even for a stream that a valley or its runoff shows.
    unweighed = np.select(
        [edges["evidence"] == Evidence.DRAINAGE, edges["evidence"] == Evidence.WATER], [0.5, 1], 0
    )
    passes = np.maximum.reduceat(np.where(edges["link"] > 0, edges["link"], unweighed), first)
    given_ids = np.maximum.reduceat(edges["given_id"], first)
    return {
        "reach_id": reach_ids[first],
        "length": cell * np.bincount(culvert, lengths_of(edges)),
        "cover": highest,
        "probability": np.where(
            given_ids >= 0, 1, passes * (1 - np.exp(-((highest / USUAL_COVER) ** 2)))
        ),
        "given_id": given_ids,
        "area": cell**2 * np.maximum.reduceat(edges["area"], first),
        "geometry": shapely.linestrings(
            xyz[is_vertex], indices=culvert.repeat(2)[is_vertex.ravel()]
        ),
    }
