"""Water goes on to the sea: through lakes, over dams and along wide rivers, in any tiles."""

import numpy as np
import pytest
import shapely
from stitch.terrains import carved, centres, found_in, placed

SHAPE, CELL = (256, 256), 10.0
X, Y = centres(SHAPE)
GRAIN = np.random.default_rng(0).normal(0, 0.03, SHAPE)
VALLEY = 60 + 1.2 * abs(X - 120) - 0.2 * Y + GRAIN
LAKE = np.hypot(X - 120, (Y - 128) / 2) < 25
AREA = SHAPE[0] * SHAPE[1] * CELL**2

pytestmark = pytest.mark.parametrize("tile_size", [128, 256])


def outlets(found):
    return found.nodes[found.nodes.kind == "outlet"]


@pytest.mark.parametrize("form", ["flattened", "nodata", "given"])
def test_one_line_runs_along_the_middle_of_a_lake(tile_size, form):
    level = VALLEY[178, 120]
    surface = {"flattened": level, "nodata": np.nan, "given": level + 3 * GRAIN}[form]
    shore = shapely.affinity.scale(shapely.Point(120, 128).buffer(25), 1, 2)
    known = {"water": placed(shore, CELL)} if form == "given" else {}
    found = found_in(np.where(LAKE, surface, VALLEY), CELL, tile_size=tile_size, **known)

    (lake,) = found.waterbodies.itertuples()
    assert lake.kind == "lake" and lake.z == pytest.approx(level, abs=0.5)
    assert (lake.geometry ^ shore).area < 0.1 * shore.area
    assert list(outlets(found).outlet_type) == ["edge"]
    assert found.reaches.upstream_area.max() == pytest.approx(AREA, rel=0.05)
    across = found.edges[found.edges.intersects(shapely.Point(120, 128).buffer(3))]
    assert set(across.evidence) == {"water"} and across.width.max() == pytest.approx(500, rel=0.2)


@pytest.mark.parametrize("rounded", [False, True])
def test_the_sea_ends_rivers(tile_size, rounded):
    heights = (VALLEY - 30 - 3 * (Y - 150).clip(0)).clip(0)
    found = found_in(heights.round() if rounded else heights, CELL, tile_size=tile_size)

    (sea,) = found.waterbodies.itertuples()
    assert sea.kind == "sea" and sea.geometry.area == pytest.approx((heights == 0).sum(), rel=0.05)
    river = found.reaches.loc[found.reaches.upstream_area.idxmax()]
    assert outlets(found).set_index("node_id").outlet_type[river.to_node] == "sea"
    assert (found.lines & sea.geometry.buffer(-8)).is_empty


@pytest.mark.parametrize("coast", [150, 248])
def test_a_great_lake_that_goes_on_beyond_the_data_ends_rivers(tile_size, coast):
    valleys = 1.2 * abs(abs(X - 128) - 60) + 0.2 * (coast - Y) - 20 * (Y - coast).clip(0) + GRAIN
    found = found_in(176 + valleys.clip(0), CELL, tile_size=tile_size)
    assert list(found.waterbodies.kind) == ["lake"]
    assert list(outlets(found).outlet_type) == ["sea", "sea"]
    assert found.lines.bounds[3] < coast + 4


def test_no_line_runs_along_the_side_in_a_small_lake(tile_size):
    valleys = 1.2 * abs(abs(X - 128) - 20) + 0.2 * (235 - Y) + GRAIN
    heights = np.where((abs(X - 128) < 28) & (Y > 235), 0, valleys.clip(0.5)) + 176
    found = found_in(heights, CELL, tile_size=tile_size)
    assert list(found.waterbodies.kind) == ["lake"] and len(found.places("head")) >= 2
    assert (found.lines & shapely.box(0, 254, 256, 256)).length < 8


def test_a_lake_with_a_narrow_neck_is_one_polygon(tile_size):
    is_lake = (abs(X - 120) < np.where(abs(Y - 128) < 10, 2, 12)) & (abs(Y - 128) < 50)
    found = found_in(np.where(is_lake, VALLEY[178, 120], VALLEY), CELL, tile_size=tile_size)
    (lake,) = found.waterbodies.explode().geometry
    assert lake.area == pytest.approx(is_lake.sum(), rel=0.02)


@pytest.mark.parametrize(("radius", "types"), [(4, ["edge"]), (25, ["edge", "inland"])])
def test_a_quarry_ends_a_river_only_if_it_would_hold_its_runoff(tile_size, radius, types):
    # About 0.1 m and 3 m of runoff, from the rows above.
    heights = VALLEY - 60 * (np.hypot(X - 120, Y - 128) < radius)
    found = found_in(heights, CELL, tile_size=tile_size)
    assert sorted(outlets(found).outlet_type) == types


@pytest.mark.parametrize("half", [(30, 60), (55, 90)])
def test_a_river_goes_on_past_a_large_hole_in_the_data(tile_size, half):
    heights = 60 + 1.2 * abs(X - 120 - 15 * np.sin(Y / 25)) - 0.2 * Y + GRAIN
    heights[np.hypot((X - 120) / half[0], (Y - 128) / half[1]) < 1] = np.nan
    found = found_in(heights, 30.0, tile_size=tile_size)
    assert set(outlets(found).outlet_type) == {"edge"}
    assert found.reaches.upstream_area.max() > 0.8 * 256**2 * 30**2


def test_a_void_that_no_tile_can_see_across_is_no_lake_and_no_sink(tile_size):
    heights = np.where(np.hypot(X - 120, Y - 128) < 85, np.nan, VALLEY - 0.6 * Y)
    found = found_in(heights, CELL, tile_size=tile_size)
    assert found.waterbodies.empty and set(outlets(found).outlet_type) == {"edge", "nodata"}


def test_a_wide_level_river_is_traced_along_its_middle(tile_size):
    heights = np.where(abs(X - 120) < 10, 20, 22 + 0.05 * abs(X - 120) - 0.005 * Y + GRAIN)
    found = found_in(heights, CELL, tile_size=tile_size)
    assert list(found.waterbodies.kind) == ["river"]
    middle = shapely.LineString([(120, 12), (120, 244)])
    assert middle.within(found.lines.buffer(2))


def test_a_river_goes_on_over_a_dam_with_all_its_area(tile_size):
    dam = VALLEY[150, 120] + 8
    heights = np.maximum(VALLEY, dam - 4 * abs(Y - 150))
    found = found_in(heights, CELL, tile_size=tile_size)
    assert list(outlets(found).outlet_type) == ["edge"]
    assert found.reaches.upstream_area.max() == pytest.approx(AREA, rel=0.05)


def test_rivers_end_at_the_bottom_of_a_closed_basin(tile_size):
    valleys = np.minimum(abs(X - 120), abs(Y - 140)) + 0.3 * np.hypot(X - 120, Y - 140)
    found = found_in(valleys + GRAIN, CELL, tile_size=tile_size)
    assert set(outlets(found).outlet_type) == {"inland"}
    assert np.hypot(*(found.places("outlet") - (120, 140)).T).max() < 3


def test_an_island_of_nodata_is_neither_the_sea_nor_an_outlet(tile_size):
    heights = carved(SHAPE, ([(120, 0), (120, 256)], 4))
    heights[np.hypot(X - 126, Y - 128) < 5] = np.nan
    found = found_in(heights, tile_size=tile_size)
    assert found.waterbodies.empty and list(outlets(found).outlet_type) == ["edge"]


def test_a_river_that_touches_the_boundary_at_a_bend_leaves_there(tile_size):
    bend = [(60, 0), (255.9, 128), (60, 256)]
    found = found_in(carved(SHAPE, (bend, 4)) + 0.02 * abs(Y - 128), tile_size=tile_size)
    assert np.hypot(*(found.places("outlet") - bend[1]).T).max() < 6
    assert sorted(found.places("head")[:, 1]) == pytest.approx([0, 256], abs=4)


@pytest.mark.parametrize("cell", [0.25, 1000.0])
def test_any_cell_size_gives_the_valleys_stream(tile_size, cell):
    line = [(120, 0), (120, 256)]
    heights = carved(SHAPE, (line, 4)) + min(cell, 200) * (0.1 * abs(X - 120) - 0.02 * Y)
    found = found_in(heights, cell, tile_size=tile_size)
    assert shapely.LineString([(120, 30), (120, 250)]).within(found.lines.buffer(1.5))
    assert found.reaches.upstream_area.max() == pytest.approx(256**2 * cell**2, rel=0.1)


def test_a_round_pond_that_nothing_feeds_has_no_line(tile_size):
    land = 20 + 0.1 * GRAIN + 0.02 * np.hypot(X - 120, Y - 128).clip(max=30)
    found = found_in(
        np.where(np.hypot(X - 120, Y - 128) < 20, 20.0, land), 2.0, tile_size=tile_size
    )
    assert list(found.waterbodies.kind) == ["lake"] and found.reaches.empty


@pytest.mark.parametrize("cell", [1.0, 2.0])
def test_a_pond_with_a_rough_surface_is_a_lake_and_no_wide_channel(tile_size, cell):
    beyond = np.hypot((X - 120) / 0.6, Y - 128) - 70
    floor = np.maximum(8.2 + 0.4 * beyond.clip(0) + GRAIN, 8)
    heights = np.minimum(carved(SHAPE, ([(120, 0), (120, 256)], 4)), floor)
    found = found_in(heights, cell, tile_size=tile_size)
    (pond,) = found.waterbodies.itertuples()
    assert pond.kind == "lake" and pond.geometry.area == pytest.approx((beyond < 0).sum(), rel=0.05)
    assert found.reaches.tree_id.nunique() == 1
    assert found.edges.width[found.edges.evidence != "water"].max() < 84 * cell / 4  # of the pond


def test_the_stream_below_a_lake_is_not_as_wide_as_the_lake(tile_size):
    found = found_in(np.where(LAKE, VALLEY[178, 120], VALLEY), CELL, tile_size=tile_size)
    below = found.edges[found.edges.bounds.miny > 185]
    assert len(below) and below.width.max() < 5 * CELL


@pytest.mark.parametrize(("rise", "kinds"), [(0.002, []), (0.3, ["lake"])])
def test_a_small_flat_is_a_lake_only_if_its_shore_rises(tile_size, rise, kinds):
    inland = (np.hypot(X - 120, Y - 128) - 10).clip(0)
    heights = 50 + rise * inland + (inland > 0) * 0.1 * GRAIN
    assert list(found_in(heights, CELL, tile_size=tile_size).waterbodies.kind) == kinds
