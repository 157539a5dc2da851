"""Join a block's pieces, have them pruned, and finish the reaches that no other block can change.

The rest go up in the block's summary: the *open* pieces, which lie below a shared cell or whose
pruning hangs on one, and their *tributaries*: the reaches that drain into them, each of which
carries the totals of all that lies above it.
"""

from collections.abc import Sequence

import numpy as np

from tiledforest.kernels import graphs
from tiledforest.kernels.merges import Arrays, IsShared, Joined
from tiledforest.kernels.records import records
from tiledforest.models.forest.pruning import choices, energies_of, prune_block
from tiledforest.stitch.pieces import PIECE
from tiledforest.stitch.reaches import REACH, RUN, gather


def _join(pieces: np.ndarray) -> tuple[graphs.Rooted, np.ndarray]:
    """The pieces' forest, and which of them stand for their node.

    A seam's node is the piece of the tile that it drains through, and takes the others' areas.
    """
    order = np.lexsort((pieces["is_exit"], pieces["node"]))
    same, below = order[np.searchsorted(pieces["node"][order], [pieces["node"], pieces["lower"]])]
    for name in ("area", "area_above"):
        pieces[name] = np.bincount(same, pieces[name], len(pieces))
    below = np.where(pieces["node"] == pieces["lower"], -1, below)
    return graphs.tree_of(below), same == np.arange(len(pieces))


class Stitched:
    """A summary holds `pieces`, and for each of `tiles` the `counts` of finished reaches and trees.

    A solution holds each piece's `reach_ids`; the finished reach of each of the `tributaries`; the
    `reaches` that end in the block, with their `runs`; each tile's `next_ids` for a reach and a
    tree; and the `total` of the region's reaches.
    """

    def __init__(self, parts: Sequence[Arrays], is_shared: IsShared, cell: float, has_area: bool):
        self._pieces = pieces = np.concatenate([part["pieces"] for part in parts], dtype=PIECE)
        # A part's pieces are only counted from here on, so their memory is let go.
        self._joined = Joined([{**part, "pieces": np.empty(len(part["pieces"]))} for part in parts])
        self._tree, is_node = _join(pieces)
        kept, is_open = prune_block(self._tree, pieces, is_node & is_shared(pieces["node"]))
        self._found = found = gather(pieces, self._tree, kept, cell, has_area)
        self._is_tributary = is_open[found.ends]
        self._is_passed = is_open | np.append(self._is_tributary, False)[found.reach]

        last = np.flatnonzero((found.flow.below < 0) & ~self._is_tributary)
        self._outlets = np.sort(last[np.unique(found.ends[last], return_index=True)[1]])
        self._finished = np.flatnonzero(~self._is_tributary)

    def _rows_of(self, reaches: np.ndarray) -> np.ndarray:
        """Where the tile of each of these is among the block's."""
        tiles = self._joined["tiles"]
        order = np.argsort(tiles)
        return order[np.searchsorted(tiles[order], self._found.reaches["tile"][reaches])]

    def _own_counts(self) -> np.ndarray:
        tiles, kinds = len(self._joined["tiles"]), (self._finished, self._outlets)
        return np.column_stack([np.bincount(self._rows_of(of), minlength=tiles) for of in kinds])

    def summary(self) -> Arrays:
        found, below, pieces = self._found, self._tree.below, self._pieces.copy()
        stays = ~self._is_passed & (below >= 0)
        pieces["area_above"] += np.bincount(below[stays], found.areas[stays], len(pieces))
        pieces["is_sure"] |= found.reach >= 0
        pieces["z"] = np.where(found.reach >= 0, found.heights, pieces["z"])

        tops, reaches = found.tops[self._is_tributary], found.reaches[self._is_tributary]
        own_energy = np.bincount(found.reach + 1, pieces["energy"])[1:][self._is_tributary]
        pieces["head"][tops] = (choices(self._tree, energies_of(pieces)).rise - pieces["energy"])[
            tops
        ]
        pieces["energy_above"][tops] = reaches["energy_above"] - own_energy
        pieces["length_above"][tops] = reaches["upstream_length"] - reaches["length"]
        pieces["strahler"][tops], pieces["shreve"][tops] = reaches["strahler"], reaches["shreve"]
        counts = self._joined["counts"] + self._own_counts()
        return {"pieces": pieces[self._is_passed], "tiles": self._joined["tiles"], "counts": counts}

    def _whole_region(self) -> Arrays:
        """The solution of a block that shares nothing. Ids run tile by tile."""
        order = np.argsort(self._joined["tiles"])
        counts = (self._joined["counts"] + self._own_counts())[order]
        return {
            "reach_ids": np.zeros(0, np.int64),
            "tributaries": records(0, REACH),
            "reaches": records(0, REACH),
            "runs": records(0, RUN),
            "next_ids": (1 + np.cumsum(counts, axis=0) - counts)[np.argsort(order)],
            "total": counts[:, 0].sum(),
        }

    def _ids(self, reaches: np.ndarray, next_ids: np.ndarray) -> np.ndarray:
        tile = self._found.reaches["tile"][reaches]
        return next_ids[self._rows_of(reaches)] + np.arange(len(tile)) - np.searchsorted(tile, tile)

    def _number_reaches(
        self, given: np.ndarray, next_ids: np.ndarray, total: np.ndarray
    ) -> np.ndarray:
        """Add to the reaches all that depends on what lies downstream. Tributaries are given."""
        found, is_own = self._found, ~self._is_tributary
        flow, reaches = found.flow, found.reaches
        is_last, root = flow.below < 0, graphs.first_known(flow.below, flow.below < 0)
        reaches["reach_id"][self._finished] = self._ids(self._finished, next_ids[:, 0])
        trees = np.zeros(len(self._pieces), np.int64)
        trees[found.ends[self._outlets]] = self._ids(self._outlets, next_ids[:, 1])
        reaches["tree_id"], reaches["has_outlet"][self._outlets] = trees[found.ends], True
        reaches["main_id"], reaches["sequence"] = reaches["reach_id"], 1
        reaches[self._is_tributary] = given

        own = {"tree_id": reaches["tree_id"][root]}
        own["next_id"] = np.where(is_last, 0, reaches["reach_id"][flow.below])
        # A reach's upper node has the reach's id, and the outlets come after all of those.
        own["to_node"] = np.where(is_last, total + own["tree_id"], own["next_id"])
        own["sequence"] = graphs.downstream_sums(flow, reaches["sequence"])
        to_outlet = graphs.downstream_sums(flow, reaches["length"] + reaches["outlet_distance"])
        own["outlet_distance"] = np.where(is_last, 0, to_outlet[flow.below])
        sizes = reaches["upstream_length"], reaches["upstream_area"]
        own["main_id"] = reaches["main_id"][graphs.main_stems(flow.below, *sizes)]
        own["top"] = np.maximum(reaches["top"], reaches["top"][root])
        own["bottom"] = np.where(is_last, reaches["bottom"], own["top"][flow.below])
        for name, values in own.items():
            reaches[name][is_own] = values[is_own]
        return reaches

    def split(self, solution: Arrays | None) -> list[Arrays]:
        solution, found, joined = solution or self._whole_region(), self._found, self._joined
        # The reach of each piece that is a tributary's top, whether here or in one of the parts.
        is_top, passed_tops = self._pieces["shreve"] > 0, found.tops[self._is_tributary]
        tops = np.union1d(np.flatnonzero(is_top), passed_tops)
        is_given, of_tops = self._is_passed[tops], records(len(tops), REACH)
        of_tops[is_given] = solution["tributaries"]
        given = of_tops[np.searchsorted(tops, passed_tops)]
        run_counts = found.reaches["runs"].copy()  # a given tributary may have more
        reaches = self._number_reaches(given, solution["next_ids"], solution["total"])
        of_tops[~is_given] = reaches[found.reach[tops[~is_given]]]
        reach_ids = np.append(reaches["reach_id"], 0)[found.reach]
        reach_ids[self._is_passed] = solution["reach_ids"]

        ending = solution["reaches"]
        columns = (
            joined.split(joined["tiles"], "tiles"),
            joined.split(solution["next_ids"] + self._own_counts(), "tiles"),
            joined.split(reach_ids, "pieces"),
            joined.split(np.arange(len(is_top)), "pieces"),
        )
        solutions: list[Arrays] = []
        for tiles, next_ids, ids, rows in zip(*columns, strict=True):
            is_own = np.isin(reaches["tile"], tiles) & ~self._is_tributary
            ends_here = np.isin(ending["tile"], tiles)
            runs = solution["runs"][ends_here.repeat(ending["runs"])]
            own_runs = found.runs[is_own.repeat(run_counts)]
            solutions.append(
                {
                    "reach_ids": ids,
                    "tributaries": of_tops[np.searchsorted(tops, rows[is_top[rows]])],
                    "reaches": np.concatenate([ending[ends_here], reaches[is_own]], dtype=REACH),
                    "runs": np.concatenate([runs, own_runs], dtype=RUN),
                    "next_ids": next_ids,
                    "total": solution["total"],
                }
            )
        return solutions
