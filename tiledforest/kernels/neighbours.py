"""Which places lie near which. Places are x + iy."""

import numpy as np

from tiledforest.kernels.jit import allocating_kernel

BAND = 8.0  # the height of the strips in which places are sorted from left to right
STRIP = 2.0**26  # more than any strip is long


@allocating_kernel
def _pairs(
    centres: np.ndarray, radii: np.ndarray, places: np.ndarray, keys: np.ndarray
) -> np.ndarray:
    found, count = np.empty((4 * len(centres) + 1, 2), np.int64), 0
    for one, centre in enumerate(centres):
        radius = radii[one]
        for band in range(
            int((centre.imag - radius) // BAND), int((centre.imag + radius) // BAND) + 1
        ):
            other = np.searchsorted(keys, band * STRIP + centre.real - radius)
            while other < len(keys) and keys[other] <= band * STRIP + centre.real + radius:
                step = places[other] - centre
                if step.real**2 + step.imag**2 <= radius**2:
                    if count == len(found):
                        found = np.concatenate((found, found))
                    found[count, 0], found[count, 1] = one, other
                    count += 1
                other += 1
    return found[:count]


def pairs_within(
    centres: np.ndarray, radii: np.ndarray, places: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each centre, in order, with each of the places within its radius."""
    keys = places.imag // BAND * STRIP + places.real
    order = stable_order(keys)
    one, other = _pairs(centres.copy(), radii.astype(np.float64), places[order], keys[order]).T
    return one, order[other]


@allocating_kernel
def _least_rows(groups: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    least = np.full(count, -1)
    for row, group in enumerate(groups):
        if least[group] < 0 or values[row] < values[least[group]]:
            least[group] = row
    return least


def least_in_groups(groups: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The first row of each group that has its least value. Groups are small numbers."""
    least = _least_rows(groups.copy(), values.astype(np.float64), groups.max(initial=0) + 1)
    return least[least >= 0]


def stable_order(values: np.ndarray) -> np.ndarray:
    """As a stable `argsort`, by two of NumPy's vectorised sorts, which are quicker on floats."""
    order = np.argsort(values)
    ranks = np.cumsum(values[order] != np.roll(values[order], 1))
    return np.sort(ranks * len(values) + order) % len(values)
