"""Long steps for loose ends, which the sampler's small moves would seldom find."""

import math

import numpy as np

from tiledforest.evidence.ground import T
from tiledforest.evidence.pages import heights_page
from tiledforest.jit import kernel
from tiledforest.models.forest.changes import attempt
from tiledforest.models.forest.model import Model, level_of
from tiledforest.models.forest.state import (
    Forest,
    are_connected,
    begin_change,
    far_end,
    heading,
    is_full,
    plan_addition,
    plan_removal,
    roomier,
    spare_node,
)
from tiledforest.sampling.atlas import nearest
from tiledforest.sampling.geometry import in_frame, point_at
from tiledforest.sampling.index import search
from tiledforest.sampling.records import Record, record_type, records

SIDE_GAP = T("SIDEGAP", 14.0)  # the widest gap, in cells, between an end and the bank that it meets
FACING_GAP = T("FACEGAP", 32.0)  # and between two ends that face each other, as at a culvert
FACING = T("FACING", 0.8)  # the cosine within which they do
CULVERT_REBATE = T("REBATE", 0.7)  # per cell of such a gap
SHORTEST_LOOP = 12  # nodes

# From a leaf to a node, or with `node` at -1 to the point (x, y) on an edge.
JOIN = record_type(leaf="i8", node="i8", edge="i8", x="f8", y="f8", rebate="f8", rise="f8")


@kernel
def _plan(forest: Forest, join: Record) -> None:
    begin_change(forest)
    width = forest.edges[forest.nodes[join.leaf].edges[0]].width
    target = forest.edges[join.edge]
    if join.node >= 0:
        plan_addition(forest, join.leaf, join.node, min(width, target.width))
        return
    middle = spare_node(forest, join.x, join.y)
    plan_addition(forest, join.leaf, middle, min(width, target.width))
    plan_removal(forest, join.edge)
    plan_addition(forest, target.a, middle, target.width)
    plan_addition(forest, middle, target.b, target.width)


@kernel
def _is_within_reach(forest: Forest, join: Record) -> bool:
    """Whether the join leads onwards over a gap that is small enough. Sets its rebate."""
    leaf, target = forest.nodes[join.leaf], forest.edges[join.edge]
    own = forest.edges[leaf.edges[0]]
    back_x, back_y = heading(own, join.leaf)
    dx, dy = join.x - leaf.x, join.y - leaf.y
    gap, onwards = math.sqrt(dx * dx + dy * dy), -(dx * back_x + dy * back_y)
    join.rebate = 0.0
    if join.node >= 0 and forest.nodes[join.node].degree == 1:
        on_x, on_y = heading(target, join.node)
        narrower = min(own.width, target.width)
        if min(onwards, dx * on_x + dy * on_y) > FACING * gap and gap < FACING_GAP + narrower:
            join.rebate = CULVERT_REBATE * gap
            return True
    return onwards > -0.2 * gap and gap < SIDE_GAP + 0.7 * max(own.width, target.width)


@kernel
def _choose(forest: Forest, model: Model, best: Record, trial: Record, loops: bool) -> None:
    """Fill in the cheapest join for the leaf that `best` names."""
    leaf, best.rise = forest.nodes[best.leaf], np.inf
    own = forest.edges[leaf.edges[0]]
    trial.leaf, reach = best.leaf, FACING_GAP + own.width
    box = leaf.x - reach, leaf.y - reach, leaf.x + reach, leaf.y + reach
    for k in range(search(forest.grid, box)):
        trial.edge = forest.grid.finds[k].hit
        target = forest.edges[trial.edge]
        for node in (target.a, target.b, np.int32(-1)):
            trial.node = node
            if node < 0:
                along = in_frame(target, leaf.x, leaf.y)[0]
                if not 0.0 < along < target.length or target.frozen:
                    continue
                trial.x, trial.y = point_at(target, along, 0.0)
            elif forest.nodes[node].edges[0] == trial.edge and node != best.leaf:
                trial.x, trial.y = forest.nodes[node].x, forest.nodes[node].y
            else:
                continue
            if trial.edge == leaf.edges[0] or not _is_within_reach(forest, trial):
                continue
            _plan(forest, trial)
            forest.change[0].rise = np.inf
            attempt(forest, model, -np.inf)  # only to have it scored
            rise = forest.change[0].rise - trial.rebate
            if rise < min(best.rise, 0.0) and not _closes_cycle(forest, trial, loops):
                best.node, best.edge, best.x, best.y = trial.node, trial.edge, trial.x, trial.y
                best.rise, best.rebate = rise, trial.rebate


@kernel
def _closes_cycle(forest: Forest, join: Record, loops: bool) -> bool:
    begin_change(forest)
    within = 2 * SHORTEST_LOOP if loops else 2 * forest.tally[0].nodes
    other = join.node if join.node >= 0 else forest.edges[join.edge].a
    return are_connected(forest, join.leaf, other, within)


@kernel
def _join_each(
    forest: Forest, model: Model, joins: np.ndarray, loops: bool, apply: bool, done: int
) -> int:
    """Choose for each leaf, and perhaps join it, until the forest needs room."""
    while done < len(joins) - 1 and not is_full(forest):
        join = joins[done]
        if forest.nodes[join.leaf].degree == 1:
            _choose(forest, model, join, joins[-1], loops)
            if apply and join.rise < 0.0:
                _plan(forest, join)
                attempt(forest, model, join.rebate)
        done += 1
    return done


def _leaves(forest: Forest) -> np.ndarray:
    return np.flatnonzero(forest.nodes["degree"] == 1)


def join_ends(forest: Forest, model: Model, loops: bool = False) -> Forest:
    """Join loose ends to what lies ahead of them where that lowers the energy, the best first."""
    leaves = _leaves(forest)
    for apply in (False, True):
        joins, done = records(len(leaves) + 1, JOIN), 0  # the last is scratch space
        joins["leaf"][:-1] = leaves
        while (done := _join_each(forest, model, joins, loops, apply, done)) < len(leaves):
            forest = roomier(forest)
        order = np.argsort(joins["rise"][:-1], kind="stable")
        leaves = leaves[order[joins["rise"][order] < 0]]
    return forest


@kernel
def _extend(forest: Forest, model: Model, leaf: int) -> None:
    rules, node = model.rules[0], forest.nodes[leaf]
    edge = forest.edges[node.edges[0]]
    level = level_of(rules, edge.width)
    page, finest = model.pages[heights_page(level)], model.pages[heights_page(0)]
    back_x, back_y = heading(edge, leaf)
    ahead = 0.0
    for step in range(1, int(8 * (1 << level) + edge.width)):
        x, y = node.x - 0.5 * step * back_x, node.y - 0.5 * step * back_y
        if math.isnan(nearest(model.cells, page, x, y)):
            begin_change(forest)
            plan_removal(forest, node.edges[0])
            end = spare_node(forest, node.x - ahead * back_x, node.y - ahead * back_y)
            plan_addition(forest, far_end(edge, leaf), end, edge.width)
            attempt(forest, model, np.inf)
            return
        if not math.isnan(nearest(model.cells, finest, x, y)):
            ahead = 0.5 * step


def extend_to_rim(forest: Forest, model: Model) -> Forest:
    """Lengthen the ends that stop just short of the data's rim, where banks cannot be measured."""
    for leaf in _leaves(forest):
        if is_full(forest):
            forest = roomier(forest)
        _extend(forest, model, leaf)
    return forest
