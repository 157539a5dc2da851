"""The energy of a set of points, and the moves that change it."""

import math
from enum import IntEnum

import numpy as np

from tiledforest.kernels.jit import inlined_kernel, kernel
from tiledforest.kernels.rasters import interpolate
from tiledforest.kernels.records import Record, record_type
from tiledforest.models.marked import chain
from tiledforest.models.marked.chain import IMPOSSIBLE, Objects
from tiledforest.models.marked.observations import Ground, is_inside
from tiledforest.models.mcmc.births import any_place, density_at
from tiledforest.models.mcmc.streams import Stream, uniform

WEIGHTS = record_type(
    data="f8",  # equation 14
    crowding="f8",  # -log alpha, equation 5
    neighbours="f8",  # -log beta, equation 7
    curvature="f8",  # -log gamma, equation 10
)
# In cells of the response. At twice the spacing, a point of a dense string has two neighbours.
SPACING = 3.0  # 2 r1
NEIGHBOURHOOD = 6.0  # r2
RESPONSE = 0  # the ground's only layer


class Move(IntEnum):
    BIRTH = 0
    DEATH = 1
    TRANSLATE = 2


INVERSES = (Move.DEATH, Move.BIRTH, Move.TRANSLATE)


@inlined_kernel
def _appraise(new: Record, ground: Ground, weights: Record) -> None:
    layer = ground.layers[RESPONSE]
    new.bx, new.by, new.reach = new.ax, new.ay, 0.5 * NEIGHBOURHOOD / layer.per_cell
    new.likelihood_ratio = interpolate(ground.cells, layer, new.ax, new.ay)
    is_allowed = is_inside(ground.limits[0], new.ax, new.ay)
    new.energy = -weights.data * new.likelihood_ratio if is_allowed else math.inf


@inlined_kernel
def _sparsity(one: Record, other: Record, sign: int, weights: Record) -> float:
    """Equation 6. It also counts the neighbours of equation 9."""
    dx, dy, radius = other.ax - one.ax, other.ay - one.ay, one.reach + other.reach
    distance = math.sqrt(dx * dx + dy * dy)
    if distance > radius:
        return 0.0
    pull = complex(sign * dx / distance, sign * dy / distance)
    one.ties_a, other.ties_a = one.ties_a + sign, other.ties_a + sign
    one.pull, other.pull = one.pull + pull, other.pull - pull
    return weights.crowding * (distance <= radius * SPACING / NEIGHBOURHOOD)


@inlined_kernel
def _string_shape(point: Record, weights: Record) -> float:
    """Two neighbours (equation 8) and their curvature (12).

    Half the squared sum of two unit vectors is 1 + cos(delta), which is nothing on a straight line.
    The paper prints 1 - cos(delta), but by its text and figure it means this.
    """
    if point.ties_a == 2:
        return weights.curvature * 0.5 * (point.pull.real**2 + point.pull.imag**2)
    return weights.neighbours * abs(point.ties_a - 2)


@inlined_kernel
def _propose(move: int, objects: Objects, ground: Ground, rng: Stream) -> float:
    """Sections 3.4.2 and 3.4.3. Unlike equation 20, the ratio allows for the birth map."""
    if move == Move.BIRTH:
        point = chain.arrival(objects)
        point.ax, point.ay = any_place(ground.births, rng)
    elif objects.tally[0].count == 0:
        return IMPOSSIBLE
    else:
        point = chain.departure(objects, rng)
    if move != Move.TRANSLATE:
        return chain.jump_ratio(objects, ground, density_at(ground.births, point.ax, point.ay))
    new, side = chain.arrival(objects), 0.5 * SPACING / ground.layers[RESPONSE].per_cell
    new.ax, new.ay = point.ax + side * (uniform(rng) - 0.5), point.ay + side * (uniform(rng) - 0.5)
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
    model = _propose, _appraise, _sparsity, _string_shape
    return chain.run(model, objects, ground, weights[0], moves, temperature, proposals, rng)
