"""Slots that are taken, freed and drawn at random in constant time.

A pool is an array of records with the fields below. The first `count` entries of its `listed`
column name the slots in use, and the entries after them name the spare ones.
"""

import numpy as np

from tiledforest.kernels.jit import inlined_kernel
from tiledforest.kernels.records import records
from tiledforest.models.mcmc.streams import Stream, uniform

POOL_FIELDS = {"listed": "i4", "place": "i4"}  # `place` is where this slot is listed


def enlarge(pool: np.ndarray, size: int) -> np.ndarray:
    if size == len(pool):
        return pool
    larger = records(size, pool.dtype)
    larger["listed"] = larger["place"] = np.arange(size)
    larger[: len(pool)] = pool
    return larger


@inlined_kernel
def move_to(pool: np.ndarray, slot: int, place: int) -> None:
    """List a slot at `count` to take it, or at `count - 1` to free it."""
    other, vacated = pool[place].listed, pool[slot].place
    pool[place].listed, pool[slot].place = slot, place
    pool[vacated].listed, pool[other].place = other, vacated


@inlined_kernel
def any_slot(pool: np.ndarray, count: int, rng: Stream) -> int:
    return pool[int(uniform(rng) * count)].listed
