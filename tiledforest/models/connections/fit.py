"""Choose the links of one window."""

from typing import NamedTuple, Self

import numpy as np
import shapely

from tiledforest.drainage.culverts import CROSSING
from tiledforest.drainage.water import Water
from tiledforest.evidence.ground import Ground
from tiledforest.evidence.stacking import LINKS
from tiledforest.kernels.neighbours import least_in_groups, pairs_within
from tiledforest.kernels.painting import paint
from tiledforest.kernels.rasters import Box, Patch, values_at
from tiledforest.kernels.records import Record, records
from tiledforest.models.connections import chain, links
from tiledforest.models.connections.stretches import Stretches, find_stretches
from tiledforest.models.scene import places_of

UNLIKELY = -6.0  # log-odds, under which a link is no candidate
SURE = 3.0  # and from which it leaves its end no doubt
LEAST = 0.01  # the probability under which a link is left out in the end
CHOICES = 4  # the most links that start at one end
RADIUS = 2.0  # cells from a link, within which a line follows it
LONG_STEP = 2.5  # lengths of a point: two or more are missing


class Limits(NamedTuple):
    """Where a channel may end at no cost, and what no link crosses."""

    box: Box  # in which points were looked for
    to_shore: Patch
    is_outside: Patch
    runoff: Patch  # the share of each cell that counts as slope
    barriers: np.ndarray

    @classmethod
    def of(cls, box: Box, water: Water, runoff: Patch, barriers: np.ndarray) -> Self:
        shore, outside = (runoff._replace(values=v) for v in (water.to_shore, water.is_outside))
        return cls(box, shore, outside, runoff, barriers)


def _is_free(found: Stretches, limits: Limits) -> np.ndarray:
    """Whether water, or the end of what is seen, lies just beyond each end."""
    tips, (left, top, right, bottom) = found.points[found.ends["point"]], limits.box
    beyond = places_of(tips) + found.ends["heading"] * 3 * tips["length"]
    x, y = beyond.real, beyond.imag
    is_free = (x < left) | (x > right) | (y < top) | (y > bottom)
    is_free |= values_at(limits.is_outside, beyond) | (
        values_at(limits.to_shore, places_of(tips)) > 0
    )
    return is_free.reshape(-1, 2)


def _candidates(ground: Ground, found: Stretches, limits: Limits) -> tuple[np.ndarray, np.ndarray]:
    """The likelier links, and their log-odds."""
    to_shore, left, top, _ = limits.to_shore
    rows, cols = np.divmod(np.flatnonzero((to_shore > 0) & (to_shore < 1.5)), to_shore.shape[1])
    every = links.find_links(ground, found, cols + left + 0.5 + 1j * (rows + top + 0.5))
    if len(limits.barriers):
        ends = np.column_stack([every["a"], every["b"]])
        lines = shapely.linestrings(ends.real, ends.imag)
        every = np.delete(every, shapely.STRtree(limits.barriers).query(lines, "intersects")[0])
    odds = links.log_odds(ground, every)
    order = np.lexsort((-odds, every["ends"][:, 0]))
    starts = every["ends"][order, 0]
    rank = np.arange(len(order)) - np.searchsorted(starts, starts)
    # An end that has a sure link would pay for a fork, and save no head, by taking a second.
    least = np.where(odds[order[np.arange(len(order)) - rank]] > SURE, 0, UNLIKELY)
    order = order[(rank < CHOICES) & (odds[order] > least)]
    return every[order], odds[order]


def _crossings(ground: Ground, every: np.ndarray, odds: np.ndarray) -> np.ndarray:
    crossings, start, stop = records(len(every), CROSSING), every["start"], every["stop"]
    for end, described in (("a", start), ("b", stop)):
        crossings[f"{end}x"], crossings[f"{end}y"] = every[end].real, every[end].imag
        crossings[f"z{end}"] = described["bed"]
    crossings["depth"], crossings["log_odds"] = np.minimum(start["depth"], stop["depth"]), odds
    crossings["crest"] = links.crests(ground, every)
    return crossings


def _graph(
    found: Stretches, every: np.ndarray, odds: np.ndarray, limits: Limits, params: Record
) -> chain.Graph:
    points = found.points
    own = found.total(
        (params["length"] - points["ratio"]) * points["length"] / 2 ** points["level"]
    )
    saved = params["link_head"] * (every["ends"] >= 0).sum(axis=1)  # which its log-odds count
    energies = np.append(own / params["independent"], saved - odds)
    drains = found.total(values_at(limits.runoff, places_of(points)) - 0.5) > 0
    costs = params["link_head"], params["link_fork"], params["link_outlet"]
    return chain.new_graph(energies, _is_free(found, limits), drains, every, costs)


def _with_twins(every: np.ndarray, probabilities: np.ndarray) -> np.ndarray:
    """Links from one end to about the same place are one link, which the likeliest stands for."""
    middles = 0.5 * (every["a"] + every["b"])
    one, other = pairs_within(middles, 1 + every["start"]["width"], middles)
    mine, theirs = every["ends"][one, :, None], every["ends"][other, None, :]
    is_twin = ((mine == theirs) & (mine >= 0)).any(axis=(1, 2))
    one, other = one[is_twin], other[is_twin]
    likeliest = other[least_in_groups(one, -probabilities[other])]
    return np.bincount(likeliest, probabilities, len(every)).clip(max=1)


def _footbridges(found: Stretches, ground: Ground) -> np.ndarray:
    """Where a stretch steps over a hump that hides some of its points: a link that is sure."""
    points, places = found.points, places_of(found.points)
    between = values_at(ground.heights(), 0.5 * (places[1:] + places[:-1]))
    is_hump = between - np.maximum(found.beds[1:], found.beds[:-1]) > ground.params["bump"][0]
    is_long = abs(np.diff(places)) > LONG_STEP * points["length"][1:]
    first = np.flatnonzero(is_hump & is_long & (np.diff(found.stretch) == 0))
    steps = records(len(first), CROSSING)
    for end, rows in (("a", first), ("b", first + 1)):
        steps[f"{end}x"], steps[f"{end}y"] = points["x"][rows], points["y"][rows]
    return steps


def connect(
    ground: Ground, points: np.ndarray, limits: Limits, effort: float, seed: int
) -> tuple[Stretches, np.ndarray, np.ndarray]:
    """The stretches; the `CROSSING`s; and the points at their ends, with -1 for a shore.

    The links are painted on the ground.
    """
    params = ground.params[0]
    found = find_stretches(points, values_at(ground.heights(params["finest"]), places_of(points)))
    every, odds = _candidates(ground, found, limits)
    crossings, graph = _crossings(ground, every, odds), _graph(found, every, odds, limits, params)
    crossings["probability"] = _with_twins(
        every, chain.sample(graph, int(effort * params["sweeps"]), seed)
    )
    joined = np.column_stack([every["start"]["point"], every["stop"]["point"]])
    joined[every["stretches"] < 0] = -1
    is_kept = crossings["probability"] > LEAST
    kept, steps = crossings[is_kept], _footbridges(found, ground)
    for lines, values in ((kept, kept["probability"].copy()), (steps, np.ones(len(steps)))):
        paint(ground.layer(LINKS), lines, np.full(len(lines), RADIUS), values)
    return found, kept, joined[is_kept]
