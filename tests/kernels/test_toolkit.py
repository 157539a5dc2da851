"""What all point processes share, against shapely, scipy and plain arithmetic."""

import numba
import numpy as np
import pytest
import shapely
from models.forest.forests import rectangles
from scipy.ndimage import map_coordinates

from tiledforest.kernels import geometry
from tiledforest.kernels.lanes import each, lanes
from tiledforest.kernels.linking import EntryCompiler
from tiledforest.kernels.rasters import (
    Patch,
    interpolate,
    interpolate_around,
    nearest,
    pack,
    unpack,
)
from tiledforest.kernels.records import record_type, records
from tiledforest.models.mcmc import index
from tiledforest.models.mcmc.annealing import move_table, temperatures
from tiledforest.models.mcmc.births import any_place, birth_map, density_at


@pytest.fixture(scope="module", params=["anywhere", "on a lattice"])
def pairs(request):
    """Pairs of segments, each as a record, a line and a rectangle. A lattice makes ties."""
    rng = np.random.default_rng(0)
    ends, widths = rng.uniform(0, 6, (3000, 2, 2)), rng.uniform(0.6, 4, 3000)
    if request.param == "on a lattice":
        ends, widths = ends.round(), widths.round()
    ends = ends[(ends[:, 0] != ends[:, 1]).any(axis=1)][:2000]
    segments = records(len(ends), record_type(**geometry.SEGMENT_FIELDS))
    segments["width"] = widths = widths[: len(ends)]
    for segment, (a, b) in zip(segments, ends, strict=True):
        geometry.place(segment, *a, *b)
    boxes = rectangles(ends[:, 0], ends[:, 1], widths)
    shapes = list(zip(segments, shapely.linestrings(ends), boxes, strict=True))
    return list(zip(shapes[::2], shapes[1::2], strict=True))


def test_shared_area(pairs):
    for (one, _, box), (other, _, other_box) in pairs:
        expected = shapely.intersection(box, other_box, grid_size=1e-9).area
        assert geometry.shared_area(one, other) == pytest.approx(expected, abs=1e-6)


def test_touches(pairs):
    for (one, line, _), (other, other_line, _) in pairs:
        assert geometry.touches(one, other) == (line.distance(other_line) < geometry.CLEARANCE)


def test_length_inside(pairs):
    for (one, line, _), (other, other_line, _) in pairs:
        box = other_line.buffer(0.77, cap_style="square")
        found = geometry.length_inside(one, other, 0.77, 0.77)
        assert found == pytest.approx(line.intersection(box).length, abs=1e-6)


def test_box_around(pairs):
    for (one, _, box), _ in pairs:
        assert geometry.box_around(one, 1.0) == pytest.approx(np.add(box.bounds, (-1, -1, 1, 1)))


def test_the_index_finds_once_each_box_that_meets_another():
    rng = np.random.default_rng(0)
    corners = rng.uniform(-30, 130, (200, 2))  # some lie beyond the index's bounds
    boxes = [tuple(box) for box in np.c_[corners, corners + rng.uniform(0, 30, (200, 2))]]
    grid = index.new_index((0, 0, 100, 100), len(boxes))
    for member, box in enumerate(boxes):
        index.insert(grid, member, box)
        grid = index.enlarge_index(grid, len(boxes))
    for member in range(100, 200):
        index.delete(grid, member, boxes[member])
    members = shapely.box(*np.transpose(boxes[:100]))
    for box in boxes[100:]:
        found = grid.finds["hit"][: index.search(grid, box)].tolist()
        assert len(found) == len(set(found)) < 50
        assert set(np.flatnonzero(shapely.box(*box).intersects(members))) <= set(found)
        assert set(found) <= set(range(100))


def test_a_raster_stack_reads_each_patch_in_its_own_place():
    rng = np.random.default_rng(0)
    patch = Patch(rng.random((7, 9), np.float32), -4.0, 10.0, 2.0)
    stack = pack([Patch(np.zeros((3, 3)), 0, 0, 1), patch])
    assert np.array_equal(unpack(stack, 1).values, patch.values)
    for row, col in rng.uniform(0, (6, 8), (50, 2)):
        at = (stack.cells, stack.layers[1], -3 + 2 * col, 11 + 2 * row)
        expected = map_coordinates(patch.values, [[row], [col]], order=1)[0]
        assert interpolate(*at) == pytest.approx(expected, abs=1e-6)
        assert nearest(*at) == patch.values[round(row), round(col)]
    for x, y in [(-4.1, 12.0), (14.1, 12.0), (0.0, 9.9), (0.0, 24.1), (np.nan, 12.0)]:
        assert np.isnan(
            [f(stack.cells, stack.layers[1], x, y) for f in (interpolate, nearest)]
        ).all()


@numba.njit(pipeline_class=EntryCompiler)
def read_around(cells, layers, x, y, dx, dy):
    return each(interpolate_around(cells, layers[1], x, y, lanes(dx), lanes(dy)))


@pytest.mark.parametrize("shape", [(7, 9), (2, 2), (1, 9), (7, 1)])
def test_lanes_read_a_patch_as_scipy_does_and_never_leave_it(shape):
    rng = np.random.default_rng(0)
    values = rng.random(shape, np.float32)
    stack = pack([Patch(np.full((3, 3), np.nan), 0, 0, 1), Patch(values, -4.0, 10.0, 2.0)])
    for row, col in rng.uniform(-1, shape, (100, 2)):
        offsets = rng.normal(0, (0.3, 1, 3, 1e6), (2, 4))
        down, right = map(tuple, 2 * offsets)
        found = read_around(*stack, -3 + 2 * col, 11 + 2 * row, right, down)
        places = (offsets + np.vstack((row, col))).clip(0, np.vstack(shape) - 1)
        assert found == pytest.approx(map_coordinates(values, places, order=1), abs=1e-5)


@numba.njit(pipeline_class=EntryCompiler)
def worked_out(first, second):
    a, b = lanes(first), lanes(second)
    return each(a - 2 * b + min(a, 0.5) / max(1.0, b + a))


def test_lanes_do_arithmetic_as_numpy_does():
    for a, b in np.random.default_rng(0).normal(size=(50, 2, 4)):
        expected = a - 2 * b + a.clip(max=0.5) / (a + b).clip(1)
        assert worked_out(tuple(a), tuple(b)) == pytest.approx(expected, abs=1e-5)


def test_births_fall_as_their_density_says():
    weights = np.array([[1.0, 2.0, 3.0], [8.0, 0.5, 5.5]])
    births, rng = birth_map(Patch(weights, 10.0, 20.0, 4.0)), np.zeros(1, np.uint64)
    x, y = np.transpose([any_place(births, rng) for _ in range(10_000)])
    counts, _, _ = np.histogram2d(y, x, [(20, 24, 28), (10, 14, 18, 22)])
    assert counts / 10_000 == pytest.approx(weights / 20, abs=0.015)
    assert density_at(births, 11.0, 25.0) == pytest.approx(8 / 20 / 16)
    assert density_at(births, 9.0, 25.0) == 0


def test_geometric_cooling_falls_by_a_constant_factor():
    assert temperatures("geometric", 8, 1, 4) == pytest.approx([8, 4, 2, 1])


def test_logarithmic_cooling_is_a_constant_over_the_logarithm_of_time():
    # With these ends, 1 / T = 1 + log2(step), counting steps from one.
    found = temperatures("logarithmic", 1, 1 / 4, 8)
    assert found[[0, 1, 3, 7]] == pytest.approx([1, 1 / 2, 1 / 3, 1 / 4])


def test_the_table_of_moves_holds_the_odds_of_each_inverse():
    table = move_table([1, 3, 0, 4], [1, 0, 2, 3])
    assert np.exp(table["log_odds"]) == pytest.approx([3, 1 / 3, 1, 1])
    assert table["upto"] == pytest.approx([1 / 8, 1 / 2, 1 / 2, 1])
