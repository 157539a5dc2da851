"""Divide a job among its tiles."""

import math
from dataclasses import dataclass
from itertools import product

import numpy as np
import shapely

from tiledforest.drainage.boundary import outside_of
from tiledforest.kernels.rasters import Box, Patch, box_of, cropped
from tiledforest.models.scene import Scene
from tiledforest.models.tuning import parameters_for
from tiledforest.parameters import Parameters
from tiledforest.pipeline.job import Job
from tiledforest.pipeline.layout import Layout, Tile
from tiledforest.pyramid.store import Pyramid
from tiledforest.sources.vectors import Known, read_known

OVERVIEW_CELLS = (
    1 << 18
)  # the data's outline and range are taken from a level with at most this many


@dataclass(frozen=True)
class TileJob:
    """A tile, with its share of what is known of the whole region."""

    job: Job
    tile: Tile
    parameters: Parameters
    height_range: tuple[float, float]
    outside: Patch  # where nodata lies outside the data
    known: Known

    @property
    def layout(self) -> Layout:
        return Layout.of(self.job.pyramid.grid, self.job.settings)

    @property
    def number(self) -> int:
        return self.tile.row * self.layout.tile_cols + self.tile.col

    def read(self, level: int, pyramid: Pyramid | None = None) -> Patch:
        """Of the terrain, or of another pyramid on its grid."""
        rows, cols = self.layout.window(self.tile, level)
        values = (pyramid or self.job.pyramid).read(level, rows, cols)
        return Patch(values, cols.start << level, rows.start << level, 1 << level)

    def scene(self, levels: int) -> Scene:
        layout, pyramid, given = self.layout, self.job.pyramid, self.job.evidence
        return Scene(
            heights=[self.read(level) for level in range(levels)],
            core=layout.core(self.tile),
            padded=layout.padded(self.tile),
            cell=pyramid.grid.cell,
            widths=layout.widths,
            height_step=pyramid.height_step,
            height_range=self.height_range,
            evidence=[self.read(level, given) for level in range(levels)] if given else None,
        )

    def rng(self) -> np.random.Generator:
        return np.random.default_rng([self.job.settings.seed, *self.tile])

    def __str__(self) -> str:
        left, top, right, bottom = self.layout.core(self.tile)
        x, y = self.job.pyramid.grid.to_source(np.array([left, right]), np.array([bottom, top]))
        bounds = " ".join(f"{side:.10g}" for side in (min(x), min(y), max(x), max(y)))
        return f"tile at row {self.tile.row}, column {self.tile.col} (bounds {bounds})"


def _overview(job: Job) -> Patch:
    levels, grid = range(job.pyramid.levels), job.pyramid.grid
    level = next((k for k in levels if math.prod(grid.shape_at(k)) <= OVERVIEW_CELLS), levels[-1])
    return Patch(job.pyramid.read(level, slice(None), slice(None)), 0, 0, 1 << level)


def _clipped(shapes: shapely.STRtree, box: Box) -> np.ndarray:
    near = shapes.geometries[np.sort(shapes.query(shapely.box(*box)))]
    return shapely.get_parts(shapely.clip_by_rect(near, *box))


def divide(job: Job) -> list[TileJob]:
    """The tiles that hold data, or water that was left as nodata."""
    grid, overview = job.pyramid.grid, _overview(job)
    layout, heights = Layout.of(grid, job.settings), overview.values
    height_range = float(np.fmin.reduce(heights, None)), float(np.fmax.reduce(heights, None))
    parameters = parameters_for(job.settings, grid.cell, height_range, job.parameters)
    if not job.evidence:
        parameters = parameters._replace(height_step=job.pyramid.height_step)
    outside = outside_of(overview, parameters.open_water / grid.cell)
    lines, water, outlets = map(shapely.STRtree, read_known(job.settings, grid)[:3])

    jobs: list[TileJob] = []
    for tile in map(Tile._make, product(range(layout.tile_rows), range(layout.tile_cols))):
        left, top, right, bottom = map(int, core := layout.core(tile))
        has_data = job.pyramid.has_data(slice(top, bottom), slice(left, right))
        if has_data or not cropped(outside, core).values.all():
            near, far = (
                box_of(*layout.window(tile, k), 1 << k) for k in (0, layout.levels_read - 1)
            )
            known = Known(_clipped(lines, near), _clipped(water, far), _clipped(outlets, near))
            around = cropped(outside, near)
            jobs.append(TileJob(job, tile, parameters, height_range, around, known))
    return jobs
