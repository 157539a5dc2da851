"""Fit the Candy model to one tile, and make its connected segments share their ends."""

import numpy as np

from tiledforest.kernels.graphs import spanning_forest
from tiledforest.kernels.neighbours import pairs_within
from tiledforest.kernels.records import one_record
from tiledforest.models.candy import energy, process
from tiledforest.models.marked import chain, joining
from tiledforest.models.marked.troughs import ribbon_ground
from tiledforest.models.mcmc.annealing import move_table
from tiledforest.models.scene import Scene
from tiledforest.models.tuning import chance_hollows
from tiledforest.options.settings import Settings

WEIGHTS = {
    "test": 4.0,
    "segment": 0.5,
    "short": 1.0,
    "free": 5.0,
    "single": 2.0,
    "rejection": 8.0,
    "overlap": 1.2,
    "misaligned": 3.0,
}
SHARES = (0.12, 0.04, 0.15, 0.05, 0.04, 0.02, 0.43, 0.15)  # in the order of `process.Move`
COOLING = (2.0, 0.1)
PROPOSALS_EACH = 800
LONGEST_GAP = 8.0  # cells. A tributary stops at its river's bank, away from any segment's end


def join_ends(segments: np.ndarray) -> np.ndarray:
    """Lines in which each group of connected ends has moved to its middle."""
    ends = np.append(*joining.ends_of(segments))
    radius = energy.CONNECTION + energy.CONNECTION_PER_WIDTH * np.tile(segments["width"], 2)
    one, other = pairs_within(ends, radius, ends)
    mutual = abs(ends[one] - ends[other]) < radius[other]
    roots = spanning_forest(len(ends), one[mutual], other[mutual])[1]
    sums = np.bincount(roots, ends.real) + 1j * np.bincount(roots, ends.imag)
    a, b = np.split(sums[roots] / np.bincount(roots)[roots], 2)
    return joining.lines_between(a, b, segments["width"], segments["likelihood_ratio"])


def fit(scene: Scene, settings: Settings, rng: np.random.Generator) -> np.ndarray:
    weights = one_record(energy.WEIGHTS, **WEIGHTS, **chance_hollows(settings))
    moves = move_table(SHARES, process.INVERSES)
    sampler = chain.Sampler(process.run, ribbon_ground(scene, settings), weights, moves)
    segments = chain.anneal(sampler, settings, COOLING, PROPOSALS_EACH, rng)
    return joining.close_gaps(join_ends(segments), scene, LONGEST_GAP)
