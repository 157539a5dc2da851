"""From the tiles' pieces to the network's reaches, and from those to its parts."""

import functools
from collections.abc import Sequence

import numpy as np

from tiledforest.formats import parts
from tiledforest.kernels.merges import Arrays
from tiledforest.pipeline.layout import Tile
from tiledforest.pipeline.stages import blocks, checkpoints
from tiledforest.pipeline.stages.tiles import TileJob
from tiledforest.stitch.layers import concatenate_layers, layers_of, loop_layers
from tiledforest.stitch.loops import Vertices, find_loops, line_of
from tiledforest.stitch.reaches import edges_along
from tiledforest.stitch.review import Layer, possible_culverts
from tiledforest.stitch.stitching import Stitched
from tiledforest.tasks import Run

Layers = dict[str, Layer]

AROUND = 256  # cells beyond a tile, in which a loop may end or its way round may lie


def stitch_tiles(tiles: list[TileJob], run: Run) -> None:
    cell, has_area = tiles[0].job.pyramid.grid.cell, tiles[0].parameters.has_flow
    merge = functools.partial(Stitched, cell=cell, has_area=has_area)
    blocks.solve(blocks.Problem("Stitching", "pieces", "reaches", merge), tiles, run)


def _forest_around(
    task: TileJob, solutions: dict[Tile, Arrays], stored: dict[Tile, Arrays]
) -> Vertices:
    (left, top, right, bottom), edges, reach_ids = task.layout.core(task.tile), [], []
    for tile in task.near:
        own, ids = stored[tile]["edges"], solutions[tile]["reach_ids"][stored[tile]["piece"]]
        x, y = own["ax"], own["ay"]
        is_kept = (ids > 0) & (np.max([left - x, top - y, x - right, y - bottom], axis=0) < AROUND)
        edges.append(own.compress(is_kept))
        reach_ids.append(ids[is_kept])
    return Vertices.of(np.concatenate(edges), np.concatenate(reach_ids))


def _reach_layers(task: TileJob, solution: Arrays, edges_by_tile: dict[int, np.ndarray]) -> Layers:
    reaches, runs, grid = solution["reaches"], solution["runs"], task.job.pyramid.grid
    edges = edges_along(runs, edges_by_tile)
    reach = np.repeat(np.repeat(np.arange(len(reaches)), reaches["runs"]), runs["count"])
    return layers_of(reaches, edges, reach, grid.cell, grid.to_source, task.parameters)


def _loop_layers(task: TileJob, forest: Vertices, channels: Arrays) -> Layers:
    """With the links of this tile that neither a reach nor a loop follows, for review."""
    core, grid, links = task.layout.core(task.tile), task.job.pyramid.grid, channels["links"]
    loops, scale = (
        find_loops(forest, channels, core, task.known.barriers),
        (grid.cell, grid.to_source),
    )
    x, y, lines = links["ax"], links["ay"], [line_of(edges) for edges, _ in loops]
    links = links[(x >= core[0]) & (y >= core[1]) & (x < core[2]) & (y < core[3])]
    review = {"review": possible_culverts(links, forest, lines, *scale)}
    return review | loop_layers(loops, *scale, task.parameters) if loops else review


def _write(task: TileJob) -> parts.Part | None:
    """The reaches that end in one tile, and its loops."""

    def load(stage: str, tiles: Sequence[Tile]) -> dict[Tile, Arrays]:
        return dict(zip(tiles, checkpoints.load_all(task.job, stage, tiles), strict=True))

    solutions, found = load("reaches", task.near), []
    numbers = np.unique(solutions[task.tile]["runs"]["tile"]).tolist()
    passed = {number: Tile(*divmod(number, task.layout.tile_cols)) for number in numbers}
    stored = load("edges", sorted({*passed.values(), *task.near}))
    if len(solutions[task.tile]["reaches"]):
        edges = {number: stored[tile]["edges"] for number, tile in passed.items()}
        found.append(_reach_layers(task, solutions[task.tile], edges))
    if len((forest := _forest_around(task, solutions, stored)).places):
        found.append(_loop_layers(task, forest, checkpoints.load(task.job, "channels", task.tile)))
    names = {name for layers in found for name in layers}
    layers = {
        name: concatenate_layers([each[name] for each in found if name in each])
        for name in (names if task.parameters.has_flow else names - {"culverts", "review"})
    }
    return parts.write_part(task.job.parts, task.number, layers, task.job.pyramid.grid.crs)


def write_reaches(tiles: list[TileJob], run: Run) -> list[parts.Part | None]:
    return list(run("Writing reaches", _write, tiles))
