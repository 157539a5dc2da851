"""Streams by flow routing, at the threshold that suits a scene's own reference best."""

import functools
import importlib.util
import shutil
import subprocess
from collections.abc import Callable
from typing import NamedTuple

import geopandas
import numpy as np
import rasterio
from geopandas import GeoDataFrame
from peers import read_heights, routed
from scenes import Scene

from tiledforest.evaluation import Scores

STEPS = range(5, 30)  # thresholds, which grow by `RATIO` from one to the next
RATIO = 2 ** (2 / 3)


class Choice(NamedTuple):
    step: int = 16
    stub: int = 0  # cells: first-order streams shorter than this are dropped

    @property
    def threshold(self) -> int:
        """The cells that must drain through a stream's head."""
        return round(RATIO**self.step)


class Baseline:
    name: str
    stubs: tuple[int, ...] = (0,)

    def __init__(self, scene: Scene) -> None:
        self.scene = scene
        self.scores = functools.cache(lambda choice: scene.score(self.streams(choice)))

    def streams(self, choice: Choice) -> GeoDataFrame:
        raise NotImplementedError

    def accumulation(self) -> np.ndarray:
        """The cells that drain through each cell."""
        raise NotImplementedError

    def climb(self, choice: Choice, merit: Callable[[Scores], float]) -> Choice:
        """Move the threshold for as long as that helps. With no stream at all, lower it."""
        while not self.scores(choice).result_km and choice.step - 1 in STEPS:
            choice = choice._replace(step=choice.step - 1)
        for way in (1, -1):
            while (other := choice._replace(step=choice.step + way)).step in STEPS:
                if merit(self.scores(other)) <= merit(self.scores(choice)):
                    break
                choice = other
        return choice

    def best(self, hint: Choice | None = None) -> Choice:
        """The choice of highest quality. A hint from a like scene fixes the length of stubs."""
        choice, peaks = hint or Choice(), []
        for stub in (hint.stub,) if hint else self.stubs:
            choice = self.climb(choice._replace(stub=stub), lambda scores: scores.quality)
            peaks.append(choice)
        return max(peaks, key=lambda peak: self.scores(peak).quality)

    def as_long_as(self, km: float, start: Choice) -> Choice:
        """The choice whose network is nearest to this length."""
        return self.climb(start, lambda scores: -abs((scores.result_km or 0) - km))


class Grass(Baseline):
    name = "GRASS `r.stream.extract`"
    stubs = (0, 20)

    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        self.project, self.routed = scene.scratch / "grass", False
        self._call("-c", scene.dtm, self.project, "-e")
        self._module("r.in.gdal", input=scene.dtm, output="heights")

    def streams(self, choice: Choice) -> GeoDataFrame:
        options = {"threshold": choice.threshold, "stream_length": choice.stub, "memory": 4000}
        options |= {"accumulation": "cells"} if self.routed else {}
        self._module("r.stream.extract", elevation="heights", stream_vector="streams", **options)
        if "lines=0" in self._module("v.info", "-t", map="streams").split():
            return GeoDataFrame(geometry=[])
        path = self.scene.scratch / "streams.gpkg"
        self._module("v.out.ogr", "-sc", input="streams", type="line", output=path)
        lines = geopandas.read_file(path, on_invalid="ignore")  # some have only one point
        return lines[lines.geometry.notna()]

    def accumulation(self) -> np.ndarray:
        """Later streams follow this routing, so that their areas can be read from it."""
        path, self.routed = self.scene.scratch / "accumulation.tif", True
        self._module("r.watershed", "-sa", elevation="heights", accumulation="cells")
        self._module("r.out.gdal", "-fc", input="cells", output=path, type="Float64")
        with rasterio.open(path) as file:
            return np.nan_to_num(file.read(1))

    def _module(self, *words: str, **options: object) -> str:
        pairs = (f"{name}={value}" for name, value in options.items())
        return self._call(self.project / "PERMANENT", "--exec", *words, *pairs, "--overwrite")

    @staticmethod
    def _call(*words: object) -> str:
        done = subprocess.run(["grass", *map(str, words)], capture_output=True, text=True)
        if done.returncode:
            raise SystemExit(f"GRASS failed:\n{done.stderr}")
        return done.stdout


class Pyflwdir(Baseline):
    name = "pyflwdir"

    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        self.flow, self.cells = routed(*read_heights(scene.dtm))

    def streams(self, choice: Choice) -> GeoDataFrame:
        features = self.flow.streams(mask=self.cells >= choice.threshold)
        if not features:
            return GeoDataFrame(geometry=[])
        return GeoDataFrame.from_features(features, self.scene.pyramid.grid.crs)

    def accumulation(self) -> np.ndarray:
        return self.cells


def installed() -> dict[str, type[Baseline]]:
    """The baselines that can run here, the stronger first."""
    found: dict[str, type[Baseline]] = {}
    if shutil.which("grass"):
        found["grass"] = Grass
    if importlib.util.find_spec("pyflwdir"):
        found["pyflwdir"] = Pyflwdir
    return found
