"""Route each tile with what the others send it, and fit its forest."""

from dataclasses import dataclass

import numpy as np

from tiledforest.drainage import routing
from tiledforest.drainage.routing import Sum
from tiledforest.drainage.waterbodies import BODY, label_bodies
from tiledforest.evidence.ground import PARAMETERS, Ground
from tiledforest.evidence.points import POINT
from tiledforest.kernels.rasters import LAYER
from tiledforest.kernels.records import records
from tiledforest.models.forest.candidates import Routed
from tiledforest.models.forest.fit import fit_forest
from tiledforest.models.forest.loops import find_loops
from tiledforest.pipeline.stages import checkpoints
from tiledforest.pipeline.stages.checkpoints import Arrays
from tiledforest.pipeline.stages.tiles import TileJob
from tiledforest.stitch.pieces import needed, pieces_of
from tiledforest.tasks import Run


@dataclass(frozen=True)
class Solved:
    """A tile, with its part of the region's solution."""

    task: TileJob
    flow: Arrays
    bodies: np.ndarray

    def __str__(self) -> str:
        return str(self.task)


def _routed(kept: Arrays, solved: Solved) -> Routed:
    flow = routing.route(kept, solved.flow, tuple(kept["corner"].tolist()))
    to_shore = kept.get("to_shore", np.zeros(flow.directions.shape, np.float32))
    water = to_shore, label_bodies(to_shore), np.append(records(1, BODY), solved.bodies)
    is_hole = np.unpackbits(kept["holes"], count=to_shore.size).view(bool).reshape(to_shore.shape)
    points, given = kept["points"].astype(POINT), kept["given"].astype(POINT)
    return Routed(flow, kept["weights"], points, given, *water, is_hole, solved.task.layout.shape)


def _fit(solved: Solved) -> Arrays:
    task, settings = solved.task, solved.task.job.settings
    kept = checkpoints.load(task.job, "surfaces", task.tile)
    routed = _routed(kept, solved)
    ground = Ground(kept["cells"], kept["layers"].astype(LAYER), kept["rules"].astype(PARAMETERS))
    nodes, model = fit_forest(
        routed, ground, task.layout.widths, task.parameters, settings, task.rng()
    )
    nodes, is_sure = needed(nodes)
    reduced = pieces_of(nodes, is_sure, find_loops(nodes, is_sure, model), task.number)
    checkpoints.save(task.job, "edges", task.tile, {"edges": reduced.pop("edges")})
    if settings.catchments:
        flow = routed.flow
        tree = {"directions": flow.directions, "entries": flow.entries, "exits": flow.exits}
        tree |= {"corner": kept["corner"], "is_own": routed.weights[:, Sum.AREA] > 0}
        checkpoints.save(task.job, "directions", task.tile, tree)
    return reduced


def _fit_once(solved: Solved) -> Arrays:
    return checkpoints.ensure(solved.task.job, "pieces", solved.task.tile, lambda: _fit(solved))


def fit_tiles(
    tiles: list[TileJob], flows: list[dict[str, np.ndarray]], bodies: list[np.ndarray], run: Run
) -> list[Arrays]:
    """Each tile's pieces and loops."""
    solved = [Solved(*each) for each in zip(tiles, flows, bodies, strict=True)]
    return list(run("Fitting forests", _fit_once, solved))
