"""A network's reaches and loops as one graph, with a node wherever anything changes."""

import geopandas
import numpy as np
import pandas
import shapely

from tiledforest.formats.metric import MetricFrame
from tiledforest.formats.readers import Reader

_SAME = 1e-6  # of a segment's length, within which a crossing is taken to lie on its end


def links_of(reader: Reader) -> geopandas.GeoDataFrame:
    layers = ("reaches", "loops", "edges", "nodes", "waterbodies")
    reaches, loops, edges, nodes, water = map(reader.frame, layers)
    has_culverts = "culverts" in reader.stored.summary.rows
    culverts = (reader.frame("culverts") if has_culverts else edges[edges["bridged"]]).geometry
    lines = pandas.concat([reaches, loops], ignore_index=True)
    xyz, line = shapely.get_coordinates(lines.geometry, include_z=True, return_index=True)
    xyz, line, origin = _with_crossings(xyz, line, water.boundary.to_numpy())

    # Each vertex but a line's last starts a segment.
    places, goes_on = xyz[:, :2] @ (1, 1j), np.diff(line, append=-1) == 0
    start = np.flatnonzero(goes_on)
    segments = shapely.linestrings(xyz[start[:, None] + (0, 1)])
    middles, kind = shapely.centroid(segments), np.full(len(start), "channel", object)
    body, wet = shapely.STRtree(middles).query(water.geometry, "contains")
    covered = shapely.STRtree(culverts).query(middles, "dwithin", _SAME * shapely.length(segments))
    kind[wet], kind[covered[0]] = water["kind"].to_numpy()[body], "culvert"
    _, place, visits = np.unique(places, return_inverse=True, return_counts=True)
    begins = (visits[place] > 1)[start] | (np.diff(start, prepend=-2) > 1)
    begins[1:] |= kind[1:] != kind[:-1]
    link, first = np.cumsum(begins) - 1, np.flatnonzero(begins)
    last = np.append(first, len(start))[1:] - 1
    top, bottom, own = start[first], start[last] + 1, lines.iloc[line[start[first]]]

    frame = MetricFrame.of(reader.stored.crs, reader.stored.summary.bounds)
    lengths = shapely.length(frame.in_metres(segments))
    length = np.bincount(link, lengths)
    # An edge is known by its upper end, which no other edge shares. Loops have no edges.
    edges = edges.set_index(_places(shapely.get_point(edges.geometry, 0))).reindex(origin[start])
    is_reach = lines["reach_id"].notna().to_numpy()[line[start]]

    def along(name: str) -> np.ndarray:
        of_line = lines[name].to_numpy(float)[line[start]]
        return np.where(is_reach & edges[name].notna(), edges[name], of_line)

    ids = pandas.Series(nodes["node_id"].to_numpy(), _places(nodes.geometry))
    ends, numbers = np.unique(places[[top, bottom]], return_inverse=True)
    ids = ids.reindex(ends).fillna(0).to_numpy(np.int64, copy=True)
    total = reader.stored.summary.rows["nodes"]
    ids[ids == 0] = 1 + ids.max(initial=total) + np.arange((ids == 0).sum())
    vertices = np.insert(start, last + 1, bottom)
    columns = {
        "from_node": ids[numbers[0]],
        "to_node": ids[numbers[1]],
        "kind": kind[first].astype(str),
        "reach_id": own["reach_id"].astype("Int64").array,
        "length": length,
        "width": np.bincount(link, lengths * along("width")) / length,
        "depth": np.bincount(link, lengths * along("depth")) / length,
        "slope": (xyz[top, 2] - xyz[bottom, 2]) / length,
        "upstream_area": along("upstream_area")[last],
    }
    geometry = shapely.linestrings(xyz[vertices], indices=np.insert(link, last + 1, link[last]))
    return geopandas.GeoDataFrame(columns, geometry=geometry, crs=reaches.crs)


def _with_crossings(
    xyz: np.ndarray, line: np.ndarray, shores: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The vertices, with one more wherever a segment meets another or a shore; and their lines.

    Also the place of the old vertex that each follows.
    """
    places, start = xyz[:, :2] @ (1, 1j), np.flatnonzero(np.diff(line) == 0)
    segments = shapely.linestrings(xyz[start[:, None] + (0, 1), :2])
    tree = shapely.STRtree(segments)
    one, other = tree.query(segments, "intersects")
    ends = places[start[:, None] + (0, 1)]
    is_new = (one < other) & (ends[one, :, None] != ends[other, None, :]).all(axis=(1, 2))
    shore, ashore = tree.query(shores, "intersects")
    met = shapely.intersection(segments[one[is_new]], segments[other[is_new]])
    met = np.concatenate([met, met, shapely.intersection(segments[ashore], shores[shore])])
    xy, which = shapely.get_coordinates(met, return_index=True)
    after = start[np.concatenate([one[is_new], other[is_new], ashore])[which]]
    share = ((xy @ (1, 1j) - places[after]) / (places[after + 1] - places[after])).real
    z = xyz[after, 2] + share * (xyz[after + 1, 2] - xyz[after, 2])
    new = np.column_stack([after, share, xy, z])[(share > _SAME) & (share < 1 - _SAME)]
    old = np.column_stack([np.arange(len(xyz)), np.zeros(len(xyz)), xyz])
    rows = np.concatenate([old, np.unique(new, axis=0)])
    rows = rows[np.lexsort((rows[:, 1], rows[:, 0]))]
    return rows[:, 2:], line[rows[:, 0].astype(int)], places[rows[:, 0].astype(int)]


def _places(points: np.ndarray) -> np.ndarray:
    return shapely.get_coordinates(points) @ (1, 1j)
