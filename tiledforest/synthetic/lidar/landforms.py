"""What is no channel, though much of it looks like one."""

import numpy as np
from scipy import ndimage

from tiledforest.synthetic.lidar.site import Site, beside, ramp


def ground(site: Site, slope: float) -> None:
    along, _ = site.frame(site.uniform(0, 2 * np.pi))
    site.z += site.fractal(slope, site.uniform(2, 3.2)) + slope * site.uniform(0, 1.5) * along


def _field(site: Site, spacing: float) -> tuple[np.ndarray, np.ndarray]:
    """The cells of one field, and their distance from the nearest of its parallel lines."""
    along, across = site.frame(site.along_fields())
    half = max(site.scale(30, 200), 15 * site.cell)
    inside = ramp((half * site.uniform(0.6, 2) - abs(along)) / 3) * (abs(across) < half)
    lines = across / spacing + site.scale(0.01, 0.3) * site.wobble(across - across.min(), spacing)
    return inside, abs(lines % 1 - 0.5) * spacing


def furrows(site: Site) -> None:
    """Of ploughs and planting beds, or ridge and furrow."""
    spacing = site.scale(1.2, 14)
    inside, distance = _field(site, spacing)
    height = site.uniform(0.03, 0.2 + 0.02 * spacing) * min(1, spacing / site.cell / 2) ** 2
    site.z -= inside * height / 2 * np.cos(2 * np.pi / spacing * distance)


def trenches(site: Site) -> None:
    """They drain a meadow, whose beds are cambered between them."""
    spacing = site.uniform(7, 36)
    inside, distance = _field(site, spacing)
    distance = abs(distance + site.scale(0.02, 0.3) * site.swells(site.scale(4, 20)))
    width = site.scale(0.6, 4.5)
    depth = site.uniform(0.08, 0.32 - 0.035 * width)
    camber = max(site.uniform(0.05, 0.46) - depth, 0)
    profile = camber * (1 - 2 * distance / spacing).clip(0) ** site.scale(1.8, 7)
    silted = (1 - site.scale(0.03, 0.3) * site.swells(site.scale(3, 15))).clip(0, 1.2)
    profile += depth * silted * site.section(distance, width, min(site.uniform(0.15, 1.4), 1))
    site.z -= inside * profile * (1 + 0.1 * site.swells(25)) * (spacing > site.cell)


def scarp(site: Site, height: float) -> None:
    """A terrace's riser, a lynchet or the edge of a field."""
    _, across = site.frame(site.along_fields() if site.chance(0.6) else site.uniform(0, 7))
    across += site.swells(site.cell * site.scale(30, 150)) * site.cell * site.scale(0.05, 10)
    run = max(height * site.scale(1.2, 15), site.step)
    fading = np.exp(-abs(across) / (run + site.cell * site.scale(15, 500)))
    site.z += height * (ramp(across / run + 0.5) - 0.5) * fading


def terraces(site: Site) -> None:
    """Steps that were cut along the contours."""
    step = site.scale(0.7, 4)
    levels = ndimage.uniform_filter(site.z, 15) / step
    stepped = np.floor(levels) + ramp((levels % 1 - 0.5) * site.uniform(2, 6) + 0.5)
    site.z += site.patches() * step * (stepped - levels)


def hummocks(site: Site, breadth: float, height: float) -> None:
    """Tussocks, fallen trees, dunes or moraine."""
    site.z += site.patches() * height * site.swells(breadth)


def pit(site: Site) -> None:
    """A pond, a pan, a quarry or a mound."""
    radius = site.cell * site.scale(1, 25)
    along, across = site.frame(site.uniform(0, 7))
    along *= site.uniform(0.55, 1)
    is_square = site.chance(0.3)
    distance = np.maximum(abs(along), abs(across)) if is_square else np.sqrt(along**2 + across**2)
    distance += radius * site.uniform(0, 0.2) * site.swells(radius)
    height = min(radius / 2, site.scale(0.1, 3) * max(1, site.cell / 8))
    shape = ramp((1 - distance / radius) * site.scale(1, 6))
    site.z += shape * (height if site.chance(0.35) else -height)


def scroll_bars(site: Site) -> None:
    """The arcs of ridges and swales that a bend leaves behind."""
    spacing, centre = site.scale(15, 70), site.anywhere() * 3 - site.size * (1 + 1j)
    arcs = np.hypot(site.x - centre.real, site.y - centre.imag) + spacing * site.swells(
        12 * spacing
    )
    relief = site.wobble(arcs - arcs.min(), spacing / 2) * (1 + 0.4 * site.swells(4 * spacing))
    site.z += site.patches() * relief * spacing * site.scale(0.003, 0.016)


def swale(site: Site) -> None:
    """A dry hollow with no banks, such as a silted creek."""
    width = max(site.scale(8, 60), 2 * site.cell)
    strip = site.strip(site.path(site.uniform(0.05, 0.8), width * site.uniform(6, 20)), 2 * width)
    hollow = 0.5 ** (2 * strip.across / width) ** 2
    site.lift(strip, -(width**0.7) * site.scale(0.008, 0.035) * hollow)


def dry_valley(site: Site) -> None:
    """Its sides rise far and gently, and its floor is as uneven as any land."""
    width = max(site.cell * site.scale(3, 30), 20)
    floor = width * site.uniform(0, 0.5) * site.chance(0.6)
    side = min(width * site.scale(0.7, 3), 60 * site.cell)
    strip = site.strip(site.path(site.uniform(0.05, 0.6), side * site.uniform(5, 15)), floor + side)
    rise = ((abs(strip.across) - floor) / side).clip(0, 1)
    rise = ramp(rise) if site.chance(0.5) else rise
    site.lift(strip, (rise - 1) * side * site.scale(0.012, 0.15))


def embankment(site: Site, path: np.ndarray, height: float, half: float) -> float:
    """A road, a railway or a dike. Gives the distance from its middle to its foot."""
    side = max(height * site.uniform(1.1, 4.5), site.step)
    strip = site.strip(path, half + side)
    shape = ((half + side - abs(strip.across)) / side).clip(0, 1)
    camber = site.uniform(0, 0.12) * (1 - (strip.across / half) ** 2).clip(0)
    site.lift(strip, height * (ramp(shape) if site.chance(0.6) else shape) + camber)
    site.cover.ravel()[strip.points] = np.maximum(site.cover.take(strip.points), ramp(1.5 * shape))
    return half + side


def two_banks(site: Site) -> None:
    """Embankments or raised yards side by side: the strip between them is level with the land."""
    path = site.path(site.scale(0.005, 0.1), 300, site.along_fields())
    height, half = site.scale(0.25, 2.5), site.scale(0.5, 6)
    gap = 2 * embankment(site, path, height, half) + site.scale(2, 12)
    embankment(site, beside(path, gap), height * site.uniform(0.8, 1.25), half)


def hill_road(site: Site) -> None:
    """A level bench that is cut into a slope, or a sunken lane."""
    half, side = site.uniform(1.3, 5), site.scale(1, 5)
    path = site.path(site.uniform(0.05, 0.6), site.scale(120, 500))
    strip = site.strip(path, half + side)
    if len(strip.points):
        z, level = site.z.take(strip.points), site.mean_along(strip, half, 8 + 3 * site.cell)
        shape = ramp((half + side - abs(strip.across)) / side)
        site.lift(strip, shape * (level - z + site.uniform(-0.45, 0.3)))
        site.cover.ravel()[strip.points] = np.maximum(site.cover.take(strip.points), shape)


def houses(site: Site, count: float, heading: float) -> None:
    """Their floors are levelled or left out when the ground is surveyed."""
    along, across = site.frame(heading)
    for _ in site.some(count):
        row, col = site.rng.integers(len(site.z), size=2)
        reach = int(40 / site.step) + 1
        near = slice(max(row - reach, 0), row + reach), slice(max(col - reach, 0), col + reach)
        inside = abs(along[near] - along[row, col]) < site.scale(3, 30)
        rows, cols = np.nonzero(
            inside & (abs(across[near] - across[row, col]) < site.uniform(3, 9))
        )
        site.houses.append((rows + near[0].start) * len(site.z) + cols + near[1].start)


def streets(site: Site) -> None:
    """A grid of sunken streets with kerbs, between gardens and rows of raised houses."""
    offsets = [
        (distance + 0.15 * block * site.wobble(distance - distance.min(), block)) % block
        - block / 2
        for distance, block in zip(
            site.frame(site.axis), (site.uniform(45, 90), site.uniform(60, 160)), strict=True
        )
    ]
    half, garden = site.uniform(2, 6), site.scale(2, 12)
    distance = np.minimum(*np.abs(offsets)) - half
    kerbs = site.uniform(0.03, 0.15) * ramp(distance / site.step + 0.5)
    camber = site.uniform(0, 0.12) * (-distance / half).clip(0)
    plots = site.uniform(0.03, 0.3) * ramp(distance / garden) + 0.04 * site.swells(6) * (
        distance > 0
    )
    in_row = abs(abs(offsets[0]) - half - garden / 2 - 6) < site.uniform(4, 6)
    along = offsets[1] - offsets[1].min()
    in_row &= (distance > 2) & (along % site.scale(10, 60) > site.uniform(1, 5))
    built = np.maximum(site.patches(), site.chance(0.6))
    site.z += built * (kerbs + camber + plots + site.uniform(0.03, 0.3) * in_row)
    site.cover = np.maximum(site.cover, built * ramp(1.5 - distance / 2))
