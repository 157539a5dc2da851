"""Reduce a tile's forest to a few rows, from which the whole region's can be pruned.

A piece is a run of links that is kept or left out as one. It stands for its upper node, so a root
is a piece with no links.
"""

import numpy as np

from tiledforest.kernels import graphs
from tiledforest.kernels.cells import pack_cells
from tiledforest.kernels.records import record_type, records
from tiledforest.models.scene import LINE, Evidence, lengths_of

EDGE = record_type(
    **{name: LINE[name] for name in LINE.names or ()},
    **dict.fromkeys(("za", "zb", "crest", "depth", "fall", "sag"), "f4"),  # metres
    area="f8",  # cells that drain through its lower end
    given_id="i8",  # or -1
    support="f4",
    link="f4",
    evidence="u1",
    in_hole="?",
)
# Most fields are those of `scene.NODE`.
PIECE = record_type(
    node="i8",  # a seam's cell has one number in all tiles; other nodes have negative ones
    lower="i8",  # the node below, or its own
    last_cell="i8",
    area="f8",  # without that of the pieces above
    length="f8",
    **dict.fromkeys(("energy", "head", "outlet", "z"), "f4"),
    tile="i4",
    first="i4",  # among the tile's edges
    count="i4",
    outlet_type="u1",
    is_partial="?",
    is_exit="?",
    # The totals of what a block has finished above it, and whether that keeps it.
    **dict.fromkeys(("area_above", "length_above", "energy_above"), "f8"),
    shreve="i8",
    strahler="u1",
    is_sure="?",
)


def _edges(upper: np.ndarray, lower: np.ndarray) -> np.ndarray:
    edges = records(len(upper), EDGE)
    for end, nodes in (("a", upper), ("b", lower)):
        edges[f"{end}x"], edges[f"{end}y"], edges[f"z{end}"] = nodes["x"], nodes["y"], nodes["z"]
    for name in set(EDGE.names or ()) & set(upper.dtype.names or ()):
        edges[name] = upper[name]
    edges["given_id"] = upper["feature"] - 1
    # Without banks there is no depth to measure.
    edges["depth"] *= upper["evidence"] >= Evidence.BANKS
    return edges


def pieces_of(
    nodes: np.ndarray, is_sure: np.ndarray, tile: int
) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    """What `Stitched` needs of a tile; and the pieces' edges from the top down."""
    order = graphs.tree_of(nodes["below"]).order[::-1]  # each unbranched run is one stretch
    below = np.where(nodes["below"] < 0, np.arange(len(nodes)), nodes["below"])[order]
    is_seam = nodes["is_entry"] | nodes["is_exit"]
    numbers = np.where(is_seam, nodes["cell"], -1 - pack_cells(tile, np.arange(len(nodes))))
    # The best place to cut a run is where its energy changes sign.
    state = np.where(is_sure, 2, nodes["energy"] < 0)[order]
    begins = (is_seam | (graphs.inflow_counts(nodes["below"]) != 1) | (nodes["below"] < 0))[order]
    begins |= np.diff(state, prepend=-1) != 0
    first, edges = np.flatnonzero(begins), _edges(nodes.take(order), nodes.take(below))
    piece, last = np.cumsum(begins) - 1, np.append(first, len(order))[1:] - 1

    pieces = records(len(first), PIECE)
    pieces["node"], pieces["lower"] = numbers[order[first]], numbers[below[last]]
    pieces["tile"], pieces["first"], pieces["count"] = tile, first, last + 1 - first
    pieces["length"] = np.bincount(piece, lengths_of(edges))
    pieces["energy"] = np.bincount(piece, edges["energy"])
    for name in ("head", "outlet", "outlet_type", "z", "is_exit"):
        pieces[name] = nodes[name][order[first]]
    pieces["z"] -= nodes["sag"][order[first]]
    for name in ("last_cell", "is_partial"):
        pieces[name] = nodes[name][order[last]]
    piece_of, areas = piece[np.argsort(order)], nodes["area"][order[last]] * ~pieces["is_exit"]
    inflows = areas * (pieces["node"] != pieces["lower"])
    pieces["area"] = areas - np.bincount(piece_of[below[last]], inflows, len(pieces))

    summary = {"pieces": pieces, "tiles": np.array([tile]), "counts": np.zeros((1, 2), np.int64)}
    return summary, {"edges": edges, "piece": piece}
