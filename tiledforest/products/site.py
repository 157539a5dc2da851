"""What every product starts from: a terrain, its network, a work folder and a cluster."""

import contextlib
import hashlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import shapely

from tiledforest.errors import InputError
from tiledforest.formats import schema
from tiledforest.formats.readers import Reader
from tiledforest.network.result import reader_of
from tiledforest.options.settings import Settings
from tiledforest.pipeline.job import Job
from tiledforest.pipeline.stages.tiles import TileJob, divide
from tiledforest.pipeline.upkeep import pyramid_of, work_folder
from tiledforest.pipeline.workers import ready_cluster
from tiledforest.products.terrain import Placement
from tiledforest.pyramid.grid import project
from tiledforest.pyramid.store import Pyramid
from tiledforest.sources.description import Described, describe
from tiledforest.sources.recognition import as_extracted
from tiledforest.sources.vectors import files_named

if TYPE_CHECKING:
    from distributed import Client

    from tiledforest.cluster.running import ClusterRun

_SAMPLES = 200  # vertices at which a network's heights are held against the terrain's
_LOOSE_FIT = 2.0  # metres by which two surveys of one place may differ, beyond a common shift
_NO_HEIGHTS = "a picture has no heights; give a terrain and its network"
_REMEDY = "give the terrain that it was taken from"


@dataclass(frozen=True)
class Inputs:
    terrain: Described
    placement: Placement
    network: Reader
    settings: Settings
    files: list[object]  # all that is read, which no output may replace
    must_fit: bool = True  # whether the network's heights must be this terrain's

    @classmethod
    def of(cls, source: Any, given: Any, settings: Settings) -> "Inputs":
        network = reader_of(given)
        if not network.stored.has_heights:
            raise InputError(_NO_HEIGHTS)
        sources = list(source) if isinstance(source, list | tuple) else [source]
        terrain = describe(source, as_extracted(sources, settings, network.stored.metadata))
        if not terrain.has_heights:
            raise InputError(_NO_HEIGHTS)
        files = [
            *sources,
            network.url,
            *files_named(settings),
            *terrain.names,
            *terrain.other_files,
        ]
        return cls(terrain, Placement.of(terrain.grid), network, settings, files)

    def in_cells(self, lines: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The vertices of the network's lines, and the line of each."""
        xyz, line = shapely.get_coordinates(lines, include_z=True, return_index=True)
        return self.placement.in_cells(xyz, self.network.stored.crs), line

    def from_cells(self, shapes: np.ndarray) -> np.ndarray:
        """Shapes on the working grid, in the network's CRS."""
        grid = self.terrain.grid

        def move(x: np.ndarray, y: np.ndarray, *z: np.ndarray) -> tuple[np.ndarray, ...]:
            return *project(*grid.to_source(x, y), grid.crs, self.network.stored.crs), *z

        return shapely.transform(shapes, move, include_z=None, interleaved=False)


@dataclass(frozen=True)
class Site:
    inputs: Inputs
    pyramid: Pyramid
    work: str
    run: "ClusterRun"

    def tiles(self, size: int) -> list[TileJob]:
        job = Job(self.pyramid, Settings(tile_size=size), f"{self.work}/{size}", "")
        if tiles := divide(job):
            return tiles
        raise InputError("every cell of the terrain is nodata; check --nodata and --mask")


def _misfit(pyramid: Pyramid, vertices: np.ndarray) -> float:
    """Metres by which the vertices miss the ground, or 0 if a new survey or datum explains it."""
    cells = vertices[:, 1::-1].astype(int).tolist()
    ground = [pyramid.read(0, slice(r, r + 1), slice(c, c + 1)).item() for r, c in cells]
    if not (is_known := ~np.isnan(ground)).any():
        return 0
    z = vertices[is_known, 2]
    misfit = _spread(np.array(ground)[is_known] - z)
    return misfit if misfit > max(_LOOSE_FIT, 0.5 * _spread(z)) else 0


def _spread(values: np.ndarray) -> float:
    return float(np.median(abs(values - np.median(values))))


def _survey(inputs: Inputs) -> tuple[str, np.ndarray]:
    """A digest of the network, and a sample of its vertices on the grid."""
    digest, samples = hashlib.sha256(inputs.network.stored.dumps().encode()), []
    for table in inputs.network.tables("reaches"):
        xyz, _ = inputs.in_cells(schema.geometry_of(table))
        digest.update(xyz.tobytes() + table["reach_id"].to_numpy().tobytes())
        is_inside = (xyz[:, 1::-1] >= 0) & (xyz[:, 1::-1] < inputs.terrain.grid.shape)
        samples.append(_subsample(xyz[is_inside.all(axis=1)]))
    if samples and not any(map(len, samples)):
        raise InputError(f"the network lies outside the terrain; {_REMEDY}")
    return digest.hexdigest(), _subsample(np.concatenate([np.empty((0, 3)), *samples]))


def _subsample(rows: np.ndarray) -> np.ndarray:
    return rows[:: 1 + len(rows) // _SAMPLES].copy()  # a view would keep all the rows


@contextlib.contextmanager
def open_site(inputs: Inputs, client: "Client | None", url: str | None, key: str) -> Iterator[Site]:
    """`url` is the output, and `key` tells this job's checkpoints from those of others."""
    terrain, settings = inputs.terrain, inputs.settings
    digest, vertices = _survey(inputs)
    with work_folder(terrain, settings, url, key + digest) as work:
        with ready_cluster(terrain, settings, client, work) as run:
            pyramid = pyramid_of(terrain, work, run)
            if inputs.must_fit and (misfit := _misfit(pyramid, vertices)):
                work.empty()
                raise InputError(
                    f"the network's heights differ from the terrain's by about {misfit:.0f} m; "
                    f"{_REMEDY}, with the same --z-unit"
                )
            yield Site(inputs, pyramid, work.checkpoints, run)
        work.empty()
    work.close()
