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
HUMP = 6  # points to either side of a hump, among which the channel shows again...
HIDDEN = 2 / 3  # ...and the share of their evidence, under which the hump hides it
LONG_STEP = 2.5  # lengths of a point: two or more are hidden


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


def _footbridges(found: Stretches, ground: Ground) -> tuple[np.ndarray, np.ndarray]:
    """Where a stretch goes on over a hump that hides it: links that are sure, and their points."""
    points, places, params = found.points, places_of(found.points), ground.params[0]
    rows = np.arange(len(points))[:, None]
    around = points["ratio"][(rows + np.arange(-HUMP, HUMP + 1)).clip(0, len(points) - 1)]
    usual = np.minimum(around[:, :HUMP].max(axis=1), around[:, -HUMP:].max(axis=1))
    clear = np.flatnonzero(points["ratio"] > HIDDEN * usual)
    a, b = clear[:-1], clear[1:]
    crests = values_at(ground.heights(), 0.5 * (places[a] + places[b]))
    is_hump = crests - np.maximum(found.beds[a], found.beds[b]) > params["bump"]
    is_hump &= abs(places[b] - places[a]) > LONG_STEP * points["length"][b]
    is_hump &= found.stretch[a] == found.stretch[b]
    a, b, steps = a[is_hump], b[is_hump], records(is_hump.sum(), CROSSING)
    for end, rows in (("a", a), ("b", b)):
        steps[f"{end}x"], steps[f"{end}y"] = points["x"][rows], points["y"][rows]
        steps[f"z{end}"] = found.beds[rows]
    steps["depth"], steps["crest"] = np.minimum(*points["depth"][[a, b]]), crests[is_hump]
    steps["probability"], steps["log_odds"] = 1, params["link"]
    return steps, np.column_stack([a, b])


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
    is_kept, (steps, stepped) = crossings["probability"] > LEAST, _footbridges(found, ground)
    kept = np.append(crossings[is_kept], steps)
    paint(ground.layer(LINKS), kept, np.full(len(kept), RADIUS), kept["probability"].copy())
    return found, kept, np.concatenate([joined[is_kept], stepped])
