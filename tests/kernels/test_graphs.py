"""Walks through forests, against plain loops."""

import numpy as np
import pytest

from tiledforest.kernels import graphs


@pytest.mark.parametrize("seed", range(5))
def test_the_first_known_node_is_the_one_that_a_walk_meets(seed):
    rng, count = np.random.default_rng(seed), 200
    order, toward, is_known = rng.permutation(count), np.full(count, -1), rng.random(count) < 0.1
    for place in range(3, count):
        toward[order[place]] = order[rng.integers(max(0, place - 5), place)]

    def walk(node):
        return node if is_known[node] or toward[node] < 0 else walk(toward[node])

    assert list(graphs.first_known(toward, is_known)) == [walk(node) for node in range(count)]
