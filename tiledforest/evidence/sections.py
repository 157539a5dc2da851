"""The likelihood of a channel, from a trapezoid fitted to one cross-section.

Heights are read at the middle, and on each side at the bed's edge, halfway up the bank, at the
bank's top and on the land beyond. So a width is the width at half depth.
"""

import math

import numpy as np

from tiledforest.evidence.ground import Ground
from tiledforest.evidence.stacking import RELIEF, heights_layer, land_layer, noise_layer
from tiledforest.kernels.jit import inlined_kernel, kernel
from tiledforest.kernels.lanes import Lanes, each, lanes
from tiledforest.kernels.rasters import interpolate, interpolate_around, nearest
from tiledforest.kernels.records import Record

LEVEL_WIDTH = 6  # the widest channel that is measured on the finest level; it doubles with each
STATIONS = (-1.5, -0.5, 0.5, 1.5)  # along the channel, in steps: a section is their mean

Place = tuple[float, float, float, float, float]  # x, y, a unit vector along, and the step


@inlined_kernel
def _profile(cells: np.ndarray, layer: Record, place: Place, across: Lanes) -> Lanes:
    x, y, ux, uy, step = place
    total = across * 0.0
    for station in STATIONS:
        dx, dy = station * step * ux - across * uy, station * step * uy + across * ux
        total = total + interpolate_around(cells, layer, x, y, dx, dy)
    return 0.25 * total


@inlined_kernel
def _bank(profile: Lanes, runs: float, rules: Record) -> tuple[float, float, float, float, float]:
    """A bank's rise, the part that levels off, its misfit, the rise beyond, and the bed's flatness.

    `runs` is the half-width in units of the bank's run. Flatness is 0 in a V and 1 on a level bed.
    """
    foot, middle, top, land = each(profile)
    per_metre = 1.0 / max(top, 1e-6)
    usual_foot = 0.5 - 0.25 / rules.bank_run  # the share of its rise that a trapezoid has there
    misfit = (middle * per_metre - rules.halfway) ** 2 + (foot * per_metre - usual_foot) ** 2
    flat = 1.0 - min(2.0 * max(foot, 0.0) / max(middle, 1e-6), 1.0)
    # The land's slope is carried on to the middle of a V, but not across a flat bed.
    lean = rules.lean * (1.0 + (1.0 - flat) * runs)
    return top, top - lean * max(0.0, land - top), min(misfit, 1.0), land, flat


@inlined_kernel
def _bed(cells: np.ndarray, layer: Record, place: Place) -> tuple[float, float, float]:
    """The bed's mean height, its slope, and the mean of its squared departures from that."""
    x, y, ux, uy, step = place
    along = lanes(STATIONS) * step
    one, two, three, four = each(interpolate_around(cells, layer, x, y, along * ux, along * uy))
    quadratic, cubic = one - two - three + four, one - four - 3.0 * (two - three)
    slope = (3.0 * (one - four) + (two - three)) / (10.0 * step)
    return 0.25 * ((one + two) + (three + four)), slope, quadratic**2 / 16.0 + cubic**2 / 80.0


@inlined_kernel
def fit_section(
    cells: np.ndarray, layers: np.ndarray, rules: Record, level: int, place: Place, width: float
) -> tuple[float, float]:
    """The log-likelihood ratio of a channel over plain ground, and its depth in metres.

    It is negative on a hillside, where one side lies below the middle.
    """
    layer, cell = layers[heights_layer(level)], float(1 << level)
    # Blur hardly moves the half-depth of banks that lie further apart than it reaches.
    half = 0.5 * math.sqrt(math.sqrt(width**4 + rules.blur**4))
    # No bank is sharper than half the diagonal of a cell.
    run = max(min(rules.bank_run * half, rules.bank / rules.cell), 0.5**0.5 * cell)
    across = lanes((0.5 * half, half, half + run, half + 2.0 * run))
    bed, slope, uneven = _bed(cells, layer, place)
    left = _bank(_profile(cells, layer, place, across) - bed, half / run, rules)
    right = _bank(_profile(cells, layer, place, 0.0 - across) - bed, half / run, rules)
    land = interpolate(cells, layers[land_layer(level)], place[0], place[1]) - bed

    # One bank must level off, while the other may run on up an embankment or a hill. And the bed
    # must lie below the land around, as a furrow or an alley between raised floors does not.
    lower = min(left[0], right[0])
    coarse = min(max(rules.cell / rules.landform - 1.0, 0.0), 1.0)
    land += coarse * lower / width  # such cells do not show the bed of a narrow ditch
    depth = min(lower, max(0.0, min(max(left[1], right[1]), land)))
    noise = interpolate(cells, layers[noise_layer(level)], place[0], place[1])
    metres = rules.cell * max(0.0, width - 0.5 * rules.blur)
    variance = noise * noise * (half + run) / (2.0 * cell)
    # Wider hollows are deeper, until they have a flat bed between their banks, as a river has.
    flat_bed = 0.5 * metres * min(left[4], right[4])
    variance += (rules.least_slope * metres) ** 2 / (1.0 + (flat_bed / rules.bank) ** 2)
    variance = variance / rules.sensitivity**2 + rules.raised * max(0.0, lower - land) ** 2
    variance += uneven * (1.0 - 1.0 / width) ** 2  # the grid alone makes a narrow ditch uneven
    # A trough that is very deep, or that falls far in one width, is a valley or a dry hollow.
    misfit = 0.5 * (left[2] + right[2]) + (depth / rules.bank) ** 2
    variance += depth * depth * (misfit + (slope * (width - 1.0) / rules.steepest) ** 2)
    if not variance > 0.0:
        return 0.0, 0.0
    ratio = math.copysign(0.5 * math.log(1.0 + depth * depth / variance), depth)
    # The fitted top of a bank lies a little below its true one, so the land beyond counts.
    return ratio, max(0.0, lower, min(left[3], right[3], land))


@inlined_kernel
def valley_section(
    cells: np.ndarray, layers: np.ndarray, rules: Record, place: Place
) -> tuple[float, float]:
    """The metres by which the sides rise from the floor, and by which that tilts to the right."""
    layer, cell = layers[heights_layer(rules.landforms)], float(1 << rules.landforms)
    across = lanes(STATIONS) * (rules.valley_step * cell)
    far_left, left, right, far_right = each(_profile(cells, layer, place, across))
    return max(0.0, far_left + far_right - left - right), left - right


@inlined_kernel
def valley_floor(ground: Ground, place: Place) -> float:
    """Near 1 on the floor of a valley; 0 on a plane, a hillside or a ridge."""
    cells, layers, rules = ground.cells, ground.layers, ground.rules[0]
    rise, tilt = valley_section(cells, layers, rules, place)
    least = rules.slope * rules.cell * (1 << rules.landforms)
    least *= nearest(cells, layers[RELIEF], place[0], place[1])
    return rise * rise / (rise * rise + least * least + rules.valley_tilt * tilt * tilt)


@kernel
def find_floors(
    ground: Ground, places: np.ndarray, ways: np.ndarray, steps: np.ndarray, floors: np.ndarray
) -> None:
    """Step up to a cell across each way, to the bottom of a V; and give `valley_floor` there."""
    rules = ground.rules[0]
    side = rules.valley_step * (1 << rules.landforms)
    for k, way in enumerate(ways):
        if way:
            place = places[k].real, places[k].imag, way.real, way.imag, 1.0
            rise, tilt = valley_section(ground.cells, ground.layers, rules, place)
            if rise > 0.0:
                steps[k] = 1j * way * min(max(side * tilt / rise, -1.0), 1.0)
                moved = places[k] + steps[k]
                floors[k] = valley_floor(ground, (moved.real, moved.imag, *place[2:]))
