"""Culverts, loops, directions and the review list, on ground that is carved for them."""

import numpy as np
import pytest
import shapely
import xarray
from stitch.terrains import (
    assert_one_channel,
    carved,
    centres,
    distance_to,
    found_in,
    plain,
    trench,
)

import tiledforest as tf

SHAPE, DITCH = (200, 160), [(80.3, 15), (80.3, 200)]


def with_road(heights, line, width, rise):
    crown = plain(heights.shape) + rise
    return np.maximum(heights, crown - 0.6 * (distance_to(line, heights.shape) - width / 2).clip(0))


@pytest.mark.parametrize(("width", "rise", "skew"), [(6, 0, 0), (8, 1.5, 40), (24, 5, 30)])
def test_a_channel_goes_on_under_a_road(width, rise, skew):
    road = [(0, 100 - skew), (160, 100 + skew)]
    found = found_in(with_road(carved(SHAPE, (DITCH, 6, 1.2)), road, width, rise))
    assert_one_channel(found, DITCH, within=6)  # a width, as a line turns along a skew foot
    (culvert,) = found.culverts.itertuples()
    assert culvert.geometry.crosses(shapely.LineString(road)) and culvert.reach_id == 1
    assert culvert.cover == pytest.approx(1.2 + rise, abs=0.3) and culvert.probability > 0.5
    assert width <= culvert.length <= width + 2 * (1.2 + rise) / 0.6 + 16


@pytest.mark.parametrize("width", [1, 3])
def test_a_branch_runs_downhill_under_a_path_and_not_back_to_its_fork(width):
    shape, main = (400, 160), [(40.3, 10), (40.3, 400)]
    branch = [(40.3, 50), (110.3, 70), (110.3, 330), (40.3, 350)]
    heights = carved(shape, (main, 5), (branch, 4))
    found = found_in(with_road(heights, [(80, 310), (160, 310)], width, 0))
    edges = found.edges[found.edges.intersects(shapely.box(105, 120, 115, 300))]
    assert edges.length.sum() > 175
    assert all(line.coords[1][1] > line.coords[0][1] for line in edges.geometry)


def test_a_hole_in_the_data_is_no_culvert():
    heights = carved(SHAPE, (DITCH, 6, 1.2))
    heights[96:104, 70:90] = np.nan
    found = found_in(heights)
    assert len(found.reaches) == 1 and found.edges["bridged"].any() and found.culverts.empty


def test_a_roadside_ditch_does_not_hop_across_the_road():
    beside = [(62.3, 40), (62.3, 150)]
    heights = with_road(carved(SHAPE, (DITCH, 4), (beside, 4)), [(71.3, 0), (71.3, 200)], 6, 1)
    found = found_in(heights)
    assert shapely.LineString(beside).interpolate(50).distance(found.lines) < 1
    assert not found.lines.intersects(shapely.LineString([(71.3, 0), (71.3, 200)]))


def test_a_ditch_joins_the_corner_of_one_that_goes_on_in_line_with_it():
    own, other = [(80.3, 15), (80.3, 100)], [(160, 110.3), (80.3, 110.3), (80.3, 200)]
    found = found_in(carved(SHAPE, (own, 4), (other, 4)))
    (culvert,) = found.culverts.itertuples()
    assert culvert.geometry.distance(shapely.Point(80.3, 105)) < 2


@pytest.mark.parametrize("skew", [10, 60, 150])
def test_ditches_beside_a_narrow_lane_stay_apart_on_coarse_cells(skew):
    shape, apart = (160, 200), 1.2 * np.hypot(skew, 160) / 160
    left, lane, right = ([(25 + x, 0), (25 + skew + x, 160)] for x in (-apart, 0, apart))
    ditches = sum(np.exp(-2 * distance_to(each, shape) ** 2) for each in (left, right))
    found = found_in(plain(shape) - 0.6 * ditches, 5.0)
    assert found.lines.length == pytest.approx(2 * np.hypot(skew, 160), rel=0.1)
    assert not found.lines.intersects(shapely.LineString(lane))


def test_a_narrow_gorge_on_coarse_cells_is_no_culvert():
    x, y = centres((160, 96))
    valley = 30 * abs(x - 48.5) - 2 * y
    found = found_in(valley + 40 * np.exp(-((y - 80) ** 2) / 2), 90.0)
    assert found.lines.intersects(shapely.box(46, 79, 51, 81)) and found.culverts.empty


def test_an_inland_end_is_listed_for_review():
    found = found_in(carved((400, 300), ([(150.3, 40), (150.3, 150)], 4)))
    (inland,) = found.review.query("reason == 'inland end'").geometry
    assert inland.distance(shapely.Point(150.3, 150)) < 2 * 4  # two widths


def ring(top):
    """A channel that leaves another and joins it again, with a dam just above `top`."""
    main, side = [(60.3, 10), (60.3, 300)], [(60.3, 60), (150.3, 60), (150.3, 220), (60.3, 220)]
    heights = carved((300, 220), (main, 5), (side, 5))
    x, y = centres(heights.shape)
    return (
        np.where((x > 120) & (y > top - 7) & (y < top), plain(heights.shape), heights),
        main,
        side,
    )


def placed_ring(top):
    y, x = np.arange(300) + 0.5, np.arange(220) + 0.5
    return xarray.DataArray(ring(top)[0], {"y": 5e6 - y, "x": 5e5 + x})


@pytest.mark.parametrize("top", [100, 131, 0])
@pytest.mark.parametrize("tile_size", [128, 1024])
def test_a_loop_closes_its_cycle_even_on_a_seam(top, tile_size):
    heights, *lines = ring(top)
    found = found_in(heights, tile_size=tile_size)
    (loop,) = found.loops.itertuples()
    for end, reach_id in ((0, loop.from_reach), (-1, loop.to_reach)):
        reach = found.reaches.set_index("reach_id").geometry[reach_id]
        assert loop.geometry.coords[end][:2] in [each[:2] for each in reach.coords]
    (island,) = shapely.polygonize([shapely.union(found.lines, loop.geometry)]).geoms
    assert island.area == pytest.approx(90 * 160, rel=0.02)
    assert loop.geometry.within(shapely.MultiLineString(lines).buffer(3))
    assert len(found.culverts) == (top > 0)


def test_a_subset_keeps_a_loops_culvert_with_the_loop():
    source = placed_ring(0)
    source[52:68, 66:73] = plain(source.shape)[52:68, 66:73]  # a dam where the side arm leaves
    network = tf.extract(source, crs=25832, workers=1, quiet=True)
    assert network.culverts["reach_id"].isna().to_list() == [True]
    assert len(network.subset(network.reaches["length"] > 0).culverts) == 1
    assert network.downstream(int(network.loops["from_reach"][0])).culverts.empty


@pytest.mark.parametrize(("slope", "low", "high"), [(0, 0.35, 0.65), (0.003, 0.95, 1)])
def test_a_direction_is_as_sure_as_the_beds_fall(slope, low, high):
    shape = (400, 100)
    level = plain(shape) + (0.004 - slope) * centres(shape)[1]
    found = found_in(level - trench(shape, [(50.3, 30), (50.3, 400)], 5))
    assert low <= found.reaches["direction_confidence"].item() <= high
    assert ("unsure direction" in found.review["reason"].to_list()) == (slope == 0)


def test_a_level_ditch_is_no_surer_for_meeting_a_deeper_drain():
    shape = (300, 200)
    drain, ditch = trench(shape, [(40.3, 0), (40.3, 300)], 12, 1.6), [(40.3, 150), (170, 150)]
    reaches = found_in(plain(shape) - np.maximum(drain, trench(shape, ditch, 4, 0.6))).reaches
    assert 0.2 < reaches["direction_confidence"][reaches.centroid.x.idxmax()] < 0.8


def test_a_reach_that_is_led_uphill_is_listed_for_review():
    heights = carved(SHAPE, ([(80.3, 0), (80.3, 170)], 5))
    found = found_in(heights)
    assert found.places("outlet")[0, 1] < 2 and found.reaches["direction_confidence"].item() < 0.1
    assert found.review["reason"].to_list() == ["rising bed"]


def test_the_same_ground_gives_the_same_lines_wherever_the_raster_begins():
    source = placed_ring(100)
    whole, part = (
        tf.extract(each, crs=25832, workers=1, quiet=True, effort=0).edges
        for each in (source, source[3:, 5:])
    )
    east = whole[whole.bounds["minx"] > 5e5 + 140].get_coordinates()
    gaps = shapely.distance(shapely.points(east), part.union_all())
    assert np.median(gaps) < 1e-3
