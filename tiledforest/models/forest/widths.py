"""The widths that are reported: measured between banks, or else estimated from the area."""

import numpy as np

from tiledforest.evidence.sections import LEVEL_WIDTH, measure_section
from tiledforest.kernels import graphs
from tiledforest.kernels.jit import allocating_kernel
from tiledforest.kernels.records import Record
from tiledforest.models.forest.energy import place_of
from tiledforest.models.forest.model import Model
from tiledforest.models.forest.tracing import link_lengths
from tiledforest.models.scene import Evidence


@allocating_kernel
def _sections(model: Model, edges: np.ndarray) -> np.ndarray:
    """`measure_section`, as two rows."""
    sections = np.zeros((2, len(edges)))
    for k, edge in enumerate(edges):
        place = place_of(model.params[0], edge)
        depth, width = measure_section(model, place, edge.width)
        # The width may be only the thalweg's. If so, higher banks level off further out.
        if edge.width > LEVEL_WIDTH:
            outer = measure_section(model, place, 1.8 * edge.width)
            beyond = measure_section(model, place, 2.6 * edge.width)[0]
            if outer[0] > 1.15 * depth and beyond < 1.05 * outer[0]:
                depth, width = outer
        sections[0, k], sections[1, k] = depth, width
    return sections


def measure_sections(model: Model, nodes: np.ndarray, upper: np.ndarray, links: np.ndarray) -> None:
    """Give the links below the `upper` nodes their depths, and their widths at half of that."""
    params, (nodes["depth"][upper], widths) = model.params[0], _sections(model, links)
    # The grid blurs a narrow channel's banks, which the learnt width allows for.
    trust = (links["width"] / params["resolved"] - 1).clip(0, 1)
    trust *= (nodes["evidence"][upper] == Evidence.BANKS) & ~nodes["is_frozen"][upper]
    widths = np.sqrt((widths**2 - params["blur"] ** 2).clip(0))
    widths = widths.clip(0.5 * links["width"]).clip(params["min_width"], params["max_width"])
    nodes["width"][upper] += trust * (widths - links["width"])


def estimate_widths(nodes: np.ndarray, params: Record) -> None:
    """The usual width for the area, corrected by the nearest measured ones above and below.

    A measured width counts for more the nearer it is, and the more alike the two areas are.
    Between two of them, the usual width counts for less.
    """
    below, cell, areas = nodes["below"], params["cell"], nodes["area"].clip(1)
    is_measured = (nodes["evidence"] == Evidence.BANKS) | (nodes["evidence"] == Evidence.WATER)
    is_measured |= (nodes["evidence"] == Evidence.GIVEN) & (nodes["width"] > params["min_width"])
    usual = params["usual_width"] / cell * (areas * cell**2 / 1e6) ** params["width_power"]
    to_outlet = cell * graphs.downstream_sums(graphs.tree_of(below), link_lengths(nodes))
    excess, weights = np.zeros(len(nodes)), []
    for toward in (graphs.main_inflows(below, areas * nodes["width"] ** 2), below):
        other = graphs.first_known(toward, is_measured)
        alike = np.minimum(areas, areas[other]) / np.maximum(areas, areas[other])
        # A lake says nothing of the stream that feeds it.
        weight = (is_measured & (nodes["evidence"] != Evidence.WATER))[other] * alike
        weight *= params["width_range"] / (cell + abs(to_outlet - to_outlet[other]))
        excess += weight * np.log(nodes["width"] / usual)[other]
        weights.append(weight)
    total = sum(weights) + 1 / (1 + weights[0] * weights[1])
    estimates = (usual * np.exp(excess / total)).clip(max=params["max_width"])
    # Faint banks say something of a width too, if the grid can show it. Those that are many times
    # as far apart as expected are more likely the sides of a valley.
    seen = (nodes["ratio"] / params["faint"]).clip(0, 1) * (nodes["width"] - 1).clip(0, 1)
    misfit = np.log(nodes["width"] / estimates)
    estimates *= np.exp(seen * misfit / (1 + (misfit / params["width_spread"]) ** 2))
    nodes["width"] = np.where(is_measured, nodes["width"], estimates)
