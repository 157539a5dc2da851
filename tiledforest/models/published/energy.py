"""The published energy, in place of the default one wherever the params are these `PARAMS`.

Heights are scaled to 0..255, as the paper's weights assume. The weights in the params already
hold the shares beta and 1 - beta of equation 2.
"""

import math

import numpy as np

from tiledforest.evidence.stacking import heights_layer
from tiledforest.kernels.geometry import shared_area
from tiledforest.kernels.jit import instead_of, kernel
from tiledforest.kernels.records import Record, record_type
from tiledforest.models.forest import energy
from tiledforest.models.forest.flow_model import height_at, share_uphill, ways_down
from tiledforest.models.forest.model import SAMPLER_FIELDS, Model, level_of

SOBEL_GAIN = 4.0  # what Sobel's filter gives for a unit difference across two cells

PARAMS = record_type(
    **SAMPLER_FIELDS,
    **dict.fromkeys(("gradient", "homogeneity", "overlap", "flow"), "f8"),  # weights
    **dict.fromkeys(("gradient_threshold", "homogeneity_threshold", "flow_tolerance"), "f8"),
)


@kernel
def bank_gradient(cells: np.ndarray, layer: Record, edge: Record) -> float:
    """The mean outward gradient along one bank plus that along the other: equation 14."""
    count, cell = math.ceil(edge.length * layer.per_cell), 1.0 / layer.per_cell
    total = 0.0
    for k in range(count):
        along = (k + 0.5) * edge.length / count
        for side in (-1.0, 1.0):
            rise = height_at(cells, layer, edge, along, side * (0.5 * edge.width + cell))
            rise -= height_at(cells, layer, edge, along, side * (0.5 * edge.width - cell))
            total += 0.0 if math.isnan(rise) else rise
    return SOBEL_GAIN * total / count


@kernel
def end_spread(cells: np.ndarray, layer: Record, edge: Record) -> float:
    """The deviation of heights across the middle 90% of each end, summed: equation 15."""
    count = max(2, math.ceil(0.9 * edge.width * layer.per_cell))
    spread = 0.0
    for along in (0.0, edge.length):
        known, total, squares = 0, 0.0, 0.0
        for k in range(count):
            z = height_at(cells, layer, edge, along, 0.9 * edge.width * ((k + 0.5) / count - 0.5))
            if not math.isnan(z):
                known, total, squares = known + 1, total + z, squares + z * z
        if known:
            spread += math.sqrt(max(0.0, squares / known - (total / known) ** 2))
    return spread


@instead_of(energy.edge_energy, PARAMS)
def edge_energy(params: Record, model: Model, edge: Record) -> float:
    cells, layer = model.cells, model.layers[heights_layer(level_of(params, edge.width))]
    banks = params.gradient_threshold - bank_gradient(cells, layer, edge)
    uneven = max(0.0, end_spread(cells, layer, edge) - params.homogeneity_threshold)
    uphill = share_uphill(cells, layer, edge, params.flow_tolerance)
    return params.gradient * banks + params.homogeneity * uneven + params.flow * uphill


@instead_of(energy.node_energy, PARAMS)
def node_energy(params: Record, edges: np.ndarray, change: Record, node: int, degree: int) -> float:
    """Nodes without exactly one lower neighbour, less one outlet a tree: nf1 in equation 19.

    Each way down from a node beyond the first leads to one more sink. So counting the ways down
    at forks counts the forks and the extra sinks, and needs no search for the outlet.
    """
    count = ways_down(edges, change, node, degree)
    return params.flow * count if count > 1 else 0.0


@instead_of(energy.pair_energy, PARAMS)
def pair_energy(params: Record, one: Record, other: Record) -> float:
    """The larger of the two shares by which rectangles overlap: equation 17."""
    smaller = min(one.length * one.width, other.length * other.width)
    return params.overlap * shared_area(one, other) / smaller
