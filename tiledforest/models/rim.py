"""Carry lines on to the rim of the data, beside which banks cannot be measured."""

import numpy as np

from tiledforest.models.scene import Scene, levels_of
from tiledforest.sampling import graphs
from tiledforest.sampling.atlas import values_at

STEPS = np.arange(1, 33)[:, None] / 32


def last_stretches(lines: np.ndarray, scene: Scene) -> np.ndarray:
    """A line straight on to the rim, from each loose end that stops just short of it."""
    places, a, b = graphs.number_ends(np.concatenate([lines, scene.settled]))
    is_loose = graphs.degrees(len(places), a, b) == 1
    end, behind = (np.append(p[: len(lines)], q[: len(lines)]) for p, q in ((a, b), (b, a)))
    stretches = np.tile(lines, 2)[is_loose[end]]
    start, behind = places[end[is_loose[end]]], places[behind[is_loose[end]]]
    levels = levels_of(stretches["width"], len(scene.heights))
    reach = 3 * 2.0**levels + stretches["width"]
    ray = start + STEPS * reach * (start - behind) / abs(start - behind)

    # Holes that are narrower than the channel's own cells are water, and no rim.
    is_out = np.choose(levels, [np.isnan(values_at(patch, ray[-1])) for patch in scene.heights])
    left, top, right, bottom = scene.territory
    is_in = (left <= ray.real) & (ray.real <= right) & (top <= ray.imag) & (ray.imag <= bottom)
    is_in &= ~np.isnan(values_at(scene.heights[0], ray))
    stop = ray[len(STEPS) - 1 - is_in[::-1].argmax(axis=0), np.arange(len(start))]
    stretches["ax"], stretches["ay"] = start.real, start.imag
    stretches["bx"], stretches["by"] = stop.real, stop.imag
    return stretches[is_out & is_in.any(axis=0) & (abs(stop - start) > 1)]
