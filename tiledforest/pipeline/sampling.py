"""How much work the ground will give, from a few small windows. Nothing is compiled for it."""

import math

import numpy as np

from tiledforest.models.tuning import channel_cells, parameters_for
from tiledforest.options.settings import Settings
from tiledforest.pyramid import windows
from tiledforest.pyramid.shards import BLOCK
from tiledforest.sources.description import Described
from tiledforest.sources.heights import Findings

SAMPLES, SIDE = 12, 192  # windows, and cells along a side of each


def _slope_share(heights: np.ndarray, step: int, fall: float) -> float:
    """The share of the ground that falls by this much over `step` cells."""
    corner = heights[:-step, :-step]
    falls = np.hypot(heights[step:, :-step] - corner, heights[:-step, step:] - corner)
    return (falls > fall).sum() / heights.size


def sample_ground(described: Described, settings: Settings) -> tuple[float, float]:
    """The cells that hold data, and the length of streams in cells that slopes feed for each."""
    grid, rng = described.grid, np.random.default_rng(0)
    parameters = parameters_for(settings, grid.cell, (0, 0))
    step = min(math.ceil(parameters.slope_length / grid.cell), SIDE // 2)
    fall = parameters.slope * step * min(parameters.slope_length, grid.cell)
    blocks = list(described.mosaic.split(BLOCK).items())
    spans = [windows.square_in(place, BLOCK, grid.shape) for place, _ in blocks]
    ends = np.cumsum([math.prod(windows.shape_of(span)) for span in spans])
    if not blocks:
        return 0.0, 0.0
    shares = []
    for k in np.searchsorted(ends, (np.arange(SAMPLES) + 0.5) * ends[-1] / SAMPLES):
        starts = (rng.integers(s.start, max(s.stop - SIDE, s.start) + 1) for s in spans[k])
        rows, cols = (
            slice(int(start), min(int(start) + SIDE, span.stop))
            for start, span in zip(starts, spans[k], strict=True)
        )
        heights = blocks[k][1].read((rows, cols), Findings())
        if not np.isnan(heights).all():
            shares.append(_slope_share(heights, step, fall))
    usual = channel_cells(parameters.channel_area, parameters.area_power, grid.cell)
    area = parameters.min_area / grid.cell**2 or usual
    # Streams that each drain a square of this area lie one side of it apart.
    density = np.sqrt(np.array(shares) / area).sum() / max(len(shares), 1)
    return float(ends[-1] * max(len(shares), 1) / SAMPLES), float(density)
