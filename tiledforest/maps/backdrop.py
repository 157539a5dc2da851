"""The terrain as a shaded picture, read at no finer a level than the picture can show."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage

from tiledforest.errors import InputError, InputWarning
from tiledforest.formats.schema import Bounds
from tiledforest.options.settings import Settings
from tiledforest.pyramid import shards, windows
from tiledforest.pyramid.grid import Grid, Points, project
from tiledforest.pyramid.store import Pyramid
from tiledforest.pyramid.windows import Window
from tiledforest.sources.description import INPUT_OPTIONS, describe
from tiledforest.sources.heights import Findings
from tiledforest.sources.mosaic import Mosaic

_COARSEST = shards.BLOCK.bit_length() - 1  # the level at which a block is one cell
_LATTICE = 17  # points a side that are projected exactly; those between are interpolated
# As RGB: low ground and high ground in full light, and the deepest shade.
_LOW, _HIGH, _SHADE = np.array([[0.84, 0.91, 0.83], [1.03, 0.98, 0.89], [0.24, 0.27, 0.36]], "f4")


@dataclass(frozen=True)
class Backdrop:
    terrain: Pyramid | Mosaic
    image: str | None = None  # "dark" or "bright" if the terrain is a picture
    names: tuple[str, ...] = ()  # of the files that it is read from

    @classmethod
    def of(cls, source: Any, metadata: dict[str, Any]) -> "Backdrop":
        """Open a source with the input options that the network was extracted with."""
        used = metadata.get("settings") or {}
        if isinstance(source, Pyramid):
            return cls(source, used.get("image"))
        options = {name: used[name] for name in INPUT_OPTIONS - {"mask"} if name in used}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", InputWarning)  # the extraction gave them already
            try:
                described = describe(source, Settings.model_validate(options))
            except InputError:  # it may be another terrain, which those options do not fit
                described = describe(source, Settings.model_validate({}))
        terrain = described.pyramid or described.mosaic
        return cls(
            terrain, described.options.get("image"), (*described.names, *described.other_files)
        )

    @property
    def grid(self) -> Grid:
        return self.terrain.grid

    @property
    def upside_down(self) -> bool:
        """Whether Y grows down the rows, as in a picture that is not georeferenced."""
        return self.grid.crs is None and self.grid.step[1] > 0

    def bounds(self, crs: str | None) -> Bounds:
        rows, cols = self.grid.shape
        lattice = np.meshgrid(np.linspace(0, cols, _LATTICE), np.linspace(0, rows, _LATTICE))
        x, y = project(*self.grid.to_source(*lattice), self.grid.crs, crs)
        return float(x.min()), float(y.min()), float(x.max()), float(y.max())

    def picture(
        self, shape: tuple[int, int], place: Callable[[np.ndarray, np.ndarray], Points]
    ) -> np.ndarray:
        """RGBA bytes, clear where there are no data.

        `place` takes shares of the picture's width and height, from the top left, to coordinates
        of the terrain's CRS.
        """
        centres = (np.linspace(0.5 / size, 1 - 0.5 / size, _LATTICE) for size in shape[::-1])
        x, y = self.grid.from_source(*place(*np.meshgrid(*centres)))
        rgba = np.zeros((*shape, 4), np.uint8)
        if not np.isfinite([x, y]).all():
            return rgba
        cells_a_pixel = np.sqrt(np.ptp(x) * np.ptp(y) / (shape[0] * shape[1]))
        level = int(np.clip(np.log2(max(cells_a_pixel, 1)) + 0.3, 0, _COARSEST))
        x, y = x / 2**level, y / 2**level
        wanted = _span(y), _span(x)
        if window := windows.overlap(wanted, windows.whole(self.grid.shape_at(level))):
            heights = self._heights(level, window)
            zoom = np.divide(shape, _LATTICE)
            where = [
                ndimage.zoom((lattice - span.start - 0.5).astype(np.float32), zoom, order=1)
                for lattice, span in zip((y, x), window, strict=True)
            ]
            known = np.isfinite(heights)
            if known.any():
                for band, colour in enumerate(self._colours(heights, known)):
                    sampled = ndimage.map_coordinates(colour, where, order=1, mode="nearest")
                    rgba[..., band] = 255 * sampled.clip(0, 1)
                alpha = known * np.uint8(255)
                rgba[..., 3] = ndimage.map_coordinates(alpha, where, order=0, mode="grid-constant")
        return rgba

    def heights_at(self, x: np.ndarray, y: np.ndarray, crs: str | None) -> np.ndarray:
        """Of the cells under points that follow a line. It is read a short stretch at a time."""
        cells = np.floor(self.grid.from_source(*project(x, y, crs, self.grid.crs))).astype(int)
        heights = []
        for cols, rows in np.array_split(cells, range(256, len(x), 256), axis=1):
            window = _span(rows), _span(cols)
            heights.append(self._heights(0, window)[rows - window[0].start, cols - window[1].start])
        return np.concatenate(heights)

    def _heights(self, level: int, window: Window) -> np.ndarray:
        heights = np.full(windows.shape_of(window), np.nan, np.float32)
        stored = min(level, self.terrain.levels - 1) if isinstance(self.terrain, Pyramid) else 0
        factor = 2 ** (level - stored)
        rows, cols = (slice(span.start * factor, span.stop * factor) for span in window)
        for part, values in self._blocks(stored, (rows, cols)):
            for _ in range(level - stored):
                values = shards.halved(values)
            heights[windows.within(windows.coarsened(part, factor), window)] = values
        return heights

    def _blocks(self, level: int, window: Window) -> Iterator[tuple[Window, np.ndarray]]:
        """One block at a time, so that memory does not grow with the terrain."""
        window = windows.overlap(window, windows.whole(self.grid.shape_at(level))) or window
        mosaics = self.terrain.split(shards.BLOCK) if isinstance(self.terrain, Mosaic) else {}
        for place in windows.squares_under(window, shards.BLOCK):
            part = windows.overlap(windows.square(*place, shards.BLOCK), window) or window
            if isinstance(self.terrain, Pyramid):
                yield part, self.terrain.read(level, *part)
            elif place in mosaics:
                yield part, mosaics[place].read(part, Findings())

    def _colours(self, heights: np.ndarray, known: np.ndarray) -> list[np.ndarray]:
        low, high = np.percentile(heights[known], [1, 99]).astype(np.float32)
        share = np.nan_to_num((heights - low) / (high - low or 1), nan=0.5).clip(0, 1)
        if self.image:
            return [share if self.image == "dark" else 1 - share] * 3
        light = _hillshade(heights)
        tints = (a + (b - a) * share for a, b in zip(_LOW, _HIGH, strict=True))
        return [shade + (tint - shade) * light for tint, shade in zip(tints, _SHADE, strict=True)]


def _span(coordinates: np.ndarray) -> slice:
    """The cells under some coordinates, and two more each way for the slopes."""
    return slice(int(np.floor(coordinates.min())) - 2, int(np.ceil(coordinates.max())) + 2)


def _hillshade(heights: np.ndarray) -> np.ndarray:
    """Light from the north-west, with the relief scaled so that a marsh shows as well as an alp."""
    south, east = np.gradient(np.pad(heights, 1, mode="edge"))
    south, east = (np.nan_to_num(slope[1:-1, 1:-1]) for slope in (south, east))
    steepness = np.hypot(south, east)
    sloping = steepness[steepness > 0]
    scale = np.float32(0.5 / np.percentile(sloping, 90) if len(sloping) else 0)
    facing = (0.7 + 0.5 * scale * (south + east)) / np.sqrt(1 + (scale * steepness) ** 2)
    return 0.12 + 1.02 * facing.clip(0)
