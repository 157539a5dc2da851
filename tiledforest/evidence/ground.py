"""The terrain of one tile as cross-sections read it: heights with no holes, and their noise."""

import math
from typing import NamedTuple

import numpy as np

from tiledforest.evidence import noise
from tiledforest.evidence.relief import relief_of
from tiledforest.evidence.stacking import heights_layer
from tiledforest.kernels.distances import spread
from tiledforest.kernels.rasters import Patch, RasterStack, blank, pack, resampled, unpack
from tiledforest.kernels.records import one_record, record_type
from tiledforest.parameters import Parameters

# The parameters as kernels read them, with the cell size in metres, the number of levels, and
# the first level that shows landforms.
PARAMETER_FIELDS = dict.fromkeys((*Parameters._fields, "cell"), "f8")
PARAMETER_FIELDS |= {"levels": "i8", "landforms": "i8"}
PARAMETERS = record_type(**PARAMETER_FIELDS)


class Ground(NamedTuple):
    cells: np.ndarray  # with `layers`, a stack in the order of `stacking`
    layers: np.ndarray
    rules: np.ndarray  # one record with at least the `PARAMETER_FIELDS`

    def layer(self, number: int) -> Patch:
        return unpack(RasterStack(self.cells, self.layers), number)

    def heights(self, level: int = 0) -> Patch:
        return self.layer(heights_layer(level))


def fill_holes(heights: Patch) -> Patch:
    """Nodata takes the nearest height, so a channel keeps its banks up to the data's boundary."""
    return heights._replace(values=spread(heights.values, ~np.isnan(heights.values)))


def _roughness(raw: Patch, filled: Patch) -> Patch:
    smooth = noise.blur(filled.values)
    smooth[np.isnan(raw.values)] = np.nan
    values, left, top, cell = fill_holes(noise.roughness(raw._replace(values=smooth)))
    return Patch(np.pad(np.nan_to_num(values), 1, mode="edge"), left - cell, top - cell, cell)


def prepare_ground(
    levels: list[Patch], cell: float, height_step: float, parameters: Parameters
) -> Ground:
    """The layers that are painted from lines are left blank."""
    filled = [fill_holes(raw) for raw in levels]
    rough = [_roughness(*pair) for pair in zip(levels, filled, strict=True)]
    landforms = min(max(0, math.ceil(math.log2(parameters.landform / cell))), len(levels) - 1)
    finest = levels[0]
    rows, cols = finest.values.shape
    box = finest.left, finest.top, finest.left + cols, finest.top + rows
    layers = [blank(box, 2), blank(box, 2), relief_of(levels, cell, parameters)]
    for level, own in enumerate(rough):
        # Rounding is part of the measured roughness, except where it leaves level terraces.
        values = np.hypot(own.values.clip(height_step / 12**0.5), parameters.precision)
        if level < landforms:  # among kerbs and walls, a gutter is no channel
            values = np.hypot(values, parameters.clutter * resampled(rough[landforms], own))
        # A ditch may cross a low rise, while a wide channel lies below all of its district.
        land = filled[min(max(2 * level, landforms), len(levels) - 1)]
        layers += [filled[level], own._replace(values=values), noise.typical_height(land)]
    rules = one_record(
        PARAMETERS, **parameters._asdict(), cell=cell, levels=len(levels), landforms=landforms
    )
    return Ground(*pack(layers), rules)
