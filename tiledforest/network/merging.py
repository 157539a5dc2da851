"""Consecutive reaches as one: their lines, their measures and their polygons."""

import numpy as np
import pyarrow as pa
import shapely

from tiledforest.formats import schema
from tiledforest.formats.metric import MetricFrame

_MEANS = ("width", "depth", "slope", "confidence", "direction_confidence")  # by length


def merge(layer: str, table: pa.Table, frame: MetricFrame) -> pa.Table:
    """One row for each `reach_id`, from rows that are sorted by it and then run downstream."""
    ids = table["reach_id"].to_numpy()
    is_alone = (np.diff(ids, prepend=0) != 0) & (np.diff(ids, append=0) != 0)
    if is_alone.all():
        return table
    pieces = table.filter(~is_alone)
    group = np.unique(ids[~is_alone], return_inverse=True)[1]
    merged = (
        _reaches(pieces, group, frame) if layer == "reaches" else _polygons(layer, pieces, group)
    )
    return pa.concat_tables([table.filter(is_alone), merged]).sort_by("reach_id")


def _reaches(pieces: pa.Table, group: np.ndarray, frame: MetricFrame) -> pa.Table:
    length = schema.numbers(pieces["length"])
    total = np.bincount(group, length)
    columns = {
        name: np.bincount(group, length * schema.numbers(pieces[name])) / total for name in _MEANS
    }
    texts = pieces["evidence"].fill_null("").to_numpy()
    kinds = np.unique(texts)
    shares = [np.bincount(group, length * (texts == kind)) for kind in kinds]
    columns["evidence"] = kinds[np.argmax(shares, axis=0)]

    lines = schema.geometry_of(pieces)
    xyz, piece = shapely.get_coordinates(lines, include_z=True, return_index=True)
    repeats = np.append(False, (np.diff(piece) > 0) & (np.diff(group[piece]) == 0))
    columns["geometry"] = shapely.linestrings(xyz[~repeats], indices=group[piece][~repeats])
    ends = (frame.in_metres(shapely.get_point(columns["geometry"], end)) for end in (0, -1))
    columns["sinuosity"] = total / shapely.distance(*ends)
    return schema.with_columns(_lowest_values(pieces, group), columns)


def _lowest_values(pieces: pa.Table, group: np.ndarray) -> pa.Table:
    """In each column, the value farthest downstream that is not null."""
    starts = np.flatnonzero(np.diff(group, prepend=-1))
    columns = []
    for column in pieces.columns:
        rows = np.where(column.is_valid().to_numpy(), np.arange(len(group)), starts[group])
        columns.append(column.take(np.maximum.reduceat(rows, starts)))
    return pa.Table.from_arrays(columns, schema=pieces.schema)


def _polygons(layer: str, pieces: pa.Table, group: np.ndarray) -> pa.Table:
    starts = np.flatnonzero(np.diff(group, prepend=-1))
    unite = _footprint if layer == "channels" else _catchment
    polygons = [unite(each) for each in np.split(schema.geometry_of(pieces), starts[1:])]
    return schema.with_columns(pieces.take(starts), {"geometry": np.array(polygons)})


def _catchment(polygons: np.ndarray) -> shapely.MultiPolygon:
    parts = shapely.get_parts(shapely.union_all(shapely.make_valid(polygons)))
    return shapely.MultiPolygon([part for part in shapely.get_parts(parts) if part.area])


def _footprint(polygons: np.ndarray) -> shapely.Polygon:
    """One polygon. Footprints that touch at just a point, or not quite, are joined there."""
    union = shapely.union_all(polygons)
    if union.geom_type == "Polygon":
        return union
    thin = 0.01 * union.area / union.length  # about 1/200 of the width
    joints = shapely.buffer(shapely.shortest_line(polygons[:-1], polygons[1:]), thin, quad_segs=1)
    return max(shapely.get_parts(shapely.union_all([union, *joints])), key=shapely.area)
