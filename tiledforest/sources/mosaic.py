"""All sheets as one raster on the grid, read a window at a time."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from affine import Affine

from tiledforest.pyramid import windows
from tiledforest.pyramid.grid import Grid
from tiledforest.pyramid.windows import Window
from tiledforest.sources import region, seams
from tiledforest.sources.heights import Findings, Heights
from tiledforest.sources.lattice import Lattice, Piece
from tiledforest.sources.placement import cell_sides, lattice_of

_MOST_CELLS = 6_000_000  # of a source that are held at once for resampling
_NO_CRS = 'LOCAL_CS["unknown",UNIT["metre",1]]'  # GDAL's warper insists on one


@dataclass(frozen=True)
class Layer:
    """A lattice, and how its cells become the grid's."""

    lattice: Lattice
    sides: tuple[float, float]  # width and height of one of its cells, in cells of the grid
    aligned: bool  # its cells are the grid's own

    @property
    def reach(self) -> int:
        """How many of its cells beyond a window the resampling kernel looks at."""
        return 0 if self.aligned else int(2 / min(*self.sides, 1)) + 2

    def holding(self, pieces: list[Piece]) -> "Layer":
        return replace(self, lattice=replace(self.lattice, pieces=pieces))


@dataclass(frozen=True)
class Mosaic:
    grid: Grid
    layers: list[Layer]  # the first with data wins
    area: Any = None  # polygons in cell coordinates, outside of which all is nodata

    @classmethod
    def of(cls, grid: Grid, lattices: list[Lattice], area: Any) -> "Mosaic":
        target = lattice_of(grid)
        layers = [
            Layer(each, cell_sides(each, target), each.lines_up_with(each.extent, target))
            for each in lattices
        ]
        finest_first = sorted(layers, key=lambda layer: round(max(layer.sides), 1))
        return cls(grid, finest_first, area)

    @property
    def pieces(self) -> list[Piece]:
        return [piece for layer in self.layers for piece in layer.lattice.pieces]

    def with_heights(self, change: Callable[[Heights], Heights]) -> "Mosaic":
        """The same sheets, read in another way."""
        layers = [
            layer.holding([replace(p, heights=change(p.heights)) for p in layer.lattice.pieces])
            for layer in self.layers
        ]
        return replace(self, layers=layers)

    def split(self, size: int, span: int = 1) -> dict[tuple[int, int], "Mosaic"]:
        """For each square of the grid that may hold data, a mosaic of just what it needs.

        With a `span`, that many squares of a row go together, under the place of the first.
        """
        target, everything = lattice_of(self.grid), windows.whole(self.grid.shape)

        def squares(window: Window) -> list[tuple[int, int]]:
            inside = windows.overlap(window, everything)
            under = windows.squares_under(inside, size) if inside else ()
            return [(row, col - col % span) for row, col in under]

        needs: dict[tuple[int, int], dict[int, list[Piece]]] = defaultdict(dict)
        filled: set[tuple[int, int]] = set()
        for number, layer in enumerate(self.layers):
            margin = 0 if layer.aligned else int(layer.reach * max(layer.sides)) + 16
            for piece in layer.lattice.pieces:
                places: set[tuple[int, int]] = set()
                for stored in piece.stored_windows():
                    window = layer.lattice.window_in(stored, target, margin)
                    filled.update(squares(window))
                    # A square also compares its sheets with those just above and left of it.
                    rows, cols = (slice(each.start, each.stop + seams.REACH) for each in window)
                    places.update(squares((rows, cols)))
                # The list of a sparse store's windows is large, and no use to a task.
                sheet = replace(piece.heights.sheet, stored_windows=None, parts=(), stamp="")
                light = replace(piece, heights=replace(piece.heights, sheet=sheet))
                for place in places:
                    needs[place].setdefault(number, []).append(light)
        parts = {}
        for place in sorted(filled):
            area = region.clipped(self.area, windows.square(*place, size, span))
            if area is None or not area.is_empty:
                layers = [
                    self.layers[number].holding(kept) for number, kept in needs[place].items()
                ]
                parts[place] = Mosaic(self.grid, layers, area)
        return parts

    def read(self, window: Window, findings: Findings) -> np.ndarray:
        """Metres as float32, with NaN where there are no data."""
        target = lattice_of(self.grid)
        if len(self.layers) == 1:
            heights = _on_grid(self.layers[0], target, window, findings)
        else:
            blur = max(1.0, *(max(layer.sides) for layer in self.layers))
            composite = seams.Composite(windows.shape_of(window), findings, blur)
            for layer in self.layers:
                values = _on_grid(layer, target, window, findings)
                name = layer.lattice.pieces[0].heights.sheet.name
                composite.add(name, values, windows.whole(values.shape))
            composite.check_seams()
            heights = composite.heights
        if self.area is not None:
            heights[region.outside(self.area, window)] = np.nan
        return heights

    def read_with_seams(self, window: Window, findings: Findings) -> np.ndarray:
        """The same, but a seam along the window's top or left side is checked too."""
        target = lattice_of(self.grid)
        ends = [
            layer.lattice.window_in(piece.window, target)
            for layer in self.layers
            for piece in layer.lattice.pieces
        ]
        top, left = (
            seams.REACH
            * (
                span.start >= seams.REACH
                and any(abs(end[axis].stop - span.start) < 2 for end in ends)
            )
            for axis, span in enumerate(window)
        )
        rows, cols = window
        wider = slice(rows.start - top, rows.stop), slice(cols.start - left, cols.stop)
        heights = self.read(wider, findings)[top:, left:]
        if not any(piece.heights.possible for piece in self.pieces):
            findings.seams.clear()  # values that are no heights may well differ
        seams.refuse_steps(findings)
        return heights


def _on_grid(layer: Layer, target: Lattice, window: Window, findings: Findings) -> np.ndarray:
    source = layer.lattice
    if layer.aligned:
        corner = source.window_in(source.extent, target)
        down, right = (a.start - b.start for a, b in zip(source.extent, corner, strict=True))
        return source.read(windows.shifted(window, down, right), findings)
    heights = np.full(windows.shape_of(window), np.nan, np.float32)
    side = max(1, int(np.sqrt(_MOST_CELLS / 2 * layer.sides[0] * layer.sides[1])))
    for place in windows.squares_under(window, side):
        part = windows.overlap(windows.square(*place, side), window) or window
        if needed := windows.overlap(target.window_in(part, source, layer.reach), source.extent):
            values = source.read(needed, findings)
            heights[windows.within(part, window)] = _resampled(values, needed, layer, target, part)
    return heights


def _resampled(
    values: np.ndarray, held: Window, layer: Layer, target: Lattice, wanted: Window
) -> np.ndarray:
    from rasterio.warp import Resampling, reproject

    # A mean is right for coarsening. Near one to one it would blur some cells more than others.
    parallel = layer.lattice.crs == target.crs and layer.lattice.transform.is_rectilinear
    coarsening = min(layer.sides) < 0.52 and max(layer.sides) < (1.01 if parallel else 0.52)
    heights = np.full(windows.shape_of(wanted), np.nan, np.float32)
    reproject(
        np.ascontiguousarray(values),
        heights,
        src_transform=_from_corner(layer.lattice.transform, held),
        dst_transform=_from_corner(target.transform, wanted),
        src_crs=layer.lattice.crs or _NO_CRS,
        dst_crs=target.crs or _NO_CRS,
        src_nodata=np.nan,
        dst_nodata=np.nan,
        resampling=Resampling.average if coarsening else Resampling.cubic,
        # Left to itself, GDAL sizes the kernel from each window's shape, which leaves seams.
        XSCALE=layer.sides[0] if layer.sides[0] < 0.8 else 1,
        YSCALE=layer.sides[1] if layer.sides[1] < 0.8 else 1,
    )
    return heights


def _from_corner(t: Affine, window: Window) -> Affine:
    row, col = window[0].start, window[1].start
    return Affine(t.a, t.b, t.c + t.a * col + t.b * row, t.d, t.e, t.f + t.d * col + t.e * row)
