"""What the user already knows, as lines, polygons and points on the grid."""

import warnings
from typing import NamedTuple

import numpy as np
import shapely
from pyproj import CRS

from tiledforest.errors import InputError, InputWarning
from tiledforest.options import flag
from tiledforest.options.settings import VECTOR_OPTIONS, Settings, Shapes, as_shapes
from tiledforest.pyramid.grid import Grid, project
from tiledforest.sources import vector_files

KINDS = {
    "lines": "LineString",
    "directed_lines": "LineString",
    "barriers": "Barrier",
    "water": "Polygon",
    "outlets": "Point",
}
_NOUNS = {
    "LineString": "lines",
    "Barrier": "lines or polygons",
    "Polygon": "polygons",
    "Point": "points",
}
# shapely's; 2 is a ring
_TYPE_IDS = {"Point": [0], "LineString": [1, 2], "Barrier": [1, 2, 3], "Polygon": [3]}
_PIECES = 100  # of the grid's longer side: a straight side is a curve in another CRS


class Known(NamedTuple):
    """Single geometries without Z, in the cell coordinates of level 0, clipped to the grid.

    `lines` holds the parts of `--lines` and then those of `--directed-lines`, each with its
    vertices in the order drawn. `line_rows` and `is_directed` have one value for each part. A row
    counts from 0 in the part's own file, unusable features included.
    """

    lines: np.ndarray
    water: np.ndarray
    outlets: np.ndarray
    barriers: np.ndarray = np.empty(0, object)  # lines and polygons
    line_rows: np.ndarray = np.empty(0, np.int64)
    is_directed: np.ndarray = np.empty(0, bool)
    barrier_rows: np.ndarray = np.empty(0, np.int64)
    first_directed_id: int = 0  # the `given_id` of directed row 0, which follows all of `--lines`


def read_known(settings: Settings, grid: Grid) -> Known:
    """Read the user's vectors, and warn of what cannot be used."""
    parts, rows, counts = {}, {}, {}
    for option in KINDS:
        parts[option], rows[option], counts[option] = _on_grid(
            getattr(settings, option), option, grid
        )
    if settings.closed and not len(parts["outlets"]):
        raise InputError(
            f"--closed leaves water no way out, as no point of --outlets {settings.outlets} lies "
            "on the terrain; check their CRS"
        )
    return Known(
        lines=np.concatenate([parts["lines"], parts["directed_lines"]]),
        water=parts["water"],
        outlets=parts["outlets"],
        barriers=parts["barriers"],
        line_rows=np.concatenate([rows["lines"], rows["directed_lines"]]),
        is_directed=np.repeat([False, True], [len(rows["lines"]), len(rows["directed_lines"])]),
        barrier_rows=rows["barriers"],
        first_directed_id=counts["lines"],
    )


def with_digests(settings: Settings) -> Settings:
    """The settings with the content of each known file in them, so that no cache outlives it."""
    named = {}
    for option in KINDS:
        if (name := getattr(settings, option)) and not is_held(name):
            # Of the features and not of the file, which may only refer to others, as a VRT does.
            named[option] = as_shapes(*read(name, option, KINDS[option]), file=name)
    return settings.model_copy(update=named)


def files_named(settings: Settings) -> list[str]:
    """Every file that the mask and the known vectors are read from."""
    names = {option: getattr(settings, option) for option in VECTOR_OPTIONS}
    return [
        file
        for option, name in names.items()
        if name and not is_held(name)
        for file in vector_files.files_of(vector_files.existing(name, f"{flag(option)} {name}"))
    ]


def read(given: str, option: str, kind: str) -> tuple[np.ndarray, str | None]:
    """The features of a setting without Z, and their CRS. `kind` picks one of a file's layers."""
    if isinstance(given, Shapes) and given.wkb is not None:
        return shapely.get_parts(shapely.from_wkb(given.wkb)), given.crs
    label = f"{flag(option)} {given}"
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


def is_held(given: str) -> bool:
    return isinstance(given, Shapes) and given.wkb is not None


def _on_grid(given: str | None, option: str, grid: Grid) -> tuple[np.ndarray, np.ndarray, int]:
    """The parts, the row of each one's feature, and the number of rows."""
    if given is None:
        return np.empty(0, object), np.empty(0, np.int64), 0
    kind, label = KINDS[option], f"{flag(option)} {given}"
    features, crs = read(given, option, kind)
    filled = int(np.count_nonzero(shapely.get_num_coordinates(features)))
    parts, feature = parts_of(features, kind)
    suited = len(set(feature))
    if filled and not suited:
        found = features[shapely.get_num_coordinates(features) > 0][0].geom_type
        raise InputError(f"{label} holds {found} features, and no {_NOUNS[kind]}; check the file")
    if crs is None and grid.crs and not is_held(given):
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
    return parts, feature, len(features)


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
    pieces = np.empty((len(parts), len(boxes)), object)
    is_line = shapely.get_dimensions(parts) == 1
    for k, box in enumerate(boxes):
        # `intersection` would also cut a line where it crosses itself.
        pieces[is_line, k] = shapely.clip_by_rect(parts[is_line], *box)
        pieces[~is_line, k] = shapely.intersection(parts[~is_line], shapely.box(*box))
    parts, kept = parts_of(pieces.ravel(), kind)
    return parts, feature[kept // len(boxes)]
