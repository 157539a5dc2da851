"""The energy of a set of rectangles, and the moves that change it."""

import math
from enum import IntEnum

import numpy as np

from tiledforest.kernels.geometry import point_at
from tiledforest.kernels.jit import inlined_kernel, kernel
from tiledforest.kernels.rasters import interpolate
from tiledforest.kernels.records import Record, record_type
from tiledforest.models.marked import chain, ribbons
from tiledforest.models.marked.chain import IMPOSSIBLE, Objects
from tiledforest.models.marked.observations import Ground
from tiledforest.models.marked.ribbons import either_side, reshape, step
from tiledforest.models.marked.troughs import level_for
from tiledforest.models.mcmc.streams import Stream, uniform

WEIGHTS = record_type(
    bank="f8",  # the rise of zero energy, in units of noise
    constant="f8",  # the energy of each rectangle: c of equation 5
    overlap="f8",  # for a cell's length of it, equation 6
)
STATIONS = 7  # along each bank, whatever its length


class Move(IntEnum):
    BIRTH = 0
    DEATH = 1
    SHIFT_SIDE = 2
    TURN_ABOUT_CORNER = 3


INVERSES = (Move.DEATH, Move.BIRTH, Move.SHIFT_SIDE, Move.TURN_ABOUT_CORNER)


@kernel
def bank_likelihood_ratio(rectangle: Record, ground: Ground, weights: Record) -> float:
    """The evidence of the long sides' outward gradients, for each cell: equations 4 and 5.

    The paper adds the sides up, which favours thin rectangles along one bank of a wide channel.
    Here the weaker of two facing sides counts, and by its logarithm, so that one set of weights
    suits faint creeks and deep rivers.
    """
    number, noise = level_for(ground, rectangle)
    layer, half = ground.layers[number], 0.5 * rectangle.width
    span = 0.9 + 0.15 * half  # to either side of a bank; wider channels have softer ones
    total = 0.0
    for station in range(STATIONS):
        along, weaker = (station + 0.5) / STATIONS * rectangle.length, math.inf
        for side in (-1.0, 1.0):
            x, y = point_at(rectangle, along, side * (half + span))
            rise = interpolate(ground.cells, layer, x, y)
            x, y = point_at(rectangle, along, side * (half - span))
            rise -= interpolate(ground.cells, layer, x, y)
            weaker = min(weaker, rise) if rise > 0.0 else 0.0
        total += math.log((weaker / (weights.bank * noise) + 0.5) / 1.5)
    return total / STATIONS


@inlined_kernel
def _appraise(new: Record, ground: Ground, weights: Record) -> None:
    new.energy, new.reach = math.inf, 0.0
    if ribbons.is_allowed(new, ground.limits[0]):
        new.likelihood_ratio = bank_likelihood_ratio(new, ground, weights)
        new.energy = weights.constant - new.likelihood_ratio * new.length


@inlined_kernel
def _overlap(one: Record, other: Record, sign: int, weights: Record) -> float:
    """Equation 6. Shared ground also loses its evidence, or a channel would be filled twice."""
    shared = max(0.0, min(one.likelihood_ratio, other.likelihood_ratio))
    return weights.overlap * (1.0 + shared) * ribbons.overlap(one, other)


@inlined_kernel
def _no_ties(one: Record, weights: Record) -> float:
    return 0.0


@inlined_kernel
def _propose(move: int, objects: Objects, ground: Ground, rng: Stream) -> float:
    """The moves of section 3.1."""
    if move != Move.BIRTH and objects.tally[0].count == 0:
        return IMPOSSIBLE
    if move == Move.BIRTH or move == Move.DEATH:
        return ribbons.birth_or_death(move == Move.BIRTH, objects, ground, rng)
    corner, growth = (either_side(rng), either_side(rng)), step(rng)
    if move == Move.TURN_ABOUT_CORNER:
        reshape(objects, corner, 0.6 * step(rng), (0.4 * growth, 0.4 * growth), rng)
    else:
        reshape(objects, corner, 0.0, (growth, 0.0) if uniform(rng) < 0.5 else (0.0, growth), rng)
    return 0.0


@kernel
def run(
    objects: Objects,
    ground: Ground,
    weights: np.ndarray,
    moves: np.ndarray,
    temperature: float,
    proposals: int,
    rng: Stream,
) -> int:
    model = _propose, _appraise, _overlap, _no_ties
    return chain.run(model, objects, ground, weights[0], moves, temperature, proposals, rng)
