"""Segments with a width, as rectangles and candy both have: their limits and common moves.

Densities are taken over the centre, the direction, and the logarithms of length and width. Turning
and scaling about a point of the ribbon preserve that measure, so their Green ratio is one.
"""

import math

from tiledforest.kernels.geometry import in_frame, place, point_at, shared_area
from tiledforest.kernels.jit import inlined_kernel, kernel
from tiledforest.kernels.rasters import nearest
from tiledforest.kernels.records import Record
from tiledforest.models.marked.chain import Objects, arrival, departure, jump_ratio
from tiledforest.models.marked.observations import Ground, is_inside
from tiledforest.models.marked.troughs import DIRECTION, WIDTH
from tiledforest.models.mcmc.births import any_place, density_at
from tiledforest.models.mcmc.streams import Stream, uniform

LENGTH_RANGE = 3.0  # the longest ribbon of a width over the shortest
# How far births stray from their hints: radians, and the logarithm of the width.
TURN_SPREAD, WIDTH_SPREAD = 0.15, 0.25


@inlined_kernel
def shortest(width: float) -> float:
    return 4.5 + 0.4 * width


@kernel
def is_allowed(ribbon: Record, limits: Record) -> bool:
    return (
        limits.narrowest <= ribbon.width <= limits.widest
        and 1.0 <= ribbon.length / shortest(ribbon.width) <= LENGTH_RANGE
        and is_inside(limits, ribbon.ax, ribbon.ay)
        and is_inside(limits, ribbon.bx, ribbon.by)
    )


@kernel
def overlap(one: Record, other: Record) -> float:
    """The area in common, as a length of the narrower ribbon."""
    along, across = in_frame(one, 0.5 * (other.ax + other.bx), 0.5 * (other.ay + other.by))
    cos = abs(one.ux * other.ux + one.uy * other.uy)
    sin = abs(one.ux * other.uy - one.uy * other.ux)
    if (
        abs(2.0 * along - one.length) > one.length + cos * other.length + sin * other.width
        or abs(2.0 * across) > one.width + sin * other.length + cos * other.width
    ):
        return 0.0
    return shared_area(one, other) / min(one.width, other.width)


@inlined_kernel
def stray(spread: float, rng: Stream) -> float:
    """A Cauchy draw. Its long tails leave no ribbon that a birth could not have made."""
    return spread * math.tan(math.pi * (uniform(rng) - 0.5))


@inlined_kernel
def width_density(width: float, hint: float) -> float:
    return WIDTH_SPREAD / (math.pi * (WIDTH_SPREAD**2 + math.log(width / hint) ** 2))


@inlined_kernel
def turn_density(cosine: float, spread: float) -> float:
    """Of a stray wrapped around the circle, at the angle with this cosine."""
    return math.sinh(spread) / (2.0 * math.pi * (math.cosh(spread) - cosine))


@inlined_kernel
def any_length(width: float, rng: Stream) -> float:
    return shortest(width) * LENGTH_RANGE ** uniform(rng)


@inlined_kernel
def _lay(ribbon: Record, x: float, y: float, dx: float, dy: float) -> None:
    place(ribbon, x - 0.5 * dx, y - 0.5 * dy, x + 0.5 * dx, y + 0.5 * dy)


@kernel
def birth_or_death(is_birth: bool, objects: Objects, ground: Ground, rng: Stream) -> float:
    """A ribbon drawn from the birth map and its hints, or the loss of any one."""
    if is_birth:
        ribbon = arrival(objects)
        x, y = any_place(ground.births, rng)
    else:
        ribbon = departure(objects, rng)
        x, y = 0.5 * (ribbon.ax + ribbon.bx), 0.5 * (ribbon.ay + ribbon.by)
    direction = nearest(ground.cells, ground.layers[DIRECTION], x, y)
    width = nearest(ground.cells, ground.layers[WIDTH], x, y)
    if is_birth:
        ribbon.width = width * math.exp(stray(WIDTH_SPREAD, rng))
        angle, length = direction + stray(TURN_SPREAD, rng), any_length(ribbon.width, rng)
        _lay(ribbon, x, y, length * math.cos(angle), length * math.sin(angle))
    cosine = ribbon.ux * math.cos(direction) + ribbon.uy * math.sin(direction)
    # A ribbon has no front, so it may have been drawn either way round.
    turns = turn_density(cosine, TURN_SPREAD) + turn_density(-cosine, TURN_SPREAD)
    marks = turns * width_density(ribbon.width, width) / math.log(LENGTH_RANGE)
    return jump_ratio(objects, ground, density_at(ground.births, x, y) * marks)


@kernel
def step(rng: Stream) -> float:
    """A symmetric change, in radians or in a logarithm: mostly small, now and then large."""
    return 0.6 * (2.0 * uniform(rng) - 1.0) * uniform(rng)


@kernel
def either_side(rng: Stream) -> float:
    return 0.5 if uniform(rng) < 0.5 else -0.5


@kernel
def reshape(
    objects: Objects,
    pivot: tuple[float, float],
    turn: float,
    growth: tuple[float, float],
    rng: Stream,
) -> None:
    """Turn any ribbon, and add to the logarithms of its length and width, while the pivot stays.

    The pivot is in lengths and widths from the centre.
    """
    old, new = departure(objects, rng), arrival(objects)
    x, y = point_at(old, (0.5 + pivot[0]) * old.length, pivot[1] * old.width)
    cos, sin = math.cos(turn), math.sin(turn)
    ux, uy = old.ux * cos - old.uy * sin, old.ux * sin + old.uy * cos
    length, new.width = old.length * math.exp(growth[0]), old.width * math.exp(growth[1])
    along, across = pivot[0] * length, pivot[1] * new.width
    _lay(new, x - along * ux + across * uy, y - along * uy - across * ux, length * ux, length * uy)
