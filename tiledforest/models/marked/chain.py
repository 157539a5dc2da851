"""A reversible-jump chain over loose objects. Each move takes one away, adds one, or does both.

A model hands `run` four kernels:

    propose(move, objects, ground, rng)   drafts a change, and gives its log Green ratio
    appraise(new, ground, weights)        sets an object's own `energy` and its `reach`
    interact(one, other, sign, weights)   gives a pair's energy; adds `sign` times their ties
    tie_energy(one, weights)              gives the energy of an object's ties
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tiledforest.kernels.geometry import SEGMENT_FIELDS, box_around
from tiledforest.kernels.jit import inlined_kernel, kernel
from tiledforest.kernels.records import Record, one_record, record_type, records
from tiledforest.models.marked.observations import Ground
from tiledforest.models.mcmc import index, pool
from tiledforest.models.mcmc.annealing import allowance, any_move, temperatures
from tiledforest.models.mcmc.streams import Stream, stream_from
from tiledforest.options.settings import Settings

OBJECT = record_type(
    **SEGMENT_FIELDS,  # a point is a segment of no length
    energy="f8",  # the terms that depend on no other object; infinite if it is not allowed
    likelihood_ratio="f8",  # its logarithm for a cell of length: minus the data energy
    reach="f8",  # two objects interact only if their boxes, grown by this, meet
    ties_a="i4",  # its neighbours at either end
    ties_b="i4",
    pull="c16",  # the sum of the unit vectors towards them
)
# `leaving` is the slot of the object that the drafted change takes away, or NOBODY.
TALLY = record_type(count="i8", energy="f8", leaving="i8", arriving="?")
NOBODY = -1
IMPOSSIBLE = -math.inf
OLD, NEW, NEIGHBOURS = range(3)  # rows of the drafts
STEPS = 40  # temperatures in a schedule


class Objects(NamedTuple):
    slots: np.ndarray
    pool: np.ndarray
    drafts: np.ndarray  # copies on which a change is tried, so that refusing it undoes nothing
    tally: np.ndarray
    grid: index.Index


Run = Callable[[Objects, Ground, np.ndarray, np.ndarray, float, int, Stream], int]


class Sampler(NamedTuple):
    run: Run  # the kernel that calls `run` with the model's own
    ground: Ground
    weights: np.ndarray
    moves: np.ndarray


def no_objects(bounds: index.Box) -> Objects:
    none, slots = records(0, OBJECT), records(0, record_type(**pool.POOL_FIELDS))
    return _enlarge(Objects(none, slots, none, one_record(TALLY), index.new_index(bounds, 0)))


def _enlarge(objects: Objects) -> Objects:
    size = max(len(objects.slots), 16 + 2 * int(objects.tally["count"][0]))
    slots = records(size, OBJECT)
    slots[: len(objects.slots)] = objects.slots
    drafts, grid = records(NEIGHBOURS + size, OBJECT), index.enlarge_index(objects.grid, size)
    return Objects(slots, pool.enlarge(objects.pool, size), drafts, objects.tally, grid)


def live_objects(objects: Objects) -> np.ndarray:
    return objects.slots[objects.pool["listed"][: objects.tally["count"][0]]]


@inlined_kernel
def arrival(objects: Objects) -> Record:
    """Draft a new object, for the caller to place."""
    objects.tally[0].arriving = True
    new = objects.drafts[NEW]
    new.ties_a, new.ties_b, new.pull = 0, 0, 0j
    return new


@inlined_kernel
def departure(objects: Objects, rng: Stream) -> Record:
    """Draft the removal of any one object. There must be one."""
    tally = objects.tally[0]
    tally.leaving = pool.any_slot(objects.pool, tally.count, rng)
    objects.drafts[OLD] = objects.slots[tally.leaving]
    return objects.drafts[OLD]


@inlined_kernel
def jump_ratio(objects: Objects, ground: Ground, density: float) -> float:
    """The log Green ratio of the drafted birth or death, given the density of that birth."""
    tally = objects.tally[0]
    if not density > 0.0:
        return IMPOSSIBLE
    birth = math.log(ground.limits[0].intensity / (density * (tally.count + tally.arriving)))
    return birth if tally.arriving else -birth


@kernel
def _neighbours(objects: Objects) -> int:
    """Copy to the drafts the objects that the change may affect, and count them."""
    tally, finds = objects.tally[0], objects.grid.finds
    one = objects.drafts[NEW if tally.arriving else OLD]
    other = objects.drafts[NEW if tally.leaving == NOBODY else OLD]
    p, q = box_around(one, one.reach), box_around(other, other.reach)
    both = min(p[0], q[0]), min(p[1], q[1]), max(p[2], q[2]), max(p[3], q[3])
    count = 0
    for k in range(index.search(objects.grid, both)):
        if finds[k].hit != tally.leaving:
            finds[count].hit = finds[k].hit
            objects.drafts[NEIGHBOURS + count] = objects.slots[finds[k].hit]
            count += 1
    return count


@kernel
def _apply(objects: Objects, neighbours: int) -> None:
    tally, old, new = objects.tally[0], objects.drafts[OLD], objects.drafts[NEW]
    for k in range(neighbours):
        objects.slots[objects.grid.finds[k].hit] = objects.drafts[NEIGHBOURS + k]
    if tally.leaving != NOBODY:
        index.delete(objects.grid, tally.leaving, box_around(old, old.reach))
        tally.count -= 1
        pool.move_to(objects.pool, tally.leaving, tally.count)
    if tally.arriving:
        slot = objects.pool[tally.count].listed
        objects.slots[slot] = new
        index.insert(objects.grid, slot, box_around(new, new.reach))
        tally.count += 1


@inlined_kernel
def _rise(
    objects: Objects, neighbours: int, weights: Record, interact: Callable, tie_energy: Callable
) -> float:
    """What the drafted change adds to the energy. It leaves the new ties in the drafts."""
    tally, old, new = objects.tally[0], objects.drafts[OLD], objects.drafts[NEW]
    leaves = tally.leaving != NOBODY
    rise = -old.energy - tie_energy(old, weights) if leaves else 0.0
    for k in range(neighbours):
        other = objects.drafts[NEIGHBOURS + k]
        rise -= tie_energy(other, weights)
        if leaves:
            rise -= interact(old, other, -1, weights)
        if tally.arriving:
            rise += interact(new, other, 1, weights)
        rise += tie_energy(other, weights)
    return rise + new.energy + tie_energy(new, weights) if tally.arriving else rise


@inlined_kernel
def run(
    model: tuple[Callable, Callable, Callable, Callable],
    objects: Objects,
    ground: Ground,
    weights: Record,
    moves: np.ndarray,
    temperature: float,
    proposals: int,
    rng: Stream,
) -> int:
    """Make proposals until they are done or the objects need room, and say how many are left."""
    propose, appraise, interact, tie_energy = model
    tally, new = objects.tally[0], objects.drafts[NEW]
    while proposals > 0 and tally.count < len(objects.slots) and not objects.grid.layout[0].crowded:
        proposals -= 1
        tally.leaving, tally.arriving = NOBODY, False
        move = any_move(moves, rng)
        log_ratio = propose(move, objects, ground, rng) + moves[move].log_odds
        if log_ratio == IMPOSSIBLE:
            continue
        if tally.arriving:
            appraise(new, ground, weights)
            if not new.energy < math.inf:
                continue
        neighbours = _neighbours(objects)
        rise = _rise(objects, neighbours, weights, interact, tie_energy)
        if rise < allowance(log_ratio, temperature, rng):
            _apply(objects, neighbours)
            tally.energy += rise
    return proposals


def advance(
    objects: Objects, sampler: Sampler, temperature: float, proposals: int, rng: Stream
) -> Objects:
    """Make this many proposals. Use the objects returned: their arrays may have grown."""
    model = sampler.ground, sampler.weights, sampler.moves
    while proposals := sampler.run(objects, *model, temperature, proposals, rng):
        objects = _enlarge(objects)
    return objects


def anneal(
    sampler: Sampler,
    settings: Settings,
    usual_cooling: tuple[float, float],
    proposals_each: float,
    rng: np.random.Generator,
) -> np.ndarray:
    """The objects left after cooling from none, with so many proposals for each one expected."""
    limits, cooling = sampler.ground.limits[0], settings.cooling
    hot, cold = cooling.start or usual_cooling[0], cooling.end or usual_cooling[1]
    proposals = int(settings.effort * proposals_each * limits["expected"] / STEPS)
    objects = no_objects((limits["left"], limits["top"], limits["right"], limits["bottom"]))
    for temperature in temperatures(cooling.schedule, hot, cold, STEPS):
        objects = advance(objects, sampler, temperature, proposals, stream_from(rng))
    return live_objects(objects)
