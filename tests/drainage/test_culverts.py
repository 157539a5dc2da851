"""Notches, from points that are laid out by hand."""

import numpy as np

from tiledforest.drainage.culverts import find_notches
from tiledforest.evidence.ground import PARAMETERS
from tiledforest.evidence.points import points_at_cells, rasterise
from tiledforest.kernels.rasters import Patch
from tiledforest.kernels.records import one_record
from tiledforest.models.forest.given import points_along
from tiledforest.parameters import Parameters


def test_a_notch_to_a_point_beyond_the_window_stays_within_it():
    """A coarse level's points may lie past the finest level's window."""
    ends = np.array([[20.5, 20.5 + 20j], [20.5 + 44j, 20.5 + 45j]])
    points = points_along(*ends.T, np.array([2.0, 16.0]), np.ones(2))
    points["depth"] = 1
    memory, land = np.full((60, 40), -np.inf, np.float32), np.zeros((40, 40), np.float32)
    cones, nearest = (paint(points, Patch(land, 0, 0, 1)) for paint in (rasterise, points_at_cells))
    rules = one_record(PARAMETERS, **Parameters()._asdict(), cell=1.0)
    find_notches((points, nearest, land, land), -cones, rules[0], memory[:40])
    assert np.isfinite(memory[22:40, 20]).all() and np.isinf(memory[40:]).all()
