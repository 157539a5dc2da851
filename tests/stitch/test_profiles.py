"""Falling heights, against general solvers."""

import numpy as np
import pytest
from scipy import optimize

from tiledforest.kernels import graphs
from tiledforest.stitch.profiles import fit_bed, least_squares


@pytest.mark.parametrize("seed", range(3))
def test_a_falling_chain_is_the_isotonic_fit(seed):
    rng = np.random.default_rng(seed)
    heights, weights = rng.normal(0.05 * np.arange(200)), rng.uniform(0.1, 5, 200)
    found = least_squares(graphs.tree_of(np.arange(200) - 1), heights, weights)
    np.testing.assert_allclose(found, optimize.isotonic_regression(heights, weights=weights).x)


@pytest.mark.parametrize("seed", range(5))
def test_a_falling_tree_is_the_least_squares_fit(seed):
    rng, count = np.random.default_rng(seed), 40
    below = np.array([-1] + [rng.integers(max(0, node - 5), node) for node in range(1, count)])
    heights, weights = rng.normal(size=count), rng.uniform(0.1, 5, count)
    # Each height is the root's plus rises, none of them negative, along the way to it.
    ways = np.eye(count)
    for node in range(1, count):
        ways[node] += ways[below[node]]
    scale, least = np.sqrt(weights), np.append(-np.inf, np.zeros(count - 1))
    rises = optimize.lsq_linear(scale[:, None] * ways, scale * heights, (least, np.inf), "bvls").x
    found = least_squares(graphs.tree_of(below), heights, weights)
    np.testing.assert_allclose(found, ways @ rises, atol=1e-7)


def test_a_bed_passes_under_humps_and_over_a_short_pit():
    bed = 0.02 * np.arange(200)  # from the mouth upwards
    ground = bed + np.random.default_rng(0).exponential(1, 200) * (np.arange(200) % 4 > 0)
    ground[150] -= 10
    found = fit_bed(graphs.tree_of(np.arange(200) - 1), ground, np.ones(200))
    assert (np.diff(found) >= 0).all()
    assert np.quantile(abs(found - bed), 0.9) < 0.2
