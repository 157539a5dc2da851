"""Cooling schedules, the choice of a move, and the rule that accepts it."""

import math
from collections.abc import Sequence

import numpy as np

from tiledforest.kernels.jit import inlined_kernel
from tiledforest.kernels.records import record_type, records
from tiledforest.models.mcmc.streams import Stream, exponential, uniform

# `upto` is the cumulative chance; `log_odds` is that of the inverse move over this move's.
MOVE = record_type(upto="f8", log_odds="f8")


def temperatures(schedule: str, start: float, end: float, steps: int) -> np.ndarray:
    """Temperatures that fall from `start` to exactly `end`, however many the steps."""
    if schedule == "geometric":
        return np.geomspace(start, end, steps)
    progress = np.log1p(np.arange(steps)) / math.log(max(steps, 2))
    return start / (1 + (start / end - 1) * progress)


def move_table(shares: Sequence[float], inverses: Sequence[int]) -> np.ndarray:
    """How often each move is tried. A move and its inverse must both be used, or neither."""
    table = records(len(shares), MOVE)
    table["upto"] = np.cumsum(shares) / np.cumsum(shares)[-1]
    table["log_odds"] = [
        math.log(shares[inverse] / share) if share else 0.0
        for share, inverse in zip(shares, inverses, strict=True)
    ]
    return table


@inlined_kernel
def any_move(table: np.ndarray, rng: Stream) -> int:
    draw, move = uniform(rng), 0
    for k in range(len(table)):  # counting has no branch for the processor to guess wrong
        move += table[k].upto <= draw
    return move


@inlined_kernel
def allowance(log_ratio: float, temperature: float, rng: Stream) -> float:
    """The largest rise in energy that this proposal may bring and be accepted.

    Green's rule accepts when u < ratio * exp(-rise / T). Drawing u first lets a proposal be
    dropped on its cheap terms, with no change to the chain.
    """
    return temperature * (log_ratio + exponential(rng))


@inlined_kernel
def point_in_disc(radius: float, rng: Stream) -> tuple[float, float]:
    while True:
        x, y = 2.0 * uniform(rng) - 1.0, 2.0 * uniform(rng) - 1.0
        if x * x + y * y < 1.0:
            return radius * x, radius * y
