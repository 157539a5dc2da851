"""Fit rectangles to one tile, then link their axes into a graph."""

import numpy as np

from tiledforest.kernels.neighbours import pairs_within
from tiledforest.kernels.records import one_record
from tiledforest.models.marked import chain, joining
from tiledforest.models.marked.troughs import ribbon_ground
from tiledforest.models.mcmc.annealing import move_table
from tiledforest.models.rectangles import process
from tiledforest.models.scene import Scene
from tiledforest.options.settings import Settings

WEIGHTS = {"bank": 1.5, "constant": 2.0, "overlap": 1.5}
SHARES = (0.2, 0.1, 0.4, 0.3)  # in the order of `process.Move`
COOLING = (1.5, 0.05)
PROPOSALS_EACH = 1000
LONGEST_GAP = 12.0  # cells between two rectangles that are linked: t_d of section 3.2


def _facing_ends(ends: np.ndarray, outward: np.ndarray, width: np.ndarray) -> np.ndarray:
    """Two rows of ends, each of which is the nearest that the other faces."""
    one, other = pairs_within(ends, 0.5 * LONGEST_GAP + width, ends)
    way = ends[other] - ends[one]
    opposed = -(outward[one] / outward[other]).real
    aside = abs((way / (outward[one] - outward[other] + 1e-9)).imag) * 2
    alike = np.maximum(width[one], width[other]) < 2.5 * np.minimum(width[one], width[other])
    fits = (opposed > 0.3) & alike & (aside < 2 + 0.5 * width[one])
    fits &= other != (one + len(ends) // 2) % len(ends)
    order = np.flatnonzero(fits)[np.argsort(-abs(way[fits]), kind="stable")]
    nearest = np.full(len(ends), -1)
    nearest[one[order]] = other[order]
    one = np.flatnonzero(
        (nearest > np.arange(len(ends))) & (nearest[nearest] == np.arange(len(ends)))
    )
    return np.array([one, nearest[one]])


def axes_of(rectangles: np.ndarray) -> np.ndarray:
    """The principal axes, with those of neighbours made to meet: section 3.2.

    Two meet where they intersect if that is near their ends, and else half way between the ends.
    """
    a, b = joining.ends_of(rectangles)
    ends, outward = np.append(a, b), np.sign(np.append(a - b, b - a))
    one, other = _facing_ends(ends, outward, np.tile(rectangles["width"], 2))
    way, between = ends[other] - ends[one], 0.5 * (ends[one] + ends[other])
    with np.errstate(divide="ignore", invalid="ignore"):
        run = (way / outward[other]).imag / (outward[one] / outward[other]).imag
        crossing = ends[one] + run * outward[one]
        ends[one] = ends[other] = np.where(
            abs(crossing - between) < 0.6 * abs(way), crossing, between
        )
    return joining.lines_between(
        ends[: len(a)], ends[len(a) :], rectangles["width"], rectangles["likelihood_ratio"]
    )


def fit(scene: Scene, settings: Settings, rng: np.random.Generator) -> np.ndarray:
    weights, moves = one_record(process.WEIGHTS, **WEIGHTS), move_table(SHARES, process.INVERSES)
    sampler = chain.Sampler(process.run, ribbon_ground(scene, settings), weights, moves)
    rectangles = chain.anneal(sampler, settings, COOLING, PROPOSALS_EACH, rng)
    return joining.close_gaps(axes_of(rectangles), scene, LONGEST_GAP)
