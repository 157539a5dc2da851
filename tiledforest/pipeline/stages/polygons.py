"""Write the water bodies and the catchments, each whole, from the tile in which it begins."""

import functools
from collections import defaultdict
from dataclasses import dataclass

import numpy as np
import shapely

from tiledforest.drainage import catchments
from tiledforest.drainage.waterbodies import Kind
from tiledforest.formats import parts
from tiledforest.kernels.merges import Arrays
from tiledforest.pipeline.layout import Tile
from tiledforest.pipeline.stages import blocks, checkpoints
from tiledforest.pipeline.stages.tiles import TileJob
from tiledforest.stitch.outlines import outline, unite
from tiledforest.tasks import Run

KINDS = np.array([kind.name.lower() for kind in Kind])


@dataclass(frozen=True)
class Polygons:
    """The rows of a layer that one tile writes."""

    task: TileJob
    columns: dict[str, np.ndarray]
    rows: dict[Tile, np.ndarray]  # for each label of a tile, from 1 on: its row here, or -1

    def __str__(self) -> str:
        return str(self.task)


def _write(layer: str, share: Polygons) -> parts.Part | None:
    job, grid = share.task.job, share.task.job.pyramid.grid
    stored = [(checkpoints.load(job, layer, tile), rows) for tile, rows in share.rows.items()]
    rows, shapes = unite([(each, rows[each["labels"] - 1]) for each, rows in stored])
    if grid.frame:  # a straight side is a curve in the source's CRS; neighbours must bend alike
        shapes = shapely.segmentize(shapes, 1)
    columns = {name: values[rows] for name, values in share.columns.items()}
    columns["geometry"] = shapely.transform(shapes, grid.to_source, interleaved=False)
    return parts.write_part(job.parts, share.task.number, {layer: columns}, grid.crs)


def _write_layer(
    layer: str,
    tiles: list[TileJob],
    numbers: list[np.ndarray],
    columns: dict[str, np.ndarray],
    run: Run,
) -> list[parts.Part | None]:
    """Each label of each tile has the number of its polygon, and a row in `columns`."""
    tile = np.repeat(np.arange(len(tiles)), [len(own) for own in numbers])
    _, first, polygon = np.unique(np.concatenate(numbers), return_index=True, return_inverse=True)
    writer = tile[first]
    row = np.argsort(np.argsort(writer, kind="stable")) - np.searchsorted(np.sort(writer), writer)
    rows: dict[int, dict[Tile, np.ndarray]] = defaultdict(dict)
    for task, own in zip(
        tiles, np.split(polygon, np.cumsum([len(n) for n in numbers])[:-1]), strict=True
    ):
        for k in set(writer[own].tolist()):
            rows[k][task.tile] = np.where(writer[own] == k, row[own], -1)
    firsts = np.split(first[np.argsort(writer, kind="stable")], np.cumsum(np.bincount(writer))[:-1])
    shares = [
        Polygons(tiles[k], {name: values[firsts[k]] for name, values in columns.items()}, rows[k])
        for k in sorted(rows)
    ]
    return list(run(f"Writing {layer}", functools.partial(_write, layer), shares)) if shares else []


def write_waterbodies(
    tiles: list[TileJob], bodies: list[np.ndarray], run: Run
) -> list[parts.Part | None]:
    every = np.concatenate(bodies)
    columns = {"kind": KINDS[every["kind"]], "z": every["z"]}
    return _write_layer("waterbodies", tiles, [own["number"] for own in bodies], columns, run)


def _follow(task: TileJob) -> None:
    def compute() -> Arrays:
        tree = checkpoints.load(task.job, "directions", task.tile)
        reaches = checkpoints.load(task.job, "reaches", task.tile)["reaches"]
        mouths = reaches["last_cell"], reaches["reach_id"]
        return {"crossings": catchments.follow_entries(tree, *mouths)}

    checkpoints.ensure(task.job, "crossings", task.tile, compute)


def _outline(task: TileJob) -> np.ndarray:
    tree = checkpoints.load(task.job, "directions", task.tile)
    reaches = checkpoints.load(task.job, "reaches", task.tile)["reaches"]
    crossings = checkpoints.load(task.job, "crossed", task.tile)["crossings"]
    exits = crossings[crossings["is_exit"]]
    cells = np.append(reaches["last_cell"], exits["cell"])
    labels, ids = catchments.label(tree, cells, np.append(reaches["reach_id"], exits["reach_id"]))
    outlines = outline(labels, tuple(tree["corner"].tolist()))
    checkpoints.save(task.job, "catchments", task.tile, outlines)
    return ids


def write_catchments(tiles: list[TileJob], run: Run) -> list[parts.Part | None]:
    list(run("Following catchments", _follow, tiles))
    problem = blocks.Problem("Joining catchments", "crossings", "crossed", catchments.Crossings)
    blocks.solve(problem, tiles, run)
    numbers = list(run("Outlining catchments", _outline, tiles))
    return _write_layer("catchments", tiles, numbers, {"reach_id": np.concatenate(numbers)}, run)
