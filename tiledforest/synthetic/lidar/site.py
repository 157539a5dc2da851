"""A square of ground that is being shaped, and the tools that shape it.

Lengths and heights are in metres, and places are x + iy.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy import fft, ndimage

from tiledforest.kernels.painting import measure_from
from tiledforest.kernels.rasters import Patch, resample

FINER = 2  # the ground is shaped on this many points to a cell's side


class Strip(NamedTuple):
    """The points near a path."""

    points: np.ndarray  # their flat indices
    across: np.ndarray  # signed
    along: np.ndarray  # from the path's start
    heading: np.ndarray  # of the path there, in radians
    length: float  # of the path


@dataclass
class Channel:
    """A channel that is yet to be cut."""

    path: np.ndarray
    width: float  # at half depth, at the path's start
    depth: float  # to the bed, or to the water that lidar sees
    bank: float  # the share of the width that each bank takes: 1 is a V
    taper: float = 1.0  # the share of the width that is left at the path's end
    uneven: float = 0.07  # the deviation of the logarithm of the width
    thalweg: float = 0.0  # the share of the depth that an inner channel has
    culverts: float = 0.0  # for each metre, besides those under roads
    dams: list[float] = field(default_factory=list)  # more of them, at these distances along it
    is_rut: bool = False  # if so, it is too shallow and straight to count
    is_level: bool = False  # whether its bed keeps one height, whatever the land does


def ramp(t: Any) -> Any:
    """Smoothly from 0 at t = 0 to 1 at t = 1."""
    t = np.clip(t, 0, 1)
    return t * t * (3 - 2 * t)


class Site:
    def __init__(self, rng: np.random.Generator, cells: int, cell: float) -> None:
        self.rng, self.cell, self.size = rng, cell, cells * cell
        self.step, side = cell / FINER, cells * FINER
        self.y, self.x = (np.indices((side, side), np.float32) + 0.5) * np.float32(self.step)
        self.z = np.zeros((side, side), np.float32)
        self.cover = np.zeros_like(self.z)  # 1 where a road runs over whatever it crosses
        self.is_hidden = np.zeros(self.z.shape, bool)  # from lidar
        self.axis = self.uniform(0, np.pi)  # of the fields and the streets
        self.channels: list[Channel] = []
        self.houses: list[np.ndarray] = []  # the flat indices of each
        self.noise = self.scale(0.004, 0.05) * max(1, cell / 5)  # of the survey

    def uniform(self, low: float, high: float) -> float:
        return float(self.rng.uniform(low, high))

    def scale(self, low: float, high: float) -> float:
        """Uniform in its logarithm."""
        return float(low * (high / low) ** self.rng.random())

    def chance(self, probability: float) -> bool:
        return bool(self.rng.random() < probability)

    def some(self, mean: float) -> range:
        return range(self.rng.poisson(mean))

    def sign(self) -> int:
        return 1 if self.chance(0.5) else -1

    def anywhere(self) -> complex:
        return complex(self.uniform(0, self.size), self.uniform(0, self.size))

    def along_fields(self) -> float:
        return self.axis + self.rng.integers(4) * np.pi / 2 + self.rng.normal(0, 0.04)

    def frame(self, heading: float) -> tuple[np.ndarray, np.ndarray]:
        """Each point's distances along and across a heading, from a random place."""
        origin, cos, sin = self.anywhere(), float(np.cos(heading)), float(np.sin(heading))
        x, y = self.x - origin.real, self.y - origin.imag
        return x * cos + y * sin, y * cos - x * sin

    def swells(self, breadth: float) -> np.ndarray:
        """Smooth random relief with a deviation of 1, or less if it is finer than the points."""
        points = max(1.0, min(breadth, self.size) / self.step / 5)
        side = int(len(self.z) / points) + 2
        blur = min(breadth, self.size) / self.step / points / 3
        white = self.rng.standard_normal((side, side), np.float32)
        coarse = ndimage.gaussian_filter(white, blur, mode="wrap", truncate=3)
        coarse *= min(1, breadth / self.step) / coarse.std()
        return resample(Patch(coarse, -points, -points, points), Patch(self.z, 0, 0, 1))

    def fractal(self, slope: float, power: float) -> np.ndarray:
        """Relief of this mean slope, whose amplitude grows with this power of the wavelength."""
        side = len(self.z)
        waves = np.hypot(fft.fftfreq(side)[:, None], fft.rfftfreq(side)).astype(np.float32)
        waves[0, 0] = np.inf
        white = self.rng.standard_normal((*waves.shape, 2), np.float32).view(np.complex64)[..., 0]
        z = fft.irfft2(white * waves**-power, (side, side))
        return z * float(slope * self.step / (1.57 * abs(np.diff(z)).mean()))

    def patches(self) -> np.ndarray:
        """1 on some of the ground, as on woods or on certain fields."""
        return (4 * (self.swells(self.cell * self.scale(25, 150)) - self.uniform(-1, 0.8))).clip(
            0, 1
        )

    def wobble(self, along: np.ndarray, breadth: float) -> np.ndarray:
        """A smooth random function of the distance along a path, with a deviation of about 1."""
        at = along / max(breadth, self.step)
        knots, whole = self.rng.standard_normal(int(at.max()) + 2, np.float32), at.astype(int)
        return knots[whole] + np.diff(knots)[whole] * ramp(at - whole.astype(np.float32))

    def section(self, across: np.ndarray, width: Any, bank: Any) -> np.ndarray:
        """A trough one unit deep, of a random shape. `width` and `bank` are as in `Channel`.

        Channels and what only looks like them all take their shapes from here. Otherwise the
        network would tell them apart by the shape, and not by the depth.
        """
        seen = np.maximum(width, self.step)  # what is narrower than the points keeps its area
        up = (abs(across) - seen / 2) / np.maximum(seen * bank, 0.7 * self.step)
        straight, flaring = (0.5 - up).clip(0, 1), 0.5 * np.exp(-2 * up.clip(0, 20))
        shapes = ramp(straight), straight, 0.5 - 0.5 * np.tanh(2.4 * up)
        return (*shapes, np.where(up > 0, flaring, straight))[self.rng.integers(4)] * width / seen

    def path(
        self,
        swing: float,
        wavelength: float,
        heading: float | None = None,
        start: complex | None = None,
        length: float | None = None,
    ) -> np.ndarray:
        """A line whose heading swings by so many radians. With no start, it crosses the site."""
        heading = self.uniform(0, 2 * np.pi) if heading is None else heading
        length = length or self.size * (2.2 + swing)
        count = int(np.clip(length / max(self.cell, wavelength / 24), 12, 300))
        step = length / count
        pace = np.exp(0.4 * self.wobble(step * np.arange(count), wavelength / 2))
        phase = self.uniform(0, 2 * np.pi) + np.cumsum(pace) * 2 * np.pi * step / wavelength
        wander = self.wobble(step * np.arange(count), wavelength * self.scale(0.2, 1))
        regular = self.uniform(0.2, 1)
        turns = swing * (regular * np.sin(phase) + (1 - 0.8 * regular) * wander)
        points = np.append(0, np.cumsum(step * np.exp(1j * (heading + turns))))
        return points + (self.anywhere() - points[count // 2] if start is None else start)

    def strip(self, path: np.ndarray, reach: float) -> Strip:
        limit = np.float32(reach / self.step)
        across, vertex = np.full_like(self.z, limit), np.empty_like(self.z)
        measure_from(path / self.step, float(limit), across, vertex)
        index, ways = np.flatnonzero(abs(across) < limit), np.diff(path)
        vertex, length = vertex.take(index), float(abs(ways).sum())
        heading = np.angle(ways).astype(np.float32)[vertex.astype(int).clip(max=len(ways) - 1)]
        along = vertex * (length / len(ways))
        return Strip(index, across.take(index) * self.step, along, heading, length)

    def mean_along(self, strip: Strip, half: float, breadth: float) -> np.ndarray:
        """The height within `half` of a path, smoothed over `breadth` along it."""
        stations, is_near = strip.along / self.cell, abs(strip.across) < half + self.step
        sums, counts = (
            ndimage.gaussian_filter1d(
                np.bincount(stations.astype(int), weights), breadth / self.cell
            )
            for weights in (self.z.take(strip.points) * is_near, is_near)
        )
        means = np.interp(stations, np.arange(len(sums)) + 0.5, sums / (counts + 1e-9))
        return np.where(counts[stations.astype(int)] > 0.3, means, self.z.take(strip.points))

    def lift(self, strip: Strip, heights: np.ndarray) -> None:
        self.z.ravel()[strip.points] += heights


def beside(path: np.ndarray, offset: float) -> np.ndarray:
    return path + 1j * offset * np.sign(np.gradient(path))
