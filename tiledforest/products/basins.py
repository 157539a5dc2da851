"""The ground that drains to each of some points, cut where the point lies on its reach."""

import warnings
from functools import partial
from typing import TYPE_CHECKING, Any

import geopandas
import numpy as np
import shapely

from tiledforest import storage
from tiledforest.drainage.flooding import ABSENT, PIT, steps_of
from tiledforest.errors import InputWarning
from tiledforest.formats import features
from tiledforest.kernels import graphs
from tiledforest.kernels.cells import unpack_cells
from tiledforest.kernels.merges import Arrays
from tiledforest.network.snapping import snap
from tiledforest.options import Location
from tiledforest.pipeline.stages.tiles import TileJob
from tiledforest.products import flow
from tiledforest.products.beds import Channels, burn_channels, indices_in, is_within, window_of
from tiledforest.products.site import Inputs, open_site
from tiledforest.pyramid import windows
from tiledforest.stitch.outlines import outline, unite

if TYPE_CHECKING:
    from distributed import Client

_NEAR = 3  # cells around a snapped point in which its reach's own cell is looked for


def find_basins(
    inputs: Inputs,
    points: Any,
    max_distance: float | None,
    area: Any,
    output: Location | None,
    client: "Client | None",
) -> geopandas.GeoDataFrame:
    inputs = flow.as_routed(inputs)
    if url := None if output is None else storage.absolute(output):
        features.check_output(url, inputs.settings.overwrite, [*inputs.files, points])
    table, grid = snap(inputs.network, points, max_distance, area), inputs.terrain.grid
    is_snapped, cells = table["reach_id"].notna().to_numpy(), np.full(len(table), -1)
    places = inputs.in_cells(table.geometry.to_numpy()[is_snapped])[0][:, 1::-1]
    with open_site(inputs, client, url, f"basins {places.tolist()} {[*table['reach_id']]}") as site:
        channels = burn_channels(site)
        cells[is_snapped] = list(
            map(partial(_cell_at, channels), places, table["reach_id"].dropna())
        )
        gauges = np.unique(cells[cells >= 0])
        tiles = flow.route(site, channels, gauges)
        shapes = _whole_basins(
            list(site.run("Outlining", partial(_outline, gauges), tiles)), len(gauges)
        )
    shapes = shapes[np.where(cells < 0, 0, 1 + np.searchsorted(gauges, cells))]
    if lost := (is_snapped & shapely.is_missing(shapes)).sum():
        message = f"{lost:,} of {len(table):,} points lie off the terrain, and have no basin"
        warnings.warn(message, InputWarning, stacklevel=3)
    table = table.rename(columns={"basin_area": "given_basin_area"})
    table.insert(table.shape[1] - 1, "basin_area", grid.cell**2 * shapely.area(shapes))
    if grid.frame:  # a straight side is a curve in the source's CRS
        shapes = shapely.segmentize(shapes, 1)
    table.geometry = geopandas.GeoSeries(inputs.from_cells(shapes), table.index, table.crs)
    if url:
        features.write(table, url, "basins")
    return table


def _cell_at(channels: Channels, place: np.ndarray, reach_id: int) -> int:
    """The nearest cell that all the reach's water passes through, or -1."""
    if not np.isfinite(place).all():
        return -1
    window = windows.shifted(windows.whole((2 * _NEAR + 1,) * 2), *(place.astype(int) - _NEAR))
    near = channels.within(window)
    offsets = unpack_cells(near["cell"]) - place[:, None] + 0.5
    order = np.lexsort((np.hypot(*offsets), near["reach_id"] != reach_id, near["is_corner"]))
    return near["cell"][order[0]] if len(near) else -1


def _outline(gauges: np.ndarray, task: TileJob) -> tuple[Arrays, np.ndarray]:
    """The ground that drains directly to each gauge; and each gauge with the next one below it."""
    nodes, window = flow.flow_of(task), window_of(task, 1, 2)
    labels = nodes["label"] * (nodes["direction"] != ABSENT)
    here = indices_in(gauges[is_within(gauges, window_of(task, after=1))], window)
    cells = np.ravel_multi_index(here, nodes.shape)[nodes["direction"][here] < PIT]
    below = cells + steps_of(nodes.shape[1])[nodes["direction"].flat[cells]]
    corner = window[0].start + 1, window[1].start + 1
    return outline(labels[1:-2, 1:-2], corner), labels.flat[[cells, below]]


def _whole_basins(tiles: list[tuple[Arrays, np.ndarray]], count: int) -> np.ndarray:
    """Each gauge's whole basin, by its label. Label 0 has none."""
    shapes, below = np.full(count + 1, None), np.zeros(count + 1, np.int64)
    labels, direct = unite([(outlines, outlines["labels"]) for outlines, _ in tiles])
    shapes[labels] = direct
    np.maximum.at(below, *np.hstack([pairs for _, pairs in tiles]))
    for gauge in graphs.tree_of(np.where(below, below, -1)).order[::-1]:
        if below[gauge]:
            shapes[below[gauge]] = shapely.union_all(shapes[[gauge, below[gauge]]])
    return shapes
