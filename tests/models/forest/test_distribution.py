"""At a fixed temperature the chain samples its target, and each move's ratio is seen to matter.

The target is integrated here without the sampler's code, over every forest of up to four nodes.
The ground is a saddle, on which the published energy has a closed form.
"""

import itertools

import numpy as np
import pytest
import shapely
from models.forest.distribution import AGREES, Stratum, disagreement, integrated, spoiled, visited
from models.forest.forests import forest_of, model_of, rectangles

from tiledforest.kernels.geometry import CLEARANCE
from tiledforest.kernels.rasters import Patch
from tiledforest.models.forest.changes import SHARPEST
from tiledforest.models.forest.moves import BEND_RADIUS, INVERSES, PAIRS, WIDTH_STEP, Move
from tiledforest.models.forest.sampler import anneal, mixture
from tiledforest.models.forest.state import edges_of, new_forest
from tiledforest.models.mcmc.births import birth_map

LOW, HIGH = 27.0, 37.0  # a square across the corner of four of the index's buckets
TEMPERATURE = 0.8
PARAMS = {
    **dict.fromkeys(("left", "top"), LOW),
    **dict.fromkeys(("right", "bottom"), HIGH),
    "min_width": 1.0,
    "max_width": 3.0,
    "level_width": 2.0,
    "min_length": 1.0,
    "max_length": 9.0,
    "birth_radius": 4.0,
    "link_radius": 6.0,
    "intensity": 0.012,
    "published": True,
    "gradient": 0.05,
    "gradient_threshold": 6.0,
    "tree": -0.2,
    "overlap": 1.5,
    "flow": 0.3,
    "flow_tolerance": 1e6,
}
# Each shape's edges, and the number of ways to relabel its nodes that leave it the same.
SHAPES = {
    "edge": ([(0, 1)], 2),
    "path of three": ([(0, 1), (1, 2)], 2),
    "two edges": ([(0, 1), (2, 3)], 8),
    "path of four": ([(0, 1), (1, 2), (2, 3)], 2),
    "star": ([(0, 1), (0, 2), (0, 3)], 6),
}


def saddle(x, y):
    return (x - 30.0) * (y - 33.0)


def edge_statistics(ax, ay, bx, by, width):
    """What is summed over a forest's edges, beside the class that it is in."""
    length = ((bx - ax) ** 2 + (by - ay) ** 2) ** 0.5
    tilt = (bx - ax) * (by - ay) / length**2
    return length - 4.5, width - 1.7, ax + bx - LOW - HIGH, ay + by - LOW - HIGH, tilt


def is_planar(points, widths, edges):
    valid = np.ones(len(points), bool)
    for (a, b), width in zip(edges, widths.T, strict=True):
        length = np.hypot(*(points[:, b] - points[:, a]).T)
        shortest = PARAMS["min_length"] * np.where(width > PARAMS["level_width"], 2, 1)
        valid &= (shortest <= length) & (length <= PARAMS["max_length"])
    for one, other in itertools.combinations(edges, 2):
        if shared := set(one) & set(other):
            u, v = (points[:, sum(e) - min(shared)] - points[:, min(shared)] for e in (one, other))
            valid &= (u * v).sum(1) <= SHARPEST * np.hypot(*u.T) * np.hypot(*v.T)
        else:
            lines = (shapely.linestrings(points[:, e]) for e in (one, other))
            valid &= shapely.distance(*lines) >= CLEARANCE
    return valid


def energy(points, widths, edges):
    total = PARAMS["tree"] * (points.shape[1] - len(edges))
    ways_down, boxes = np.zeros(points.shape[:2]), []
    for (a, b), width in zip(edges, widths.T, strict=True):
        start, end = points[:, a], points[:, b]
        curvature = -2 * edge_statistics(*start.T, *end.T, width)[-1]  # across the edge
        banks = 8 * curvature * width * np.where(width > PARAMS["level_width"], 2, 1)
        total = total + PARAMS["gradient"] * (PARAMS["gradient_threshold"] - banks)
        ways_down[:, a] += saddle(*start.T) > saddle(*end.T)
        ways_down[:, b] += saddle(*start.T) < saddle(*end.T)
        boxes.append(rectangles(start, end, width))
    for one, other in itertools.combinations(boxes, 2):
        smaller = np.minimum(shapely.area(one), shapely.area(other))
        total += PARAMS["overlap"] * shapely.area(shapely.intersection(one, other)) / smaller
    return total + PARAMS["flow"] * (ways_down * (ways_down > 1)).sum(1)


def stratum(shape, draws, rng):
    edges, symmetries = SHAPES[shape]
    nodes = np.max(edges) + 1
    points = rng.uniform(LOW, HIGH, (draws, nodes, 2))
    limits = np.log([PARAMS["min_width"], PARAMS["max_width"]])
    widths = np.exp(rng.uniform(*limits, (draws, len(edges))))
    valid, weights = is_planar(points, widths, edges), np.zeros(draws)
    weights[valid] = np.exp(-energy(points[valid], widths[valid], edges) / TEMPERATURE)
    sums = sum(
        np.array(edge_statistics(*points[:, a].T, *points[:, b].T, width)).T
        for (a, b), width in zip(edges, widths.T, strict=True)
    )
    classes = np.tile([shape == other for other in SHAPES], (draws, 1))
    volume = (PARAMS["intensity"] * (HIGH - LOW) ** 2) ** nodes / symmetries
    return Stratum(np.c_[classes, sums], volume * weights)


def target_means(draws):
    rng = np.random.default_rng(0)
    empty = Stratum(np.zeros((draws, len(SHAPES) + 5)), np.ones(draws))
    return integrated([empty, *(stratum(shape, draws, rng) for shape in SHAPES)])


def statistics_of(forest):
    nodes, count = forest.tally[["nodes", "edges"]][0]
    if nodes > 4:
        return None
    edges = edges_of(forest)[["ax", "ay", "bx", "by", "width"]].tolist()
    shape = {(2, 1): "edge", (3, 2): "path of three", (4, 2): "two edges"}.get((nodes, count))
    if count == 3:
        shape = "star" if forest.nodes["degree"].max() == 3 else "path of four"
    sums = map(sum, zip((0,) * 5, *(edge_statistics(*edge) for edge in edges), strict=True))
    return [*(shape == other for other in SHAPES), *sums]


def chain_means(table, samples=4000, proposals=400):
    rng, model = np.random.default_rng(1), model_of(saddle, **PARAMS)
    births = birth_map(Patch(np.array([[1.0, 6.0], [2.0, 12.0]]), LOW, LOW, 0.5 * (HIGH - LOW)))
    forest = new_forest((0, 0, 64, 64))

    def advance():
        nonlocal forest
        forest = anneal(forest, model, births, table, np.array([TEMPERATURE]), proposals, rng)
        return statistics_of(forest)

    return visited(advance, samples)


def favouring(move):
    """One move and its inverse, in unequal shares, with the few others that reach every forest.

    Rival ways between the same forests are left out or made rare, lest they hide a wrong ratio.
    """
    shares = {Move.TRANSLATE: 6, Move.WIDTH: 2, Move.TREE_BIRTH: 2, Move.TREE_DEATH: 1}
    if move == Move.BEND:
        shares |= {Move.SLIDE: 1}
    elif move != Move.SPLIT:
        shares |= {Move.LEAF_BIRTH: 0.5, Move.LEAF_DEATH: 0.5}
    return mixture(shares | {INVERSES.get(move, move): 8, move: 12})


@pytest.fixture(scope="module")
def target():
    return target_means(draws=16_000)


def test_every_class_is_common_enough_to_be_checked(target):
    assert (target.values > 10 * target.errors)[: len(SHAPES)].all()


@pytest.mark.parametrize("move", [m for m in Move if m not in PAIRS.values()], ids=lambda m: m.name)
def test_the_chain_samples_the_target_unless_a_ratio_is_spoiled(move, target):
    table, inverse = favouring(move), INVERSES.get(move, move)
    assert disagreement(chain_means(table), target) < AGREES
    factor = 2.0 if move in PAIRS else 20.0  # a move that is its own inverse errs both ways
    wrong = spoiled(table, move, inverse, factor)  # which a shorter chain mostly shows already
    assert any(disagreement(chain_means(wrong, count), target) > AGREES for count in (1000, 4000))


def test_all_moves_together_sample_the_target(target):
    assert disagreement(chain_means(mixture(dict.fromkeys(Move, 1))), target) < AGREES


def test_an_edge_at_a_fork_is_bent_as_often_as_the_room_for_a_node_allows():
    """With no energy, the odds of a bend are the intensity times the volume of its states.

    The forests above are too small to show a ratio that errs only at a fork.
    """
    length, shortest, intensity, widths = 20, 7.6, 0.03, (1.5, 10)  # too short to be bent twice
    model = model_of(saddle, published=True, min_length=shortest, intensity=intensity)
    tips = 48 + 48j + length * np.exp(2j * np.pi * np.arange(3) / 3)
    forest = forest_of(model, *[((48, 48), (tip.real, tip.imag), 3) for tip in tips])
    near_ends = shapely.MultiPoint([(-length / 2, 0), (length / 2, 0)]).buffer(shortest)
    places = (shapely.Point(0, 0).buffer(BEND_RADIUS * length) - near_ends).area
    # The logarithms of the two widths differ by up to two steps, either way.
    odds = intensity * places * 4 * WIDTH_STEP / np.log(widths[1] / widths[0])

    table, rng, bends = mixture({Move.BEND: 1, Move.STRAIGHTEN: 1}), np.random.default_rng(0), []
    births = birth_map(Patch(np.ones((1, 1)), 0.0, 0.0, 1.0))
    for _ in range(4000):
        forest = anneal(forest, model, births, table, np.ones(1), 100, rng)
        bends.append(forest.tally["edges"][0] - 3)
    assert np.mean(bends) / 3 == pytest.approx(odds / (1 + odds), abs=0.02)
