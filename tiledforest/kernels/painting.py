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


@kernel
def measure_from(path: np.ndarray, reach: float, across: np.ndarray, along: np.ndarray) -> None:
    """For cells within reach of a path of x + iy: their signed distance, and the nearest vertex.

    `along` counts vertices, with fractions. `across` must start as `reach`.
    """
    rows, cols = across.shape
    for k in range(len(path) - 1):
        a, b, way = path[k], path[k + 1], path[k + 1] - path[k]
        per_way, low, high = 1 / (way + 1e-9), min(a.real, b.real), max(a.real, b.real)
        top, bottom = min(a.imag, b.imag) - reach, max(a.imag, b.imag) + reach
        for row in range(max(0, int(top)), min(rows, int(bottom) + 1)):
            for col in range(max(0, int(low - reach)), min(cols, int(high + reach) + 1)):
                offset = complex(col + 0.5, row + 0.5) - a
                turned = offset * per_way
                share = min(max(turned.real, 0.0), 1.0)
                gap = offset - share * way
                squared = gap.real**2 + gap.imag**2
                if squared < across[row, col] ** 2:
                    across[row, col] = np.copysign(np.sqrt(squared), turned.imag)
                    along[row, col] = k + share
