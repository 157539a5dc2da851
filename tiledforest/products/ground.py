"""The terrain with its holes filled from the pyramid's coarser levels, alike in any window."""

import numpy as np

from tiledforest.evidence.ground import fill_holes
from tiledforest.kernels.rasters import Patch, resample
from tiledforest.pyramid import windows
from tiledforest.pyramid.store import Pyramid
from tiledforest.pyramid.windows import Window


def read_filled(pyramid: Pyramid, window: Window, level: int = 0) -> Patch:
    if level == pyramid.levels - 1:
        whole = pyramid.read(level, slice(None), slice(None))
        return fill_holes(Patch(whole, 0, 0, 1 << level))
    rows, cols = window
    heights = Patch(
        pyramid.read(level, *window), cols.start << level, rows.start << level, 1 << level
    )
    if (is_hole := np.isnan(heights.values)).any():
        rows, cols = (slice(each.start - 1, each.stop + 1) for each in windows.coarsened(window, 2))
        coarser = read_filled(pyramid, (rows, cols), level + 1)
        heights.values[is_hole] = resample(coarser, heights)[is_hole]
    return heights
