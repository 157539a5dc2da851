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


def troughs_around(given: np.ndarray, outlets: np.ndarray, like: Patch, cell: float) -> np.ndarray:
    """The depth of a trough around the given lines and outlets, which draws nearby flow to them.

    Without it, a valley's floor beside a mapped line would be a second stream.
    """
    sinks = records(len(outlets), POINT)
    sinks["x"], sinks["y"], sinks["ux"] = outlets.real, outlets.imag, 1
    troughs = np.append(given, sinks)
    troughs["width"], troughs["depth"] = 2 * ASIDE + 1, cell
    return rasterise(troughs, like)


def _chains(given: np.ndarray, ground: Patch) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The lines' cells; which each point lies in, or -1; and each cell's neighbours among them."""
    values, left, top, cell = ground
    x, y = (given["x"] - left) / cell, (given["y"] - top) / cell
    at, inside = cells_at(x, y, Patch(values, 0, 0, 1))
    inside[inside] = is_present = values.flat[at] < np.inf
    cell_of = np.full(len(given), -1)
    cells, cell_of[inside] = np.unique(at[is_present], return_inverse=True)
    near = cells + steps_of(values.shape[1])[:9, None]  # the last is the cell itself
    found = np.searchsorted(cells, near).clip(max=len(cells) - 1)
    return cells, cell_of, np.where(cells[found] == near, found, found[-1])


def _beds(given: np.ndarray, ground: Patch, culvert: float) -> np.ndarray:
    """The lowest ground near each point, with the humps along the lines taken out."""
    cells, cell_of, neighbours = _chains(given, ground)
    beds = lowest = -dilate(-ground.values, ASIDE).flat[cells].astype(np.float64)
    for extreme in (np.min, np.max):  # a morphological opening
        for _ in range(round(np.clip(culvert / ground.cell, 4 * ASIDE, LONGEST_HUMP) / 2)):
            beds = extreme(beds[neighbours], axis=0)
    beds = beds + ORDER * (lowest - beds + ground.values.flat[cells] - beds)
    return np.append(beds, np.inf)[cell_of]


def cut_in(
    surface: Surface, given: np.ndarray, grounds: list[Patch], like: Patch, params: Record
) -> Surface:
    """The surface, which lies at `like`, with the given lines.

    `grounds` are the window's heights, infinite where absent; then, for fine cells, those of
    a level on which a whole culvert fits in the overlap.
    """
    ground, cols = grounds[0], grounds[0].values.shape[1]
    cells, cell_of, neighbours = _chains(given, ground)
    beds, to_end = np.full((2, len(cells)), np.inf)
    for each, margin in zip(grounds, (0, params["bump"]), strict=False):  # the finer comes first
        lowest = _beds(given, each, params["culvert"] / params["cell"]) + margin
        np.minimum.at(beds, cell_of[cell_of >= 0], lowest[cell_of >= 0])
    on_directed = (cell_of >= 0) & (given["to_end"] > 0)
    np.minimum.at(to_end, cell_of[on_directed], given["to_end"][on_directed])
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
            surface.levels.flat[own], beds - params["given_trench"]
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
