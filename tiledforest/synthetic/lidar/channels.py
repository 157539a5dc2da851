"""The kinds of channel, and the valleys that they lie in. `cutting` carves them."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from tiledforest.synthetic.lidar import landforms
from tiledforest.synthetic.lidar.site import Channel, Site, beside, ramp

UNEVEN = 0.015, 0.18  # the range of `Channel.uneven` in what is dug


def _depth(site: Site, width: float, least: float) -> float:
    return least + 0.22 * width**0.5 * float(np.exp(site.rng.normal(0, 0.75)).clip(max=5))


def _on(site: Site, path: np.ndarray) -> tuple[int, complex, float]:
    """A vertex of a path, within the site if any is: its number, its place and its heading."""
    off = np.maximum(abs(path.real / site.size - 0.5), abs(path.imag / site.size - 0.5))[:-1]
    k = int(site.rng.choice(np.flatnonzero(off <= max(0.5, off.min()))))
    return k, complex(path[k]), float(np.angle(path[k + 1] - path[k]))


def ditch(site: Site, path: np.ndarray | None = None, width: float | None = None) -> None:
    """Straight but for its corners, and often starting from another. A wide one is a canal."""
    width = width or (site.scale(1.5, 8) if site.chance(0.85) else site.scale(6, 35))
    dams = []
    if path is None:
        heading = site.along_fields() if site.chance(0.85) else None
        start = site.anywhere() if site.chance(0.3) else None
        if (others := [each for each in site.channels if not each.is_rut]) and site.chance(0.5):
            other = others[site.rng.integers(len(others))]
            start = _on(site, other.path)[1]
            if site.chance(0.35):  # the way from one field to the next runs along the other's bank
                dams.append(other.width / 2 + site.uniform(3, 9))
        length = None if start is None else max(site.size * site.uniform(0.15, 1), 6 * width)
        path = site.path(site.scale(0.005, 0.2), site.scale(80, 500), heading, start, length)
        for _ in site.some(0.5):
            k, corner, _heading = _on(site, path)
            turn = site.sign() * (np.pi / 2 if site.chance(0.5) else site.uniform(0.2, 1.3))
            path[k:] = corner + (path[k:] - corner) * np.exp(1j * turn)
    depth = _depth(site, min(width, 4), 0.26)
    bank = min(site.scale(0.7, 6) * depth / width, 1)
    if site.chance(0.1):  # between quays
        bank *= 0.1
    elif width < 6 and site.chance(0.3):  # a dry V
        bank = 1
    elif width > 2.5 and site.chance(0.2):  # full to the brim, as in peat
        depth, bank = site.uniform(0.26, 0.45), site.uniform(0.5, 1.5) / width
    own = Channel(path, width, depth, bank, culverts=site.scale(1e-3, 1e-2), dams=dams)
    site.channels.append(replace(own, uneven=site.scale(*UNEVEN)))


def rut(site: Site, path: np.ndarray | None = None) -> None:
    """A track, a footpath, a gutter or a single trench: a ditch in all but its depth."""
    if path is None:
        heading = site.along_fields() if site.chance(0.6) else None
        length = site.size * site.uniform(0.2, 2.2)
        path = site.path(site.scale(0.005, 0.25), site.scale(150, 500), heading, length=length)
    width, bank = site.scale(0.5, 4) + site.scale(0.1, 4), site.uniform(0.1, 1)
    for side in (-1, 1) if width < 1.1 else (0,):  # a pair of wheels
        own = Channel(beside(path, side), width, site.uniform(0.03, 0.19), bank, is_rut=True)
        site.channels.append(replace(own, uneven=site.scale(*UNEVEN)))


def road(site: Site) -> None:
    """An embankment, often with a ditch or a gutter on either side."""
    path = site.path(site.scale(0.01, 0.3), site.scale(150, 800), site.along_fields())
    height = site.scale(0.1, 1) if site.chance(0.55) else site.scale(1, 5)
    foot = landforms.embankment(site, path, height, site.scale(1, 9))
    for side in (-1, 1):
        if site.chance(0.5):
            width = site.scale(1.4, 8)
            ditch(
                site,
                beside(path, side * (foot + width * site.uniform(0.3, 1) + site.scale(0.1, 9))),
                width,
            )
        elif site.chance(0.5):
            rut(site, beside(path, side * (foot + site.uniform(0, 3))))


def lane(site: Site) -> None:
    """A narrow road between two ditches, which a coarse grid only just keeps apart."""
    path = site.path(site.scale(0.005, 0.2), site.scale(150, 800), site.along_fields())
    half, width = max(site.uniform(2.5, 5.5), 0.6 * site.cell), site.scale(1.4, 4)
    cover = site.cover.copy()
    landforms.embankment(site, path, site.scale(0.05, 0.6), half + site.uniform(0, 8))
    site.cover = cover  # the ditches are cut into it
    for side in (-1, 1):
        ditch(site, beside(path, side * (half + 0.5 * width)), width * site.uniform(0.8, 1.2))


def strip_fields(site: Site) -> None:
    """Narrow fields between ditches that are all alike, as in peat or in a drained forest."""
    width, heading = site.scale(1.5, 6), site.along_fields()
    spacing = max(3 * width + site.scale(8, 50), 4 * site.cell)
    length = site.size * site.uniform(0.4, 1.5)
    path = site.path(0.01, 300, heading, length=length)
    depth, bank = _depth(site, 2, 0.28), site.uniform(0.3, 1)
    for k in range(min(int(site.size / spacing * site.uniform(0.4, 1)) + 2, 9)):
        own = Channel(beside(path, (k - 2) * spacing), width, depth * site.uniform(0.9, 1.2), bank)
        site.channels.append(own)


def raised_canal(site: Site) -> None:
    """It runs between dikes, and its water stands above the land."""
    width, path = site.scale(3, 20), site.path(site.scale(0.02, 0.3), site.scale(150, 600))
    ditch(site, path, width)
    height, cover = site.channels[-1].depth + site.scale(0.2, 1.5), site.cover.copy()
    landforms.embankment(site, path, height, 0.7 * width + site.scale(0.5, 5))
    site.cover = cover


def _clear_of(path: np.ndarray, others: list[Channel], clearance: float) -> np.ndarray:
    """The part of a branch up to where it would come near another channel."""
    points = np.concatenate([each.path for each in others])
    banks = np.concatenate([np.full(len(each.path), each.width / 2) for each in others])
    gaps = (abs(path[:, None] - points) - banks).min(axis=1)
    is_near = gaps < np.minimum(clearance, 0.45 * abs(path - path[0]) - others[0].width / 2)
    return path[: np.argmax(np.append(is_near, True))]


def _tree(site: Site, trunk: Channel, spacing: float, swing: float, least: float) -> list[Channel]:
    """A channel and its branches, which are narrower and shallower and do not cross."""
    tree = [trunk]
    for parent in tree:
        length = min(abs(np.diff(parent.path)).sum(), 1.3 * site.size)
        for _ in site.some(1.5 * length / spacing * (len(tree) < 16)):
            k, mouth, heading = _on(site, parent.path)
            above = parent.width * parent.taper ** (k / len(parent.path))
            width = max(least * site.uniform(1, 2), above * site.scale(0.12, 0.8))
            wavelength = max(width * site.scale(6, 16) + site.scale(12, 50), 9 * site.cell)
            heading += site.sign() * site.uniform(0.6, 1.6)
            reach = above + site.size * site.uniform(0.2, 0.8)
            path = site.path(swing * site.uniform(0.6, 1.2), wavelength, heading, mouth, reach)
            path = _clear_of(path, tree, width + min(0.3 * spacing, 20 * site.cell))
            if len(path) < 3 or abs(path[-1] - mouth) < above / 2 + 2 * width + 8 * site.cell:
                continue
            depth = trunk.depth * (width / trunk.width) ** site.uniform(0.4, 0.9)
            taper = max(least / width, site.uniform(0.3, 1))
            tree.append(replace(trunk, path=path, width=width, depth=depth, taper=taper))
    return tree


def _winding(site: Site, width: float, swing: float) -> np.ndarray:
    return site.path(swing, max(width * site.scale(7, 22) + site.scale(12, 60), 8 * site.cell))


def stream(site: Site) -> None:
    """A brook in lowland, with its tributaries, and often with a shallow valley."""
    width, swing = max(site.scale(1.5, 20), site.cell * site.scale(0.3, 8)), site.uniform(0.35, 1)
    depth = _depth(site, width, 0.15)
    trunk = Channel(_winding(site, width, swing), width, depth, site.uniform(0.2, 0.9))
    trunk.uneven, trunk.culverts = site.uniform(0.02, 0.25), site.scale(1e-4, 2e-3)
    tree = _tree(site, trunk, site.size * site.scale(0.5, 3), swing, max(1.2, 0.3 * site.cell))
    site.channels += [replace(each, depth=max(each.depth, 0.25)) for each in tree]
    if site.chance(0.5):
        floor = 1.5 * width + site.scale(3, 60) + site.cell
        course = ndimage.gaussian_filter1d(trunk.path, site.uniform(1, 6), mode="nearest")
        side = floor * site.scale(0.3, 3)
        strip = site.strip(course, min(floor + side, 60 * site.cell))
        sides = abs(strip.across) - floor * (1 + 0.2 * site.swells(3 * floor).take(strip.points))
        fading = ramp((min(floor + side, 60 * site.cell) - abs(strip.across)) / (0.5 * side))
        site.lift(strip, -side * site.scale(0.015, 0.25) * fading * (1 - ramp(sides / side)))


def tidal_creeks(site: Site) -> None:
    """They wind, branch and dwindle to a few centimetres. The wide ones have a thalweg."""
    width, swing = max(site.scale(2, 40), site.cell * site.scale(1, 24)), site.uniform(0.55, 1.2)
    depth = min(site.scale(0.035, 0.25) * width**0.8, site.scale(1.2, 7) * max(1, width / 100))
    trunk = Channel(_winding(site, width, swing), width, depth, site.uniform(0.25, 0.9))
    trunk.taper, trunk.uneven = site.uniform(0.3, 1), site.uniform(0.01, 0.15)
    trunk.thalweg = site.uniform(0.1, 0.5) * site.chance(0.5)
    tree = _tree(site, trunk, site.size * site.scale(0.15, 0.7), swing, max(1.4, 0.5 * site.cell))
    least = max(0.06, 3 * site.noise)
    site.channels += [
        replace(each, depth=max(each.depth, least / each.taper**0.6)) for each in tree
    ]


def river(site: Site) -> None:
    """Many cells wide, with tributaries, and with natural levees or with dikes some way off."""
    width = min(site.cell * site.scale(3, 40), site.scale(300, 1500))
    depth = min(_depth(site, width, 0.7) * site.uniform(1, 1.8), width / 4, 16)
    depth = site.scale(0.45, 2) if width < 80 and site.chance(0.25) else depth
    path = _winding(site, width, site.uniform(0.1, 1.2))
    river = Channel(path, width, depth, site.scale(0.03, 0.7), uneven=site.uniform(0.02, 0.22))
    river.thalweg, river.is_level = site.uniform(0.1, 0.5) * site.chance(0.5), True
    site.channels += _tree(site, river, site.size * site.scale(1, 8), 0.5, max(2, site.cell))
    for side in (-1, 1):
        if site.chance(0.25):
            course = ndimage.gaussian_filter1d(path, 3, mode="nearest")
            offset = side * width * site.scale(0.9, 3)
            landforms.embankment(site, beside(course, offset), site.scale(1, 6), site.scale(2, 10))


def _stream_in(site: Site, valley: Channel, floor: float) -> None:
    """It wanders over the valley's floor."""
    wander = site.wobble(np.arange(len(valley.path)) * site.cell, 4 * site.cell).clip(-2, 2)
    course = valley.path + 0.4j * np.sign(np.gradient(valley.path)) * wander * floor
    site.channels.append(replace(valley, path=course, depth=max(valley.depth, 0.35)))


def valleys(site: Site, steepness: float) -> None:
    """Branching valleys and ravines. A dry one is a smooth hollow; a stream leaves an edge."""
    breadth, swing = site.cell * site.scale(8, 45), site.uniform(0.15, 0.5)
    is_wide = site.chance(0.7 * (2.5 < site.cell < 8) + 0.15)
    width = min(max(site.scale(1.5, 7), site.cell * site.scale(2, 12) * is_wide), 0.4 * breadth)
    path, depth = site.path(swing, breadth * site.uniform(3, 9)), _depth(site, width, 0.25)
    trunk = Channel(path, width, depth * site.scale(1, 3), site.uniform(0.4, 1))
    trunk.uneven, concave = site.uniform(0.02, 0.25), site.uniform(1.1, 2)
    carved, to_floor = np.zeros(site.z.size, np.float32), np.ones(site.z.size, np.float32)
    for valley in _tree(site, trunk, breadth * site.uniform(1, 3), swing, max(1.2, width / 8)):
        reach = breadth * (1 if valley is trunk else site.uniform(0.6, 1))
        strip, is_wet = site.strip(valley.path, reach), site.chance(0.9 if valley is trunk else 0.7)
        is_filled = site.chance((0.4 if valley is trunk else 0.1) + site.cell / 100)
        floor = reach * site.scale(0.05, 0.45) * is_filled
        rounding = site.scale(0.3, 2) * valley.width if is_wet else reach * site.uniform(0.4, 1.5)
        rise = np.hypot((abs(strip.across) - floor).clip(0), rounding) - rounding
        rise = (rise / (np.hypot(reach - floor, rounding) - rounding)).clip(0, 1)
        climb = site.uniform(0.2, 0.8) * (valley is not trunk) * strip.along / strip.length
        size = (reach - floor) * (1 if is_wet else site.uniform(0.3, 0.7))
        cut = steepness * size * (1 - climb) * (1 - rise) ** concave / concave
        carved[strip.points] = np.maximum(carved[strip.points], cut)
        to_floor[strip.points] = np.minimum(to_floor[strip.points], 0.12 + 2 * rise)
        if is_wet:
            _stream_in(site, valley, floor)
    knolls = site.fractal(steepness * site.scale(0.08, 0.6), site.uniform(1.9, 3))
    site.z += knolls * to_floor.reshape(knolls.shape) - carved.reshape(knolls.shape)


def gully(site: Site) -> None:
    """A steep V that is cut into a slope, and dwindles towards its head."""
    width = max(site.scale(1.5, 14), site.cell * site.uniform(0.7, 3))
    path = site.path(site.uniform(0.25, 0.6), width * site.uniform(6, 15) + 15)
    depth = min(0.1 + width * site.scale(0.12, 0.6), 7)
    trunk = Channel(path, width, depth, site.uniform(0.8, 1), site.uniform(0.3, 1), 0.2)
    site.channels += _tree(
        site, trunk, site.size * site.scale(0.5, 3), 0.4, max(1.5, site.cell / 2)
    )


def ice_wedge_troughs(site: Site) -> None:
    """The sides of polygons in frozen ground. They have thawed unevenly, most at the corners."""
    from scipy.spatial import Voronoi

    spacing, depth, width = site.scale(9, 25), site.scale(0.2, 0.6), site.uniform(1.5, 5)
    offsets = site.rng.uniform(-0.35, 0.35, (2, 9, 9)) + np.indices((9, 9)) - 4
    centres = (offsets[0] + 1j * offsets[1]).ravel() * spacing * np.exp(1j * site.axis)
    polygons, middle = Voronoi(np.column_stack([centres.real, centres.imag])), site.anywhere()
    corners = polygons.vertices @ (1, 1j)
    for a, b in polygons.ridge_vertices:
        if min(a, b) >= 0 and abs(corners[[a, b]]).max() < 4 * spacing and site.chance(0.8):
            path = middle + np.linspace(corners[a], corners[b], 3)
            path[1] += complex(*site.rng.normal(0, 0.05 * spacing, 2))
            own = Channel(path, width * site.scale(0.6, 1.3), depth * site.uniform(0.6, 1.6), 0.9)
            site.channels.append(replace(own, taper=site.uniform(0.4, 1), uneven=0.25))
