"""A bed that rises only out of pits, worked out with one tile in memory at a time."""

import heapq
from collections.abc import Callable, Iterable
from typing import IO

import numpy as np
from scipy.sparse import csgraph, csr_array

from tiledforest.network.burning.scratch import Scratch
from tiledforest.pyramid import windows
from tiledforest.pyramid.windows import Window

Place = tuple[int, int]  # of a tile: its row and column
FindPits = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]

_SQUARE = 256  # cells a side over which roughness is measured; a tile holds whole squares


class Beds:
    """Each tile's channel cells, on disk. `add` the steps, `sample` each tile, then `lower`."""

    def __init__(self, file: IO[bytes], shape: tuple[int, int], tile_size: int) -> None:
        self._kept, self._shape, self._size = Scratch(file), shape, tile_size
        self.places: set[Place] = set()  # of the tiles with any channel
        self._pits: set[Place] = set()  # and of those with a pit

    def add(self, steps: np.ndarray) -> None:
        """A step belongs to the tile of the cell that it leaves."""
        for place, rows in self._by_tile(steps[:, 0]):
            self.places.add(place)
            self._kept.append((place, "steps"), steps[rows])

    def sample(self, place: Place, heights: np.ndarray) -> float:
        """Note the terrain's heights in a tile's channel cells, and return the lowest."""
        self._kept[place, "cells"] = cells = np.unique(self._steps(place)[:, 0])
        rows, cols = self._indices(place, cells)
        self._kept[place, "bed"] = bed = np.nan_to_num(heights[rows, cols], nan=np.inf)
        self._kept[place, "roughness"] = _roughness(heights)[rows // _SQUARE, cols // _SQUARE]
        return float(bed.min())

    def mark_pits(self, place: Place, margin: int, find: FindPits) -> None:
        """Before `lower`: note the cells of a tile whose height is not to be passed on.

        `find` gets the steps, heights and roughness of the cells within `margin` of the tile.
        """
        rows, cols = windows.square(*place, self._size)
        around = windows.shifted(
            windows.whole((self._size + 2 * margin,) * 2), rows.start - margin, cols.start - margin
        )
        near = sorted(self.places.intersection(windows.squares_under(around, self._size)))
        cells, bed, roughness, steps = map(
            np.concatenate, zip(*(self._within(each, around) for each in near), strict=True)
        )
        order = np.argsort(cells)
        cells = cells[order]
        is_pit = find(np.searchsorted(cells, steps), bed[order], roughness[order])
        if is_pit.any():
            self._kept[place, "pits"] = cells[is_pit]
            self._pits.add(place)

    def lower(self, lowest: dict[Place, float]) -> None:
        """Pass each height downstream until nothing changes, given what `sample` returned.

        Low heights go first, as they override the others, so a tile is seldom visited again.
        """
        arrivals: dict[Place, list[tuple[np.ndarray, np.ndarray]]] = {p: [] for p in lowest}
        queue = sorted((height, place) for place, height in lowest.items())
        unvisited = set(lowest)
        while queue:
            _, place = heapq.heappop(queue)
            if place in arrivals:
                cells, heights = self._lower_tile(place, arrivals.pop(place), place in unvisited)
                unvisited.discard(place)
                for other, rows in self._by_tile(cells):
                    arrivals.setdefault(other, []).append((cells[rows], heights[rows]))
                    heapq.heappush(queue, (float(heights[rows].min()), other))

    def cut(self, place: Place, heights: np.ndarray) -> np.ndarray:
        """Lower a tile's heights to the bed, and return the depth of each cut. Nodata stays."""
        if place not in self.places:
            return np.empty(0)
        where = self._indices(place, self._kept[place, "cells"])
        before = heights[where]
        heights[where] = after = np.minimum(before, self._kept[place, "bed"])
        return (before - after)[after < before]

    def _lower_tile(
        self, place: Place, arrivals: list[tuple[np.ndarray, np.ndarray]], is_first: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """Returns the cells of other tiles that a new height flows into, and those heights."""
        steps, cells, before = (
            self._steps(place),
            self._kept[place, "cells"],
            self._kept[place, "bed"],
        )
        if place in self._pits:
            steps = steps[~np.isin(steps[:, 0], self._kept[place, "pits"])]
        bed = before.copy()
        for entered, heights in arrivals:
            np.minimum.at(bed, np.searchsorted(cells, entered), heights)
        if not is_first and np.array_equal(bed, before):
            return cells[:0], bed[:0]
        upper, lower = np.searchsorted(cells, steps.T).clip(max=len(cells) - 1)
        stays = cells[lower] == steps[:, 1]
        bed = lowest_upstream(bed, upper[stays], lower[stays])
        self._kept[place, "bed"] = bed
        is_news = ~stays & (is_first | (bed < before)[upper])
        return steps[is_news, 1], bed[upper[is_news]]

    def _within(self, place: Place, window: Window) -> tuple[np.ndarray, ...]:
        """A tile's cells in a window, their bed and roughness, and the steps between such cells."""

        def is_inside(cells: np.ndarray) -> np.ndarray:
            (row, col), (rows, cols) = np.divmod(cells, self._shape[1]), window
            return (row >= rows.start) & (row < rows.stop) & (col >= cols.start) & (col < cols.stop)

        steps, kept = self._steps(place), is_inside(self._kept[place, "cells"])
        steps = steps[steps[:, 0] != steps[:, 1]]
        values = (self._kept[place, name][kept] for name in ("cells", "bed", "roughness"))
        return *values, steps[is_inside(steps).all(axis=1)]

    def _steps(self, place: Place) -> np.ndarray:
        return self._kept[place, "steps"].reshape(-1, 2)

    def _indices(self, place: Place, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rows, cols = windows.square(*place, self._size)
        return cells // self._shape[1] - rows.start, cells % self._shape[1] - cols.start

    def _by_tile(self, cells: np.ndarray) -> Iterable[tuple[Place, np.ndarray]]:
        """The tiles that some cells lie in, each with the positions of its own among them."""
        width = self._shape[1]
        tiles = cells // width // self._size * width + cells % width // self._size
        order = np.argsort(tiles, kind="stable")
        numbers, starts = np.unique(tiles[order], return_index=True)
        places = [divmod(number, width) for number in numbers.tolist()]
        return zip(places, np.split(order, starts)[1:], strict=True)


def _roughness(heights: np.ndarray) -> np.ndarray:
    """For each square, the median change of slope between neighbours in a row, as a height."""
    found = np.zeros([-(-side // _SQUARE) for side in heights.shape], np.float32)
    for row, col in np.ndindex(found.shape):
        bends = abs(np.diff(heights[windows.square(row, col, _SQUARE)][::2], 2))
        if (bends := bends[~np.isnan(bends)]).size:
            found[row, col] = np.median(bends)
    return found


def lowest_upstream(heights: np.ndarray, upper: np.ndarray, lower: np.ndarray) -> np.ndarray:
    """For each node of a directed graph, the least height of those that lead to it, or its own.

    Lines that share a cell make forks and cycles, so this is put as a search for shortest paths:
    from an extra node, by a link as long as a node's rank in height, then by links of no length.
    """
    count, order = len(heights), np.argsort(heights)
    lengths = np.append(np.zeros(len(upper)), np.arange(count))
    ends = np.append(upper, np.full(count, count)), np.append(lower, order)
    graph = csr_array((lengths, np.array(ends, np.int32)), (count + 1, count + 1))
    return heights[order[csgraph.dijkstra(graph, indices=count)[:count].astype(np.int64)]]
