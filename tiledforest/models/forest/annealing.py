"""Anneal a rooted forest: its nodes move, come and go, and its widths change. Its forks stay."""

import numpy as np

from tiledforest.kernels import graphs
from tiledforest.kernels.jit import allocating_kernel, kernel
from tiledforest.kernels.records import Record, records
from tiledforest.models.forest.changes import attempt
from tiledforest.models.forest.energy import pair_energy
from tiledforest.models.forest.model import Model, without_limits
from tiledforest.models.forest.moves import SHARES
from tiledforest.models.forest.sampler import SITE, anneal_at, mixture
from tiledforest.models.forest.state import (
    Forest,
    are_near,
    begin_change,
    box_of,
    edges_of,
    enlarge_forest,
    is_full,
    live_edges,
    new_forest,
    plan_addition,
)
from tiledforest.models.forest.tracing import link_lengths, thin_nodes
from tiledforest.models.mcmc.annealing import temperatures
from tiledforest.models.mcmc.index import search
from tiledforest.models.mcmc.streams import seeds_for
from tiledforest.options.settings import Cooling, Settings

STEPS = 10


def cooling(model: Model, asked: Cooling) -> np.ndarray:
    start = asked.start or max(model.params["hot"][0], asked.end or 0.0)
    return temperatures(asked.schedule, start, asked.end or start / STEPS, STEPS)


@kernel
def _link(forest: Forest, model: Model, nodes: np.ndarray, narrowest: float, done: int) -> int:
    """Add each node's link, until the forest needs room."""
    while done < len(nodes) and not is_full(forest):
        node = nodes[done]
        if node.below >= 0:
            begin_change(forest)
            # A frozen link is only an obstacle, so it is narrow: a lake would crowd the index.
            plan_addition(forest, done, node.below, narrowest if node.is_frozen else node.width)
            forest.edges[forest.change[0].added[0]].frozen = node.is_frozen
            if not attempt(forest, model, np.inf):
                raise RuntimeError("the flow tree's lines are not a plane forest")
        done += 1
    return done


def load(nodes: np.ndarray, model: Model) -> Forest:
    """The sampler's forest, in which each node has its own number as its `source`."""
    params, count, done = model.params[0], len(nodes), 0
    forest = new_forest(params[["left", "top", "right", "bottom"]].item(), 2 * count + 64)
    for name in ("x", "y", "is_fixed"):
        forest.nodes[name][:count] = nodes[name]
    forest.nodes["source"][:count] = np.arange(count)
    while (done := _link(forest, without_limits(model), nodes, params["min_width"], done)) < count:
        forest = enlarge_forest(forest)
    return enlarge_forest(forest)


@allocating_kernel
def _overlaps(forest: Forest, params: Record, live: np.ndarray, areas: np.ndarray) -> np.ndarray:
    """The energy of each edge's pairs. The one with less area pays, as pruning may drop it."""
    charged = np.zeros(len(live))
    for row, number in enumerate(live):
        edge = forest.edges[number]
        for k in range(search(forest.grid, box_of(edge)) if edge.overlap > 0.0 else 0):
            hit = forest.grid.finds[k].hit
            other = forest.edges[hit]
            if (areas[number], number) < (areas[hit], hit) and are_near(edge, other):
                charged[row] += pair_energy(params, edge, other)
    return charged


def unload(forest: Forest, params: Record, before: np.ndarray) -> np.ndarray:
    """The nodes as they are now. Their `energy` holds only the terms of nodes and of pairs."""
    edges, slots = edges_of(forest), forest.nodes
    live = np.flatnonzero(slots["degree"] > 0)
    a, b = np.searchsorted(live, edges["a"]), np.searchsorted(live, edges["b"])
    (below, above), is_new = np.full((2, len(live)), -1), slots["source"][live] < 0
    below[a], above[b] = b, a
    # A new node takes a share of the link that it has split.
    source = slots["source"][live[graphs.first_known(above, ~is_new)]]
    is_alone = (before["below"] < 0) & (graphs.inflow_counts(before["below"]) == 0)
    is_kept = is_alone | (np.bincount(source, minlength=len(before)) > 0)
    nodes = thin_nodes(before, is_kept).take(np.cumsum(is_kept)[source] - 1)
    nodes["x"], nodes["y"], nodes["below"] = slots["x"][live], slots["y"][live], below
    nodes["width"][a] = np.where(edges["frozen"], nodes["width"][a], edges["width"])
    areas = np.zeros(len(forest.edges))
    areas[live_edges(forest)] = nodes["area"][a]
    pairs = np.bincount(a, _overlaps(forest, params, live_edges(forest), areas), len(live))
    nodes["energy"] = (slots["energy"][live] * (above >= 0) + pairs) * ~nodes["is_frozen"]
    nodes["is_entry"][is_new] = nodes["is_fixed"][is_new] = False
    shares = (lengths := link_lengths(nodes)) / np.bincount(source, lengths)[source]
    for name in ("flow_energy", "promised"):
        nodes[name] *= shares
    return np.concatenate([nodes, before[is_alone]], dtype=before.dtype)


def anneal_nodes(
    nodes: np.ndarray, in_doubt: np.ndarray, model: Model, settings: Settings
) -> np.ndarray:
    """Proposals are made around the nodes `in_doubt`."""
    sites = records(len(in_doubt), SITE)
    sites["x"], sites["y"] = nodes["x"][in_doubt], nodes["y"][in_doubt]
    sites["seed"] = seeds_for(nodes["cell"][in_doubt, None] + 1, settings.seed)
    proposals = settings.effort * model.params["proposals"][0]
    schedule, table = cooling(model, settings.cooling), mixture(SHARES)
    forest = anneal_at(load(nodes, model), model, table, schedule, proposals, sites)
    return unload(forest, model.params[0], nodes)
