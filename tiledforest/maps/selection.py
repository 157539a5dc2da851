"""What a map shows of a network that is too large to draw whole."""

import numpy as np
import pyarrow as pa
import shapely
from geopandas import GeoDataFrame

from tiledforest.errors import InputError
from tiledforest.formats import schema
from tiledforest.formats.readers import Reader
from tiledforest.formats.schema import Bounds

_MOST_OUTLETS = 200  # that are marked
_FINEST = 3000  # pixels along a view


def largest_reaches(reader: Reader, bbox: Bounds | None, limit: int) -> tuple[GeoDataFrame, int]:
    """At most `limit` of the reaches that meet the box, and how many there are in all.

    Those with the most channel upstream are kept. That only grows downstream, so what is shown
    still runs unbroken to its outlet.
    """
    kept, held, count = [reader.boxed_schema("reaches").empty_table()], 0, 0
    for table in reader.tables("reaches", bbox):
        kept.append(table)
        held, count = held + len(table), count + len(table)
        if held > 4 * limit:
            kept, held = [_largest(kept, limit)], limit
    return reader.to_frame("reaches", [_largest(kept, limit)]), count


def _largest(tables: list[pa.Table], limit: int) -> pa.Table:
    table = pa.concat_tables(tables)
    order = np.argsort(-schema.numbers(table["upstream_length"]), kind="stable")
    return table.take(np.sort(order[:limit]))


def check_column(reader: Reader, column: str) -> None:
    if column not in (names := reader.stored.columns("reaches")):
        raise InputError(f"reaches have no column {column!r}; choose from {', '.join(names)}")
    if column in schema.SINCE_FORMAT_2:
        first = next(reader.tables("reaches"), None)
        if first and first[column].null_count == len(first):
            is_topology = column in ("main_id", "sequence")
            remedy = "`subset(True)` computes it" if is_topology else "extract it again"
            raise InputError(f"this network is of format 1, which has no {column}; {remedy}")


def of_reaches(
    reader: Reader, layer: str, bbox: Bounds | None, reach_ids: np.ndarray
) -> GeoDataFrame:
    """The channels or the catchments of some reaches."""
    tables = reader.tables(layer, bbox)
    wanted = (table.filter(np.isin(table["reach_id"].to_numpy(), reach_ids)) for table in tables)
    return reader.to_frame(layer, wanted)


def lines_of(reader: Reader, layer: str, bbox: Bounds | None) -> np.ndarray:
    """The loops or the culverts."""
    found = map(schema.geometry_of, reader.tables(layer, bbox))
    return shapely.force_2d(np.concatenate([np.empty(0, object), *found]))


def outlets_of(reaches: GeoDataFrame, view: Bounds) -> np.ndarray:
    """The X and Y of those in view that the most channel drains to."""
    last = reaches[reaches["next_id"].isna()].sort_values("upstream_length", ascending=False)
    lines = last.drop_duplicates("to_node").geometry.to_numpy()
    xy = shapely.get_coordinates(shapely.get_point(lines, -1))
    return xy[schema.meeting(np.tile(xy, 2), view)][:_MOST_OUTLETS]


def waterbodies_of(reader: Reader, view: Bounds) -> np.ndarray:
    """Polygons, with no more detail than a picture of the view can show."""
    detail = max(view[2] - view[0], view[3] - view[1]) / _FINEST
    kept = [np.empty(0, object)]
    for table in reader.tables("waterbodies", view):
        polygons = shapely.get_parts(schema.geometry_of(table))
        kept.append(shapely.simplify(polygons[shapely.area(polygons) > 4 * detail**2], detail))
    return np.concatenate(kept)


def arrows_on(lines: np.ndarray, view: Bounds, spacing: float) -> tuple[np.ndarray, ...]:
    """Places for arrows, their directions as unit vectors, and the numbers of their lines.

    They are about `spacing` apart. Where they would crowd, the last lines keep theirs.
    """
    parts, line = shapely.get_parts(shapely.clip_by_rect(lines, *view), return_index=True)
    length = shapely.length(parts)
    counts = (length / (2 * spacing) + 0.8).astype(int)  # none on a line too short to show one
    part = np.repeat(np.arange(len(parts)), counts)
    number = np.arange(len(part)) - (np.cumsum(counts) - counts)[part]
    along = (number + 0.5) * length[part] / counts[part]
    behind, xy, ahead = (
        shapely.get_coordinates(shapely.line_interpolate_point(parts[part], along + step))
        for step in (-spacing / 12, 0, spacing / 12)
    )
    kept = len(xy) - 1 - np.unique(xy[::-1] // spacing, axis=0, return_index=True)[1]
    directions = (ahead - behind)[kept]
    return xy[kept], directions / np.hypot(*directions.T)[:, None], line[part[kept]]
