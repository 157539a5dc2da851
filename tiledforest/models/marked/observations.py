"""What a chain reads: rasters in units of the local noise, a birth map, and its limits."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from tiledforest.kernels.jit import inlined_kernel
from tiledforest.kernels.rasters import Patch, pack
from tiledforest.kernels.records import Record, one_record, record_type
from tiledforest.models.mcmc.births import BirthMap, birth_map
from tiledforest.models.scene import Scene

LIMITS = record_type(
    **dict.fromkeys(("left", "top", "right", "bottom", "narrowest", "widest"), "f8"),
    intensity="f8",  # of the reference Poisson process, per square cell and unit of the marks
    expected="f8",  # roughly how many objects the data hold
)
INTENSITY = 0.02
BLOCK = 16  # cells a side. Windows are cut on multiples of it, so all tiles share their blocks
STRAY_BIRTHS = 2e-5  # objects looked for in a square cell that shows nothing


class Ground(NamedTuple):
    cells: np.ndarray
    layers: np.ndarray
    births: BirthMap
    limits: np.ndarray


def ground_of(scene: Scene, layers: Sequence[Patch], likely: Patch) -> Ground:
    """`likely` holds the objects to expect in a square cell of the finest level."""
    weights = np.fmax(likely.values, STRAY_BIRTHS)
    limits = one_record(
        LIMITS,
        **dict(zip(("left", "top", "right", "bottom"), scene.padded, strict=True)),
        **dict(zip(("narrowest", "widest"), scene.widths, strict=True)),
        intensity=INTENSITY,
        expected=weights.sum() * likely.cell**2,
    )
    return Ground(*pack(layers), birth_map(likely._replace(values=weights)), limits)


@inlined_kernel
def is_inside(limits: Record, x: float, y: float) -> bool:
    return limits.left <= x <= limits.right and limits.top <= y <= limits.bottom


def blur_known(values: np.ndarray, deviation: float) -> np.ndarray:
    """A Gaussian mean of the known cells. Others stay unknown, so their boundary is no bank."""
    known = ~np.isnan(values)
    total = ndimage.gaussian_filter(np.where(known, values, 0), deviation)
    weight = ndimage.gaussian_filter(known.astype(np.float32), deviation)
    return np.divide(total, weight, out=np.full_like(total, np.nan), where=known)


def _median_of_known(values: np.ndarray) -> np.ndarray:
    middle = (~np.isnan(values)).sum(axis=-1, keepdims=True) // 2
    return np.take_along_axis(np.sort(values), middle, axis=-1)[..., 0]  # NaN sorts last


def local_median(patch: Patch, least: float) -> Patch:
    """The median of each block, then of the nine around: lines are too thin to move either."""
    values = np.pad(patch.values, [(0, -n % BLOCK) for n in patch.values.shape], "edge")
    rows, cols = values.shape[0] // BLOCK, values.shape[1] // BLOCK
    blocks = values.reshape(rows, BLOCK, cols, BLOCK).swapaxes(1, 2).reshape(rows, cols, -1)
    # One block more on every side lets the whole patch be interpolated.
    medians = np.pad(_median_of_known(blocks), 2, constant_values=np.nan)
    around = np.lib.stride_tricks.sliding_window_view(medians, (3, 3))
    medians = np.fmax(_median_of_known(around.reshape(rows + 2, cols + 2, 9)), np.float32(least))
    side = BLOCK * patch.cell
    return Patch(medians, patch.left - side, patch.top - side, side)


def blank_grid(scene: Scene, cell: float) -> Patch:
    """Zeros over the padded tile, on the grid of that cell size."""
    left, top, right, bottom = np.divide(scene.padded, cell)
    shape = int(np.ceil(bottom) - np.floor(top)), int(np.ceil(right) - np.floor(left))
    return Patch(np.zeros(shape, np.float32), np.floor(left) * cell, np.floor(top) * cell, cell)


def on_grid(patch: Patch, grid: Patch) -> np.ndarray:
    """The value of the patch's cell under the middle of each of the grid's."""
    values = patch.values
    for axis, shift in enumerate((grid.top - patch.top, grid.left - patch.left)):
        at = (shift + (np.arange(grid.values.shape[axis]) + 0.5) * grid.cell) // patch.cell
        values = values.take(at.astype(int), axis, mode="clip")
    return values
