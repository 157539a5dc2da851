"""Burning as a job: trace the reaches, lower their cells, and write the terrain."""

import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import numpy as np
import shapely

from tiledforest import storage
from tiledforest.cluster import progress
from tiledforest.errors import InputError
from tiledforest.network.burning import rasters
from tiledforest.network.burning.beds import Beds, Place
from tiledforest.network.burning.paths import steps_along
from tiledforest.network.burning.terrain import Terrain
from tiledforest.network.formats import parts, schema
from tiledforest.network.formats.readers import Reader
from tiledforest.options import Location
from tiledforest.options.settings import Settings
from tiledforest.pipeline import planning
from tiledforest.pipeline.pits import find_pits
from tiledforest.pyramid.windows import Window
from tiledforest.sources.description import describe
from tiledforest.sources.recognition import as_extracted
from tiledforest.sources.vectors import files_named

Result = TypeVar("Result")

_PIT_CONTEXT = 1000.0  # metres around a tile that are looked at, to tell a pit from a channel
_LINES_AT_ONCE = 1024  # their cells take far more memory than their vertices


@dataclass
class Outcome:
    cells: int = 0  # that were lowered
    deepest: float = 0.0  # metres

    def __str__(self) -> str:
        return f"{self.cells:,} cells lowered, by at most {self.deepest:.2f} m"


def burn_to(source: Any, network: Reader, output: Location, settings: Settings) -> Outcome:
    if settings.image or network.stored.metadata.get("settings", {}).get("image"):
        raise InputError("a picture has no heights to burn; give a terrain and its network")
    url, sources = (
        storage.absolute(output),
        source if isinstance(source, list | tuple) else [source],
    )
    rasters.check_output(url, settings.overwrite, [*sources, network.url, *files_named(settings)])
    described = describe(source, as_extracted(list(sources), settings, network.stored.metadata))
    rasters.check_output(url, settings.overwrite, [*described.names, *described.other_files])
    terrain = Terrain.of(described, -(-settings.tile_size // rasters.CHUNK) * rasters.CHUNK)
    outcome = Outcome()

    with tempfile.TemporaryFile() as file:
        beds = Beds(file, terrain.shape, terrain.tile_size)
        _trace(network, terrain, beds)
        places = sorted(beds.places)
        lowest = list(
            _each("Reading the beds", lambda p: beds.sample(p, terrain.read(p)), places, settings)
        )
        _mark_pits(terrain, beds, settings)
        beds.lower(dict(zip(places, lowest, strict=True)))
        rasters.write(url, terrain, _burnt_tiles(terrain, beds, settings, outcome))
    return outcome


def _mark_pits(terrain: Terrain, beds: Beds, settings: Settings) -> None:
    cell, unit = terrain.mosaic.grid.cell, terrain.unit
    margin = max(rasters.CHUNK, round(_PIT_CONTEXT / cell))

    def find(steps: np.ndarray, heights: np.ndarray, roughness: np.ndarray) -> np.ndarray:
        return find_pits(steps, unit * heights, unit * roughness, cell)

    mark = partial(beds.mark_pits, margin=margin, find=find)
    list(_each("Finding pits", mark, sorted(beds.places), settings))


def _trace(network: Reader, terrain: Terrain, beds: Beds) -> None:
    crs, count = network.stored.crs, 0
    for table in network.tables("reaches"):
        count += len(table)
        for start in range(0, len(table), _LINES_AT_ONCE):
            lines = schema.geometry_of(table.slice(start, _LINES_AT_ONCE))
            xy, line = shapely.get_coordinates(lines, return_index=True)
            beds.add(steps_along(terrain.in_cells(xy, crs), line, terrain.shape))
    if count and beds.places.isdisjoint(terrain.tiles):
        raise InputError("the network lies outside the terrain; give the one it was taken from")


def _burnt_tiles(
    terrain: Terrain, beds: Beds, settings: Settings, outcome: Outcome
) -> Iterator[tuple[Window, np.ndarray]]:
    def burn(place: Place) -> tuple[Window, np.ndarray, np.ndarray]:
        heights = terrain.read(place)
        return terrain.window(place), heights, beds.cut(place, heights)

    for window, heights, cuts in _each("Burning", burn, list(terrain.tiles), settings):
        outcome.cells += len(cuts)
        outcome.deepest = max(outcome.deepest, terrain.unit * float(cuts.max(initial=0)))
        yield window, heights


def _each(
    label: str, task: Callable[[Place], Result], places: list[Place], settings: Settings
) -> Iterator[Result]:
    """Threads are enough, as the time goes to reading and one process must write the file."""
    threads = settings.workers or planning.default_workers(planning.LIBRARY_BYTES)
    with progress.timed(label), progress.shown(label, len(places), settings.quiet) as advance:
        for result in parts.ahead(task, places, threads):
            advance(1)
            yield result
