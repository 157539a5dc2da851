"""Widths where no banks are seen, from hydraulic geometry: a power of the upstream area."""

import numpy as np

from tiledforest.kernels import graphs
from tiledforest.kernels.records import Record
from tiledforest.models.forest.tracing import link_lengths
from tiledforest.models.scene import Evidence


def estimate_widths(nodes: np.ndarray, rules: Record) -> None:
    """The usual width for the area, corrected by the nearest measured ones above and below.

    A measured width counts for more the nearer it is, and the more alike the two areas are.
    """
    below, cell, areas = nodes["below"], rules["cell"], nodes["area"].clip(1)
    is_measured = (nodes["evidence"] == Evidence.BANKS) | (nodes["evidence"] == Evidence.WATER)
    is_measured |= (nodes["evidence"] == Evidence.GIVEN) & (nodes["width"] > rules["min_width"])
    usual = rules["usual_width"] / cell * (areas * cell**2 / 1e6) ** rules["width_power"]
    above, by_area = np.full(len(nodes) + 1, -1), np.argsort(areas, kind="stable")
    above[below[by_area]] = by_area  # the largest is written last
    to_outlet = cell * graphs.inherited(graphs.following(below), link_lengths(nodes))
    excess, total = np.zeros(len(nodes)), np.ones(len(nodes))
    for toward in (above[:-1], below):
        other = graphs.first_known(toward, is_measured)
        alike = np.minimum(areas, areas[other]) / np.maximum(areas, areas[other])
        # A lake says nothing of the stream that feeds it.
        weight = (is_measured & (nodes["evidence"] != Evidence.WATER))[other] * alike
        weight *= rules["width_range"] / (cell + abs(to_outlet - to_outlet[other]))
        excess += weight * np.log(nodes["width"] / usual)[other]
        total += weight
    estimates = (usual * np.exp(excess / total)).clip(max=rules["max_width"])
    nodes["width"] = np.where(is_measured, nodes["width"], estimates)
