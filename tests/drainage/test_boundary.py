"""Which way a river runs that crosses the data."""

import numpy as np
import pytest
from stitch.terrains import centres, found_in, trench

from tiledforest.synthetic import draw

SHAPE = (400, 200)


@pytest.mark.parametrize("is_flipped", [False, True])
def test_a_level_reach_above_a_weir_drains_to_it_over_a_shoal(is_flipped):
    x, y = centres(SHAPE)
    noise = np.random.default_rng(0).normal(0, 0.01, SHAPE)
    heights = 12 + noise - trench(SHAPE, [(100, 0), (100, 400)], 8, 2.0)
    # A shoal with no banks in sight, 0.3 m above the bed.
    is_shoal = (abs(y - 180) < 60) & (abs(x - 100) < 85)
    heights = np.where(is_shoal, 10.3 + noise + 0.002 * abs(x - 100), heights) - 3 * (y > 340)
    found = found_in(heights[::-1] if is_flipped else heights, 2.0, max_width=30)
    (outlet,) = found.places("outlet")
    np.testing.assert_allclose(outlet, (100, 0 if is_flipped else 400), atol=3)
    assert found.reaches.length.sum() > 390


def test_a_marsh_drains_by_its_main_mouths_and_not_by_a_notch_at_the_boundary():
    marsh = draw("tidal", seed=1)
    reaches = found_in(marsh.heights, marsh.cell).reaches
    mouths = reaches[reaches.next_id.fillna(0) == 0].nlargest(2, "upstream_length")
    assert (mouths.width > 15).all()


@pytest.mark.parametrize("dotted", [1, 2])
def test_nodata_between_slivers_that_clipping_left_is_no_water(dotted):
    x, y = centres((600, 600))
    is_sliver = (abs(abs(x - 300) - 0.8 * (y - 130)) < 0.6) & (y // 1 % dotted == 0)
    found = found_in(np.where((y < 100) | is_sliver, 5 + 0.02 * y, np.nan), 2.0)
    assert found.waterbodies.empty and found.reaches.empty
