"""Terrains carved along known lines, and their networks. Places are in cells, with y downwards."""

import itertools
import tempfile
import warnings

import numpy as np
import shapely
import shapely.affinity
import xarray

from tiledforest.errors import InputWarning
from tiledforest.formats import parts
from tiledforest.formats.readers import open_reader
from tiledforest.formats.schema import LAYERS
from tiledforest.options.settings import Settings
from tiledforest.pipeline.job import Job
from tiledforest.pipeline.stages import find_network
from tiledforest.pipeline.stages.ingest import ingest
from tiledforest.sources.description import describe
from tiledforest.synthetic.terrain import CRS, NORTH, WEST
from tiledforest.tasks import run_here


class Found:
    """A network's layers. All are read, but a frame is made only if a test asks for it."""

    def __init__(self, reader, transform=None):
        self._reader, self._transform = reader, transform
        self._tables = {layer: list(reader.tables(layer)) for layer in LAYERS}

    def __getattr__(self, layer):
        if layer not in LAYERS:
            raise AttributeError(layer)
        frame = self._reader.to_frame(layer, self._tables[layer])
        if self._transform:
            frame = frame.set_geometry(frame.affine_transform(self._transform))
        setattr(self, layer, frame)
        return frame

    @property
    def lines(self):
        return shapely.multilinestrings(self.reaches.geometry.values)

    def places(self, kind):
        return shapely.get_coordinates(self.nodes.geometry[self.nodes.kind == kind])


def extracted(heights, cell=1.0, warns="ignore", transform=None, **options):
    """The layers in the terrain's CRS, from a run in this thread."""
    rows, cols = (cell * (np.arange(size) + 0.5) for size in heights.shape)
    source = xarray.DataArray(np.float32(heights), {"y": NORTH - rows, "x": WEST + cols})
    settings = Settings(crs=CRS, **options)
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter(warns, InputWarning)
        pyramid = ingest(describe(source, settings), f"{folder}/dtm.zarr", is_cache=True)
        job = Job(pyramid, settings, f"{folder}/work", f"{folder}/parts")
        metadata = {"settings": {"catchments": True}}
        parts.finish(job.parts, pyramid.grid.crs, metadata, find_network(job, run_here))
        return Found(open_reader(job.parts), transform)


def placed(shape, cell=1.0):
    """A geometry in cells, moved into the terrain's CRS."""
    return shapely.affinity.affine_transform(shape, [cell, 0, 0, -cell, WEST, NORTH])


def found_in(heights, cell=1.0, warns="ignore", **options):
    """The layers, with their geometry in cells."""
    to_cells = [1 / cell, 0, 0, -1 / cell, -WEST / cell, NORTH / cell]
    return extracted(heights, cell, warns, to_cells, **options)


def centres(shape):
    y, x = np.indices(shape) + 0.5
    return x, y


def plain(shape, noise=0.01):
    """Ground that falls gently towards the last row."""
    return 10 - 0.004 * centres(shape)[1] + np.random.default_rng(0).normal(0, noise, shape)


def distance_to(line, shape):
    x, y = centres(shape)
    places, nearest = x + 1j * y, np.full(shape, np.inf)
    for start, end in itertools.pairwise(
        shapely.get_coordinates(shapely.LineString(line)) @ (1, 1j)
    ):
        along = ((places - start) / (end - start)).real.clip(0, 1)
        np.minimum(nearest, abs(places - start - along * (end - start)), out=nearest)
    return nearest


def trench(shape, line, width, depth=1.0):
    """The depth of a flat bed whose banks are steepest `width` apart."""
    beyond = (distance_to(line, shape) - width / 2) / max(0.8, width / 16)
    return depth * 0.5 * (1 - np.tanh(beyond))


def carved(shape, *channels):
    """A plain with trenches, each given as (line, width) or (line, width, depth)."""
    return plain(shape) - np.max([trench(shape, *channel) for channel in channels], axis=0)


def hausdorff(found, *lines):
    """How far the network lies from the lines at worst, or they from it."""
    truth = shapely.MultiLineString([np.asarray(line) for line in lines])
    return shapely.hausdorff_distance(*shapely.segmentize([found.lines, truth], 0.5))


def assert_one_channel(found, line, within=1.5):
    """One reach runs down the whole line, from its first point to its last."""
    assert len(found.reaches) == 1
    assert hausdorff(found, line) < 2 * within + 1  # ends are less sure than the course
    course = shapely.points(shapely.get_coordinates(shapely.segmentize(found.lines, 1)))
    assert shapely.distance(course, shapely.LineString(line)).max() < within
    assert np.hypot(*(found.places("outlet")[0] - line[-1])) < 2 * within + 1
