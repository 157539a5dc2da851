"""The evidence of one cross-section: a bank on both sides."""

import math

import numpy as np

from tiledforest.jit import inlined_kernel
from tiledforest.sampling.atlas import interpolate
from tiledforest.sampling.records import Record

# However narrow a channel, smoothing leaves its steepest points this many cells from its middle.
BLUR = 1.3
# Taking off the slope beyond a bank moves the best fit this many cells outwards.
OUTSET = 0.25


@inlined_kernel
def _bank(
    cells: np.ndarray, page: Record, x: float, y: float, dx: float, dy: float, at: float
) -> float:
    """The rise across a bank, less the rise beyond it: a valley's side alone is no bank."""
    foot = interpolate(cells, page, x + (at - 1.0) * dx, y + (at - 1.0) * dy)
    top = interpolate(cells, page, x + (at + 1.0) * dx, y + (at + 1.0) * dy)
    beyond = interpolate(cells, page, x + (at + 3.0) * dx, y + (at + 3.0) * dy)
    return top - foot - (beyond - top if beyond > top else 0.0)


@inlined_kernel
def bank_height(
    cells: np.ndarray, page: Record, x: float, y: float, nx: float, ny: float, width: float
) -> float:
    """A soft minimum of the two banks, in metres, across the unit vector (nx, ny)."""
    at = math.sqrt(math.sqrt(BLUR**4 + (0.5 * width * page.per_cell) ** 4)) + OUTSET
    dx, dy = nx / page.per_cell, ny / page.per_cell
    left, right = _bank(cells, page, x, y, dx, dy, at), _bank(cells, page, x, y, -dx, -dy, at)
    if not (left > 0.0 and right > 0.0):
        return 0.0
    return left * right / math.sqrt(math.sqrt(0.5 * (left**4 + right**4)))


@inlined_kernel
def gain(evidence: float) -> float:
    """What a cell's length of channel earns. It is nothing where the evidence is 1.

    The logarithm keeps one deep pit from paying for a long line to it.
    """
    return math.log((evidence + 0.5) / 1.5)
