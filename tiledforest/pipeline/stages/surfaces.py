"""Find each tile's channels and water, and reduce its flow tree to what crosses its seams."""

import functools

import numpy as np
import shapely

from tiledforest import models
from tiledforest.drainage import routing, waterbodies
from tiledforest.drainage.conditioning import Channels, Core, condition, runoff_of
from tiledforest.drainage.routing import Sum
from tiledforest.drainage.water import Surroundings, Water, find_water
from tiledforest.evidence.ground import Ground, prepare_ground
from tiledforest.evidence.points import POINT, centre_points
from tiledforest.kernels.merges import Arrays
from tiledforest.kernels.rasters import Patch, covered_cells, nearest_cells
from tiledforest.kernels.records import records
from tiledforest.models.forest.given import GIVEN_RATIO, points_along
from tiledforest.models.scene import Scene, ends_of, lengths_of
from tiledforest.models.tuning import is_default
from tiledforest.pipeline.stages import checkpoints, reuse
from tiledforest.pipeline.stages.connections import choose_links, searched_box
from tiledforest.pipeline.stages.tiles import TileJob
from tiledforest.stitch.outlines import outline
from tiledforest.tasks import Run


def _fit_other_model(task: TileJob) -> None:
    """Its lines take the place of the banks, so that they are joined and directed alike."""

    def compute() -> Arrays:
        layout, is_forest = task.layout, task.job.settings.model == "forest"
        scene = task.scene(layout.levels_read if is_forest else layout.levels)
        if np.isnan(scene.heights[0].values).all():
            return {"points": records(0, POINT)}
        lines = models.fit(scene, task.job.settings, task.rng())
        ratios = task.parameters.length + (-lines["energy"] / lengths_of(lines)).clip(0.5, 2)
        points, (left, top, right, bottom) = (
            points_along(*ends_of(lines), lines["width"], ratios),
            scene.core,
        )
        x, y = points["x"], points["y"]
        return {"points": points[(x >= left) & (x < right) & (y >= top) & (y < bottom)]}

    checkpoints.ensure(task.job, "lines", task.tile, compute)


def _given(task: TileJob) -> np.ndarray:
    """Points on the lines that the network must follow."""
    tiles = () if is_default(task.job.settings) else task.near
    found = [checkpoints.load(task.job, "lines", tile)["points"].astype(POINT) for tile in tiles]
    a, b, feature, to_end = (task.segments[name] for name in ("a", "b", "feature", "to_end"))
    users = points_along(a, b, 0, GIVEN_RATIO, feature=feature, to_end=to_end)
    return np.concatenate([*found, users], dtype=POINT)


def _water(task: TileJob, scene: Scene, ground: Ground) -> Water:
    raw, filled, (rows, cols) = scene.heights[0], ground.heights(), task.layout.shape
    is_outside = np.isnan(raw.values) & nearest_cells(task.outside, raw)
    top, left = int(raw.top), int(raw.left)
    is_outside[: max(-top, 0)] = is_outside[rows - top :] = True
    is_outside[:, : max(-left, 0)] = is_outside[:, cols - left :] = True
    if task.job.settings.image or not np.ptp(task.height_range):  # water needs a shore
        return Water(np.zeros_like(raw.values), filled.values, is_outside, np.isnan(raw.values))

    def read(level: int) -> Patch:
        return scene.heights[level] if level < len(scene.heights) else task.read(level)

    given = functools.partial(covered_cells, task.known.water)
    around = Surroundings(read, given, task.job.pyramid.levels, scene.cell, scene.height_step)
    return find_water(raw, filled, is_outside, around, task.parameters)


def _condition(task: TileJob, given: np.ndarray) -> Arrays:
    settings, layout, parameters = task.job.settings, task.layout, task.parameters
    scene = task.scene(layout.levels_read)
    window, ground = (
        scene.heights[0],
        prepare_ground(scene.heights, scene.cell, parameters, scene.evidence, scene.corner),
    )
    points, water = records(0, POINT), _water(task, scene, ground)
    if np.isnan(ground.heights().values[0, 0]):  # the window lies wholly in nodata water
        ground.cells[np.isnan(ground.cells)] = np.nan_to_num(water.heights).mean()
    if is_default(settings):
        points = centre_points(ground, searched_box(task, ground), scene.widths)
        points = water.beside(points, window)
    outlets = shapely.get_coordinates(task.known.outlets) @ (1, 1j)
    runoff = runoff_of(ground)
    links = choose_links(task, ground, points, given, water, runoff)
    channels = Channels(
        points, given, outlets, water, links, runoff, task.known.barriers, settings.closed
    )
    core = Core.within(window, scene.core, layout.seams(task.tile))
    surface, weights = condition(ground, channels, core, not settings.image, task.height_range[0])
    corner, to_shore = core.corner(window), core.of(channels.water.to_shore)
    summary, kept = routing.summarise(surface, weights, corner, parameters.basin_depth)

    labels, is_own = (
        waterbodies.label_bodies(to_shore),
        weights[:, Sum.AREA].reshape(to_shore.shape),
    )
    is_boundary = weights[:, Sum.BOUNDARY].reshape(to_shore.shape)
    heights = core.of(channels.water.heights)
    summary |= waterbodies.summarise_bodies(
        labels, to_shore, heights, is_boundary, surface.seams, corner
    )
    if labels.any():
        checkpoints.save(task.job, "waterbodies", task.tile, outline(labels * is_own, corner))
        kept["to_shore"] = to_shore
    kept |= {"points": points, "given": channels.given, "corner": np.array(corner)}
    kept |= {"holes": np.packbits(core.of(channels.water.is_hole)), **ground.to_arrays()}
    checkpoints.save(task.job, "surfaces", task.tile, kept)
    return summary


def _summarise(task: TileJob) -> None:
    compute = functools.partial(_condition, given=_given(task))
    reuse.ensure(task, reuse.named_for(task), ("passes", "channels", "waterbodies"), compute)


def summarise_tiles(tiles: list[TileJob], run: Run) -> None:
    if not is_default(tiles[0].job.settings):
        list(run("Fitting lines", _fit_other_model, tiles))
    list(run("Finding channels", _summarise, tiles))
