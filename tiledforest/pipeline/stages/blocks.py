"""Solve a problem of the whole region by a tree of merges, in which each block is a task.

Summaries and solutions go through the work folder, so the command holds none of them.
"""

import functools
from collections import defaultdict
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from tiledforest.kernels.cells import unpack_cells
from tiledforest.kernels.merges import Arrays, Merge, Merged
from tiledforest.pipeline.job import Job
from tiledforest.pipeline.layout import Layout, Tile
from tiledforest.pipeline.stages import checkpoints
from tiledforest.pipeline.stages.tiles import TileJob
from tiledforest.tasks import Run


@dataclass(frozen=True)
class Problem:
    label: str
    summaries: str  # the checkpoints that the tiles have left
    solutions: str  # and those that are left for them
    merge: Merge
    is_whole: bool = False  # whether tiles leave all their rows, to be summarised one by one first


@dataclass(frozen=True)
class Block:
    job: Job
    level: int  # a tile's is 0
    shape: tuple[int, int]  # in tiles
    place: Tile
    parts: list[Tile]
    is_region: bool

    def is_shared(self, cells: np.ndarray) -> np.ndarray:
        size = Layout.of(self.job.pyramid.grid, self.job.settings).tile_size
        (rows, cols), (height, width) = unpack_cells(cells), size * np.array(self.shape)
        is_on_seam = ((rows % height == 0) & (rows > 0)) | ((cols % width == 0) & (cols > 0))
        return (cells > 0) & is_on_seam

    def __str__(self) -> str:
        (rows, cols), (row, col) = self.shape, np.multiply(self.shape, self.place)
        return f"block of {rows} x {cols} tiles from row {row}, column {col}"


def _levels(tiles: list[TileJob], shapes: list[tuple[int, int]]) -> list[list[Block]]:
    job, places = tiles[0].job, [task.tile for task in tiles]
    levels: list[list[Block]] = []
    for level, ((rows, cols), shape) in enumerate(pairwise(shapes), 1):
        parts = defaultdict(list)
        for row, col in places:
            parts[Tile(row * rows // shape[0], col * cols // shape[1])].append(Tile(row, col))
        is_region, places = shape == shapes[-1], list(parts)
        levels.append([Block(job, level, shape, *each, is_region) for each in parts.items()])
    return levels


def _stage(name: str, level: int) -> str:
    return f"{name}-{level}" if level else name


def _merge_parts(problem: Problem, block: Block) -> Merged:
    stage = _stage(problem.summaries, block.level - 1)
    return problem.merge(checkpoints.load_all(block.job, stage, block.parts), block.is_shared)


def _summarise(problem: Problem, block: Block) -> None:
    stage = _stage(problem.summaries, block.level)
    checkpoints.ensure(
        block.job, stage, block.place, lambda: _merge_parts(problem, block).summary()
    )


def _split(problem: Problem, block: Block) -> None:
    job, stage = block.job, _stage(problem.solutions, block.level)

    def compute() -> Arrays:
        solution = None if block.is_region else checkpoints.load(job, stage, block.place)
        solutions = dict(
            zip(block.parts, _merge_parts(problem, block).split(solution), strict=True)
        )
        checkpoints.save_all(job, _stage(problem.solutions, block.level - 1), solutions)
        return {}

    checkpoints.ensure(job, f"{stage}-split", block.place, compute)


def solve(problem: Problem, tiles: list[TileJob], run: Run) -> None:
    """Leave a solution for each tile."""
    *lower, region = _levels(tiles, [(1, 1)] * problem.is_whole + tiles[0].layout.block_shapes())
    for blocks in lower:
        label = f"{problem.label}, up {blocks[0].level}"
        list(run(label, functools.partial(_summarise, problem), blocks))
    list(run(problem.label, functools.partial(_split, problem), region))
    for blocks in lower[::-1]:
        label = f"{problem.label}, down {blocks[0].level}"
        list(run(label, functools.partial(_split, problem), blocks))
