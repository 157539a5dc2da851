"""The moves of section 5.2, with births that favour connection.

A death takes any segment, and its ratio sums over every way in which its birth could have made
that segment. So the ratios are exact where connection regions overlap, unlike equation 46.
"""

import math
from enum import IntEnum

import numpy as np

from tiledforest.kernels.geometry import place
from tiledforest.kernels.jit import inlined_kernel, kernel
from tiledforest.kernels.records import Record
from tiledforest.models.candy.energy import (
    appraise,
    connection_radius,
    end_of,
    interact,
    loose_ends,
)
from tiledforest.models.marked import chain, ribbons
from tiledforest.models.marked.chain import IMPOSSIBLE, Objects
from tiledforest.models.marked.observations import Ground
from tiledforest.models.marked.ribbons import LENGTH_RANGE, either_side, shortest, step, stray
from tiledforest.models.mcmc.annealing import point_in_disc
from tiledforest.models.mcmc.index import search
from tiledforest.models.mcmc.pool import any_slot
from tiledforest.models.mcmc.streams import Stream, uniform

ONWARD_SPREAD = 0.3  # radians by which a single segment strays from the one that it continues


class Move(IntEnum):
    FREE_BIRTH = 0
    FREE_DEATH = 1
    SINGLE_BIRTH = 2
    SINGLE_DEATH = 3
    DOUBLE_BIRTH = 4
    DOUBLE_DEATH = 5
    MOVE_END = 6  # a new orientation and length, about the other end
    WIDTH = 7


INVERSES = (
    *(Move.FREE_DEATH, Move.FREE_BIRTH, Move.SINGLE_DEATH, Move.SINGLE_BIRTH),
    *(Move.DOUBLE_DEATH, Move.DOUBLE_BIRTH, Move.MOVE_END, Move.WIDTH),
)


@kernel
def _look_around(objects: Objects, x: float, y: float, width: float) -> int:
    """Find the segments that one of this width could reach from a place."""
    far = LENGTH_RANGE * shortest(width)
    return search(objects.grid, (x - far, y - far, x + far, y + far))


@inlined_kernel
def _is_in_range(dx: float, dy: float, width: float) -> bool:
    return 1.0 <= (dx * dx + dy * dy) / shortest(width) ** 2 <= LENGTH_RANGE**2


@kernel
def _near_end(segment: Record, is_b: bool, rng: Stream) -> tuple[float, float]:
    x, y, _ = end_of(segment, is_b)
    dx, dy = point_in_disc(connection_radius(segment.width), rng)
    return x + dx, y + dy


@kernel
def _attach(is_double: bool, objects: Objects, rng: Stream) -> Record:
    """Draft a segment from near any end: onwards, or to near any other end within its range."""
    parent = objects.slots[any_slot(objects.pool, objects.tally[0].count, rng)]
    from_b, new = uniform(rng) < 0.5, chain.arrival(objects)
    ax, ay = bx, by = _near_end(parent, from_b, rng)
    new.width = parent.width * math.exp(stray(ribbons.WIDTH_SPREAD, rng))
    if not is_double:
        angle = math.atan2(parent.uy, parent.ux) + stray(ONWARD_SPREAD, rng)
        length = ribbons.any_length(new.width, rng) * end_of(parent, from_b)[2]
        bx, by = ax + length * math.cos(angle), ay + length * math.sin(angle)
    elif new.width < 1e4:  # beyond that it is sure to be refused, and the search would overflow
        seen = 0
        for k in range(2 * _look_around(objects, ax, ay, new.width)):
            other = objects.slots[objects.grid.finds[k // 2].hit]
            x, y, _ = end_of(other, k % 2 == 1)
            if _is_in_range(x - ax, y - ay, new.width):
                seen += 1
                if uniform(rng) * seen < 1.0:  # which leaves each of them the same chance
                    bx, by = _near_end(other, k % 2 == 1, rng)
    place(new, ax, ay, bx, by)
    return new


@kernel
def _attach_density(is_double: bool, objects: Objects, segment: Record, from_b: bool) -> float:
    """The density with which `_attach` makes a segment from one of its ends, among the others."""
    tally = objects.tally[0]
    (ax, ay, backward), (bx, by, _) = end_of(segment, from_b), end_of(segment, not from_b)
    starts = finishes = in_range = 0.0
    for k in range(2 * _look_around(objects, ax, ay, segment.width)):
        slot = objects.grid.finds[k // 2].hit
        if slot == tally.leaving:
            continue
        other = objects.slots[slot]
        x, y, outward = end_of(other, k % 2 == 1)
        squared = connection_radius(other.width) ** 2
        if (x - ax) ** 2 + (y - ay) ** 2 < squared:
            cosine = -backward * outward * (segment.ux * other.ux + segment.uy * other.uy)
            turn = 1.0 if is_double else ribbons.turn_density(cosine, ONWARD_SPREAD)
            starts += turn * ribbons.width_density(segment.width, other.width) / (math.pi * squared)
        if _is_in_range(x - ax, y - ay, segment.width):
            in_range += 1.0
            finishes += ((x - bx) ** 2 + (y - by) ** 2 < squared) / (math.pi * squared)
    starts /= 2 * max(1, tally.count - (not tally.arriving))
    if is_double:  # the squared length turns a density of the far end into one of the marks
        return starts * finishes / max(in_range, 1.0) * segment.length**2
    return starts / math.log(LENGTH_RANGE)


@inlined_kernel
def _propose(move: int, objects: Objects, ground: Ground, rng: Stream) -> float:
    if move != Move.FREE_BIRTH and objects.tally[0].count == 0:
        return IMPOSSIBLE
    if move == Move.FREE_BIRTH or move == Move.FREE_DEATH:
        return ribbons.birth_or_death(move == Move.FREE_BIRTH, objects, ground, rng)
    if move == Move.MOVE_END:
        ribbons.reshape(objects, (either_side(rng), 0.0), 0.6 * step(rng), (step(rng), 0.0), rng)
        return 0.0
    if move == Move.WIDTH:
        ribbons.reshape(objects, (0.0, uniform(rng) - 0.5), 0.0, (0.0, step(rng)), rng)
        return 0.0
    is_double = move == Move.DOUBLE_BIRTH or move == Move.DOUBLE_DEATH
    is_birth = move == Move.SINGLE_BIRTH or move == Move.DOUBLE_BIRTH
    segment = _attach(is_double, objects, rng) if is_birth else chain.departure(objects, rng)
    if not ribbons.is_allowed(segment, ground.limits[0]):
        return IMPOSSIBLE
    density = 0.0
    for from_b in (False, True):
        density += _attach_density(is_double, objects, segment, from_b)
    return chain.jump_ratio(objects, ground, density)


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
    model = _propose, appraise, interact, loose_ends
    return chain.run(model, objects, ground, weights[0], moves, temperature, proposals, rng)
