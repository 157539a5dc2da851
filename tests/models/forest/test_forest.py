"""Whatever the chain does, its state stays a planar forest whose energy it knows."""

import numpy as np
import pytest
import shapely
from models.forest.forests import SIZE, add_edge, forest_of, model_of, sampled
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from tiledforest.models.forest.moves import Move
from tiledforest.models.forest.sampler import anneal, mixture
from tiledforest.models.forest.state import MAX_DEGREE, edges_of, new_forest
from tiledforest.models.mcmc.births import birth_map

ENERGIES = {
    "published": {"published": True, "gradient": 1, "gradient_threshold": 2, "homogeneity": 1}
    | {"flow": 0.5, "tree": 1, "overlap": 1},
    "default": {"length": 0.5, "head": 0.5, "bend": 0.3},
    "with the flow model": {"length": 0.5, "uphill": 1, "ways_down": 1, "angle": 1},
}


def furrows(x, y):
    return np.sin(0.5 * x + np.sin(0.1 * y)) + 0.01 * y


def run(model, seed, forest=None, proposals=20_000):
    forest = forest or new_forest((0, 0, SIZE, SIZE))
    births, table = birth_map(sampled(lambda x, y: 1.0)), mixture(dict.fromkeys(Move, 1.0))
    cooling = np.array([4.0, 2.0, 1.0])
    return anneal(forest, model, births, table, cooling, proposals, np.random.default_rng(seed))


def listed(forest):
    fields = edges_of(forest)[["ax", "ay", "bx", "by", "width"]].tolist()
    return [((ax, ay), (bx, by), width) for ax, ay, bx, by, width in fields]


def assert_planar_forest(forest):
    edges = edges_of(forest)
    ends = np.array([edge[:2] for edge in listed(forest)])
    places, numbers = np.unique(ends.reshape(-1, 2), axis=0, return_inverse=True)
    a, b = numbers.reshape(-1, 2).T
    trees, _ = connected_components(coo_array((np.ones(len(a)), (a, b)), (len(places),) * 2))
    assert len(places) == forest.tally["nodes"][0] == trees + len(edges)
    assert np.bincount(numbers.ravel()).max() <= MAX_DEGREE
    assert shapely.multilinestrings(ends).is_simple  # lines meet at their ends alone
    assert places.min() >= 0 and places.max() <= SIZE


@pytest.mark.parametrize("seed", range(8))
def test_any_mixture_of_moves_keeps_a_planar_forest(seed):
    rng = np.random.default_rng(seed)
    model = model_of(furrows, intensity=rng.uniform(0.1, 0.2))  # no energy keeps edges apart
    births, forest = birth_map(sampled(lambda x, y: 1.0 + x)), new_forest((0, 0, SIZE, SIZE))
    for _ in range(5):
        table = mixture(dict(zip(Move, rng.uniform(0.1, 1, len(Move)), strict=True)))
        forest = anneal(forest, model, births, table, np.ones(1), 8000, rng)
        assert_planar_forest(forest)
    assert forest.tally["edges"][0] > 50


@pytest.mark.parametrize("energy", ENERGIES)
def test_the_running_energy_is_that_of_the_same_forest_built_afresh(energy):
    model = model_of(furrows, lambda x, y: np.clip(-furrows(x, y), 0, 1), **ENERGIES[energy])
    forest = run(model, seed=0)
    afresh = forest_of(model, *listed(forest))
    assert forest.tally["edges"][0] > 30 and edges_of(forest)["overlap"].max() > 0
    assert forest.tally["energy"] == pytest.approx(afresh.tally["energy"], abs=1e-6)
    for part in ("energy", "overlap"):
        assert edges_of(forest)[part] == pytest.approx(edges_of(afresh)[part], abs=1e-6)


def test_a_full_state_grows_and_the_chain_goes_on_as_if_it_had_had_room():
    model = model_of(furrows, intensity=0.2)
    small, large = (new_forest((0, 0, SIZE, SIZE), capacity) for capacity in (1, 10_000))
    grown = run(model, 0, small)
    assert grown.tally["nodes"][0] > 300
    assert grown.grid.buckets.size > small.grid.buckets.size
    assert listed(grown) == listed(run(model, 0, large))


def test_the_seed_decides_the_forest():
    model = model_of(furrows, **ENERGIES["published"])
    one, again, other = (listed(run(model, seed, proposals=3000)) for seed in (1, 1, 2))
    assert one == again != other


def test_frozen_edges_are_joined_but_never_changed():
    model = model_of(furrows, intensity=0.08)
    trunk = [((10 + 8 * k, 40), (18 + 8 * k, 40), 3) for k in range(8)]
    forest = forest_of(model, *trunk)
    forest.edges["frozen"] = True
    forest = run(model, 0, forest)
    assert set(trunk) <= set(listed(forest))
    assert forest.nodes["degree"][forest.nodes["y"] == 40].max() > 2


@pytest.mark.parametrize(
    ("start", "end", "width", "allowed"),
    [
        pytest.param((20, 20), (12, 28), 2, True, id="a branch"),
        pytest.param((30, 30), (20, 30), 2, True, id="a link between two trees"),
        pytest.param((20, 20), (30, 30), 2, False, id="a cycle"),
        pytest.param((25, 15), (25, 25), 2, False, id="a crossing"),
        pytest.param((25, 15), (25, 20), 2, False, id="an end on another edge"),
        pytest.param((30, 20), (20, 20), 2, False, id="a doubled edge"),
        pytest.param((20, 20), (26, 20.5), 2, False, id="a sliver"),
        pytest.param((50, 50), (51, 50), 2, False, id="too short"),
        pytest.param((50, 50), (80, 50), 2, False, id="too long"),
        pytest.param((50, 50), (60, 50), 11, False, id="too wide"),
        pytest.param((5, 50), (-1, 50), 2, False, id="out of bounds"),
    ],
)
def test_which_edges_may_be_added(start, end, width, allowed):
    model = model_of(furrows)
    present = [((20, 20), (30, 20), 2), ((30, 20), (30, 30), 2), ((20, 30), (20, 40), 2)]
    forest = forest_of(model, *present)
    assert add_edge(forest, model, start, end, width) == allowed
    assert len(listed(forest)) == len(present) + allowed
