"""Write the water bodies and the catchments, each whole, from one of the tiles that it meets."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import shapely

from tiledforest.drainage import catchments
from tiledforest.drainage.waterbodies import Kind
from tiledforest.formats import parts
from tiledforest.kernels.cells import unpack_cells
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
    sources: list[Tile]  # which hold their outlines

    def __str__(self) -> str:
        return str(self.task)


def _shares(tiles: list[TileJob], writers: Iterable[np.ndarray]) -> list[Polygons]:
    """`writers` are, for each tile, the numbers of those that write its polygons."""
    sources = defaultdict(list)
    for task, numbers in zip(tiles, writers, strict=True):
        for number in set(numbers.tolist()):
            sources[number].append(task.tile)
    places = {
        Tile(*divmod(number, tiles[0].layout.tile_cols)): sources[number]
        for number in sorted(sources)
    }
    return [Polygons(replace(tiles[0], tile=tile), own) for tile, own in places.items()]


def _write(
    layer: str, task: TileJob, united: tuple[np.ndarray, np.ndarray], columns: Arrays
) -> parts.Part | None:
    (rows, shapes), grid = united, task.job.pyramid.grid
    if grid.frame:  # a straight side is a curve in the source's CRS; neighbours must bend alike
        shapes = shapely.segmentize(shapes, 1)
    table = {name: values[rows] for name, values in columns.items()}
    table["geometry"] = shapely.transform(shapes, grid.to_source, interleaved=False)
    return parts.write_part(task.job.parts, task.number, {layer: table}, grid.crs)


def _rows_in(ordered: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    return np.where(np.isin(numbers, ordered), np.searchsorted(ordered, numbers), -1)


def _writers_of(bodies: np.ndarray, task: TileJob) -> np.ndarray:
    """The tile of the cell that each body is numbered by."""
    rows, cols = np.array(unpack_cells(bodies["number"])) // task.layout.tile_size
    return rows * task.layout.tile_cols + cols


def _write_bodies(share: Polygons) -> parts.Part | None:
    job, sources = share.task.job, share.sources
    bodies = [each["bodies"] for each in checkpoints.load_all(job, "flows", sources)]
    every = np.concatenate(bodies)
    own = every[_writers_of(every, share.task) == share.task.number]
    own = own[np.unique(own["number"], return_index=True)[1]]
    stored = zip(checkpoints.load_all(job, "waterbodies", sources), bodies, strict=True)
    united = unite([(s, _rows_in(own["number"], b["number"])[s["labels"] - 1]) for s, b in stored])
    return _write("waterbodies", share.task, united, {"kind": KINDS[own["kind"]], "z": own["z"]})


def write_waterbodies(
    tiles: list[TileJob], bodies: list[np.ndarray], run: Run
) -> list[parts.Part | None]:
    shares = _shares(tiles, map(_writers_of, bodies, tiles))
    return list(run("Writing waterbodies", _write_bodies, shares))


def _follow(task: TileJob) -> int:
    """Returns the highest id of the reaches that end in the tile."""
    reaches = checkpoints.load(task.job, "reaches", task.tile)["reaches"]

    def compute() -> Arrays:
        tree = checkpoints.load(task.job, "directions", task.tile)
        mouths = reaches["last_cell"], reaches["reach_id"]
        return {"crossings": catchments.follow_entries(tree, *mouths)}

    checkpoints.ensure(task.job, "crossings", task.tile, compute)
    return int(reaches["reach_id"].max(initial=0))


def _outline(task: TileJob) -> np.ndarray:
    tree = checkpoints.load(task.job, "directions", task.tile)
    reaches = checkpoints.load(task.job, "reaches", task.tile)["reaches"]
    crossings = checkpoints.load(task.job, "crossed", task.tile)["crossings"]
    exits = crossings[crossings["is_exit"]]
    cells = np.append(reaches["last_cell"], exits["cell"])
    labels, ids = catchments.label(tree, cells, np.append(reaches["reach_id"], exits["reach_id"]))
    outlines = outline(labels, tuple(tree["corner"].tolist()))
    outlines["labels"] = ids[outlines["labels"] - 1]
    checkpoints.save(task.job, "catchments", task.tile, outlines)
    return ids


def _write_catchments(share: Polygons) -> parts.Part | None:
    task = share.task
    own = np.sort(checkpoints.load(task.job, "reaches", task.tile)["reaches"]["reach_id"])
    stored = checkpoints.load_all(task.job, "catchments", share.sources)
    united = unite([(each, _rows_in(own, each["labels"])) for each in stored])
    return _write("catchments", task, united, {"reach_id": own})


def write_catchments(tiles: list[TileJob], run: Run) -> list[parts.Part | None]:
    """Each is written by the tile in which its reach ends. Ids run tile by tile."""
    highest = np.maximum.accumulate(list(run("Following catchments", _follow, tiles)))
    problem = blocks.Problem("Joining catchments", "crossings", "crossed", catchments.Crossings)
    blocks.solve(problem, tiles, run)
    numbers, met = (
        np.array([task.number for task in tiles]),
        run("Outlining catchments", _outline, tiles),
    )
    shares = _shares(tiles, (numbers[np.searchsorted(highest, ids)] for ids in met))
    return list(run("Writing catchments", _write_catchments, shares))
