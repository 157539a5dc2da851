"""The kinds of synthetic terrain, and their files."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import shapely

from tiledforest.errors import InputError
from tiledforest.synthetic import landforms
from tiledforest.synthetic.channels import Channel, Habit, grow

if TYPE_CHECKING:
    import geopandas

CRS = "EPSG:25832"
WEST, NORTH = 420_000.0, 5_960_000.0
_SMALLEST, _LARGEST = 64, 4096  # cells a side; the whole terrain is made in memory
_MOST_REPEATS_WITH_REFERENCE = 4


@dataclass(frozen=True)
class Kind:
    size: int  # cells a side
    cell: float  # metres
    noise: float  # metres, the deviation of each cell's error
    shape: Callable[[landforms.Scene], np.ndarray]
    habit: Habit | None


KINDS = {
    "clean": Kind(170, 1.0, 0.0, landforms.clean, Habit(170, (3, 13), 44, 0.35, 24, 9)),
    "tidal": Kind(1024, 1.0, 0.018, landforms.tidal, Habit(500, (2, 50), 140, 0.85, 42, 12)),
    "lowland": Kind(1024, 2.0, 0.04, landforms.lowland, Habit(500, (1.6, 14), 280, 0.7, 100, 30)),
    "upland": Kind(1024, 5.0, 0.25, landforms.upland, Habit(340, (1.2, 12), 280, 0.35, 55, 26)),
    "blank": Kind(1024, 2.0, 0.04, landforms.lowland, None),
    "basin": Kind(2048, 5.0, 0.25, landforms.upland, Habit(4096, (1.2, 16), 560, 0.35, 70, 26)),
}


@dataclass(frozen=True, eq=False, repr=False)
class Terrain:
    """A square, north-up terrain model and the channels that were carved into it."""

    heights: np.ndarray  # metres
    cell: float  # metres
    channels: list[Channel]

    def __repr__(self) -> str:
        size, count = len(self.heights), len(self.channels)
        return f"<Terrain of {size} x {size} cells of {self.cell:g} m, with {count} channels>"

    def reference(self, repeat: int = 1) -> "geopandas.GeoDataFrame":
        """The centrelines in pieces one cell long, directed downstream, with `width` and `tree`."""
        import geopandas

        size, ends, widths, trees = len(self.heights), [np.empty((0, 2, 2))], [np.empty(0)], []
        for copy, place in enumerate(np.ndindex(repeat, repeat)):
            mirrored = np.array(place) % 2 == 1
            for channel in self.channels:
                xy = np.where(mirrored, size - channel.xy, channel.xy) + np.multiply(place, size)
                ends.append(np.stack([xy[1:], xy[:-1]], axis=1))
                widths.append(channel.width[1:] * self.cell)
                trees += [channel.tree * repeat**2 + copy] * (len(xy) - 1)
        lines = shapely.linestrings(np.concatenate(ends) * (self.cell, -self.cell) + (WEST, NORTH))
        columns = {"width": np.concatenate(widths), "tree": np.array(trees, np.int64)}
        return geopandas.GeoDataFrame(columns, geometry=lines, crs=CRS)

    def save(self, folder: str | os.PathLike[str], repeat: int = 1) -> None:
        """Write `dtm.tif` and `reference.gpkg` in the folder.

        With `repeat`, the terrain is mirrored that many times each way, one copy in memory at a
        time. That is for measuring time and memory: mirrored rivers meet head on, and above 4
        there is no reference.
        """
        Path(folder).mkdir(parents=True, exist_ok=True)
        self._save_heights(Path(folder, "dtm.tif"), repeat)
        reference = Path(folder, "reference.gpkg")
        reference.unlink(missing_ok=True)
        if repeat <= _MOST_REPEATS_WITH_REFERENCE:
            self.reference(repeat).to_file(reference, geometry_type="LineString")

    def _save_heights(self, path: Path, repeat: int) -> None:
        import rasterio

        size = len(self.heights)
        profile = {
            "width": size * repeat,
            "height": size * repeat,
            "count": 1,
            "dtype": "float32",
            "nodata": np.nan,
            "crs": CRS,
            "transform": rasterio.Affine(self.cell, 0, WEST, 0, -self.cell, NORTH),
        }
        layout = {"tiled": True, "compress": "deflate", "predictor": 3, "zlevel": 1}
        with (
            rasterio.Env(GDAL_CACHEMAX=128 * 2**20),
            rasterio.open(path, "w", bigtiff="if_safer", **profile, **layout) as file,
        ):
            file.units = ("metre",)
            for row, col in np.ndindex(repeat, repeat):
                copy = self.heights[:: -1 if row % 2 else 1, :: -1 if col % 2 else 1]
                window = (row * size, (row + 1) * size), (col * size, (col + 1) * size)
                file.write(copy, 1, window=window)


def draw(kind: str, seed: int = 0, size: int | None = None) -> Terrain:
    """A synthetic terrain of `size` cells a side. The same arguments give the same terrain.

    clean    a small network with no noise
    tidal    a marsh with creeks 2 to 50 m wide, ponds and standing water
    lowland  a plain whose streams pass under road embankments, among scarps and pits
    upland   steep valleys, each with a stream
    blank    the lowland with no channel at all
    basin    a larger upland that one river drains
    """
    if kind not in KINDS:
        raise InputError(f"there is no terrain of kind {kind!r}; choose from {', '.join(KINDS)}")
    chosen = KINDS[kind]
    size = chosen.size if size is None else size
    if not _SMALLEST <= size <= _LARGEST:
        raise InputError(
            f"size is {size}; give {_SMALLEST} to {_LARGEST} cells, and save with repeat for more"
        )
    rng = np.random.default_rng([seed, *kind.encode()])
    channels: list[Channel] = []
    while chosen.habit and not channels:  # on a small scene a trunk may leave at once
        channels = grow(rng, chosen.habit, size)
    heights = chosen.shape(landforms.Scene(rng, size, channels))
    heights = heights + chosen.noise * rng.standard_normal(heights.shape, np.float32)
    return Terrain(heights.astype(np.float32), chosen.cell, channels)
