"""From the tiles' pieces to the network's reaches, and from those to its parts."""

import functools

import numpy as np

from tiledforest.network.formats import parts
from tiledforest.pipeline.stages import blocks, checkpoints
from tiledforest.pipeline.stages.tiles import TileJob
from tiledforest.stitch.layers import layers_of, loops_layer
from tiledforest.stitch.reaches import edges_along
from tiledforest.stitch.stitching import Stitched
from tiledforest.tasks import Run


def stitch_tiles(tiles: list[TileJob], run: Run) -> None:
    job = tiles[0].job
    merge = functools.partial(Stitched, cell=job.pyramid.grid.cell, has_area=not job.settings.image)
    blocks.solve(blocks.Problem("Stitching", "pieces", "reaches", merge), tiles, run)


def _write(task: TileJob) -> parts.Part | None:
    """The reaches that end in one tile, and its loops."""
    job, grid = task.job, task.job.pyramid.grid
    solution = checkpoints.load(job, "reaches", task.tile)
    reaches, runs = solution["reaches"], solution["runs"]
    numbers = np.union1d(runs["tile"], [task.number]).tolist()
    passed = [divmod(number, task.layout.tile_cols) for number in numbers]
    stored = dict(zip(numbers, checkpoints.load_all(job, "edges", passed), strict=True))

    loops = stored[task.number]["loops"]
    loops["a"], loops["b"] = (solution["reach_ids"][loops[end]] for end in "ab")
    layers = {"loops": loops_layer(loops, grid.cell, grid.to_source)}
    if len(reaches):
        edges = edges_along(runs, {number: each["edges"] for number, each in stored.items()})
        reach = np.repeat(np.repeat(np.arange(len(reaches)), reaches["runs"]), runs["count"])
        layers |= layers_of(reaches, edges, reach, grid.cell, grid.to_source, task.parameters)
    return parts.write_part(job.parts, task.number, layers, grid.crs)


def write_reaches(tiles: list[TileJob], run: Run) -> list[parts.Part | None]:
    return list(run("Writing reaches", _write, tiles))
