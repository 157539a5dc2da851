"""The stages of an extraction, in order."""

import tempfile

import numpy as np

from tiledforest.network.formats.parts import Part
from tiledforest.options.settings import Settings
from tiledforest.pipeline.job import Job
from tiledforest.pipeline.stages.forests import fit_tiles
from tiledforest.pipeline.stages.polygons import write_catchments, write_waterbodies
from tiledforest.pipeline.stages.seams import route_tiles
from tiledforest.pipeline.stages.stitching import stitch_tiles, write_reaches
from tiledforest.pipeline.stages.surfaces import summarise_tiles
from tiledforest.pipeline.stages.tiles import divide
from tiledforest.tasks import Run, run_here


def find_network(job: Job, run: Run) -> list[Part | None]:
    """Write the network's parts. A task with a checkpoint in the work folder does not run again.

    Each stage leaves a checkpoint for each tile, which the next one loads.
    """
    if not (tiles := divide(job)):
        return []
    summarise_tiles(tiles, run)  # leaves surfaces, and the passes between their seams
    route_tiles(tiles, run)  # leaves the flows across the seams
    bodies = fit_tiles(tiles, run)  # leaves edges, and the pieces that they form
    stitch_tiles(tiles, run)  # leaves the reaches that end in each tile
    written = write_reaches(tiles, run) + write_waterbodies(tiles, bodies, run)
    return written + (write_catchments(tiles, run) if job.settings.catchments else [])


def compile_kernels(settings: Settings) -> None:
    """Extract a toy network, so that all the kernels which these settings need are on disk."""
    import xarray

    from tiledforest.pipeline.stages.ingest import ingest
    from tiledforest.sources.description import describe

    y, x = np.mgrid[:96, :160] + 0.5
    trench = np.exp(-(((y - 32) / 2) ** 2)) + np.exp(-(((x - y - 40) / 2) ** 2)) * (y < 32)
    heights = (0.01 * x - trench.clip(max=1)).astype(np.float32)
    heights[44:, 90:], heights[50:53, 20:23] = -0.5, np.nan  # the sea, and a hole
    toy = xarray.DataArray(heights, coords={"y": 5e6 - y[:, 0], "x": 5e5 + x[0]}, dims=("y", "x"))
    wanted = settings.model_dump(include={"image", "model", "preset", "start"})
    small = Settings(
        **wanted, crs="EPSG:25832", z_unit="m", tile_size=128, max_width=12, catchments=True
    )
    with tempfile.TemporaryDirectory() as folder:
        described = describe(toy, small.model_copy(update={"image": None}))
        pyramid = ingest(described, f"{folder}/toy.zarr", run_here)
        find_network(Job(pyramid, small, f"{folder}/work", f"{folder}/parts"), run_here)
