"""Channels that meet the seams between tiles awkwardly come out as they do from one tile."""

import numpy as np
import pytest
import shapely
from scipy import ndimage
from stitch.terrains import carved, centres, found_in, hausdorff

TILE = 128
SHAPE = (2 * TILE, 2 * TILE)
DOWN = np.linspace(0, 2 * TILE, 65)
SCENES = {
    "along": [([(TILE, 0), (TILE, 256)], 4)],
    "beside": [([(TILE - 2, 0), (TILE + 2, 256)], 4)],
    "weaving": [(np.column_stack([TILE + 9 * np.sin(DOWN * np.pi / 32), DOWN]), 4)],
    "fork": [([(60, 0), (TILE, 80), (TILE, 256)], 4), ([(200, 0), (TILE, 80)], 4)],
    "corner": [([(20, 0), (236, 256)], 4)],
    "fork in the corner": [
        ([(40, 0), (TILE, TILE), (TILE, 256)], 4),
        ([(216, 0), (TILE, TILE)], 4),
    ],
    "wider than the overlap": [([(TILE, 0), (TILE, 256)], 44, 2.0)],
}


@pytest.mark.parametrize("name", SCENES)
def test_tiles_give_what_one_tile_gives(name):
    channels = SCENES[name]
    lines, width = [channel[0] for channel in channels], channels[0][1]
    heights = carved(SHAPE, *channels)
    options = {"overlap": 32} if width > 32 else {}
    whole, tiled = (found_in(heights, tile_size=size, **options) for size in (2 * TILE, TILE))

    near = 2 + width / 8
    for found in (whole, tiled):
        assert len(found.reaches) == 2 * len(lines) - 1
        assert hausdorff(found, *lines) < near
        np.testing.assert_allclose(found.places("outlet"), [lines[0][-1]], atol=near)
        np.testing.assert_allclose(found.reaches.width, width, rtol=0.25)
        assert shapely.is_simple(found.lines)
    assert tiled.lines.length == pytest.approx(whole.lines.length, rel=0.02)
    assert tiled.reaches.upstream_area.max() == pytest.approx(
        whole.reaches.upstream_area.max(), rel=0.05
    )


@pytest.mark.parametrize(("width", "seed"), [(4, 5), (12, 1), (12, 2), (44, 5)])
def test_neither_tile_leaves_a_channel_on_their_seam_to_the_other(width, seed):
    line = [(TILE, 0), (TILE, 256)]
    heights = carved(SHAPE, (line, width, 2.0 if width > 32 else 1.0))
    found = found_in(heights, tile_size=TILE, seed=seed)
    assert len(found.reaches) == 1 and hausdorff(found, line) < 2 + width / 8


def test_a_cycle_through_four_tiles_is_cut_at_its_highest_link():
    turn = np.linspace(0, 2 * np.pi, 65)
    ring = np.column_stack([TILE + 80 * np.sin(turn), TILE + 80 * np.cos(turn)])
    outflow = [(TILE, TILE + 80), (TILE, 256)]
    summit = TILE + 80 * np.array([-0.6, -0.8])  # far from any seam
    y, x = np.indices(SHAPE) + 0.5
    hill = np.exp(-np.hypot(x - summit[0], y - summit[1]) / 60)
    found = found_in(carved(SHAPE, (ring, 4), (outflow, 4)) + hill, tile_size=TILE)

    assert sorted(found.reaches.shreve) == [1, 1, 2]
    assert np.hypot(*(found.places("head") - summit).T).max() < 25
    np.testing.assert_allclose(found.places("outlet"), [outflow[-1]], atol=3)
    assert hausdorff(found, ring, outflow) < 15


@pytest.mark.parametrize("tile_size", [TILE, 2 * TILE])
def test_a_channel_over_a_divide_becomes_two_trees(tile_size):
    shape, divide = (256, 64), 90
    ridge = -0.04 * abs(np.arange(256) + 0.5 - divide)[:, None]
    found = found_in(carved(shape, ([(32, 0), (32, 256)], 4)) + ridge, tile_size=tile_size)

    assert found.reaches.tree_id.nunique() == len(found.reaches) == 2
    np.testing.assert_allclose(np.sort(found.places("outlet")[:, 1]), [0, 256], atol=3)
    np.testing.assert_allclose(found.places("head")[:, 1], divide, atol=20)


@pytest.mark.parametrize("seed", range(4))
def test_small_tiles_keep_no_more_faint_streams_than_one_tile(seed):
    shape, rng = (4 * TILE, 4 * TILE), np.random.default_rng(seed)
    x, y = centres(shape)
    swells, bumps = (ndimage.gaussian_filter(rng.normal(size=shape), size) for size in (20, 5))
    heights = 500 + 0.5 * abs(y - 400) - 0.1 * x + rng.normal(0, 0.1, shape)
    heights += 7 * swells / swells.std() + 1.6 * bumps / bumps.std()
    whole, tiled = (found_in(heights, 5.0, tile_size=size).lines for size in (4 * TILE, TILE))
    assert tiled.length == pytest.approx(whole.length, rel=0.05)


def test_a_line_crosses_tiles_that_see_nothing_but_a_lake_left_as_nodata():
    x, y = centres((5 * TILE,) * 2)
    middle = len(x) / 2
    inland = np.hypot(x - middle, (y - middle) / 1.05) - (middle - 60)
    valleys = 0.5 * abs(x - middle) + 0.2 * inland * np.sign(middle - y)  # in, and then out
    is_lake, heights = inland < 0, 100 + np.minimum(inland, valleys)
    found = found_in(np.where(is_lake, np.nan, heights), 30.0, tile_size=TILE, max_width=200)
    assert list(found.waterbodies.kind) == ["lake"] and len(found.places("outlet")) == 1
    assert found.lines.distance(shapely.Point(middle, middle)) < 20
    assert np.isfinite(shapely.get_coordinates(found.lines, include_z=True)).all()
    assert np.isfinite(found.reaches[["width", "depth", "slope", "confidence"]]).all(axis=None)
