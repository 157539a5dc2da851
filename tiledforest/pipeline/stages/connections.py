"""Choose the links between the channels of a tile's window."""

import numpy as np

from tiledforest.drainage.water import Water
from tiledforest.evidence.ground import Ground
from tiledforest.evidence.points import POINT
from tiledforest.kernels.rasters import Box, Patch
from tiledforest.kernels.records import records
from tiledforest.models.connections.chosen import chosen_graph
from tiledforest.models.connections.fit import Limits, connect
from tiledforest.models.connections.links import LONGEST
from tiledforest.pipeline.stages import checkpoints
from tiledforest.pipeline.stages.tiles import TileJob


def searched_box(task: TileJob, ground: Ground) -> Box:
    """Where channels are looked for: the tile, and as far around it as a link reaches."""
    (rows, cols), margin = task.layout.shape, LONGEST << ground.params["finest"][0]
    box = np.add(task.layout.core(task.tile), (-margin, -margin, margin, margin))
    return tuple(box.clip(0, (cols, rows) * 2).tolist())


def _middles(to_shore: Patch, is_middle: np.ndarray) -> np.ndarray:
    rows, cols = np.divmod(np.flatnonzero(is_middle), is_middle.shape[1])
    points = records(len(rows), POINT)
    points["x"], points["y"] = cols + to_shore.left + 0.5, rows + to_shore.top + 0.5
    points["width"] = 2 * to_shore.values[rows, cols] - 1
    return points


def choose_links(
    task: TileJob,
    ground: Ground,
    points: np.ndarray,
    given: np.ndarray,
    water: Water,
    runoff: Patch,
) -> np.ndarray:
    """The `CROSSING`s. They are also saved with their channels."""
    limits = Limits.of(searched_box(task, ground), water, runoff, task.known.barriers)
    found, links, joined = connect(
        ground, points, limits, task.job.settings.effort, task.job.settings.seed
    )
    others = np.append(given, _middles(limits.to_shore, water.is_middle))
    graph = chosen_graph(found, links, joined, others, ground.heights())
    checkpoints.save(task.job, "channels", task.tile, graph | {"links": links})
    return links
