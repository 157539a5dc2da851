"""Laying sheets over each other, and finding those that disagree where they meet."""

import numpy as np

from tiledforest.errors import InputError
from tiledforest.pyramid.windows import Window
from tiledforest.sources.heights import Findings

TOLERANCE = 0.2  # metres; two lidar surveys of the same ground differ by less
MOST_STEP = 1.0  # metres; more is a fault of unit or datum, and not of water levels or crops
REACH = 3  # cells beyond a window that a seam along its side needs
_LEAST_SAMPLES = 16
_STANDARD_ERRORS = 8  # many, since the residuals along a seam are correlated


class Composite:
    """A window that sheets fill in turn. The first with data in a cell wins."""

    def __init__(self, shape: tuple[int, int], findings: Findings, blur: float = 0.0) -> None:
        """`blur` is how many cells resampling may have moved a height by."""
        self.heights = np.full(shape, np.nan, np.float32)
        self._owners = np.zeros(shape, np.int32)  # 0 for a gap, else the sheet's number from 1
        self._names = [""]
        self._findings, self._blur = findings, blur

    def add(self, name: str, values: np.ndarray, part: Window) -> None:
        heights, owners = self.heights[part], self._owners[part]
        self._names.append(name)
        known = ~np.isnan(values)
        shared = known & (owners > 0)
        if shared.any() and not self._blur:
            stride = 1 + np.count_nonzero(shared) // 50_000
            gaps, under = (values[shared] - heights[shared])[::stride], owners[shared][::stride]
            for owner in np.unique(under):
                found = np.abs(gaps[under == owner])
                if len(found) >= _LEAST_SAMPLES:
                    self._report(owner, len(self._names) - 1, float(np.median(found)), TOLERANCE)
        known ^= shared
        np.copyto(heights, values, where=known)
        owners[known] = len(self._names) - 1

    def check_seams(self) -> None:
        self._check_steps(self.heights, self._owners)
        self._check_steps(self.heights.T, self._owners.T)

    def _check_steps(self, heights: np.ndarray, owners: np.ndarray) -> None:
        """Across a seam a b | c d, the rise from b to c should be that of the slopes beside it."""
        rows, cols = np.nonzero(owners[:, 1:-2] != owners[:, 2:-1])
        cells = rows[:, None], cols[:, None] + np.arange(4)
        (a, b, c, d), (before, left, right, after) = heights[cells].T, owners[cells].T
        usable = (before == left) & (right == after) & (left > 0) & (right > 0)
        slopes = ((b - a) + (d - c)) / 2
        steps = (c - b - slopes) * np.sign(right - left)
        pairs = np.minimum(left, right) * len(self._names) + np.maximum(left, right)
        for pair in np.unique(pairs[usable]):
            along = usable & (pairs == pair)
            if (count := np.count_nonzero(along)) < _LEAST_SAMPLES:
                continue
            step = np.median(steps[along])
            error = 1.86 * np.median(np.abs(steps[along] - step)) / np.sqrt(count)  # of a median
            slack = self._blur * np.median(np.abs(slopes[along]))
            limit = max(TOLERANCE + slack, _STANDARD_ERRORS * error)
            first, second = divmod(pair, len(self._names))
            self._report(first, second, abs(float(step)), limit)

    def _report(self, first: int, second: int, metres: float, limit: float) -> None:
        rounding = max(self._findings.steps, default=0.0)
        if metres > max(limit, 1.01 * rounding):
            self._findings.seams[self._names[first], self._names[second]] = metres


def refuse_steps(findings: Findings) -> None:
    for (first, second), metres in findings.seams.items():
        if metres > MOST_STEP:
            raise InputError(
                f"{first} and {second} differ by {metres:.3g} m where they meet, which would dam "
                "or cut channels; bring them to one unit and vertical datum, or to use them as "
                "they are, join them with gdalbuildvrt or gdalwarp"
            )
