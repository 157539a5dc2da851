"""Route each tile with what the others send it, and fit its forest."""

import numpy as np

from tiledforest.drainage import routing
from tiledforest.drainage.routing import Sum
from tiledforest.drainage.waterbodies import BODY, label_bodies
from tiledforest.evidence.ground import Ground
from tiledforest.evidence.points import POINT
from tiledforest.kernels.merges import Arrays
from tiledforest.kernels.records import records
from tiledforest.models.forest.candidates import Routed
from tiledforest.models.forest.fit import fit_forest
from tiledforest.models.forest.pruning import drop_unneeded
from tiledforest.pipeline.stages import checkpoints, reuse
from tiledforest.pipeline.stages.surfaces import load_surface
from tiledforest.pipeline.stages.tiles import TileJob
from tiledforest.stitch.pieces import pieces_of
from tiledforest.tasks import Run


def _route(task: TileJob, kept: Arrays, solution: Arrays) -> Routed:
    flow = routing.route(kept, solution, tuple(kept["corner"].tolist()))
    to_shore = kept.get("to_shore", np.zeros(flow.directions.shape, np.float32))
    water = to_shore, label_bodies(to_shore), np.append(records(1, BODY), solution["bodies"])
    points, given = kept["points"].astype(POINT), kept["given"].astype(POINT)
    shape, barriers = task.layout.shape, task.known.barriers
    return Routed(flow, kept["weights"], points, given, *water, kept["holes"], shape, barriers)


def _fit(kept: Arrays, solution: Arrays, task: TileJob) -> Arrays:
    routed, settings = _route(task, kept, solution), task.job.settings
    ground = Ground.from_arrays(kept)
    nodes = fit_forest(routed, ground, task.layout.widths, settings)
    summary, lines = pieces_of(*drop_unneeded(nodes), task.number)
    checkpoints.save(task.job, "edges", task.tile, lines)
    if settings.catchments:
        flow = routed.flow
        tree = {"directions": flow.directions, "entries": flow.entries, "exits": flow.exits}
        tree |= {"corner": kept["corner"], "is_own": routed.weights[:, Sum.AREA] > 0}
        checkpoints.save(task.job, "directions", task.tile, tree)
    return summary | {"bodies": solution["bodies"]}


def _fit_once(task: TileJob) -> np.ndarray:
    solution = checkpoints.load(task.job, "flows", task.tile)

    def fit(named: TileJob) -> Arrays:
        return _fit(load_surface(task), solution, named)

    named = reuse.named_for(task, *solution.values())
    return reuse.ensure(task, named, ("pieces", "edges", "directions"), fit)["bodies"]


def fit_tiles(tiles: list[TileJob], run: Run) -> list[np.ndarray]:
    """Leave each tile's pieces, and give its water bodies."""
    return list(run("Fitting forests", _fit_once, tiles))
