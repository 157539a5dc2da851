"""Terrains that have a reference, and their extraction in this process and this thread."""

import argparse
import functools
import math
import statistics
import tempfile
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import geopandas
import numpy as np
import rasterio
from geopandas import GeoDataFrame
from scipy.stats import spearmanr

import tiledforest as tf
from tiledforest.evaluation import Scores
from tiledforest.formats import parts
from tiledforest.options.settings import Settings
from tiledforest.parameters import Parameters
from tiledforest.pipeline.job import Job
from tiledforest.pipeline.stages import find_network
from tiledforest.pipeline.stages.ingest import ingest
from tiledforest.pyramid.store import Pyramid
from tiledforest.sources.description import describe
from tiledforest.synthetic import KINDS, draw
from tiledforest.tasks import run_here

BUFFER_CELLS = 3


class Result(NamedTuple):
    reaches: GeoDataFrame
    edges: GeoDataFrame | None  # only where there are surveyed sections
    scores: Scores
    seconds: float  # of CPU, from the pyramid to the network

    @property
    def km(self) -> float:
        return self.reaches["length"].sum() / 1000


class Widths(NamedTuple):
    sections: int
    rank_correlation: float
    error: float  # the median, in percent


@dataclass(eq=False)
class Scene:
    name: str
    folder: Path  # holds dtm.tif and reference.gpkg
    scratch: Path
    buffer: float  # metres
    seed: int = 0

    @property
    def dtm(self) -> Path:
        return self.folder / "dtm.tif"

    @functools.cached_property
    def reference(self) -> GeoDataFrame:
        path = self.folder / "reference.gpkg"
        return geopandas.read_file(path) if path.exists() else GeoDataFrame()

    @functools.cached_property
    def pyramid(self) -> Pyramid:
        return ingest(describe(str(self.dtm), Settings()), f"{self.scratch}/dtm.zarr", run_here)

    @functools.cached_property
    def default(self) -> Result:
        return self.extract()

    def extract(self, parameters: Parameters | None = None, **options: Any) -> Result:
        """Each call has a work folder of its own, or it would take up another's checkpoints."""
        pyramid, settings = self.pyramid, Settings(**{"seed": self.seed} | options)
        with tempfile.TemporaryDirectory(dir=self.scratch) as work:
            start, folder = time.process_time(), f"{work}/network"
            job = Job(pyramid, settings, f"{work}/run", folder, parameters or Parameters())
            written = find_network(job, run_here)
            seconds = time.process_time() - start
            parts.finish(folder, pyramid.grid.crs, {}, written)
            network, mask = tf.open_network(folder), self.folder / "mask.tif"
            scores = tf.evaluate(network, mask) if mask.exists() else self.score(network.reaches)
            edges = network.edges if (self.folder / "sections.gpkg").exists() else None
            return Result(network.reaches, edges, scores, seconds)

    def score(self, lines: GeoDataFrame) -> Scores:
        if lines.empty or self.reference.empty:
            return Scores(0, 0, 0, result_km=lines.length.sum() / 1000)
        return tf.evaluate(lines, self.reference, self.buffer)

    def surveyed_widths(self, result: Result) -> Widths | None:
        """Each surveyed section against the nearest edge, within two thirds of the buffer."""
        if result.edges is None:
            return None
        sections = geopandas.read_file(self.folder / "sections.gpkg")
        section, edge = result.edges.sindex.nearest(sections.geometry, False, self.buffer / 1.5)
        true, found = sections["width"].to_numpy()[section], result.edges["width"].to_numpy()[edge]
        return Widths(
            len(true), spearmanr(true, found).statistic, 100 * np.median(abs(found / true - 1))
        )


def synthetic(scratch: Path, kind: str, seed: int, largest: int | None = None) -> Scene:
    """One seed serves the terrain and the sampler."""
    folder, usual = Path(tempfile.mkdtemp(dir=scratch)), KINDS[kind]
    draw(kind, seed, min(usual.size, largest or usual.size)).save(folder)
    return Scene(kind, folder, folder, BUFFER_CELLS * usual.cell, seed)


def with_reference(folder: Path) -> list[Path]:
    """The subfolders that are scenes."""
    found = {
        path.parent for name in ("reference.gpkg", "mask.tif") for path in folder.glob(f"*/{name}")
    }
    return sorted(path for path in found if (path / "dtm.tif").exists())


def real(scratch: Path, folder: Path, buffer: float | None) -> Scene:
    with rasterio.open(folder / "dtm.tif") as file:
        if not (file.crs and file.crs.is_projected):
            raise SystemExit(f"{file.name} has no projected CRS, which the baseline needs")
        cell = file.res[0] * file.crs.linear_units_factor[1]
    own = Path(tempfile.mkdtemp(dir=scratch))
    return Scene(folder.name, folder, own, buffer or BUFFER_CELLS * cell)


def named_buffer(text: str) -> tuple[str, float]:
    name, _, metres = text.rpartition("=")
    if not name or not float(metres) > 0:
        raise argparse.ArgumentTypeError(f"{text!r} is not SCENE=METRES")
    return name, float(metres)


def known(scores: Iterable[Scores], figure: str) -> list[float]:
    """The values of one figure, where it could be measured."""
    return [value for each in scores if (value := getattr(each, figure)) is not None]


def shown(value: float | None, digits: int = 1) -> str:
    return "" if value is None or math.isnan(value) else f"{value:.{digits}f}"


def mean_and_worst(
    values: list[float], worst: Callable[[list[float]], float], digits: int = 1
) -> str:
    """The mean and, of several, the worst."""
    if len(values) < 2:
        return shown(values[0] if values else None, digits)
    return f"{statistics.mean(values):.{digits}f} ({worst(values):.{digits}f})"
