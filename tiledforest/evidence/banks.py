"""The evidence of one cross-section: a bank on both sides."""

import math

import numpy as np

from tiledforest.jit import inlined_kernel
from tiledforest.sampling.records import Record
from tiledforest.sampling.transects import transect

# However narrow a channel, smoothing leaves its steepest points this many cells from its middle.
BLUR = 1.12
# Taking off the slope beyond a bank moves the best fit this many cells outwards.
OUTSET = 0.2
# Water gathers at the foot of any embankment, so a low bank opposite a high one counts for less.
LOPSIDED = 0.08
# A slope that never levels off counts as a bank up to this many times the one opposite it.
LEAN = 6.0


@inlined_kernel
def _side(foot: float, top: float, beyond: float) -> tuple[float, float]:
    """The rise across a bank, and that less the rise beyond it."""
    return top - foot, top - foot - (beyond - top if beyond > top else 0.0)


@inlined_kernel
def bank_heights(
    cells: np.ndarray, page: Record, x: float, y: float, nx: float, ny: float, width: float
) -> tuple[float, float]:
    """The two banks of a section along the unit vector (nx, ny), in metres; 0 for none.

    The lower bank must level off, or any valley would do. The other may run up an embankment.
    """
    at = math.sqrt(math.sqrt(BLUR**4 + (0.5 * width * page.per_cell) ** 4)) + OUTSET
    dx, dy = nx / page.per_cell, ny / page.per_cell
    z = transect(cells, page, x, y, dx, dy, (at - 1, at + 1, at + 3, 1 - at, -1 - at, -3 - at, 0.0))
    hump = 2.0 * z[6] - z[0] - z[3]  # two channels side by side are not one wide one
    hump = hump if hump > 0.0 else 0.0
    left, left_step = _side(z[0] + hump, z[1], z[2])
    right, right_step = _side(z[3] + hump, z[4], z[5])
    if min(left_step, right) > min(left, right_step):
        left, right = left_step, min(right, right_step + LEAN * max(left_step, 0.0))
    else:
        left, right = min(left, left_step + LEAN * max(right_step, 0.0)), right_step
    return left if left > 0.0 else 0.0, right if right > 0.0 else 0.0


@inlined_kernel
def both(left: float, right: float) -> float:
    """A soft minimum: one bank alone is a scarp."""
    lower = left * right / math.sqrt(math.sqrt(0.5 * (left**4 + right**4) + 1e-30))
    return max(0.0, lower - LOPSIDED * abs(left - right))


@inlined_kernel
def gain(evidence: float) -> float:
    """What a cell's length of channel earns. It is nothing where the evidence is 1.

    The logarithm keeps one deep pit from paying for a long line to it.
    """
    return math.log((evidence + 0.5) / 1.5)


def evidence_for(gains: np.ndarray) -> np.ndarray:
    return 1.5 * np.exp(gains) - 0.5
