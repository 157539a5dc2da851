"""Roughness and the filling of holes, on ground whose noise and shape are known."""

import numpy as np
import pytest
from scipy import ndimage, stats

from tiledforest.evidence import noise
from tiledforest.evidence.ground import fill_holes
from tiledforest.kernels.distances import dilate, distance_to
from tiledforest.kernels.rasters import Patch

Y, X = np.indices((256, 256), np.float32)
NOISE = np.random.default_rng(0).standard_normal(X.shape, np.float32)


def roughness(heights):
    return noise.roughness(Patch(heights, 0, 0, 1)).values


@pytest.mark.parametrize("deviation", [0.02, 0.5])
def test_roughness_is_the_median_second_difference_of_the_noise(deviation):
    expected = stats.norm.ppf(0.75) * 6**0.5 * deviation  # weights of 1, -2 and 1
    found = roughness(deviation * NOISE + 0.3 * X - 0.1 * Y)
    assert np.median(found) == pytest.approx(expected, rel=0.08)
    np.testing.assert_allclose(found, expected, rtol=0.3)


def test_roughness_is_local():
    found = roughness(NOISE * np.where(X < 128, 0.01, 0.1).astype("f4"))
    assert found[:, 11:].mean() / found[:, :5].mean() == pytest.approx(10, rel=0.1)


def test_a_channel_hardly_counts_as_roughness():
    ratio = roughness(0.02 * NOISE - 2 * (abs(X - 100) < 2)) / roughness(0.02 * NOISE)
    assert ratio.max() < 1.25


def test_roughness_does_not_depend_on_the_window():
    part = roughness(NOISE[4 * noise.BLOCK :, 2 * noise.BLOCK :])
    np.testing.assert_allclose(part[3:, 3:], roughness(NOISE)[7:, 5:], rtol=1e-5)


def test_blurring_keeps_level_ground_exactly_level():
    np.testing.assert_array_equal(noise.blur(np.full_like(X, 1234.567)), np.float32(1234.567))


def test_dilating_is_a_maximum_filter():
    np.testing.assert_array_equal(dilate(NOISE, 3), ndimage.maximum_filter(NOISE, 7))


def test_distances_are_euclidean():
    targets = NOISE > 3
    expected = ndimage.distance_transform_edt(~targets)
    np.testing.assert_allclose(distance_to(targets), expected, atol=0.1)


def test_a_hole_takes_the_nearest_height():
    heights = np.where(abs(X - 100) < 10, np.nan, X)
    filled = fill_holes(Patch(heights, 0, 0, 1)).values
    np.testing.assert_array_equal(filled[:, 91:100], 90)
    np.testing.assert_array_equal(filled[:, 101:110], 110)


def test_the_typical_height_of_a_plane_is_its_own():
    y, x = np.indices((64, 96)) + 0.5
    typical = noise.typical_height(Patch(np.float32(0.3 * x - 0.1 * y), 0, 0, 1))
    y, x = (np.indices((16, 24)) + 0.5) * typical.cell
    np.testing.assert_allclose(typical.values, 0.3 * x - 0.1 * y, atol=1e-4)


def test_neither_a_channel_nor_an_embankment_moves_the_typical_height():
    heights = np.full((64, 64), 5, np.float32)
    heights[:, 21:26], heights[41:46] = 3, 8
    assert (noise.typical_height(Patch(heights, 0, 0, 1)).values == 5).all()
