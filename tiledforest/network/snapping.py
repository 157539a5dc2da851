"""Moving points, such as gauges, onto the reaches that they belong to."""

import os
import warnings
from numbers import Real
from typing import Any

import geopandas
import numpy as np
import pandas
import shapely

from tiledforest.errors import InputError, InputWarning
from tiledforest.network.formats import schema
from tiledforest.network.formats.readers import Reader
from tiledforest.network.metric import MetricFrame
from tiledforest.pyramid.grid import project
from tiledforest.sources import vector_files
from tiledforest.sources.points import points_in

# Lying at the greatest distance counts as much as this error in the logarithm of the area (28%).
_DISTANCE_WEIGHT = 0.25
_NO_AREA = 1e3  # the cost of a reach whose area is unknown, which is more than any error
_MATCH = np.dtype(
    [(name, "f8") for name in ("cost", "distance", "upstream_area")]
    + [("reach_id", "i8"), ("line", "O")]
)


def snap(
    reader: Reader, points: Any, max_distance: float | None, area: Any
) -> geopandas.GeoDataFrame:
    if max_distance is not None and not (isinstance(max_distance, Real) and max_distance > 0):
        raise InputError(f"max_distance is {max_distance!r}; give a distance in metres above 0")
    limit = max_distance or np.inf
    if area is not None and limit == np.inf:
        raise InputError("area needs a max_distance, in metres, within which to compare reaches")
    crs = schema.declared_crs(reader.stored.crs)
    table = _as_table(points)
    places, areas = _places(table, crs), _areas(table, area)
    frame = MetricFrame.of(crs, reader.stored.summary.bounds)
    targets = frame.in_metres(places)
    targets = _only(targets, np.isfinite(shapely.bounds(targets)).all(axis=1))

    best = np.array([(np.inf, np.nan, np.nan, 0, None)] * len(table), _MATCH)
    for reaches in reader.tables("reaches"):
        _improve(best, reaches, frame, targets, areas, limit)
    _warn_of_misses(best, areas, limit)

    found = best["reach_id"] > 0
    ends = shapely.get_point(shapely.shortest_line(targets[found], best["line"][found]), 1)
    places[found] = shapely.transform(ends, frame.from_metres, interleaved=False)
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


def _improve(
    best: np.ndarray,
    reaches: Any,
    frame: MetricFrame,
    targets: np.ndarray,
    areas: np.ndarray,
    limit: float,
) -> None:
    """Note in `best` each of these reaches that suits a point better than any before."""
    by_area = np.isfinite(areas)
    radius = np.where(by_area, limit, np.fmin(best["distance"], limit))
    box = shapely.box(*schema.enclosing(schema.boxes_of(reaches)))
    surroundings = frame.in_metres(shapely.segmentize(box, box.length / 64 or 1))
    # The margin allows for the sides of the box, which bend between the points that are projected.
    is_near = (
        shapely.distance(targets, surroundings) <= radius + shapely.length(surroundings) / 1000
    )
    if not is_near.any():
        return
    lines = frame.in_metres(schema.geometry_of(reaches))
    tree = shapely.STRtree(lines)
    pairs = [tree.query_nearest(_only(targets, is_near & ~by_area))]
    if by_area.any():
        pairs.append(tree.query(_only(targets, is_near & by_area), "dwithin", limit))
    point, row = np.hstack(pairs)

    match = np.empty(len(point), _MATCH)
    match["distance"] = distance = shapely.distance(targets[point], lines[row])
    match["upstream_area"] = schema.numbers(reaches["upstream_area"])[row]
    match["reach_id"], match["line"] = reaches["reach_id"].to_numpy()[row], lines[row]
    with np.errstate(divide="ignore"):
        error = np.fmin(abs(np.log(match["upstream_area"] / areas[point])), _NO_AREA)
    match["cost"] = np.where(by_area[point], error + _DISTANCE_WEIGHT * distance / limit, distance)

    within = distance <= limit
    point, match = np.append(np.arange(len(best)), point[within]), np.append(best, match[within])
    # At a confluence, the reach below it wins.
    order = np.lexsort((match["reach_id"], -match["upstream_area"], match["cost"], point))
    best[:] = match[order[np.unique(point[order], return_index=True)[1]]]


def _only(points: np.ndarray, keep: np.ndarray) -> np.ndarray:
    """None in place of the others, which shapely passes over."""
    return np.where(keep, points, np.full(len(points), None))


def _warn_of_misses(best: np.ndarray, areas: np.ndarray, limit: float) -> None:
    found, ratio = best["reach_id"] > 0, best["upstream_area"] / areas
    within = f" within {limit:g} m" if limit < np.inf else ""
    faults = {
        f"have no reach{within}, and stay where they are with no reach_id": ~found,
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
        area = table[area].replace("", None)  # a CSV file's empty field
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
