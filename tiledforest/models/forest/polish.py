"""Centre the lines between their banks, once the forest's shape is settled.

The energy pays by length, which pushes every bend outwards, and most in wide channels. Here a
move is paid for better evidence alone: what the length that it adds would earn is taken off.
"""

from numpy.random import Generator

from tiledforest.jit import kernel
from tiledforest.models.forest import moves
from tiledforest.models.forest.changes import attempt
from tiledforest.models.forest.model import Model
from tiledforest.models.forest.state import Forest, begin_change, is_full, roomier

TRANSLATE, WIDTH = 0.72, 0.94  # cumulative shares; the rest straighten
END_SHARE = 0.8  # a line ends where its evidence falls below this share of what it was


@kernel
def _earned_by_length(forest: Forest) -> float:
    change = forest.change[0]
    before = after = earned = 0.0
    for k in range(change.removals):
        before += forest.edges[change.removed[k]].length
        earned -= forest.edges[change.removed[k]].energy
    for k in range(change.additions):
        after += forest.edges[change.added[k]].length
    is_end = change.additions == change.removals == 1
    return (END_SHARE if is_end else 1.0) * max(earned, 0.0) * (after / before - 1.0)


@kernel
def _polish(forest: Forest, model: Model, proposals: int, rng: Generator) -> int:
    rules = model.rules[0]
    while proposals > 0 and not is_full(forest):
        proposals -= 1
        begin_change(forest)
        draw = rng.random()
        if draw < TRANSLATE:
            ratio = moves.translate(forest, rules, rng)
        elif draw < WIDTH:
            ratio = moves.change_width(forest, rules, rng)
        else:
            ratio = moves.straighten(forest, rules, rng)
        if ratio > moves.IMPOSSIBLE:
            attempt(forest, model, -_earned_by_length(forest))
    return proposals


def polish(forest: Forest, model: Model, proposals: int, rng: Generator) -> Forest:
    while proposals := _polish(forest, model, proposals, rng):
        forest = roomier(forest)
    return forest
