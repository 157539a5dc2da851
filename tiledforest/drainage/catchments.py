"""The ground that drains to each reach, across seams.

A tile's `tree` holds its `directions`, `entries`, `exits` and `corner`, as in `routing.Flow`, and
which cells are its own. Cells are given by the region's numbers.
"""

from collections.abc import Sequence

import numpy as np

from tiledforest.drainage.flooding import label_catchments, steps_of
from tiledforest.drainage.routing import cell_ids
from tiledforest.kernels import graphs
from tiledforest.kernels.cells import unpack_cells
from tiledforest.kernels.merges import Arrays, IsShared, Joined
from tiledforest.kernels.records import record_type, records

# A seam's cell, and the first reach or other seam's cell that its water meets in one tile.
CROSSING = record_type(cell="i8", reach_id="i8", leaves_by="i8", is_exit="?")


def _first_below(tree: Arrays, cells: np.ndarray) -> np.ndarray:
    """For each cell of the tile, which of `cells` its water reaches first, or -1."""
    directions, (top, left) = tree["directions"], tree["corner"].tolist()
    rows, cols = unpack_cells(cells)
    labels = np.full(directions.shape, -1, np.int32)
    labels[rows - top, cols - left] = np.arange(len(cells))
    label_catchments(directions.ravel(), steps_of(directions.shape[1]), labels.ravel())
    return labels


def follow_entries(tree: Arrays, mouths: np.ndarray, reach_ids: np.ndarray) -> np.ndarray:
    seams = np.append(tree["entries"], tree["exits"])
    crossings = records(len(seams), CROSSING)
    crossings["cell"] = cell_ids(seams, tree["directions"].shape[1], *tree["corner"].tolist())
    crossings["is_exit"][len(tree["entries"]) :] = True
    exits = crossings["cell"][crossings["is_exit"]]
    first = _first_below(tree, np.append(mouths, exits)).flat[seams]
    crossings["reach_id"] = np.append(reach_ids, np.zeros(len(exits) + 1, int))[first]
    crossings["leaves_by"] = np.concatenate([np.full(len(mouths), -1), exits, [-1]])[first]
    return crossings


class Crossings:
    """A block's `CROSSING`s. A solution holds the same, with the reach of each, or 0."""

    def __init__(self, parts: Sequence[Arrays], is_shared: IsShared):
        self._joined = Joined(parts)
        self._every = every = self._joined["crossings"].astype(CROSSING)
        order = np.lexsort((every["is_exit"], every["cell"]))
        onward = order[np.searchsorted(every["cell"][order], every["leaves_by"])]
        is_last = (every["leaves_by"] < 0) | (onward == np.arange(len(every)))
        self._last, self._is_shared = graphs.first_known(onward, is_last), is_shared(every["cell"])

    def summary(self) -> Arrays:
        crossings = self._every.copy()
        for name in ("reach_id", "leaves_by"):
            crossings[name] = self._every[name][self._last]
        return {"crossings": crossings[self._is_shared]}

    def split(self, solution: Arrays | None) -> list[Arrays]:
        crossings = self._every.copy()
        if solution:
            crossings["reach_id"][self._is_shared] = solution["crossings"]["reach_id"]
        crossings["reach_id"] = crossings["reach_id"][self._last]
        return [{"crossings": own} for own in self._joined.split(crossings, "crossings")]


def label(tree: Arrays, cells: np.ndarray, reach_ids: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The tile's own cells labelled from 1, or 0; and the reach of each label."""
    ids, labels = np.unique(np.append(reach_ids, 0), return_inverse=True)
    first = _first_below(tree, cells)
    return labels[first] * tree["is_own"].reshape(first.shape), ids[1:]
