"""Carve a site's channels, and keep the truth about each point."""

import numpy as np

from tiledforest.evidence.network import WIDEST
from tiledforest.synthetic.lidar.site import Channel, Site, Strip, ramp


class Cuts:
    """Flat arrays over the site's points."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self.depth, self.bed, self.centre, self.culvert, self.width, self.heading, self.doubt = (
            np.zeros((7, site.z.size), np.float32)
        )
        # How far each point is from the middle of its channel, in half-widths.
        self._aside = np.full(site.z.size, np.inf, np.float32)
        self._ragged = site.swells(site.cell * site.scale(3, 8)).ravel()
        self._water = site.rng.choice(["seen", "nodata", "filled"], p=[0.45, 0.2, 0.35])
        for channel in sorted(site.channels, key=lambda each: (each.is_rut, -each.width)):
            self._cut(channel)
        site.z -= self.depth.reshape(site.z.shape)

    def _cut(self, channel: Channel) -> None:
        site, shoulder = self._site, 2 * channel.width + self._site.scale(4, 16)
        strip = site.strip(
            channel.path, min(shoulder, 1.2 * channel.width + 16 * site.cell) + site.cell
        )
        own = strip.points[abs(strip.across) < 0.6 * channel.width + site.step]
        if len(own) < 4 or (self._aside[own] < 1.3).mean() > 0.5:  # it would run in another's bed
            return
        if channel.uneven > 0.12:  # its banks have slumped, or wind round trees and boulders
            shift = min(channel.uneven * (channel.width + 1), 0.6 * site.cell)
            strip = strip._replace(across=strip.across + shift * self._ragged[strip.points])
        bumps = site.z.take(strip.points) - site.mean_along(strip, 0, 2 * site.cell)
        noise = np.hypot(
            site.noise,
            abs(bumps[abs(strip.across) < abs(strip.across).min() + site.step]).mean() / 2,
        )
        dwindling = channel.taper ** (strip.along / strip.length)
        swing = site.wobble(strip.along, 3 * channel.width + 5).clip(-2, 2)
        width = channel.width * dwindling * np.exp(channel.uneven * swing)
        rough = site.uniform(0.02, 0.2) * site.wobble(strip.along, 5 * channel.width + 8)
        depth = channel.depth * dwindling**0.7 * np.exp(rough * min(1, 2 / channel.depth))
        shape, width = self._section(channel, strip, width)
        cover = self._cover(channel, strip)
        self._shape_banks(channel, strip, width, 1 - cover)
        self._level_bed(channel, strip, ramp(1.5 * shape) * (1 - cover))
        cut = depth * self._wet(channel, strip, shape) * (1 - cover)
        if not channel.is_rut:
            self._label(strip, width, depth / noise, cover, self._fall(channel, strip))
        self.depth[strip.points] = np.maximum(self.depth[strip.points], cut)

    def _section(
        self, channel: Channel, strip: Strip, width: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The share of the depth at each point, and the width at half of that."""
        site = self._site
        bend = site.wobble(strip.along, 4 * channel.width)  # one bank is cut, and one is a bar
        skew = np.exp(np.sign(strip.across) * bend * min(5 * channel.uneven, 0.7))
        shape = site.section(strip.across, width, (channel.bank * skew).clip(max=1))
        if channel.thalweg and channel.width > 10:
            aside = strip.across / width - site.uniform(0, 0.18) * bend.clip(-1.5, 1.5)
            inner = (1 - abs(aside) / site.uniform(0.12, 0.5)).clip(0) ** site.uniform(0.7, 1.5)
            if site.chance(0.4):  # a bar or a bench along one bank, maybe behind a training wall
                aside = site.sign() * aside - site.uniform(0.1, 0.3)
                wall = np.exp(-np.minimum((aside / 0.04) ** 2, 20)) * site.chance(0.4)
                inner = ramp(0.5 - aside * site.scale(4, 25)) - wall
            shape = shape * (1 - channel.thalweg * (1 - inner))
            width = width * (1 - channel.bank * channel.thalweg / 2)
        return shape, width

    def _cover(self, channel: Channel, strip: Strip) -> np.ndarray:
        """1 over a culvert: under a road that crosses, or under a dam into a field."""
        site = self._site
        cover, is_near = (
            site.cover.take(strip.points),
            abs(strip.across) < channel.width + site.step,
        )
        if channel.width > 16 or (cover[is_near] > 0.5).sum() > 0.35 * is_near.sum():
            cover[:] = 0  # bridges are taken out of a terrain model, and no ditch is all culvert
        dams = [
            site.rng.choice(strip.along) for _ in site.some(channel.culverts * np.ptp(strip.along))
        ]
        for middle in (dams + channel.dams) * int(channel.width < 16):
            distance = abs(strip.along - middle)
            cover = np.maximum(cover, ramp((site.scale(4, 22) / 2 + 1 - distance) / 2))
        return cover

    def _shape_banks(
        self, channel: Channel, strip: Strip, width: np.ndarray, is_open: np.ndarray
    ) -> None:
        """Spoil heaps and levees, and worn banks and cambered fields that fall towards a ditch."""
        site, distance = self._site, abs(strip.across)
        fading = (1 - distance / distance.max()) * (self.bed[strip.points] == 0)
        if site.chance(0.3):
            aside = site.sign() * strip.across if site.chance(0.5) else distance
            heap = np.exp(-np.minimum(((aside - 0.9 * width - 1) / (1 + 0.3 * width)) ** 2, 20))
            site.lift(strip, channel.depth * site.scale(0.08, 0.6) * heap * ramp(4 * fading))
        if site.chance(0.55) and (channel.is_rut or channel.depth > 0.3):  # no small creek has them
            worn = np.exp(-(distance - 0.4 * width).clip(0) / site.scale(1, 12)) * ramp(2 * fading)
            fall = min(channel.depth * site.scale(0.1, 1.2), 0.13 if channel.is_rut else 0.5)
            site.lift(strip, -fall * worn * is_open)

    def _level_bed(self, channel: Channel, strip: Strip, share: np.ndarray) -> None:
        """A bed does not follow the bumps of the land that it is cut into."""
        site, z = self._site, self._site.z.take(strip.points)
        if channel.width > 2 * site.cell and share.max() > 0.5:
            level = site.mean_along(strip, channel.width / 2, channel.width)
            if channel.is_level:
                level[:] = np.percentile(z[share > 0.5], 10)
            site.lift(strip, share * (level - z) * (self.depth[strip.points] < 0.01))

    def _wet(self, channel: Channel, strip: Strip, shape: np.ndarray) -> np.ndarray:
        """What lidar makes of the bed: reeds, dunes, or water that is left out or filled in."""
        site = self._site
        if site.chance(0.25):
            clumps = site.swells(site.scale(1.5, 6) + channel.width / 8).take(strip.points)
            shape = shape * (1 - (site.uniform(0.03, 0.15) * (clumps + 0.7)).clip(0, 0.6))
        if self._water == "seen" or channel.width < 1.5 or channel.is_rut:
            return shape
        level = site.uniform(0.7, 0.98) * shape.max()
        if self._water == "nodata":
            is_lost = (shape > level) & (site.wobble(strip.along, 12) > site.uniform(-3, 0.5))
            site.is_hidden.ravel()[strip.points] |= is_lost & (site.cover.take(strip.points) < 0.1)
        else:  # triangles from bank to bank
            facets = site.wobble(
                strip.along, site.scale(1, 8) + channel.width * site.scale(0.05, 0.5)
            )
            level = level * (1 - site.scale(0.005, 0.15) * abs(facets))
        return np.minimum(shape, level) / max(np.max(level), 1e-6)

    def _fall(self, channel: Channel, strip: Strip) -> np.ndarray:
        """The metres that a bed falls in the part of its width beyond 10 m."""
        if channel.width < 12:
            return np.zeros(len(strip.points))
        stations, first = np.unique((strip.along / channel.width).astype(int), return_inverse=True)
        is_bed = abs(strip.across) < channel.width / 3 + self._site.step
        counts = np.bincount(first, is_bed)
        if (counts > 0).sum() < 2:
            return np.zeros(len(strip.points))
        beds = np.bincount(first, self._site.z.take(strip.points) * is_bed)[counts > 0]
        falls = abs(np.gradient(beds / counts[counts > 0], stations[counts > 0]))
        falls = np.interp(strip.along / channel.width - 0.5, stations[counts > 0], falls)
        return falls * (1 - 10 / channel.width)

    def _label(
        self,
        strip: Strip,
        width: np.ndarray,
        depth: np.ndarray,
        cover: np.ndarray,
        fall: np.ndarray,
    ) -> None:
        """`depth` is in units of the noise. A wide trough that falls steeply is a valley."""
        site, index, distance = self._site, strip.points, abs(strip.across)
        cells = width / site.cell
        line = np.exp(
            -0.5 * np.minimum((distance / np.maximum(0.6 * site.cell, width / 8)) ** 2, 40)
        )
        # A tributary has no course of its own in a wide bed.
        line *= self.bed[index] < np.maximum(1.5 * width, 6 * site.cell)
        is_faint = depth * np.minimum(cells, 1) < 2
        is_told = (cells < WIDEST) & ~is_faint & (fall < 0.8)
        is_open = cover < 0.5
        self.centre[index] = np.maximum(self.centre[index], line * (is_told & is_open))
        self.culvert[index] = np.maximum(self.culvert[index], line * (is_told & ~is_open))
        # Just past one of those limits, either answer will do.
        is_moot = (
            ~is_told & (cells < 1.4 * WIDEST) & (fall < 1.4) & (depth * np.minimum(cells, 1) > 1)
        )
        self.doubt[index] = np.maximum(self.doubt[index], is_moot & (line > 0.05))
        aside = distance / np.maximum(width / 2, site.cell)
        is_nearest = (aside < self._aside[index]) & ((line > 0) | (self.bed[index] == 0))
        nearest = index[is_nearest]
        self._aside[nearest], self.width[nearest] = aside[is_nearest], width[is_nearest]
        self.heading[nearest] = strip.heading[is_nearest]
        self.bed[index] = np.maximum(self.bed[index], width * ((distance < width / 2) & is_open))
