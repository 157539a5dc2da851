"""The reversible-jump chain: propose, score, apply."""

from collections.abc import Mapping
from enum import IntEnum

import numpy as np
from numpy.random import Generator

from tiledforest.kernels.jit import inlined_kernel, kernel
from tiledforest.kernels.records import Record
from tiledforest.models.forest import moves
from tiledforest.models.forest.changes import attempt_inline
from tiledforest.models.forest.model import Model
from tiledforest.models.forest.state import Forest, begin_change, is_full, live_edges, roomier
from tiledforest.models.mcmc.annealing import allowance, any_move, move_table
from tiledforest.models.mcmc.births import BirthMap


class Move(IntEnum):
    TRANSLATE = 0
    WIDTH = 1
    SLIDE = 2
    LEAF_BIRTH = 3
    LEAF_DEATH = 4
    TREE_BIRTH = 5
    TREE_DEATH = 6
    CONNECT = 7
    DISCONNECT = 8
    SPLIT = 9
    MERGE = 10
    BEND = 11
    STRAIGHTEN = 12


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
def _propose(move: int, forest: Forest, rules: Record, births: BirthMap, rng: Generator) -> float:
    begin_change(forest)
    if move == Move.TREE_BIRTH:
        return moves.tree_birth(forest, rules, births, rng)
    if forest.tally[0].nodes == 0:
        return moves.IMPOSSIBLE
    if move == Move.TRANSLATE:
        return moves.translate(forest, rules, rng)
    if move == Move.WIDTH:
        return moves.change_width(forest, rules, rng)
    if move == Move.SLIDE:
        return moves.slide(forest, rules, rng)
    if move == Move.LEAF_BIRTH:
        return moves.leaf_birth(forest, rules, rng)
    if move == Move.LEAF_DEATH:
        return moves.leaf_death(forest, rules, rng)
    if move == Move.TREE_DEATH:
        return moves.tree_death(forest, rules, births, rng)
    if move == Move.CONNECT:
        return moves.connect(forest, rules, rng)
    if move == Move.DISCONNECT:
        return moves.disconnect(forest, rules, rng)
    if move == Move.SPLIT:
        return moves.split(forest, rules, rng)
    if move == Move.MERGE:
        return moves.merge(forest, rules, rng)
    if move == Move.BEND:
        return moves.bend(forest, rules, rng)
    return moves.straighten(forest, rules, rng)


@kernel
def _run(
    forest: Forest,
    model: Model,
    births: BirthMap,
    table: np.ndarray,
    temperature: float,
    proposals: int,
    turns: np.ndarray,
    rng: Generator,
) -> int:
    """Make proposals until they are done or the forest needs room, and say how many are left.

    `turns` is empty, or has for each proposal the node to turn to, or -1 to stay.
    """
    tally = forest.tally[0]
    tally.is_held = len(turns) > 0
    while proposals > 0 and not is_full(forest):
        proposals -= 1
        if tally.is_held and turns[proposals] >= 0 and forest.nodes[turns[proposals]].degree:
            tally.focus = turns[proposals]
        move = any_move(table, rng)
        log_ratio = _propose(move, forest, model.rules[0], births, rng) + table[move].log_odds
        if log_ratio > moves.IMPOSSIBLE:
            attempt_inline(forest, model, allowance(log_ratio, temperature, rng))
    return proposals


def _turns(forest: Forest, proposals: int) -> np.ndarray:
    """Share out the proposals among the nodes, in an order that keeps to nearby ground."""
    turns, nodes = np.full(proposals, -1, np.int32), forest.nodes
    live = live_edges(forest)
    edges = {name: forest.edges[name][live] for name in ("a", "b", "width", "frozen")}
    needs = np.sqrt(edges["width"]) * ~edges["frozen"]  # a wide channel's nodes have further to go
    shares = np.bincount(np.append(edges["a"], edges["b"]), np.tile(needs, 2), len(nodes))
    free = np.flatnonzero(shares * ~nodes["is_fixed"])
    strips = np.floor(nodes["y"][free] / 32)
    free = free[np.argsort(strips * 2**32 + nodes["x"][free], kind="stable")]
    if proposals and len(free):
        ends = np.cumsum(shares[free])
        turns[(ends / ends[-1] * (proposals - 1)).astype(int)] = free
    return turns


def anneal(
    forest: Forest,
    model: Model,
    births: BirthMap,
    table: np.ndarray,
    temperatures: np.ndarray,
    proposals: int,
    rng: Generator,
    in_turn: bool = False,
) -> Forest:
    """Make this many proposals at each temperature. Use the forest returned: it may have grown.

    With `in_turn`, the nodes are visited in order, and not at random. That is no longer an exact
    sampler, but where proposals are few it finds as good a forest with about a third less.
    """
    forest.tally["focus"] = -1
    for temperature in temperatures:
        left, turns = proposals, _turns(forest, proposals) if in_turn else np.zeros(0, np.int32)
        while left := _run(forest, model, births, table, temperature, left, turns, rng):
            forest = roomier(forest)
    return forest
