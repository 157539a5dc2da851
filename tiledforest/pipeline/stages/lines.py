"""The lines that the network must follow: the user's, and those of any model but the default."""

import functools

import numpy as np

from tiledforest import models
from tiledforest.evidence.points import POINT
from tiledforest.kernels.merges import Arrays
from tiledforest.kernels.records import records
from tiledforest.models.forest.given import GIVEN_RATIO, points_along
from tiledforest.models.scene import ends_of, lengths_of
from tiledforest.models.tuning import is_default
from tiledforest.pipeline.stages import checkpoints
from tiledforest.pipeline.stages.tiles import TileJob
from tiledforest.tasks import Run


def _fit(task: TileJob) -> Arrays:
    layout, is_forest = task.layout, task.job.settings.model == "forest"
    scene = task.scene(layout.levels_read if is_forest else layout.levels)
    if np.isnan(scene.heights[0].values).all():
        return {"points": records(0, POINT)}
    lines = models.fit(scene, task.job.settings, task.rng())
    ratios = task.parameters.length + (-lines["energy"] / lengths_of(lines)).clip(0.5, 2)
    points = points_along(*ends_of(lines), lines["width"], ratios)
    x, y, (left, top, right, bottom) = points["x"], points["y"], scene.core
    return {"points": points[(x >= left) & (x < right) & (y >= top) & (y < bottom)]}


def _fit_once(task: TileJob) -> None:
    checkpoints.ensure(task.job, "lines", task.tile, functools.partial(_fit, task))


def fit_lines(tiles: list[TileJob], run: Run) -> None:
    if not is_default(tiles[0].job.settings):
        list(run("Fitting lines", _fit_once, tiles))


def given_points(task: TileJob) -> np.ndarray:
    """On the lines in and around a tile."""
    tiles = () if is_default(task.job.settings) else task.near
    found = [checkpoints.load(task.job, "lines", tile)["points"].astype(POINT) for tile in tiles]
    a, b, feature, to_end = (task.segments[name] for name in ("a", "b", "feature", "to_end"))
    users = points_along(a, b, 0, GIVEN_RATIO, feature=feature, to_end=to_end)
    return np.concatenate([*found, users], dtype=POINT)
