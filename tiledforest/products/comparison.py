"""What changed between two networks of the same ground.

Both are cut into short steps. Each step is paired with the nearest step of the other network, in
place and in course, so that a tributary is not taken for the river that it joins. Steps with no
partner get a second try further off, among the other network's steps that have none either.
"""

import math
from enum import IntEnum
from typing import NamedTuple

import geopandas
import numpy as np
import pandas
import shapely
from scipy.spatial import KDTree

from tiledforest.errors import InputError
from tiledforest.formats.metric import MetricFrame
from tiledforest.formats.readers import Reader

# These four are in tolerances.
_STEP = 0.25
_RIGHT_ANGLE = 0.8  # the distance that two courses at a right angle count for
_FARTHEST_MOVE = 4.0
_SHORTEST_CHANGE = 2.0  # along a line; heads and confluences shift by as much from run to run
_ALIGNED = 0.5  # the cosine up to which two steps run along each other


class Change(IntEnum):
    same = 0
    moved = 1
    reversed = 2
    gained = 3
    lost = 4


class _Steps(NamedTuple):
    """In metres, and in order along each line."""

    line: np.ndarray  # the row of the line that it is part of
    start: np.ndarray
    end: np.ndarray
    length: np.ndarray
    course: np.ndarray  # as a complex number of length 1
    is_reach: np.ndarray  # a loop has no direction to reverse
    width: np.ndarray


def changes(
    old: Reader, new: Reader, tolerance: float | None, loops: bool
) -> geopandas.GeoDataFrame:
    """The new network's lines and what was lost of the old, cut wherever the answer changes."""
    if tolerance is not None and not 0 < tolerance < math.inf:
        raise InputError(f"--tolerance is {tolerance:g}; give a distance in metres above 0")
    before, after = _lines(old), _lines(new)
    if (before.crs is None) != (after.crs is None):
        bare = old if before.crs is None else new
        raise InputError(f"{bare.url} has no CRS and the other has; extract it again with --crs")
    if before.crs != after.crs:
        before = before.to_crs(after.crs)
    placed = after if len(after) else before
    frame = MetricFrame.of(
        after.crs and after.crs.to_wkt(), tuple(placed.total_bounds) if len(placed) else None
    )
    metric = [frame.in_metres(each.geometry.to_numpy()) for each in (before, after)]
    tolerance = tolerance or max(map(_usual_edge, metric)) / 2
    earlier, later = (
        _steps(lines, table, _STEP * tolerance)
        for lines, table in zip(metric, (before, after), strict=True)
    )
    near_new, near_old = (
        _partners_near(earlier, later, tolerance),
        _partners_near(later, earlier, tolerance),
    )

    kept = _pieces(later, earlier, near_old, near_new < 0, tolerance, Change.gained)
    kept = kept.assign(old=kept["other"], new=kept["own"], is_reach=later.is_reach[kept["step"]])
    lost = _pieces(earlier, later, near_new, near_old < 0, tolerance, Change.lost)
    lost = lost.assign(old=lost["own"], new=-1, is_reach=earlier.is_reach[lost["step"]])
    pieces = pandas.concat([kept, lost[lost["change"] == Change.lost]], ignore_index=True)
    pieces = pieces[pieces["is_reach"] | loops]
    lines = pieces["line"].to_numpy()
    columns = {
        "change": np.array([change.name for change in Change])[pieces["change"]],
        "old_id": before["reach_id"].array.take(pieces["old"], allow_fill=True),
        "new_id": after["reach_id"].array.take(pieces["new"], allow_fill=True),
        "length": shapely.length(lines),
    }
    geometry = shapely.transform(lines, frame.from_metres, interleaved=False)
    return geopandas.GeoDataFrame(columns, geometry=geometry, crs=after.crs)


def _lines(network: Reader) -> geopandas.GeoDataFrame:
    """Reaches and loops, since a channel that becomes a loop is not lost."""
    reaches = network.frame("reaches").astype({"reach_id": "Int64"})
    columns = ["width", "geometry"]
    lines = pandas.concat([reaches[["reach_id", *columns]], network.frame("loops")[columns]])
    return lines.set_geometry(lines.force_2d()).reset_index(drop=True)


def _usual_edge(lines: np.ndarray) -> float:
    """About five cells, whatever their size."""
    xy, line = shapely.get_coordinates(lines, return_index=True)
    lengths = np.hypot(*np.diff(xy, axis=0).T)[np.diff(line) == 0]
    return float(np.median(lengths)) if len(lengths) else 0.0


def _steps(lines: np.ndarray, table: geopandas.GeoDataFrame, longest: float) -> _Steps:
    xy, line = shapely.get_coordinates(shapely.segmentize(lines, longest or 1), return_index=True)
    points = xy[:, 0] + 1j * xy[:, 1]
    is_step = (np.diff(line) == 0) & (np.diff(points) != 0)
    line, start, end = line[1:][is_step], points[:-1][is_step], points[1:][is_step]
    length, width = abs(end - start), table["width"].fillna(0).to_numpy()[line]
    is_reach = table["reach_id"].notna().to_numpy()[line]
    return _Steps(line, start, end, length, (end - start) / length, is_reach, width)


def _nearest(
    own: _Steps, other: _Steps, among: np.ndarray, tolerance: float
) -> tuple[np.ndarray, np.ndarray]:
    """For each step, the nearest of the other's steps that `among` marks, and its distance."""

    def places(steps: _Steps) -> np.ndarray:
        # Squaring a course doubles its angle, which makes a line and its reverse the same.
        middle, axis = (steps.start + steps.end) / 2, steps.course**2 * _RIGHT_ANGLE * tolerance / 2
        return np.column_stack([middle.real, middle.imag, axis.real, axis.imag])

    distance, row = KDTree(places(other)[among]).query(places(own))
    return np.append(np.flatnonzero(among), -1)[row], distance


def _partners_near(own: _Steps, other: _Steps, tolerance: float) -> np.ndarray:
    """Each step's partner within the tolerance, or -1."""
    partner, distance = _nearest(own, other, np.ones(len(other.line), bool), tolerance)
    # The middle of a wide river is not known to within a few cells.
    width = np.minimum(own.width, np.append(other.width, 0)[partner])
    return np.where(distance <= np.maximum(tolerance, width / 4), partner, -1)


def _partners_beside(
    own: _Steps, other: _Steps, is_free: np.ndarray, tolerance: float
) -> np.ndarray:
    """Each step's partner among the free ones that run beside it, or -1."""
    partner, distance = _nearest(own, other, is_free, tolerance)
    if not is_free.any():
        return partner
    offset = (other.start[partner] - own.start) / own.course  # along the step, and across it
    is_parallel = abs((other.course[partner] / own.course).real) > _ALIGNED
    is_beside = is_parallel & (abs(offset.real) < abs(offset.imag))
    return np.where(is_beside & (distance <= _FARTHEST_MOVE * tolerance), partner, -1)


def _pieces(
    own: _Steps,
    other: _Steps,
    near: np.ndarray,
    is_free: np.ndarray,
    tolerance: float,
    alone: Change,
) -> pandas.DataFrame:
    """Runs of steps with one answer: their change, their line's and their partner's row."""
    partner = np.where(near >= 0, near, _partners_beside(own, other, is_free, tolerance))
    is_opposed = (np.append(other.course, 0)[partner] / own.course).real < -_ALIGNED
    is_opposed &= own.is_reach & np.append(other.is_reach, False)[partner]
    change = np.select(
        [partner < 0, is_opposed, near < 0], [alone, Change.reversed, Change.moved], Change.same
    )
    answers = np.append(other.line, -1)[partner] * len(Change) + change
    answers = _without_short_runs(answers, own, _SHORTEST_CHANGE * tolerance)
    first, last = _runs(answers, own.line)
    points = np.insert(own.start, last + 1, own.end[last])
    piece = np.repeat(np.arange(len(first)), last - first + 2)
    lines = shapely.linestrings(
        points.real, points.imag, indices=piece, out=np.empty(len(first), object)
    )
    partners, kinds = np.divmod(answers[first], len(Change))
    return pandas.DataFrame(
        {"change": kinds, "own": own.line[first], "other": partners, "step": first}
        | {"line": shapely.simplify(lines, 1e-6 * tolerance)}  # drops the points between steps
    )


def _runs(answers: np.ndarray, line: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first and the last step of each run of equal answers on one line."""
    is_break = (np.diff(answers) != 0) | (np.diff(line) != 0)
    ends = np.ones(min(len(line), 1), bool)
    return np.flatnonzero(np.append(ends, is_break)), np.flatnonzero(np.append(is_break, ends))


def _without_short_runs(answers: np.ndarray, steps: _Steps, shortest: float) -> np.ndarray:
    """A short run takes the answer of a longer one beside it on its line, until none can."""
    while len(answers):
        first, last = _runs(answers, steps.line)
        length = np.add.reduceat(steps.length, first)
        goes_on = np.diff(steps.line[first]) == 0
        above = np.append(0, length[:-1] * goes_on)
        below = np.append(length[1:] * goes_on, 0)
        is_short = length < shortest
        takes_above = is_short & (above >= length) & (above >= below)
        takes_below = is_short & (below > length) & (below > above)
        if not (takes_above | takes_below).any():
            break
        source = np.arange(len(first)) - takes_above + takes_below
        answers = np.repeat(answers[first][source], last - first + 1)
    return answers
