"""From a node on every cell to the links that the sampler starts with."""

import numpy as np
import pytest
import shapely
from models.forest.forests import SIZE, model_of

from tiledforest.kernels.records import records
from tiledforest.models.forest.annealing import load
from tiledforest.models.forest.tracing import thin_nodes, trace_lines
from tiledforest.models.scene import NODE, centres_of, places_of

MODEL = model_of(lambda x, y: 0.0, spacing=3)


def comb():
    """Paths down ten neighbouring columns, to a row that leads east."""
    rows, cols = np.divmod(np.arange(30 * 10), 10)
    nodes = records(len(rows), NODE)
    nodes["cell"] = nodes["last_cell"] = (rows + 20 << 32) + cols + 20
    nodes["below"] = np.arange(len(rows)) + np.where(rows < 29, 10, 1)
    nodes["below"][-1], nodes["is_fixed"][-1], nodes["width"] = -1, True, 1
    nodes["x"], nodes["y"] = centres_of(nodes).real, centres_of(nodes).imag
    return nodes


def test_a_link_stands_for_the_cells_that_it_spans():
    nodes = records(5, NODE)
    nodes["x"], nodes["below"], nodes["area"] = [0, 1, 4, 5, 6], [1, 2, 3, 4, -1], range(5)
    nodes["width"], nodes["flow_energy"], nodes["drainage"] = [16, 1, 3, 3, 1], -1, [1, 0, 0, 1, 0]
    kept = thin_nodes(nodes, np.array([True, False, True, False, True]))
    assert list(kept["below"]) == [1, 2, -1] and list(kept["area"]) == [1, 3, 4]
    np.testing.assert_allclose(kept["flow_energy"], [-2, -2, -1])
    np.testing.assert_allclose(kept["width"], [2, 3, 1])  # the geometric mean, by length
    np.testing.assert_allclose(kept["drainage"], [0.25, 0.5, 0])


@pytest.mark.parametrize("seed", range(5))
def test_lines_that_were_moved_across_each_other_are_parted(seed):
    cells = comb()
    cells["x"][:-1] += np.random.default_rng(seed).normal(0, 0.4, len(cells) - 1)
    nodes = trace_lines(cells, (0, 0, SIZE, SIZE), MODEL.params[0])
    upper, places = nodes[nodes["below"] >= 0], places_of(nodes)
    ends = np.column_stack([places_of(upper), places[upper["below"]]])
    assert shapely.multilinestrings(shapely.linestrings(ends.real, ends.imag)).is_simple
    assert load(nodes, MODEL).tally["edges"][0] == len(upper) < len(cells) - 1


def test_lines_that_cross_are_refused():
    nodes = records(4, NODE)
    nodes["x"], nodes["y"], nodes["below"] = [10, 20, 15, 15], [15, 15, 10, 20], [1, -1, 3, -1]
    nodes["width"] = 2
    with pytest.raises(RuntimeError, match="not a plane forest"):
        load(nodes, MODEL)
