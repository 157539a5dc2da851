"""Loops: the channels that were chosen, and that join two places of the forest a second time."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import shapely

from tiledforest.kernels import graphs
from tiledforest.kernels.jit import kernel
from tiledforest.kernels.merges import Arrays
from tiledforest.kernels.neighbours import least_in_groups, pairs_within
from tiledforest.kernels.rasters import Box
from tiledforest.kernels.records import records
from tiledforest.models.scene import ends_of, lengths_of, places_of
from tiledforest.stitch.pieces import EDGE

ROUND = 3.0  # times its length and width: with a shorter way round, it is the forest's own channel
LEAST_ROUND = 12.0  # cells more, as a line and its channel's points lie apart
ASIDE = 1.0  # cells beyond its banks, by which a line may miss its channel's points
SPACING = 3  # points between a loop's vertices


class Vertices(NamedTuple):
    """Of the edges that were kept in a tile and around it."""

    places: np.ndarray
    below: np.ndarray
    edges: np.ndarray  # one at each vertex: that which starts there, if any does
    reach_ids: np.ndarray
    z: np.ndarray

    @classmethod
    def of(cls, edges: np.ndarray, reach_ids: np.ndarray) -> "Vertices":
        places, a, b = graphs.number_ends(edges)
        (below, edge), z = np.full((2, len(places)), -1), np.zeros(len(places))
        edge[b], z[b] = np.arange(len(b)), edges["zb"]
        edge[a], z[a], below[a] = np.arange(len(a)), edges["za"], b
        return cls(places, below, edges.take(edge), reach_ids[edge], z)

    def nearest(self, places: np.ndarray) -> np.ndarray:
        """The vertex in whose channel each place lies, or -1."""
        lower = np.where(self.below < 0, np.arange(len(self.below)), self.below)
        ways, radii = self.places[lower] - self.places, 0.5 * self.edges["width"] + ASIDE
        upper, place = pairs_within(self.places + 0.5 * ways, radii + 0.5 * abs(ways), places)
        offsets = places[place] - self.places[upper]
        along = (offsets / (ways[upper] + 1e-9)).real.clip(0, 1)
        gaps = abs(offsets - along * ways[upper])
        best = least_in_groups(place, gaps)
        best, found = best[gaps[best] < radii[upper[best]]], np.full(len(places), -1)
        found[place[best]] = np.where(along > 0.5, lower[upper], upper)[best]
        return found


@kernel
def _mark_far(
    below: np.ndarray, to_root: np.ndarray, pairs: np.ndarray, most: np.ndarray, is_far: np.ndarray
) -> None:
    """Whether the way between two vertices, along the forest, is longer than `most`."""
    for k in range(len(pairs)):
        one, other = pairs[k, 0], pairs[k, 1]
        start = to_root[one] + to_root[other]
        while one != other and not is_far[k]:
            if to_root[one] < to_root[other]:
                one, other = other, one
            one = below[one]
            is_far[k] = one < 0 or start - to_root[one] - to_root[other] > most[k]


def _paths(forest: Vertices, points: np.ndarray, pairs: np.ndarray) -> Iterator[tuple]:
    """Each loop's two vertices, its points, and the pairs between those. No two share a pair."""
    places, a, b = places_of(points), pairs["a"], pairs["b"]
    vertex, top = forest.nearest(places), len(points)
    # Each point off the forest is led to a point on it, as a branch of one more node.
    on = np.flatnonzero(vertex >= 0)
    ends = np.append(np.full(len(on), top), a), np.append(on, b)
    off = graphs.root_trees(top + 1, *ends, np.array([top]))
    is_used = np.zeros(len(ends[0]) + 1, bool)
    is_used[off.link] = True
    below = np.where(off.below[:-1] == top, -1, off.below[:-1])
    root = graphs.first_known(below, below < 0)
    beyond = graphs.downstream_sums(
        graphs.tree_of(below), abs(places - places[below]) * (below >= 0)
    )
    closing = np.flatnonzero(~is_used[len(on) : -1] & (vertex[root[a]] != vertex[root[b]]))
    one, other = a[closing], b[closing]
    joined = np.column_stack([vertex[root[one]], vertex[root[other]]])
    size = beyond[one] + beyond[other] + abs(places[one] - places[other])
    size += forest.edges["width"][joined].max(axis=1)
    steps = abs(forest.places - forest.places[forest.below]) * (forest.below >= 0)
    to_root, is_far = (
        graphs.downstream_sums(graphs.tree_of(forest.below), steps),
        np.zeros(len(size), bool),
    )
    _mark_far(forest.below, to_root, joined, ROUND * size + LEAST_ROUND, is_far)

    def way_to_forest(point: int) -> list[int]:
        way = [point]
        while below[way[-1]] >= 0:
            way.append(below[way[-1]])
        return way

    for k in np.flatnonzero(is_far)[np.argsort(size[is_far], kind="stable")]:
        back, ahead = way_to_forest(one[k])[::-1], way_to_forest(other[k])
        between = np.r_[off.link[back[1:]] - len(on), closing[k], off.link[ahead[:-1]] - len(on)]
        yield joined[k], np.array(back + ahead), between


def _edges(
    forest: Vertices, joined: np.ndarray, points: np.ndarray, pairs: np.ndarray
) -> np.ndarray:
    """From one vertex of the forest to the other, through every few points and the links' ends."""
    places, z = places_of(points), points["z"].copy()
    places[[0, -1]], z[[0, -1]] = forest.places[joined], forest.z[joined]
    is_link = np.diff(pairs["link"], prepend=-1) != 0
    first = np.flatnonzero(is_link | (np.arange(len(pairs)) % SPACING == 0))
    last, edges = np.append(first[1:], len(pairs)), records(len(first), EDGE)
    for end, at in (("a", first), ("b", last)):
        edges[f"{end}x"], edges[f"{end}y"], edges[f"z{end}"] = (
            places[at].real,
            places[at].imag,
            z[at],
        )
    for name in ("crest", "link"):
        edges[name] = np.maximum.reduceat(pairs[name], first)
    edges["given_id"] = np.maximum.reduceat(pairs["feature"], first) - 1
    edges["width"], edges["depth"] = points["width"].mean(), points["depth"].mean()
    return edges[lengths_of(edges) > 0]


def line_of(edges: np.ndarray) -> shapely.LineString:
    return shapely.linestrings(
        np.append(edges["ax"], edges["bx"][-1]), np.append(edges["ay"], edges["by"][-1])
    )


def find_loops(
    forest: Vertices, channels: Arrays, core: Box, barriers: np.ndarray
) -> list[tuple[np.ndarray, np.ndarray]]:
    """The edges of each loop whose middle lies in the core, and the reaches at its two ends."""
    points, pairs, (left, top, right, bottom) = channels["points"], channels["pairs"], core
    found: list[tuple[np.ndarray, np.ndarray]] = []
    if not (paths := list(_paths(forest, points, pairs))):
        return found
    sides = np.column_stack(ends_of(forest.edges))
    reaches = shapely.STRtree(shapely.linestrings(sides.real, sides.imag))
    drawn, drawn_ends = np.full(len(paths), None), np.full((len(paths), 2), np.inf, complex)
    for k, (joined, path, between) in enumerate(paths):
        ends, near = forest.places[joined], points["width"][path].mean() + 2 * SPACING
        if any((abs(drawn_ends - each).max(axis=1) < near).any() for each in (ends, ends[::-1])):
            continue
        edges = _edges(forest, joined, points[path], pairs[between])
        line, middle = line_of(edges), ends.mean()
        others = np.append(
            reaches.geometries[reaches.query(line)], drawn[shapely.intersects(line, drawn)]
        )
        is_clear = shapely.relate_pattern(line, others, "FF*******").all()  # its inside meets none
        if is_clear and line.is_simple and not shapely.intersects(line, barriers).any():
            drawn[k], drawn_ends[k] = line, ends
            if left <= middle.real < right and top <= middle.imag < bottom:
                found.append((edges, forest.reach_ids[joined]))
    return found
