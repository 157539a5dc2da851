"""Find the level water in a tile's window."""

import functools

import numpy as np

from tiledforest.drainage.water import Surroundings, Water, find_water
from tiledforest.evidence.ground import Ground
from tiledforest.kernels.rasters import Patch, covered_cells, nearest_cells
from tiledforest.models.scene import Scene
from tiledforest.pipeline.stages.tiles import TileJob


def water_of(task: TileJob, scene: Scene, ground: Ground) -> Water:
    raw, filled, (rows, cols) = scene.heights[0], ground.heights(), task.layout.shape
    is_outside = np.isnan(raw.values) & nearest_cells(task.outside, raw)
    top, left = int(raw.top), int(raw.left)
    is_outside[: max(-top, 0)] = is_outside[rows - top :] = True
    is_outside[:, : max(-left, 0)] = is_outside[:, cols - left :] = True
    if not task.parameters.has_water:
        return Water.none(filled.values, is_outside, np.isnan(raw.values))

    def read(level: int) -> Patch:
        return scene.heights[level] if level < len(scene.heights) else task.read(level)

    given = functools.partial(covered_cells, task.known.water)
    around = Surroundings(read, given, task.job.pyramid.levels, scene.cell, scene.height_step)
    return find_water(raw, filled, is_outside, around, task.parameters)
