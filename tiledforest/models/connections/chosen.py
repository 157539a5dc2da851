"""All the channels of a window as one graph with cycles, in which loops are looked for."""

import numpy as np

from tiledforest.kernels.neighbours import pairs_within
from tiledforest.kernels.rasters import Patch, values_at
from tiledforest.kernels.records import record_type, records
from tiledforest.models.connections.stretches import Stretches
from tiledforest.models.scene import ends_of, places_of

PLACE = record_type(x="f8", y="f8", z="f4", width="f4", depth="f4")
# Two places that a channel joins. `link` is the probability of a link there, or 0 if it is seen.
PAIR = record_type(a="i8", b="i8", crest="f4", link="f4", feature="i8")
TOUCHING = 2.3  # cells between the points of a given line, or of the middle of level water


def chosen_graph(
    found: Stretches, links: np.ndarray, joined: np.ndarray, others: np.ndarray, heights: Patch
) -> dict[str, np.ndarray]:
    """`others` are the points of given lines and in level water, which join where they touch."""
    # A link that is chosen only for want of another way out closes no loop.
    is_chosen = (links["probability"] > 0.5) & (links["log_odds"] > 0)
    links, joined = links[is_chosen], joined[is_chosen]
    every, count, to_shore = np.append(found.points, others), len(found.points), joined[:, 1] < 0
    joined[to_shore, 1] = len(every) + np.arange(to_shore.sum())
    places = np.append(places_of(every), ends_of(links)[1][to_shore])
    every = np.append(every, every[joined[to_shore, 0]])
    points = records(len(every), PLACE)
    points["x"], points["y"], points["z"] = places.real, places.imag, values_at(heights, places)
    points["z"][:count] = found.beds
    points["width"], points["depth"] = every["width"].clip(1), every["depth"]

    along, loose = np.flatnonzero(np.diff(found.stretch) == 0), places[count:]
    one, other = pairs_within(loose, np.full(len(loose), TOUCHING), loose)
    a = np.concatenate([joined[:, 0], along, count + one[one < other]])
    pairs = records(len(a), PAIR)
    pairs["a"], pairs["b"] = (
        a,
        np.concatenate([joined[:, 1], along + 1, count + other[one < other]]),
    )
    pairs["crest"] = np.maximum(points["z"][a], points["z"][pairs["b"]])
    pairs["crest"][: len(links)], pairs["link"][: len(links)] = links["crest"], links["probability"]
    pairs["feature"] = np.minimum(every["feature"][a], every["feature"][pairs["b"]])
    return {"points": points, "pairs": pairs}
