"""The chain that chooses stretches and links. Its energy, in log-odds, is

    U = sum over the stretches and links that are chosen   their own energy
      + sum over the ends of those stretches               a head, or a fork for each link past one
      + sum over the small parts with no way out           an outlet

A link needs both of its stretches. Stretches and links are *members*, numbered in that order. A
move switches up to three of them on or off, and so is its own inverse: Metropolis' rule keeps
each in balance, and a sweep tries them all in turn.
"""

from typing import NamedTuple

import numpy as np

from tiledforest.kernels.jit import allocating_kernel, inlined_kernel, kernel
from tiledforest.kernels.records import record_type, records
from tiledforest.models.mcmc.streams import exponential, seeds_for

FORBIDDEN = 1e6  # the energy of a link that lacks a stretch
SMALL = 16  # stretches: a larger part surely has a way out, if only one that cannot be seen
NEGLIGIBLE = 9.0  # a rise whose chance adds nothing to a probability
SLACK = 1e-6  # of rounding, which must not pass for a gain

# `is_free` ends lie in water or at the limit of what is seen, so they cost nothing, and water
# leaves by them. `first` and `last` bound a stretch's rows in `Graph.incident`.
STRETCH = record_type(
    is_free=("u1", 2), drains="?", first="i8", last="i8", degree=("i8", 2), links="i8", visit="i8"
)


class Graph(NamedTuple):
    energies: np.ndarray  # of each member
    stretches: np.ndarray
    joined: np.ndarray  # each link's two stretches; the second is -1 for level water
    ends: np.ndarray  # each link's two ends, as 2 * stretch + 0 or 1; the second is -1 for a side
    incident: np.ndarray  # the links of each stretch in turn
    head: float
    fork: float
    outlet: float


def new_graph(
    energies: np.ndarray, is_free: np.ndarray, drains: np.ndarray, links: np.ndarray, costs: tuple
) -> Graph:
    """With nothing chosen. `drains` says which stretches have a way out, as on a slope."""
    stretches, joined = records(len(drains), STRETCH), links["stretches"].copy()
    stretches["is_free"], stretches["drains"] = is_free, drains | is_free.any(axis=1)
    order = np.argsort(joined.ravel(), kind="stable")
    bounds = np.searchsorted(joined.ravel()[order], np.arange(len(drains) + 1))
    stretches["first"], stretches["last"] = bounds[:-1], bounds[1:]
    return Graph(energies, stretches, joined, links["ends"].copy(), order // 2, *map(float, costs))


def _pairs(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows of all pairs of equal keys, each pair once. Negative keys have none."""
    order = np.argsort(keys, kind="stable")
    order = order[keys[order] >= 0]
    later = np.searchsorted(keys[order], keys[order], "right") - np.arange(len(order)) - 1
    one = np.repeat(np.arange(len(order)), later)
    other = one + 1 + np.arange(len(one)) - (np.cumsum(later) - later)[one]
    return order[one], order[other]


def moves_of(graph: Graph) -> np.ndarray:
    """The members that each move switches, filled up with -1. The first are the single links'."""
    count, joined, ends = len(graph.stretches), graph.joined.ravel(), graph.ends.ravel()
    links, halves = count + np.arange(len(graph.joined)), count + np.arange(len(joined)) // 2
    one, other = _pairs(np.where(ends >= 0, joined, -1))
    one, other = one[one // 2 != other // 2], other[one // 2 != other // 2]
    is_through = ends[one] != ends[other]
    kinds = (
        [links],  # connect and disconnect
        [np.arange(count)],  # the birth and death of a tree
        [halves[ends >= 0], joined[ends >= 0]],  # the birth and death of a leaf
        [halves[one], halves[other]],  # one of a stretch's links takes the place of another
        # Two trees merge through a new stretch, or one splits where a stretch goes.
        [each[is_through] for each in (halves[one], halves[other], joined[one])],
    )
    padded = [
        np.pad(np.array(kind).T, ((0, 0), (0, 3 - len(kind))), constant_values=-1) for kind in kinds
    ]
    return np.ascontiguousarray(np.concatenate(padded))


@inlined_kernel
def _ends_energy(graph: Graph, chosen: np.ndarray, number: int) -> float:
    """For a stretch's heads and forks."""
    stretch, energy = graph.stretches[number], 0.0
    if not chosen[number]:
        return FORBIDDEN * stretch.links
    for k in range(2):
        degree = stretch.degree[k]
        energy += graph.fork * (degree - 1) if degree else graph.head * (not stretch.is_free[k])
    return energy


@inlined_kernel
def _switch(graph: Graph, chosen: np.ndarray, member: int) -> float:
    """Switch one member, and give the rise in all terms but the outlets."""
    change, link = -1 if chosen[member] else 1, member - len(graph.stretches)
    rise = change * graph.energies[member]
    if link < 0:
        rise -= _ends_energy(graph, chosen, member)
        chosen[member] = change > 0
        return rise + _ends_energy(graph, chosen, member)
    chosen[member] = change > 0
    for k in range(2):
        number, end = graph.joined[link, k], graph.ends[link, k]
        if number >= 0:
            rise -= _ends_energy(graph, chosen, number)
            graph.stretches[number].links += change
            graph.stretches[number].degree[end & 1] += change * (end >= 0)
            rise += _ends_energy(graph, chosen, number)
    return rise


@kernel
def _apply(graph: Graph, chosen: np.ndarray, move: np.ndarray) -> float:
    rise = 0.0
    for member in move:
        if member >= 0:
            rise += _switch(graph, chosen, member)
    return rise


@inlined_kernel
def _is_closed(graph: Graph, chosen: np.ndarray, start: int, since: int, queue: np.ndarray) -> bool:
    """Whether a stretch's part is small and has no way out, and was not met since that visit.

    `queue[0]` counts the visits.
    """
    stretches = graph.stretches
    if start < 0 or not chosen[start] or stretches[start].visit > since:
        return False
    queue[0] += 1
    queue[1], stretches[start].visit, done, count = start, queue[0], 0, 1
    while done < count:
        done += 1
        number = queue[done]
        if stretches[number].drains:
            return False
        for link in graph.incident[stretches[number].first : stretches[number].last]:
            if chosen[len(stretches) + link]:
                other = graph.joined[link, 0] + graph.joined[link, 1] - number
                if other < 0 or since < stretches[other].visit < queue[0]:
                    return False  # level water, or a part that was found to be open
                if stretches[other].visit < queue[0]:
                    if count == SMALL:
                        return False
                    count += 1
                    queue[count], stretches[other].visit = other, queue[0]
    return True


@kernel
def _outlets_energy(graph: Graph, chosen: np.ndarray, move: np.ndarray, queue: np.ndarray) -> float:
    """For the parts that a move touches."""
    since, closed = queue[0], 0
    for member in move:
        link = member - len(graph.stretches)
        for k in range(2):
            start = member if link < 0 else graph.joined[link, k]
            closed += _is_closed(graph, chosen, start, since, queue)
    return graph.outlet * closed


@kernel
def _attempt(
    graph: Graph, chosen: np.ndarray, move: np.ndarray, most: float, queue: np.ndarray
) -> float:
    """Make a move if the energy rises by less than `most`, and give that rise."""
    rise = _apply(graph, chosen, move)
    # Parts are slow to search, so that is left out where no outlets could make up for the rise.
    if rise < max(most, NEGLIGIBLE * (move[1] < 0)) + graph.outlet * (1 + (move[1] >= 0)):
        rise += _outlets_energy(graph, chosen, move, queue)
        _apply(graph, chosen, move)
        rise -= _outlets_energy(graph, chosen, move, queue)
        if rise < most:
            _apply(graph, chosen, move)
    else:
        _apply(graph, chosen, move)
    return rise


@inlined_kernel
def _can_start(graph: Graph, chosen: np.ndarray, move: np.ndarray) -> bool:
    """An exchange needs one of its two links, and any other move all of its members or none."""
    is_exchange = move[1] >= len(graph.stretches) and move[2] < 0
    if move[1] >= 0 and (chosen[move[0]] != chosen[move[1]]) != is_exchange:
        return False
    return move[2] < 0 or chosen[move[2]] == chosen[move[0]]


def _seeds(graph: Graph, moves: np.ndarray, seed: int) -> np.ndarray:
    """Each move's come from its members' energies, which any tile that sees them agrees on."""
    keys = np.append((1e4 * graph.energies).round(), 0).astype(np.int64)[moves]
    order = np.argsort(starts := seeds_for(keys, seed), kind="stable")
    repeats = np.empty_like(order)  # so that no two are the same
    repeats[order] = np.arange(len(order)) - np.searchsorted(starts[order], starts[order])
    return seeds_for(np.column_stack([keys, repeats + 1]), seed)


@allocating_kernel
def _sweep(
    graph: Graph, chosen: np.ndarray, moves: np.ndarray, seeds: np.ndarray, temperatures: np.ndarray
) -> np.ndarray:
    """Try every move at each temperature. Add up each link's probability given all the rest."""
    shares, queue = np.zeros(len(graph.joined)), np.zeros(SMALL + 1, np.int64)
    rng = np.zeros(1, np.uint64)
    for stretch in graph.stretches:
        stretch.visit = 0
    for sweep, temperature in enumerate(temperatures):
        for k in range(len(moves)):
            if _can_start(graph, chosen, moves[k]):
                was_chosen, rng[0] = chosen[moves[k, 0]], seeds[k] + np.uint64(sweep)
                most = temperature * exponential(rng) - SLACK
                rise = _attempt(graph, chosen, moves[k], most, queue)
                if k < len(shares):
                    shares[k] += 1.0 / (1.0 + np.exp(-rise if was_chosen else rise))
    return shares


def sample(graph: Graph, sweeps: int, seed: int) -> np.ndarray:
    """The probability of each link. With no sweeps, it is given the state that descent finds."""
    chosen, moves = np.zeros(len(graph.energies), bool), moves_of(graph)
    count, seeds = len(graph.stretches), _seeds(graph, moves, seed)
    # The start: every stretch, the best links first, and then descent.
    chosen[:count] = True
    gains = graph.head * (graph.ends >= 0).sum(axis=1) - graph.energies[count:]
    _sweep(graph, chosen, moves[np.argsort(-gains, kind="stable")], seeds, np.zeros(1))
    _sweep(graph, chosen, moves, seeds, np.zeros(3))
    temperatures = np.ones(sweeps) if sweeps else np.zeros(1)
    return _sweep(graph, chosen, moves, seeds, temperatures) / len(temperatures)
