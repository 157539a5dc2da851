"""Gather the pieces that are kept into reaches, with all that depends on what lies upstream."""

from typing import NamedTuple

import numpy as np

from tiledforest.kernels import graphs
from tiledforest.kernels.records import record_type, records, repeat_and_count
from tiledforest.stitch.profiles import fit_bed

REACH = record_type(
    **dict.fromkeys(("reach_id", "next_id", "to_node", "tree_id", "shreve"), "i8"),
    **dict.fromkeys(("main_id", "sequence", "last_cell"), "i8"),
    **dict.fromkeys(("length", "upstream_length", "upstream_area", "outlet_distance"), "f8"),
    top="f8",  # the fitted heights of its ends
    bottom="f8",
    energy_above="f8",  # its own and that of all the reaches above it
    strahler="i4",
    tile="i4",  # which holds its lower end, and writes it
    runs="i4",
    outlet_type="u1",
    has_outlet="?",  # of the reaches that share an outlet, one writes its node
    partial_area="?",
)
# A run of a tile's edges. A reach's runs are listed from its upper end down.
RUN = record_type(tile="i4", first="i4", count="i4", area="f8")  # cells above its lower end


class Gathered(NamedTuple):
    reaches: np.ndarray  # tile by tile, with no ids yet
    runs: np.ndarray  # in the same order
    flow: graphs.Rooted  # of the reaches
    tops: np.ndarray  # each one's highest piece...
    ends: np.ndarray  # ...and the piece that it drains into
    reach: np.ndarray  # of each piece, or -1
    areas: np.ndarray  # of each piece, in cells
    heights: np.ndarray  # likewise, as fitted


def _areas(pieces: np.ndarray, tree: graphs.Rooted, kept: np.ndarray) -> np.ndarray:
    """The routed areas, less those of the trees above that end inland."""
    below = np.where(kept & ~kept[tree.below], -1, tree.below)
    own = pieces["area"].clip(0) + pieces["area_above"]
    return graphs.upstream_sums(tree._replace(below=below), own)


def gather(
    pieces: np.ndarray, tree: graphs.Rooted, kept: np.ndarray, cell: float, has_area: bool
) -> Gathered:
    forest = graphs.tree_of(np.where(kept, tree.below, -1))
    upper = forest.order[kept[forest.order]]  # depth first, so each reach is one stretch
    lower = tree.below[upper]
    is_mouth = ~kept[lower] | (graphs.inflow_counts(forest.below)[lower] != 1)
    first = np.flatnonzero(is_mouth)
    last = np.append(first, len(upper))[1:] - 1
    by_tile = np.argsort(pieces["tile"][upper[first]], kind="stable")
    first, last, reach = first[by_tile], last[by_tile], np.full(len(pieces), -1)
    reach[upper] = np.argsort(by_tile)[np.cumsum(is_mouth) - 1]
    mouths, tops, ends = upper[first], upper[last], lower[first]
    flow, areas = graphs.tree_of(reach[ends]), _areas(pieces, tree, kept)
    heights = fit_bed(forest, pieces["z"], 1 + pieces["length"])

    def total(values: np.ndarray) -> np.ndarray:
        return np.bincount(reach[upper], values[upper])

    reaches, above = records(len(first), REACH), pieces[tops]
    reaches["length"] = cell * total(pieces["length"])
    reaches["upstream_length"] = graphs.upstream_sums(
        flow, reaches["length"] + above["length_above"]
    )
    reaches["upstream_area"] = cell**2 * areas[mouths] if has_area else np.nan
    reaches["energy_above"] = graphs.upstream_sums(
        flow, total(pieces["energy"]) + above["energy_above"]
    )
    reaches["strahler"] = graphs.strahler(flow, above["strahler"].clip(1))
    is_head = graphs.inflow_counts(flow.below) == 0
    reaches["shreve"] = graphs.upstream_sums(flow, is_head * above["shreve"].clip(1))
    reaches["partial_area"] = pieces["is_partial"][mouths]
    reaches["last_cell"] = pieces["last_cell"][mouths]
    reaches["outlet_type"] = pieces["outlet_type"][ends]
    reaches["top"], reaches["bottom"] = heights[tops], heights[ends]
    reaches["tile"], reaches["runs"] = pieces["tile"][mouths], last + 1 - first

    runs = records(len(upper), RUN)
    downstream = upper[np.lexsort((-np.arange(len(upper)), reach[upper]))]
    for name in ("tile", "first", "count"):
        runs[name] = pieces[name][downstream]
    runs["area"] = areas[downstream] if has_area else np.nan
    return Gathered(reaches, runs, flow, tops, ends, reach, areas, heights)


def edges_along(runs: np.ndarray, edges_by_tile: dict[int, np.ndarray]) -> np.ndarray:
    """The edges of these runs, in order."""
    tiles = sorted(edges_by_tile)
    sizes = np.array([len(edges_by_tile[tile]) for tile in tiles])
    first = runs["first"] + (np.cumsum(sizes) - sizes)[np.searchsorted(tiles, runs["tile"])]
    run, step = repeat_and_count(runs["count"])
    edges = np.concatenate([edges_by_tile[tile] for tile in tiles]).take(first[run] + step)
    # A tile's routed areas include the trees above that end inland, and a run's area does not.
    excess = edges["area"][np.cumsum(runs["count"]) - 1] - runs["area"]
    edges["area"] -= excess[run]
    return edges
