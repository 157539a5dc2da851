"""The user's own raster of channel probability, brought to the terrain's grid."""

import hashlib
from dataclasses import replace

import numpy as np

from tiledforest.errors import InputError
from tiledforest.options.settings import Settings
from tiledforest.pyramid.grid import Grid
from tiledforest.pyramid.shards import BLOCK
from tiledforest.pyramid.windows import Window
from tiledforest.sources.description import Described, tell
from tiledforest.sources.heights import Findings, Heights
from tiledforest.sources.lattice import gather
from tiledforest.sources.mosaic import Mosaic
from tiledforest.sources.opening import open_sheets

OVERSHOOT = 1e-3  # beyond 0 or 1, by rounding


class _Probability(Heights):
    def read(self, window: Window, findings: Findings) -> np.ndarray:
        values = super().read(window, findings)
        if (is_odd := abs(values - 0.5) > 0.5 + OVERSHOOT).any():
            raise InputError(
                f"--evidence {self.sheet.name} has the value {values[is_odd][0]:g}, but a "
                "probability lies between 0 and 1; scale it, or declare its nodata value"
            )
        return values


def off_the_terrain(name: str) -> InputError:
    return InputError(f"--evidence {name} has no value on the terrain; check its CRS and extent")


def describe_evidence(name: str, grid: Grid) -> Described:
    """A sheet with no CRS is taken to be in the terrain's, and the other way round."""
    notes: list[str] = []
    sheets = open_sheets([name], Settings(), notes)
    tell(notes)
    sheets = [replace(each, crs=grid.crs and (each.crs or grid.crs)) for each in sheets]
    mosaic = Mosaic.of(grid, gather([_Probability(each, possible=None) for each in sheets]), None)
    if not mosaic.split(BLOCK):
        raise off_the_terrain(name)
    stamps = [(each.name, each.stamp, each.shape, each.transform) for each in sheets]
    fingerprint = hashlib.sha256(ascii((grid, stamps)).encode()).hexdigest()[:32]
    parts = tuple(part for each in sheets for part in each.parts)
    names = [each.name for each in sheets]
    return Described(grid, fingerprint, names, "probability", {}, mosaic, other_files=parts)
