"""The default energy: minus the log-likelihood ratio of the ground, plus a prior on the forest.

It is the sum of these terms, each of which is one function here. Lengths are in cells.

    Summed over            Terms
    each cell of an edge   `channel_prior`, `width_prior`, and minus `banks`
    pairs of edges         `pair_energy`
    nodes on a line        `bend`, for the smoothest way through
    each cell of a path    `runoff` and `valley` on land, `level_water`, or `given_line`
    edges over a gap       `embankment`
    heads                  `head`
    outlets                `inland_outlet` or `sea_outlet`

Annealing changes the first three rows, so those are kernels, which `edge_terms` and `node_energy`
add up. Only pruning changes the rest, so those take arrays. `flow_model` has two optional terms.
"""

import math

import numpy as np

from tiledforest.evidence.sections import STATIONS, Place, channel_probability
from tiledforest.evidence.stacking import BEDS, LINKS
from tiledforest.kernels.geometry import length_inside, point_at
from tiledforest.kernels.jit import inlined_kernel, kernel
from tiledforest.kernels.rasters import nearest
from tiledforest.kernels.records import Record
from tiledforest.models.forest import flow_model
from tiledforest.models.forest.model import Model, level_of
from tiledforest.models.forest.state import heading


@inlined_kernel
def channel_prior(params: Record, link: float) -> float:
    """λ·(1 - p): the log-odds against a channel, but for the probability p of a link there."""
    return params.length * (1.0 - link)


@inlined_kernel
def width_prior(params: Record, width: float) -> float:
    """σ·(1 + ln w), which keeps an edge narrow where no banks show its width."""
    return params.width_cost * (1.0 + math.log(width))


@inlined_kernel
def banks(model: Model, edge: Record) -> float:
    """c·p: the log-likelihood ratio, for the probability p of a channel just like this edge."""
    x, y = point_at(edge, 0.5 * edge.length, 0.0)
    along = x, y, edge.ux, edge.uy, edge.length / len(STATIONS)
    return model.params[0].clear * channel_probability(model, along, edge.width)


@inlined_kernel
def pair_energy(params: Record, one: Record, other: Record) -> float:
    """The length that two beds share, times what the weaker edge gains for each cell.

    So ground that two edges explain counts once.
    """
    gain = min(-one.energy / one.length, -other.energy / other.length)
    if gain <= 0.0:
        return 0.0
    shared = max(
        length_inside(one, other, 0.5 * other.width + 0.5, 0.0),
        length_inside(other, one, 0.5 * one.width + 0.5, 0.0),
    )
    return shared * gain


@inlined_kernel
def bend(params: Record, one: Record, other: Record, node: int) -> float:
    """k / (1 + 2·k/l), with k = β·(θ² + (Δ ln w)²)·(1 + w/s)² / l, for two edges at a node.

    It levels off, as ditches turn corners and open into ponds. A turn beyond a right angle costs
    more again, as a line that turns back would count its evidence twice.
    """
    if one.frozen or other.frozen:  # a given line, or one across water, may be met at any angle
        return 0.0
    ax, ay = heading(one, node)
    bx, by = heading(other, node)
    turn = 2.0 * (1.0 + ax * bx + ay * by)  # θ², while it is small
    taper = (one.width - other.width) ** 2 / (one.width * other.width)  # likewise, (Δ ln w)²
    length = 0.5 * (one.length + other.length)
    stiffness = params.bend * (1.0 + 0.5 * (one.width + other.width) / params.stiff) ** 2 / length
    kink = (turn + taper) * stiffness
    return kink / (1.0 + 2.0 * kink / length) + length * max(0.0, turn - 2.0)


def runoff(params: Record, share: np.ndarray) -> np.ndarray:
    """-δ·max(0, ln(A/A₀))², for the area of slopes upstream over that which feeds a channel."""
    return -params["drainage"] * np.log(share.clip(1)) ** 2


def valley(params: Record, drainage: np.ndarray) -> np.ndarray:
    """-γ·λ·d, for the share d of a channel's runoff that follows a valley's floor."""
    return -params["valley"] * params["length"] * drainage


def level_water(params: Record, ratio: np.ndarray, has_stream: np.ndarray) -> np.ndarray:
    """σ - R, for the ratio R of a water body's middle. A stream crosses a lake without the σ."""
    return params["width_cost"] * ~has_stream - ratio


def given_line(params: Record, ratio: np.ndarray) -> np.ndarray:
    """λ - R, for the log-likelihood ratio R that a line was given with."""
    return params["length"] - ratio


def embankment(params: Record, length: np.ndarray, cover: np.ndarray) -> np.ndarray:
    """e·l·z, for z metres of ground above the bed. A mere bump costs nothing."""
    return params["embankment"] * (cover > params["bump"]) * length * cover


def head(params: Record, width: np.ndarray) -> np.ndarray:
    """h + 1¼·w. The width keeps a round bay from passing for a branch."""
    return params["head"] + 1.25 * width


def inland_outlet(
    params: Record, heads: np.ndarray, share: np.ndarray, channel_area: np.ndarray
) -> np.ndarray:
    """H·(1 + o·(A/A₀)²) + a·√C, for a head's energy H and the area C of channel upstream.

    So a river goes on across a gap, while a short ditch on a flat may end.
    """
    channel = params["outlet_area"] * params["cell"] * np.sqrt(channel_area)
    return heads + (channel + heads * params["outlet_runoff"] * share**2)


def sea_outlet(params: Record) -> float:
    """σ times half the width of the widest river, so that tributaries join an estuary's line."""
    return params["width_cost"] * 0.5 * params["open_water"] / params["cell"]


@inlined_kernel
def place_of(params: Record, edge: Record) -> Place:
    """An edge's middle, with a step of at least one cell of its level."""
    x, y = point_at(edge, 0.5 * edge.length, 0.0)
    step = max(edge.length / len(STATIONS), float(1 << level_of(params, edge.width)))
    return x, y, edge.ux, edge.uy, step


@kernel
def edge_terms(model: Model, edge: Record) -> tuple[float, float]:
    """For each cell of an edge, the log-odds against a channel and the log-likelihood ratio."""
    params, cells, layers = model.params[0], model.cells, model.layers
    x, y = point_at(edge, 0.5 * edge.length, 0.0)
    prior, ratio = width_prior(params, edge.width), banks(model, edge)
    if params.uphill > 0.0 or params.ways_down > 0.0:
        prior += flow_model.axis_energy(model, edge) / edge.length
    # A wider channel's bed holds water anyway, so a line across it neither costs nor gains. An
    # edge with banks of its own and half of that width is the channel itself, as it narrows.
    if nearest(cells, layers[BEDS], x, y) > edge.width * (1.0 if ratio < params.length else 2.0):
        return prior, 0.0
    return prior + channel_prior(params, nearest(cells, layers[LINKS], x, y)), ratio


@inlined_kernel
def edge_energy(params: Record, model: Model, edge: Record) -> float:
    prior, ratio = edge_terms(model, edge)
    return edge.length * (prior - ratio)


@inlined_kernel
def node_energy(params: Record, edges: np.ndarray, change: Record, node: int, degree: int) -> float:
    """The h of a `head`, or the least `bend` through the node. Other branches join at any angle."""
    least = params.head if degree == 1 else np.inf
    for i in range(degree):
        for j in range(i):
            least = min(least, bend(params, edges[change.fan[i]], edges[change.fan[j]], node))
    if params.angle > 0.0 or params.ways_down > 0.0:
        least += flow_model.node_energy(params, edges, change, node, degree)
    return least
