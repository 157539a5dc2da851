"""The hypothesis tests of a segment, and what segments do to each other."""

import math

from tiledforest.kernels.geometry import length_inside, point_at
from tiledforest.kernels.jit import inlined_kernel, kernel
from tiledforest.kernels.rasters import interpolate
from tiledforest.kernels.records import Record, record_type
from tiledforest.models.marked import ribbons
from tiledforest.models.marked.observations import Ground
from tiledforest.models.marked.troughs import level_for

WEIGHTS = record_type(
    test="f8",  # of the hypothesis tests, against the valley term: equation 31
    valley="f8",  # the depth that is accepted without their help, in units of noise...
    wide_valley="f8",  # ...and this much more for each root of a cell's width
    segment="f8",  # -log beta, equation 7
    short="f8",  # equation 12
    free="f8",  # -log g21, equation 13
    single="f8",  # -log g22
    rejection="f8",  # -log h_r, equation 16
    overlap="f8",  # for a cell's length of it
    misaligned="f8",  # -log h_a, equation 20
)
STATIONS = 7  # cross-sections of a segment, whatever its length
CROSSING = math.sin(0.1 * math.pi)  # the cosine below which segments may cross: delta_max
# The cosine of the sharpest free turn, tau_max. Creeks wind more than the paper's roads.
ALIGNED = math.cos(0.25 * math.pi)
CONNECTION, CONNECTION_PER_WIDTH = 1.5, 0.15  # r_c in cells; it grows with width, as lengths do

Sums = tuple[float, float, float]  # of a region's samples: their number, sum and sum of squares


@kernel
def _strip(segment: Record, ground: Ground, layer: Record, inner: float, outer: float) -> Sums:
    """The known samples on two lines along a strip, between two distances from the axis."""
    count = total = squares = 0.0
    for share in (0.25, 0.75):
        for station in range(STATIONS):
            along = (station + 0.5) / STATIONS * segment.length
            x, y = point_at(segment, along, inner + share * (outer - inner))
            value = interpolate(ground.cells, layer, x, y)
            if not math.isnan(value):
                count, total, squares = count + 1.0, total + value, squares + value * value
    return count, total, squares


@inlined_kernel
def _both(one: Sums, other: Sums) -> Sums:
    return one[0] + other[0], one[1] + other[1], one[2] + other[2]


@inlined_kernel
def _variance(region: Sums) -> float:
    count, total, squares = region
    return max(squares - total * total / count, 0.0) / count


@inlined_kernel
def _log_likelihood(region: Sums, floor: float) -> float:
    """One region's part of equations 25 to 27, less what cancels between the hypotheses."""
    return -0.5 * region[0] * math.log(_variance(region) + floor)


@kernel
def line_likelihood_ratio(segment: Record, ground: Ground, weights: Record) -> float:
    """The evidence in a cell's length, equation 31: the tests of 28, and the valley term of 30.

    The depth counts by its logarithm, so that one set of weights suits faint and strong lines.
    """
    number, noise = level_for(ground, segment)
    layer, half = ground.layers[number], 0.5 * segment.width
    outer = half + 2.0 + 0.5 * half
    left = _strip(segment, ground, layer, -half, -outer)
    right = _strip(segment, ground, layer, half, outer)
    inner_left = _strip(segment, ground, layer, 0.0, -half)
    inner_right = _strip(segment, ground, layer, 0.0, half)
    if min(left[0], right[0], inner_left[0], inner_right[0]) < STATIONS:
        return -math.inf
    middle = _both(inner_left, inner_right)
    left_half, right_half = _both(left, inner_left), _both(right, inner_right)
    whole = _both(left_half, right_half)
    # Without a floor under the variances, flat ground beside any wall would pass every test.
    floor = 0.25 * (noise * noise + _variance(whole))
    line = _log_likelihood(left, floor) + _log_likelihood(middle, floor)
    line += _log_likelihood(right, floor)
    edge = _log_likelihood(left_half, floor) + _log_likelihood(right_half, floor)
    test = (line - max(edge, _log_likelihood(whole, floor))) / whole[0]
    depth = min(left[1] / left[0], right[1] / right[0]) - middle[1] / middle[0]
    depth -= math.sqrt(_variance(middle))  # or a segment would swallow its banks
    least = noise * (weights.valley + weights.wide_valley * math.sqrt(segment.width))
    clarity = (max(depth, 0.0) / least + 0.1) / 1.1
    # However well three regions fit, they are no line unless the middle one is the lowest.
    return math.log(clarity) + weights.test * test * min(1.0, clarity)


@inlined_kernel
def appraise(new: Record, ground: Ground, weights: Record) -> None:
    new.energy, new.reach = math.inf, 0.25 * new.length
    if ribbons.is_allowed(new, ground.limits[0]):
        new.likelihood_ratio = line_likelihood_ratio(new, ground, weights)
        shortness = 1.0 - new.length / (ribbons.LENGTH_RANGE * ribbons.shortest(new.width))
        new.energy = weights.segment + weights.short * shortness - new.likelihood_ratio * new.length


@inlined_kernel
def connection_radius(width: float) -> float:
    return CONNECTION + CONNECTION_PER_WIDTH * width


@inlined_kernel
def end_of(segment: Record, is_b: bool) -> tuple[float, float, float]:
    """An end's place, and the sign that turns the segment's direction outwards there."""
    return (segment.bx, segment.by, 1.0) if is_b else (segment.ax, segment.ay, -1.0)


@kernel
def interact(one: Record, other: Record, sign: int, weights: Record) -> float:
    """Connection, rejection (equation 14) and attraction (17 to 20), by the pair's mean length."""
    length = 0.5 * (one.length + other.length)
    dx, dy = one.ax + one.bx - other.ax - other.bx, one.ay + one.by - other.ay - other.by
    apart = 0.5 * math.sqrt(dx * dx + dy * dy)
    if apart > 1.5 * length + 0.5 * (one.width + other.width):
        return 0.0
    cosine = one.ux * other.ux + one.uy * other.uy
    radius, is_bent = connection_radius(min(one.width, other.width)), False
    for own_b in (False, True):
        for other_b in (False, True):
            (x, y, outward), (u, v, inward) = end_of(one, own_b), end_of(other, other_b)
            squared = (x - u) ** 2 + (y - v) ** 2
            if squared < radius**2:
                one.ties_a += sign * (not own_b)
                one.ties_b += sign * own_b
                other.ties_a += sign * (not other_b)
                other.ties_b += sign * other_b
            if squared < max(radius, 0.25 * length) ** 2:
                is_bent |= -outward * inward * cosine < ALIGNED
    is_close = apart < 0.5 * length
    if is_close and abs(cosine) < CROSSING and length_inside(one, other, 1e-6, 0.0) > 0.0:
        return 0.0
    # Evidence adds up by length here, so segments would slide over each other if that were free.
    shared = 1.0 + max(0.0, min(one.likelihood_ratio, other.likelihood_ratio))
    energy = weights.overlap * shared * ribbons.overlap(one, other)
    return energy + (weights.rejection if is_close else weights.misaligned * is_bent)


@inlined_kernel
def loose_ends(segment: Record, weights: Record) -> float:
    """Equation 13: a segment is free, single or double."""
    if segment.ties_a and segment.ties_b:
        return 0.0
    return weights.single if segment.ties_a or segment.ties_b else weights.free
