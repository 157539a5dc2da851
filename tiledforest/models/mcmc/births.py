"""The birth map: where new objects are proposed."""

from typing import NamedTuple

import numpy as np

from tiledforest.kernels.jit import inlined_kernel
from tiledforest.kernels.rasters import Patch, nearest, pack
from tiledforest.models.mcmc.streams import Stream, uniform


class BirthMap(NamedTuple):
    density: np.ndarray  # per square cell of the finest level; it integrates to one
    cumulative: np.ndarray
    layers: np.ndarray


def birth_map(weights: Patch) -> BirthMap:
    """Births in proportion to the weights, which must all be positive."""
    cumulative = np.cumsum(weights.values, dtype=np.float64)
    total = cumulative[-1]
    density, layers = pack([weights._replace(values=weights.values / (total * weights.cell**2))])
    return BirthMap(density, cumulative / total, layers)


@inlined_kernel
def any_place(births: BirthMap, rng: Stream) -> tuple[float, float]:
    draw, low, high = uniform(rng), 0, len(births.cumulative) - 1
    while low < high:
        middle = (low + high) // 2
        if births.cumulative[middle] > draw:
            high = middle
        else:
            low = middle + 1
    layer = births.layers[0]
    return (
        layer.left + (low % layer.cols + uniform(rng)) / layer.per_cell,
        layer.top + (low // layer.cols + uniform(rng)) / layer.per_cell,
    )


@inlined_kernel
def density_at(births: BirthMap, x: float, y: float) -> float:
    density = nearest(births.density, births.layers[0], x, y)
    return density if density > 0.0 else 0.0
