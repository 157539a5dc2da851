"""The cells that a product lies on: those of the working grid, or the source's own."""

from dataclasses import dataclass, replace

import numpy as np
from affine import Affine
from pyproj.crs import CRS, CompoundCRS

from tiledforest.pyramid import windows
from tiledforest.pyramid.grid import Grid, project, unwrapped
from tiledforest.sources.description import Described
from tiledforest.sources.heights import Heights
from tiledforest.sources.lattice import Lattice, Piece, apply
from tiledforest.sources.mosaic import Layer, Mosaic
from tiledforest.sources.placement import lattice_of


@dataclass(frozen=True)
class Placement:
    transform: Affine
    crs: str | None
    meridian: float | None = None  # a longitude among the data, if the CRS is in degrees
    unit: float = 1.0  # metres in one unit of height
    nodata: float = np.nan  # of the heights

    @classmethod
    def of(cls, grid: Grid) -> "Placement":
        return cls(lattice_of(grid).transform, _without_false_vertical_axis(grid.layout_crs, 1.0))

    def in_cells(self, xyz: np.ndarray, crs: str | None) -> np.ndarray:
        x, y = project(xyz[:, 0], xyz[:, 1], crs, self.crs)
        return np.column_stack([*apply(~self.transform, unwrapped(x, self.meridian), y), xyz[:, 2]])


def in_own_cells(described: Described) -> tuple[Described, Placement]:
    """A source in its own cells and its own unit, where extraction would resample and convert it.

    Sheets whose cells do not line up, or a part that is asked for, take the working grid.
    """
    mosaic, placed = described.mosaic, lattice_of(described.grid)
    is_whole = described.options.keys().isdisjoint({"bbox", "mask", "resolution"})
    if is_whole and len(mosaic.layers) == 1:
        placed = _from_corner(mosaic.layers[0].lattice)
        cells = Grid(windows.shape_of(placed.extent), described.grid.cell, step=(1, 1))
        layer = Layer(Lattice(None, Affine.identity(), placed.pieces), (1, 1), True)
        mosaic = Mosaic(cells, [layer])
    units = {piece.heights.metres for piece in mosaic.pieces}
    unit = abs(min(units)) if len(units) == 1 else 1.0
    mosaic = mosaic.with_heights(lambda heights: _in_unit(heights, unit))
    fingerprint, crs = (
        f"{described.fingerprint}-own",
        _without_false_vertical_axis(placed.crs, unit),
    )
    own = replace(described, grid=mosaic.grid, mosaic=mosaic, fingerprint=fingerprint)
    return own, Placement(placed.transform, crs, placed.meridian, unit, _nodata(mosaic))


def _nodata(mosaic: Mosaic) -> float:
    """The source's own value, if that cannot be taken for one of these heights; else NaN."""
    sheets = [(piece.heights.sheet, piece.heights.metres) for piece in mosaic.pieces]
    forms = {(sheet.nodata[:1], sheet.scale * sign, sheet.offset) for sheet, sign in sheets}
    (declared, scale, offset), *others = forms
    suits = declared and (scale, offset) == (1, 0) and not others
    return declared[0] if suits and abs(declared[0]) <= np.finfo("f4").max else np.nan


def _from_corner(lattice: Lattice) -> Lattice:
    """The same cells, counted from the first. A lone sheet also keeps the order of its rows."""
    first, *others = lattice.pieces
    sheet = first.heights.sheet
    if not others and sheet.transform:
        piece = Piece(first.heights, windows.whole(sheet.shape), (False, False))
        return Lattice(lattice.crs, sheet.transform, [piece])
    top, left = (span.start for span in lattice.extent)
    pieces = [replace(p, window=windows.shifted(p.window, -top, -left)) for p in lattice.pieces]
    t, (x, y) = lattice.transform, apply(lattice.transform, np.array(left), np.array(top))
    return Lattice(lattice.crs, Affine(t.a, t.b, float(x), t.d, t.e, float(y)), pieces)


def _without_false_vertical_axis(wkt: str | None, unit: float) -> str | None:
    """The CRS, without a vertical axis that is not true of heights upwards in that unit."""
    if wkt is None or not (axes := (crs := CRS(wkt)).axis_info[2:]):
        return wkt
    if axes[0].direction != "up" or not np.isclose(axes[0].unit_conversion_factor, unit):
        return crs.to_2d().to_wkt()
    # A GeoTIFF needs the code of each part. Given one for the whole, GDAL writes metres.
    parts = [CRS(part.to_epsg(100) or part) for part in crs.sub_crs_list]
    return CompoundCRS(crs.name, parts).to_wkt() if parts else wkt


def _in_unit(heights: Heights, unit: float) -> Heights:
    possible = heights.possible and (heights.possible[0] / unit, heights.possible[1] / unit)
    return replace(heights, metres=heights.metres / unit, possible=possible)
