"""Fit the forest to one tile: prune the candidates, anneal the rest, and measure their links."""

import numpy as np

from tiledforest.drainage.flooding import ABSENT
from tiledforest.evidence.ground import Ground
from tiledforest.evidence.stacking import BEDS, LINKS
from tiledforest.kernels import graphs
from tiledforest.kernels.jit import allocating_kernel
from tiledforest.kernels.painting import paint
from tiledforest.kernels.rasters import resample, values_at
from tiledforest.models.forest.annealing import anneal_nodes
from tiledforest.models.forest.barriers import OBSTACLE, with_obstacles
from tiledforest.models.forest.beds import bed_falls, beds_under
from tiledforest.models.forest.candidates import Routed, candidates
from tiledforest.models.forest.energy import edge_terms, embankment, valley
from tiledforest.models.forest.model import Model, default_model
from tiledforest.models.forest.pruning import prune_tile
from tiledforest.models.forest.state import edges_between
from tiledforest.models.forest.tracing import link_lengths, trace_lines
from tiledforest.models.forest.widths import estimate_widths, measure_sections
from tiledforest.models.scene import Evidence, ends_of, places_of
from tiledforest.options.settings import Settings

STATIONS = (np.arange(5)[:, None] + 0.5) / 5  # along a link, where its crest is looked for
ACROSS = np.array([-1j, 0, 1j])[:, None, None]  # at each, as a narrow bed zigzags between cells


@allocating_kernel
def terms_of(model: Model, edges: np.ndarray) -> np.ndarray:
    """`edge_terms`, as two rows."""
    terms = np.zeros((2, len(edges)))
    for k, edge in enumerate(edges):
        terms[0, k], terms[1, k] = edge_terms(model, edge)
    return terms


def _links(nodes: np.ndarray, among: np.ndarray | bool = True) -> tuple[np.ndarray, np.ndarray]:
    """The nodes that have a link of some length, and those links."""
    places, below = places_of(nodes), nodes["below"]
    upper = np.flatnonzero(among & (below >= 0) & (places != places[below]))
    return upper, edges_between(places, upper, below[upper], nodes["width"][upper])


def _with_valleys(
    model: Model, nodes: np.ndarray, upper: np.ndarray, links: np.ndarray
) -> np.ndarray:
    """The terms of the links below the `upper` nodes, with their valleys in the prior."""
    terms = terms_of(model, links)
    terms[0] += valley(model.params[0], nodes["drainage"][upper])
    return terms


def _paint_beds(model: Model, routed: Routed, links: np.ndarray) -> None:
    """Mark the ground that is no evidence for a narrow channel: a wide one's bed, and nodata."""
    beds, params = model.layer(BEDS), model.params[0]
    wide = links[links["width"] > 2 * params["min_width"]]
    wide = wide[terms_of(model, wide)[1] > params["length"]]
    paint(beds, wide, 0.5 * wide["width"], wide["width"].copy())  # one layout, one compile
    if (is_outside := routed.is_hole & (routed.flow.directions == ABSENT)).any():
        beds.values[resample(routed.patch._replace(values=is_outside), beds) > 0.5] = np.inf


def _prune_before_annealing(model: Model, routed: Routed, nodes: np.ndarray) -> np.ndarray:
    """The nodes that pruning may keep, at the least energy that annealing is likely to give."""
    (upper, links), params = _links(nodes, ~nodes["is_frozen"]), model.params[0]
    _paint_beds(model, routed, links)
    nodes["drainage"] *= values_at(model.layer(BEDS), places_of(nodes)) <= nodes["width"]
    (prior, ratio), energy = _with_valleys(model, nodes, upper, links), nodes["flow_energy"].copy()
    energy[upper] += links["length"] * (prior - params["margin"] * ratio)
    sure, needed = prune_tile(nodes, energy)
    nodes["promised"] = np.where(sure, -np.inf, energy)
    return graphs.subtree(nodes, needed)


def _in_doubt(model: Model, nodes: np.ndarray) -> np.ndarray:
    """The nodes whose links annealing may improve.

    It leaves a link that fits clear banks already. It also leaves a stream that shows no banks,
    as its flow path is the best guess of its course.
    """
    (upper, links), params = _links(nodes, ~nodes["is_frozen"]), model.params[0]
    ratio = terms_of(model, links)[1]
    is_seen = (ratio > params["faint"]) | ~_is_drained(nodes)[upper]
    return upper[is_seen & (ratio < params["settled"] * params["clear"])]


def _is_drained(nodes: np.ndarray) -> np.ndarray:
    return (nodes["drainage"] > 0) | (nodes["flow_energy"] < 0)


def measure(model: Model, nodes: np.ndarray) -> None:
    """Add the links' own terms to the nodes' energy, and read the ground under them."""
    (upper, links), params = _links(nodes), model.params[0]
    prior, ratio = _with_valleys(model, nodes, upper, links)
    is_free = ~nodes["is_frozen"][upper]
    nodes["energy"][upper] += is_free * links["length"] * (prior - ratio)
    nodes["energy"] += nodes["flow_energy"]
    # One tile would drop some links that a seam leaves in doubt, so their unlikely gains are cut.
    nodes["energy"] += (nodes["promised"] - nodes["energy"]).clip(0) / params["margin"]
    nodes["support"][upper] = np.where(is_free, 1 + (ratio - prior) / params["length"], 3)
    nodes["ratio"][upper] = is_free * ratio
    is_drained = _is_drained(nodes)[upper]
    seen = np.where(ratio > params["length"], Evidence.BANKS, is_drained * Evidence.DRAINAGE)
    nodes["evidence"][upper[is_free]] = seen[is_free]
    nodes["z"], (a, b) = values_at(model.heights(), places_of(nodes)), ends_of(links)
    across = ACROSS * np.sign(b - a) * np.maximum(1, 0.25 * links["width"])
    heights = values_at(model.heights(), a + STATIONS * (b - a) + across)
    nodes["crest"][upper] = heights.min(axis=0).max(axis=0)
    chords = nodes["z"][upper] + STATIONS * (nodes["z"][nodes["below"][upper]] - nodes["z"][upper])
    nodes["sag"][upper] = (chords - heights[1]).max(axis=0).clip(0)
    nodes["link"][upper] = values_at(model.layer(LINKS), a + STATIONS * (b - a)).max(axis=0)
    beds = beds_under(
        nodes["below"], nodes["area"], nodes["z"], params["cell"] * link_lengths(nodes)
    )
    cover = nodes["crest"][upper] - np.maximum(beds[upper], beds[nodes["below"][upper]])
    is_gap = is_free & (seen == Evidence.GAP) & (nodes["link"][upper] == 0)
    nodes["energy"][upper] += is_gap * embankment(params, links["length"], cover)
    nodes["fall"] += bed_falls(nodes, params)


def fit_forest(
    routed: Routed, ground: Ground, widths: tuple[float, float], settings: Settings
) -> np.ndarray:
    """The `NODE`s that the region's forest may need of this tile."""
    model = default_model(ground, routed.box, widths)
    nodes = _prune_before_annealing(model, routed, candidates(routed, model))
    nodes = trace_lines(nodes, routed.box, model.params[0], routed.barriers)
    nodes["width"] = np.where(nodes["is_frozen"], nodes["width"], nodes["width"].clip(*widths))
    nodes = with_obstacles(nodes, routed.barriers, routed.box)
    nodes = anneal_nodes(nodes, _in_doubt(model, nodes), model, settings)
    nodes = graphs.subtree(nodes, nodes["cell"] != OBSTACLE)
    measure(model, nodes)
    measure_sections(model, nodes, *_links(nodes))
    estimate_widths(nodes, model.params[0])
    return nodes
