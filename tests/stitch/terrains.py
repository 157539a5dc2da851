"""Terrains carved along known lines, and their networks. Places are in cells, with y downwards."""

import tempfile
import warnings
from typing import NamedTuple

import geopandas
import numpy as np
import shapely
import shapely.affinity
import xarray

from tiledforest.errors import InputWarning
from tiledforest.formats import parts
from tiledforest.network.result import Network
from tiledforest.options.settings import Settings
from tiledforest.pipeline.job import Job
from tiledforest.pipeline.stages import find_network
from tiledforest.pipeline.stages.ingest import ingest
from tiledforest.sources.description import describe
from tiledforest.synthetic.terrain import CRS, NORTH, WEST
from tiledforest.tasks import run_here


class Found(NamedTuple):
    reaches: geopandas.GeoDataFrame
    edges: geopandas.GeoDataFrame
    nodes: geopandas.GeoDataFrame
    channels: geopandas.GeoDataFrame
    waterbodies: geopandas.GeoDataFrame
    loops: geopandas.GeoDataFrame
    culverts: geopandas.GeoDataFrame
    review: geopandas.GeoDataFrame
    catchments: geopandas.GeoDataFrame

    @property
    def lines(self):
        return shapely.multilinestrings(self.reaches.geometry.values)

    def places(self, kind):
        return shapely.get_coordinates(self.nodes.geometry[self.nodes.kind == kind])


def extracted(heights, cell=1.0, warns="ignore", **options):
    """The layers in the terrain's CRS, from a run in this thread."""
    rows, cols = (cell * (np.arange(size) + 0.5) for size in heights.shape)
    source = xarray.DataArray(np.float32(heights), {"y": NORTH - rows, "x": WEST + cols})
    settings = Settings(crs=CRS, **options)
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter(warns, InputWarning)
        pyramid = ingest(describe(source, settings), f"{folder}/dtm.zarr")
        job = Job(pyramid, settings, f"{folder}/work", f"{folder}/parts")
        metadata = {"settings": {"catchments": True}}
        parts.finish(job.parts, pyramid.grid.crs, metadata, find_network(job, run_here))
        network = Network(job.parts)
        return Found(*(getattr(network, layer) for layer in Found._fields))


def placed(shape, cell=1.0):
    """A geometry in cells, moved into the terrain's CRS."""
    return shapely.affinity.affine_transform(shape, [cell, 0, 0, -cell, WEST, NORTH])


def found_in(heights, cell=1.0, warns="ignore", **options):
    """The layers, with their geometry in cells."""
    to_cells = [1 / cell, 0, 0, -1 / cell, -WEST / cell, NORTH / cell]
    layers = extracted(heights, cell, warns, **options)
    return Found(*(layer.set_geometry(layer.affine_transform(to_cells)) for layer in layers))


def centres(shape):
    y, x = np.indices(shape) + 0.5
    return x, y


def plain(shape, noise=0.01):
    """Ground that falls gently towards the last row."""
    return 10 - 0.004 * centres(shape)[1] + np.random.default_rng(0).normal(0, noise, shape)


def distance_to(line, shape):
    return shapely.distance(shapely.points(*centres(shape)), shapely.LineString(line))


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
