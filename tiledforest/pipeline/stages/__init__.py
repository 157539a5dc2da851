"""The stages of an extraction, in order."""

from tiledforest.formats.parts import Part
from tiledforest.pipeline.job import Job
from tiledforest.pipeline.stages.forests import fit_tiles
from tiledforest.pipeline.stages.polygons import write_catchments, write_waterbodies
from tiledforest.pipeline.stages.seams import route_tiles
from tiledforest.pipeline.stages.stitching import stitch_tiles, write_reaches
from tiledforest.pipeline.stages.surfaces import summarise_tiles
from tiledforest.pipeline.stages.tiles import divide
from tiledforest.tasks import Run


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
