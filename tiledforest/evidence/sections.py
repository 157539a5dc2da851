"""What is read across a line: the evidence of a channel, its depth, and the valley around it."""

import math

import numpy as np

from tiledforest.evidence.ground import Ground
from tiledforest.evidence.network import NARROWEST, WIDEST
from tiledforest.evidence.stacking import COS, LOG_WIDTH, PROBABILITY, RELIEF, SIN, heights_layer
from tiledforest.kernels.jit import inlined_kernel, kernel
from tiledforest.kernels.lanes import Lanes, each, lanes
from tiledforest.kernels.rasters import interpolate, interpolate_around, nearest
from tiledforest.kernels.records import Record

LEVEL_WIDTH = 6  # the widest channel that is measured on the finest level; it doubles with each
STATIONS = (-1.5, -0.5, 0.5, 1.5)  # along the channel, in steps: a section is their mean
SAMPLES = 12  # heights to each side, from which banks are measured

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
def _height(cells: np.ndarray, layer: Record, place: Place, across: float) -> float:
    x, y, ux, uy, step = place
    along = lanes(STATIONS) * step
    dx, dy = along * ux - across * uy, along * uy + across * ux
    a, b, c, d = each(interpolate_around(cells, layer, x, y, dx, dy))
    return 0.25 * ((a + b) + (c + d))


@kernel
def measure_section(ground: Ground, place: Place, width: float) -> tuple[float, float]:
    """The metres from the bed to the lower bank's top, and the width at half of that depth.

    The tops are looked for out to a little over `width` from the middle.
    """
    level = min(max(math.ceil(math.log2(width / WIDEST)), 0), ground.params[0].levels - 1)
    cells, layer = ground.cells, ground.layers[heights_layer(level)]
    step, bed, top = max(1.1 * width, 0.5 * width + 1.5) / SAMPLES, np.inf, np.inf
    for k in range(-2, 3):
        bed = min(bed, _height(cells, layer, place, 0.1 * k * width))
    for side in (-step, step):
        highest = -np.inf
        for k in range(SAMPLES // 2, SAMPLES + 1, 2):
            highest = max(highest, _height(cells, layer, place, k * side))
        top = min(top, highest)
    half, found = 0.5 * (bed + top), 0.0
    for side in (-step, step):
        before = bed
        for k in range(1, SAMPLES + 1):
            height = _height(cells, layer, place, k * side)
            if height > half:
                found += step * (k - (height - half) / (height - before))
                break
            before = height
    return (top - bed, found) if top > bed else (0.0, width)


@kernel
def is_level_with_land(
    ground: Ground, level: int, place: Place, width: float, depth: float
) -> bool:
    """Whether a bed is only the land between two raised things, and has its height."""
    cells, layer, cell = ground.cells, ground.layers[heights_layer(level)], float(1 << level)
    if width < 2.0 * cell:  # the grid fills so narrow a ditch, so its bed may have any height
        return False
    bed = _height(cells, layer, place, 0.0)
    for beyond in (-28.0, -20.0, 20.0, 28.0):
        land = _height(cells, layer, place, math.copysign(width, beyond) + beyond * cell)
        if not abs(land - bed) < 0.2 * depth:
            return False
    return True


@kernel
def fall_along(ground: Ground, level: int, place: Place, width: float) -> float:
    """The metres by which a bed falls over one width, either way. In a bend it lies to a side."""
    cells, layer = ground.cells, ground.layers[heights_layer(level)]
    x, y, ux, uy, _ = place
    ahead = behind = np.inf
    for side in range(-3, 4):
        aside = 0.2 * side * width
        across = x - aside * uy, y + aside * ux, uy, -ux, 0.1 * width
        ahead = min(ahead, _height(cells, layer, across, width))
        behind = min(behind, _height(cells, layer, across, -width))
    return 0.5 * abs(ahead - behind)


@kernel
def clearest_within(ground: Ground, level: int, place: Place, width: float) -> tuple[float, float]:
    """The probability and the width of a level's clearest channel in a wider bed."""
    cells, layers, cell = ground.cells, ground.layers[heights_layer(level) :], float(1 << level)
    x, y, ux, uy, _ = place
    reach, highest, log_width = int(0.45 * width / cell), 0.0, 0.0
    for k in range(-reach, reach + 1):
        probability = _height(cells, layers[PROBABILITY], (x, y, ux, uy, cell), k * cell)
        if probability > highest:
            highest = probability
            log_width = nearest(cells, layers[LOG_WIDTH], x - k * cell * uy, y + k * cell * ux)
    return highest, cell * math.exp(log_width)


@inlined_kernel
def channel_probability(ground: Ground, place: Place, width: float) -> float:
    """The probability of a centreline here, times how well it has this heading and this width."""
    cells, layers, params, best = ground.cells, ground.layers, ground.params[0], 0.0
    x, y, ux, uy, _ = place
    for level in range(params.finest, params.coarsest + 1, 2):
        cell, first = float(1 << level), heights_layer(level)
        if width > 1.5 * WIDEST * cell or (level > params.finest and width < NARROWEST * cell):
            continue
        # A mean across one cell, as interpolation alone would draw lines to the cells' centres.
        across = lanes(STATIONS) * (0.25 * cell)
        a, b, c, d = each(_profile(cells, layers[first + PROBABILITY], place, across))
        probability = 0.25 * (a + b + c + d)
        if probability > max(best, 0.01):
            cos = nearest(cells, layers[first + COS], x, y)
            sin = nearest(cells, layers[first + SIN], x, y)
            aligned = cos * (ux * ux - uy * uy) + sin * 2.0 * ux * uy
            aligned = (1.0 + aligned) / (1.0 + math.sqrt(cos * cos + sin * sin))
            seen = interpolate(cells, layers[first + LOG_WIDTH], x, y) + level * math.log(2.0)
            misfit = (max(seen, 0.0) - math.log(width)) / params.width_error
            best = max(best, probability * aligned / (1.0 + misfit * misfit))
    return best


@inlined_kernel
def valley_section(
    cells: np.ndarray, layers: np.ndarray, params: Record, place: Place
) -> tuple[float, float]:
    """The metres by which the sides rise from the floor, and by which that tilts to the right."""
    layer, cell = layers[heights_layer(params.landforms)], float(1 << params.landforms)
    across = lanes(STATIONS) * (params.valley_step * cell)
    far_left, left, right, far_right = each(_profile(cells, layer, place, across))
    return max(0.0, far_left + far_right - left - right), left - right


@inlined_kernel
def valley_floor(ground: Ground, place: Place) -> float:
    """Near 1 on the floor of a valley; 0 on a plane, a hillside or a ridge."""
    cells, layers, params = ground.cells, ground.layers, ground.params[0]
    rise, tilt = valley_section(cells, layers, params, place)
    least = params.slope * params.cell * (1 << params.landforms)
    least *= nearest(cells, layers[RELIEF], place[0], place[1])
    return rise * rise / (rise * rise + least * least + params.valley_tilt * tilt * tilt)


@kernel
def find_floors(
    ground: Ground, places: np.ndarray, ways: np.ndarray, steps: np.ndarray, floors: np.ndarray
) -> None:
    """Step up to a cell across each way, to the bottom of a V; and give `valley_floor` there."""
    params = ground.params[0]
    side = params.valley_step * (1 << params.landforms)
    for k, way in enumerate(ways):
        if way:
            place = places[k].real, places[k].imag, way.real, way.imag, 1.0
            rise, tilt = valley_section(ground.cells, ground.layers, params, place)
            if rise > 0.0:
                steps[k] = 1j * way * min(max(side * tilt / rise, -1.0), 1.0)
                moved = places[k] + steps[k]
                floors[k] = valley_floor(ground, (moved.real, moved.imag, *place[2:]))
