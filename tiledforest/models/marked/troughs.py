"""The ground for ribbons: heights and their noise at each level, and hints of where to be born."""

import numpy as np

from tiledforest.kernels.jit import inlined_kernel
from tiledforest.kernels.rasters import Patch, interpolate
from tiledforest.kernels.records import Record
from tiledforest.models.marked.observations import (
    Ground,
    blank_grid,
    blur_known,
    ground_of,
    local_median,
    on_grid,
)
from tiledforest.models.scene import Scene
from tiledforest.models.tuning import least_noise
from tiledforest.options.settings import Settings

# The layers: the likeliest direction and width at each place, then two for each level.
DIRECTION, WIDTH, LEVELS = range(3)
LEVEL_WIDTH = 8.0  # the widest ribbon that a level is read for, in its own cells
BLUR = 0.7  # cells
HINT_BLUR = 1.3  # cells more, which brings out troughs of about...
HINT_WIDTH = 3.2  # ...this many cells
HINTED = 0.5  # the depth of the faintest trough that guides a birth, in units of noise


@inlined_kernel
def level_for(ground: Ground, ribbon: Record) -> tuple[int, float]:
    """The number of the layer of heights that suits a ribbon's width, and the noise there."""
    layer, widest = LEVELS, LEVEL_WIDTH
    while ribbon.width > widest and layer + 2 < len(ground.layers):
        layer, widest = layer + 2, 2.0 * widest
    x, y = 0.5 * (ribbon.ax + ribbon.bx), 0.5 * (ribbon.ay + ribbon.by)
    return layer, interpolate(ground.cells, ground.layers[layer + 1], x, y)


def _noise(smooth: Patch, least: float) -> Patch:
    """From second differences over two cells, to which a slope adds nothing."""
    z = np.pad(smooth.values, 2, constant_values=np.nan)
    across, down = z[2:-2, :-4] + z[2:-2, 4:], z[:-4, 2:-2] + z[4:, 2:-2]
    bend = 0.5 * (abs(across - 2 * smooth.values) + abs(down - 2 * smooth.values))
    return local_median(smooth._replace(values=bend), least)


def _troughs(smooth: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """How deep a trough each cell lies in, and its direction, from the Hessian."""
    dy, dx = np.gradient(blur_known(smooth, HINT_BLUR))
    (xy, xx), yy = np.gradient(dx), np.gradient(dy, axis=0)
    hollow = 0.5 * (xx + yy) + np.hypot(0.5 * (xx - yy), xy)
    # The foot of a lone bank is hollow too, but it slopes.
    return 4 * hollow - 2 * np.hypot(dx, dy), 0.5 * np.arctan2(-2 * xy, yy - xx)


def ribbon_ground(scene: Scene, settings: Settings) -> Ground:
    grid = blank_grid(scene, 2)
    deepest, direction, likely = (grid.values.copy() for _ in range(3))
    width = grid.values + scene.widths[0]
    layers: list[Patch] = []
    for level in scene.heights:
        smooth = level._replace(values=blur_known(level.values, BLUR))
        noise = _noise(smooth, least_noise(settings, scene.height_range, scene.height_step))
        # Averaging quietens a coarser level, which must not tempt a ribbon to widen into it.
        finer = on_grid(layers[-1], noise) if layers else 0
        noise = noise._replace(values=np.maximum(noise.values / settings.sensitivity, finer))
        layers += [smooth, noise]
        if 2 * HINT_WIDTH * level.cell < scene.widths[0]:
            continue
        depth, angle = (on_grid(level._replace(values=v), grid) for v in _troughs(smooth.values))
        clarity = depth / (HINTED * on_grid(noise, grid))
        best = (clarity > 1) & (depth > deepest)
        deepest[best], direction[best] = depth[best], angle[best]
        width[best] = np.clip(HINT_WIDTH * level.cell, *scene.widths)
        # A ribbon's trough covers some 25 of its level's cells. Wide ones take longer to converge.
        likely[best] = np.minimum(clarity[best] - 1, 1) / (25 * level.cell**1.5)
    hints = [grid._replace(values=direction), grid._replace(values=width)]
    return ground_of(scene, hints + layers, grid._replace(values=likely))
