"""Rasters of different extents and cell sizes, read at any point of one coordinate system."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from tiledforest.kernels.jit import inlined_kernel, kernel
from tiledforest.kernels.lanes import Lanes, corners
from tiledforest.kernels.records import Record, record_type, records

Box = tuple[float, float, float, float]  # left, top, right, bottom

LAYER = record_type(
    **dict.fromkeys(("offset", "rows", "cols"), "i8"),
    **dict.fromkeys(("left", "top", "per_cell"), "f8"),
    # Counted between cell centres: the column and row of the origin, and the last ones.
    **dict.fromkeys(("origin_col", "origin_row", "last_col", "last_row"), "f8"),
)


class Patch(NamedTuple):
    """A raster with its outer corner and its cell size, both in cells of the finest level."""

    values: np.ndarray
    left: float
    top: float
    cell: float


class RasterStack(NamedTuple):
    """Patches packed into one array, so that a kernel takes any number of them as two."""

    cells: np.ndarray
    layers: np.ndarray


def pack(patches: Sequence[Patch]) -> RasterStack:
    layers, offset = records(len(patches), LAYER), 0
    for number, (values, left, top, cell) in enumerate(patches):
        rows, cols = values.shape
        origin = -left / cell - 0.5, -top / cell - 0.5
        layers[number] = (offset, rows, cols, left, top, 1 / cell, *origin, cols - 1, rows - 1)
        offset += values.size
    spare = np.zeros(layers["cols"].max() + 1)  # lanes read a row and a column past a layer's end
    cells = np.concatenate([*(patch.values.ravel() for patch in patches), spare], dtype=np.float32)
    return RasterStack(cells, layers)


def unpack(stack: RasterStack, number: int) -> Patch:
    """One of the patches, as a view that writes through to the stack."""
    offset, rows, cols, left, top, per_cell, *_ = stack.layers[number].item()
    values = stack.cells[offset : offset + rows * cols].reshape(rows, cols)
    return Patch(values, left, top, 1 / per_cell)


def values_at(patch: Patch, places: np.ndarray) -> np.ndarray:
    """The values of the cells that hold places, given as x + iy. The outermost cells go on."""
    rows = ((places.imag - patch.top) / patch.cell).astype(int)
    cols = ((places.real - patch.left) / patch.cell).astype(int)
    last_row, last_col = np.subtract(patch.values.shape, 1)
    return patch.values[rows.clip(0, last_row), cols.clip(0, last_col)]


def cells_at(x: np.ndarray, y: np.ndarray, patch: Patch) -> tuple[np.ndarray, np.ndarray]:
    """The flat indices of the places that lie in a patch, and which those are."""
    (rows, cols), row, col = patch.values.shape, np.floor(y - patch.top), np.floor(x - patch.left)
    inside = (row >= 0) & (row < rows) & (col >= 0) & (col < cols)
    return (row * cols + col)[inside].astype(np.int64), inside


def nearest_cells(patch: Patch, like: Patch) -> np.ndarray:
    """A patch's values at the cell centres of another. Its outermost cells go on."""
    rows, cols = (
        ((shift + (np.arange(count) + 0.5) * like.cell) // patch.cell).astype(int)
        for shift, count in zip(
            (like.top - patch.top, like.left - patch.left), like.values.shape, strict=True
        )
    )
    return patch.values.take(cols, 1, mode="clip").take(rows, 0, mode="clip")


def covered_cells(polygons: np.ndarray, like: Patch) -> np.ndarray:
    """Which cells of a patch have their centre in one of shapely's polygons."""
    if not len(polygons):
        return np.zeros(like.values.shape, bool)
    from rasterio import Affine, features

    place = Affine(like.cell, 0, like.left, 0, like.cell, like.top)
    return features.geometry_mask(polygons, like.values.shape, place, invert=True)


def box_of(rows: slice, cols: slice, cell: float) -> Box:
    return cols.start * cell, rows.start * cell, cols.stop * cell, rows.stop * cell


def crop(patch: Patch, box: Box) -> Patch:
    """A copy of the cells that a box meets."""
    sides = (np.subtract(box, (patch.left, patch.top) * 2) / patch.cell).clip(0)
    left, top, right, bottom = (
        np.append(np.floor(sides[:2]), np.ceil(sides[2:])).astype(int).tolist()
    )
    values = patch.values[top:bottom, left:right].copy()
    return Patch(values, patch.left + left * patch.cell, patch.top + top * patch.cell, patch.cell)


def blank(box: tuple[float, float, float, float], cell: float) -> Patch:
    """Zeros that cover a box, on the grid of that cell size."""
    left, top = box[0] // cell * cell, box[1] // cell * cell
    shape = int(-((top - box[3]) // cell)), int(-((left - box[2]) // cell))
    return Patch(np.zeros(shape, np.float32), left, top, cell)


def _taps(shift: float, like: Patch, patch: Patch, axis: int) -> tuple[np.ndarray, np.ndarray]:
    """Along an axis, the two cells of a patch around each of another's, and the second's share."""
    at = shift + (np.arange(like.values.shape[axis]) + 0.5) * like.cell / patch.cell - 0.5
    at = at.clip(0, patch.values.shape[axis] - 1)
    return np.array([np.floor(at), np.ceil(at)], np.uint32), (at % 1).astype(np.float32)


def resample(patch: Patch, like: Patch) -> np.ndarray:
    """A patch's bilinear values at the cell centres of another. Its outermost cells go on."""
    rows, down = _taps((like.top - patch.top) / patch.cell, like, patch, 0)
    cols, right = _taps((like.left - patch.left) / patch.cell, like, patch, 1)
    values = np.empty(like.values.shape, np.float32)
    _blend(np.ascontiguousarray(patch.values, np.float32), rows, down, cols, right, values)
    return values


@kernel
def _blend(
    source: np.ndarray,
    rows: np.ndarray,
    down: np.ndarray,
    cols: np.ndarray,
    right: np.ndarray,
    values: np.ndarray,
) -> None:
    for row in range(len(down)):
        upper, lower = source[rows[0, row]], source[rows[1, row]]
        for col in range(len(right)):
            first, second = cols[0, col], cols[1, col]
            above = upper[first] + right[col] * (upper[second] - upper[first])
            below = lower[first] + right[col] * (lower[second] - lower[first])
            values[row, col] = above + down[row] * (below - above)


@inlined_kernel
def cell_at(raster: np.ndarray, x: float, y: float) -> Any:
    """The value at a place that is counted from a raster's corner. The outermost cells go on."""
    row = min(max(int(y), 0), raster.shape[0] - 1)
    return raster[row, min(max(int(x), 0), raster.shape[1] - 1)]


@inlined_kernel
def interpolate(cells: np.ndarray, layer: Record, x: float, y: float) -> float:
    """The bilinear value between cell centres; NaN beyond the outermost ones."""
    u, v = x * layer.per_cell + layer.origin_col, y * layer.per_cell + layer.origin_row
    if not (0.0 <= u < layer.last_col and 0.0 <= v < layer.last_row):
        return np.nan
    col, row = int(u), int(v)
    # Unsigned indices spare numba's test for counting from the end.
    upper, one = np.uint64(layer.offset + row * layer.cols + col), np.uint64(1)
    lower = upper + np.uint64(layer.cols)
    above = cells[upper] + (u - col) * (cells[upper + one] - cells[upper])
    below = cells[lower] + (u - col) * (cells[lower + one] - cells[lower])
    return above + (v - row) * (below - above)


@inlined_kernel
def nearest(cells: np.ndarray, layer: Record, x: float, y: float) -> float:
    """The value of the cell that holds the point; NaN outside the patch."""
    u, v = (x - layer.left) * layer.per_cell, (y - layer.top) * layer.per_cell
    if not (0.0 <= u < layer.cols and 0.0 <= v < layer.rows):
        return np.nan
    return cells[np.uint64(layer.offset + int(v) * layer.cols + int(u))]


@inlined_kernel
def interpolate_around(
    cells: np.ndarray, layer: Record, x: float, y: float, dx: Lanes, dy: Lanes
) -> Lanes:
    """The bilinear values at offsets from a point. Beyond the patch they mean nothing."""
    # Only what is local to the layer is small enough for single precision.
    u = dx * layer.per_cell + (x * layer.per_cell + layer.origin_col)
    v = dy * layer.per_cell + (y * layer.per_cell + layer.origin_row)
    u, v = min(layer.last_col, max(0.0, u)), min(layer.last_row, max(0.0, v))
    first, second, third, fourth, right, down = corners(cells, layer.offset, layer.cols, u, v)
    above, below = first + right * (second - first), third + right * (fourth - third)
    return above + down * (below - above)
