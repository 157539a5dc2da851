"""Distances and the filling of holes, against SciPy and on ground whose shape is known."""

import numpy as np
import pytest
from scipy import ndimage

from tiledforest.evidence.ground import fill_holes
from tiledforest.kernels.distances import dilate, distance_to, nearest_of
from tiledforest.kernels.neighbours import stable_order
from tiledforest.kernels.rasters import Patch

Y, X = np.indices((256, 256), np.float32)
NOISE = np.random.default_rng(0).standard_normal(X.shape, np.float32)


def test_dilating_is_a_maximum_filter():
    np.testing.assert_array_equal(dilate(NOISE, 3), ndimage.maximum_filter(NOISE, 7))


def test_dilating_spreads_nodata():
    is_hole = NOISE > 3
    found = np.isnan(dilate(np.where(is_hole, np.nan, NOISE), 2))
    np.testing.assert_array_equal(found, ndimage.maximum_filter(is_hole, 5))


@pytest.mark.parametrize("least", [-2, 0, 2, 3.8])
def test_distances_are_euclidean(least):
    targets = least < NOISE
    expected = ndimage.distance_transform_edt(~targets)
    np.testing.assert_allclose(distance_to(targets), expected, rtol=1e-6)
    nearest = nearest_of(targets, np.arange(targets.size)).reshape(targets.shape)
    assert targets.take(nearest).all()
    np.testing.assert_allclose(np.hypot(X.take(nearest) - X, Y.take(nearest) - Y), expected, 1e-6)


def test_equal_values_keep_their_order():
    values = NOISE.ravel().round(1)
    np.testing.assert_array_equal(stable_order(values), np.argsort(values, kind="stable"))


def test_a_hole_takes_the_nearest_height():
    heights = np.where(abs(X - 100) < 10, np.nan, X)
    filled = fill_holes(Patch(heights, 0, 0, 1)).values
    np.testing.assert_array_equal(filled[:, 91:100], 90)
    np.testing.assert_array_equal(filled[:, 101:110], 110)
