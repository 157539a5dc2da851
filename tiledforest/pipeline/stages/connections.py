"""Choose the links between the channels of a tile's window."""

import numpy as np

from tiledforest.drainage.culverts import CROSSING
from tiledforest.drainage.water import Water
from tiledforest.evidence.ground import Ground
from tiledforest.evidence.points import POINT
from tiledforest.evidence.stacking import LINKS
from tiledforest.kernels.painting import paint
from tiledforest.kernels.rasters import Box, Patch, values_at
from tiledforest.kernels.records import records
from tiledforest.models.connections.chosen import chosen_graph
from tiledforest.models.connections.fit import Limits, connect
from tiledforest.models.connections.links import LONGEST
from tiledforest.models.connections.stretches import Stretches
from tiledforest.models.scene import places_of
from tiledforest.pipeline.stages import checkpoints
from tiledforest.pipeline.stages.tiles import TileJob

RADIUS = 2.0  # cells from a link, within which a line follows it
LONG_STEP = 2.5  # lengths of a point: two or more are missing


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


def _footbridges(found: Stretches, ground: Ground) -> np.ndarray:
    """Where a stretch steps over a hump that hides some of its points: a link that is sure."""
    points, places = found.points, places_of(found.points)
    between = values_at(ground.heights(), 0.5 * (places[1:] + places[:-1]))
    is_hump = between - np.maximum(found.beds[1:], found.beds[:-1]) > ground.params["bump"][0]
    is_long = abs(np.diff(places)) > LONG_STEP * points["length"][1:]
    first = np.flatnonzero(is_hump & is_long & (np.diff(found.stretch) == 0))
    steps = records(len(first), CROSSING)
    for end, rows in (("a", first), ("b", first + 1)):
        steps[f"{end}x"], steps[f"{end}y"] = points["x"][rows], points["y"][rows]
    return steps


def choose_links(
    task: TileJob,
    ground: Ground,
    points: np.ndarray,
    given: np.ndarray,
    water: Water,
    runoff: Patch,
) -> np.ndarray:
    """The `CROSSING`s. They are painted on the ground, and saved with their channels."""
    to_shore, is_outside = (
        runoff._replace(values=each) for each in (water.to_shore, water.is_outside)
    )
    limits = Limits(searched_box(task, ground), to_shore, is_outside, runoff, task.known.barriers)
    found, links, joined = connect(
        ground, points, limits, task.job.settings.effort, task.job.settings.seed
    )
    paint(ground.layer(LINKS), links, np.full(len(links), RADIUS), links["probability"].copy())
    steps = _footbridges(found, ground)
    paint(ground.layer(LINKS), steps, np.full(len(steps), RADIUS), np.ones(len(steps)))
    others = np.append(given, _middles(to_shore, water.is_middle))
    graph = chosen_graph(found, links, joined, others, ground.heights())
    checkpoints.save(task.job, "channels", task.tile, graph | {"links": links})
    return links
