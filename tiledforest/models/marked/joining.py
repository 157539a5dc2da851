"""From loose lines to a plane graph."""

import numpy as np
import shapely

from tiledforest.kernels.geometry import CLEARANCE
from tiledforest.kernels.graphs import degrees, number_ends
from tiledforest.kernels.neighbours import pairs_within
from tiledforest.kernels.records import records, repeat_and_count
from tiledforest.models.scene import LINE, Scene, ends_of

PIECE = 5.0  # cells, or half the width if that is more: joins are made at the ends of pieces
AHEAD = 0.4  # the cosine of the sharpest turn from a free end into a gap
GAP_RATIO = -0.3  # the log-likelihood ratio of a cell's length with no evidence


def lines_between(
    a: np.ndarray, b: np.ndarray, width: np.ndarray | float, ratio: np.ndarray | float
) -> np.ndarray:
    """Lines with a log-likelihood ratio for each cell. Those of no length are left out."""
    lines = records(len(a), LINE)
    lines["ax"], lines["ay"], lines["bx"], lines["by"] = a.real, a.imag, b.real, b.imag
    lines["width"], lines["energy"] = width, -ratio * abs(b - a)
    return lines[abs(b - a) > 2 * CLEARANCE]


def _shapes(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return shapely.linestrings(np.stack([a, b], axis=1).view(float).reshape(-1, 2, 2))


def _in_pieces(lines: np.ndarray) -> np.ndarray:
    a, b = ends_of(lines)
    counts = np.ceil(abs(b - a) / np.maximum(PIECE, 0.5 * lines["width"])).astype(int)
    line, piece = repeat_and_count(counts)
    count = counts[line]
    first, last = (
        np.where(k == count, b[line], a[line] + k / count * (b - a)[line])
        for k in (piece, piece + 1)
    )
    return lines_between(first, last, lines["width"][line], (-lines["energy"] / abs(b - a))[line])


def _clashes(lines: np.ndarray) -> list[list[int]]:
    """For each line, the earlier ones that it touches other than end to end."""
    a, b = ends_of(lines)
    shapes = _shapes(a, b)
    later, earlier = shapely.STRtree(shapes).query(shapes, "dwithin", CLEARANCE)
    later, earlier = later[later > earlier], earlier[later > earlier]
    joined = np.zeros(len(later), bool)
    for near, far in ((a[later], b[later]), (b[later], a[later])):
        for joint, beyond in ((a[earlier], b[earlier]), (b[earlier], a[earlier])):
            is_folded = abs(np.angle((far - near) / (beyond - joint))) < np.pi / 8
            joined |= (near == joint) & ~is_folded
    clashes: list[list[int]] = [[] for _ in lines]
    for line, other in zip(later[~joined].tolist(), earlier[~joined].tolist(), strict=True):
        clashes[line].append(other)
    return clashes


def _without_crossings(lines: np.ndarray) -> np.ndarray:
    """Where two lines clash, the wider stays."""
    lines = lines[np.argsort(-lines["width"], kind="stable")]
    kept: list[bool] = []
    for earlier in _clashes(lines):
        kept.append(not any(kept[other] for other in earlier))
    return lines[np.array(kept, bool)]


def _gaps(lines: np.ndarray, scene: Scene, longest: float) -> np.ndarray:
    """Lines from the free ends to the nodes ahead of them, the shortest and straightest first."""
    places, a, b = number_ends(lines)
    node, behind, widths = np.append(a, b), np.append(b, a), np.tile(lines["width"], 2)
    width, heading = np.zeros(len(places)), np.zeros(len(places), complex)
    np.maximum.at(width, node, widths)
    heading[node] = np.sign(places[node] - places[behind])
    left, top, right, bottom = scene.padded
    x, y = places.real, places.imag
    inside = (left <= x) & (x <= right) & (top <= y) & (y <= bottom)
    free = np.flatnonzero((degrees(len(places), a, b) == 1) & inside)
    # A gap ends at a bank, but its line goes on to the middle of the channel.
    to, start = pairs_within(places, longest + 1.5 * width, places[free])
    start, to = free[start[inside[to]]], to[inside[to]]
    way = places[to] - places[start]
    ahead = (np.sign(way) / heading[start]).real
    gap = np.maximum(abs(way) - 0.5 * width[to], 0)
    fits = (ahead > AHEAD) & (gap < (longest + np.minimum(width[start], width[to])) * ahead)
    fits &= (width[to] > width[start] / 3) & (abs(way) > 2 * CLEARANCE)
    order = np.flatnonzero(fits)[np.argsort((abs(way) / ahead.clip(AHEAD))[fits], kind="stable")]
    start, to, gap, way = start[order], to[order], gap[order], way[order]
    return lines_between(places[start], places[to], width[start], GAP_RATIO * gap / abs(way))


def _bridges(lines: np.ndarray, scene: Scene, longest: float) -> np.ndarray:
    """For each free end, the best line across a gap that clashes with nothing."""
    gaps = _gaps(lines, scene, longest)
    kept, closed = [True] * len(lines), set()
    clashes = _clashes(np.concatenate([lines, gaps]))[len(lines) :]
    for start, end, earlier in zip(*ends_of(gaps), clashes, strict=True):
        kept.append(start not in closed and not any(kept[other] for other in earlier))
        if kept[-1]:
            closed |= {start, end}
    return gaps[np.array(kept[len(lines) :], bool)]


def close_gaps(lines: np.ndarray, scene: Scene, longest_gap: float) -> np.ndarray:
    """The lines as a model must give them, with gaps of up to so many cells closed."""
    lines = _without_crossings(_in_pieces(lines))
    if not len(lines):
        return lines
    return np.concatenate([lines, _bridges(lines, scene, longest_gap)])
