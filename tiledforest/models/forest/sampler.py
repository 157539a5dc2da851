"""The reversible-jump chain: propose, score, apply."""

from collections.abc import Mapping

import numpy as np

from tiledforest.kernels.jit import inlined_kernel, kernel
from tiledforest.kernels.rasters import Patch
from tiledforest.kernels.records import Record, record_type
from tiledforest.models.forest import growth, moves
from tiledforest.models.forest.changes import attempt_inline
from tiledforest.models.forest.model import Model
from tiledforest.models.forest.moves import INVERSES, Move
from tiledforest.models.forest.state import (
    Forest,
    begin_change,
    enlarge_forest,
    is_full,
    nearest_node,
)
from tiledforest.models.mcmc.annealing import allowance, any_move, move_table
from tiledforest.models.mcmc.births import BirthMap, birth_map
from tiledforest.models.mcmc.streams import Stream, stream_from

SITE = record_type(x="f8", y="f8", seed="u8")


def mixture(shares: Mapping[Move, float]) -> np.ndarray:
    """The table of moves that tries each in proportion to its share."""
    return move_table([shares.get(move, 0) for move in Move], [INVERSES.get(m, m) for m in Move])


@inlined_kernel
def _propose(move: int, forest: Forest, params: Record, births: BirthMap, rng: Stream) -> float:
    begin_change(forest)
    if move >= Move.SLIDE:
        return growth.propose(move, forest, params, births, rng)
    return moves.propose(move, forest, params, rng)


@kernel
def _run(
    forest: Forest,
    model: Model,
    births: BirthMap,
    table: np.ndarray,
    temperature: float,
    proposals: int,
    rng: Stream,
) -> int:
    """Make proposals until they are done or the forest needs room, and say how many are left."""
    while proposals > 0 and not is_full(forest):
        proposals -= 1
        move = any_move(table, rng)
        log_ratio = _propose(move, forest, model.params[0], births, rng) + table[move].log_odds
        if log_ratio > moves.IMPOSSIBLE:
            attempt_inline(forest, model, allowance(log_ratio, temperature, rng))
    return proposals


def anneal(
    forest: Forest,
    model: Model,
    births: BirthMap,
    table: np.ndarray,
    temperatures: np.ndarray,
    proposals: int,
    rng: np.random.Generator,
) -> Forest:
    """Make this many proposals at each temperature. Use the forest returned: it may have grown."""
    forest.tally["focus"], stream = -1, stream_from(rng)
    for temperature in temperatures:
        left = proposals
        while left := _run(forest, model, births, table, temperature, left, stream):
            forest = enlarge_forest(forest)
    return forest


@kernel
def _visit(
    forest: Forest,
    model: Model,
    births: BirthMap,
    table: np.ndarray,
    temperature: float,
    proposals: int,
    sites: np.ndarray,
    rng: Stream,
) -> int:
    """Make so many proposals at each site, until the forest needs room. Say how many were seen."""
    for k, site in enumerate(sites):
        rng[0], forest.tally[0].focus = site.seed, nearest_node(forest, site.x, site.y)
        if forest.tally[0].focus >= 0 and _run(
            forest, model, births, table, temperature, proposals, rng
        ):
            return k
    return len(sites)


def anneal_at(
    forest: Forest,
    model: Model,
    table: np.ndarray,
    temperatures: np.ndarray,
    proposals: float,
    sites: np.ndarray,
) -> Forest:
    """Anneal around some `SITE`s alone, with this many proposals at each in all."""
    no_births, stream = birth_map(Patch(np.ones((1, 1), np.float32), 0, 0, 1)), np.zeros(1, "u8")
    counts = np.diff(np.linspace(0, proposals, len(temperatures) + 1).astype(int))
    forest.tally["jump"] = 0
    for temperature, count in zip(temperatures, counts, strict=True):
        done, sites["seed"] = 0, sites["seed"] + 1
        while count and done < len(sites):
            done += _visit(
                forest, model, no_births, table, temperature, count, sites[done:], stream
            )
            forest = enlarge_forest(forest) if done < len(sites) else forest
    return forest
