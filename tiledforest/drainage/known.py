"""Lead water along the lines and to the outlets that were given."""

import numpy as np

from tiledforest.evidence.points import POINT, rasterise
from tiledforest.kernels.rasters import Patch, cells_at
from tiledforest.kernels.records import records

GIVEN_DEPTH = 10_000.0  # metres: no way but a given line's own is lower


def add_skirts(
    burn: np.ndarray, given: np.ndarray, outlets: np.ndarray, like: Patch, cell: float
) -> None:
    """A mapped line may lie some cells from the valley's floor, which must not be a second one."""
    if len(given) or len(outlets):
        sinks = records(len(outlets), POINT)
        sinks["x"], sinks["y"], sinks["ux"] = outlets.real, outlets.imag, 1
        skirts = np.append(given, sinks)
        skirts["width"], skirts["depth"] = 5, cell
        burn += rasterise(skirts, like)


def cut_in(heights: np.ndarray, given: np.ndarray, outlets: np.ndarray, like: Patch) -> np.ndarray:
    """Lower their cells below all others, and give the flat indices of the outlets."""
    sinks = cells_at(outlets.real, outlets.imag, like)[0]
    heights.flat[cells_at(given["x"], given["y"], like)[0]] -= GIVEN_DEPTH
    heights.flat[sinks] -= 2 * GIVEN_DEPTH
    return sinks
