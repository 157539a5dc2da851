"""The flow model and the angle prior of Kruse's thesis, as optional terms of the default energy.

"Untersuchungen zur automatischen Detektion von Flüssen mittels markierter Punktprozesse", 2015,
sections 3.1 and 3.3. Its weights are in metres, as energies are, and the kernels' are in cells.
"""

import math

import numpy as np

from tiledforest.evidence.stacking import heights_layer
from tiledforest.kernels.geometry import point_at
from tiledforest.kernels.jit import kernel
from tiledforest.kernels.rasters import interpolate
from tiledforest.kernels.records import Record
from tiledforest.models.forest.model import Model, level_of
from tiledforest.models.forest.state import heading

USUAL_ANGLES = (math.pi, 0.75 * math.pi)  # between the two edges of a node
ANGLE_RANGE = math.pi / 8  # halfway between those, where the whole weight is due


@kernel
def height_at(cells: np.ndarray, layer: Record, edge: Record, along: float, across: float) -> float:
    x, y = point_at(edge, along, across)
    return interpolate(cells, layer, x, y)


@kernel
def share_uphill(cells: np.ndarray, layer: Record, edge: Record, tolerance: float) -> float:
    """The share of the axis that breaks the trend between the ends: nf2 / l in the paper."""
    count = math.ceil(edge.length * layer.per_cell)
    previous = start = height_at(cells, layer, edge, 0.0, 0.0)
    end = height_at(cells, layer, edge, edge.length, 0.0)
    edge.drop = start - end
    low, high, falling = min(start, end), max(start, end), math.copysign(1.0, edge.drop)
    against = 0
    for k in range(1, count + 1):
        z = height_at(cells, layer, edge, k * edge.length / count, 0.0)
        if max(low - z, z - high, falling * (z - previous)) > tolerance:
            against += 1
        previous = z
    return against / count


@kernel
def ways_down(edges: np.ndarray, change: Record, node: int, degree: int) -> int:
    """How many of the edges that a node would have fall away from it."""
    count = 0
    for k in range(degree):
        edge = edges[change.fan[k]]
        count += (edge.drop if edge.a == node else -edge.drop) > 0.0
    return count


@kernel
def axis_energy(model: Model, edge: Record) -> float:
    """For an edge whose axis does not fall steadily from one end to the other. Sets its `drop`."""
    params = model.params[0]
    layer = model.layers[heights_layer(level_of(params, edge.width))]
    is_uphill = share_uphill(model.cells, layer, edge, params.uphill_tolerance) > 0.0
    return params.uphill / params.cell * is_uphill


@kernel
def node_energy(params: Record, edges: np.ndarray, change: Record, node: int, degree: int) -> float:
    """For a node without exactly one lower neighbour, and for an unusual angle at a bend."""
    energy = params.ways_down * (ways_down(edges, change, node, degree) != 1)
    if degree == 2:
        ax, ay = heading(edges[change.fan[0]], node)
        bx, by = heading(edges[change.fan[1]], node)
        angle = math.acos(max(-1.0, ax * bx + ay * by))
        departure = min(abs(angle - USUAL_ANGLES[0]), abs(angle - USUAL_ANGLES[1]))
        energy += params.angle * min(1.0, departure / ANGLE_RANGE) ** 2
    return energy / params.cell
