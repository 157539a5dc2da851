"""Pruning, against every forest that could have been chosen."""

from itertools import product

import numpy as np
import pytest

from tiledforest.kernels import graphs
from tiledforest.models.forest.pruning import kept_links


def prune(tree, *energies):
    """With no seams, the links that are sure to be kept are all that may be."""
    no_seams = np.zeros(len(tree.below), bool)
    sure, maybe = kept_links(tree, tuple(energies), no_seams, no_seams)
    np.testing.assert_array_equal(sure, maybe)
    return sure


def energy_of(kept, below, links, heads, outlets):
    is_fed = np.bincount(below[kept], minlength=len(below)) > 0
    return links[kept].sum() + heads[kept & ~is_fed].sum() + outlets[is_fed & ~kept].sum()


@pytest.mark.parametrize("seed", range(30))
def test_pruning_keeps_the_forest_of_least_energy(seed):
    rng, upper = np.random.default_rng(seed), np.arange(1, 10)
    below = np.append(-1, rng.integers((upper - 3).clip(0), upper))
    energies = rng.normal(-3, rng.choice([3, 12]), 10), *rng.uniform(0, 8, (2, 10))
    choices = np.array([(False, *each) for each in product([False, True], repeat=9)])
    least = min(energy_of(kept, below, *energies) for kept in choices)
    kept = prune(graphs.tree_of(below), *energies)
    assert energy_of(kept, below, *energies) == pytest.approx(least)


@pytest.mark.parametrize(("outlet", "is_crossed"), [(4.9, False), (5.1, True)])
def test_a_gap_is_crossed_if_an_inland_outlet_would_cost_more(outlet, is_crossed):
    below, links = np.array([-1, 0, 1]), np.array([0, 5, -100])
    kept = prune(graphs.tree_of(below), links, np.ones(3), np.array([0, outlet, outlet]))
    assert kept.tolist() == [False, is_crossed, True]
