"""Moving points, such as gauges, onto the reaches that they belong to."""

import os
import warnings
from numbers import Real
from typing import Any

import geopandas
import numpy as np
import pandas
import pyproj
import shapely

from tiledforest.errors import InputError, InputWarning
from tiledforest.formats import schema
from tiledforest.formats.metric import MetricFrame
from tiledforest.formats.readers import Reader
from tiledforest.formats.schema import Bounds
from tiledforest.pyramid.grid import project
from tiledforest.sources import vector_files
from tiledforest.sources.drivers import numbers
from tiledforest.sources.points import points_in

# Lying at the greatest distance counts as much as this error in the logarithm of the area (28%).
_DISTANCE_WEIGHT = 0.25
_NO_AREA = 1e3  # the cost of a reach whose area is unknown, which is more than any error
_USUAL_LIMIT = 1000.0  # metres; more than a gauge's place and a river's line together are out by
_MATCH = np.dtype(
    [
        ("point", "i8"),
        ("reach_id", "i8"),
        ("distance", "f8"),
        ("upstream_area", "f8"),
        ("line", "O"),
    ]
)


def snap(
    reader: Reader, points: Any, max_distance: float | None, area: Any
) -> geopandas.GeoDataFrame:
    if max_distance is not None and not (isinstance(max_distance, Real) and max_distance > 0):
        raise InputError(f"max_distance is {max_distance!r}; give a distance in metres above 0")
    if area is not None and max_distance in (None, np.inf):
        raise InputError("area needs a max_distance, in metres, within which to compare reaches")
    crs, summary = schema.declared_crs(reader.stored.crs), reader.stored.summary
    # On coarse cells, a line is less sure than that.
    limit = max_distance or max(
        _USUAL_LIMIT, summary.length / (summary.rows.get("edges") or np.inf)
    )
    table = _as_table(points)
    places, areas = _places(table, crs), _areas(table, area)
    frame = MetricFrame.of(crs, summary.bounds)
    targets = frame.in_metres(places)
    targets = _only(targets, np.isfinite(shapely.bounds(targets)).all(axis=1))

    matches = _matches(reader, frame, targets, np.isfinite(areas), limit)
    ends = shapely.get_point(shapely.shortest_line(targets[matches["point"]], matches["line"]), 1)
    matches["upstream_area"] = _areas_at(ends, matches, reader, frame)
    chosen = _best(matches, areas, limit)
    best = np.array([(0, 0, np.nan, np.nan, None)] * len(table), _MATCH)
    best[matches["point"][chosen]] = matches[chosen]
    found = best["reach_id"] > 0
    _warn_of_misses(best, areas, limit, _likely_cause(table[~found], crs, summary.bounds))

    places[found] = shapely.transform(ends[chosen], frame.from_metres, interleaved=False)
    columns = {
        "reach_id": pandas.arrays.IntegerArray(best["reach_id"].copy(), ~found),
        "distance": best["distance"],
        "upstream_area": best["upstream_area"],
    }
    own = pandas.DataFrame(table.drop(columns=table.geometry.name))
    for name in own.columns.intersection(list(columns)):
        other = f"given_{name}"
        while other in own:
            other = f"given_{other}"
        own = own.rename(columns={name: other})
    return geopandas.GeoDataFrame(own.assign(**columns), geometry=places, crs=crs)


def _matches(
    reader: Reader, frame: MetricFrame, targets: np.ndarray, by_area: np.ndarray, limit: float
) -> np.ndarray:
    """Each point's nearest reaches, or all within the limit if it has an area to choose by."""
    matches, radius = np.empty(0, _MATCH), np.full(len(targets), float(limit))
    for reaches in reader.tables("reaches"):
        box = shapely.box(*schema.enclosing(schema.boxes_of(reaches)))
        around = frame.in_metres(shapely.segmentize(box, box.length / 64 or 1))
        # The margin allows for the box's sides, which bend between the points that are projected.
        is_near = shapely.distance(targets, around) <= radius + shapely.length(around) / 1000
        if not is_near.any():
            continue
        lines = frame.in_metres(schema.geometry_of(reaches))
        tree = shapely.STRtree(lines)
        pairs = [tree.query_nearest(_only(targets, is_near & ~by_area))]
        if by_area.any():
            pairs.append(tree.query(_only(targets, is_near & by_area), "dwithin", limit))
        point, row = np.hstack(pairs)
        new = np.empty(len(point), _MATCH)
        new["point"], new["distance"] = point, shapely.distance(targets[point], lines[row])
        new["reach_id"], new["line"] = reaches["reach_id"].to_numpy()[row], lines[row]
        new["upstream_area"] = schema.numbers(reaches["upstream_area"])[row]
        np.minimum.at(radius, point, np.where(by_area[point], limit, new["distance"]))
        matches = np.append(matches, new)
        matches = matches[matches["distance"] <= radius[matches["point"]]]
    return matches


def _areas_at(
    ends: np.ndarray, matches: np.ndarray, reader: Reader, frame: MetricFrame
) -> np.ndarray:
    """The area that drains to a place on each match's reach: that of the edge which it lies on."""
    areas, gaps = np.full(len(ends), np.nan), np.full(len(ends), np.inf)
    if np.isnan(matches["upstream_area"]).all():
        return areas
    box = shapely.total_bounds(
        shapely.transform(matches["line"], frame.from_metres, interleaved=False)
    )
    wanted = pandas.DataFrame({"reach_id": matches["reach_id"], "match": range(len(ends))})
    for table in reader.whole_network().edges_of(matches["reach_id"], tuple(box)):
        pairs = wanted.merge(table.select(["reach_id"]).to_pandas().reset_index())
        match, edges = pairs["match"].to_numpy(), table.take(pairs["index"].to_numpy())
        distance = shapely.distance(ends[match], frame.in_metres(schema.geometry_of(edges)))
        np.minimum.at(gaps, match, distance)
        is_on = distance == gaps[match]
        areas[match[is_on]] = schema.numbers(edges["upstream_area"])[is_on]
    if (is_unknown := np.isnan(areas) & ~np.isnan(matches["upstream_area"])).any():
        areas[is_unknown] = _estimated_areas(ends[is_unknown], matches[is_unknown], reader)
    return areas


def _estimated_areas(ends: np.ndarray, matches: np.ndarray, reader: Reader) -> np.ndarray:
    """Before format 3, an area is known only at each end of a reach."""
    message = "this network's edges have no areas, so they are interpolated along each reach; "
    warnings.warn(f"{message}extract it again to measure them", InputWarning, stacklevel=5)
    reaches = reader.whole_network().attributes(["next_id", "upstream_area"]).to_pandas()
    inflows = reaches.groupby("next_id")["upstream_area"].sum()
    above = inflows.reindex(matches["reach_id"], fill_value=0).to_numpy()
    share = shapely.line_locate_point(matches["line"], ends, normalized=True)
    return above + share * (matches["upstream_area"] - above)


def _best(matches: np.ndarray, areas: np.ndarray, limit: float) -> np.ndarray:
    """The index of each point's best match, in the order of the points."""
    point, distance, found = matches["point"], matches["distance"], matches["upstream_area"]
    with np.errstate(divide="ignore"):
        error = np.fmin(abs(np.log(found / areas[point])), _NO_AREA)
    cost = np.where(
        np.isfinite(areas[point]), error + _DISTANCE_WEIGHT * distance / limit, distance
    )
    order = np.lexsort((matches["reach_id"], -found, cost, point))  # at a fork, the lower reach
    return order[np.unique(point[order], return_index=True)[1]]


def _only(points: np.ndarray, keep: np.ndarray) -> np.ndarray:
    """None in place of the others, which shapely passes over."""
    return np.where(keep, points, np.full(len(points), None))


def _likely_cause(missed: geopandas.GeoDataFrame, crs: str | None, bounds: Bounds | None) -> str:
    """Of points that have no reach: the mistake that would put most of them on the network."""
    xy, own_crs = missed.get_coordinates().to_numpy(), missed.crs and missed.crs.to_wkt()
    degrees = "EPSG:4326" if crs and pyproj.CRS(crs).geodetic_crs else None
    readings = {
        "a larger max_distance reaches further": (xy, own_crs),
        "their longitude and latitude, or x and y, seem to be swapped": (xy[:, ::-1], own_crs),
        "they seem to be in degrees, so call their columns lon and lat": (xy, degrees),
        "they seem to be latitude and longitude, so call their columns lat and lon": (
            xy[:, ::-1],
            degrees,
        ),
    }
    if not len(xy) or bounds is None:
        return ""
    for words, (places, system) in readings.items():
        x, y = project(places[:, 0], places[:, 1], system, crs)
        if schema.meeting(np.column_stack([x, y, x, y]), bounds).mean() >= 0.5:
            return f"; {words}"
    return "; they lie outside the network, so check their CRS"


def _warn_of_misses(best: np.ndarray, areas: np.ndarray, limit: float, cause: str) -> None:
    found, ratio = best["reach_id"] > 0, best["upstream_area"] / areas
    within = f" within {limit:,.6g} m" if limit < np.inf else ""
    faults = {
        f"have no reach{within}, and stay where they are with no reach_id{cause}": ~found,
        "have a reach whose upstream_area is unknown, or not within a factor of 2 of their area; "
        "check that the areas are in m², and that the terrain covers their basins": (
            found & np.isfinite(areas) & ~((ratio > 0.5) & (ratio < 2))
        ),
    }
    for words, points in faults.items():
        if points.any():
            message = f"{points.sum():,} of {len(points):,} points {words}"
            warnings.warn(message, InputWarning, stacklevel=4)


def _as_table(points: Any) -> geopandas.GeoDataFrame:
    if isinstance(points, str | os.PathLike):
        url = vector_files.existing(points)
        return vector_files.read_features(url, "Point", os.fspath(points))
    if isinstance(points, geopandas.GeoDataFrame) and points.active_geometry_name in points:
        return points
    if isinstance(points, pandas.DataFrame):
        return points_in(points, "the table of points")
    if isinstance(points, geopandas.GeoSeries):
        return geopandas.GeoDataFrame(geometry=points)
    try:
        if isinstance(points, shapely.Geometry):
            points = shapely.get_parts(points)
        elif len(points) and not shapely.is_valid_input(np.array(points, object)).all():
            points = shapely.points(np.array(points, float, ndmin=2))
        return geopandas.GeoDataFrame(geometry=list(points))
    except (TypeError, ValueError):
        raise InputError(
            f"the points are {points!r:.60}; give a file's name, a GeoDataFrame, shapely points, "
            "or pairs of X and Y"
        ) from None


def _places(table: geopandas.GeoDataFrame, crs: str | None) -> np.ndarray:
    """Points in the network's CRS, which is also taken for that of points with none."""
    geometry = table.geometry.to_numpy()
    counts = shapely.get_num_coordinates(geometry)
    if (counts > 1).any():
        raise InputError(
            f"the points hold a {geometry[counts > 1][0].geom_type}; give one point a row"
        )
    if table.crs and table.crs.is_geographic and crs is None:
        raise InputError(
            "the points are in degrees, and the network has no CRS; give them in its coordinates, "
            "or extract it with --crs"
        )
    places = np.full(len(geometry), None)
    x, y = shapely.get_coordinates(geometry).T
    places[counts == 1] = shapely.points(*project(x, y, table.crs and table.crs.to_wkt(), crs))
    return places


def _areas(table: geopandas.GeoDataFrame, area: Any) -> np.ndarray:
    """Square metres, or NaN."""
    if isinstance(area, str):
        if area not in table:
            names = ", ".join(map(str, table.columns))
            raise InputError(f"the points have no column {area!r}; they have {names}")
        area = numbers.of_column(table[area], f"the column {area!r}", ({"."}, set()))
    try:
        values = pandas.to_numeric(pandas.Series(area, table.index)).to_numpy(
            float, na_value=np.nan
        )
    except (TypeError, ValueError) as error:
        raise InputError(
            f"area cannot be used ({error}); give a column's name, or a number for each point"
        ) from None
    if (wrong := (values <= 0) | np.isinf(values)).any():
        raise InputError(f"an area is {values[wrong][0]:g}; give m² above 0, or NaN if unknown")
    return values
