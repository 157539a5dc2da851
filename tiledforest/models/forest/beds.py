"""The bed along a forest: how far it falls past each node, and how far the ground covers it."""

import numpy as np

from tiledforest.kernels import graphs
from tiledforest.kernels.jit import kernel
from tiledforest.kernels.records import Record
from tiledforest.models.forest.tracing import link_lengths

STEEPEST_BED = 0.005  # at which a bed may rise against its flow, and be no embankment


@kernel
def _add_decayed(
    order: np.ndarray, toward: np.ndarray, decays: np.ndarray, sums: np.ndarray
) -> None:
    for node in order:
        if toward[node] >= 0:
            for k in range(2):
                sums[node, k] += decays[node] * sums[toward[node], k]


@kernel
def _lower_to(order: np.ndarray, toward: np.ndarray, rises: np.ndarray, z: np.ndarray) -> None:
    for node in order:
        if toward[node] >= 0:
            z[node] = min(z[node], z[toward[node]] + rises[node])


def beds_under(
    below: np.ndarray, areas: np.ndarray, z: np.ndarray, lengths: np.ndarray
) -> np.ndarray:
    """The heights without the humps that have lower ground on both sides. Lengths are in metres."""
    order, above = graphs.tree_of(below).order, graphs.main_inflows(below, areas)
    up, down = z.astype(np.float64), z.astype(np.float64)
    _lower_to(order[::-1].copy(), above, STEEPEST_BED * lengths[above], up)
    _lower_to(order, below.copy(), STEEPEST_BED * lengths, down)
    return np.maximum(up, down)


def bed_falls(nodes: np.ndarray, params: Record) -> np.ndarray:
    """The mean bed up the main stem less that down it, with weights that fade with distance."""
    below, lengths = nodes["below"].copy(), link_lengths(nodes).clip(1e-6)  # or a mean is 0 / 0
    order, decays = (
        graphs.tree_of(below).order,
        np.exp(-lengths * params["cell"] / params["fall_length"]),
    )
    weights = lengths * (1.001 - nodes["link"].clip(max=0.1) / 0.1)  # a culvert's cover is no bed
    above, means = graphs.main_inflows(below, nodes["area"] * nodes["width"] ** 2), []
    # A side ditch is shallower than the drain that it meets, whichever way its water runs.
    onward = np.where(above[below] == np.arange(len(below)), below, -1)
    for visits, toward in ((order[::-1].copy(), above), (order, onward)):
        sums = np.column_stack([weights * nodes["z"], weights])
        _add_decayed(visits, toward, decays, sums)
        means.append(sums[:, 0] / sums[:, 1])
    return means[0] - means[1]
