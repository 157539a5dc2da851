"""The three models' energies on a saddle, worked out without their code.

A batch of states is a record array of shape (states, objects), with places as x + iy. Bilinear
interpolation is exact on a saddle, so the data terms need no raster.
"""

import itertools

import numpy as np
import shapely
from scipy import stats

from tiledforest.kernels.rasters import Patch, pack
from tiledforest.kernels.records import one_record
from tiledforest.models.candy import energy as candy_energy
from tiledforest.models.candy import process as candy
from tiledforest.models.marked import chain
from tiledforest.models.marked.observations import LIMITS, Ground
from tiledforest.models.mcmc.annealing import move_table
from tiledforest.models.mcmc.births import birth_map
from tiledforest.models.points import process as points
from tiledforest.models.rectangles import process as rectangles

LOW, SIDE = 27.0, 10.0  # a square across the corner of four of the index's buckets
WIDTHS, NOISE = (1.0, 3.0), 2.0
STATIONS = (np.arange(7) + 0.5) / 7


def saddle(place):
    return (place.real - 30.0) * (place.imag - 33.0)


def raster(function):
    y, x = np.mgrid[:64, :64] + 0.5
    return Patch(function(x + 1j * y), 0, 0, 1)


def quarters(*values):
    return Patch(np.reshape(values, (2, 2)).astype(float), LOW, LOW, SIDE / 2)


def is_inside(place):
    place = place - complex(LOW, LOW)
    return (abs(place.real - SIDE / 2) <= SIDE / 2) & (abs(place.imag - SIDE / 2) <= SIDE / 2)


def anywhere(count, rng):
    return complex(LOW, LOW) + rng.uniform(0, SIDE, (count, 2)) @ (1, 1j)


def states_of(a, b, width):
    return np.rec.fromarrays([a, b, width], names="a,b,width")


def pairs(states):
    return itertools.combinations(range(states.shape[1]), 2)


class Target:
    def sampler(self, shares):
        limits = one_record(LIMITS, left=LOW, top=LOW, right=LOW + SIDE, bottom=LOW + SIDE)
        limits["narrowest"], limits["widest"], limits["intensity"] = *WIDTHS, self.intensity
        ground = Ground(*pack(self.layers), birth_map(quarters(1, 4, 2, 8)), limits)
        moves = move_table([shares.get(m, 0) for m in self.process.Move], self.process.INVERSES)
        weights = one_record(self.weights_type, **self.weights)
        return chain.Sampler(self.process.run, ground, weights, moves)


class Ribbons(Target):
    layers = (
        quarters(0.3, -1.0, 1.2, 0.0),
        quarters(1.2, 2.5, 1.5, 2.0),
        raster(saddle),
        raster(lambda place: NOISE + 0 * place.real),
    )

    def uniform(self, count, rng):
        """Single objects from the reference measure, and its total."""
        tries = 8 * count
        width = np.exp(rng.uniform(*np.log(WIDTHS), tries))
        half = (4.5 + 0.4 * width) * 3 ** rng.random(tries) / 2
        centre, half = anywhere(tries, rng), half * np.exp(1j * np.pi * rng.random(tries))
        fits = is_inside(centre - half) & is_inside(centre + half)
        marks = np.pi * np.log(3) * np.log(WIDTHS[1] / WIDTHS[0])
        drawn = states_of(centre - half, centre + half, width)
        return drawn[fits][:count], SIDE**2 * marks * fits.mean()

    def statistics(self, states):
        way, centre = states.b - states.a, (states.a + states.b) / 2 - complex(32, 32)
        tilt = np.sign(way) ** 2
        each = abs(way) - 6.5, states.width - 1.8, centre.real, centre.imag, tilt.real, tilt.imag
        return [values.sum(axis=1) for values in each]

    def heights(self, states, across):
        """At the stations along each ribbon, so far to the side of its axis."""
        way = states.b - states.a
        start = states.a + 1j * np.sign(way) * across
        return saddle(start[..., None] + way[..., None] * STATIONS)

    def overlap(self, states, ratio, i, j):
        side = 0.5j * states.width * np.sign(states.b - states.a)
        corners = np.stack([states.a + side, states.b + side, states.b - side, states.a - side], -1)
        boxes = (
            shapely.polygons(np.stack([c.real, c.imag], -1))
            for c in corners[:, [i, j]].swapaxes(0, 1)
        )
        length = shapely.area(shapely.intersection(*boxes)) / states.width[:, [i, j]].min(axis=1)
        return self.weights["overlap"] * length * (1 + ratio[:, [i, j]].min(axis=1).clip(0))


class Rectangles(Ribbons):
    process, weights_type = rectangles, rectangles.WEIGHTS
    temperature, intensity, most = 2.5, 0.5, 2

    def __init__(self):
        self.weights = {"bank": 0.8, "constant": 1.0, "overlap": 2.0}

    def energy(self, states):
        half = states.width / 2
        span = 0.9 + 0.15 * half
        rises = [
            self.heights(states, side * (half + span)) - self.heights(states, side * (half - span))
            for side in (-1, 1)
        ]
        clarity = np.minimum(*rises).clip(0) / (self.weights["bank"] * NOISE)
        ratio = np.log((clarity + 0.5) / 1.5).mean(axis=-1)
        own = self.weights["constant"] - ratio * abs(states.b - states.a)
        return own.sum(axis=1) + sum(self.overlap(states, ratio, i, j) for i, j in pairs(states))


class Candy(Ribbons):
    process, weights_type = candy, candy_energy.WEIGHTS
    temperature, intensity, most = 20.0, 0.2, 3

    def __init__(self):
        self.weights = {"test": 2.0, "valley": 0.05, "segment": 1.0, "short": 6.0, "free": 36.0}
        self.weights |= {"single": 20.0, "rejection": 6.0, "overlap": 1.0, "misaligned": 8.0}
        self.weights |= {"wide_valley": 0.04}

    def likelihood_ratio(self, states):
        half = states.width / 2
        offsets = [half + (2 + half / 2) * share for share in (0.75, 0.25)] + [
            0.75 * half,
            half / 4,
        ]
        rows = [self.heights(states, at) for at in [-at for at in offsets] + offsets[::-1]]
        floor = np.hypot(NOISE, np.concatenate(rows, axis=-1).std(axis=-1)) / 2

        def likelihood(*cuts):
            regions = np.split(np.concatenate(rows, axis=-1), 7 * np.array(cuts, int), axis=-1)
            spreads = [np.hypot(region.std(axis=-1), floor) for region in regions]
            return -sum(
                r.shape[-1] * stats.norm.entropy(scale=s)
                for r, s in zip(regions, spreads, strict=True)
            )

        test = (likelihood(2, 6) - np.maximum(likelihood(4), likelihood())) / 56
        left, middle, right = (np.concatenate(r, -1) for r in (rows[:2], rows[2:6], rows[6:]))
        depth = np.minimum(left.mean(-1), right.mean(-1)) - middle.mean(-1) - middle.std(-1)
        least = NOISE * (
            self.weights["valley"] + self.weights["wide_valley"] * np.sqrt(states.width)
        )
        clarity = (depth.clip(0) / least + 0.1) / 1.1
        return np.log(clarity) + self.weights["test"] * test * np.minimum(1, clarity)

    def gaps(self, states, i, j):
        """Between two segments' ends, as (states, own end, other's end); and the radius r_c."""
        ends = np.stack([states.a, states.b], axis=-1)
        radius = 1.5 + 0.15 * states.width[:, [i, j]].min(axis=1)
        return abs(ends[:, i, :, None] - ends[:, j, None, :]), radius[:, None, None]

    def connected_ends(self, states):
        tied = np.zeros((*states.shape, 2), bool)
        for i, j in pairs(states):
            touch = np.less(*self.gaps(states, i, j))
            tied[:, i] |= touch.any(axis=2)
            tied[:, j] |= touch.any(axis=1)
        return tied.sum(axis=2)

    def statistics(self, states):
        tied = self.connected_ends(states)
        return [*super().statistics(states), (tied == 1).sum(axis=1), (tied == 2).sum(axis=1)]

    def pair_energy(self, states, ratio, i, j):
        way, centre = states.b - states.a, (states.a + states.b) / 2
        length, angle = abs(way[:, [i, j]]).mean(axis=1), abs(np.angle(way[:, i] / way[:, j]))
        gaps, radius = self.gaps(states, i, j)
        turns = abs(angle[:, None, None] - np.pi * np.eye(2))  # like ends meet head on
        bent = (gaps < np.maximum(radius, length[:, None, None] / 4)) & (turns > np.pi / 4)
        close = abs(centre[:, i] - centre[:, j]) < length / 2
        ends = np.stack([states.a, states.b], axis=-1)
        axes = (shapely.linestrings(ends[:, k].real, ends[:, k].imag) for k in (i, j))
        crossing = close & (abs(angle - np.pi / 2) < 0.1 * np.pi) & shapely.crosses(*axes)
        misaligned = self.weights["misaligned"] * bent.any(axis=(1, 2))
        energy = np.where(close, self.weights["rejection"], misaligned)
        return np.where(crossing, 0, energy + self.overlap(states, ratio, i, j))

    def energy(self, states):
        weights, ratio, length = (
            self.weights,
            self.likelihood_ratio(states),
            abs(states.b - states.a),
        )
        own = weights["segment"] + weights["short"] * (1 - length / (13.5 + 1.2 * states.width))
        own += np.array([weights["free"], weights["single"], 0])[self.connected_ends(states)]
        between = sum(self.pair_energy(states, ratio, i, j) for i, j in pairs(states))
        return (own - ratio * length).sum(axis=1) + between


class Points(Target):
    process, weights_type = points, points.WEIGHTS
    temperature, intensity, most = 1.5, 0.04, 5
    layers = (raster(saddle),)

    def __init__(self):
        self.weights = {"data": 0.15, "crowding": 1.0, "neighbours": 0.6, "curvature": 0.8}

    def uniform(self, count, rng):
        place = anywhere(count, rng)
        return states_of(place, place, np.zeros(count)), SIDE**2

    def neighbours(self, states):
        way = states.a[:, None, :] - states.a[:, :, None]
        return way, (abs(way) > 0) & (abs(way) <= 6)

    def statistics(self, states):
        place, degree = states.a - complex(32, 32), self.neighbours(states)[1].sum(axis=2)
        return [values.sum(axis=1) for values in (place.real, place.imag, degree == 2, degree)]

    def energy(self, states):
        way, near = self.neighbours(states)
        degree, weights = near.sum(axis=2), self.weights
        own = weights["neighbours"] * abs(degree - 2) - weights["data"] * saddle(states.a)
        first, second = way[near & (degree == 2)[..., None]].reshape(-1, 2).T
        own[degree == 2] += weights["curvature"] * (1 + np.cos(np.angle(first / second)))
        crowded = (near & (abs(way) <= 3)).sum(axis=(1, 2)) / 2
        return own.sum(axis=1) + weights["crowding"] * crowded


TARGETS = {"rectangles": Rectangles(), "candy": Candy(), "points": Points()}
