"""Furrows are no channels, rivers of any width are, and widths are honest."""

import numpy as np
import pytest
import shapely
from stitch.terrains import (
    assert_one_channel,
    carved,
    centres,
    distance_to,
    found_in,
    plain,
    trench,
)


def meadow(cell):
    """Trenches 18 cm deep and 16 m apart, which end before a ditch 70 cm deep."""
    shape = int(192 / cell), int(160 / cell)
    x, y = (cell * each for each in centres(shape))
    trenches = 0.18 * np.exp(-(((y % 16 - 8) / 0.9) ** 2)) * (x < 112)
    ditch = [(120 / cell, 0), (120 / cell, 192 / cell)]
    return carved(shape, (ditch, 4 / cell, 0.7)) - trenches, ditch


@pytest.mark.parametrize("cell", [0.25, 0.5, 1, 2])
def test_a_ditch_is_found_among_trenches_on_cells_of_any_size(cell):
    heights, ditch = meadow(cell)
    assert_one_channel(found_in(heights, cell), ditch, within=2 / cell)


SECTIONS = {
    "V": lambda across: (1 - across / 2).clip(0),
    "cusp": lambda across: np.exp(-across / 2),
    "box": lambda across: (1.6 - across).clip(0, 1),
}


@pytest.mark.parametrize("section", SECTIONS)
def test_depth_tells_a_ditch_from_a_trench_whatever_their_shape(section):
    shape, (trench, ditch) = (200, 200), ([(x, 0), (x + 30, 200)] for x in (40, 130))
    heights = plain(shape)
    for line, depth in ((trench, 0.1), (ditch, 0.7)):
        heights -= depth * SECTIONS[section](distance_to(line, shape))
    assert_one_channel(found_in(heights), ditch)


def test_a_small_least_depth_brings_the_trenches_back():
    found = found_in(meadow(1)[0], min_depth=0.08)
    assert found.lines.length == pytest.approx(192 + 12 * 115, rel=0.15)


def test_a_large_least_depth_leaves_shallow_ditches_out():
    lines = [[(x, 0), (x, 160)] for x in (32, 96)]
    heights = carved((160, 128), (lines[0], 5, 0.7), (lines[1], 5, 1.4))
    assert len(found_in(heights).reaches) == 2
    assert_one_channel(found_in(heights, min_depth=1), lines[1])


@pytest.mark.parametrize("spacing", [1.5, 4, 9])
def test_a_ploughed_field_has_no_channel(spacing):
    x, _ = centres((256, 256))
    assert found_in(plain(x.shape) + 0.075 * np.sin(np.pi * x / spacing), 0.5).reaches.empty


def test_a_creek_with_a_thalweg_has_the_width_between_its_banks():
    shape, along = (300, 200), np.arange(301.0)
    creek = list(zip(100 + 25 * np.sin(along / 50), along, strict=True))
    section = np.interp(2 * distance_to(creek, shape), [0, 7, 21, 33], [-3.6, -2.5, -2, 0])
    found = found_in(plain(shape) + section, 2.0)
    assert_one_channel(found, creek, within=4)
    assert found.reaches.width[0] == pytest.approx(44, rel=0.25)
    assert found.reaches.depth[0] == pytest.approx(3.6, rel=0.15)


@pytest.mark.parametrize("surface", ["flattened", "interpolated", "surveyed"])
@pytest.mark.parametrize("width", [60, 150])
def test_a_wide_river_is_one_line_with_its_width(surface, width):
    shape, river = (768, 640), [(280, 0), (360, 768)]
    x, y = centres(shape)
    heights = plain(shape, 0.03) + 0.003 * y - trench(shape, river, width, depth=4)
    if surface == "flattened":
        heights = np.maximum(heights, 6.3)
    elif surface == "interpolated":
        heights = np.maximum(heights, 6.3 + 0.1 * abs(y % 24 / 12 - 1))
    else:
        heights += 0.3 * np.sin(y / 4 + x / 30) * (heights < 6.5)
    found = found_in(heights, 2.0)
    wide = found.reaches[found.reaches.width > width]
    assert wide.length.sum() == pytest.approx(shapely.LineString(river).length, rel=0.15)
    assert wide.tree_id.nunique() == 1
    assert np.average(wide.width, weights=wide.length) == pytest.approx(2 * width, rel=0.25)


def test_a_wide_river_keeps_its_banks_in_a_tight_bend():
    """Straight ahead of such a bend lies the bank, and that is no fall of the bed."""
    shape, turn = (640, 640), np.linspace(0, np.pi, 40)
    bend = zip(320 - 90 * np.cos(turn), 380 + 90 * np.sin(turn), strict=True)
    river = [(230, 0), *bend, (410, 0)]
    edges = found_in(plain(shape, 0.03) - trench(shape, river, 70, depth=5), 2.0).edges
    in_bend = edges[(edges.centroid.y > 380) & (edges.width > 100) & (edges.evidence == "banks")]
    assert in_bend.length.sum() == pytest.approx(90 * np.pi, rel=0.2)


def test_a_stream_with_no_banks_has_the_usual_width_for_its_area():
    x, y = centres((512, 256))
    edges = found_in(0.3 * np.hypot(x - 128, 14) - 0.05 * y, 2.0).edges
    assert set(edges.evidence) == {"drainage"}
    usual = 2.7 * (edges.upstream_area / 1e6) ** 0.35
    np.testing.assert_allclose(edges.width, usual, rtol=0.05)


def test_a_stream_keeps_its_measured_width_where_its_banks_are_hidden():
    shape, line = (320, 128), [(64, 0), (64, 320)]
    x, y = centres(shape)
    valley = 0.1 * np.hypot(x - 64, 14) - 0.02 * y
    edges = found_in(valley - trench(shape, line, 7) * (abs(y - 160) > 25)).edges
    hidden = edges[edges.intersects(shapely.box(0, 150, 128, 170))]
    assert "banks" not in set(hidden.evidence)
    np.testing.assert_allclose(hidden.width, 7, rtol=0.25)
    assert edges.width.max() < 10  # nowhere is the valley taken for the channel
