"""What is found, and what is not, on terrains that were carved along known lines."""

import numpy as np
import pytest
import shapely
from stitch.terrains import (
    assert_one_channel,
    carved,
    centres,
    distance_to,
    found_in,
    hausdorff,
    plain,
    trench,
)

from tiledforest.stitch.layers import confidence

SHAPE = (160, 128)
X, Y = centres(SHAPE)
STREAM = [(54, 0), (74, 160)]


def test_a_stream_goes_on_under_an_embankment():
    road = plain(SHAPE) + np.clip(0.5 * (9 - abs(Y - 80)), -9, 2)
    found = found_in(np.maximum(carved(SHAPE, (STREAM, 4)), np.where(abs(Y - 80) < 11, road, 0)))
    assert_one_channel(found, STREAM, within=2)
    edges = found.edges
    assert edges.bridged[edges.intersects(shapely.LineString([(0, 80), (128, 80)]))].all()
    assert not edges.bridged[~edges.intersects(shapely.box(0, 65, 128, 95))].any()
    z = shapely.get_coordinates(found.reaches.geometry, include_z=True)[:, 2]
    assert (np.diff(z) <= 0).all()
    under = shapely.get_coordinates(edges.geometry[edges.bridged], include_z=True)
    np.testing.assert_allclose(under[:, 2], 9 - 0.004 * under[:, 1], atol=0.3)  # not the road's 12


def test_a_narrow_channel_joins_a_wide_one_at_its_centreline():
    river, brook = [(84, 0), (84, 160)], [(0, 50), (84, 90)]
    found = found_in(carved(SHAPE, (river, 24, 2.0), (brook, 3, 0.8)))
    assert sorted(found.reaches.shreve) == [1, 1, 2]
    (x, y), *_ = found.places("confluence")
    assert abs(x - 84) < 2 and abs(y - 90) < 12
    np.testing.assert_allclose(np.sort(found.reaches.width), [3, 24, 24], rtol=0.3)


@pytest.mark.parametrize(("width", "measured"), [(6, 6), (20, 14)])
def test_water_left_as_nodata_keeps_its_channel_and_width(width, measured):
    """A water body has the width of its surface, and a narrower channel that of its banks."""
    heights = carved(SHAPE, (STREAM, width, 1.5))
    heights[distance_to(STREAM, SHAPE) < 0.35 * width] = np.nan
    found = found_in(heights)
    assert_one_channel(found, STREAM, within=1.5 + width / 10)
    assert found.reaches.width[0] == pytest.approx(measured, rel=0.25)


def test_scattered_holes_do_not_break_a_channel():
    heights = carved(SHAPE, (STREAM, 4))
    heights[np.random.default_rng(1).random(SHAPE) < 0.1] = np.nan
    for x, y in ((59, 40), (66, 100), (20, 70)):
        heights[np.hypot(X - x, Y - y) < 3.5] = np.nan
    assert_one_channel(found_in(heights), STREAM)


def test_no_channel_follows_the_boundary_of_a_collar():
    heights = carved(SHAPE, ([(64, 0), (64, 160)], 4)) - 0.0003 * (X - 64) ** 2
    heights[np.hypot(X - 64, Y - 80) > 58] = np.nan
    found = found_in(heights)
    assert_one_channel(found, [(64, 22), (64, 138)])
    assert set(found.nodes.outlet_type[found.nodes.kind == "outlet"]) == {"nodata"}


@pytest.mark.parametrize("step", [0.25, 1.0])
def test_terraces_from_rounded_heights_are_not_banks(step):
    swell = 0.6 * np.sin(X / 9 + np.sin(Y / 30)) - 0.01 * Y
    heights = step * np.round(20 + swell - trench(SHAPE, STREAM, 4, depth=4))
    assert_one_channel(found_in(heights), STREAM)


def test_a_scarp_and_an_embankment_are_no_channels():
    heights = plain(SHAPE) + np.tanh(X - 30) + trench(SHAPE, [(90, 0), (90, 160)], 10, depth=2)
    assert found_in(heights).reaches.empty


@pytest.mark.parametrize(("width", "depth", "cell"), [(4, 0.5, 1), (10, 2, 0.5), (28, 3, 2)])
def test_width_depth_and_slope_are_in_metres(width, depth, cell):
    found = found_in(carved(SHAPE, (STREAM, width, depth)), cell)
    assert_one_channel(found, STREAM, within=1 + width / 10)
    reach = found.reaches.iloc[0]
    assert reach["width"] == pytest.approx(width * cell, rel=0.15)
    assert reach["depth"] == pytest.approx(depth, rel=0.15)
    assert reach["length"] == pytest.approx(np.hypot(20, 160) * cell, rel=0.04)
    assert reach["slope"] == pytest.approx(0.004 / cell, rel=0.25)


@pytest.mark.parametrize("tile_size", [128, 512])
def test_upstream_area_is_the_valley_between_its_ridges(tile_size):
    shape, cell = (320, 256), 5.0
    x, y = centres(shape)
    valley = 0.5 * (80 - abs(abs(x - 120) - 80)) - 0.1 * y  # ridges 80 cells to either side
    found = found_in(carved(shape, ([(120, 0), (120, 320)], 3)) + valley, cell, tile_size=tile_size)
    assert found.reaches.upstream_area.max() == pytest.approx(160 * 320 * cell**2, rel=0.05)


def test_more_sensitivity_finds_more():
    shape, depths = (128, 256), 0.04 * 1.8 ** np.arange(7)
    ditches = [
        ([(x, 0), (x, 128)], 4, depth) for x, depth in zip(range(32, 256, 32), depths, strict=True)
    ]
    heights = carved(shape, *ditches)
    lengths = [found_in(heights, sensitivity=s).lines.length for s in (0.3, 0.8, 2)]
    assert 100 < lengths[0] < lengths[1] - 64 < lengths[2] - 128


def test_the_sampler_finds_a_clean_network_from_nothing():
    trunk, branch = [(30, 0), (64, 80), (64, 160)], [(110, 0), (64, 80)]
    found = found_in(carved(SHAPE, (trunk, 4), (branch, 4)), start="empty")
    assert sorted(found.reaches.shreve) == [1, 1, 2]
    assert hausdorff(found, trunk, branch) < 4


@pytest.mark.parametrize(("image", "sign"), [("dark", -1), ("bright", 1)])
def test_a_line_in_a_picture(image, sign):
    other = [(110, 0), (110, 160)]  # of the opposite tone
    lines = trench(SHAPE, STREAM, 4, depth=60) - trench(SHAPE, other, 4, depth=60)
    grain = np.random.default_rng(0).normal(0, 4, SHAPE)
    found = found_in(np.round(128 + sign * lines + grain), image=image)
    assert len(found.reaches) == 1 and hausdorff(found, STREAM) < 4
    assert found.reaches.width[0] == pytest.approx(4, rel=0.25)
    assert found.reaches.upstream_area.isna().all()


def test_a_minimum_width_leaves_out_streams_that_only_drainage_shows():
    x, y = centres((256, 128))
    valley = 0.5 * abs(x - 64) - 0.1 * y
    assert len(found_in(valley, 5.0).reaches) == 1
    assert len(found_in(valley, 5.0, min_width=50).reaches) == 0


@pytest.mark.parametrize(("width", "skew"), [(2, 0), (2, 0.4), (4, 0), (4, 0.4), (7, 0), (7, 0.4)])
def test_a_stream_goes_on_under_two_embankments_side_by_side(width, skew):
    roads = plain(SHAPE) + np.clip(0.6 * (6 - abs(abs(Y - 80 + skew * (X - 64)) - 9)), -9, 2)
    found = found_in(np.maximum(carved(SHAPE, (STREAM, width)), roads))
    assert_one_channel(found, STREAM, within=3)


@pytest.mark.parametrize("span", [1, 2, 3, 4])
@pytest.mark.parametrize("width", [3, 6])
def test_a_stream_goes_under_a_footbridge_and_not_round_it_by_a_shallow_ditch(span, width):
    stream, ditch = [(44, 0), (44, 160)], [(44, 50), (100, 70), (100, 160)]
    heights = carved(SHAPE, (stream, width, 1.5), (ditch, 3, 0.6))
    is_deck = (abs(Y - 80 - span / 2) < span / 2) & (X < 60)
    reaches = found_in(np.where(is_deck, plain(SHAPE), heights)).reaches
    assert reaches.intersects(shapely.box(40, 80, 48, 80 + span)).any()


def test_a_footprint_narrows_under_an_embankment():
    road = plain(SHAPE) + np.clip(0.5 * (12 - abs(Y - 80)), -9, 2)
    found = found_in(np.maximum(carved(SHAPE, (STREAM, 8)), np.where(abs(Y - 80) < 14, road, 0)))
    (footprint,) = found.channels.geometry
    open_water, covered = (footprint & shapely.LineString([(0, y), (128, y)]) for y in (30, 80))
    assert open_water.length == pytest.approx(8, rel=0.15) and covered.length < 2


def test_a_ditch_goes_on_over_a_low_rise():
    rise = 0.8 * np.exp(-((X - 64) ** 2 + (Y - 80) ** 2) / 40**2)
    found = found_in(carved(SHAPE, (STREAM, 2, 0.4)) + rise - 0.03 * Y, cell=2.0)
    assert_one_channel(found, STREAM)
    assert set(found.edges.evidence[found.edges.intersects(shapely.box(0, 60, 128, 100))]) == {
        "banks"
    }


def test_an_alley_between_raised_floors_is_no_channel():
    floors = (abs(X - 64) > 2) & (abs(X - 64) < 20)
    assert found_in(plain(SHAPE) + 0.4 * floors).reaches.empty


def test_a_faint_channel_has_less_confidence_than_a_clear_one_however_long():
    lines = [[(x + 8 * np.sin(y / 9), y) for y in range(641)] for x in (32, 96)]
    found = found_in(carved((640, 128), (lines[0], 3, 0.09), (lines[1], 3, 1.0))).reaches
    faint, clear = found.confidence[np.argsort(found.centroid.x)]
    assert 0.25 < faint < clear - 0.03 < 1


def test_a_large_river_with_no_banks_in_sight_has_even_odds_of_lying_where_it_is_drawn():
    found = confidence(np.array([-1e9]), np.zeros(1), np.ones(1), head=5.0)
    assert found == pytest.approx([0.5], abs=0.05)


def test_the_strip_between_two_embankments_is_no_channel():
    roads = sum(trench(SHAPE, [(x, 0), (x, 160)], 6, depth=1.5) for x in (56, 72))
    assert found_in(plain(SHAPE) + roads).reaches.empty


def test_a_ditch_one_cell_wide_is_found():
    heights = plain(SHAPE) - 0.2 * (distance_to(STREAM, SHAPE) < 0.6)
    assert_one_channel(found_in(heights, cell=5.0), STREAM)


def test_a_canal_between_quays_has_their_distance_as_its_width():
    found = found_in(plain(SHAPE) - 1.0 * (abs(X - 64) < 10), cell=0.5)
    assert_one_channel(found, [(64, 0), (64, 160)], within=2)
    assert found.reaches.width[0] == pytest.approx(10, rel=0.1)


def test_a_brook_in_a_wide_floor_has_its_own_width():
    line = [(64, 0), (64, 160)]
    found = found_in(carved(SHAPE, (line, 3, 0.6)) + 0.1 * (abs(X - 64) - 25).clip(0))
    assert_one_channel(found, line)
    assert found.reaches.width[0] == pytest.approx(3, rel=0.25)


@pytest.mark.parametrize(("width", "length", "reaches"), [(3, 20, 3), (16, 20, 1), (16, 40, 3)])
def test_a_bay_as_long_as_it_is_wide_is_no_branch(width, length, reaches):
    stream, side = [(40, 0), (40, 160)], [(40, 80), (40 + length, 80)]
    assert len(found_in(carved(SHAPE, (stream, 6), (side, width))).reaches) == reaches


def test_a_dry_hollow_is_no_channel():
    assert found_in(plain(SHAPE) - 0.4 * np.exp(-(((X - 64) / 20) ** 2))).reaches.empty


@pytest.mark.parametrize(("cell", "middle"), [(1, 128), (1, 117), (5, 123), (5, 117)])
@pytest.mark.parametrize("slope", [0.025, 0.04])
def test_a_v_is_no_wide_river_where_a_flat_bed_as_deep_is_one(cell, middle, slope):
    shape = 192, 256
    aside = abs(centres(shape)[0] - middle)
    v, flat = (plain(shape) + slope * cell * rise for rise in (aside, 21 * (aside > 21)))
    assert (found_in(v, cell).reaches.width < 5 * cell).all()
    assert found_in(flat, cell).reaches.width.max() == pytest.approx(42 * cell, rel=0.2)


@pytest.mark.parametrize("phase", range(6))
def test_a_winding_stream_goes_on_under_an_embankment_wherever_it_bends(phase):
    along = np.arange(161.0)
    stream = list(zip(64 + 6 * np.sin(along / 7 + phase), along, strict=True))
    road = plain(SHAPE) + np.minimum(0.9 * (3.5 - abs(Y - 80)), 1.2)
    assert_one_channel(found_in(np.maximum(carved(SHAPE, (stream, 2)), road)), stream, within=3)


def test_a_trough_that_falls_steeply_on_a_dry_slope_is_a_channel_only_if_it_is_narrow():
    """Too little ground drains here for runoff to speak for either."""
    line, slope = [(64, 0), (64, 160)], 0.2 * Y
    narrow, wide = (carved(SHAPE, (line, width, 0.5)) - slope for width in (3, 24))
    assert set(found_in(narrow, 0.5).reaches.evidence) == {"banks"}
    assert found_in(wide, 0.5).reaches.empty


@pytest.mark.parametrize("width", [24, 30, 36])
def test_a_wide_bend_has_one_smooth_line(width):
    shape, along = (256, 192), np.arange(257.0)
    river = list(zip(96 + 30 * np.sin(along / 40), along, strict=True))
    found = found_in(carved(shape, (river, width, 1.0)))
    assert_one_channel(found, river, within=0.25 * width)
    assert found.reaches.length.sum() < 1.02 * shapely.LineString(river).length
