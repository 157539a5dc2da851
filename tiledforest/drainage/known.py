"""Lead water along the lines and to the outlets that were given.

Their cells lie below all others on the surface that water descends, so none leaves a line
sideways. Where it must rise, the heights of the ground decide which way it goes.
"""

import numpy as np

from tiledforest.drainage.flooding import Surface, steps_of
from tiledforest.evidence.points import POINT, rasterise
from tiledforest.kernels.distances import dilate
from tiledforest.kernels.rasters import Patch, cells_at
from tiledforest.kernels.records import Record, records

LINE_DEPTH, DIRECTED_DEPTH, OUTLET_DEPTH = 1e4, 1e5, 1e6  # metres, each below all before it
ORDER = 1e-3  # a fall that only puts cells in order
ASIDE = 2  # cells by which a mapped line may miss its bed
LONGEST_HUMP = 48  # cells, to fit in the overlap


def skirts_of(given: np.ndarray, outlets: np.ndarray, like: Patch, cell: float) -> np.ndarray:
    """A trough around each, or a valley's floor beside a mapped line would be a second stream."""
    sinks = records(len(outlets), POINT)
    sinks["x"], sinks["y"], sinks["ux"] = outlets.real, outlets.imag, 1
    skirts = np.append(given, sinks)
    skirts["width"], skirts["depth"] = 2 * ASIDE + 1, cell
    return rasterise(skirts, like)


def _beds(ground: np.ndarray, cells: np.ndarray, neighbours: np.ndarray, hump: float) -> np.ndarray:
    """The lowest ground near each cell of the lines, with the humps along them taken out."""
    beds = lowest = -dilate(-ground, ASIDE).flat[cells].astype(np.float64)
    for extreme in (np.min, np.max):  # a morphological opening
        for _ in range(round(np.clip(hump, 4 * ASIDE, LONGEST_HUMP) / 2)):
            beds = extreme(beds[neighbours], axis=0)
    return beds + ORDER * (lowest - beds + ground.flat[cells] - beds)


def cut_in(
    surface: Surface, given: np.ndarray, ground: Patch, like: Patch, rules: Record
) -> Surface:
    """The surface with the given lines. It lies at `like` in the window `ground`, inf if absent."""
    at, inside = cells_at(given["x"], given["y"], ground)
    is_present, cols = ground.values.flat[at] < np.inf, ground.values.shape[1]
    cells, cell_of = np.unique(at[is_present], return_inverse=True)
    near = cells + steps_of(cols)[:9, None]
    found = np.searchsorted(cells, near).clip(max=len(cells) - 1)
    neighbours = np.where(cells[found] == near, found, found[-1])
    beds = _beds(ground.values, cells, neighbours, rules["culvert"] / rules["cell"])
    along, to_end = given["to_end"][inside][is_present], np.full(len(cells), np.inf)
    np.minimum.at(to_end, cell_of[along > 0], along[along > 0])
    is_directed = to_end < np.inf
    goes_on = is_directed & (to_end[neighbours].min(axis=0) < to_end)

    own, inside = cells_at(cells % cols + ground.left, cells // cols + ground.top, like)
    inside[inside] = is_inner = surface.heights.flat[own] < np.inf
    own, beds = own[is_inner], beds[inside]
    lowered = np.where(
        is_directed[inside], ORDER * to_end[inside] - DIRECTED_DEPTH, beds - LINE_DEPTH
    )
    surface.heights.flat[own] = lowered
    if surface.levels is not None:
        surface.levels.flat[own] = np.minimum(
            surface.levels.flat[own], beds - rules["given_trench"]
        )
        surface.ground.flat[own] = surface.notched.flat[own] = beds
    return surface._replace(directed=own[goes_on[inside]])


def with_outlets(surface: Surface, outlets: np.ndarray, like: Patch) -> Surface:
    """The surface with the cells of the given outlets as exits that water always takes."""
    sinks = cells_at(outlets.real, outlets.imag, like)[0]
    sinks = sinks[surface.heights.flat[sinks] < np.inf]
    surface.heights.flat[sinks] = -OUTLET_DEPTH
    return surface._replace(
        exits=np.append(surface.exits, sinks),
        sills=np.append(surface.sills, np.full(len(sinks), -np.inf)),
        directed=np.setdiff1d(surface.directed, sinks),
    )
