"""Each term of the default energy, on ground where its value can be worked out by hand."""

import math

import numpy as np
import pytest
from models.forest.forests import forest_of, model_of

from tiledforest.evidence.stacking import BEDS, DRAINAGE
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


def tempered(kink):
    """The prior's tail is heavy: a kink never costs more than half a unit for each cell."""
    return kink / (1 + 2 * kink / LENGTH)


def turned(degrees):
    """Two edges with this angle between them."""
    angle = math.radians(180 - degrees)
    end = MIDDLE[0] + 10 * math.cos(angle), AXIS + 10 * math.sin(angle)
    return (WEST, MIDDLE, 2), (MIDDLE, end, 2)


@pytest.mark.parametrize(("probability", "expected"), [(0, 0), (0.25, -5), (1, -20)])
def test_ten_cells_gain_their_share_of_what_a_certain_centreline_does(probability, expected):
    found = energy(flat, (WEST, MIDDLE, 5), probability=lambda x, y: probability)
    assert found == pytest.approx(expected)


def test_a_line_across_a_channel_gains_nothing_from_it():
    assert energy(flat, (WEST, (WEST[0], AXIS + 10), 5), probability=sure) == pytest.approx(0)


def test_the_true_width_and_place_have_the_least_energy():
    best = energy(flat, (WEST, MIDDLE, 5), probability=centreline)
    for aside, width in ((0, 2), (0, 9), (0.7, 5), (-0.7, 5)):
        moved = [(x, y + aside) for x, y in (WEST, MIDDLE)]
        assert energy(flat, (*moved, width), probability=centreline) > best + 1


def test_runoff_lifts_the_prior_against_a_channel_on_a_valleys_floor_alone():
    def prior(surface, drainage):
        weights = {"length": 1, "valley": 1, "valley_tilt": 16}
        return term(surface, (WEST, MIDDLE, 2), layers={DRAINAGE: drainage}, **weights) / LENGTH

    def valley(x, y):
        return abs(y - AXIS)

    assert [prior(valley, share) for share in (0, 0.5, 1)] == pytest.approx([1, 0.5, 0], abs=1e-3)
    assert [prior(lambda x, y: 0.3 * y, 1), prior(flat, 1)] == pytest.approx([1, 1])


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


@pytest.mark.parametrize("degrees", [180, 150, 120, 90])
def test_a_bend_costs_the_square_of_its_chord_over_its_length(degrees):
    chord = 2 * math.cos(math.radians(degrees) / 2)
    stiffness = (1 + 2 / 4) ** 2
    assert term(flat, *turned(degrees), bend=1) == pytest.approx(
        tempered(stiffness * chord**2 / LENGTH), abs=1e-9
    )


def test_a_branch_joins_a_straight_channel_at_no_cost():
    edges = (WEST, MIDDLE, 4), (MIDDLE, EAST, 4), (MIDDLE, (30.5, 55), 2)
    assert term(flat, *edges, bend=1) == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(("other", "step"), [(4, 0), (8, 0.5), (6, 1 / 6)])
def test_a_step_in_width_costs_by_the_ratio_of_the_widths(other, step):
    found = term(flat, (WEST, MIDDLE, 4), (MIDDLE, EAST, other), bend=3)
    assert found == pytest.approx(
        tempered(3 * step * (1 + (4 + other) / 8) ** 2 / LENGTH), abs=1e-9
    )


def test_each_head_costs_cells_and_metres():
    edges = (WEST, MIDDLE, 5), (MIDDLE, EAST, 2.5)
    head = parameters_for(Settings(), 3.0, (0, 1), Parameters(head=2, head_metres=6)).head
    assert term(flat, *edges, head=head) == pytest.approx(2 * (2 + 6 / 3))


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
