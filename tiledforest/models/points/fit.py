"""Fit points to the edges in one tile, then link them into lines."""

import math

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from tiledforest.kernels.neighbours import pairs_within
from tiledforest.kernels.rasters import Patch
from tiledforest.kernels.records import one_record
from tiledforest.models.marked import chain, joining
from tiledforest.models.marked.observations import (
    Ground,
    blank_grid,
    blur_known,
    ground_of,
    local_median,
    on_grid,
)
from tiledforest.models.mcmc.annealing import move_table
from tiledforest.models.points import process
from tiledforest.models.scene import Scene
from tiledforest.models.tuning import least_noise
from tiledforest.options.settings import Settings

WEIGHTS = {"data": 3.0, "crowding": 6.0, "neighbours": 0.7, "curvature": 1.0}
SHARES = (0.3, 0.2, 0.5)  # in the order of `process.Move`
COOLING = (0.8, 0.05)
PROPOSALS_EACH = 600
# In cells of the level that is read.
BLUR, WINDOW = 1.2, 1.0  # deviations: of the smoothing before the derivatives, and of N(omega)
NEARBY = 5  # the side of the square in which an edge outshines its own flanks
LONGEST_GAP = 10.0
SIGNIFICANT = 3.0  # the trace of zero energy, over the local median
CREST = 0.4  # the share of the highest trace nearby that has zero energy


def harris_trace(values: np.ndarray) -> np.ndarray:
    """The sum of the eigenvalues of the Harris matrix, equations 14 and 15."""
    dy, dx = np.gradient(blur_known(values, BLUR))
    return blur_known(dx**2 + dy**2, WINDOW)


def edge_ground(scene: Scene, settings: Settings, level: Patch) -> Ground:
    """The logarithm of the trace, over what noise or a stronger edge nearby would explain."""
    trace = level._replace(values=harris_trace(level.values))
    least = least_noise(settings, scene.height_range, scene.height_step)
    noise = on_grid(local_median(trace, least**2), trace)
    highest = ndimage.maximum_filter(np.nan_to_num(trace.values), NEARBY)
    ratio = trace.values / np.maximum(
        SIGNIFICANT / settings.sensitivity**2 * noise, CREST * highest
    )
    grid = blank_grid(scene, level.cell)
    # Equation 23: births follow the size of the gradient, where that could lower the energy.
    gradient = np.sqrt(on_grid(level._replace(values=ratio), grid))
    likely = np.where(gradient > 1, 0.1, 0.002) * gradient / level.cell**2
    response = level._replace(values=np.log(np.maximum(ratio, 1e-3)))
    return ground_of(scene, [response], grid._replace(values=likely))


def strings(points: np.ndarray, radius: float, width: float) -> np.ndarray:
    """Lines between neighbours, but for those with a third point nearer to both ends."""
    places = points["ax"] + 1j * points["ay"]
    one, other = (
        KDTree(np.c_[places.real, places.imag]).query_pairs(radius, output_type="ndarray").T
    )
    a, b = places[one], places[other]
    link, third = pairs_within(a, abs(b - a), places)
    detour = np.maximum(abs(places[third] - a[link]), abs(places[third] - b[link]))
    direct = ~np.isin(np.arange(len(a)), link[detour < abs(b - a)[link]])
    ratios = points["likelihood_ratio"]
    ratio = (ratios[one] + ratios[other]) / (-2 * math.log(CREST))
    return joining.lines_between(a[direct], b[direct], width, ratio[direct])


def fit(scene: Scene, settings: Settings, rng: np.random.Generator) -> np.ndarray:
    """An edge has no width to measure. The narrowest asked for sets its scale, and is given it."""
    width = scene.widths[0]
    level = scene.heights[min(max(int(math.log2(width)) - 1, 0), len(scene.heights) - 1)]
    weights, moves = one_record(process.WEIGHTS, **WEIGHTS), move_table(SHARES, process.INVERSES)
    sampler = chain.Sampler(process.run, edge_ground(scene, settings, level), weights, moves)
    points = chain.anneal(sampler, settings, COOLING, PROPOSALS_EACH, rng)
    lines = strings(points, process.NEIGHBOURHOOD * level.cell, width)
    return joining.close_gaps(lines, scene, LONGEST_GAP * level.cell)
