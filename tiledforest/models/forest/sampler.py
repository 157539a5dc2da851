"""The reversible-jump chain: propose, score, apply."""

from collections.abc import Mapping

import numpy as np
from numpy.random import Generator

from tiledforest.kernels.jit import inlined_kernel, kernel
from tiledforest.kernels.records import Record
from tiledforest.models.forest import growth, moves
from tiledforest.models.forest.changes import attempt_inline
from tiledforest.models.forest.model import Model
from tiledforest.models.forest.moves import Move
from tiledforest.models.forest.state import Forest, begin_change, enlarge_forest, is_full
from tiledforest.models.mcmc.annealing import allowance, any_move, move_table
from tiledforest.models.mcmc.births import BirthMap

PAIRS = {
    Move.LEAF_BIRTH: Move.LEAF_DEATH,
    Move.TREE_BIRTH: Move.TREE_DEATH,
    Move.CONNECT: Move.DISCONNECT,
    Move.SPLIT: Move.MERGE,
    Move.BEND: Move.STRAIGHTEN,
}
INVERSES = PAIRS | {inverse: move for move, inverse in PAIRS.items()}


def mixture(shares: Mapping[Move, float]) -> np.ndarray:
    """The table of moves that tries each in proportion to its share."""
    return move_table([shares.get(move, 0) for move in Move], [INVERSES.get(m, m) for m in Move])


@inlined_kernel
def _propose(move: int, forest: Forest, params: Record, births: BirthMap, rng: Generator) -> float:
    begin_change(forest)
    if move >= Move.SLIDE:
        return growth.propose(move, forest, params, births, rng)
    if forest.tally[0].nodes == 0:
        return moves.IMPOSSIBLE
    if move == Move.TRANSLATE:
        return moves.translate(forest, params, rng)
    if move == Move.WIDTH:
        return moves.change_width(forest, params, rng)
    if move == Move.BEND:
        return moves.bend(forest, params, rng)
    return moves.straighten(forest, params, rng)


@kernel
def _run(
    forest: Forest,
    model: Model,
    births: BirthMap,
    table: np.ndarray,
    temperature: float,
    proposals: int,
    rng: Generator,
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
    rng: Generator,
) -> Forest:
    """Make this many proposals at each temperature. Use the forest returned: it may have grown."""
    forest.tally["focus"] = -1
    for temperature in temperatures:
        left = proposals
        while left := _run(forest, model, births, table, temperature, left, rng):
            forest = enlarge_forest(forest)
    return forest
