"""The part of a scene that `--bbox` and `--mask` ask for."""

from typing import Any

import numpy as np
import shapely
from affine import Affine

from tiledforest.errors import InputError
from tiledforest.options.settings import Settings
from tiledforest.pyramid import windows
from tiledforest.pyramid.grid import Grid, project
from tiledforest.pyramid.windows import Window
from tiledforest.sources import vectors
from tiledforest.sources.placement import cropped


def restrict(grid: Grid, settings: Settings, limit: Any = None) -> tuple[Grid, Any]:
    """The grid cut to what is asked for, and that area in its cell coordinates (None for all).

    `limit`, in cell coordinates, cuts the area too, but leaves the grid as it is.
    """
    if settings.bbox is None and settings.mask is None:
        return grid, limit
    areas = []
    if settings.bbox:
        areas.append(_in_cells(shapely.box(*_check_order(settings.bbox)), grid.crs, grid))
    if settings.mask:
        areas.append(_in_cells(*_read_mask(settings.mask), grid))
    area = shapely.intersection_all([*areas, _box(windows.whole(grid.shape))])
    if not area.area:
        raise nothing_there(grid, settings)
    left, top, right, bottom = (int(np.floor(side + 0.5)) for side in area.bounds)
    if left == right or top == bottom:
        raise InputError(
            f"{_options_text(settings)} holds no whole cell of {grid.cell:.4g} m; widen it"
        )
    if limit is not None:
        area = area.intersection(limit)
    moved = shapely.transform(area, lambda points: points - (left, top))
    return cropped(grid, (slice(top, bottom), slice(left, right))), moved


def nothing_there(grid: Grid, settings: Settings) -> InputError:
    rows, cols = grid.shape
    x, y = grid.to_source([0, cols, 0, cols], [0, 0, rows, rows])
    return InputError(
        f"{_options_text(settings)} lies outside the data, which are within "
        f"{x.min():.9g} {y.min():.9g} {x.max():.9g} {y.max():.9g} "
        "(west, south, east, north, in the source's CRS)"
    )


def clipped(area: Any, window: Window) -> Any:
    """What a window needs to know of an area: None if all of it is inside."""
    if area is None:
        return None
    shapely.prepare(area)
    box = _box(window)
    if area.contains(box):
        return None
    part = area.intersection(box) if area.intersects(box) else shapely.Polygon()
    return part if part.area else shapely.Polygon()


def outside(area: Any, window: Window) -> np.ndarray:
    """The cells of a window whose centres are not in the area."""
    from rasterio.features import geometry_mask

    polygons, _ = vectors.parts_of(np.array([area]), "Polygon")
    corner = Affine.translation(window[1].start, window[0].start)
    return geometry_mask(polygons, windows.shape_of(window), corner)


def _options_text(settings: Settings) -> str:
    box = settings.bbox and "--bbox " + " ".join(f"{side:.10g}" for side in settings.bbox)
    return " with ".join(filter(None, [box, settings.mask and f"--mask {settings.mask}"]))


def _check_order(bbox: tuple[float, float, float, float]) -> tuple[float, float, float, float]:
    if bbox[0] >= bbox[2] or bbox[1] >= bbox[3]:
        given = " ".join(f"{side:.10g}" for side in bbox)
        raise InputError(f"--bbox {given} is empty; the order is west, south, east, north")
    return bbox


def _box(window: Window) -> Any:
    rows, cols = window
    return shapely.box(cols.start, rows.start, cols.stop, rows.stop)


def _in_cells(area: Any, crs: str | None, grid: Grid) -> Any:
    def move(points: np.ndarray) -> np.ndarray:
        x, y = project(points[:, 0], points[:, 1], crs, grid.crs)
        return np.column_stack(grid.from_source(x, y))

    # Straight sides are curves in another CRS.
    moved = shapely.transform(area.segmentize(area.length / 400), move)
    if not np.isfinite(shapely.get_coordinates(moved)).all():
        return shapely.Polygon()
    return shapely.make_valid(moved.simplify(1e-3))


def _read_mask(name: str) -> tuple[Any, str | None]:
    """The union of the polygons that were given, and their CRS."""
    features, crs = vectors.read(name, "mask", "Polygon")
    polygons, _ = vectors.parts_of(shapely.make_valid(features), "Polygon")
    if not len(polygons):
        raise InputError(f"--mask {name} holds no polygons; give a file of areas")
    return shapely.union_all(polygons), crs
