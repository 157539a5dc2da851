"""The links that would close a loop: from a channel's head on to the channel just ahead of it."""

import numpy as np
import shapely

from tiledforest.drainage.conditioning import LEAST_CHANNEL
from tiledforest.evidence.points import ALIGNED
from tiledforest.kernels import graphs
from tiledforest.models.forest.fit import terms_of
from tiledforest.models.forest.model import Model
from tiledforest.models.forest.state import edges_between
from tiledforest.models.scene import Evidence, places_of


def find_loops(nodes: np.ndarray, is_kept: np.ndarray, model: Model) -> np.ndarray:
    """Two rows: the heads, and the nodes that their channels go on to."""
    below, places, widths = nodes["below"], places_of(nodes), nodes["width"]
    is_head = is_kept & (graphs.inflow_counts(np.where(is_kept, below, -1)) == 0)
    heads = np.flatnonzero(is_head & ~nodes["is_entry"] & (nodes["evidence"] >= Evidence.BANKS))
    kept, points = np.flatnonzero(is_kept), shapely.points(nodes["x"], nodes["y"])
    # The other half of a loop may have been pruned, if it was too short to outweigh its head.
    reach = 2 * nodes["head"][heads]
    one, other = shapely.STRtree(points[kept]).query(points[heads], "dwithin", reach)
    one, other = heads[one], kept[other]
    ahead = (np.sign(places[other] - places[one]) / np.sign(places[one] - places[below[one]])).real
    one, other, ahead = (values[ahead > ALIGNED] for values in (one, other, ahead))
    links = edges_between(places, one, other, widths[one])
    prior, ratio = terms_of(model, links)
    # So much of a gap lies in the two beds, or too near the divide to have been traced.
    in_beds = 2 * (LEAST_CHANNEL + 1) + 0.5 * (widths[one] + widths[other])
    fits = np.flatnonzero((model.rules["margin"] * ratio > prior) | (links["length"] < in_beds))
    fits = fits[np.argsort((links["length"] / ahead)[fits], kind="stable")]
    fits = fits[np.unique(one[fits], return_index=True)[1]]
    one, other = one[fits], other[fits]
    # Two heads that face each other are one loop.
    is_twice = np.isin(other, one) & (other < one)
    return np.array([one[~is_twice], other[~is_twice]])
