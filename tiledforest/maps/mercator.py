"""The coordinates of a web map."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from tiledforest.errors import InputError
from tiledforest.formats.schema import Bounds
from tiledforest.pyramid.grid import Points, project

HALF_WORLD = np.pi * 6_378_137  # Mercator metres from the middle of the map to its side
_MERCATOR, _DEGREES = "EPSG:3857", "EPSG:4326"


@dataclass(frozen=True)
class MapFrame:
    """Between a network's coordinates and the map's Mercator metres.

    What has no place on a Mercator map is laid at 0° 0°, where the scale is true.
    """

    crs: str | None
    middle: tuple[float, float]
    y_sign: int

    @classmethod
    def of(cls, crs: str | None, bounds: Bounds, upside_down: bool) -> "MapFrame":
        x, y = (bounds[0] + bounds[2]) / 2, (bounds[1] + bounds[3]) / 2
        try:
            on_map = bool(abs(project(x, y, crs, _DEGREES)[1]) < 84)
        except InputError:  # a site grid, or another planet
            on_map = False
        return cls(crs if on_map else None, (x, y), -1 if upside_down else 1)

    def to_map(self, x: Any, y: Any) -> Points:
        if self.crs:
            return project(x, y, self.crs, _MERCATOR)
        return np.subtract(x, self.middle[0]), np.subtract(y, self.middle[1]) * self.y_sign

    def from_map(self, x: np.ndarray, y: np.ndarray) -> Points:
        if self.crs:
            return project(x, y, _MERCATOR, self.crs)
        return x + self.middle[0], y * self.y_sign + self.middle[1]


def to_mercator(longitude: np.ndarray, latitude: np.ndarray) -> Points:
    north = np.arcsinh(np.tan(np.radians(np.clip(latitude, -89, 89))))
    return longitude * HALF_WORLD / 180, north * HALF_WORLD / np.pi


def to_degrees(x: Any, y: Any) -> Points:
    return x * 180 / HALF_WORLD, np.degrees(np.arctan(np.sinh(y * np.pi / HALF_WORLD)))


def lattice(box: Bounds) -> Points:
    """Points all over a box, since its sides bend in another projection."""
    x, y = np.meshgrid(np.linspace(box[0], box[2], 9), np.linspace(box[1], box[3], 9))
    return x, y


def around(points: Points) -> Bounds:
    x, y = points
    return float(x.min()), float(y.min()), float(x.max()), float(y.max())
