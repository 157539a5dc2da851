"""A tiny network whose every figure is known: a row of forks, one to a part.

(0, 80)   (120, 80)      Two heads, 100 m from their confluence, which is 100 m from the
      \\   /              outlet. Fork n lies 1,000 n metres east of the first.
     (60, 0)
        |
    (60, -100)
"""

import numpy as np
import pyproj
import shapely

from tiledforest.formats import parts

CRS = pyproj.CRS("EPSG:25832")
WEST, SOUTH = 400_000.0, 5_900_000.0
METADATA = {"version": "0.1.0", "seed": 0, "source": ["dtm.tif"], "settings": {"effort": 1.0}}
WIDTHS = np.array([4.0, 6.0, 20.0])


def fork(number):
    nodes = np.array([[0, 80, 3.0], [120, 80, 3.0], [60, 0, 2.0], [60, -100, 1.0]])
    nodes += (WEST + 1000 * number, SOUTH, 0)
    lines = shapely.linestrings(nodes[[[0, 2], [1, 2], [2, 3]]])
    reach, node, same = 3 * number + np.arange(1, 4), 4 * number + np.arange(1, 5), np.ones(3)

    def box(*sides):
        return shapely.MultiPolygon([shapely.box(*(sides + np.tile(nodes[2, :2] - (60, 0), 2)))])

    return {
        "reaches": {
            "reach_id": reach,
            "next_id": np.array([reach[2], reach[2], 0]),
            "from_node": node[:3],
            "to_node": node[[2, 2, 3]],
            "tree_id": np.full(3, number + 1),
            "strahler": np.array([1, 1, 2]),
            "shreve": np.array([1, 1, 2]),
            "length": 100 * same,
            "width": WIDTHS,
            "depth": 0.5 * same,
            "slope": 0.01 * same,
            "sinuosity": same,
            "upstream_length": np.array([100.0, 100.0, 300.0]),
            "upstream_area": np.array([5e3, np.nan, 123_456_789_012.5]),
            "outlet_distance": np.array([100.0, 100.0, 0.0]),
            "confidence": 0.9 * same,
            "evidence": np.array(["drainage", "banks", "water"]),
            "partial_area": np.array([False, True, True]),
            "main_id": reach[[2, 1, 2]],
            "sequence": np.array([2, 2, 1]),
            "direction_confidence": np.array([0.99, 0.6, 0.9]),
            "geometry": lines,
        },
        "edges": {
            "reach_id": reach,
            "width": WIDTHS,
            "depth": 0.5 * same,
            "level": np.array([0, 0, 1]),
            "bridged": np.array([False, True, False]),
            "evidence": np.array(["drainage", "gap", "water"]),
            "upstream_area": np.array([5e3, np.nan, 123_456_789_012.5]),
            "given_id": np.array([0, -1, 7]),
            "geometry": lines,
        },
        "nodes": {
            "node_id": node,
            "kind": np.array(["head", "head", "confluence", "outlet"]),
            "outlet_type": np.array(["", "", "", "edge"]),
            "tree_id": np.full(4, number + 1),
            "z": nodes[:, 2],
            "geometry": shapely.points(nodes),
        },
        "channels": {
            "reach_id": reach,
            "geometry": shapely.buffer(lines, WIDTHS / 2, cap_style="flat"),
        },
        "waterbodies": {
            "kind": np.array(["lake"]),
            "z": np.array([1.5]),
            "geometry": np.array([box(30, -70, 90, -30)]),
        },
        "loops": {
            "width": np.array([2.0]),
            "from_reach": reach[:1],
            "to_reach": reach[1:2],
            "geometry": shapely.linestrings([(nodes[:2] + nodes[2]) / 2]),
        },
        "culverts": {
            "reach_id": reach[1:2],
            "length": np.array([100.0]),
            "cover": np.array([1.5]),
            "probability": np.array([0.7]),
            "given_id": np.array([-1]),
            "geometry": lines[1:2],
        },
        "review": {
            "reason": np.array(["doubtful culvert"]),
            "reach_id": reach[1:2],
            "area": np.array([5e3 / (1 + number)]),
            "geometry": shapely.centroid(lines[1:2]),
        },
        "catchments": {
            "reach_id": reach,
            "geometry": np.array([box(0, 0, 60, 80), box(60, 0, 120, 80), box(0, -100, 120, 0)]),
        },
    }


def store(folder, count=3, crs=CRS, metadata=METADATA):
    """Write `count` forks as a folder of parts, and return its URL."""
    url, wkt = str(folder), crs.to_wkt() if crs else None
    written = [parts.write_part(url, 2 * number, fork(number), wkt) for number in range(count)]
    parts.finish(url, wkt, metadata, written)
    return url


def store_to_review(folder):
    """Two forks, with a culvert halfway down the first trunk and two places to review."""
    url, wkt, corner = str(folder), CRS.to_wkt(), np.array([WEST, SOUTH])
    first = fork(0) | {
        "culverts": {
            "reach_id": np.array([3]),
            "length": np.array([20.0]),
            "cover": np.array([2.0]),
            "probability": np.array([0.6]),
            "geometry": shapely.force_3d(
                shapely.linestrings([np.add(corner, [[60, -10], [60, -30]])])
            ),
        },
        "review": {
            "reason": np.array(["inland end", "doubtful culvert"]),
            "reach_id": np.array([6, 3]),
            "area": np.array([2e6, 5e3]),
            "geometry": shapely.points(np.add(corner, [[1060, -100], [60, -20]])),
        },
    }
    second = {name: rows for name, rows in fork(1).items() if name not in ("culverts", "review")}
    written = [parts.write_part(url, k, layers, wkt) for k, layers in enumerate([first, second])]
    parts.finish(url, wkt, METADATA, written)
    return url
