"""Grow meandering, branching centrelines that never touch. All lengths are in cells."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

_SHORTEST = 24  # of a channel's run clear of its parent; less could not be told from a bay


@dataclass(frozen=True)
class Habit:
    """How a kind of network grows."""

    outlet_spacing: float
    widths: tuple[float, float]  # at a head, and at the widest outlet
    reach: float  # the length of a channel whose mouth is one cell wide
    swing: float  # radians by which a meander leaves the valley's direction
    fork_spacing: float
    clearance: float  # the least land between the banks of two channels


@dataclass(frozen=True)
class Channel:
    """Points one cell apart, from the mouth up to the head."""

    xy: np.ndarray
    width: np.ndarray
    climb: np.ndarray  # grows from the outlet upwards, faster where the channel is narrow
    tree: int


@dataclass(frozen=True)
class _Mouth:
    xy: np.ndarray
    heading: float
    width: float
    tree: int
    climb: float = 0.0
    parent_width: float = 0.0


def grow(rng: np.random.Generator, habit: Habit, size: int) -> list[Channel]:
    """Trunks first and then each generation of tributaries, so that wide channels get the room."""
    channels: list[Channel] = []
    mouths = deque(_outlets(rng, habit, size))
    while mouths:
        mouth = mouths.popleft()
        proposed = _meander(rng, habit, mouth)
        if count := _points_that_fit(proposed, mouth, channels, habit.clearance, size):
            kept = slice(count)
            channel = Channel(
                proposed.xy[kept], proposed.width[kept], proposed.climb[kept], mouth.tree
            )
            channels.append(channel)
            mouths.extend(_forks(rng, habit, channel))
    return channels


def _outlets(rng: np.random.Generator, habit: Habit, size: int) -> Iterator[_Mouth]:
    """Mouths on the west and the east side in turn."""
    count = max(1, round(size / habit.outlet_spacing))
    for tree in range(count):
        east = tree % 2
        xy = np.array([east * size, (tree + rng.uniform(0.4, 0.6)) * size / count])
        width = min(habit.widths[1], size / 12) * rng.uniform(0.75, 1)
        yield _Mouth(xy, east * np.pi, width, tree)


def _forks(rng: np.random.Generator, habit: Habit, parent: Channel) -> Iterator[_Mouth]:
    narrowest, side, at = habit.widths[0], rng.choice([-1, 1]), 0
    while (at := at + int(habit.fork_spacing * rng.uniform(0.6, 1.4))) < len(parent.xy) - _SHORTEST:
        spare = parent.width[at] - narrowest
        if spare < 0.04 * narrowest:
            return
        dx, dy = parent.xy[at + 1] - parent.xy[at - 1]
        heading = np.arctan2(dy, dx) + side * rng.uniform(0.8, 1.35)
        width = narrowest + spare * rng.uniform(0.15, 0.55)
        yield _Mouth(parent.xy[at], heading, width, parent.tree, parent.climb[at], parent.width[at])
        side = -side


def _meander(rng: np.random.Generator, habit: Habit, mouth: _Mouth) -> Channel:
    """A sine-generated curve (Langbein and Leopold), whose bends are some twelve widths long."""
    count = int(habit.reach * np.sqrt(mouth.width) * rng.uniform(0.9, 1.3))
    steps, narrowest = np.arange(count), habit.widths[0]
    width = narrowest + (mouth.width - narrowest) * (1 - steps / count) ** 1.25
    knots = np.arange(0, count + 40, 40)
    pace, swing = (np.interp(steps, knots, rng.uniform(0.55, 1.35, len(knots))) for _ in range(2))
    phase = np.cumsum(2 * np.pi * pace / (12 * width + 32))
    bends = rng.choice([-1, 1]) * habit.swing * swing * np.sin(phase)
    drift = np.cumsum(rng.normal(0, 0.012, count))
    heading = mouth.heading + drift + bends * np.minimum(1, steps / (20 + mouth.parent_width))
    moves = np.column_stack([np.cos(heading), np.sin(heading)])
    moves[0] = 0
    climb = mouth.climb + np.cumsum(narrowest / width)
    return Channel(mouth.xy + np.cumsum(moves, axis=0), width, climb, mouth.tree)


def _points_that_fit(
    channel: Channel, mouth: _Mouth, others: list[Channel], clearance: float, size: int
) -> int:
    """How far the channel runs before it leaves the scene or nears another; 0 if too short."""
    fits = ((channel.xy >= 0) & (channel.xy <= size)).all(axis=1)
    if others:
        points = KDTree(np.concatenate([other.xy for other in others]), balanced_tree=False)
        distance, nearest = points.query(channel.xy)
        widths = np.concatenate([other.width for other in others])[nearest] + channel.width
        needed = clearance + widths / 2
        if mouth.parent_width:  # a tributary starts in its parent, and must draw away steadily
            needed = np.minimum(needed, 0.55 * np.arange(len(needed)))
        fits &= distance >= needed
    count = int(np.argmin(np.append(fits, False)))
    return count if count >= _SHORTEST + mouth.parent_width / 2 + clearance else 0
