"""Make the surface that each tile is routed on, and reduce it to what crosses the seams."""

import functools

import numpy as np
import shapely

from tiledforest.drainage import routing, waterbodies
from tiledforest.drainage.conditioning import Channels, Core, condition, runoff_of
from tiledforest.drainage.routing import Sum
from tiledforest.evidence.ground import Ground
from tiledforest.evidence.points import POINT, centre_points
from tiledforest.kernels.merges import Arrays
from tiledforest.kernels.records import records
from tiledforest.models.scene import Scene
from tiledforest.models.tuning import is_default
from tiledforest.pipeline.stages import checkpoints, reuse
from tiledforest.pipeline.stages.connections import choose_links, searched_box
from tiledforest.pipeline.stages.lines import fit_lines, given_points
from tiledforest.pipeline.stages.tiles import TileJob
from tiledforest.pipeline.stages.water import water_of
from tiledforest.stitch.outlines import outline
from tiledforest.tasks import Run


def _channels(task: TileJob, scene: Scene, ground: Ground, given: np.ndarray) -> Channels:
    settings, known = task.job.settings, task.known
    points, water = records(0, POINT), water_of(task, scene, ground)
    if np.isnan(ground.heights().values[0, 0]):  # the window lies wholly in nodata water
        ground.cells[np.isnan(ground.cells)] = np.nan_to_num(water.heights).mean()
    if is_default(settings):
        outside = scene.heights[0]._replace(values=water.is_outside)
        points = centre_points(ground, searched_box(task, ground), scene.widths, outside)
        points = water.beside(points, scene.heights[0])
    outlets, runoff = shapely.get_coordinates(known.outlets) @ (1, 1j), runoff_of(ground)
    links = choose_links(task, ground, points, given, water, runoff)
    return Channels(points, given, outlets, water, links, runoff, known.barriers, settings.closed)


def _condition(task: TileJob, given: np.ndarray) -> Arrays:
    scene = task.scene(task.layout.levels_read)
    window, ground = scene.heights[0], scene.ground(task.parameters)
    channels = _channels(task, scene, ground, given)
    core = Core.within(window, scene.core, task.layout.seams(task.tile))
    surface, weights = condition(ground, channels, core, task.height_range[0])
    corner, to_shore = core.corner(window), core.of(channels.water.to_shore)
    summary, kept = routing.summarise(surface, weights, corner, task.parameters.basin_depth)
    if task.job.only_routes:
        ways = {name: kept[name] for name in ("directions", "passes")}
        checkpoints.save(task.job, "surfaces", task.tile, ways)
        return summary

    labels, heights = waterbodies.label_bodies(to_shore), core.of(channels.water.heights)
    is_own, is_boundary = (weights[:, k].reshape(labels.shape) for k in (Sum.AREA, Sum.BOUNDARY))
    summary |= waterbodies.summarise_bodies(
        labels, to_shore, heights, is_boundary, surface.seams, corner
    )
    if labels.any():
        checkpoints.save(task.job, "waterbodies", task.tile, outline(labels * is_own, corner))
        kept["to_shore"] = to_shore
    kept |= {"points": channels.points, "given": given, "corner": np.array(corner)}
    kept |= {"holes": core.of(channels.water.is_hole), **ground._asdict()}
    checkpoints.save_unchecked(task.job, "surfaces", task.tile, kept)
    return summary


def _summarise(task: TileJob) -> None:
    compute = functools.partial(_condition, given=given_points(task))
    reuse.ensure(task, reuse.named_for(task), ("passes", "channels", "waterbodies"), compute)


def load_surface(task: TileJob) -> Arrays:
    """What the tile kept for routing and fitting. It is made again if it is damaged."""
    named = reuse.named_for(task)
    if kept := checkpoints.load_if_whole(named.job, "surfaces", task.tile):
        return kept
    _condition(named, given_points(task))
    return checkpoints.load(named.job, "surfaces", task.tile)


def summarise_tiles(tiles: list[TileJob], run: Run) -> None:
    fit_lines(tiles, run)
    list(run("Finding channels", _summarise, tiles))
