"""The default energy, against what it must prefer, leave unchanged, or tend to on smooth curves."""

import math
from itertools import pairwise

import numpy as np
import pytest
from models.forest.forests import forest_of, model_of

from tiledforest.evidence.sections import find_floors
from tiledforest.evidence.stacking import BEDS, LINKS
from tiledforest.kernels.records import records
from tiledforest.models.forest.candidates import _channel_cells
from tiledforest.models.forest.energy import runoff, valley
from tiledforest.models.forest.fit import measure
from tiledforest.models.forest.pruning import prune_tile
from tiledforest.models.scene import NODE
from tiledforest.models.tuning import parameters_for
from tiledforest.options.settings import Settings
from tiledforest.parameters import Parameters

AXIS, LENGTH = 40.5, 10
WEST, MIDDLE, EAST = (20.5, AXIS), (30.5, AXIS), (40.5, AXIS)


def energy(surface, *edges, layers=None, **weights):
    model = model_of(surface, **weights)
    for number, value in (layers or {}).items():
        model.layer(number).values[:] = value
    return forest_of(model, *edges).tally["energy"][0]


def term(surface, *edges, layers=None, **weights):
    """What the weights add to the energy that the same edges have without them."""
    return energy(surface, *edges, layers=layers, **weights) - energy(
        surface, *edges, layers=layers
    )


def flat(x, y):
    return 0.0


def sure(x, y):
    return 1.0


def centreline(x, y):
    return np.exp(-((y - AXIS) ** 2))


def turned(degrees):
    """Two edges with this angle between them."""
    angle = math.radians(180 - degrees)
    end = MIDDLE[0] + 10 * math.cos(angle), AXIS + 10 * math.sin(angle)
    return (WEST, MIDDLE, 2), (MIDDLE, end, 2)


def along(points, widths):
    """The edges of a line through points that are given as x + iy."""
    ends = pairwise((point.real, point.imag) for point in points)
    return [(*each, width) for each, width in zip(ends, widths, strict=True)]


@pytest.mark.parametrize(("probability", "is_kept"), [(0, False), (0.45, False), (0.55, True)])
def test_a_line_pays_once_its_evidence_outweighs_the_prior(probability, is_kept):
    """A certain centreline has twice the prior's log-odds here."""
    found = energy(flat, (WEST, MIDDLE, 5), probability=lambda x, y: probability, length=1)
    assert (found < 0) == is_kept


def test_a_straight_line_has_the_same_energy_in_any_pieces_and_either_way():
    weights = {"probability": centreline, "length": 1, "width_cost": 0.1, "bend": 3, "head": 2}
    whole = energy(flat, (WEST, EAST, 4), **weights)
    for steps in ([0, 10, 20], [0, 2, 7, 20], [20, 0]):
        edges = along(complex(*WEST) + np.array(steps), [4] * (len(steps) - 1))
        assert energy(flat, *edges, **weights) == pytest.approx(whole)


def test_a_line_with_no_banks_is_best_when_narrowest():
    energies = [energy(flat, (WEST, MIDDLE, width), width_cost=0.1) for width in (1.5, 3, 9)]
    assert 0 < energies[0] < energies[1] < energies[2]


def test_a_gap_costs_nothing_under_a_sure_link_and_half_under_an_even_one():
    gap, even, sure = (
        energy(flat, (WEST, MIDDLE, 2), length=1, layers={LINKS: link}) for link in (0, 0.5, 1)
    )
    assert gap > 0 and [even, sure] == pytest.approx([gap / 2, 0])


def test_a_line_across_a_channel_gains_nothing_from_it():
    assert energy(flat, (WEST, (WEST[0], AXIS + 10), 5), probability=sure) == pytest.approx(0)


def test_the_true_width_and_place_have_the_least_energy():
    best = energy(flat, (WEST, MIDDLE, 5), probability=centreline)
    for aside, width in ((0, 2), (0, 9), (0.7, 5), (-0.7, 5)):
        moved = [(x, y + aside) for x, y in (WEST, MIDDLE)]
        assert energy(flat, (*moved, width), probability=centreline) > best + 1


def test_runoff_lifts_the_prior_against_a_channel_on_a_valleys_floor_alone():
    def lifted(surface):
        model, floors = model_of(surface, length=1, valley=1, valley_tilt=16), np.zeros(1)
        find_floors(model, np.array([complex(*MIDDLE)]), np.ones(1, complex), floors * 0j, floors)
        return -valley(model.params[0], floors)[0]

    surfaces = lambda x, y: abs(y - AXIS), lambda x, y: 0.3 * y, flat
    assert [*map(lifted, surfaces)] == pytest.approx([1, 0, 0], abs=1e-3)


def test_ground_in_a_wider_channels_bed_is_not_explained_again():
    assert energy(flat, (WEST, MIDDLE, 5), probability=sure, length=1, layers={BEDS: 20}) == 0


@pytest.mark.parametrize(("bed", "cost"), [(0, 1), (4, 1), (6, 0), (20, 0)])
def test_a_line_crosses_the_bed_of_any_wider_channel_at_no_cost(bed, cost):
    assert energy(flat, (WEST, MIDDLE, 5), length=1, layers={BEDS: bed}) == cost * LENGTH


def test_a_channel_keeps_its_evidence_in_its_own_bed_as_it_narrows():
    alone = energy(flat, (WEST, MIDDLE, 5), probability=sure, length=1)
    assert (
        energy(flat, (WEST, MIDDLE, 5), probability=sure, length=1, layers={BEDS: 8}) == alone < 0
    )


def test_a_doubled_line_adds_nothing():
    one, other = (WEST, MIDDLE, 4.6), ((20.5, AXIS + 0.8), (30.5, AXIS + 0.8), 4.6)
    alone = min(energy(flat, each, probability=centreline) for each in (one, other))
    assert alone < 0
    assert energy(flat, one, other, probability=centreline) == pytest.approx(alone)


def test_a_faint_line_in_a_clear_ones_bed_takes_nothing_from_it():
    clear, faint = (WEST, MIDDLE, 5), ((20.5, AXIS + 1.2), (30.5, AXIS + 1.2), 5)
    alone = [energy(flat, each, probability=centreline) for each in (clear, faint)]
    assert alone[0] < 2 * alone[1] < 0
    assert energy(flat, clear, faint, probability=centreline) == pytest.approx(alone[0])


@pytest.mark.parametrize(("radius", "count"), [(30, 6), (30, 20), (70, 12)])
def test_an_arc_costs_the_integral_of_its_squared_curvature(radius, count):
    """As a thin rod does, however it is cut up. The outer half of each end's edge is straight."""
    angles = np.linspace(0, math.pi / 2, count + 1)
    edges = along(10 + 10j + radius * np.exp(1j * angles), [2] * count)
    integral = radius * (angles[-1] - angles[1]) / radius**2
    assert term(flat, *edges, bend=1, stiff=np.inf) == pytest.approx(integral, rel=0.01)


@pytest.mark.parametrize("step", [3, 12])
def test_a_funnel_costs_the_integral_of_its_squared_rate_of_widening(step):
    x, rate = np.arange(0, 61, step), 0.02
    edges = along(10 + 40j + x, 2 * np.exp(rate * x[1:]))
    integral = rate**2 * (x[-1] - step)
    assert term(flat, *edges, bend=1, stiff=np.inf) == pytest.approx(integral, rel=0.01)


def test_a_wide_river_bends_less_readily_than_a_brook():
    brook, river = (
        term(flat, *[(a, b, width) for a, b, _ in turned(160)], bend=1) for width in (2, 8)
    )
    assert river > 2 * brook > 0


def test_however_stiff_a_ditch_is_it_may_turn_a_corner_but_not_turn_back():
    corner, hairpin = (energy(flat, *turned(degrees), bend=1e6) for degrees in (90, 20))
    assert corner < LENGTH < hairpin  # what one edge of clear channel gains


def test_a_branch_joins_a_straight_channel_at_no_cost():
    edges = (WEST, MIDDLE, 4), (MIDDLE, EAST, 4), (MIDDLE, (30.5, 55), 2)
    assert term(flat, *edges, bend=1) == pytest.approx(0, abs=1e-9)


def test_a_line_has_two_free_ends_and_a_branch_adds_one():
    line, branch = [(WEST, MIDDLE, 2), (MIDDLE, EAST, 2)], (MIDDLE, (30.5, 55), 2)
    assert [term(flat, *line, head=1), term(flat, *line, branch, head=1)] == pytest.approx([2, 3])


@pytest.mark.parametrize("cell", [0.5, 3.0])
def test_a_heads_metres_are_the_same_on_any_cells(cell):
    head = parameters_for(Settings(), cell, (0, 1), Parameters(head=0, head_metres=6)).head
    assert cell * term(flat, (WEST, MIDDLE, 2), head=head) == pytest.approx(2 * 6)


@pytest.mark.parametrize(
    ("degrees", "cost"), [(180, 0), (135, 0), (157.5, 1), (123.75, 0.25), (90, 1)]
)
def test_the_angle_prior_prefers_180_and_135_degrees(degrees, cost):
    assert term(flat, *turned(degrees), angle=1) == pytest.approx(cost, abs=1e-6)


@pytest.mark.parametrize(("hump", "cost"), [(0.0, 0), (0.15, 0), (0.5, 1), (-0.5, 1)])
def test_the_flow_model_counts_an_axis_that_rises_beyond_the_tolerance(hump, cost):
    def ground(x, y):
        return 0.01 * x + hump * (abs(x - 25.5) < 1)

    assert term(ground, (WEST, MIDDLE, 2), uphill=1, uphill_tolerance=0.2) == pytest.approx(cost)


@pytest.mark.parametrize(
    ("surface", "faults"),
    [(lambda x, y: x, 1), (lambda x, y: abs(x - 30.5), 1), (lambda x, y: -abs(x - 30.5), 3)],
    ids=["slope", "pit", "divide"],
)
def test_the_flow_model_counts_nodes_without_exactly_one_lower_neighbour(surface, faults):
    assert term(surface, *turned(180), ways_down=1) == pytest.approx(faults)


@pytest.mark.parametrize(("cell", "min_area"), [(1, 5e3), (10, 1e5), (30, 1e6)])
def test_runoff_alone_pays_for_a_stream_at_the_users_threshold(cell, min_area):
    parameters = parameters_for(Settings(min_area=min_area), cell, (0, 1))
    params = parameters._asdict() | {"cell": cell}
    share = np.array([1, 0.01]) * min_area / cell**2 / _channel_cells(params)
    at_threshold, upstream = parameters.length + runoff(params, share)
    assert at_threshold < 0 < upstream


@pytest.mark.parametrize(
    ("rise", "link", "is_crossed"), [(0.2, 0, True), (2, 0, False), (2, 0.9, True)]
)
def test_a_ditch_ends_at_a_dike_unless_a_link_leads_through(rise, link, is_crossed):
    def is_gap(x, y):
        return abs(x - 46) < 4

    weights = {"length": 1, "embankment": 16, "bump": 0.3, "margin": 2, "fall_length": 100}
    model = model_of(lambda x, y: rise * is_gap(x, y), lambda x, y: ~is_gap(x, y), **weights)
    model.layer(LINKS).values[:, 42:50] = link
    nodes = records(19, NODE)
    nodes["x"], nodes["y"], nodes["width"] = 10 + 4 * np.arange(19), AXIS, 5
    nodes["below"], nodes["promised"] = np.arange(19) - 1, -np.inf
    nodes["head"], nodes["outlet"][1:] = 5, 15
    measure(model, nodes)
    is_kept = prune_tile(nodes, nodes["energy"])[0]
    assert is_kept[[1, -1]].all() and is_kept[1:].all() == is_crossed
