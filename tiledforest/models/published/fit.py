"""The published method: a forest annealed on each level in turn, from coarse to fine."""

import math

import numpy as np
from scipy import ndimage

from tiledforest.evidence.stacking import heights_layer
from tiledforest.kernels.graphs import number_ends, spanning_forest
from tiledforest.kernels.painting import paint
from tiledforest.kernels.rasters import Patch, RasterStack, crop, pack
from tiledforest.kernels.records import one_record, records
from tiledforest.models.forest import starts
from tiledforest.models.forest.model import Model
from tiledforest.models.forest.moves import Move
from tiledforest.models.forest.sampler import anneal, mixture
from tiledforest.models.forest.state import MAX_DEGREE, edges_of, lines_of, new_forest
from tiledforest.models.mcmc.annealing import temperatures
from tiledforest.models.mcmc.births import birth_map
from tiledforest.models.published.energy import PARAMS
from tiledforest.models.published.lines import add_fixed, add_lines
from tiledforest.models.scene import LINE, Scene, lengths_of
from tiledforest.options.settings import Cooling, PaperWeights, Settings

# Edges need a least length: their energy does not depend on it, so they would shrink to nothing.
SHORTEST = 3.0  # in cells of its own level
PAPER_AREA = 170.0**2  # cells of the paper's synthetic scene
PROPOSALS = 1e6 / PAPER_AREA  # for each cell of a level, as on that scene
PAPER_EDGE = 130.0  # minus the energy of a mean edge there, by table 3
# Cooling ends low because exact Green ratios let a new tree live only when it is cold.
START, END, STEPS = 10.0, 0.1, 100

LIKELY_SHARE = 0.1  # of the cells outside known beds: the lowest or the most hollow
UNLIKELY = 0.01  # the birth map elsewhere, section 3.4

# The three kinds of change are equally likely, and so are the moves of each: section 4.3.
MOVES = (
    dict.fromkeys((Move.LEAF_BIRTH, Move.LEAF_DEATH, Move.TREE_BIRTH, Move.TREE_DEATH), 1 / 4)
    | dict.fromkeys((Move.TRANSLATE, Move.WIDTH), 1 / 3)
    | dict.fromkeys((Move.CONNECT, Move.DISCONNECT), 1 / 6)
    | dict.fromkeys((Move.SPLIT, Move.MERGE), 1 / 2)
)


def fit(scene: Scene, settings: Settings, rng: np.random.Generator) -> np.ndarray:
    heights = [_as_bytes(patch, scene.height_range) for patch in scene.heights]
    stack, table, cooling = _stack(heights), mixture(MOVES), _cooling(settings.cooling)
    paper, start, found = settings.paper, records(0, LINE), records(0, LINE)
    if settings.start != "empty":  # as the default model does, from the pruned flow tree
        start = starts.fit(scene, settings.model_copy(update={"effort": 0.0}), rng)
    for level, widths in reversed(_widths_by_level(scene, paper.radius).items()):
        ground = heights[level]
        model = Model(*stack, _params(scene, paper, ground.cell, widths))
        own = start[(widths[0] <= start["width"]) & (start["width"] <= widths[1])]
        own = _without_cycles(_halve_long_lines(own, paper.radius * ground.cell), found)
        forest = add_lines(add_fixed(new_forest(scene.padded), model, found), model, own)
        chances = _birth_chances(crop(ground, scene.padded), paper.birth_map, found)
        proposals = math.ceil(settings.effort * PROPOSALS * chances.values.size / STEPS)
        edges = edges_of(anneal(forest, model, birth_map(chances), table, cooling, proposals, rng))
        found = np.concatenate([found, lines_of(edges[~edges["frozen"]])])
    # An edge has the same energy at any length, but a line's is counted by the cell.
    found["energy"] = lengths_of(found) * np.tanh(found["energy"] / PAPER_EDGE)
    return found


def _halve_long_lines(lines: np.ndarray, longest: float) -> np.ndarray:
    """The same lines, halved until none is too long."""
    while (long := lengths_of(lines) > longest).any():
        first, second = lines[long], lines[long]
        for a, b in (("ax", "bx"), ("ay", "by")):
            first[b] = second[a] = 0.5 * (first[a] + first[b])
        first["energy"] = second["energy"] = 0.5 * first["energy"]
        lines = np.concatenate([lines[~long], first, second])
    return lines


def _without_cycles(lines: np.ndarray, kept: np.ndarray) -> np.ndarray:
    places, a, b = number_ends(np.concatenate([kept, lines]))
    return lines[spanning_forest(len(places), a, b)[0][len(kept) :]]


def _as_bytes(heights: Patch, height_range: tuple[float, float]) -> Patch:
    """Heights on the scale of 0 to 255 that the weights assume. They are not rounded."""
    low, high = height_range
    return heights._replace(values=(heights.values - low) * (255 / (high - low or 1.0)))


def _stack(heights: list[Patch]) -> RasterStack:
    layers = {heights_layer(level): patch for level, patch in enumerate(heights)}
    unused = Patch(np.zeros((1, 1)), 0.0, 0.0, 1.0)
    return pack([layers.get(number, unused) for number in range(max(layers) + 1)])


def _cooling(cooling: Cooling) -> np.ndarray:
    start = cooling.start or max(START, cooling.end or 0.0)
    return temperatures(cooling.schedule, start, cooling.end or start * END / START, STEPS)


def _widths_by_level(scene: Scene, radius: float) -> dict[int, tuple[float, float]]:
    """The part of the range of widths that each level looks for, if it has any.

    A level takes the channels that are no wider than its longest edge. A coarser level would
    see them steeper, and extract them too wide.
    """
    narrowest, widest = scene.widths
    ranges: dict[int, tuple[float, float]] = {}
    for level, patch in enumerate(scene.heights):
        limit = widest if level == len(scene.heights) - 1 else radius * patch.cell
        if limit >= widest:
            return ranges | {level: (narrowest, widest)}
        if limit > narrowest:
            ranges[level], narrowest = (narrowest, limit), limit
    return ranges


def _params(
    scene: Scene, paper: PaperWeights, cell: float, widths: tuple[float, float]
) -> np.ndarray:
    data, prior = paper.beta, 1 - paper.beta
    return one_record(
        PARAMS,
        **dict(zip(("left", "top", "right", "bottom"), scene.padded, strict=True)),
        min_width=widths[0],
        max_width=widths[1],
        min_length=SHORTEST,
        max_length=paper.radius * cell,
        max_degree=MAX_DEGREE,
        level_width=paper.radius,
        levels=len(scene.heights),
        intensity=paper.nodes / (PAPER_AREA * cell**2),
        birth_radius=paper.radius,
        link_radius=paper.radius * cell,
        gradient=data,
        gradient_threshold=paper.c1,
        homogeneity=data * paper.ph,
        homogeneity_threshold=paper.c2,
        overlap=prior * paper.po,
        tree=prior * paper.ps,
        flow=prior * paper.pf,
        flow_tolerance=paper.sigma,
    )


def _curvature(heights: np.ndarray) -> np.ndarray:
    """The second derivative along the contour, from derivatives of a Gaussian."""
    x, y, xx, xy, yy = (
        ndimage.gaussian_filter(heights, 1.5, order=order, mode="nearest")
        for order in ((0, 1), (1, 0), (0, 2), (1, 1), (2, 0))
    )
    return (xx * y**2 - 2 * xy * x * y + yy * x**2) / (x**2 + y**2 + 1e-12)


def _birth_chances(heights: Patch, feature: str, found: np.ndarray) -> Patch:
    """Births are likely on low or hollow ground, but not in the beds that have been found."""
    values = heights.values if feature == "height" else -_curvature(heights.values)
    beds = heights._replace(values=np.zeros(values.shape, np.float32))
    paint(beds, found, 0.5 * found["width"] + heights.cell, np.ones(len(found)))
    values = np.where(beds.values > 0, np.nan, values)
    known = values[~np.isnan(values)]
    lowest, threshold = np.quantile(known, (0, LIKELY_SHARE)) if known.size else (0.0, 0.0)
    likely = (values < threshold) | (values == lowest)
    return heights._replace(values=np.where(likely, 1.0, UNLIKELY))
