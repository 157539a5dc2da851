"""Everything that the default energy reads, calibrated and packed into one atlas."""

import os
from typing import NamedTuple

import numpy as np

from tiledforest.evidence import holes, noise
from tiledforest.sampling.atlas import Atlas, Patch, blank, pack, resampled
from tiledforest.sampling.index import Box


def T(name: str, value: float) -> float:
    return float(os.environ.get("TF_" + name, value))


SIGNIFICANT = T("SIG", 2.3)  # the bank that just counts, in units of the local roughness
LEAST_BANK = T("LEAST", 0.012)  # metres, however smooth the ground
ROUNDED_BANK = 0.6  # of the step to which heights were rounded: one terrace is no bank
# A narrow channel also shows on coarser levels, and must not count for more there.
LEVEL_GROWTH = T("GROW", 2.2)

# A wide channel needs higher banks than a street has: this slope, but never more than these metres.
LEAST_SLOPE, SURE_BANK = T("LG", 0.036), T("SURE", 2.0)
# A full river shows little of its banks, but it is the lowest ground within so many of its level's
# cells. There this share of the usual bank is enough.
WIDE_LEVEL, LOWEST_WITHIN, LOWEST_SHARE = int(T("WL", 3)), int(T("LWI", 24)), T("LOWEST", 0.4)
# Where a bank would have to be this high to stand out, the relief is valleys, not channels.
TALL_BANK, TALL_BANK_PER_CELL = T("TALL", 1.2), T("TALLC", 0.012)  # metres, and per metre of cell

CHANNEL_AREA = T("AREA", 11_000.0)  # square metres of slopes that feed a channel in a clear hollow
MOST_SUPPLY = T("MOSTD", 4.0)  # times that
RIVER_AREA = T("RIVER", 1e5)  # square metres of slopes that feed one on any ground
RIVER_EVIDENCE = T("RIVERE", 3.0)


class Units(NamedTuple):
    cell: float  # metres
    height_step: float  # to which heights were rounded, or 0
    is_terrain: bool  # or else a picture, whose grey levels say nothing of water


def _above_lowest(smooth: Patch, finer: Patch, grid: Patch) -> np.ndarray:
    """How far a bed lies above the lowest ground far around, or above a brook within it."""

    def lowest(patch: Patch, radius: int) -> np.ndarray:
        depths = holes.grown(np.nan_to_num(-patch.values, nan=-1e6), radius)
        return -resampled(patch._replace(values=depths), grid)

    return lowest(smooth, 1) - np.minimum(lowest(smooth, LOWEST_WITHIN), lowest(finer, 6))


def _least_banks(
    smooth: list[Patch], roughness: list[Patch], territory: Box, units: Units
) -> list[Patch]:
    """For each level, the height in metres at which a bank's evidence is 1."""
    left, top, right, bottom = territory
    margin = noise.BLOCK
    grid = blank((left - margin, top - margin, right + margin, bottom + margin), noise.BLOCK)
    floor, pages = np.float32(max(LEAST_BANK, ROUNDED_BANK * units.height_step)), []
    for level, rough in enumerate(roughness):
        least = np.fmax(SIGNIFICANT * resampled(rough, grid), floor)
        cell = units.cell * (1 << level)
        floor = np.fmax(LEVEL_GROWTH * least, LEAST_SLOPE * 2 * cell)
        floor = np.fmax(least, 1 / (1 / floor + 1 / SURE_BANK)) if units.is_terrain else floor
        if units.is_terrain:
            least *= 1 + (least / (TALL_BANK + TALL_BANK_PER_CELL * cell)) ** 2
        if units.is_terrain and level >= WIDE_LEVEL:
            above = _above_lowest(smooth[level], smooth[level - 2], grid)
            least *= np.clip(LOWEST_SHARE + T("LOWS", 0.6) * (above / least) ** 2, 0, 1)
        pages.append(grid._replace(values=least))
    return pages


def _hollowness(z: np.ndarray, lag: int) -> np.ndarray:
    """How far the ground rises on both sides of a cell, in the direction where that is most."""
    padded, (rows, cols) = np.pad(z, lag, constant_values=np.nan), z.shape
    most = np.zeros_like(z)
    for down, right in ((0, lag), (lag, 0), (lag, lag), (lag, -lag)):
        one, other = (
            padded[lag + side * down :, lag + side * right :][:rows, :cols] - z for side in (1, -1)
        )
        both = np.minimum(one + other, T("SIDED", 4.0) * np.minimum(one, other))
        np.fmax(most, both * np.float32(0.5 * lag / np.hypot(down, right)), out=most)
    return most


def _drainage(area: Patch, smooth: Patch, roughness: Patch, height_step: float) -> Patch:
    """Evidence from what drains through a cell, and from how hollow the ground is there."""
    supply = np.minimum(area.values / CHANNEL_AREA, MOST_SUPPLY) ** T("PA", 0.5)
    river = np.minimum(area.values / RIVER_AREA, RIVER_EVIDENCE)
    supply, river = (resampled(area._replace(values=part), smooth) for part in (supply, river))
    if smooth.cell < area.cell:  # the water's path is known only to a coarser cell
        supply = holes.grown(supply, 1) * T("UP", 1.33)
    rough = np.fmax(resampled(roughness, smooth), T("LEASTH", 0.15) + 0.2 * height_step)
    hollow = _hollowness(smooth.values, int(T("LAG", 2))) / rough
    # However deep the valley, only its very bottom counts, and never for more than clear banks.
    deepest = holes.grown(hollow, 1) + np.float32(1e-6)
    valley = np.minimum(supply * deepest, T("CAP", 7.0)) * (hollow / deepest) ** T("THIN", 1.0)
    return smooth._replace(values=np.maximum(valley, river))


def _continued(patch: Patch, territory: Box) -> np.ndarray:
    """The heights, with the raster's outermost cells carried on past its sides.

    A channel that leaves the raster at a slant then keeps both its banks up to the side.
    """
    values = patch.values
    for start, low, high in ((patch.top, *territory[1::2]), (patch.left, *territory[::2])):
        first, last = int((low - start) // patch.cell), int(-((start - high) // patch.cell)) - 1
        if np.isnan(values[first - 1]).all() or np.isnan(values[last + 1]).all():
            values = values.copy(order="K")
            for side, beyond in ((first, values[:first]), (last, values[last + 1 :])):
                if np.isnan(beyond).all():
                    beyond[:] = values[side]
        values = values.T
    return values


def survey_ground(heights: list[Patch], area: Patch | None, territory: Box, units: Units) -> Atlas:
    """The pages of `evidence.pages`. The beds are left blank."""
    smooth, roughness = [], []
    for raw in heights:
        smooth.append(raw._replace(values=noise.smoothed(holes.filled(_continued(raw, territory)))))
        measured = np.where(np.isnan(raw.values), np.float32(np.nan), smooth[-1].values)
        roughness.append(noise.roughness(raw._replace(values=measured)))
    drainage = blank((0, 0, 1, 1), 1)
    if area is not None:
        level = min(max(0, int(np.log2(area.cell)) - 1), len(heights) - 1)
        drainage = _drainage(area, smooth[level], roughness[level], units.height_step)
    pages = [blank(territory, 2), blank(territory, 2), drainage]
    for pair in zip(smooth, _least_banks(smooth, roughness, territory, units), strict=True):
        pages.extend(pair)
    return pack(pages)
