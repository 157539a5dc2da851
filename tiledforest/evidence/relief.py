"""How steep the ground must be to feed a channel, judged by the shape of the district around it.

Gentle hills drain as steep ones do, so less is asked of them. A smooth incline was not cut by
streams, and nor were hummocks, whose hollows are round where valleys are long.
"""

import math

import numpy as np

from tiledforest.evidence import noise
from tiledforest.kernels.rasters import Patch, resampled
from tiledforest.parameters import Parameters

DISTRICT = 48  # cells to each side, on the level that slopes are read on; within the usual overlap
RANDOM = 0.25  # the roundness of noise


def _district_sum(values: np.ndarray) -> np.ndarray:
    """Of the known values around each cell."""
    sums = np.nan_to_num(values.astype(np.float64))
    for _ in range(2):
        running = np.pad(sums, ((DISTRICT + 1, DISTRICT), (0, 0))).cumsum(axis=0)
        sums = (running[2 * DISTRICT + 1 :] - running[: -2 * DISTRICT - 1]).T
    return sums


def _ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    return abs(top) / bottom.clip(1e-9)  # running sums leave rounding errors of either sign


def _roundness(heights: np.ndarray) -> np.ndarray:
    """The curvature along hollows over that across them. In hills it is about 0.15."""
    z = np.pad(noise.blur(heights), 1, constant_values=np.nan)
    xx, yy = np.diff(z[1:-1], 2, axis=1), np.diff(z[:, 1:-1], 2, axis=0)
    xy = (z[2:, 2:] - z[2:, :-2] - z[:-2, 2:] + z[:-2, :-2]) / 4
    mean, gap = (xx + yy) / 2, np.hypot((xx - yy) / 2, xy)
    along, across = (_district_sum(bend.clip(0) ** 2) for bend in (mean - gap, mean + gap))
    return np.sqrt(_ratio(along, across))


def falls_of(levels: list[Patch], cell: float, slope_length: float) -> Patch:
    """The metres by which the ground falls over `slope_length`, or over a cell if that is more.

    Each is a complex number, which points uphill.
    """
    length = max(slope_length / cell, 1.0)
    patch = levels[min(round(math.log2(length)), len(levels) - 1)]
    down, across = np.gradient(patch.values * np.float32(length / patch.cell))
    return patch._replace(values=across + 1j * down)


def relief_of(raw: list[Patch], cell: float, parameters: Parameters) -> Patch:
    """The factor on the slope that feeds a channel, and on that of a valley's sides; 1 in hills."""
    patch = falls_of(raw, cell, parameters.slope_length)
    falls = abs(patch.values)
    known = _district_sum(~np.isnan(falls))
    usual = np.sqrt(_ratio(_district_sum(falls**2), known))
    trend = np.hypot(_district_sum(patch.values.real), _district_sum(patch.values.imag))
    dissected = 1 - _ratio(trend, _district_sum(falls))  # 0 on an incline
    gentle = _ratio(usual / parameters.hill_fall, dissected)
    # Noise faces all ways too, but it shows no valleys even where 16 cells are averaged.
    level = int(patch.cell).bit_length() - 1
    own, coarse = (raw[k] for k in (level, min(max(level, 2), len(raw) - 1)))
    roundness = resampled(coarse._replace(values=_roundness(coarse.values)), patch)
    gentle = np.maximum(gentle, (roundness / RANDOM).clip(max=1) ** (2 * parameters.hummock_power))
    gentle = gentle.clip(min(parameters.bank_cell / cell, 1), 1)

    sure = (known / DISTRICT**2).clip(max=1)  # a small scene may be one round valley head
    hummocky = (_roundness(own.values) / parameters.roundness) ** (sure * parameters.hummock_power)
    averaged = max(parameters.slope_length / cell, 1) ** 2  # or noise would count as hummocks
    relief = (gentle * hummocky.clip(1, averaged)).clip(max=parameters.hummock_slope)
    return patch._replace(values=relief)
