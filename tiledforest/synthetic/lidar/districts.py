"""The kinds of country, each as a list of what lies in it."""

from collections.abc import Callable
from typing import NamedTuple

from tiledforest.synthetic.lidar import channels, landforms
from tiledforest.synthetic.lidar.site import Site


def _farms(site: Site, ditches: float) -> None:
    """Fields, roads and about so many ditches in 200 m."""
    if site.cell > 24:  # they are only noise there
        return
    extent = min(site.size / 200, 4) ** 0.8
    for _ in site.some(0.7):
        landforms.furrows(site)
    for _ in site.some(0.6 * ditches * site.chance(0.75)):
        landforms.trenches(site)
    for _ in site.some(2):
        channels.rut(site)
    for _ in site.some(1.2):
        landforms.scarp(site, site.scale(0.05, 2))
    for _ in site.some(0.3):
        landforms.two_banks(site)
    for _ in site.some(0.05 * ditches):
        channels.strip_fields(site)
    for _ in site.some(0.05 * ditches):
        channels.raised_canal(site)
    for _ in site.some(0.8 * extent):
        channels.road(site)
    for _ in site.some(0.1 * ditches * extent):
        channels.lane(site)
    for _ in site.some(ditches * extent):
        channels.ditch(site)
    if site.chance(0.4):
        landforms.houses(site, 8 * extent, site.along_fields())


def _odds_and_ends(site: Site, valleys: float = 0.0) -> None:
    if site.chance(0.45):
        breadth = site.cell * site.scale(1.5, 15)
        landforms.hummocks(site, breadth, min(site.scale(0.015, 0.3), 0.04 * breadth))
    for _ in site.some(2.5 * site.chance(0.5)):
        landforms.pit(site)
    for _ in site.some(0.4):
        landforms.swale(site)
    for _ in site.some(valleys):
        landforms.dry_valley(site)


def polder(site: Site) -> None:
    landforms.ground(site, site.scale(0.001, 0.015) / max(1, site.cell / 3))
    _odds_and_ends(site)
    _farms(site, site.uniform(1.5, 5))


def town(site: Site) -> None:
    landforms.ground(site, site.scale(0.001, 0.03))
    landforms.streets(site)
    landforms.houses(site, min(site.size / 12, 40), site.along_fields())
    _odds_and_ends(site)
    for _ in site.some(0.55):
        landforms.two_banks(site)
    for _ in site.some(0.4):
        channels.road(site)
    for _ in site.some(3):
        channels.ditch(site, width=site.scale(3, 16))


def lowland(site: Site) -> None:
    landforms.ground(site, site.scale(0.002, 0.05) / max(1, site.cell / 3) ** 0.6)
    _odds_and_ends(site, valleys=1)
    for _ in site.some(1.1):
        channels.stream(site)
    _farms(site, site.uniform(0, 1.5))


def marsh(site: Site) -> None:
    site.noise = min(site.noise, site.scale(0.015, 0.04) * max(1, site.cell / 3))
    landforms.ground(site, site.scale(0.001, 0.012) / max(1, site.cell / 3))
    for _ in site.some(2):
        landforms.pit(site)
    for _ in site.some(0.6):
        channels.rut(site)
    for _ in range(site.rng.integers(1, 3)):
        channels.tidal_creeks(site)
    for _ in site.some(2 * site.chance(0.25)):
        channels.ditch(site, width=site.scale(1, 3))


def floodplain(site: Site) -> None:
    landforms.ground(site, site.scale(0.002, 0.03) / max(1, site.cell / 8))
    _odds_and_ends(site, valleys=0.3)
    if site.chance(0.5):
        landforms.scroll_bars(site)
    for _ in site.some(1):
        landforms.scarp(site, site.scale(0.5, 12))
    for _ in site.some(0.7):
        landforms.embankment(site, site.path(0.2, site.size), site.scale(1, 6), site.scale(2, 60))
    for _ in range(1 + site.chance(0.3)):
        channels.river(site)
    for _ in site.some(0.5):
        (channels.stream if site.chance(0.6) else channels.gully)(site)
    if site.chance(0.4):
        _farms(site, 0.7)


def hills(site: Site) -> None:
    steepness = site.scale(0.07, 1.1) / max(1, site.cell / 30)
    site.noise *= max(1, steepness * min(site.cell, 8) * site.scale(0.5, 5))
    landforms.ground(site, steepness * site.scale(0.03, 0.3))
    site.z += (
        steepness * site.uniform(0, 0.5) * site.chance(0.5) * site.frame(site.uniform(0, 7))[0]
    )
    channels.valleys(site, steepness)
    if site.chance(site.cell / 8):  # what people make is lost among coarse cells' relief
        return
    _odds_and_ends(site)
    if site.chance(0.1):
        landforms.terraces(site)
    for _ in site.some(0.3):
        channels.gully(site)
    for _ in site.some(0.6):
        landforms.hill_road(site)
    if site.chance(0.3):
        _farms(site, 0.4)


def moraine(site: Site) -> None:
    """Or dunes, or the floor of a forest: rough ground with few channels."""
    landforms.ground(site, site.scale(0.01, 0.25))
    for _ in range(2):
        breadth = site.cell * site.scale(2.5, 40)
        landforms.hummocks(site, breadth, breadth * site.scale(0.005, 0.08) / max(1, site.cell / 8))
    _odds_and_ends(site, valleys=0.7)
    for _ in site.some(1):
        channels.rut(site)
    for _ in site.some(0.4):
        landforms.hill_road(site)
    for _ in site.some(0.15 * (site.cell < 6)):
        channels.strip_fields(site)
    for _ in site.some(0.6 * (site.cell < 6)):
        channels.ditch(site, width=site.scale(1.5, 4))
    for _ in site.some(0.9):
        (channels.stream, channels.ditch, channels.gully)[site.rng.integers(3)](site)


def tundra(site: Site) -> None:
    landforms.ground(site, site.scale(0.005, 0.04))
    landforms.hummocks(site, site.scale(2, 8), site.scale(0.015, 0.1))
    channels.ice_wedge_troughs(site)


class District(NamedTuple):
    shape: Callable[[Site], None]
    share: float  # of the samples, in percent
    cells: tuple[float, ...]  # metres: the least, the three quartiles and the largest


DISTRICTS = {
    "polder": District(polder, 24, (0.8, 1.05, 1.8, 4.5, 9)),
    "town": District(town, 9, (0.7, 1, 1.4, 3, 7)),
    "lowland": District(lowland, 14, (0.7, 1.6, 4, 9, 70)),
    "marsh": District(marsh, 13, (0.7, 1, 1.6, 4, 40)),
    "floodplain": District(floodplain, 11, (0.7, 3.5, 8, 20, 100)),
    "hills": District(hills, 19, (0.7, 1.3, 4, 9, 100)),
    "moraine": District(moraine, 7, (0.7, 1, 2, 7, 100)),
    "tundra": District(tundra, 3, (0.7, 0.9, 1, 1.2, 2.2)),
}
