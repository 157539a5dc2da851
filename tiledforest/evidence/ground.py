"""The terrain of one tile as the model reads it: heights with no holes, and their evidence."""

import math
from collections.abc import Mapping
from typing import NamedTuple, Self

import numpy as np

from tiledforest.evidence import network
from tiledforest.evidence.relief import relief_of
from tiledforest.evidence.stacking import heights_layer
from tiledforest.kernels.distances import dilate, spread
from tiledforest.kernels.rasters import LAYER, Patch, RasterStack, blank, pack, unpack
from tiledforest.kernels.records import one_record, record_type
from tiledforest.parameters import Parameters

# The parameters as kernels read them, with the cell size in metres, the number of levels, the
# first level that shows landforms, and the first and the last that have evidence.
PARAMETER_FIELDS = dict.fromkeys((*Parameters._fields, "cell"), "f8")
PARAMETER_FIELDS |= dict.fromkeys(("levels", "landforms", "finest", "coarsest"), "i8")
PARAMETERS = record_type(**PARAMETER_FIELDS)
RIM = 4  # cells


class Ground(NamedTuple):
    cells: np.ndarray  # with `layers`, a stack in the order of `stacking`
    layers: np.ndarray
    params: np.ndarray  # one record with at least the `PARAMETER_FIELDS`

    def layer(self, number: int) -> Patch:
        return unpack(RasterStack(self.cells, self.layers), number)

    def heights(self, level: int = 0) -> Patch:
        return self.layer(heights_layer(level))

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> Self:
        layers, params = arrays["layers"].astype(LAYER), arrays["params"].astype(PARAMETERS)
        return cls(arrays["cells"], layers, params)


def fill_holes(heights: Patch) -> Patch:
    """Nodata takes the nearest height, so a channel keeps its banks up to the data's boundary."""
    return heights._replace(values=spread(heights.values, ~np.isnan(heights.values)))


def _inner_holes(raw: Patch) -> np.ndarray:
    """Nodata, less the rim of a wide hole: evidence fades there, and should reach the boundary."""
    is_hole = np.isnan(raw.values)
    if not is_hole.any():
        return is_hole
    is_inner = ~dilate(~is_hole, RIM)
    return is_inner | (is_hole & ~dilate(is_inner, RIM))


def _on_strides(values: np.ndarray, like: Patch, corner: tuple[int, int]) -> Patch:
    """Padded so that the network's strides fall on the same ground wherever the raster begins."""
    top, left = ((start // int(like.cell)) % network.STRIDE for start in corner)
    padded = np.pad(values, [(each, -each % network.STRIDE) for each in (top, left)], "edge")
    return Patch(padded, like.left - left * like.cell, like.top - top * like.cell, like.cell)


def prepare_ground(
    levels: list[Patch],
    cell: float,
    parameters: Parameters,
    given: list[Patch] | None = None,
    corner: tuple[int, int] = (0, 0),
) -> Ground:
    """The layers that are painted from lines are left blank.

    `given` is the user's probability of a channel on each level. It is read as a trough of that
    depth in metres, so that it gets centrelines and widths as the terrain would. `corner` is
    the row and column at which the raster begins, counted from the origin of its CRS.
    """
    landforms = min(max(0, math.ceil(math.log2(parameters.landform / cell))), len(levels) - 1)
    (rows, cols), left, top, _ = levels[0].values.shape, *levels[0][1:]
    box, unused = (left, top, left + cols, top + rows), Patch(np.zeros((1, 1)), 0, 0, 1)
    layers = [blank(box, 2), relief_of(levels, cell, parameters), blank(box, 2)]
    size = parameters.evidence_cell or cell
    searched = network.levels_for(size, len(levels))
    for level, raw in enumerate(levels):
        layers.append(filled := fill_holes(raw))
        if level not in searched:
            layers += [unused] * len(network.Channels._fields)
            continue
        heights = -np.nan_to_num(given[level].values).clip(0, 1) if given else filled.values
        if parameters.exaggeration != 1:
            heights = heights * np.float32(parameters.exaggeration)
        seen, holes = (_on_strides(each, raw, corner) for each in (heights, _inner_holes(raw)))
        for each in network.find_channels(seen.values, holes.values, size * raw.cell):
            layers.append(
                seen._replace(values=each, cell=raw.cell * (len(seen.values) // len(each)))
            )
    numbers = {"levels": len(levels), "finest": searched[0], "coarsest": searched[-1]}
    params = one_record(
        PARAMETERS, **parameters._asdict(), **numbers, cell=cell, landforms=landforms
    )
    return Ground(*pack(layers), params)
