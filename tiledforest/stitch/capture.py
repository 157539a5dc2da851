"""The area that drains to each piece of the network before it meets any other."""

from collections.abc import Mapping, Sequence

import numpy as np

from tiledforest.evidence.routing import cell_ids, steps_of
from tiledforest.sampling import graphs
from tiledforest.sampling.atlas import Patch
from tiledforest.sampling.painting import paint


def captured(
    directions: Patch, pieces: np.ndarray, edges: np.ndarray
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Follow the flow over one tile. `directions` has one cell more on every side than its core.

    Gives the cells that each piece captures, and the tile's traffic: the cells where flow enters,
    the piece or outside cell that it comes to, and the cells that the tile sends to those.
    """
    rows, cols = directions.values.shape
    owners = directions._replace(values=np.zeros((rows, cols), np.float32))
    numbers = np.repeat(np.arange(len(pieces)), pieces["count"])
    paint(owners, edges, 0.5 * edges["width"] + directions.cell, numbers + 1)
    inside = np.zeros((rows, cols), bool)
    inside[1:-1, 1:-1] = True
    owner = np.where(inside, owners.values - 1, -1).astype(int).ravel()

    down, right = steps_of(directions.values)
    ring_rows, ring_cols = np.nonzero(~inside)
    into_rows, into_cols = ring_rows + down[~inside], ring_cols + right[~inside]
    enters = (into_rows > 0) & (into_rows < rows - 1) & (into_cols > 0) & (into_cols < cols - 1)
    entries = np.unique(into_rows[enters] * cols + into_cols[enters])

    step = (down * cols + right).ravel()
    end = np.arange(rows * cols) + np.where(inside.ravel() & (owner < 0), step, 0)
    while not np.array_equal(further := end[end], end):  # each round doubles the way followed
        end = further
    arrivals = np.bincount(end[inside.ravel() & (step != 0)], minlength=rows * cols)
    exits = np.flatnonzero(~inside.ravel() & (arrivals > 0))

    def ids(cells: np.ndarray) -> np.ndarray:
        top, left = int(directions.top / directions.cell), int(directions.left / directions.cell)
        return cell_ids(cells // cols + top, cells % cols + left)

    traffic = {
        "entry": ids(entries),
        "entry_piece": owner[end[entries]].astype(np.int32),
        "entry_exit": np.where(inside.ravel()[end[entries]], -1, ids(end[entries])),
        "exit": ids(exits),
        "exit_cells": arrivals[exits],
    }
    return np.bincount(owner + 1, arrivals, len(pieces) + 1)[1:], traffic


def passed_on(traffic: Sequence[Mapping[str, np.ndarray]], counts: Sequence[int]) -> np.ndarray:
    """The cells that each piece captures from other tiles. `counts` are each tile's pieces."""

    def joined(name: str) -> np.ndarray:
        return np.concatenate([tile[name] for tile in traffic])

    entry = joined("entry")
    if not len(entry):
        return np.zeros(sum(counts))
    order = np.argsort(entry)

    def numbered(cells: np.ndarray) -> np.ndarray:
        found = order[np.searchsorted(entry, cells, sorter=order) % len(entry)]
        return np.where(entry[found] == cells, found, -1)

    sent = np.bincount(numbered(joined("exit")) + 1, joined("exit_cells"), len(entry) + 1)[1:]
    flow = graphs.gathered(graphs.following(numbered(joined("entry_exit"))), sent)
    piece = joined("entry_piece")
    offsets = np.repeat(np.cumsum(counts) - counts, [len(tile["entry"]) for tile in traffic])
    return np.bincount((piece + offsets)[piece >= 0], flow[piece >= 0], sum(counts))
