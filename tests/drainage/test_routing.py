"""Flow routing, against known valleys, against a priority flood, and against itself in one tile."""

import heapq
from itertools import product

import numpy as np
import pytest
from scipy import ndimage

from tiledforest.drainage import passes, routing
from tiledforest.drainage.flooding import PIT, Surface, steps_of
from tiledforest.drainage.passes import Passes
from tiledforest.kernels.cells import unpack_cells
from tiledforest.kernels.merges import none_shared
from tiledforest.parameters import Parameters

SIZE = 96
Y, X = np.indices((SIZE, SIZE), float)
NO_BASINS = Parameters(basin_depth=1e9)


def tile_of(heights, top, left, size):
    """A tile's surface and weights. Water leaves from every cell beside nodata."""
    padded = np.pad(heights, (1, 2), constant_values=np.nan)
    z = padded[top : top + size + 3, left : left + size + 3]
    is_present = np.pad(np.isfinite(z[1:-1, 1:-1]), 1)
    rows, cols = np.indices(z.shape) + np.reshape((top - 1, left - 1), (2, 1, 1))
    is_seam = ((rows % size == 0) & (rows > 0)) | ((cols % size == 0) & (cols > 0))
    exits = np.flatnonzero(ndimage.maximum_filter(np.isnan(z), 3) & is_present)
    ground, seams = np.nan_to_num(z).astype("f4"), np.flatnonzero(is_seam & is_present)
    sills = np.full(len(exits), -np.inf)
    surface = Surface(np.where(is_present, z, np.inf), ground, ground, exits, sills, seams)
    is_own = is_present & (rows < top + size) & (cols < left + size)
    return surface, np.repeat(is_own.reshape(-1, 1), len(routing.Sum), 1).astype("u1")


def in_one_block(summaries, parameters):
    return Passes(summaries, none_shared, parameters).split(None)


def routed(heights, size, parameters=NO_BASINS, solve=in_one_block):
    """Each cell's area, and the flat index of the cell that it drains to, or -1."""
    corners = list(product(range(0, SIZE, size), repeat=2))
    tiles = [
        routing.summarise(
            *tile_of(heights, top, left, size), (top - 1, left - 1), parameters.basin_depth
        )
        for top, left in corners
    ]
    solutions = solve([summary for summary, _ in tiles], parameters)
    area, below = np.zeros(SIZE * SIZE), np.full(SIZE * SIZE, -1)
    for (top, left), (_, kept), solution in zip(corners, tiles, solutions, strict=True):
        flow = routing.route(kept, solution, (top - 1, left - 1))

        def in_region(cells, flow=flow):
            rows, cols = unpack_cells(flow.ids(cells))
            return rows * SIZE + cols

        ways, cells = flow.directions.ravel(), np.flatnonzero(flow.sums[:, 0])
        np.maximum.at(area, in_region(cells), flow.sums[cells, 0])
        cells = np.flatnonzero(ways < PIT)
        below[in_region(cells)] = in_region(cells + steps_of(flow.directions.shape[1])[ways[cells]])
    return area.reshape(X.shape), below


def hills(seed):
    """Ground with pits, and a hole of nodata."""
    heights = 300 * ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=X.shape), 3)
    return np.where(np.hypot(X - 30, Y - 66) < 6, np.nan, heights + 0.5 * Y)


def filled(heights):
    """The least height that water must reach to leave the data from each cell."""
    level = np.full(X.shape, np.nan)
    beside = ndimage.maximum_filter(np.isnan(heights), 3, mode="constant", cval=True)
    queue = [(heights[r, c], r, c) for r, c in np.argwhere(beside & np.isfinite(heights))]
    heapq.heapify(queue)
    while queue:
        z, row, col = heapq.heappop(queue)
        if np.isnan(level[row, col]):
            level[row, col] = z
            for r, c in product((row - 1, row, row + 1), (col - 1, col, col + 1)):
                if 0 <= r < SIZE and 0 <= c < SIZE and np.isfinite(heights[r, c]):
                    heapq.heappush(queue, (max(z, heights[r, c]), r, c))
    return level


@pytest.mark.parametrize("size", [SIZE, 32])
def test_a_valley_gathers_all_the_ground_above(size):
    area, _ = routed(5 * abs(X - 40) - 0.5 * Y, size)
    inner = SIZE - 2  # the outermost cells drain out
    np.testing.assert_array_equal(area[1:-1, 40], np.arange(1, inner + 1) * inner)


@pytest.mark.parametrize(("seed", "size"), [(0, SIZE), (1, 32), (2, 24)])
def test_water_leaves_over_the_lowest_pass_and_none_is_lost(seed, size):
    heights = hills(seed)
    area, below = routed(heights, size)
    highest, cells = heights.ravel(), np.arange(SIZE * SIZE)
    for _ in range(20 * SIZE):
        cells = np.where(below[cells] < 0, cells, below[cells])
        highest = np.maximum(highest, heights.flat[cells])
    np.testing.assert_allclose(highest.reshape(X.shape), filled(heights), atol=1e-6)
    assert area.ravel()[below < 0].sum() == np.isfinite(heights).sum()


@pytest.mark.parametrize(("seed", "size"), [(0, 48), (1, 32), (2, 24)])
def test_routing_in_tiles_equals_routing_in_one(seed, size):
    (area, below), (one_area, one_below) = (routed(hills(seed), n) for n in (size, SIZE))
    assert (below == one_below).mean() > 0.98  # beside a seam, a trough's far side is not seen
    assert np.isclose(area, one_area, rtol=0.05).mean() > 0.97


@pytest.mark.parametrize("size", [SIZE, 32])
def test_a_bowl_is_closed_but_the_hollow_behind_a_dam_is_not(size):
    area, below = routed(np.hypot(X - 48.2, Y - 48.3), size, Parameters())
    assert below[48 * SIZE + 48] == -1 and area[48, 48] > 0.9 * SIZE**2
    valley = 2 * abs(X - 40) - 0.5 * Y
    area, _ = routed(np.where(Y == 70, np.maximum(valley, -25), valley), size, Parameters())
    assert area[-1].max() > 0.9 * SIZE**2


def test_a_deep_pit_beside_a_river_does_not_swallow_it():
    valley = 2 * (abs(X - 40) - 8).clip(0) + 0.01 * abs(X - 40) - 0.02 * Y + 1.2 * (Y == 80)
    valley[np.hypot(X - 46, Y - 70) < 1.5] -= 5
    assert routed(valley, 32, Parameters())[0][-1].max() > 0.8 * SIZE**2


@pytest.mark.parametrize("size", [SIZE, 32])
def test_flow_does_not_depend_on_how_a_sort_orders_ties(size, monkeypatch):
    """NumPy's default sort orders them one way with AVX-512, and another without."""
    heights = np.random.default_rng(0).integers(8, size=X.shape).astype(float)
    expected, argsort = routed(heights, size)[1], np.argsort

    def with_ties_reversed(values, kind=None):
        if kind == "stable":
            return argsort(values, kind=kind)
        return len(values) - 1 - argsort(values[::-1], kind="stable")

    monkeypatch.setattr(np, "argsort", with_ties_reversed)
    np.testing.assert_array_equal(routed(heights, size)[1], expected)


@pytest.mark.parametrize("seed", range(3))
def test_a_block_passes_up_few_of_its_closed_basins_and_the_flow_stays(seed, monkeypatch):
    heights, passed = np.random.default_rng(seed).uniform(0, 100, X.shape), []

    def in_two_halves(summaries, parameters):
        halves = [
            Passes(half, lambda cells: unpack_cells(cells)[0] == SIZE // 2, parameters)
            for half in (summaries[:2], summaries[2:])
        ]
        passed.append(sum(len(half.summary()["cell"]) - SIZE for half in halves))
        solved = in_one_block([half.summary() for half in halves], parameters)
        return halves[0].split(solved[0]) + halves[1].split(solved[1])

    expected = routed(heights, SIZE // 2, Parameters(), in_two_halves)
    monkeypatch.setattr(passes, "MOST_BASINS", 60)
    area, below = routed(heights, SIZE // 2, Parameters(), in_two_halves)
    assert passed[1] < 3 * 60 < 0.6 * passed[0]  # of both halves together
    assert area.ravel()[below < 0].sum() == SIZE**2
    np.testing.assert_array_equal(below, expected[1])
    np.testing.assert_array_equal(area, expected[0])
