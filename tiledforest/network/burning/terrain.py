"""A source in its own cells and its own unit, where extraction would resample and convert it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from affine import Affine
from pyproj.crs import CRS, CompoundCRS

from tiledforest.pyramid import windows
from tiledforest.pyramid.grid import Grid, project, unwrapped
from tiledforest.sources.description import Described
from tiledforest.sources.heights import Findings, Heights
from tiledforest.sources.lattice import Lattice, Piece, apply
from tiledforest.sources.mosaic import Layer, Mosaic
from tiledforest.sources.placement import lattice_of


@dataclass(frozen=True)
class Terrain:
    mosaic: Mosaic
    transform: Affine
    crs: str | None
    meridian: float | None  # a longitude among the data, if the CRS is in degrees
    unit: float  # metres in one unit of height
    tile_size: int

    @classmethod
    def of(cls, described: Described, tile_size: int) -> "Terrain":
        """Sheets whose cells do not line up, or a part that is asked for, take the working grid."""
        mosaic, placed = described.mosaic, lattice_of(described.grid)
        is_whole = described.options.keys().isdisjoint({"bbox", "mask", "resolution"})
        if is_whole and len(mosaic.layers) == 1:
            placed = _from_corner(mosaic.layers[0].lattice)
            cells = Grid(windows.shape_of(placed.extent), described.grid.cell, step=(1, 1))
            mosaic = Mosaic(
                cells, [Layer(Lattice(None, Affine.identity(), placed.pieces), (1, 1), True)]
            )
        units = {piece.heights.metres for piece in mosaic.pieces}
        unit = abs(min(units)) if len(units) == 1 else 1.0
        mosaic = mosaic.with_heights(lambda heights: _in_unit(heights, unit))
        return cls(
            mosaic, placed.transform, _labelled(placed.crs, unit), placed.meridian, unit, tile_size
        )

    @property
    def shape(self) -> tuple[int, int]:
        return self.mosaic.grid.shape

    @cached_property
    def nodata(self) -> float:
        """The source's own value, if that cannot be taken for one of these heights; else NaN."""
        sheets = [(piece.heights.sheet, piece.heights.metres) for piece in self.mosaic.pieces]
        forms = {(sheet.nodata[:1], sheet.scale * sign, sheet.offset) for sheet, sign in sheets}
        (declared, scale, offset), *others = forms
        suits = declared and (scale, offset) == (1, 0) and not others
        return declared[0] if suits and abs(declared[0]) <= np.finfo("f4").max else np.nan

    @cached_property
    def tiles(self) -> dict[tuple[int, int], Mosaic]:
        """Those that may hold data."""
        return self.mosaic.split(self.tile_size)

    def window(self, place: tuple[int, int]) -> windows.Window:
        return windows.square_in(place, self.tile_size, self.shape)

    def read(self, place: tuple[int, int]) -> np.ndarray:
        if place not in self.tiles:
            return np.full(windows.shape_of(self.window(place)), np.nan, np.float32)
        return np.array(self.tiles[place].read(self.window(place), Findings()), order="C")

    def in_cells(self, xy: np.ndarray, crs: str | None) -> np.ndarray:
        x, y = project(xy[:, 0], xy[:, 1], crs, self.crs)
        return np.column_stack(apply(~self.transform, unwrapped(x, self.meridian), y))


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


def _labelled(wkt: str | None, unit: float) -> str | None:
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
