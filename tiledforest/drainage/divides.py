"""The ground between two narrow channels that run side by side, as along a lane."""

import numpy as np

from tiledforest.drainage.culverts import CROSSING
from tiledforest.kernels.neighbours import pairs_within
from tiledforest.kernels.painting import paint
from tiledforest.kernels.rasters import Patch
from tiledforest.kernels.records import records

PARALLEL = 0.9  # the cosine of 25 degrees
NEAREST, FURTHEST = 1.2, 3.5  # cells: nearer lines are one channel, and further ones do not touch
GIVE_WAY = 0.4  # cells by which a divide moves off a link, whose notch is only a cell wide


def _steps(links: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The middles and the ways of steps of up to a cell along each link."""
    a, b = (links[f"{end}x"] + 1j * links[f"{end}y"] for end in "ab")
    counts = np.ceil(abs(b - a)).astype(int)
    link = np.repeat(np.arange(len(links)), counts)
    ways = (b - a)[link] / counts[link]
    return a[link] + ways * (np.arange(len(link)) - np.searchsorted(link, link) + 0.5), ways


def divides_between(points: np.ndarray, links: np.ndarray, like: Patch) -> np.ndarray:
    """The cells midway between such channels, as a line that no diagonal step slips through.

    Burning both channels would lower those cells too, and water would weave from one to the other.
    """
    points = points[points["width"] < FURTHEST]
    places, ways = _steps(links[links["probability"] > 0.5])
    places = np.append(points["x"] + 1j * points["y"], places)
    ways = np.append((points["ux"] + 1j * points["uy"]) * points["length"], ways)
    along, is_link = np.sign(ways), 1 * (np.arange(len(places)) >= len(points))
    a, b = pairs_within(places, np.full(len(places), FURTHEST), places)
    to_other = (places[b] - places[a]) * along[a].conj()
    is_beside = (abs(to_other.imag) > NEAREST) & (abs(to_other.real) < abs(ways[a]))
    is_beside &= abs((along[a] * along[b].conj()).real) > PARALLEL
    a, b, apart = a[is_beside], b[is_beside], to_other.imag[is_beside]
    aside = 0.5 * apart + GIVE_WAY * np.sign(apart) * (is_link[a] - is_link[b])
    lines = records(len(a), CROSSING)
    for end, ahead in (("a", -0.5), ("b", 0.5)):
        at = places[a] + 1j * along[a] * aside + ahead * ways[a]
        lines[f"{end}x"], lines[f"{end}y"] = at.real, at.imag
    divides = like._replace(values=np.zeros(like.values.shape, np.float32))
    paint(divides, lines, 0.5 * (abs(along.real) + abs(along.imag))[a], np.ones(len(a)))
    return divides.values > 0
