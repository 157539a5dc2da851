"""Level water in one window: flattened, rounded to a step, left as nodata, or given."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tiledforest.drainage.ponds import find_ponds
from tiledforest.evidence.ground import fill_holes
from tiledforest.kernels.distances import dilate, distance_to, nearest_of, spread
from tiledforest.kernels.jit import kernel
from tiledforest.kernels.rasters import Patch, resample, values_at
from tiledforest.parameters import Parameters

CORE = 2  # cells from its shore at which water is sure to be level
IN_SIGHT = 24  # cells: a shore that is further off may lie beyond the window
COARSER = 2  # levels up, where it is looked for then
POND_CELLS = 2.5, 20.0  # metres: finer cells are too noisy for ponds, and coarser ones miss banks


class Surroundings(NamedTuple):
    """How to see the same window, and more around it, at any level."""

    read: Callable[[int], Patch]  # the heights
    given: Callable[[Patch], np.ndarray]  # which cells the user's polygons cover
    levels: int
    cell: float  # metres
    height_step: float


class Water(NamedTuple):
    to_shore: np.ndarray  # cells; 0 on land
    heights: np.ndarray  # with no nodata, and with all water nearly level
    is_outside: np.ndarray
    is_hole: np.ndarray  # any nodata
    is_middle: np.ndarray  # where the distance from the shore stops growing

    @classmethod
    def none(cls, heights: np.ndarray, is_outside: np.ndarray, is_hole: np.ndarray) -> "Water":
        return cls(np.zeros(heights.shape, "f4"), heights, is_outside, is_hole, is_hole & False)

    def beside(self, points: np.ndarray, window: Patch) -> np.ndarray:
        """The points that lie on land. In water, the shores say better where the middle is."""
        to_shore = values_at(window._replace(values=self.to_shore), points["x"] + 1j * points["y"])
        return points[~(to_shore > CORE)]


@kernel
def _mark_level(z: np.ndarray, uneven: float, fall: float, is_level: np.ndarray) -> None:
    for row in range(1, z.shape[0] - 1):
        for col in range(1, z.shape[1] - 1):
            west, east = z[row, col - 1] - z[row, col], z[row, col + 1] - z[row, col]
            north, south = z[row - 1, col] - z[row, col], z[row + 1, col] - z[row, col]
            is_even = (abs(west + east) <= uneven) & (abs(north + south) <= uneven)
            is_level[row, col] = is_even & (abs(east) <= fall) & (abs(south) <= fall)


@kernel
def _mark_middle(to_shore: np.ndarray, is_middle: np.ndarray) -> None:
    for row in range(1, len(to_shore) - 1):
        up, own, down = to_shore[row - 1], to_shore[row], to_shore[row + 1]
        for col in range(1, len(own) - 1):
            if own[col] > CORE:
                sides = own[col - 1], own[col + 1], up[col], down[col]
                is_ridge = (sides[0] - sides[1]) ** 2 + (sides[2] - sides[3]) ** 2 < 2.0
                is_middle[row, col] = is_ridge and min(sides) < own[col]  # a shore is in sight


def _is_level(heights: Patch, cell: float, parameters: Parameters) -> np.ndarray:
    is_level = np.zeros(heights.values.shape, bool)
    fall = parameters.precision * cell * heights.cell
    _mark_level(heights.values, parameters.precision, fall, is_level)
    return is_level


def _to_shore(
    is_land: np.ndarray, raw: Patch, around: Surroundings, parameters: Parameters
) -> tuple[np.ndarray, np.ndarray]:
    """The distance from land in cells of the finest level, and the heights with no nodata."""
    distance, heights = distance_to(is_land) * np.float32(raw.cell), fill_holes(raw).values
    level, limit = int(raw.cell).bit_length() - 1 + COARSER, IN_SIGHT * raw.cell
    if distance.max() <= 2 * limit or level >= around.levels:
        return distance, heights
    coarse = around.read(level)
    is_water = dilate(_is_level(coarse, around.cell, parameters), 1) | np.isnan(coarse.values)
    far, far_heights = (
        resample(coarse._replace(values=values), raw)
        for values in _to_shore(~(is_water | around.given(coarse)), coarse, around, parameters)
    )
    share = (distance / limit - 1).clip(0, 1)
    distance = np.minimum(distance, 2 * limit)
    distance += share * (far - distance).clip(0)
    return distance, np.where(np.isnan(heights), far_heights, heights)


def _classify_surfaces(
    cores: np.ndarray, dry: Water, least: float, around: Surroundings, parameters: Parameters
) -> tuple[np.ndarray, np.ndarray]:
    """The cells of level surfaces that are large and lie lower than their shores; and of others."""
    from scipy import ndimage

    (labels, count), is_hole, tolerance = ndimage.label(cores), dry.is_hole, parameters.ripple
    # Only the cells around the cores need a closer look.
    margin = np.flatnonzero(dilate(cores, CORE + 3) & ~cores)
    nearest, is_near = nearest_of(cores, margin), dilate(cores, CORE + 1).take(margin)
    own, in_hole = labels.take(nearest), is_hole.take(margin)
    rise = np.nan_to_num(dry.heights.take(margin) - dry.heights.take(nearest))
    joins = is_near & (((abs(rise) <= tolerance) & ~is_hole.take(nearest)) | in_hole)
    is_shore = ~is_near & ~in_hole
    shore, low, high, rim, outside = (
        np.bincount(own[cells], minlength=count + 1)
        for cells in (
            is_shore,
            is_shore & (rise < -tolerance),
            is_shore & (rise > tolerance),
            is_near & ~in_hole,
            dry.is_outside.take(margin),
        )
    )
    level, empty, area = (
        np.bincount(labels[cores & cells], minlength=count + 1)
        for cells in (~is_hole, is_hole, ~dry.is_outside)
    )
    area += np.bincount(own[joins & ~dry.is_outside.take(margin)], minlength=count + 1)
    # A shore that hardly rises may be that of a flat between contours, unless the surface is large.
    rises = np.bincount(own[is_shore], rise[is_shore], count + 1) / shore.clip(1)
    rises[2 * high < shore] = 0  # an embankment along one side makes no lake
    rises -= 0.5 * around.height_step  # what rounding alone may add
    bank = min(parameters.slope * around.cell, parameters.bump)  # metres
    sure = ((rises / bank).clip(0, 1) ** 2).clip(parameters.flat_shore)
    sure[(shore == 0) | (empty > 0)] = 1
    # Clipping leaves slivers of data, which have a rim but are no shore.
    sure[(level == 0) & (outside > 0) & (2 * shore < rim)] = 0
    # Shore at a surface's own height is not counted, as a terrace of rounded heights has much.
    shore = np.where(level > 0, low + high, shore)
    is_water = (sure * area >= least) & (low <= parameters.low_shore * shore)
    labels.flat[margin[joins]] = own[joins]
    found = is_water.take(labels) if is_water.any() else np.zeros_like(cores)
    return found, (labels > 0) & ~found


def _with_narrows(is_water: np.ndarray, z: np.ndarray, ripple: float) -> np.ndarray:
    """The water, and the necks and bays at its level that are too narrow to have a core."""
    from scipy import ndimage

    if not is_water.any():
        return is_water
    is_level = abs(z - spread(z, is_water)) <= ripple
    is_level = dilate(~dilate(~is_level, 1), 1)
    return ndimage.binary_dilation(is_water, iterations=IN_SIGHT, mask=is_level)


def _flatten(z: np.ndarray, is_uneven: np.ndarray) -> np.ndarray:
    """Each stretch at its lowest height, with just enough of its slope left to show its way."""
    from scipy import ndimage

    labels, count = ndimage.label(is_uneven)
    lowest, own, z = np.full(count + 1, np.inf, np.float32), labels[is_uneven], z.copy()
    np.minimum.at(lowest, own, z[is_uneven])
    z[is_uneven] = lowest[own] + 0.01 * (z[is_uneven] - lowest[own])
    return z


def find_water(
    raw: Patch, filled: Patch, is_outside: np.ndarray, around: Surroundings, parameters: Parameters
) -> Water:
    """`is_outside` is the nodata that is known to be no water."""
    is_hole = np.isnan(raw.values)
    from_nodata = is_hole & ~is_outside
    is_level, is_given = _is_level(raw, around.cell, parameters), around.given(raw)
    if around.height_step < parameters.waves / 2:
        sizes = around.cell * 2.0 ** np.arange(around.levels)
        levels = np.flatnonzero((sizes > POND_CELLS[0]) & (sizes <= POND_CELLS[1])).tolist()
        is_given |= find_ponds(raw, [*map(around.read, levels)], around.cell, parameters)
    empty_cores = ~dilate(~from_nodata, CORE)
    cores = ~dilate(~is_level, CORE - 1) | empty_cores
    least = max(parameters.water_area / around.cell**2, (2 * CORE + 1) ** 2)
    widening = (1 + around.height_step / parameters.bump) ** 2  # rounding makes terraces larger
    dry = Water.none(filled.values, is_outside, is_hole)
    is_water = is_given
    if cores.sum() > 0.1 * least:
        found, other = _classify_surfaces(cores, dry, least * widening, around, parameters)
        if (other & empty_cores).any():  # nodata may be water, though a terrace beside it is not
            found |= _classify_surfaces(other & empty_cores, dry, least, around, parameters)[0]
        is_water = is_water | _with_narrows(found, raw.values, parameters.ripple)
        if (notches := other & ~found & from_nodata).any():  # dry bays in the data's outline
            from scipy import ndimage

            labels, count = ndimage.label(is_outside | notches)
            is_outside = (np.bincount(labels[is_outside], minlength=count + 1) > 0).take(labels)
    is_water &= ~is_outside
    if not is_water.any():
        return dry._replace(is_outside=is_outside)
    # Beyond the boundary, water goes on as it left.
    to_shore, heights = _to_shore(~spread(is_water, ~is_outside), raw, around, parameters)
    heights = _flatten(heights, is_water & (from_nodata | is_given))
    _mark_middle(to_shore := to_shore * is_water, dry.is_middle)
    return Water(to_shore, heights, is_outside, is_hole, dry.is_middle)
