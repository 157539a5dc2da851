"""The chain against the sum over all the states of a small graph."""

import itertools

import numpy as np
import pytest

from tiledforest.kernels.records import records
from tiledforest.models.connections import chain
from tiledforest.models.connections.links import LINK

STRETCHES, LINKS, HEAD, FORK, OUTLET = 4, 7, 0.8, 0.6, 1.1


def random_graph(seed):
    rng, links = np.random.default_rng(seed), records(LINKS, LINK)
    links["ends"] = [rng.choice(2 * STRETCHES, 2, replace=False) for _ in links]
    links["stretches"] = links["ends"] // 2
    links["ends"][:2, 1] = -1  # to a side...
    links["stretches"][0, 1] = -1  # ...and to a shore
    is_free, drains = rng.random((STRETCHES, 2)) < 0.15, rng.random(STRETCHES) < 0.15
    energies = np.append(rng.normal(-1, 1, STRETCHES), rng.normal(1, 1, LINKS))
    return energies, is_free, drains, links


def energy(state, energies, is_free, drains, links):
    stretches, links = set(np.flatnonzero(state[:STRETCHES])), links[state[STRETCHES:]]
    if not set(links["stretches"].ravel()) <= stretches | {-1}:
        return np.inf
    total = energies[state].sum()
    for stretch, end in itertools.product(stretches, range(2)):
        count = (links["ends"] == 2 * stretch + end).sum()
        total += FORK * (count - 1) if count else HEAD * (not is_free[stretch, end])
    parts = [{stretch} for stretch in stretches]
    for joined in map(set, links["stretches"]):
        apart = [part for part in parts if not part & joined]
        parts = [*apart, joined.union(*(part for part in parts if part & joined))]
    ways_out = {-1, *np.flatnonzero(drains | is_free.any(axis=1))}
    return total + OUTLET * sum(not part & ways_out for part in parts)


@pytest.mark.parametrize("seed", range(6))
def test_a_links_probability_is_its_share_of_all_the_states(seed):
    graph = random_graph(seed)
    states = np.array(list(itertools.product([False, True], repeat=STRETCHES + LINKS)))
    weights = np.exp([-energy(state, *graph) for state in states])
    exact = weights @ states[:, STRETCHES:] / weights.sum()
    sampled = chain.sample(chain.new_graph(*graph, (HEAD, FORK, OUTLET)), 40_000, seed)
    assert sampled == pytest.approx(exact, abs=0.01)


def test_of_two_doubtful_ways_out_one_is_taken():
    """Descent takes the better for sure. The chain shares the probability between them."""
    links = records(2, LINK)
    links["ends"], links["stretches"] = [[0, -1], [1, -1]], [[0, -1], [0, -1]]
    graph = np.array([-50, 6, 6 + np.log(2)]), np.zeros((1, 2), bool), np.zeros(1, bool), links
    sampled, descended = (
        chain.sample(chain.new_graph(*graph, (0, 0, 20)), sweeps, 0) for sweeps in (20_000, 0)
    )
    assert sampled == pytest.approx([2 / 3, 1 / 3], abs=0.03)
    assert descended == pytest.approx([1, 0], abs=0.01)
