"""From a shaped site to the terrain model that a survey would give of it, with its truth."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from tiledforest.synthetic.lidar.cutting import Cuts
from tiledforest.synthetic.lidar.site import FINER, Site


class Sample(NamedTuple):
    heights: np.ndarray  # metres, with NaN for nodata
    cell: float  # metres
    centre: np.ndarray  # 1 on a centreline, and falling to each side; NaN where it is moot
    culvert: np.ndarray  # the same, where the channel is covered
    width: np.ndarray  # of the nearest channel, in cells
    heading: np.ndarray  # of the same, in radians


def _mean(values: np.ndarray) -> np.ndarray:
    """Over each cell's points."""
    return np.mean([values[i::FINER, j::FINER] for i, j in np.ndindex(FINER, FINER)], axis=0)


def _level_houses(site: Site, cuts: Cuts) -> None:
    are_hidden, z = site.chance(0.35), site.z.ravel()
    for house in site.houses:
        if len(house) and cuts.depth[house].max() < 0.05:
            z[house] = z[house].mean() + site.uniform(-0.1, 0.5)
            site.is_hidden.ravel()[house] = are_hidden


def _heights(site: Site) -> np.ndarray:
    z: np.ndarray = site.z
    if site.cell < 4 and site.chance(0.25):  # under trees, few returns reach the ground
        blurred = ndimage.gaussian_filter(z, site.uniform(0.3, 1.2) / site.step)
        z = z + site.patches() * (blurred - z + site.swells(site.uniform(2, 6)) * site.noise * 2)
    if site.chance(0.2):  # resampled
        z = ndimage.gaussian_filter(z, site.uniform(0.5, 1.3))
    z = _mean(z)
    if site.chance(0.2):  # read at points, and so sharper than a mean
        z += site.uniform(0, 0.7) * (z - ndimage.uniform_filter(z, 3))
    errors = ndimage.gaussian_filter(
        site.rng.standard_normal(z.shape, np.float32), site.uniform(0, 0.8)
    )
    z += site.noise * errors * site.chance(0.95)
    if site.chance(0.15):
        step = site.noise * site.scale(1.5, 10)
        z = step * np.round(z / step)
    return z


def _outside(site: Site) -> np.ndarray:
    """Beyond the data's boundary, which may be straight or ragged, or follow a channel's bank."""
    _, across = site.frame(site.rng.choice([0, np.pi / 2, site.axis, site.uniform(0, 7)]))
    across += site.swells(40 * site.cell) * 12 * site.cell * site.chance(0.4)
    is_outside = across > site.size * site.uniform(0.1, 0.5)
    if site.chance(0.6 if site.cell > 3.5 else 0.15):  # a whole scene is small on a coarse level
        half = site.size * site.uniform(0.12, 0.42)
        is_outside = np.maximum(abs(site.x - site.size / 2), abs(site.y - site.size / 2)) > half
    elif site.channels and site.chance(0.4):
        channel = site.channels[site.rng.integers(len(site.channels))]
        strip = site.strip(channel.path, channel.width + 25 * site.cell)
        is_outside = np.zeros_like(is_outside)
        is_outside.ravel()[strip.points] = strip.across > channel.width * site.uniform(0.4, 1.3)
    return _mean(is_outside * 1.0) > 0.5


def survey(site: Site) -> Sample:
    cuts, shape = Cuts(site), site.z.shape
    _level_houses(site, cuts)
    heights = _heights(site).astype(np.float32)
    centre, culvert, doubt = (
        _mean(each.reshape(shape)) for each in (cuts.centre, cuts.culvert, cuts.doubt)
    )
    centre[(doubt > 0) & (centre < 0.1)] = np.nan
    is_hidden = _mean(site.is_hidden * 1.0) > site.uniform(0.2, 0.8)
    if site.chance(0.04):
        is_hidden |= site.rng.random(heights.shape) < site.scale(0.01, 0.2)
    if site.chance(0.33) and (is_outside := _outside(site)).mean() < 0.95:
        is_hidden |= is_outside
        centre[is_outside] = culvert[is_outside] = 0
    heights[is_hidden] = np.nan
    width, heading = (each.reshape(shape)[::FINER, ::FINER] for each in (cuts.width, cuts.heading))
    return Sample(heights, site.cell, centre, culvert, width / site.cell, heading)
