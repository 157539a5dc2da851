"""What the user already knows, as lines, polygons and points on the grid."""

import warnings
from typing import NamedTuple

import numpy as np
import shapely

from tiledforest.errors import InputError, InputWarning
from tiledforest.pyramid.grid import Grid, project
from tiledforest.settings import Settings
from tiledforest.shapes import Shapes, held
from tiledforest.sources import vector_files

KINDS = {"lines": "LineString", "water": "Polygon", "outlets": "Point"}
_NOUNS = {"LineString": "lines", "Polygon": "polygons", "Point": "points"}
_TYPE_IDS = {"Point": [0], "LineString": [1, 2], "Polygon": [3]}  # shapely's; 2 is a ring
_PIECES = 100  # of the grid's longer side: a straight side is a curve in another CRS


class Known(NamedTuple):
    """Single geometries without Z, in the cell coordinates of level 0, clipped to the grid."""

    lines: np.ndarray
    water: np.ndarray
    outlets: np.ndarray


def read_known(settings: Settings, grid: Grid) -> Known:
    """Read `--lines`, `--water` and `--outlets`, and warn of what cannot be used."""
    return Known(*(_on_grid(getattr(settings, option), option, grid) for option in KINDS))


def with_digests(settings: Settings) -> Settings:
    """The settings with the content of each known file in them, so that no cache outlives it."""
    named = {}
    for option in KINDS:
        if (name := getattr(settings, option)) and not _is_held(name):
            # Of the features and not of the file, which may only refer to others, as a VRT does.
            features, crs = read(name, option, KINDS[option])
            named[option] = Shapes(name, held(features, crs).digest)
    return settings.model_copy(update=named)


def files_named(settings: Settings) -> list[str]:
    """Every file that the mask, the lines, the water and the outlets are read from."""
    names = {option: getattr(settings, option) for option in ("mask", *KINDS)}
    return [
        file
        for option, name in names.items()
        if name and not _is_held(name)
        for file in vector_files.files_of(vector_files.existing(name, f"--{option} {name}"))
    ]


def read(given: str, option: str, kind: str) -> tuple[np.ndarray, str | None]:
    """The features of a setting without Z, and their CRS. `kind` picks one of a file's layers."""
    if isinstance(given, Shapes) and given.wkb is not None:
        return shapely.get_parts(shapely.from_wkb(given.wkb)), given.crs
    label = f"--{option} {given}"
    series = vector_files.read_features(vector_files.existing(given, label), kind, label).geometry
    return shapely.force_2d(series.to_numpy()), series.crs.to_wkt() if series.crs else None


def parts_of(geometry: np.ndarray, kind: str) -> tuple[np.ndarray, np.ndarray]:
    """The single parts of one kind that are not empty, and the index of each one's feature."""
    parts, feature = shapely.get_parts(geometry, return_index=True)
    while (shapely.get_type_id(parts) > 3).any():  # collections may be nested
        parts, outer = shapely.get_parts(parts, return_index=True)
        feature = feature[outer]
    keep = np.isin(shapely.get_type_id(parts), _TYPE_IDS[kind]) & ~shapely.is_empty(parts)
    return parts[keep], feature[keep]


def _is_held(given: str) -> bool:
    return isinstance(given, Shapes) and given.wkb is not None


def _on_grid(given: str | None, option: str, grid: Grid) -> np.ndarray:
    if given is None:
        return np.empty(0, object)
    kind, label = KINDS[option], f"--{option} {given}"
    features, crs = read(given, option, kind)
    filled = int(np.count_nonzero(shapely.get_num_coordinates(features)))
    parts, feature = parts_of(features, kind)
    suited = len(set(feature))
    if filled and not suited:
        found = features[shapely.get_num_coordinates(features) > 0][0].geom_type
        raise InputError(f"{label} holds {found} features, and no {_NOUNS[kind]}; check the file")
    if crs is None and grid.crs and not _is_held(given):
        _warn(f"{label} has no CRS, and is taken to be in the terrain's")

    parts, feature = _valid_parts(parts, feature, kind)
    sound = len(set(feature))
    parts, feature = _in_cells(parts, feature, kind, crs, grid)
    faults = {
        "empty or broken": len(features) - filled + suited - sound,
        f"not {_NOUNS[kind]}": filled - suited,
        "outside the data": sound - len(set(feature)),
    }
    if not len(features):
        _warn(f"{label} is empty")
    elif unused := sum(faults.values()):
        causes = ", ".join(f"{count:,} {cause}" for cause, count in faults.items() if count)
        advice = "" if len(parts) else "; check their CRS"
        _warn(f"{label}: {unused:,} of {len(features):,} features are not used ({causes}){advice}")
    return parts


def _warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=3)


def _valid_parts(
    parts: np.ndarray, feature: np.ndarray, kind: str
) -> tuple[np.ndarray, np.ndarray]:
    """Valid parts. A line with no length or a polygon with no area is dropped."""
    xy, part = shapely.get_coordinates(parts, return_index=True)
    finite = np.bincount(part, ~np.isfinite(xy).all(axis=1), len(parts)) == 0
    valid = shapely.make_valid(parts[finite], method="structure", keep_collapsed=False)
    parts, kept = parts_of(valid, kind)
    rings = shapely.get_type_id(parts) == 2
    parts[rings] = [shapely.LineString(ring) for ring in parts[rings]]
    return parts, feature[finite][kept]


def _in_cells(
    parts: np.ndarray, feature: np.ndarray, kind: str, crs: str | None, grid: Grid
) -> tuple[np.ndarray, np.ndarray]:
    def move(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return grid.from_source(*project(x, y, crs, grid.crs))

    rows, cols = grid.shape
    if grid.crs and (grid.frame or crs not in (None, grid.crs)):
        # Far from the grid its projection fails, so an ocean is cut before it is moved.
        boxes = _surroundings(grid, crs)
        parts, feature = _clip_to_boxes(parts, feature, kind, boxes)
        west, south, east, north = boxes[0]
        parts = shapely.segmentize(parts, max(east - west, north - south) / _PIECES)
    parts = shapely.transform(parts, move, interleaved=False)
    return _clip_to_boxes(*_valid_parts(parts, feature, kind), kind, np.array([[0, 0, cols, rows]]))


def _surroundings(grid: Grid, crs: str | None) -> np.ndarray:
    """A box around the grid in that CRS; in degrees, also a turn to the east and to the west."""
    from pyproj import CRS

    rows, cols = grid.shape
    x, y = np.meshgrid(np.linspace(-0.1, 1.1, 25) * cols, np.linspace(-0.1, 1.1, 25) * rows)
    x, y = project(*grid.to_source(x.ravel(), y.ravel()), grid.crs, crs)
    x, y = x[np.isfinite(x + y)], y[np.isfinite(x + y)]
    if not len(x):
        return np.array([[0, 0, 1e-9, 1e-9]])  # the CRS does not reach the grid
    if not CRS(crs or grid.crs).is_geographic:
        return np.array([[x.min(), y.min(), x.max(), y.max()]])
    x = (x - x[0] + 180) % 360 - 180 + x[0]
    south, north = y.min(), y.max()
    if np.ptp(x) > 180:  # around a pole
        return np.array([[-360, south, 360, 90] if north > 0 else [-360, -90, 360, north]])
    return np.array([[x.min() + turn, south, x.max() + turn, north] for turn in (0, -360, 360)])


def _clip_to_boxes(
    parts: np.ndarray, feature: np.ndarray, kind: str, boxes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    pieces = []
    for box in boxes:
        if kind == "LineString":  # `intersection` would also cut a line where it crosses itself
            pieces.append(shapely.clip_by_rect(parts, *box))
        else:
            pieces.append(shapely.intersection(parts, shapely.box(*box)))
    parts, kept = parts_of(np.column_stack(pieces).ravel(), kind)
    return parts, feature[kept // len(boxes)]
