"""Divide a job among its tiles."""

import math
import warnings
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import shapely

from tiledforest.drainage.boundary import outside_of
from tiledforest.errors import InputWarning
from tiledforest.kernels.rasters import Box, Patch, box_of, crop, values_at
from tiledforest.models.scene import Scene
from tiledforest.models.tuning import parameters_for
from tiledforest.parameters import Parameters
from tiledforest.pipeline.job import Job
from tiledforest.pipeline.layout import Layout, Tile
from tiledforest.pyramid.store import Pyramid
from tiledforest.sources.corrections import LONGEST, segments_of
from tiledforest.sources.vectors import Known, read_known

OVERVIEW_CELLS = (
    1 << 18
)  # the data's outline and range are taken from a level with at most this many
NEAR = 3  # cells


@dataclass(frozen=True)
class TileJob:
    """A tile, with its share of what is known of the whole region."""

    job: Job
    tile: Tile
    parameters: Parameters
    height_range: tuple[float, float]
    outside: Patch  # where nodata lies outside the data
    known: Known  # its water, outlets and barriers
    segments: np.ndarray  # of the given lines; see `corrections.SEGMENT`
    near: tuple[Tile, ...] = ()  # itself and those of its neighbours that are worked on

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
        (x, y), (across, down) = pyramid.grid.corner, pyramid.grid.step
        return Scene(
            heights=[self.read(level) for level in range(levels)],
            core=layout.core(self.tile),
            padded=layout.padded(self.tile),
            cell=pyramid.grid.cell,
            widths=layout.widths,
            height_step=pyramid.height_step,
            height_range=self.height_range,
            evidence=[self.read(level, given) for level in range(levels)] if given else None,
            corner=(math.floor(y / down + 0.25), math.floor(x / across + 0.25)),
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


def _clip(shapes: shapely.STRtree, box: Box) -> np.ndarray:
    near = shapes.geometries[np.sort(shapes.query(shapely.box(*box)))]
    return shapely.get_parts(shapely.clip_by_rect(near, *box))


def _on_data(outlets: np.ndarray, pyramid: Pyramid, outside: Patch) -> np.ndarray:
    """The outlets, with those just outside the data moved in: a pump stands on a polder's rim."""
    places = shapely.get_coordinates(outlets) @ (1, 1j)
    for k in np.flatnonzero(values_at(outside, places)):
        row, col = int(places[k].imag) - NEAR, int(places[k].real) - NEAR
        around = pyramid.read(0, slice(row, row + 2 * NEAR + 1), slice(col, col + 2 * NEAR + 1))
        cells = np.argwhere(~np.isnan(around)) @ (1j, 1) + complex(col + 0.5, row + 0.5)
        if len(cells):
            places[k] = cells[np.argmin(abs(cells - places[k]))]
        else:
            x, y = pyramid.grid.to_source(places[[k]].real, places[[k]].imag)
            message = f"--outlets: no water may reach {x[0]:.10g} {y[0]:.10g}, as it lies in nodata"
            warnings.warn(message, InputWarning, stacklevel=2)
    return shapely.points(places.real, places.imag)


def divide(job: Job) -> list[TileJob]:
    """The tiles that hold data, or water that was left as nodata."""
    grid, overview = job.pyramid.grid, _overview(job)
    layout, heights = Layout.of(grid, job.settings), overview.values
    height_range = float(np.fmin.reduce(heights, None)), float(np.fmax.reduce(heights, None))
    parameters = parameters_for(job.settings, grid.cell, height_range, job.parameters)
    if not job.evidence:
        parameters = parameters._replace(height_step=job.pyramid.height_step)
    outside = outside_of(overview, parameters.open_water / grid.cell, parameters.low_shore)
    whole = read_known(job.settings, grid)
    whole = whole._replace(outlets=_on_data(whole.outlets, job.pyramid, outside))
    segments = segments_of(whole)
    starts = shapely.points(segments["a"].real, segments["a"].imag)
    shapes = starts, whole.water, whole.outlets, whole.barriers
    lines, water, outlets, barriers = map(shapely.STRtree, shapes)

    jobs: list[TileJob] = []
    for tile in map(Tile._make, product(range(layout.tile_rows), range(layout.tile_cols))):
        left, top, right, bottom = map(int, core := layout.core(tile))
        has_data = job.pyramid.has_data(slice(top, bottom), slice(left, right))
        if has_data or not crop(outside, core).values.all():
            near, far = (
                box_of(*layout.window(tile, k), 1 << k) for k in (0, layout.levels_read - 1)
            )
            clipped = _clip(water, far), _clip(outlets, near), _clip(barriers, near)
            known, around = Known(whole.lines[:0], *clipped), crop(outside, near)
            reach = shapely.box(*near).buffer(LONGEST + parameters.culvert / grid.cell)
            own = segments[np.sort(lines.query(reach))]
            jobs.append(TileJob(job, tile, parameters, height_range, around, known, own))
    tiles = {task.tile for task in jobs}
    return [
        replace(task, near=tuple(sorted(tiles & {task.tile, *task.tile.neighbours()})))
        for task in jobs
    ]
