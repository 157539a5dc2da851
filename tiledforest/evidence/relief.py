"""How steep the ground must be to feed a channel, judged by the shape of the district around it.

Gentle hills drain as steep ones do, so a smaller slope counts there. That does not hold for a
smooth incline, which no stream has cut. Hummocks need a larger slope; they are told from hills by
their hollows, which are round where valleys are long.
"""

import math

import numpy as np

from tiledforest.evidence.smoothing import blur
from tiledforest.kernels.jit import kernel
from tiledforest.kernels.rasters import Patch, resample
from tiledforest.parameters import Parameters

DISTRICT = 48  # cells to each side, on the level that slopes are read on; within the usual overlap
BLOCK = 8  # cells a side that share one district
OUTLIER = 16.0  # times the usual square of a slope or a curvature, from which a block counts less
RANDOM = 0.25  # the roundness of noise


@kernel
def _add_rows(values: np.ndarray, sums: np.ndarray) -> None:
    for row in range(len(values)):
        own, total = values[row], sums[row // BLOCK]
        for col in range(len(own)):
            total[col] += own[col] if own[col] == own[col] else np.float32(0)


def _block_sums(values: np.ndarray) -> np.ndarray:
    """Of the known values."""
    rows = np.zeros((len(values) // BLOCK, values.shape[1]), np.float32)
    _add_rows(np.ascontiguousarray(values, np.float32), rows)
    return rows.reshape(len(rows), -1, BLOCK) @ np.ones(BLOCK)


def _district_sum(blocks: np.ndarray) -> np.ndarray:
    rows, cols = (abs(np.subtract(*np.ogrid[:n, :n])) <= DISTRICT // BLOCK for n in blocks.shape)
    return rows.astype(float) @ blocks @ cols.astype(float)


def _weights(squares: np.ndarray) -> np.ndarray:
    """Near 0 for a block far above its district's usual, so one quarry cannot speak for it."""
    usual = _ratio(_district_sum(squares**0.25), _district_sum(squares > 0)) ** 4
    return _ratio(OUTLIER * usual, squares).clip(max=1) ** 2


def _ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    return top / np.maximum(bottom, 1e-9)


def _roundness(heights: Patch) -> Patch:
    """The curvature along hollows over that across them. In hills it is about 0.15."""
    z = np.pad(blur(heights.values), 1, constant_values=np.nan)
    xx, yy = np.diff(z[1:-1], 2, axis=1), np.diff(z[:, 1:-1], 2, axis=0)
    xy = (z[2:, 2:] - z[2:, :-2] - z[:-2, 2:] + z[:-2, :-2]) / 4
    mean, gap = (xx + yy) / 2, np.sqrt(((xx - yy) / 2) ** 2 + xy**2)
    along, across = (_block_sums(bend.clip(0) ** 2) for bend in (mean - gap, mean + gap))
    weights = _weights(across)
    along, across = _district_sum(weights * along), _district_sum(weights * across)
    return heights._replace(values=np.sqrt(_ratio(along, across)), cell=BLOCK * heights.cell)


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
    known, squares = _district_sum(_block_sums(~np.isnan(falls))), _block_sums(falls**2)
    usual = np.sqrt(_ratio(_district_sum(_weights(squares) * squares), known))
    trend = np.hypot(*(_district_sum(_block_sums(f(patch.values))) for f in (np.real, np.imag)))
    dissected = 1 - _ratio(trend, _district_sum(_block_sums(falls)))  # 0 on an incline
    gentle = _ratio(usual / (2 * parameters.slope * parameters.slope_length), dissected)
    # Noise faces all ways too, but it shows no valleys even where 16 cells are averaged.
    level = int(patch.cell).bit_length() - 1
    own, coarse = _roundness(raw[level]), min(2, len(raw) - 1)
    roundness = resample(_roundness(raw[coarse]), own) if coarse > level else own.values
    gentle = np.maximum(gentle, (roundness / RANDOM).clip(max=1) ** (2 * parameters.hummock_power))
    gentle = gentle.clip(min(parameters.landform / cell, 1), 1)

    sure = (known / DISTRICT**2).clip(max=1)  # a small scene may be one round valley head
    hummocky = (own.values / parameters.roundness) ** (sure * parameters.hummock_power)
    averaged = max(parameters.slope_length / cell, 1) ** 2  # caps it, as noise looks hummocky
    relief = (gentle * hummocky.clip(1, averaged)).clip(max=parameters.hummock_slope)
    return own._replace(values=relief)
