"""The surface that water is routed on: the terrain, with what is known of its channels burnt in.

Routing is right wherever the ground slopes. Lowering the channels that banks show, and the middle
of level water, makes it right on flats and at embankments too.
"""

from typing import NamedTuple

import numpy as np
import shapely

from tiledforest.drainage.boundary import falls_outwards, mouths_of
from tiledforest.drainage.culverts import burn_depths, notch_heights
from tiledforest.drainage.divides import divides_between
from tiledforest.drainage.flooding import Surface
from tiledforest.drainage.known import cut_in, troughs_around, with_outlets
from tiledforest.drainage.routing import RUNOFF_STEPS, Sum
from tiledforest.drainage.water import CORE, Water
from tiledforest.evidence.ground import Ground
from tiledforest.evidence.points import rasterise
from tiledforest.evidence.relief import falls_of
from tiledforest.evidence.smoothing import blur
from tiledforest.evidence.stacking import RELIEF
from tiledforest.kernels.distances import dilate
from tiledforest.kernels.rasters import Box, Patch, cells_at, covered_cells, resample

SMOOTHING = 1 / 8  # the weight of each neighbour: a Gaussian of half a cell
TILT = 1e-4  # the share of the surroundings in a height; it leads water down the middle of a flat
RAMP = 1e-8, 0.618e-8  # metres for each row and column, so that no neighbours are equally high
WATER_SLOPE = 0.002  # from a shore towards the middle; it only puts cells in order
LEAST_CHANNEL = 3  # cells of channel upstream, below which no line is traced
BARRIER = 0.75  # cells: a step that crosses a barrier has an end that is nearer to it


class Channels(NamedTuple):
    """What is known before routing, over a tile's window."""

    points: np.ndarray  # on centrelines that were found...
    given: np.ndarray  # ...and on those that the user gave
    outlets: np.ndarray  # as x + iy
    water: Water
    links: np.ndarray  # `culverts.CROSSING`s
    runoff: Patch  # see `runoff_of`
    barriers: np.ndarray = np.empty(0, object)  # shapely's lines and polygons
    is_closed: bool = False  # if so, no water leaves over the data's boundary


class Core(NamedTuple):
    """A tile's cells in its window, with its seams and a border of one more cell."""

    rows: slice
    cols: slice
    seams: tuple[bool, bool, bool, bool]  # whether it has one on the left, top, right and bottom

    @classmethod
    def within(cls, window: Patch, box: Box, seams: tuple[bool, bool, bool, bool]) -> "Core":
        """A tile shares the first row and column of the next ones."""
        left, top, right, bottom = np.subtract(box, (window.left, window.top) * 2).astype(int)
        rows, cols = slice(top - 1, bottom + 1 + seams[3]), slice(left - 1, right + 1 + seams[2])
        return cls(rows, cols, seams)

    def corner(self, window: Patch) -> tuple[int, int]:
        """The region's row and column of the first cell."""
        return int(window.top + self.rows.start), int(window.left + self.cols.start)

    def of(self, values: np.ndarray) -> np.ndarray:
        return values[self.rows, self.cols]

    def patch(self, window: Patch) -> Patch:
        left, top = window.left + self.cols.start, window.top + self.rows.start
        return Patch(self.of(window.values), left, top, 1)


def runoff_of(ground: Ground) -> Patch:
    """The share of each cell that counts as slope. Ditches and embankments are too small to."""
    params = ground.params[0]
    levels = [ground.heights(level) for level in range(params["levels"])]
    falls = falls_of(levels, params["cell"], params["slope_length"])
    least = params["slope"] * params["slope_length"] * resample(ground.layer(RELIEF), falls)
    # The share rises smoothly, or burnt channels would have steps. Even a plain has a little.
    share = (np.nan_to_num(abs(falls.values)) / least - 0.5).clip(1 / RUNOFF_STEPS, 1)
    return levels[0]._replace(values=resample(falls._replace(values=share), levels[0]))


def _weights(
    channels: Channels, core: Core, like: Patch, runoff: np.ndarray, is_own: np.ndarray
) -> np.ndarray:
    to_shore = core.of(channels.water.to_shore)
    weights = np.zeros((*is_own.shape, len(Sum)), np.uint8)
    is_land = is_own & (to_shore == 0) & ~core.of(channels.water.is_hole)
    weights[..., Sum.AREA] = is_own
    weights[..., Sum.RUNOFF] = (RUNOFF_STEPS * core.of(runoff) + 0.5) * is_land
    weights[..., Sum.CHANNEL] = core.of(channels.water.is_middle) & is_own
    weights = weights.reshape(-1, len(Sum))
    for points in (channels.points, channels.given):
        cells, inside = cells_at(points["x"], points["y"], like)
        lengths = points["length"][inside].round().astype(np.uint8)
        np.add.at(weights[:, Sum.CHANNEL], cells, lengths * is_own.flat[cells])
    users = channels.given[channels.given["feature"] > 0]
    weights[cells_at(users["x"], users["y"], like)[0], Sum.GIVEN] = 1
    return weights


def _burn(ground: Ground, channels: Channels, runoff: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """How far each cell of the window is lowered, and the height of the notches."""
    window, params = ground.heights(), ground.params[0]
    deeper = channels.points.copy()
    deeper["depth"] = burn_depths(deeper["depth"], params)
    burn = rasterise(deeper, window)
    burn[divides_between(channels.points, channels.links, window)] = 0
    burn *= 1 - runoff  # routing is right on slopes, where burning would only divert water
    if (to_shore := channels.water.to_shore).any():
        burn += (to_shore > 0) * (params["trench"] + WATER_SLOPE * params["cell"] * to_shore)
    return burn, notch_heights(channels.links, channels.runoff, params)


def _seams(is_present: np.ndarray, core: Core) -> tuple[np.ndarray, np.ndarray]:
    """The seam cells; and which cells are the tile's own, as the far seams are the next one's."""
    is_seam, is_own = np.zeros_like(is_present), is_present.copy()
    is_seam[:, 1] |= core.seams[0]
    is_seam[1] |= core.seams[1]
    is_seam[:, -2] |= core.seams[2]
    is_seam[-2] |= core.seams[3]
    is_own[:, -2] &= not core.seams[2]
    is_own[-2] &= not core.seams[3]
    return np.flatnonzero(is_seam & is_present), is_own


def _shift_off_seam(heights: np.ndarray) -> None:
    """Move a trough on the far seam one cell inwards, or each seam cell would be a fixed node."""
    before, seam, after = heights[1:-1, -3:].T
    lowest = np.minimum(seam, np.minimum(heights[:-2, -2], heights[2:, -2]))
    is_trough = (seam < before) & (seam < after)
    before[is_trough] = (2 * lowest - seam - 1e-6)[is_trough]


def _burnt_terrain(ground: Ground, like: Patch, smooth: np.ndarray, burn: np.ndarray) -> np.ndarray:
    heights = smooth.astype(np.float64)
    coarser = [ground.heights(level) for level in range(2, ground.params["levels"][0], 2)]
    if coarser:
        mean = np.mean([resample(each, coarser[0]) for each in coarser], axis=0)
        tilt = len(coarser) * TILT * (resample(coarser[0]._replace(values=mean), like) - smooth)
        burn = np.where((burn == 0) & ~np.isnan(tilt), -tilt, burn)
    return heights - burn


def _burnt_lines(channels: Channels, like: Patch) -> np.ndarray:
    """Where nothing flows, lines are only joined, and rooted where they are widest."""
    points = np.append(channels.points, channels.given)
    points["depth"] = points["width"] = np.maximum(points["width"], 1)
    return -rasterise(points, like).astype(np.float64)


def condition(
    ground: Ground, channels: Channels, core: Core, lowest: float = np.inf
) -> tuple[Surface, np.ndarray]:
    """The surface, and each cell's part in each `Sum`. `lowest` is the region's least height."""
    like, water, runoff = core.patch(ground.heights()), channels.water, channels.runoff.values
    smooth = blur(np.nan_to_num(water.heights), SMOOTHING)
    burn, notches = map(core.of, _burn(ground, channels, runoff))
    window, params = ground.heights(), ground.params[0]
    has_flow = params["has_flow"]
    is_absent = water.is_outside | covered_cells(shapely.buffer(channels.barriers, BARRIER), window)
    window = window._replace(values=np.where(is_absent, np.inf, smooth))
    is_outside, smooth = core.of(water.is_outside), np.ascontiguousarray(core.of(smooth))
    is_present = np.pad(~core.of(is_absent)[1:-1, 1:-1], 1)
    if has_flow:
        heights = np.minimum(_burnt_terrain(ground, like, smooth, burn), notches)
        notched = np.minimum(smooth, notches)
        notched[core.of(~dilate(~water.is_hole, CORE))] = -np.inf  # unknown ground is no dam
    else:
        heights, lowest = _burnt_lines(channels, like), np.inf
        is_present &= (heights < 0) | (notches < np.inf)
        smooth = notched = (1 + 1e-3 * heights).astype("f4")  # above all lines: one exit a tree
    rows, cols = np.ogrid[: heights.shape[0], : heights.shape[1]]
    heights += RAMP[0] * (rows + like.top)
    heights += RAMP[1] * (cols + like.left)
    for across, has_seam in ((heights, core.seams[2]), (heights.T, core.seams[3])):
        if has_seam:
            _shift_off_seam(across)
    heights[~is_present], levels = np.inf, None
    if len(channels.given) or len(channels.outlets):
        troughs = troughs_around(channels.given, channels.outlets, like, params["cell"])
        heights, levels, burn = heights - troughs, heights if has_flow else None, burn + troughs

    seams, is_own = _seams(is_present, core)
    exits = np.flatnonzero(dilate(is_outside, 1) & is_present & (not channels.is_closed))
    sills, middles = mouths_of(exits, smooth, burn, lowest, params)
    if has_flow:  # water leaves where the ground falls outwards, and does not run along the edge
        is_uncut = (burn.flat[exits] == 0) & (notched.flat[exits] == smooth.flat[exits])
        sills[falls_outwards(exits, smooth, is_outside) & is_uncut] = -np.inf
    weights = _weights(channels, core, like, runoff, is_own)
    weights[exits, Sum.BOUNDARY] = 1
    weights[middles, Sum.CHANNEL] = LEAST_CHANNEL * is_own.flat[middles]  # a river may enter there
    surface = Surface(heights, smooth, notched, exits, sills, seams, levels)
    if len(channels.given):
        coarser = [ground.heights(params["landforms"])] if params["landforms"] else []
        surface = cut_in(surface, channels.given, [window, *coarser], like, params)
    return with_outlets(surface, channels.outlets, like), weights
