"""The rasters of a terrain and its network, and the terrain with only its channels burnt in."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from tiledforest import storage
from tiledforest.cluster import progress
from tiledforest.drainage.flooding import ABSENT
from tiledforest.errors import InputError
from tiledforest.kernels.jit import kernel
from tiledforest.kernels.merges import Arrays
from tiledforest.options import Location
from tiledforest.pipeline.stages.tiles import TileJob
from tiledforest.products import flow, raster_files
from tiledforest.products.beds import Channels, burn_channels, indices_in, window_of
from tiledforest.products.raster_files import BANDS, Band, Output
from tiledforest.products.site import Inputs, open_site
from tiledforest.products.terrain import in_own_cells

if TYPE_CHECKING:
    from distributed import Client

_ESRI_CODES = np.array([16, 1, 64, 4, 32, 2, 128, 8, 0, 0, 247], np.uint8)  # of the directions


def write_rasters(
    inputs: Inputs, location: Location, only: Iterable[str] | None, client: "Client | None"
) -> Output:
    listed = only if isinstance(only, str) else " ".join(BANDS if only is None else only)
    names = listed.replace(",", " ").split()
    if not names or not set(names) <= set(BANDS):
        raise InputError(f"--only is {listed!r}; choose among {', '.join(BANDS)}")
    bands, inputs = {name: BANDS[name] for name in BANDS if name in names}, flow.as_routed(inputs)
    output = Output.checked(storage.absolute(location), bands, inputs, (".zarr", "/"))
    grid, layers = inputs.terrain.grid, inputs.terrain.mosaic.layers
    if not all(layer.aligned for layer in layers):
        where = f"{grid.cell:.4g} m{' in a local projection' if grid.frame else ''}"
        notice = f"The terrain is resampled: the rasters lie on the working grid, of {where}."
        progress.announce(notice, inputs.settings.quiet)
    with open_site(inputs, client, output.url, " ".join(bands)) as site:
        tiles = flow.route(site, burn_channels(site))
        raster_files.write(output, "Making rasters", _make_rasters, tiles, site.run)
    return output


def _make_rasters(task: TileJob) -> Arrays:
    nodes = flow.flow_of(task)[1:-2, 1:-2]
    bands = {name: np.empty(nodes.shape, band.dtype) for name, band in BANDS.items()}
    _fill_bands(nodes, task.job.pyramid.grid.cell, tuple(bands.values()))
    return bands


@kernel
def _fill_bands(nodes: np.ndarray, size: float, bands: tuple[np.ndarray, ...]) -> None:
    conditioned, flow_direction, upstream_area, hand, distance, reach_id = bands
    for row in range(nodes.shape[0]):
        for col in range(nodes.shape[1]):
            node, at = nodes[row, col], (row, col)
            is_present, has_channel = node.direction != ABSENT, node.label > 0
            # The way out of a pit is cut down to it, but no lower than the channel that it feeds.
            conditioned[at] = max(node.lowest, node.level) if is_present else np.nan
            flow_direction[at], reach_id[at] = _ESRI_CODES[node.direction], node.label
            upstream_area[at] = size * size * node.area if is_present else np.nan
            hand[at] = conditioned[at] - node.level if has_channel else np.nan
            distance[at] = size * node.distance if has_channel else np.nan


def write_burnt(inputs: Inputs, location: Location, client: "Client | None") -> str:
    """Says in a line what was cut."""
    terrain, placement = in_own_cells(inputs.terrain)
    inputs = replace(inputs, terrain=terrain, placement=placement, must_fit=False)
    bands = {"height": Band("float32", placement.nodata, raster_files.unit_name(placement.unit))}
    output = Output.checked(storage.absolute(location), bands, inputs, (".tif", ".zarr"))
    with open_site(inputs, client, output.url, "burn") as site:
        tiles, burn = site.tiles(inputs.settings.tile_size), partial(_burn, burn_channels(site))
        cuts = raster_files.write(output, "Burning", burn, tiles, site.run)
    cells, depths = np.transpose([each["cuts"] for each in cuts])
    return f"{cells.sum():,.0f} cells lowered, by at most {placement.unit * depths.max():.2f} m"


def _burn(channels: Channels, task: TileJob) -> Arrays:
    """The `cuts` are the number of cells that were lowered, and the deepest. Nodata stays."""
    window = window_of(task)
    heights, reaches = task.job.pyramid.read(0, *window), channels.within(window)
    before = heights[at := indices_in(reaches["cell"], window)]
    heights[at] = after = np.minimum(before, reaches["bed"])
    cuts = (before - after)[after < before]
    return {"height": heights, "cuts": np.array([len(cuts), cuts.max(initial=0)], float)}
