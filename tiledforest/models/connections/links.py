"""The links that may join a stretch's end to another channel: culverts, and stretches too faint
to be seen. Each term of a link's energy is in log-odds, and `TERMS` lists them.
"""

import numpy as np

from tiledforest.drainage.divides import PARALLEL
from tiledforest.evidence.ground import Ground
from tiledforest.evidence.points import points_at_cells
from tiledforest.evidence.stacking import COVERED, PROBABILITY, heights_layer
from tiledforest.kernels.neighbours import least_in_groups, pairs_within
from tiledforest.kernels.rasters import values_at
from tiledforest.kernels.records import record_type, records
from tiledforest.models.connections.stretches import END, Stretches
from tiledforest.models.scene import places_of

LONGEST = 64  # cells of the level that shows the channel: the overlap of two tiles
FULL_LENGTH = 24  # of those cells: a shorter stretch looks less far ahead
STATIONS = (np.arange(12) + 0.5) / 12  # along a link, where the ground is read
HIGHEST_EMBANKMENT = 1.5  # metres above the banks: higher ground is as likely a ridge
SECTIONS = 0.25, 1.5, 8.0  # m²: of a field trench, a usual ditch and a main drain
WIDEST_TURN = 1.5  # the tangent of the angle between a link and its end's heading
OPEN = 0.2  # the share of a link that may be filled, and leave water a plain way through
NARROW = 2  # cells: the width under which that cannot be told
SOLID = 4  # points, from which a stretch stands in the way of a link

# From an end at `a` to an end or a side at `b`, each described as an `END`. A side has no heading.
# `ends` numbers the two, with -1 for a side; `stretches` likewise, with -1 for level water.
LINK = record_type(
    a="c16", b="c16", start=END, stop=END, ends=("i8", 2), stretches=("i8", 2), level="i8"
)


def _along(ground: Ground, links: np.ndarray, layer: int) -> np.ndarray:
    """A layer's values along each link's gap."""
    way = np.sign(links["b"] - links["a"]) * _gap(links) * links["start"]["width"]
    return values_at(ground.layer(layer), links["a"][:, None] + STATIONS * way[:, None])


def crests(ground: Ground, links: np.ndarray) -> np.ndarray:
    """The highest ground along each link."""
    return _along(ground, links, heights_layer(ground.params["finest"][0])).max(axis=1)


def _gap(links: np.ndarray) -> np.ndarray:
    """The length outside the channel that it joins, in widths of its own."""
    inside = 0.5 * links["stop"]["width"] * (links["ends"][:, 1] < 0)
    return (abs(links["b"] - links["a"]) - inside).clip(0) / links["start"]["width"]


def unseen(ground: Ground, links: np.ndarray) -> np.ndarray:
    """-mean ln(p + c), for the probabilities p of an open and c of a covered centreline."""
    params, seen = ground.params[0], np.zeros((len(links), len(STATIONS)))
    for level in range(params["finest"], params["coarsest"] + 1, 2):
        rows, first = np.flatnonzero(links["level"] >= level), heights_layer(level)
        here = sum(_along(ground, links[rows], first + k) for k in (PROBABILITY, COVERED))
        seen[rows] = np.maximum(seen[rows], here)
    return -np.log(seen + 0.005).mean(axis=1)


def turn(ground: Ground, links: np.ndarray) -> np.ndarray:
    """θ · ln(1 + 4·gap), for the mean angle θ between the link and the headings of its ends."""
    # An end lies anywhere within its bed, so a short link may point any way.
    way, slack = links["b"] - links["a"], 2.0 ** links["level"] + links["start"]["width"] / 2
    first = abs(np.angle(way * links["start"]["heading"].conj() + slack))
    second = abs(np.angle(-way * links["stop"]["heading"].conj() + slack))
    return np.where(links["ends"][:, 1] < 0, first, 0.5 * (first + second)) * np.log1p(
        4 * _gap(links)
    )


def step(ground: Ground, links: np.ndarray) -> np.ndarray:
    """ln(1 + |Δz| / t), for the step between the beds; t is a bump, and what their slope gives.

    It fades where the link is less than a third filled, as a tributary's mouth may hang.
    """
    params, start, stop = ground.params[0], links["start"], links["stop"]
    fall = np.maximum(start["slope"], stop["slope"]) * abs(links["b"] - links["a"])
    steps = abs(start["bed"] - stop["bed"]) / (params["bump"] / params["exaggeration"] + fall)
    return np.log1p(steps) * (3 * filled(ground, links)).clip(max=1)


def filled(ground: Ground, links: np.ndarray) -> np.ndarray:
    """The mean share of the channels' depth that the ground fills along the link."""
    params, start, stop = ground.params[0], links["start"], links["stop"]
    heights = _along(ground, links, heights_layer(params["finest"]))
    depth = (0.5 * (start["depth"] + stop["depth"])).clip(0.1 / params["exaggeration"])
    rises = heights - np.maximum(start["bed"], stop["bed"])[:, None]
    return (rises / depth[:, None]).clip(0, 1).mean(axis=1)


def embankment(ground: Ground, links: np.ndarray) -> np.ndarray:
    """-ln(1 + r / bump), for the rise r of the crest above the banks between two ends."""
    params, (start, stop) = ground.params[0], (links[end] for end in ("start", "stop"))
    banks = np.maximum(start["bed"] + start["depth"], stop["bed"] + stop["depth"])
    rise = (crests(ground, links) - banks).clip(0, HIGHEST_EMBANKMENT)
    return -np.log1p(rise / params["bump"]) * (links["ends"][:, 1] >= 0)


def taper(ground: Ground, links: np.ndarray) -> np.ndarray:
    """|ln(w₁ / w₂)|, for the widths of two ends."""
    return abs(np.log(links["start"]["width"] / links["stop"]["width"])) * (
        links["ends"][:, 1] >= 0
    )


def span(ground: Ground, links: np.ndarray) -> np.ndarray:
    """ln(1 + gap)."""
    return np.log1p(_gap(links))


def side(ground: Ground, links: np.ndarray) -> np.ndarray:
    """1 for a link to a channel's side or to level water, and 0 between two ends."""
    return (links["ends"][:, 1] < 0).astype(float)


def size(ground: Ground, links: np.ndarray) -> np.ndarray:
    """-ln(a / a₀), for the smaller cross-section a, as a large channel seldom ends for good."""
    params, (least, usual, most) = ground.params[0], SECTIONS
    areas = np.minimum(*(links[end]["width"] * links[end]["depth"] for end in ("start", "stop")))
    return -np.log((areas * params["cell"] * params["exaggeration"]).clip(least, most) / usual)


# Each is weighed by the parameter `link_` + its name.
TERMS = (unseen, turn, step, filled, embankment, taper, span, side, size)


def log_odds(ground: Ground, links: np.ndarray) -> np.ndarray:
    """Of each link against none, where both channels are sure and nothing else joins its ends."""
    params = ground.params[0]
    return params["link"] - sum(
        params[f"link_{each.__name__}"] * each(ground, links) for each in TERMS
    )


def _in_sight(
    ground: Ground, found: Stretches, places: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each end with each of the places in a disc ahead of it."""
    ends, tips = found.ends, found.points[found.ends["point"]]
    unit, lengths = 2 ** tips["level"], found.total(found.points["length"]).repeat(2)
    reach = np.minimum(LONGEST * unit, ground.params["culvert"][0] / ground.params["cell"][0])
    reach = np.maximum(reach * (0.15 + lengths / unit / FULL_LENGTH).clip(max=1), 3 * unit)
    centres = places_of(tips) + ends["heading"] * (0.5 * reach - 2 * unit)
    return pairs_within(centres, 0.5 * reach + 2 * unit + ends["width"], places)


def _is_blocked(ground: Ground, found: Stretches, links: np.ndarray) -> np.ndarray:
    """Whether a link meets a third stretch on its way."""
    is_solid, window = np.bincount(found.stretch)[found.stretch] >= SOLID, ground.heights()
    solid = found.points[is_solid]
    solid["width"] = 2 ** solid["level"]
    shares, (a, b) = (np.arange(LONGEST) + 0.5) / LONGEST, (links[end][:, None] for end in "ab")
    met = values_at(window._replace(values=points_at_cells(solid, window)), a + shares * (b - a))
    met, (own, other) = np.append(found.stretch[is_solid], -1)[met], links["stretches"].T[..., None]
    is_inner = np.minimum(shares, 1 - shares) * abs(b - a) > 2.0 ** (links["level"][:, None] + 1)
    return ((met >= 0) & (met != own) & (met != other) & is_inner).any(axis=1)


def _is_ahead(found: Stretches, end: np.ndarray, places: np.ndarray) -> np.ndarray:
    ends, tips = found.ends[end], found.points[found.ends["point"][end]]
    way = (places - places_of(tips)) * ends["heading"].conj()
    return abs(way.imag) < WIDEST_TURN * way.real.clip(0) + ends["width"] + tips["length"]


def _targets(
    ground: Ground, found: Stretches, places: np.ndarray, stretch: np.ndarray
) -> np.ndarray:
    """Rows of an end, a place, and the end there if that faces it, or else -1."""
    tips, end_at = found.ends["point"], np.full(len(places), -1)
    end_at[tips] = np.arange(len(tips))
    end, place = _in_sight(ground, found, places)
    way = (places[place] - places[tips[end]]) * found.ends["heading"][end].conj()
    # Of another stretch, only the ends are tried, and the place that is the most direct.
    detour = abs(way) + 1.5 * abs(way.imag) + 2 * (-way.real).clip(0)
    groups = np.unique(end * (len(tips) + 1) + stretch[place], return_inverse=True)[1]
    direct = least_in_groups(groups, detour)
    direct, ends = (
        direct[stretch[place[direct]] != end[direct] // 2],
        np.flatnonzero(end_at[place] >= 0),
    )
    ends = ends[_is_ahead(found, end_at[place[ends]], places[tips[end[ends]]])]
    # A stretch may close on itself, as a moat does.
    ends = ends[
        (end_at[place[ends]] // 2 != end[ends] // 2) | (abs(place - tips[end])[ends] > LONGEST)
    ]
    rows = np.append(ends, direct)
    found_ends = np.append(end_at[place[ends]], np.full(len(direct), -1))
    targets = np.column_stack([end[rows], place[rows], found_ends])
    targets = targets[_is_ahead(found, end[rows], places[place[rows]])]
    low, high = np.sort([tips[targets[:, 0]], targets[:, 1]], axis=0)
    return targets[np.unique(low * len(places) + high, return_index=True)[1]]


def find_links(ground: Ground, found: Stretches, shore: np.ndarray) -> np.ndarray:
    """From each end to the ends that face it, and to one place on each other stretch or shore."""
    places, points = np.append(places_of(found.points), shore), found.points
    stretch = np.append(found.stretch, np.full(len(shore), -1))
    end, place, other_end = _targets(ground, found, places, stretch).T
    links, tip = records(len(end), LINK), found.ends["point"][end]
    links["a"], links["b"], links["start"] = places[tip], places[place], found.ends[end]
    links["ends"], links["stretches"] = np.c_[end, other_end], np.c_[end // 2, stretch[place]]
    links["level"], stop, is_shore = points["level"][tip], links["stop"], stretch[place] < 0
    like = points[np.where(is_shore, tip, place)]  # a shore has no width or depth of its own
    stop["width"], stop["depth"] = like["width"], like["depth"]
    stop["point"], stop["bed"] = place, values_at(ground.heights(), links["b"])
    stop[other_end >= 0] = found.ends[other_end[other_end >= 0]]
    # Ditches that run side by side, as along a road, do not join. One in line with another may.
    heading, width = links["start"]["heading"], links["start"]["width"]
    is_beside = abs((heading / (like["ux"] + 1j * like["uy"])).real) > PARALLEL
    is_beside &= abs(((links["b"] - links["a"]) * heading.conj()).imag) > 0.5 * width
    is_beside &= (other_end < 0) & ~is_shore
    is_beside &= (filled(ground, links) > OPEN) | (np.maximum(width, stop["width"]) < NARROW)
    return links[~is_beside & ~_is_blocked(ground, found, links)]
