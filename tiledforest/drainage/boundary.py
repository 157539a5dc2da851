"""The data's boundary: which nodata lies outside it, and where channels cross it."""

import math

import numpy as np

from tiledforest.drainage.flooding import steps_of
from tiledforest.kernels import graphs
from tiledforest.kernels.distances import dilate, distance_to, spread
from tiledforest.kernels.rasters import Patch
from tiledforest.kernels.records import Record

WIDEST_HOLE = 64  # cells from its middle to its rim: the least overlap
LEAST_SEEN = 16  # the same in cells of the overview, or a lake's shore would not show there


def _voids(z: np.ndarray, radius: float, low_shore: float) -> np.ndarray:
    """The holes that hold a disc of this radius, and whose rim falls away too often for a lake."""
    from scipy import ndimage

    is_nodata = np.isnan(z)
    labels, count = ndimage.label(is_nodata)
    is_wide = np.isin(np.arange(count + 1), labels[distance_to(~is_nodata) > radius])
    is_rim, nearest = dilate(is_nodata, 1) & ~is_nodata, spread(labels, is_nodata)
    is_shore = dilate(is_nodata, 3) & ~dilate(is_nodata, 1)
    falls = np.bincount(nearest[is_shore], (z < spread(z, is_rim))[is_shore] - low_shore, count + 1)
    return (is_wide & (falls > 0))[labels]


def outside_of(overview: Patch, open_water: float, low_shore: float) -> Patch:
    """The cells whose nodata is outside: near a disc of nodata that can roll in from beyond, or in
    a void that no tile can see across.

    `open_water` is the disc's radius in cells of the finest level.
    """
    is_nodata = np.isnan(overview.values)
    if not is_nodata.any():
        return overview._replace(values=np.pad(is_nodata[1:-1, 1:-1], 1, constant_values=True))
    from scipy import ndimage

    radius = max(open_water / overview.cell, 1.0)
    margin = math.ceil(radius) + 1
    labels = ndimage.label(distance_to(np.pad(~is_nodata, margin)) > radius)[0]
    is_outside = distance_to(labels == labels[0, 0]) <= radius + 1.5
    is_outside = is_outside[margin:-margin, margin:-margin]
    inner = np.where(is_outside & is_nodata, np.inf, overview.values)
    voids = _voids(inner, max(radius, WIDEST_HOLE / overview.cell, LEAST_SEEN), low_shore)
    return overview._replace(values=is_outside | dilate(voids, 1))


def falls_outwards(exits: np.ndarray, ground: np.ndarray, is_outside: np.ndarray) -> np.ndarray:
    """Whether the ground falls to each exit from the cells that lie opposite the outside."""
    steps = np.array([-1, 1, -ground.shape[1], ground.shape[1]])
    rises = ground.flat[exits[:, None] - steps] - ground.flat[exits][:, None]
    return (rises * is_outside.flat[exits[:, None] + steps]).sum(axis=1) > 0


def mouths_of(
    exits: np.ndarray, ground: np.ndarray, burn: np.ndarray, least: float, params: Record
) -> tuple[np.ndarray, np.ndarray]:
    """The height at which water leaves by each exit, and the middle exit of each channel.

    A channel must rise to about its real bed, so that a river which crosses the data leaves by its
    lower end alone. Its exits share their lowest height, so that it leaves by its middle.
    The higher a mouth lies above the region's `least` height, the likelier a river enters there, so
    water must rise further: past the bumps of a level reach, but at most halfway up its banks.
    """
    depths, cols = burn.flat[exits].astype(np.float64), burn.shape[1]
    sills, wet = ground.flat[exits] - np.minimum(depths, params["bump"]), np.flatnonzero(depths)
    wet_cells = exits[wet]
    beside = wet_cells[:, None] + (1, cols - 1, cols, cols + 1)
    found = np.searchsorted(wet_cells, beside).clip(max=len(wet) - 1)
    one, side = np.nonzero(wet_cells[found] == beside)
    mouth = graphs.spanning_forest(len(wet), one.copy(), found[one, side])[1]
    lowest = np.full(len(wet), np.inf)
    np.minimum.at(lowest, mouth, sills[wet])
    banks, around = np.full(len(wet), np.inf), steps_of(cols)[:8]
    near = wet_cells[:, None] + around
    dry = np.where(np.isin(near, exits[depths == 0]), ground.flat[near], np.inf)
    np.minimum.at(banks, mouth, dry.min(axis=1))
    lowest, banks = lowest[mouth], banks[mouth]
    rise = 0.5 * np.minimum(lowest - least, banks - lowest).clip(0, params["basin_depth"])
    sills[wet] = lowest + rise - 1e-4 * depths[wet]
    deepest = np.argsort(-depths[wet], kind="stable")
    return sills, wet_cells[deepest[np.unique(mouth[deepest], return_index=True)[1]]]
