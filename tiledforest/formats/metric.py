"""A network's coordinates as true metres, whether its CRS is in feet, degrees or Mercator."""

from dataclasses import dataclass

import numpy as np
import pyproj
import shapely
from pyproj.crs import ProjectedCRS
from pyproj.crs.coordinate_operation import StereographicConversion

from tiledforest.formats.schema import Bounds
from tiledforest.pyramid.grid import Points, project, unwrapped
from tiledforest.sources.placement import TRUE_ENOUGH


@dataclass(frozen=True)
class MetricFrame:
    crs: str | None
    unit: float = 1.0  # metres in one of the CRS's units, if its scale is true
    local: str | None = None  # else a projection about the network's middle
    meridian: float | None = None  # of that middle, if the CRS is in degrees

    @classmethod
    def of(cls, crs: str | None, bounds: Bounds | None) -> "MetricFrame":
        if crs is None or bounds is None:
            return cls(crs)
        system = pyproj.CRS(crs)
        unit, geod = system.axis_info[0].unit_conversion_factor, system.get_geod()
        if system.geodetic_crs is None or geod is None:  # a site grid
            return cls(crs, unit)
        globe = system.geodetic_crs.to_2d()
        x, y = (bounds[0] + bounds[2]) / 2, (bounds[1] + bounds[3]) / 2
        near = project(np.add(x, [0, 1, 0, 0.6]), np.add(y, [0, 0, 1, 0.8]), crs, globe.to_wkt())
        lon, lat = np.degrees(np.multiply(near, globe.axis_info[0].unit_conversion_factor))
        metres = geod.inv(lon[[0, 0, 0]], lat[[0, 0, 0]], lon[1:], lat[1:])[2]
        if not system.is_geographic and np.abs(metres / unit - 1).max() < TRUE_ENOUGH:
            return cls(crs, unit)
        local = ProjectedCRS(StereographicConversion(lat[0], lon[0]), geodetic_crs=globe)
        return cls(crs, 1.0, local.to_wkt(), x if system.is_geographic else None)

    def to_metres(self, x: np.ndarray, y: np.ndarray) -> Points:
        x, y = project(x, y, self.crs, self.local)
        return x * self.unit, y * self.unit

    def from_metres(self, x: np.ndarray, y: np.ndarray) -> Points:
        x, y = project(x / self.unit, y / self.unit, self.local, self.crs)
        return unwrapped(x, self.meridian), y

    def in_metres(self, geometry: np.ndarray) -> np.ndarray:
        if self.local is None and self.unit == 1:
            return geometry
        return shapely.transform(geometry, self.to_metres, interleaved=False)
