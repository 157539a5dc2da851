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
from tiledforest.kernels.merges import Arrays
from tiledforest.options import Location
from tiledforest.pipeline.stages import checkpoints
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
        list(site.run("Making rasters", partial(_make_rasters, bands), tiles))
        raster_files.write(output, tiles, site.run)
    return output


def _make_rasters(bands: dict[str, Band], task: TileJob) -> None:
    def compute() -> Arrays:
        nodes, size = flow.flow_of(task)[1:-2, 1:-2], task.job.pyramid.grid.cell
        is_present, has_channel = nodes["direction"] != ABSENT, nodes["label"] > 0
        # The way out of a pit is cut down to it, but no lower than the channel that it feeds.
        conditioned = np.where(is_present, np.maximum(nodes["lowest"], nodes["level"]), np.nan)
        values = {
            "conditioned": conditioned,
            "flow_direction": _ESRI_CODES.take(nodes["direction"]),
            "upstream_area": np.where(is_present, size**2 * nodes["area"], np.nan),
            "hand": np.where(has_channel, conditioned - nodes["level"], np.nan),
            "distance": np.where(has_channel, size * nodes["distance"], np.nan),
            "reach_id": nodes["label"],
        }
        for name, band in bands.items():
            checkpoints.save(task.job, name, task.tile, {name: values[name].astype(band.dtype)})
        return {}

    checkpoints.ensure(task.job, "rasters", task.tile, compute)


def write_burnt(inputs: Inputs, location: Location, client: "Client | None") -> str:
    """Says in a line what was cut."""
    terrain, placement = in_own_cells(inputs.terrain)
    inputs = replace(inputs, terrain=terrain, placement=placement, must_fit=False)
    bands = {"height": Band("float32", placement.nodata, raster_files.unit_name(placement.unit))}
    output = Output.checked(storage.absolute(location), bands, inputs, (".tif", ".zarr"))
    with open_site(inputs, client, output.url, "burn") as site:
        tiles = site.tiles(inputs.settings.tile_size)
        cells, depths = np.transpose(
            list(site.run("Burning", partial(_burn, burn_channels(site)), tiles))
        )
        raster_files.write(output, tiles, site.run)
    return f"{cells.sum():,.0f} cells lowered, by at most {placement.unit * depths.max():.2f} m"


def _burn(channels: Channels, task: TileJob) -> np.ndarray:
    """Returns the number of cells that were lowered, and the deepest cut. Nodata stays."""

    def compute() -> Arrays:
        window = window_of(task)
        heights, reaches = task.job.pyramid.read(0, *window), channels.within(window)
        before = heights[at := indices_in(reaches["cell"], window)]
        heights[at] = after = np.minimum(before, reaches["bed"])
        checkpoints.save(task.job, "height", task.tile, {"height": heights})
        cuts = (before - after)[after < before]
        return {"cuts": np.array([len(cuts), cuts.max(initial=0)], float)}

    return checkpoints.ensure(task.job, "burnt", task.tile, compute)["cuts"]
