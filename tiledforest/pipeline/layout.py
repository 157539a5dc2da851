"""How a raster is cut into levels and tiles. All sizes are in cells."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple, Self

from tiledforest.errors import InputError
from tiledforest.evidence import network
from tiledforest.evidence.sections import LEVEL_WIDTH
from tiledforest.kernels.rasters import Box
from tiledforest.models.scene import MOST_LEVELS
from tiledforest.models.tuning import is_default, seeks_wide_rivers
from tiledforest.options.settings import Settings
from tiledforest.pyramid.grid import Grid

ALIGNMENT = 16  # windows start on multiples of this, so that all tiles calibrate on the same blocks
LEAST_LENGTH = 5  # widths of a river that the raster must hold, to tell it from a valley
USUAL_WIDEST = 96  # cells, unless that is less than...
USUAL_WIDEST_METRES = 96
BLOCK_SIDE = 4  # parts along each side of a block in a tree of merges, up to a block of...
LARGE_BLOCK = 16_384  # cells a side. Larger ones join two parts, as their seams take the memory


class Tile(NamedTuple):
    row: int
    col: int

    def neighbours(self) -> Iterator["Tile"]:
        steps = ((down, right) for down in (-1, 0, 1) for right in (-1, 0, 1) if down or right)
        return (Tile(self.row + down, self.col + right) for down, right in steps)


def _aligned(cells: float) -> int:
    return ALIGNMENT * math.ceil(cells / ALIGNMENT)


def _levels_for(widest: float) -> int:
    return 1 + max(0, math.ceil(math.log2(widest / LEVEL_WIDTH) - 1e-9))


@dataclass(frozen=True)
class Layout:
    shape: tuple[int, int]
    tile_size: int
    overlap: int  # in each level's own cells
    widths: tuple[float, float]  # of the narrowest and the widest channel
    margin: int  # beyond a tile, in which it looks for channels
    levels: int  # on which channels are measured
    levels_read: int

    @classmethod
    def of(cls, grid: Grid, settings: Settings) -> Self:
        limit = LEVEL_WIDTH << (MOST_LEVELS - 1)
        narrowest = (settings.min_width or 0) / grid.cell
        usual = max(USUAL_WIDEST, USUAL_WIDEST_METRES / grid.cell, 4 * narrowest)
        widest = settings.max_width / grid.cell if settings.max_width else min(usual, limit)
        if max(narrowest, widest) > limit:
            raise InputError(
                f"a width of {max(narrowest, widest) * grid.cell:g} m is more than {limit} cells "
                f"of {grid.cell:g} m; ask for less, or coarsen the terrain with --resolution"
            )
        if widest < 1:
            raise InputError(
                f"--max-width ({settings.max_width:g} m) is less than a cell ({grid.cell:g} m), "
                "and no width can be measured so finely; raise it or leave it out"
            )
        narrowest = min(max(narrowest, 1.0), widest / 1.01)
        tile_size, overlap = _aligned(settings.tile_size), _aligned(settings.overlap)
        margin, levels = max(overlap - ALIGNMENT, int(widest / 2)), _levels_for(widest)
        # Banks are first seen a level above the one on which they are measured.
        levels_read = min(levels + 1, MOST_LEVELS)
        if is_default(settings):  # each level finds its own channels, in its own window
            margin, overlap = overlap - ALIGNMENT, max(overlap, network.REACH)
            if seeks_wide_rivers(settings):
                coarsest = network.levels_for(grid.cell, MOST_LEVELS)[-1]
                widest = max(
                    widest, min(network.WIDEST << coarsest, max(grid.shape) / LEAST_LENGTH)
                )
                levels = levels_read = max(levels_read, coarsest + 1)
        margin = min(margin, tile_size // 2 - ALIGNMENT)
        return cls(grid.shape, tile_size, overlap, (narrowest, widest), margin, levels, levels_read)

    @property
    def tile_rows(self) -> int:
        return math.ceil(self.shape[0] / self.tile_size)

    @property
    def tile_cols(self) -> int:
        return math.ceil(self.shape[1] / self.tile_size)

    @property
    def window_cells(self) -> int:
        """The cells that a full tile reads, over all levels."""
        windows = (self.window(Tile(0, 0), level) for level in range(self.levels_read))
        return sum((rows.stop - rows.start) * (cols.stop - cols.start) for rows, cols in windows)

    def block_shapes(self) -> list[tuple[int, int]]:
        """The rows and columns of tiles in a block of each level, from a tile up to the region."""
        shapes = [(1, 1)]
        while True:
            rows, cols = shapes[-1]
            if max(rows, cols) * BLOCK_SIDE * self.tile_size <= LARGE_BLOCK:
                rows, cols = BLOCK_SIDE * rows, BLOCK_SIDE * cols
            elif rows < self.tile_rows and (rows <= cols or cols >= self.tile_cols):
                rows *= 2
            else:
                cols *= 2
            shapes.append((rows, cols))
            if rows >= self.tile_rows and cols >= self.tile_cols:
                return shapes

    @property
    def seam_cells(self) -> int:
        """The most that one block holds. A cell counts for each of its parts that has it."""
        most, tiles = 0, (self.tile_rows, self.tile_cols)
        for part, block in pairwise(self.block_shapes()):
            cells = 0
            for axis in (0, 1):
                parts, every = block[axis] // part[axis], math.ceil(tiles[axis] / part[axis])
                # The region's own sides are no seams, and each of two blocks lies on one.
                sides = min(2 * parts - (every <= 2 * parts), 2 * every - 2)
                cells += sides * min(block[1 - axis] * self.tile_size, self.shape[1 - axis])
            most = max(most, cells)
        return most

    def core(self, tile: Tile) -> Box:
        return self._box(tile, 0)

    def seams(self, tile: Tile) -> tuple[bool, bool, bool, bool]:
        """Whether there is another tile on the left, top, right and bottom."""
        return (
            tile.col > 0,
            tile.row > 0,
            tile.col + 1 < self.tile_cols,
            tile.row + 1 < self.tile_rows,
        )

    def padded(self, tile: Tile) -> Box:
        """Where a tile looks for channels."""
        return self._box(tile, self.margin)

    def window(self, tile: Tile, level: int) -> tuple[slice, slice]:
        """The rows and columns of a level that a tile reads."""
        core, padded = self.core(tile), self.padded(tile)

        def span(axis: int) -> slice:
            scale, size = 1 << level, self.shape[1 - axis]
            start = min(core[axis] / scale - self.overlap, padded[axis] / scale - ALIGNMENT)
            stop = max(core[axis + 2] / scale + self.overlap, padded[axis + 2] / scale + ALIGNMENT)
            return slice(max(-_aligned(-start), -ALIGNMENT), _aligned(min(stop, size / scale + 8)))

        return span(1), span(0)

    def _box(self, tile: Tile, margin: int) -> Box:
        left, top = tile.col * self.tile_size, tile.row * self.tile_size
        return (
            float(max(left - margin, 0)),
            float(max(top - margin, 0)),
            float(min(left + self.tile_size + margin, self.shape[1])),
            float(min(top + self.tile_size + margin, self.shape[0])),
        )
