"""The default energy on one scene with no seams, from its flow tree or from an empty forest."""

import numpy as np
from numpy.random import Generator

from tiledforest.drainage import routing
from tiledforest.drainage.conditioning import Channels, Core, condition, runoff_of
from tiledforest.drainage.passes import Passes
from tiledforest.drainage.water import Water
from tiledforest.drainage.waterbodies import BODY
from tiledforest.evidence.ground import Ground
from tiledforest.evidence.points import POINT, centre_points, points_at_cells
from tiledforest.kernels.merges import none_shared
from tiledforest.kernels.records import records
from tiledforest.models.connections.fit import Limits, connect
from tiledforest.models.forest import annealing
from tiledforest.models.forest.candidates import Routed
from tiledforest.models.forest.fit import fit_forest
from tiledforest.models.forest.model import default_model
from tiledforest.models.forest.moves import Move
from tiledforest.models.forest.pruning import prune_tile
from tiledforest.models.forest.sampler import anneal, mixture
from tiledforest.models.forest.state import (
    MAX_DEGREE,
    edges_between,
    edges_of,
    lines_of,
    new_forest,
)
from tiledforest.models.mcmc.births import birth_map
from tiledforest.models.scene import Scene, places_of
from tiledforest.models.tuning import parameters_for
from tiledforest.options.settings import Settings
from tiledforest.parameters import Parameters

SHARES = {
    **dict.fromkeys((Move.TRANSLATE, Move.LEAF_BIRTH), 24),
    **dict.fromkeys((Move.WIDTH, Move.LEAF_DEATH), 16),
    **dict.fromkeys((Move.TREE_BIRTH, Move.MERGE, Move.BEND, Move.STRAIGHTEN), 7),
    **dict.fromkeys((Move.SLIDE, Move.TREE_DEATH, Move.CONNECT, Move.DISCONNECT, Move.SPLIT), 2),
}
PROPOSALS = 600  # for each cell of centreline that is in sight
# Heads are cheap, as a tree begins as one edge. Bends are dear, as no flow path guides the lines.
WEIGHTS = {"head": 1.0, "bend": 8.0}
GROWTH = {"max_degree": MAX_DEGREE, "intensity": 0.01, "birth_radius": 7.0, "link_radius": 8.0}


def fit(scene: Scene, settings: Settings, rng: Generator) -> np.ndarray:
    parameters = parameters_for(settings, scene.cell, scene.height_range)
    ground = scene.ground(parameters)
    nodata = scene.heights[0]._replace(values=np.isnan(scene.heights[0].values))
    points = centre_points(ground, scene.padded, scene.widths, nodata)
    if settings.start == "empty":
        return _grow(scene, ground, points, settings, rng)
    routed = _route(scene, ground, points, parameters, settings.effort, rng)
    nodes = fit_forest(routed, ground, scene.widths, settings)
    upper = np.flatnonzero(prune_tile(nodes, nodes["energy"])[0])
    edges = edges_between(places_of(nodes), upper, nodes["below"][upper], nodes["width"][upper])
    edges["energy"] = nodes["energy"][upper]
    return lines_of(edges)


def _grow(
    scene: Scene, ground: Ground, points: np.ndarray, settings: Settings, rng: Generator
) -> np.ndarray:
    """The lines that the sampler alone grows, with all of its moves."""
    model, finest = default_model(ground, scene.padded, scene.widths), ground.heights()
    for name, value in (WEIGHTS | GROWTH).items():
        model.params[name] = value
    births = birth_map(finest._replace(values=0.01 + (points_at_cells(points, finest) >= 0)))
    proposals = int(settings.effort * PROPOSALS * points["length"].sum() / annealing.STEPS)
    forest, schedule = new_forest(scene.padded), annealing.cooling(model, settings.cooling)
    forest = anneal(forest, model, births, mixture(SHARES), schedule, proposals, rng)
    return lines_of(edges_of(forest))


def _route(
    scene: Scene,
    ground: Ground,
    points: np.ndarray,
    parameters: Parameters,
    effort: float,
    rng: Generator,
) -> Routed:
    """The scene's flow tree, with no level water and no corrections."""
    finest = scene.heights[0]
    is_hole = np.isnan(finest.values)
    water = Water.none(ground.heights().values, is_hole, is_hole)
    runoff, outlets = runoff_of(ground), np.zeros(0, complex)
    limits = Limits.of(scene.padded, water, runoff, np.empty(0, object))
    links = connect(ground, points, limits, effort, int(rng.integers(2**32)))[1]
    channels = Channels(points, records(0, POINT), outlets, water, links, runoff)
    core = Core.within(finest, scene.padded, (False, False, False, False))
    (surface, weights), corner = condition(ground, channels, core), core.corner(finest)
    summary, kept = routing.summarise(surface, weights, corner, parameters.basin_depth)
    flow = routing.route(kept, Passes([summary], none_shared, parameters).split(None)[0], corner)
    nothing = np.zeros(flow.directions.shape, np.float32)
    dry = nothing, nothing.astype(np.int32), records(1, BODY), nothing > 0
    return Routed(flow, weights, points, channels.given, *dry, (0, 0))
