"""The places that a person should check, each with the area whose way out depends on it."""

from collections.abc import Callable

import numpy as np
import shapely

from tiledforest.models.scene import ends_of
from tiledforest.stitch.loops import Vertices

Layer = dict[str, np.ndarray]
ToSource = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]

SURE = 0.8  # the probability from which a culvert or a direction needs no check
POSSIBLE = 0.2  # and that from which a link that was left out does


def _places(reason: str, layer: Layer, area: str, is_listed: np.ndarray, share: float) -> Layer:
    """At that share of the way along some lines."""
    lines = shapely.force_2d(layer["geometry"][is_listed])
    return {
        "reason": np.full(len(lines), reason),
        "reach_id": layer["reach_id"][is_listed],
        "area": layer[area][is_listed],
        "geometry": shapely.line_interpolate_point(lines, share, normalized=True),
    }


def doubtful_culverts(culverts: Layer) -> Layer:
    is_listed = (culverts["probability"] < SURE) & (culverts["reach_id"] > 0)
    return _places("doubtful culvert", culverts, "area", is_listed, 0.5)


def doubtful_reaches(reaches: Layer, ends_inland: np.ndarray) -> list[Layer]:
    """Of a run of reaches with the same doubt, the lowest stands for all that lie above it."""
    sure, found = reaches["direction_confidence"], []
    is_rising = sure < 1 - SURE
    for reason, has_doubt in (
        ("rising bed", is_rising),
        ("unsure direction", (sure < SURE) & ~is_rising),
    ):
        is_lowest = has_doubt & ~np.isin(reaches["next_id"], reaches["reach_id"][has_doubt])
        found.append(_places(reason, reaches, "upstream_area", is_lowest, 0.5))
    return [*found, _places("inland end", reaches, "upstream_area", ends_inland, 1)]


def possible_culverts(
    links: np.ndarray, forest: Vertices, loops: list, cell: float, to_source: ToSource
) -> Layer:
    """The links between two reaches that no line follows. The smaller reach's area is at stake."""
    links = links[
        (links["probability"] > POSSIBLE) & (links["crest"] - links["za"] > 0.5 * links["depth"])
    ]
    a, b = ends_of(links)
    middles = 0.5 * (a + b)
    first, middle, last = forest.nearest(np.concatenate([a, middles, b])).reshape(3, -1)
    ids = np.append(forest.reach_ids, 0)[[first, last]]
    is_listed = ids.all(axis=0) & (ids[0] != ids[1]) & (middle < 0)
    points = shapely.points(middles.real, middles.imag)
    is_listed[shapely.STRtree(loops).query(points, "dwithin", 3)[0]] = False
    known, reach = np.unique(forest.reach_ids, return_inverse=True)
    areas = np.zeros(len(known))
    np.maximum.at(areas, reach, forest.edges["area"])
    return {
        "reason": np.full(is_listed.sum(), "possible culvert"),
        "reach_id": ids[0, is_listed],
        "area": cell**2 * areas[np.searchsorted(known, ids[:, is_listed])].min(axis=0),
        "geometry": shapely.transform(points[is_listed], to_source, interleaved=False),
    }
