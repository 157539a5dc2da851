"""From the tiles' pieces to the network's reaches, and from those to its parts."""

import functools

import numpy as np

from tiledforest.formats import parts
from tiledforest.kernels.merges import Arrays
from tiledforest.pipeline.layout import Tile
from tiledforest.pipeline.stages import blocks, checkpoints
from tiledforest.pipeline.stages.tiles import TileJob
from tiledforest.stitch.layers import concatenate_layers, layers_of, loop_layers
from tiledforest.stitch.loops import Vertices, find_loops, line_of
from tiledforest.stitch.reaches import edges_along
from tiledforest.stitch.review import possible_culverts
from tiledforest.stitch.stitching import Stitched
from tiledforest.tasks import Run

AROUND = 256  # cells beyond a tile, in which a loop may end or its way round may lie


def stitch_tiles(tiles: list[TileJob], run: Run) -> None:
    cell, has_area = tiles[0].job.pyramid.grid.cell, tiles[0].parameters.has_flow
    merge = functools.partial(Stitched, cell=cell, has_area=has_area)
    blocks.solve(blocks.Problem("Stitching", "pieces", "reaches", merge), tiles, run)


def _forest_around(task: TileJob, stored: dict[Tile, Arrays]) -> Vertices:
    solutions = checkpoints.load_all(task.job, "reaches", task.near)
    pairs = zip(solutions, task.near, strict=True)
    reach_ids = np.concatenate([each["reach_ids"][stored[tile]["piece"]] for each, tile in pairs])
    edges = np.concatenate([stored[tile]["edges"] for tile in task.near])
    left, top, right, bottom = task.layout.core(task.tile)
    beyond = np.max(
        [left - edges["ax"], top - edges["ay"], edges["ax"] - right, edges["ay"] - bottom], axis=0
    )
    is_kept = (reach_ids > 0) & (beyond < AROUND)
    return Vertices.of(edges[is_kept], reach_ids[is_kept])


def _write(task: TileJob) -> parts.Part | None:
    """The reaches that end in one tile, and its loops."""
    job, grid, core = task.job, task.job.pyramid.grid, task.layout.core(task.tile)
    solution, channels = (
        checkpoints.load(job, each, task.tile) for each in ("reaches", "channels")
    )
    reaches, runs = solution["reaches"], solution["runs"]
    passed = {
        number: Tile(*divmod(number, task.layout.tile_cols))
        for number in np.unique(runs["tile"]).tolist()
    }
    tiles = sorted({*passed.values(), *task.near})
    stored = dict(zip(tiles, checkpoints.load_all(job, "edges", tiles), strict=True))
    found, scale = [], (grid.cell, grid.to_source)
    if len(reaches):
        edges = edges_along(
            runs, {number: stored[tile]["edges"] for number, tile in passed.items()}
        )
        reach = np.repeat(np.repeat(np.arange(len(reaches)), reaches["runs"]), runs["count"])
        found.append(layers_of(reaches, edges, reach, *scale, task.parameters))
    if len((forest := _forest_around(task, stored)).places):
        if loops := find_loops(forest, channels, core, task.known.barriers):
            found.append(loop_layers(loops, *scale, task.parameters))
        links, lines = channels["links"], [line_of(edges) for edges, _ in loops]
        x, y = links["ax"], links["ay"]
        links = links[(x >= core[0]) & (y >= core[1]) & (x < core[2]) & (y < core[3])]
        found.append({"review": possible_culverts(links, forest, lines, *scale)})
    names = {name for layers in found for name in layers}
    layers = {
        name: concatenate_layers([each[name] for each in found if name in each]) for name in names
    }
    if not task.parameters.has_flow:
        layers = {name: layers[name] for name in names - {"culverts", "review"}}
    return parts.write_part(job.parts, task.number, layers, grid.crs)


def write_reaches(tiles: list[TileJob], run: Run) -> list[parts.Part | None]:
    return list(run("Writing reaches", _write, tiles))
