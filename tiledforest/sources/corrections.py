"""The user's lines as segments that tiles can share, and the corrections that contradict others."""

import warnings

import numpy as np
import shapely

from tiledforest.errors import InputWarning
from tiledforest.kernels import graphs
from tiledforest.kernels.records import record_type, records
from tiledforest.sources.vectors import Known

# From a to b, as x + iy. The other fields are those of `points.POINT`, at a.
SEGMENT = record_type(a="c16", b="c16", feature="i8", to_end="f8")
LONGEST = 16  # cells of a segment
JOINED = 3.0  # cells: lines that come so near may lie in neighbouring cells
TOUCHING = 0.01  # cells
MOST_NAMED = 10


def _warn(option: str, rows: np.ndarray, fault: str) -> None:
    if len(rows := np.unique(rows)):
        named = ", ".join(map(str, rows[:MOST_NAMED]))
        more = f" and {len(rows) - MOST_NAMED:,} more" * (len(rows) > MOST_NAMED)
        message = f"{option}, {'rows' if len(rows) > 1 else 'row'} {named}{more} (from 0): {fault}"
        warnings.warn(message, InputWarning, stacklevel=2)


def _lengths_below(lines: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The length of the way on from the lower end of each directed line, along the others."""
    starts, ends, lengths = (
        shapely.get_point(lines, 0),
        shapely.get_point(lines, -1),
        shapely.length(lines),
    )
    upper, lower = shapely.STRtree(lines).query(ends, "dwithin", JOINED)
    # A line that merely ends at the same place leads nowhere.
    to_start, to_end = (shapely.distance(ends[upper], each[lower]) for each in (starts, ends))
    gaps = shapely.distance(ends[upper], lines[lower])
    order = np.flatnonzero((to_end > JOINED) | (to_start < to_end))
    order = order[np.argsort(gaps[order], kind="stable")]
    order = order[np.sort(np.unique(upper[order], return_index=True)[1])]
    upper, lower, gaps = upper[order], lower[order], gaps[order]
    is_joined = graphs.spanning_forest(len(lines), upper, lower)[0]
    is_cut = shapely.is_closed(lines) | ~shapely.is_simple(lines)
    is_cut[upper[~is_joined & (gaps < 1)]] = True
    _warn("--directed-lines", rows[is_cut], "a cycle closes there, so it is cut")

    upper, lower, gaps = upper[is_joined], lower[is_joined], gaps[is_joined]
    below, onward = np.full(len(lines), -1), np.zeros(len(lines))
    below[upper] = lower
    onward[upper] = gaps + lengths[lower] - shapely.line_locate_point(lines[lower], ends[upper])
    return graphs.downstream_sums(graphs.tree_of(below), onward)


def _warn_of_conflicts(known: Known) -> None:
    lines, rows, is_directed = known.lines, known.line_rows, known.is_directed
    ends = shapely.buffer(shapely.get_point(lines[is_directed], -1), 10 * TOUCHING, quad_segs=2)
    short = shapely.difference(lines[is_directed], ends)
    one, other = shapely.STRtree(short).query(short, "dwithin", TOUCHING)
    fault = "two lines leave one place; the one with the shorter way on takes the water"
    _warn("--directed-lines", rows[is_directed][one[one != other]], fault)
    barriers = shapely.STRtree(known.barriers)
    barred = barriers.query(lines, "intersects")[0]
    for option, of in (("--lines", ~is_directed), ("--directed-lines", is_directed)):
        _warn(option, rows[barred[of[barred]]], "cut by --barriers, which come first")
    covering = barriers.query(known.outlets, "dwithin", 1.5)[1]
    fault = "an outlet lies in it or within 1.5 cells of it, where water may not reach it"
    _warn("--barriers", known.barrier_rows[covering], fault)


def segments_of(known: Known) -> np.ndarray:
    """All lines as `SEGMENT`s. Warn of each feature that cannot be kept as it is drawn."""
    _warn_of_conflicts(known)
    lines, is_directed = shapely.segmentize(known.lines, LONGEST), known.is_directed
    to_end = 1 + shapely.length(lines)  # 0 would mean no direction
    if is_directed.any():
        to_end[is_directed] += _lengths_below(lines[is_directed], known.line_rows[is_directed])
    xy, line = shapely.get_coordinates(lines, return_index=True)
    places, first = xy @ (1, 1j), np.flatnonzero(line[1:] == line[:-1])
    segments, line = records(len(first), SEGMENT), line[first]
    segments["a"], segments["b"] = places[first], places[first + 1]
    lengths = abs(segments["b"] - segments["a"])
    before = np.cumsum(lengths) - lengths
    segments["to_end"] = is_directed[line] * (
        to_end[line] - before + before[np.searchsorted(line, line)]
    )
    segments["feature"] = 1 + (known.line_rows + is_directed * known.first_directed_id)[line]
    return segments
