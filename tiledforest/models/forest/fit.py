"""Fit the forest to one tile: prune the candidates, anneal the rest, and measure their links."""

import numpy as np
from numpy.random import Generator

from tiledforest.drainage.flooding import ABSENT
from tiledforest.evidence.ground import Ground
from tiledforest.evidence.stacking import BEDS, DRAINAGE
from tiledforest.kernels.geometry import place
from tiledforest.kernels.jit import kernel
from tiledforest.kernels.painting import paint
from tiledforest.kernels.rasters import resampled, values_at
from tiledforest.kernels.records import records
from tiledforest.models.forest.annealing import anneal_nodes
from tiledforest.models.forest.candidates import Routed, candidates, flow_paths
from tiledforest.models.forest.energy import edge_terms
from tiledforest.models.forest.model import Model, default_model
from tiledforest.models.forest.pruning import prune_tile
from tiledforest.models.forest.tracing import SEGMENT
from tiledforest.models.scene import Evidence, ends_of, places_of
from tiledforest.parameters import Parameters
from tiledforest.settings import Settings

STATIONS = (np.arange(5)[:, None] + 0.5) / 5  # along a link, where its crest is looked for


@kernel
def _terms(model: Model, segments: np.ndarray, terms: np.ndarray) -> None:
    for k, edge in enumerate(segments):
        place(edge, edge.ax, edge.ay, edge.bx, edge.by)
        terms[0, k], terms[1, k], terms[2, k] = edge_terms(model, edge)


def segments_between(a: np.ndarray, b: np.ndarray, widths: np.ndarray) -> np.ndarray:
    segments = records(len(a), SEGMENT)
    segments["ax"], segments["ay"], segments["bx"], segments["by"] = a.real, a.imag, b.real, b.imag
    segments["width"], segments["length"] = widths, abs(b - a)
    return segments


def terms_of(model: Model, segments: np.ndarray) -> np.ndarray:
    """`edge_terms`, as three rows."""
    terms = np.zeros((3, len(segments)))
    _terms(model, segments, terms)
    return terms


def _links(nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The nodes that have a link, and those links."""
    upper, places = np.flatnonzero(nodes["below"] >= 0), places_of(nodes)
    return upper, segments_between(
        places[upper], places[nodes["below"][upper]], nodes["width"][upper]
    )


def _paint_prior(model: Model, routed: Routed, nodes: np.ndarray) -> None:
    """Mark where runoff or water speaks for a channel, and where the ground is no evidence."""
    (upper, links), beds, drainage = _links(nodes), model.layer(BEDS), model.layer(DRAINAGE)
    shares, rules = nodes["drainage"][upper], model.rules[0]
    drained, floor = shares > 0, 2 * rules["valley_step"]
    paint(drainage, links[drained], np.full(drained.sum(), floor), shares[drained])
    wide = links[(links["width"] > 2 * rules["min_width"]) & ~nodes["is_frozen"][upper]]
    wide = wide[terms_of(model, wide)[1] > rules["length"]]
    paint(beds, wide, 0.5 * wide["width"], wide["width"])
    if (is_outside := routed.is_hole & (routed.flow.directions == ABSENT)).any():
        beds.values[resampled(routed.patch._replace(values=is_outside), beds) > 0.5] = np.inf
    if routed.to_shore.any():
        drainage.values[resampled(routed.patch, drainage) > 0] = 1


def _at_best(model: Model, nodes: np.ndarray) -> np.ndarray:
    """The least energy that annealing is likely to give each link."""
    (upper, links), rules, energy = _links(nodes), model.rules[0], nodes["flow_energy"].copy()
    prior, ratio, _ = terms_of(model, links)
    on_floor = rules["length"] * (1 - rules["valley"] * nodes["drainage"][upper])
    best = np.minimum(prior, on_floor + rules["slim"])
    best -= np.maximum(ratio, rules["margin"] * ratio)
    energy[upper] += ~nodes["is_frozen"][upper] * links["length"] * best
    return energy


def measure(model: Model, nodes: np.ndarray) -> None:
    """Add the links' own terms to the nodes' energy, and read the ground under them."""
    (upper, links), rules = _links(nodes), model.rules[0]
    prior, ratio, nodes["depth"][upper] = terms_of(model, links)
    is_free = ~nodes["is_frozen"][upper]
    nodes["energy"][upper] += is_free * links["length"] * (prior - ratio)
    nodes["energy"] += nodes["flow_energy"]
    nodes["support"][upper] = np.where(is_free, 1 + (ratio - prior) / rules["length"], 1)
    kinds = (
        ratio > rules["length"],
        (nodes["drainage"][upper] > 0) | (nodes["flow_energy"][upper] < 0),
    )
    seen = np.select(kinds, [Evidence.BANKS, Evidence.DRAINAGE], Evidence.GAP)
    nodes["evidence"][upper[is_free]] = seen[is_free]
    nodes["z"], (a, b) = values_at(model.heights(), places_of(nodes)), ends_of(links)
    nodes["crest"][upper] = values_at(model.heights(), a + STATIONS * (b - a)).max(axis=0)


def fit_forest(
    routed: Routed,
    ground: Ground,
    widths: tuple[float, float],
    parameters: Parameters,
    settings: Settings,
    rng: Generator,
) -> tuple[np.ndarray, Model]:
    """The `NODE`s that the region's forest may need of this tile, and the energy that they have."""
    model, cell = default_model(ground, routed.box, widths), ground.rules["cell"][0]
    index = flow_paths(routed.flow, cell, parameters)
    nodes, link = candidates(routed, index, ground, widths, parameters)
    if not len(nodes):
        return nodes, model
    _paint_prior(model, routed, nodes)
    # What is left is traced anew, as each branch that went left a node, and crowded its neighbours.
    index = index[prune_tile(nodes, _at_best(model, nodes))[1][link]]
    nodes = candidates(routed, index, ground, widths, parameters)[0]
    nodes = anneal_nodes(nodes, model, settings, rng)
    measure(model, nodes)
    return nodes, model
