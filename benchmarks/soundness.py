"""Whether a network in hills is one that a hydrologist would accept, with no map to compare it to.

Twigs     the share of first-order reaches that are shorter than 15 m or 1.5 cells
Stranded  the share of the length whose outlet lies more than 10 m or 4 cells inside the data
Uphill    the share of the length in reaches that rise by more than 1 m or a fifth of a cell
Rivers    the share of pyflwdir's main rivers, which drain 3 ha and 1% of the scene, that have a
          reach within 20 m or 4 cells whose upstream area is theirs within a fifth
"""

import math
import tempfile
from pathlib import Path

import numpy as np
import rasterio
import shapely
from baseline import RATIO, Baseline, Choice
from measuring import heading, row
from peers import read_heights, routed
from scenes import Scene, shown
from scipy import ndimage

from tiledforest.kernels import graphs
from tiledforest.options.settings import Settings
from tiledforest.pipeline.stages.ingest import ingest
from tiledforest.sources.description import describe
from tiledforest.tasks import run_here

HEAD_AREA, HEAD_CELLS = 20_000, 40  # the baseline's threshold is the larger of these


def on_metric_grid(name: str, source: str, scratch: Path) -> Scene:
    """The heights as they are read, so that every tool is given the same."""
    folder = Path(tempfile.mkdtemp(dir=scratch))
    pyramid = ingest(describe(source, Settings()), f"{folder}/source.zarr", run_here)
    (rows, cols), cell = pyramid.grid.shape, pyramid.grid.cell
    grid = {"crs": "EPSG:32633", "transform": rasterio.Affine(cell, 0, 4e5, 0, -cell, 5e6)}
    with rasterio.open(
        folder / "dtm.tif", "w", "GTiff", cols, rows, 1, dtype="float32", nodata=-9999, **grid
    ) as file:
        file.write(np.nan_to_num(pyramid.read(0, slice(None), slice(None)), nan=-9999), 1)
    return Scene(name, folder, folder, 4 * cell)


class Hills:
    def __init__(self, scene: Scene) -> None:
        heights, self.transform = read_heights(scene.dtm)
        self.cell, has_data = self.transform.a, heights > -9999
        self.floor = ndimage.minimum_filter(np.where(has_data, heights, np.inf), 3)
        self.inside = self.cell * ndimage.distance_transform_edt(np.pad(has_data, 1))[1:-1, 1:-1]
        area = routed(heights, self.transform)[1] * self.cell**2
        rows, cols = np.nonzero(area >= max(30_000, 0.01 * has_data.sum() * self.cell**2))
        self.rivers = shapely.points(*(self.transform * (cols + 0.5, rows + 0.5)))
        self.river_areas = area[rows, cols]

    def at(self, raster: np.ndarray, lines: np.ndarray, vertex: int) -> np.ndarray:
        cols, rows = ~self.transform * shapely.get_coordinates(shapely.get_point(lines, vertex)).T
        return ndimage.map_coordinates(raster, [rows - 0.5, cols - 0.5], order=0, mode="nearest")

    def figures(self, lines: np.ndarray, areas: np.ndarray) -> list[float]:
        """`lines` are directed downstream, and `areas` are those at their lower ends."""
        tops, bottoms = (shapely.get_coordinates(shapely.get_point(lines, k)) for k in (0, -1))
        starting = {tuple(top): number for number, top in enumerate(tops)}
        below = np.array([starting.get(tuple(bottom), -1) for bottom in bottoms])
        lengths, is_first = shapely.length(lines), graphs.inflow_counts(below) == 0
        is_inland = self.at(self.inside, lines, -1) > max(10, 4 * self.cell)
        rise = self.at(self.floor, lines, -1) - self.at(self.floor, lines, 0)
        inflow = np.bincount(below + 1, areas, len(lines) + 1)[1:]
        river, line = shapely.STRtree(lines).query(self.rivers, "dwithin", max(20, 4 * self.cell))
        own = self.river_areas[river]
        agrees = (1.2 * own >= inflow[line]) & (own <= 1.2 * areas[line])
        return [
            lengths.sum() / 1000,
            100 * np.mean(lengths[is_first] < max(15, 1.5 * self.cell)),
            100 * np.average(is_inland[graphs.first_known(below, below < 0)], weights=lengths),
            100 * np.average(rise > max(1, 0.2 * self.cell), weights=lengths),
            100 * len(set(river[agrees])) / len(self.rivers),
        ]


def print_table(scratch: Path, sources: dict[str, str], routing: type[Baseline] | None) -> None:
    heading(
        "Real hills, in percent.", "Scene", "Method", "km", "Twigs", "Stranded", "Uphill", "Rivers"
    )
    for name, source in sources.items():
        scene = on_metric_grid(name, source, scratch)
        hills, reaches = Hills(scene), scene.default.reaches
        ours = hills.figures(reaches.geometry.to_numpy(), reaches["upstream_area"].to_numpy())
        row(f"`{name}`", "tiledforest", *map(shown, ours))
        if routing:
            router, cells = routing(scene), max(HEAD_AREA / hills.cell**2, HEAD_CELLS)
            accumulation = router.accumulation()
            lines = router.streams(Choice(round(math.log(cells, RATIO)))).geometry.to_numpy()
            lines = lines[shapely.length(lines) > 0]  # pyflwdir's, at a pit, would lead to itself
            # A line ends at the confluence, so its own area is that of the cell before.
            areas = hills.at(accumulation, lines, -2) * hills.cell**2
            row("", routing.name, *map(shown, hills.figures(lines, areas)))
