"""The flow tree of a raster of any size, tile by tile.

Neighbouring tiles share a row of cells, their seam. Each tile is reduced to the catchments of its
terminals and the passes between them; `passes` solves that small graph for the whole region; then
each tile is routed with what the others send it.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from tiledforest.drainage.flooding import PIT, Surface, crests_of, flood, spill, steps_of
from tiledforest.kernels.cells import pack_cells
from tiledforest.kernels.jit import allocating_kernel, kernel
from tiledforest.kernels.merges import Arrays

RUNOFF_STEPS = 200  # so that a cell's share fits in a byte
BANDS = 16


class Sum(IntEnum):
    """What is added up downstream, in cells."""

    AREA = 0
    RUNOFF = 1  # the area of slopes, times `RUNOFF_STEPS`
    CHANNEL = 2  # the length of channels that were seen
    BOUNDARY = 3  # the length of the data's boundary
    GIVEN = 4  # the length of the user's lines


SUMS = len(Sum)


class Flow(NamedTuple):
    """One tile's flow tree, with a border of one absent cell."""

    directions: np.ndarray
    sums: np.ndarray  # by flat index and `Sum`
    entries: np.ndarray  # the seam cells that drain through this tile
    exits: np.ndarray  # and those that drain through another
    top: int  # the region's row and column of the border's first cell
    left: int

    def ids(self, cells: np.ndarray) -> np.ndarray:
        return cell_ids(cells, self.directions.shape[1], self.top, self.left)


def cell_ids(cells: np.ndarray, cols: int, top: int, left: int) -> np.ndarray:
    """One number for each cell of the region, from flat indices in a window."""
    rows, cols_in = np.divmod(cells.astype(np.int64), cols)
    return pack_cells(rows + top, cols_in + left)


@kernel
def _add_up(labels: np.ndarray, weights: np.ndarray, sums: np.ndarray) -> None:
    for cell in range(len(labels)):
        for k in range(SUMS):
            sums[labels[cell], k] += weights[cell, k]


def hypsometry(labels: np.ndarray, heights: np.ndarray, areas: np.ndarray) -> Arrays:
    """The area and mean height of each catchment's bands, which double upwards from 1 m."""
    lowest = np.full(labels.max(initial=0) + 1, np.inf, np.float32)
    np.minimum.at(lowest, labels, heights)
    band = BANDS * labels + np.frexp(1 + heights - lowest[labels])[1].clip(max=BANDS - 1)
    totals = np.bincount(band, areas)
    used = np.flatnonzero(totals)
    means = np.bincount(band, areas * heights)[used] / totals[used]
    return {"band_of": used // BANDS, "bands": np.column_stack([means, totals[used]]).astype("f4")}


def summarise(
    surface: Surface, weights: np.ndarray, corner: tuple[int, int], deep: float
) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    """What `Passes` needs of a tile, and what the tile keeps for `route`."""
    directions, labels, terminals, passes = flood(surface, deep)
    ground, sums = surface.ground.ravel(), np.zeros((len(terminals), len(Sum)))
    _add_up(labels, weights, sums)
    bottoms = np.where(np.isin(terminals, surface.directed), np.inf, ground[terminals])  # no sink
    label, z, area = (  # one cell in four is enough for a volume
        each.reshape(surface.ground.shape)[1::2, 1::2].ravel()
        for each in (labels, ground, weights[:, Sum.AREA])
    )
    summary = {
        "cell": np.append(-1, cell_ids(terminals[1:], surface.ground.shape[1], *corner)),
        "bottom": np.append(np.float32(-np.inf), bottoms[1:]),
        "sums": sums.astype(np.float32),
        "ends": labels[[passes["a"], passes["b"]]].T,
        "height": passes["height"].copy(),
        "crest": crests_of(passes, surface),
        "is_one_way": passes["is_one_way"].copy(),
        **hypsometry(*(each[(area > 0) & (label > 0)] for each in (label, z, 4 * area))),
    }
    kept = {
        "directions": directions.reshape(surface.ground.shape),
        "weights": weights,
        "terminals": terminals,
        "seams": surface.seams,
        "passes": np.column_stack([passes["a"], passes["b"]]),
    }
    return summary, kept


@allocating_kernel
def _accumulate(directions: np.ndarray, steps: np.ndarray, sums: np.ndarray) -> None:
    waiting = np.zeros(len(directions), np.int8)  # upstream neighbours that are not yet added
    for cell in range(len(directions)):
        waiting[cell + steps[directions[cell]]] += directions[cell] < PIT
    for first in range(len(directions)):
        cell = first
        while waiting[cell] == 0 and directions[cell] < PIT:
            below = cell + steps[directions[cell]]
            for k in range(SUMS):
                sums[below, k] += sums[cell, k]
            waiting[cell], waiting[below], cell = -1, waiting[below] - 1, below


def directions_of(kept: Arrays, solution: Arrays) -> np.ndarray:
    """A tile's flow directions, with water led over the passes that the region uses."""
    directions, ways, passes = kept["directions"].copy(), solution["ways"], kept["passes"]
    used = np.where(ways[:, None] > 0, passes, passes[:, ::-1])[ways != 0].astype(np.int64)
    spill(directions.ravel(), steps_of(directions.shape[1]), used[:, 0].copy(), used[:, 1].copy())
    return directions


def route(kept: Arrays, solution: Arrays, corner: tuple[int, int]) -> Flow:
    directions, seams = directions_of(kept, solution), kept["seams"]
    sums, inflow = kept["weights"].astype(np.float64), solution["inflow"][1 : 1 + len(seams)]
    is_exit = np.isnan(inflow[:, 0])
    sums[seams[~is_exit]] += inflow[~is_exit]
    _accumulate(directions.ravel(), steps_of(directions.shape[1]), sums)
    return Flow(directions, sums, seams[~is_exit], seams[is_exit], *corner)
