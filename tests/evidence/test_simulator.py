"""Simulated lidar: its truth is what its heights show."""

import numpy as np
import pytest

from tiledforest.synthetic.lidar import DISTRICTS, landforms, simulate
from tiledforest.synthetic.lidar.cutting import Cuts
from tiledforest.synthetic.lidar.site import FINER, Channel, Site
from tiledforest.synthetic.lidar.survey import survey


def site_with_ditch(seed, width):
    site = Site(np.random.default_rng(seed), 96, 1.0)
    site.channels.append(Channel(np.linspace(-20, 120, 50) + 48.5j, width, 1.0, 0.3, uneven=0))
    return site


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("district", DISTRICTS)
def test_a_seed_gives_one_sample_with_heights_and_channels(district):
    samples = [simulate(seed, 96, district) for seed in range(5)]
    np.testing.assert_array_equal(samples[0].heights, simulate(0, 96, district).heights)
    assert all(
        np.isfinite(each.heights).any() and not np.isinf(each.heights).any() for each in samples
    )
    assert any(np.nanmax(each.centre) > 0.8 for each in samples)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("width", [4, 12])
def test_the_truth_has_the_width_at_half_depth(seed, width):
    site = site_with_ditch(seed, width)
    cuts = Cuts(site)
    depths = cuts.depth.reshape(site.z.shape)
    measured = np.median((depths > depths.max(axis=0) / 2).sum(axis=0)) / FINER
    assert measured == pytest.approx(width, rel=0.15)
    assert cuts.width[cuts.centre > 0.5] == pytest.approx(width)


def test_a_ditch_under_a_road_is_a_culvert():
    site = site_with_ditch(0, 4)
    landforms.embankment(site, 48 + 1j * np.linspace(-20, 120, 50), 1.0, 4.0)
    sample = survey(site)
    assert sample.culvert[48, 48] > 0.8 > 0.01 > sample.centre[48, 48]
    assert sample.centre[48, 20] > 0.8 > 0.01 > sample.culvert[48, 20]
    assert sample.heading[48, 20] == pytest.approx(0)
