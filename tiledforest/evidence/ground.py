"""Everything that the default energy reads, calibrated and packed into one atlas."""

import os

import numpy as np

from tiledforest.evidence import holes, noise
from tiledforest.sampling.atlas import Atlas, Patch, pack
from tiledforest.sampling.index import Box


def T(name: str, value: float) -> float:
    return float(os.environ.get("TF_" + name, value))


SIGNIFICANT = T("SIG", 3.0)  # the bank that just counts, in units of the local roughness
LEAST_BANK = T("LEAST", 0.012)  # metres, however smooth the ground
ROUNDED_BANK = 0.6  # of the step to which heights were rounded: one terrace is no bank
# A narrow channel also shows on coarser levels, and must not count for more there.
LEVEL_GROWTH = T("GROW", 1.5)

CHANNEL_AREA = T("AREA", 80_000.0)  # square metres of slopes that feed a channel in a clear hollow
MOST_DRAINAGE = T("MOSTD", 3.0)


def resampled(patch: Patch, like: Patch) -> np.ndarray:
    """A patch's bilinear values at the cell centres of another. Its outermost cells go on."""
    values = patch.values
    for axis, shift in enumerate((like.top - patch.top, like.left - patch.left)):
        last = values.shape[axis] - 1
        at = (shift + (np.arange(like.values.shape[axis]) + 0.5) * like.cell) / patch.cell - 0.5
        low = np.clip(np.floor(at), 0, last).astype(int)
        share = np.expand_dims(np.clip(at - low, 0, 1).astype(np.float32), 1 - axis)
        first, second = values.take(low, axis), values.take(np.minimum(low + 1, last), axis)
        values = first + share * (second - first)
    return values


def blank(box: Box, cell: float) -> Patch:
    """Zeros that cover a box, on the grid of that cell size."""
    left, top = box[0] // cell * cell, box[1] // cell * cell
    shape = int(-((top - box[3]) // cell)), int(-((left - box[2]) // cell))
    return Patch(np.zeros(shape, np.float32), left, top, cell)


def _least_banks(roughness: list[Patch], territory: Box, height_step: float) -> list[Patch]:
    """For each level, the height in metres at which a bank's evidence is 1."""
    left, top, right, bottom = territory
    margin = noise.BLOCK
    grid = blank((left - margin, top - margin, right + margin, bottom + margin), noise.BLOCK)
    floor = np.float32(max(LEAST_BANK, ROUNDED_BANK * height_step))
    least = []
    for rough in roughness:
        least.append(grid._replace(values=np.fmax(SIGNIFICANT * resampled(rough, grid), floor)))
        floor = LEVEL_GROWTH * least[-1].values
    return least


def _concavity(z: np.ndarray, lag: int) -> np.ndarray:
    """The second difference across a hollow, whichever way it runs."""
    z = np.pad(z, lag, constant_values=np.nan)
    before, here, after = slice(None, -2 * lag), slice(lag, -lag), slice(2 * lag, None)
    xx = z[here, before] + z[here, after] - 2 * z[here, here]
    yy = z[before, here] + z[after, here] - 2 * z[here, here]
    xy = 0.25 * (z[before, before] + z[after, after] - z[before, after] - z[after, before])
    return 0.5 * (xx + yy) + np.sqrt(0.25 * (xx - yy) ** 2 + xy**2)


def _drainage(area: Patch, smooth: Patch, roughness: Patch, height_step: float) -> Patch:
    """Evidence from what drains through a cell, and from how hollow the ground is there."""
    supply = np.sqrt(area.values / CHANNEL_AREA)
    supply = np.minimum(supply, MOST_DRAINAGE)
    if smooth.cell < area.cell:
        supply = resampled(area._replace(values=supply), smooth)
        supply = holes.grown(supply, 1) * T("UP", 1.33)
    else:
        supply = resampled(area._replace(values=supply), smooth)
    rough = np.fmax(resampled(roughness, smooth), LEAST_BANK / SIGNIFICANT + 0.2 * height_step)
    hollow = np.fmax(_concavity(smooth.values, 1) * T("HOL", 2.0) / rough, 0)
    shape = np.sqrt(T("FLAT", 0.15) + hollow / (1 + hollow / T("HSAT", 6.0)))
    return smooth._replace(values=supply * shape)


def survey_ground(
    heights: list[Patch], area: Patch | None, territory: Box, height_step: float
) -> Atlas:
    """The pages of `evidence.pages`. The beds are left blank."""
    smooth, roughness = [], []
    for raw in heights:
        smooth.append(raw._replace(values=noise.smoothed(holes.filled(raw.values))))
        measured = np.where(np.isnan(raw.values), np.float32(np.nan), smooth[-1].values)
        roughness.append(noise.roughness(raw._replace(values=measured)))
    drainage = blank((0, 0, 1, 1), 1)
    if area is not None:
        level = min(max(0, int(np.log2(area.cell)) - 1), len(heights) - 1)
        drainage = _drainage(area, smooth[level], roughness[level], height_step)
    pages = [blank(territory, 2), drainage]
    for pair in zip(smooth, _least_banks(roughness, territory, height_step), strict=True):
        pages.extend(pair)
    return pack(pages)
