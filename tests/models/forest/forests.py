"""Small models and forests for the sampler's tests."""

from collections.abc import Callable

import numpy as np
import shapely

from tiledforest.evidence.stacking import COS, LOG_WIDTH, PROBABILITY, RELIEF, heights_layer
from tiledforest.kernels.rasters import Patch, pack
from tiledforest.kernels.records import one_record
from tiledforest.models.forest.changes import attempt
from tiledforest.models.forest.model import PARAMS, Model
from tiledforest.models.forest.state import (
    MAX_DEGREE,
    Forest,
    begin_change,
    edges_of,
    enlarge_forest,
    is_full,
    new_forest,
    plan_addition,
    spare_node,
)
from tiledforest.models.published.energy import PARAMS as PUBLISHED_PARAMS

Surface = Callable[[np.ndarray, np.ndarray], np.ndarray]
SIZE = 96
LIMITS = {
    "right": SIZE,
    "bottom": SIZE,
    "min_width": 1.5,
    "max_width": 10,
    "min_length": 1.5,
    "max_length": 24,
    "level_width": 6,
    "levels": 2,
    "max_degree": MAX_DEGREE,
    "intensity": 0.02,
    "birth_radius": 8,
    "link_radius": 12,
}
SCALES = {
    "cell": 1,
    "clear": 2,
    "width_error": 0.5,
    "slope": 0.001,
    "valley_step": 1.65,
    "stiff": 4,
}


def sampled(surface: Surface, cell: int = 1) -> Patch:
    y, x = (np.mgrid[: SIZE // cell, : SIZE // cell] + 0.5) * cell
    return Patch(surface(x, y) + 0.0 * x, 0.0, 0.0, cell)


def model_of(
    surface: Surface,
    probability: Surface = lambda x, y: 0.0,
    published: bool = False,
    **params: float,
) -> Model:
    """A model of two levels, in which every weight that is not named is nought.

    Its evidence has this probability of a channel that is 5 cells wide and runs along the rows.
    """
    layers = {heights_layer(level): sampled(surface, 1 << level) for level in (0, 1)}
    evidence = {PROBABILITY: probability, LOG_WIDTH: lambda x, y: np.log(5), COS: lambda x, y: 1.0}
    layers |= {heights_layer(0) + number: sampled(each) for number, each in evidence.items()}
    layers[RELIEF] = sampled(lambda x, y: 1.0)
    blank = sampled(lambda x, y: 0.0)
    stack = pack([layers.get(number, blank) for number in range(heights_layer(2))])
    dtype, usual = (PUBLISHED_PARAMS, LIMITS) if published else (PARAMS, LIMITS | SCALES)
    return Model(*stack, one_record(dtype, **usual | params))


def add_edge(forest: Forest, model: Model, start: tuple, end: tuple, width: float) -> bool:
    """Try to add an edge whatever it costs, joining it to any nodes that lie at its ends."""
    edges = edges_of(forest)
    known = {(e[f"{k}x"], e[f"{k}y"]): int(e[k]) for e in edges for k in "ab"}
    begin_change(forest)
    a, b = (known[p] if p in known else spare_node(forest, *map(float, p)) for p in (start, end))
    plan_addition(forest, a, b, float(width))
    forest.change["joins"] = start in known and end in known
    return attempt(forest, model, np.inf)


def forest_of(model: Model, *edges: tuple) -> Forest:
    """A forest of edges given as (start, end, width)."""
    forest = new_forest((0, 0, SIZE, SIZE))
    for edge in edges:
        assert add_edge(forest, model, *edge)
        if is_full(forest):
            forest = enlarge_forest(forest)
    return forest


def rectangles(starts: np.ndarray, ends: np.ndarray, widths: np.ndarray) -> np.ndarray:
    along = ends - starts
    side = along[:, ::-1] * (1, -1) * (0.5 * widths / np.hypot(*along.T))[:, None]
    return shapely.polygons(np.stack([starts + side, ends + side, ends - side, starts - side], 1))
