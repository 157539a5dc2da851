"""Ponds that were not flattened: their surface is noisy, or was interpolated from its shores."""

import numpy as np

from tiledforest.kernels.distances import dilate
from tiledforest.kernels.rasters import Patch, nearest_cells
from tiledforest.parameters import Parameters

LONGEST = 56  # cells, so that each tile that holds some of a pond sees all of it
SHORE = 3  # cells from the level surface, at which a bank must have risen


def _levels(z: np.ndarray, cell: float, parameters: Parameters) -> np.ndarray:
    """The height of each pond, out to its banks; -inf elsewhere. `cell` is in metres."""
    from scipy import ndimage

    is_level = dilate(z, 1) + dilate(-z, 1) <= parameters.waves
    labels, levels = ndimage.label(is_level)[0], np.full(z.shape, -np.inf, np.float32)
    areas, rim = np.bincount(labels[is_level]), np.flatnonzero(is_level & dilate(~is_level, 1))
    is_large = areas >= max(parameters.water_area / cell**2 / 2, 9)  # its margin is yet to come
    # Level fields are many, so a quick look for banks comes first.
    has_bank = dilate(z, SHORE).take(rim) - z.take(rim) > parameters.pond_bank - parameters.waves
    is_large &= np.bincount(labels.take(rim), has_bank - 1 + parameters.low_shore, len(areas)) > 0
    if not is_large.any():
        return levels
    labels, areas = (is_large * np.cumsum(is_large)).take(labels), areas[is_large]
    for label, sides in enumerate(ndimage.find_objects(labels), 1):
        length = max(side.stop - side.start for side in sides)
        if length > LONGEST or length**2 > 0.5 * parameters.river_length * areas[label - 1]:
            continue
        box = tuple(slice(max(side.start - SHORE, 0), side.stop + SHORE) for side in sides)
        floor = np.sort(z[box][labels[box] == label])
        low, level, high = floor[len(floor) * np.array([1, 5, 9]) // 10]
        is_bank = z[box] > level + parameters.pond_bank
        if high - low <= parameters.waves and is_bank.sum() > 2 * length:
            near = dilate(labels[box] == label, SHORE - 1)
            if is_bank[dilate(near, 1) & ~near].mean() >= 1 - parameters.low_shore:
                levels[box][near] = level
    return levels


def find_ponds(raw: Patch, coarser: list[Patch], cell: float, parameters: Parameters) -> np.ndarray:
    """The cells of `raw` in a compact, nearly level floor that has banks all round."""
    is_pond = np.zeros(raw.values.shape, bool)
    for heights in coarser:
        levels = _levels(heights.values, cell * heights.cell, parameters)
        if np.isfinite(levels).any():
            rise = raw.values - nearest_cells(heights._replace(values=levels), raw)
            is_near = ~dilate(~dilate(abs(rise) <= parameters.waves, 1), 1)  # without speckle
            is_pond |= dilate(~dilate(~is_near, 2), 2)
    return is_pond
