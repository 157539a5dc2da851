"""What the user brings and asks for: lines, outlets, a least area and catchments."""

import geopandas
import numpy as np
import pytest
import shapely
from scipy import ndimage
from stitch.terrains import carved, centres, found_in, hausdorff, placed, plain

from tiledforest.synthetic.terrain import CRS

SHAPE = (256, 256)
X, Y = centres(SHAPE)
HILLS = 400 * ndimage.gaussian_filter(np.random.default_rng(0).normal(size=SHAPE), 8) + 0.8 * Y

pytestmark = pytest.mark.parametrize("tile_size", [128, 256])


def test_given_lines_are_followed_whichever_way_and_in_whatever_parts(tile_size):
    line = [(40, 0), (100, 100), (128, 140), (150, 256)]
    parts = shapely.MultiLineString([[line[1], line[0]], [(101, 102), line[2]], line[:1:-1]])
    brook = [(250, 60), (128, 140)]
    found = found_in(carved(SHAPE, (brook, 4)), tile_size=tile_size, lines=placed(parts))

    assert sorted(found.reaches.evidence) == ["banks", "given", "given"]
    assert found.reaches.tree_id.nunique() == 1
    assert hausdorff(found, line, brook) < 5  # its end is rounded
    np.testing.assert_allclose(found.places("outlet"), [line[-1]], atol=2)


def test_a_given_culvert_joins_two_ditches_that_nothing_else_would(tile_size):
    upper, culvert, lower = [(60, 0), (60, 120)], [(60, 120), (180, 140)], [(180, 140), (180, 256)]
    heights = carved(SHAPE, (upper, 4), (lower, 4))
    assert found_in(heights, tile_size=tile_size).reaches.tree_id.nunique() == 2
    found = found_in(heights, tile_size=tile_size, lines=placed(shapely.LineString(culvert)))
    assert len(found.reaches) == 1 and hausdorff(found, upper, culvert, lower) < 4


def test_a_given_culvert_holds_under_a_wide_high_road_on_fine_cells(tile_size):
    ditch = [(100, 0), (100, 256)]
    road = 22 - 0.3 * (abs(Y - 128) - 40).clip(0)  # 12 m high, and 80 m wide
    culvert = placed(shapely.LineString([(100, 40), (100, 216)]), 0.5)
    found = found_in(
        np.maximum(carved(SHAPE, (ditch, 6)), road), 0.5, tile_size=tile_size, lines=culvert
    )
    assert len(found.reaches) == 1 and hausdorff(found, ditch) < 4


def test_a_given_loop_is_cut_and_kept(tile_size):
    ring = shapely.box(80, 80, 180, 180).exterior
    lines = shapely.MultiLineString([ring.coords, [(130, 180), (130, 256)]])
    found = found_in(plain(SHAPE), tile_size=tile_size, lines=placed(lines))
    assert len(found.loops) == 1
    assert lines.within((found.lines | found.loops.union_all()).buffer(2))


def test_a_line_over_a_divide_leaves_each_river_its_own_outlet(tile_size):
    heights = 100 - 0.3 * abs(Y - 100) + abs(X - 120)
    line = shapely.LineString([(121.5, 0), (121.5, 256)])  # beside the floor, as mapped lines lie
    found = found_in(heights, 10.0, tile_size=tile_size, lines=placed(line, 10.0))
    assert sorted(found.places("outlet")[:, 1]) == pytest.approx([0, 256], abs=1)
    assert found.places("head")[:, 1] == pytest.approx([100, 100], abs=4)


@pytest.mark.parametrize("short_by", [0, 10])
def test_a_line_through_a_deep_pit_does_not_run_back_to_it(tile_size, short_by):
    heights = 100 - 0.2 * Y + abs(X - 120) - 30 * (np.hypot(X - 120, Y - 40) < 12)
    line = shapely.LineString([(120, 0), (120, 256 - short_by)])
    found = found_in(heights, 10.0, tile_size=tile_size, lines=placed(line, 10.0))
    lowest = found.reaches.loc[found.reaches.upstream_area.idxmax()].geometry
    assert lowest.coords[-1][1] > 254 and lowest.coords[0][1] < 60


def test_a_line_along_a_seam_in_a_gorge_is_followed_to_its_outlet(tile_size):
    heights = 500 - Y + np.minimum(5 * abs(X - 129.5), 20)
    line = shapely.LineString([(128.5, 20), (128.5, 200), (129.5, 203), (129.5, 256)])
    found = found_in(heights, 10.0, tile_size=tile_size, lines=placed(line, 10.0))
    assert "inland" not in set(found.nodes.outlet_type.dropna())
    assert found.edges[found.edges.evidence == "given"].length.sum() > 230


def test_a_least_area_keeps_a_given_line_and_its_way_to_the_river(tile_size):
    valley, line = 3 * abs(X - 160) - 0.1 * Y, shapely.LineString([(20, 200), (100, 200)])
    options = {"lines": placed(line, 10.0), "min_area": 100 * 256 * 10.0**2}
    found = found_in(valley, 10.0, tile_size=tile_size, **options)
    assert found.edges[found.edges.evidence == "given"].length.sum() > 75
    assert found.reaches.tree_id.nunique() == 1 and len(found.reaches) == 3


@pytest.mark.parametrize("split", [4, 2])  # the rows from there on are given as directed
def test_edges_lead_back_to_the_rows_of_the_users_lines(tile_size, split):
    ends = [(100, 0), (100, 120)], [(100, 124), (100, 200)], [(100, 120), (100, 124)]
    rows = geopandas.GeoSeries(
        [None, *(placed(shapely.LineString(each)) for each in ends)], crs=CRS
    )
    files = {"lines": rows[:split], "directed_lines": rows[split:]}
    given = {option: part for option, part in files.items() if len(part)}
    edges = found_in(carved(SHAPE, ([(100, 0), (100, 256)], 4)), tile_size=tile_size, **given).edges
    lengths = edges.length.groupby(edges.given_id).sum()
    assert lengths.to_dict() == pytest.approx({1: 120, 2: 76, 3: 4}, abs=2)
    assert (edges.given_id.notna() == (edges.evidence == "given")).all()


def test_a_tree_is_rooted_at_a_given_pump(tile_size):
    heights, pump = carved(SHAPE, ([(100, 20), (100, 236)], 4)), shapely.Point(101, 60)
    found = found_in(heights, tile_size=tile_size, outlets=placed(pump))
    np.testing.assert_allclose(found.places("outlet"), pump.coords, atol=1)
    assert found.lines.length == pytest.approx(220, rel=0.05)  # with the rounded ends


def test_a_least_area_is_a_stream_threshold(tile_size):
    valley = 3 * abs(X - 120) - 1.0 * Y  # each row adds 256 cells
    found = found_in(valley, 10.0, tile_size=tile_size, min_area=100 * 256 * 10.0**2)
    np.testing.assert_allclose(found.places("head"), [(120, 100)], atol=3)


def test_catchments_are_whole_and_add_up_to_the_area(tile_size):
    found = found_in(HILLS, 10.0, tile_size=tile_size, catchments=True, min_area=5e4)
    reaches, catchments = (
        found.reaches.set_index("reach_id"),
        found.catchments.set_index("reach_id"),
    )
    assert len(reaches) > 10 and sorted(catchments.index) == sorted(reaches.index)
    assert catchments.is_valid.all()
    assert catchments.union_all().area == pytest.approx(catchments.area.sum())
    inflow = reaches.groupby("next_id").upstream_area.sum()
    own = reaches.upstream_area.sub(inflow, fill_value=0)[catchments.index]
    np.testing.assert_allclose(catchments.area * 10.0**2, own, atol=1)


def test_an_area_is_partial_where_the_boundary_cuts_the_catchment(tile_size):
    basin = 3 * (60 - abs(abs(X - 120) - 60)) - 1.0 * abs(Y - 30)  # ridges on three sides
    for top, is_partial in ((0, False), (60, True)):
        gauge = shapely.Point(120, 200 - top)
        found = found_in(basin[top:], 10.0, tile_size=tile_size, outlets=placed(gauge, 10.0))
        above = found.reaches[found.reaches.intersects(shapely.Point(120, 190 - top).buffer(2))]
        assert list(above.partial_area) == [is_partial]
