"""Draw thick lines on a raster."""

import numpy as np

from tiledforest.kernels.jit import kernel
from tiledforest.kernels.rasters import Patch


@kernel
def paint_line(
    raster: np.ndarray, ax: float, ay: float, bx: float, by: float, radius: float, value: float
) -> None:
    (rows, cols), dx, dy = raster.shape, bx - ax, by - ay
    first, last = max(0, int(min(ax, bx) - radius)), min(cols, int(max(ax, bx) + radius) + 1)
    for row in range(max(0, int(min(ay, by) - radius)), min(rows, int(max(ay, by) + radius) + 1)):
        for col in range(first, last):
            px, py = col + 0.5 - ax, row + 0.5 - ay
            along = min(max((px * dx + py * dy) / (dx * dx + dy * dy), 0.0), 1.0)
            if (px - along * dx) ** 2 + (py - along * dy) ** 2 <= radius**2:
                raster[row, col] = max(raster[row, col], value)


@kernel
def paint(patch: Patch, lines: np.ndarray, radii: np.ndarray, values: np.ndarray) -> None:
    """Raise the cells within each line's radius to its value."""
    raster, left, top, cell = patch
    for k, line in enumerate(lines):
        ax, ay = (line.ax - left) / cell, (line.ay - top) / cell
        bx, by = (line.bx - left) / cell, (line.by - top) / cell
        paint_line(raster, ax, ay, bx, by, radii[k] / cell, values[k])
