"""How rough the ground is, measured in fixed blocks so that no tile's extent affects it."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from tiledforest.sampling.atlas import Patch

BLOCK = 16  # cells a side; a patch's corner and size must be multiples of it
import os

QUANTILE = float(os.environ.get("TF_QUANT", 0.3))
_BELL = np.array([0.03, 0.235, 0.47, 0.235, 0.03], np.float32)


def _blurred(values: np.ndarray) -> np.ndarray:
    """Convolved with the bell along both axes, as if the outermost cells went on."""
    padded = np.pad(values, 2, mode="edge")
    for _ in range(2):
        total = padded[:-4] + padded[4:]
        total *= _BELL[0] / _BELL[1]
        total += padded[1:-3]
        total += padded[3:-1]
        total *= _BELL[1] / _BELL[2]
        total += padded[2:-2]
        total *= _BELL[2]
        padded = total.T
    return padded


def averaged(values: np.ndarray) -> np.ndarray:
    """A weighted mean of the known cells nearby; NaN only where there are none."""
    missing = np.isnan(values)
    if not missing.any():
        return _blurred(values)
    with np.errstate(invalid="ignore"):
        return _blurred(np.where(missing, 0, values)) / _blurred((~missing).astype(np.float32))


def smoothed(heights: np.ndarray) -> np.ndarray:
    smooth = averaged(heights)
    smooth[np.isnan(heights)] = np.nan
    return smooth


def roughness(smooth: Patch) -> Patch:
    """The median size of second differences over two cells, which is what noise does to a bank.

    Channels cover too little of a block to move its median.
    """
    z = np.pad(smooth.values[::2, ::2], 1, constant_values=np.nan)
    twice = 2 * z[1:-1, 1:-1]
    bends = np.abs([z[:-2, 1:-1] + z[2:, 1:-1] - twice, z[1:-1, :-2] + z[1:-1, 2:] - twice])
    side = BLOCK // 2
    rows, cols = twice.shape[0] // side, twice.shape[1] // side
    blocks = bends.reshape(2, rows, side, cols, side).transpose(1, 3, 0, 2, 4)
    blocks = np.sort(blocks.reshape(rows, cols, -1))  # NaN sorts last
    known = (~np.isnan(blocks)).sum(axis=-1, keepdims=True)
    typical = np.take_along_axis(blocks, (known * QUANTILE).astype(int), axis=-1)
    typical[known < 2 * side] = np.nan
    # A mean would spread a road's or a river's own roughness over the ground beside it.
    around = sliding_window_view(np.pad(typical[..., 0], 2, constant_values=np.nan), (5, 5))
    around = np.sort(around.reshape(rows, cols, -1))
    middle = np.take_along_axis(around, (~np.isnan(around)).sum(-1, keepdims=True) // 2, -1)
    values = np.minimum(averaged(typical[..., 0]), middle[..., 0]) / np.float32(
        1.27 * QUANTILE / 0.674 * (1 + QUANTILE**2 / 4)
    )
    return smooth._replace(values=values, cell=smooth.cell * BLOCK)
