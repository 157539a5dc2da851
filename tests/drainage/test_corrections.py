"""Barriers, directed lines and a closed boundary hold in any tiles, or the run says why not."""

import geopandas
import numpy as np
import pytest
import shapely
from scipy import ndimage
from stitch.terrains import carved, centres, found_in, hausdorff, placed

from tiledforest.errors import InputWarning
from tiledforest.synthetic.terrain import CRS

SHAPE = (256, 256)
X, Y = centres(SHAPE)
DITCH = [(100, 0), (100, 256)]  # on a plain that falls to its last row

pytestmark = pytest.mark.parametrize("tile_size", [128, 256])


def rows_of(*lines, cell=1.0):
    return geopandas.GeoSeries([placed(shapely.LineString(line), cell) for line in lines], crs=CRS)


def shares_as_drawn(found, *lines):
    """Of each line, the share that edges follow forwards, less what they follow backwards."""
    shares = []
    for row, line in enumerate(map(shapely.LineString, lines)):
        edges = found.edges.geometry[found.edges.given_id == row].values
        start, end = (line.project(shapely.get_point(edges, k)) for k in (0, 1))
        shares.append((end - start).sum() / line.length)
    return np.array(shares)


@pytest.mark.parametrize("column", [100.5, 128.5])  # the second is a seam
def test_a_ditch_runs_the_way_that_it_is_drawn_against_the_fall(tile_size, column):
    line = [(column, 256), (column, 0)]
    found = found_in(carved(SHAPE, (line, 4)), tile_size=tile_size, directed_lines=rows_of(line))
    assert shares_as_drawn(found, line) > 0.97
    np.testing.assert_allclose(found.places("outlet"), [line[-1]], atol=2)


def test_a_short_directed_line_is_fed_from_above_and_drains_on(tile_size):
    heights, line = carved(SHAPE, ([(100, 20), (100, 256)], 4)), [(101, 110), (101, 140)]
    found = found_in(heights, tile_size=tile_size, directed_lines=rows_of(line))
    assert len(found.reaches) == 1 and hausdorff(found, [(100, 20), (100, 256)]) < 4
    area = found_in(heights, tile_size=tile_size).reaches.upstream_area.max()
    assert found.reaches.upstream_area.max() == pytest.approx(area, rel=0.1)


def test_a_short_directed_line_turns_round_the_ditch_beyond_it(tile_size):
    heights, line = carved(SHAPE, (DITCH, 4, 2.0)) + 0.003 * Y, [(100, 140), (100, 110)]
    found = found_in(heights, tile_size=tile_size, directed_lines=rows_of(line))
    assert shares_as_drawn(found, line) > 0.9
    (reach,) = found.reaches[found.reaches.intersects(shapely.box(95, 120, 105, 125))].geometry
    assert reach.coords[-1][1] < 2


def test_a_line_that_is_drawn_uphill_ends_inland_or_goes_on_but_never_turns(tile_size):
    hills = 400 * ndimage.gaussian_filter(np.random.default_rng(0).normal(size=SHAPE), 8)
    lines = [(20, 230), (120, 140), (140, 30)], [(230, 240), (120, 140)], [(240, 20), (200, 130)]
    rows = rows_of(*lines, cell=10.0)
    found = found_in(hills + 0.3 * Y, 10.0, "error", tile_size=tile_size, directed_lines=rows)
    assert (shares_as_drawn(found, *lines) > 0.95).all()


@pytest.mark.parametrize(
    ("lines", "said"),
    [
        (
            ([(100, 0), (100, 99)], [(100, 99), (100, 256)], [(100, 99), (256, 140)]),
            "rows 1, 2 .* leave",
        ),
        (([(60, 60), (180, 60), (180, 180)], [(180, 180), (60, 180), (60, 60)]), "row 1 .* cycle"),
        (([(100, 0), (100, 256)], [(20, 60), (256, 90)]), "rows 0, 1 .* leave"),
    ],
)
def test_directed_lines_that_no_forest_can_hold_are_named(tile_size, lines, said):
    heights, rows = carved(SHAPE, (DITCH, 4)), rows_of(*lines)
    with pytest.warns(InputWarning, match=said):
        found = found_in(heights, 1.0, "always", tile_size=tile_size, directed_lines=rows)
    assert (shares_as_drawn(found, *lines) > 0.9).all()


def test_a_barrier_parts_a_ditch_and_moves_no_other(tile_size):
    other, wall = [(200, 0), (200, 256)], shapely.LineString([(0, 120), (150, 131)])
    heights = carved(SHAPE, (DITCH, 4), (other, 4))
    found = found_in(heights, tile_size=tile_size, barriers=placed(wall))
    assert not found.lines.intersects(wall) and found.reaches.tree_id.nunique() == 3
    assert shapely.MultiLineString([DITCH, other]).within(found.lines.buffer(5))


@pytest.mark.parametrize("seed", range(3))
def test_no_line_crosses_a_barrier_however_near_it_lies(tile_size, seed):
    rng, river = np.random.default_rng(seed), [(60, 0), (190, 128), (60, 256)]
    starts = shapely.get_coordinates(shapely.LineString(river).interpolate(360 * rng.random(12)))
    walls = shapely.linestrings(starts[:, None] + np.cumsum(rng.normal(0, 4, (12, 4, 2)), axis=1))
    walls = shapely.GeometryCollection([*walls, shapely.Point(river[1]).buffer(5)])
    found = found_in(carved(SHAPE, (river, 14)), tile_size=tile_size, barriers=placed(walls))
    assert found.lines.length > 200 and not found.lines.intersects(walls)


def test_a_barrier_cuts_a_given_line_and_says_so(tile_size):
    wall = [(0, 120), (256, 120)]
    known = {"barriers": rows_of(wall), "lines": rows_of([(30, 0), (30, 99)], DITCH)}
    with pytest.warns(InputWarning, match="--lines, row 1 .* --barriers"):
        found = found_in(carved(SHAPE, (DITCH, 4)), 1.0, "always", tile_size=tile_size, **known)
    assert not found.lines.intersects(shapely.LineString(wall))


@pytest.mark.parametrize("rim", [0, 21])  # rows of nodata, which the pump then stands in
def test_a_closed_polder_drains_to_its_pump_alone(tile_size, rim):
    heights = carved(SHAPE, (DITCH, 4), ([(200, 0), (200, 256)], 4), ([(0, 180), (256, 180)], 4))
    heights[:rim], pump = np.nan, shapely.Point(100, 20)
    found = found_in(heights, tile_size=tile_size, outlets=placed(pump), closed=True)
    np.testing.assert_allclose(found.places("outlet"), pump.coords, atol=2)
    assert found.lines.length > 680 and not found.reaches.partial_area.any()


def test_corrections_hold_in_a_picture(tile_size):
    picture = np.float32(abs(X - 100) > 2) * (abs(X - 200) > 2)
    wall, line = [(150, 99), (250, 99)], [(100, 200), (100, 50)]
    known = {"barriers": rows_of(wall), "directed_lines": rows_of(line)}
    found = found_in(picture, tile_size=tile_size, image="dark", **known)
    assert shares_as_drawn(found, line) > 0.95
    assert not found.lines.intersects(shapely.LineString(wall))


def test_an_outlet_far_out_in_nodata_is_named(tile_size):
    heights, pump = np.where(Y < 40, np.nan, carved(SHAPE, (DITCH, 4))), shapely.Point(100, 10)
    with pytest.warns(InputWarning, match="--outlets: .* nodata"):
        found_in(heights, 1.0, "always", tile_size=tile_size, outlets=placed(pump))
