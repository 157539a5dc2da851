"""Every step of a tile's fit works on one energy."""

import numpy as np
import pytest
from stitch.terrains import extracted

from tiledforest.models.forest import annealing, fit
from tiledforest.models.forest.energy import valley
from tiledforest.models.forest.pruning import prune_tile
from tiledforest.models.forest.state import edges_of
from tiledforest.models.forest.tracing import link_lengths
from tiledforest.options.settings import Cooling, Settings
from tiledforest.synthetic import draw


@pytest.fixture(scope="module", params=["tidal", "upland"])
def start(request):
    """The nodes that annealing is handed, and their model."""
    terrain, seen = draw(request.param, size=256), []

    def noting(nodes, in_doubt, model, settings):
        seen.append((nodes.copy(), model))
        return annealing.anneal_nodes(nodes, in_doubt, model, settings)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(fit, "anneal_nodes", noting)
        extracted(terrain.heights, terrain.cell)
    return seen[0]


def annealed(start, **options):
    nodes, model = start
    nodes = annealing.anneal_nodes(nodes.copy(), np.arange(len(nodes)), model, Settings(**options))
    fit.measure(model, nodes)
    return nodes


def energy_of(nodes, kept):
    is_fed = np.bincount(nodes["below"][kept], minlength=len(nodes)) > 0
    ends = nodes["head"][kept & ~is_fed].sum() + nodes["outlet"][is_fed & ~kept].sum()
    return nodes["energy"][kept].sum() + ends


@pytest.mark.parametrize("effort", [0, 1])
def test_pruning_reads_the_energy_that_the_sampler_keeps(start, effort):
    nodes = annealed(start, effort=effort)
    is_linked = nodes["below"] >= 0
    is_fed = np.bincount(nodes["below"][is_linked], minlength=len(nodes)) > 0
    heads = start[1].params["head"][0] * (is_linked & ~is_fed & ~nodes["is_fixed"]).sum()
    valleys = valley(start[1].params[0], nodes["drainage"]) @ (link_lengths(nodes) * is_linked)
    expected = (nodes["energy"] - nodes["flow_energy"]).sum() - valleys + heads
    assert is_linked.sum() > 50
    forest = annealing.load(nodes, start[1])
    assert edges_of(forest)["overlap"].any()  # which pruning reads once, on the weaker edge
    assert forest.tally["energy"][0] == pytest.approx(expected)


def test_annealing_lowers_the_energy_and_pruning_never_raises_it(start):
    before, after = annealed(start, effort=0), annealed(start, cooling=Cooling())
    whole = [energy_of(nodes, nodes["below"] >= 0) for nodes in (before, after)]
    pruned = [energy_of(nodes, prune_tile(nodes, nodes["energy"])[0]) for nodes in (before, after)]
    assert pruned[1] <= whole[1] < whole[0] and pruned[1] < pruned[0] <= whole[0]


def test_annealing_one_place_more_moves_no_line_far_from_it(start):
    nodes, model = start
    west, east = nodes["x"] < 100, nodes["x"] > 156
    alone, both = (
        annealing.anneal_nodes(nodes.copy(), np.flatnonzero(sites), model, Settings())
        for sites in (west, west | east)
    )
    places = [set(each[each["x"] < 100][["x", "y"]].tolist()) for each in (nodes, alone, both)]
    assert places[0] != places[1] == places[2]
