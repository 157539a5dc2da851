"""Runoff speaks for channels on gentle hills as on steep ones, but not on inclines or hummocks."""

import numpy as np
import pytest
import shapely
from scipy import ndimage
from stitch.terrains import centres, distance_to, found_in

from tiledforest.evidence.relief import relief_of
from tiledforest.kernels.rasters import Patch, values_at
from tiledforest.parameters import Parameters

SHAPE = (192, 192)
X, Y = centres(SHAPE)
STREAMS = [[(96, 10), (96, 192)]]
STREAMS += [[(side, row - 30), (96, row)] for side in (10, 182) for row in (60, 110, 160)]
HILLS = 2 * np.min([distance_to(line, SHAPE) for line in STREAMS], axis=0) - 0.3 * Y
NOISE = np.random.default_rng(0).normal(size=SHAPE)


@pytest.mark.parametrize("scale", [1, 0.3, 0.1])
def test_gentle_hills_have_the_streams_of_steep_ones(scale):
    found, streams = found_in(100 + scale * HILLS, 30.0), shapely.MultiLineString(STREAMS)
    assert (streams & found.lines.buffer(2)).length > 0.9 * streams.length


def test_one_quarry_does_not_make_gentle_hills_hummocky():
    quarry = 40 * np.exp(-((np.hypot(X - 50, Y - 175) / 5) ** 4))
    found, streams = found_in(100 + 0.1 * HILLS - quarry, 30.0), shapely.MultiLineString(STREAMS)
    assert (streams & found.lines.buffer(2)).length > 0.85 * streams.length


def test_a_gentle_incline_has_no_streams():
    assert found_in(100 - 0.15 * Y + 0.01 * NOISE, 30.0).reaches.empty


def test_a_noisy_plain_has_next_to_no_streams():
    assert found_in(100 + 0.2 * NOISE, 30.0).reaches.length.sum() < SHAPE[0]


def test_hummocks_have_streams_only_at_a_threshold():
    hummocks = 100 + 40 * ndimage.gaussian_filter(NOISE, 7) - 0.3 * Y
    assert found_in(hummocks, 10.0).reaches.empty
    assert found_in(hummocks, 10.0, min_area=5e4).reaches.length.sum() > 3 * SHAPE[0]


def test_relief_is_the_share_of_the_fall_of_hills():
    """Ridges whose sides fall by half a metre a cell, with a hole that must not count as flat."""
    heights = 0.5 * abs((X + 0.5) % 24 - 12)
    heights[60:130, 48:144] = np.nan
    parameters = Parameters(slope_length=30, slope=0.5 * 2.5 / 30)
    relief = relief_of([Patch(np.float32(heights), 0, 0, 1)], 30.0, parameters)
    assert np.median(values_at(relief, (X + 1j * Y)[np.isnan(heights)])) == pytest.approx(
        0.5 / 2.5, rel=0.1
    )
