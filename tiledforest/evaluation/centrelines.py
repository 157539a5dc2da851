"""The buffer method: points along each set of lines, measured to the other set's segments."""

from dataclasses import dataclass

import numpy as np
import pandas
import shapely
from geopandas import GeoDataFrame
from scipy.sparse import csgraph, csr_array

from tiledforest.evaluation.scores import Scores

_SAMPLES_A_BUFFER = 4
_MOST_SAMPLES = 1_000_000  # distances are exact, so fewer samples add only a little noise
_CHUNK = 65_536
_ALIGNED = np.cos(np.pi / 4)


@dataclass(frozen=True)
class _Segments:
    start: np.ndarray
    vector: np.ndarray
    length: np.ndarray
    line: np.ndarray  # the row that each came from

    @classmethod
    def of(cls, frame: GeoDataFrame) -> "_Segments":
        xy, line = shapely.get_coordinates(frame.geometry.to_numpy(), return_index=True)
        vector = np.diff(xy, axis=0)
        length = np.hypot(*vector.T)
        real = (np.diff(line) == 0) & (length > 0)
        return cls(xy[:-1][real], vector[real], length[real], line[:-1][real])


@dataclass(frozen=True)
class _Matches:
    """The samples of one set that lie near enough to the other."""

    own: np.ndarray  # the segment that each lies on
    other: np.ndarray  # the nearest segment of the other set
    distance: np.ndarray
    share: float  # of all the samples
    step: float  # metres of line that one sample stands for


def compare(result: GeoDataFrame, reference: GeoDataFrame, buffer: float) -> Scores:
    """Both hold single lines, in metres."""
    found, true = _Segments.of(result), _Segments.of(reference)
    figures: dict[str, float | None] = {
        "result_km": float(found.length.sum() / 1000),
        "reference_km": float(true.length.sum() / 1000),
    }
    if not len(found.line) or not len(true.line):
        return Scores.of_shares(0, 0, **figures)
    true_width = _widths(reference)[true.line]
    # The middle of a wide river is not known to within a narrow buffer.
    allowed = np.fmax(buffer, true_width / 4)
    correct = _match(found, true, np.zeros(len(found.line)), allowed)
    complete = _match(true, found, allowed, np.zeros(len(found.line)))
    if len(correct.own) and len(complete.own):
        ratios = _widths(result)[found.line[correct.own]] / true_width[correct.other]
        figures |= {
            "rms": float(np.sqrt(np.mean(correct.distance**2))),
            "redundancy": len(correct.own) * correct.step / (len(complete.own) * complete.step),
            "downstream": _downstream(found, true, correct),
            "width_error": _median_error(ratios),
            "connected": _connected_share(
                _labelled_trees(reference)[true.line[complete.own]],
                _joined_trees(result)[found.line[complete.other]],
            ),
        }
    return Scores.of_shares(complete.share, correct.share, **figures)


def _match(
    own: _Segments, other: _Segments, own_buffer: np.ndarray, other_buffer: np.ndarray
) -> _Matches:
    """A sample is matched within the larger buffer of its own and its nearest segment."""
    buffers = np.concatenate([own_buffer, other_buffer])
    ends = np.cumsum(own.length)
    wanted = _SAMPLES_A_BUFFER * ends[-1] / buffers[buffers > 0].min()
    count = int(np.clip(wanted, 2000, _MOST_SAMPLES))
    along = (np.arange(count) + 0.5) * ends[-1] / count
    on = np.searchsorted(ends, along)
    xy = own.start[on] + own.vector[on] * (1 - (ends[on] - along) / own.length[on])[:, None]

    nearest, distance = _nearest(xy, other, buffers.max())
    near = distance <= np.maximum(own_buffer[on], other_buffer[nearest])
    return _Matches(
        on[near], nearest[near], distance[near], float(near.mean()), float(ends[-1] / count)
    )


def _nearest(xy: np.ndarray, segments: _Segments, within: float) -> tuple[np.ndarray, np.ndarray]:
    """Each point's nearest segment and its distance, which is infinite if none is that near."""
    ends = np.stack([segments.start, segments.start + segments.vector], axis=1)
    index = shapely.STRtree(shapely.linestrings(ends))
    nearest, distance = np.zeros(len(xy), int), np.full(len(xy), np.inf)
    for first in range(0, len(xy), _CHUNK):
        points = shapely.points(xy[first : first + _CHUNK])
        (point, segment), metres = index.query_nearest(
            points, max_distance=within, return_distance=True, all_matches=False
        )
        nearest[first + point], distance[first + point] = segment, metres
    return nearest, distance


def _downstream(found: _Segments, true: _Segments, matches: _Matches) -> float | None:
    """Lines that merely cross the reference say nothing of direction, and are left out."""
    product = np.einsum("ij,ij->i", found.vector[matches.own], true.vector[matches.other])
    cosine = product / (found.length[matches.own] * true.length[matches.other])
    aligned = cosine[np.abs(cosine) > _ALIGNED]
    return float(100 * np.mean(aligned > 0)) if len(aligned) else None


def _widths(frame: GeoDataFrame) -> np.ndarray:
    """NaN where there is none. Mapping agencies often store a width class as text."""
    if "width" not in frame:
        return np.full(len(frame), np.nan)
    widths = pandas.to_numeric(frame["width"], errors="coerce").to_numpy(float, na_value=np.nan)
    return np.where(np.isfinite(widths) & (widths > 0), widths, np.nan)


def _median_error(ratios: np.ndarray) -> float | None:
    known = ratios[~np.isnan(ratios)]
    return float(100 * np.median(np.abs(known - 1))) if len(known) else None


def _labelled_trees(reference: GeoDataFrame) -> np.ndarray:
    """Each line's tree as the reference numbers it, or -1."""
    for column in ("tree", "tree_id"):
        if column in reference:
            return reference[column].factorize()[0]
    return np.full(len(reference), -1)


def _joined_trees(result: GeoDataFrame) -> np.ndarray:
    """Each line's tree by its geometry alone: lines are joined where their ends are equal."""
    lines = result.geometry.to_numpy()
    xy, last = shapely.get_coordinates(lines), np.cumsum(shapely.get_num_coordinates(lines)) - 1
    ends = xy[np.stack([np.append(0, last[:-1] + 1), last])]
    places, node = np.unique(ends[..., 0] + 1j * ends[..., 1], return_inverse=True)
    upper, lower = node.reshape(2, -1)
    links = csr_array((np.ones(len(lines)), (upper, lower)), shape=(len(places), len(places)))
    return csgraph.connected_components(links, directed=False)[1][upper]


def _connected_share(true_tree: np.ndarray, found_tree: np.ndarray) -> float | None:
    """Of the pairs of samples in one true tree, the percentage in one found tree too."""
    trees = np.column_stack([true_tree, found_tree])[true_tree >= 0]
    if not len(trees):
        return None
    in_both = np.unique(trees, axis=0, return_counts=True)[1]
    return float(100 * np.sum(in_both**2) / np.sum(np.bincount(trees[:, 0]) ** 2))
