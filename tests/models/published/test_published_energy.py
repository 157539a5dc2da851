"""Each term of the published energy, on ground where its value can be worked out by hand."""

import numpy as np
import pytest
from models.forest.forests import forest_of, model_of

ALONG_X = ((20.5, 40.5), (30.5, 40.5))


def energy(surface, *edges, **weights):
    return forest_of(model_of(surface, published=True, **weights), *edges).tally["energy"][0]


def flat(x, y):
    return 0.0


def valley(x, y):
    return 3.0 * np.abs(y - 40.5)


@pytest.mark.parametrize(("width", "cell"), [(4, 1), (8, 2)])
def test_banks_give_sobels_gradient_on_the_edges_own_level(width, cell):
    banks = 2 * 8 * 3.0 * cell  # two banks; Sobel's filter gives 8 for a rise of 1 a cell
    found = energy(valley, (*ALONG_X, width), gradient=0.5, gradient_threshold=50)
    assert found == pytest.approx(0.5 * (50 - banks))


def test_a_ridge_raises_the_energy_as_much_as_a_valley_lowers_it():
    assert energy(lambda x, y: -valley(x, y), (*ALONG_X, 4), gradient=1) == pytest.approx(48)


def test_a_plain_slope_has_no_banks():
    found = energy(lambda x, y: 2 * x + y, ((20, 20), (26, 29), 4), gradient=1)
    assert found == pytest.approx(0, abs=1e-4)


def test_nodata_gives_no_evidence():
    weights = {"gradient": 1, "gradient_threshold": 50, "homogeneity": 1, "flow": 1}
    assert energy(lambda x, y: np.nan, (*ALONG_X, 4), **weights) == 50


@pytest.mark.parametrize(("free", "excess"), [(4, 2 * 5**0.5 * 1.5 - 4), (7, 0)])
def test_uneven_ends_cost_their_spread_beyond_what_is_free(free, excess):
    # 90% of the width holds four heights, 3 apart, whose deviation is 1.5 times the root of 5.
    edge = (*ALONG_X, 4 / 0.9 - 1e-9)
    found = energy(lambda x, y: 3 * y, edge, homogeneity=5, homogeneity_threshold=free)
    assert found == pytest.approx(5 * excess)


def test_overlap_costs_the_larger_share():
    beside = ((28.5, 42.5), (33.5, 42.5), 2)  # 2 by 1 of its 5 by 2 lies in the other
    assert energy(flat, (*ALONG_X, 4), beside, overlap=300) == pytest.approx(300 * 2 / 10)


def test_edges_that_join_overlap_inside_their_bend():
    corner = ((30.5, 40.5), (30.5, 50.5), 4)
    assert energy(flat, (*ALONG_X, 4), corner, overlap=300) == pytest.approx(300 * 4 / 40)


def test_each_tree_costs_the_same_whatever_its_size():
    path = [((10, 10), (20, 10), 2), ((20, 10), (30, 12), 2), ((20, 10), (20, 20), 2)]
    assert energy(flat, *path, tree=100) == 100
    assert energy(flat, *path, (*ALONG_X, 2), tree=100) == 200


@pytest.mark.parametrize(("tolerance", "pixels"), [(1, 2), (9, 0)])
def test_a_dam_costs_its_share_of_the_axis(tolerance, pixels):
    def dammed(x, y):  # the first of its two cells rises; both lie above the upper end
        return -0.1 * x + 5.0 * ((x > 24) & (x < 26))

    found = energy(dammed, (*ALONG_X, 2), flow=50, flow_tolerance=tolerance)
    assert found == pytest.approx(50 * pixels / 10)


@pytest.mark.parametrize(
    ("fall", "faults"),
    [
        pytest.param(1, 0, id="a confluence"),
        pytest.param(-1, 2, id="a fork: two ways down, and a second outlet"),
    ],
)
def test_nodes_need_exactly_one_way_down_but_for_the_outlet(fall, faults):
    branches = [((40, 40), end, 2) for end in ((30, 35), (30, 45), (50, 40))]
    found = energy(lambda x, y: -fall * x, *branches, flow=50, flow_tolerance=0.01)
    assert found == 50 * faults
