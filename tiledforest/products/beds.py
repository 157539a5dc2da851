"""The cells of a network's channels, and a bed along them that rises only out of pits.

These are sparse, so they are worked out in squares of one size, whatever the tiles of the job.
Neighbouring squares share a row of cells. A cell's number is that of `routing.cell_ids`.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product

import numpy as np

from tiledforest.drainage.flooding import OUT
from tiledforest.formats import schema
from tiledforest.kernels import graphs
from tiledforest.kernels.cells import pack_cells, unpack_cells
from tiledforest.kernels.jit import allocating_kernel
from tiledforest.kernels.merges import Arrays, IsShared, Joined
from tiledforest.kernels.records import record_type, records
from tiledforest.pipeline.job import Job
from tiledforest.pipeline.stages import blocks, checkpoints
from tiledforest.pipeline.stages.checkpoints import Place
from tiledforest.pipeline.stages.tiles import TileJob
from tiledforest.products.lines import cells_along, corners_of
from tiledforest.products.pits import find_pits
from tiledforest.products.site import Site
from tiledforest.pyramid import windows
from tiledforest.pyramid.windows import Window

SQUARE = 1024  # cells a side
_PATCH = 256  # cells a side over which roughness is measured
_PIT_CONTEXT = 1000.0  # metres around a square that are looked at, to tell a pit from a channel
_LINES_AT_ONCE = 1024  # their cells take far more memory than their vertices
# The direction of each step in rows and columns, from -1 to 1.
_DIRECTIONS = np.array([[4, 2, 6], [0, OUT, 1], [7, 3, 5]])

CHANNEL = record_type(
    cell="i8", reach_id="i8", bed="f4", roughness="f4", direction="u1", is_corner="?"
)


def is_within(cells: np.ndarray, window: Window) -> np.ndarray:
    (row, col), (rows, cols) = unpack_cells(cells), window
    return (row >= rows.start) & (row < rows.stop) & (col >= cols.start) & (col < cols.stop)


def indices_in(cells: np.ndarray, window: Window) -> tuple[np.ndarray, np.ndarray]:
    row, col = unpack_cells(cells)
    return row - window[0].start, col - window[1].start


def window_of(task: TileJob, before: int = 0, after: int = 0) -> Window:
    """A tile's own cells, with so many more before and after them."""
    left, top, right, bottom = map(int, task.layout.core(task.tile))
    return slice(top - before, bottom + after), slice(left - before, right + after)


@dataclass(frozen=True)
class Channels:
    """Where the burnt channels are stored."""

    job: Job
    is_stored: np.ndarray  # by the row and column of each square

    def near(self, window: Window) -> list[Place]:
        rows, cols = self.is_stored.shape
        under = windows.squares_under(window, SQUARE)
        return [
            (r, c) for r, c in under if 0 <= r < rows and 0 <= c < cols and self.is_stored[r, c]
        ]

    def within(self, window: Window) -> np.ndarray:
        found = [records(0, CHANNEL)]
        for place in self.near(window):
            cells = checkpoints.load(self.job, "channels", place)["cells"]
            cells["bed"] = checkpoints.load(self.job, "beds", place)["bed"]
            own = windows.overlap(window, windows.square(*place, SQUARE)) or window
            found.append(cells[is_within(cells["cell"], own)])
        return np.concatenate(found, dtype=CHANNEL)


@dataclass(frozen=True)
class Square:
    task: TileJob
    batches: list[int]  # of the lines that may touch it

    def __str__(self) -> str:
        return str(self.task)


def burn_channels(site: Site) -> Channels:
    squares = site.tiles(SQUARE)
    layout = squares[0].layout
    channels = Channels(squares[0].job, np.zeros((layout.tile_rows, layout.tile_cols), bool))
    channels.is_stored[tuple(np.transpose([task.tile for task in squares]))] = True
    batches = _store_lines(site, channels.job)
    list(
        site.run("Tracing channels", _trace, [Square(task, batches[task.tile]) for task in squares])
    )
    unit = site.inputs.placement.unit
    list(site.run("Finding pits", partial(_cut_at_pits, channels, unit), squares))
    problem = blocks.Problem("Lowering beds", "steps", "beds", Beds, is_whole=True)
    blocks.solve(problem, squares, site.run)
    return channels


def _store_lines(site: Site, job: Job) -> dict[Place, list[int]]:
    """Save the lines in batches, where workers reach them. Returns the batches near each square."""
    batches, last = defaultdict(list), (np.array(site.pyramid.grid.shape) - 1) // SQUARE
    tables = (
        table.slice(start, _LINES_AT_ONCE)
        for table in site.inputs.network.tables("reaches")
        for start in range(0, len(table), _LINES_AT_ONCE)
    )
    for number, table in enumerate(tables):
        xyz, line = site.inputs.in_cells(schema.geometry_of(table))
        yx, starts = xyz[:, 1::-1], np.flatnonzero(np.diff(line, prepend=-1))
        # The first and the last square that each line may touch; none, if it cannot be projected.
        low = ((np.minimum.reduceat(yx, starts) - 1) // SQUARE).clip(0)
        high = np.minimum(np.maximum.reduceat(yx, starts) // SQUARE, last)
        spans = np.nan_to_num(np.hstack([low, high]), nan=-1).astype(int)
        batch = {name: table[name].to_numpy() for name in ("reach_id", "upstream_length")}
        checkpoints.save(
            job, "lines", (0, number), batch | {"xyz": xyz, "line": line, "spans": spans}
        )
        spans = np.unique(spans, axis=0).tolist()
        under = (product(range(a, c + 1), range(b, d + 1)) for a, b, c, d in spans)
        for place in set().union(*under):
            batches[place].append(number)
    return batches


def _visits(task: TileJob, batch: Arrays) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each time that a reach meets a cell of a square; that reach's size; and the steps between."""
    shape, (low, high) = task.layout.shape, np.hsplit(batch["spans"], 2)
    is_near = ((low <= task.tile) & (high >= task.tile))[batch["line"]].all(axis=1)
    cells, line = cells_along(batch["xyz"][is_near, :2], batch["line"][is_near], shape)
    visits, goes_on = records(len(line), CHANNEL), np.diff(line, append=-1) == 0
    visits["cell"], visits["reach_id"] = pack_cells(*cells.T), batch["reach_id"][line]
    visits["is_corner"], ahead = corners_of(cells, line), np.arange(len(line)) + goes_on
    ahead += visits["is_corner"][ahead]
    visits["direction"] = _DIRECTIONS[tuple((cells[ahead] - cells + 1).T)]
    is_inside = is_within(visits["cell"], window_of(task, after=1)) & (cells < shape).all(axis=1)
    step = np.flatnonzero(goes_on & is_inside & np.roll(is_inside, -1))
    steps = visits["cell"][step[:, None] + (0, 1)]
    return visits[is_inside], batch["upstream_length"][line[is_inside]], steps


def _trace(square: Square) -> None:
    task = square.task

    def compute() -> Arrays:
        stored = (checkpoints.load(task.job, "lines", (0, k)) for k in square.batches)
        none = records(0, CHANNEL), np.empty(0), np.empty((0, 2), np.int64)
        parts = zip(none, *(_visits(task, batch) for batch in stored), strict=True)
        visits, sizes, steps = map(np.concatenate, parts)
        # A cell follows the last visit of its largest reach, so the directions form no cycle.
        order = np.lexsort((visits["reach_id"], sizes, ~visits["is_corner"]))[::-1]
        cells = visits[order[np.unique(visits["cell"][order], return_index=True)[1]]]
        window = window_of(task, after=1)
        heights, at = task.job.pyramid.read(0, *window), indices_in(cells["cell"], window)
        cells["bed"] = np.nan_to_num(heights[at], nan=np.inf)
        patches = np.minimum(at, SQUARE - 1) // _PATCH
        cells["roughness"] = _roughness(heights[:SQUARE, :SQUARE])[tuple(patches)]
        return {"cells": cells, "steps": steps}

    checkpoints.ensure(task.job, "channels", task.tile, compute)


def _cut_at_pits(channels: Channels, unit: float, task: TileJob) -> None:
    """Leave a square's steps, less those that would pass on the height of a pit."""

    def compute() -> Arrays:
        own, size = checkpoints.load(task.job, "channels", task.tile), task.job.pyramid.grid.cell
        margin = max(_PATCH, round(_PIT_CONTEXT / size))
        around = window_of(task, margin, margin)
        near = Joined(checkpoints.load_all(task.job, "channels", channels.near(around)))
        cells, steps = near["cells"], near["steps"]
        cells = cells[is_within(cells["cell"], around)]
        ids, first = np.unique(cells["cell"], return_index=True)
        steps = np.searchsorted(ids, steps[is_within(steps, around).all(axis=1)])
        heights, roughness = (unit * cells[name][first] for name in ("bed", "roughness"))
        pits = ids[find_pits(steps, heights, roughness, size)]
        kept = own["steps"][~np.isin(own["steps"][:, 0], pits)]
        return {"cell": own["cells"]["cell"], "bed": own["cells"]["bed"], "steps": kept}

    checkpoints.ensure(task.job, "steps", task.tile, compute)


class Beds:
    """A block's channel cells, each of which passes its height on downstream.

    It passes up the ways from one of its seams to another, by their ends and their forks alone.
    """

    def __init__(self, parts: Sequence[Arrays], is_shared: IsShared):
        self._joined = joined = Joined(parts)
        self._cells, self._node = np.unique(joined["cell"], return_inverse=True)
        self._steps = np.searchsorted(self._cells, joined["steps"])
        self._bed = np.full(len(self._cells), np.inf, np.float32)
        np.minimum.at(self._bed, self._node, joined["bed"])
        is_seam = is_shared(self._cells)
        is_inner, seams = (~is_seam).astype("f4"), np.flatnonzero(is_seam)
        below, above = (
            _lowest_upstream(is_inner, seams, self._steps[:, ::way].copy()) == 0 for way in (1, -1)
        )
        self._ways = np.unique(self._steps[(below & above)[self._steps].all(axis=1)], axis=0)
        self._is_open = is_seam | (np.bincount(self._ways[:, 0], minlength=len(is_seam)) > 1)

    def summary(self) -> Arrays:
        bed, is_open = _lower_to_upstream_minimum(self._bed, self._steps), self._is_open
        (upper, lower), onward = self._ways.T, np.full(len(bed), -1)
        onward[upper] = lower
        ways = np.column_stack([upper, graphs.first_known(onward, is_open)[lower]])
        steps = self._cells[ways[is_open[upper]]]
        return {"cell": self._cells[is_open], "bed": bed[is_open], "steps": steps}

    def split(self, solution: Arrays | None) -> list[Arrays]:
        if solution:
            self._bed[self._is_open] = solution["bed"]
        bed = _lower_to_upstream_minimum(self._bed, self._steps)[self._node]
        return [{"bed": own} for own in self._joined.split(bed, "cell")]


def _roughness(heights: np.ndarray) -> np.ndarray:
    """For each patch, the median change of slope between neighbours in a row, as a height."""
    found = np.zeros([-(-side // _PATCH) for side in heights.shape], np.float32)
    for row, col in np.ndindex(found.shape):
        bends = abs(np.diff(heights[windows.square(row, col, _PATCH)][::2], 2))
        if (bends := bends[~np.isnan(bends)]).size:
            found[row, col] = np.median(bends)
    return found


@allocating_kernel
def _lowest_upstream(heights: np.ndarray, order: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """For each cell, the least height of those that lead to it, or its own.

    Lines that share a cell make forks and cycles, so each height is spread in turn, lowest first.
    """
    first, after = np.full(len(heights), -1, np.int32), np.empty(len(steps), np.int32)
    for k in range(len(steps)):  # these chain the steps that leave each cell
        after[k], first[steps[k, 0]] = first[steps[k, 0]], k
    lowest = heights.copy()
    for source in order:
        waiting = [source]
        while waiting:
            cell = waiting.pop()
            while first[cell] >= 0:
                below, first[cell] = steps[first[cell], 1], after[first[cell]]
                lowest[below] = min(lowest[below], heights[source])
                waiting.append(below)
    return lowest


def _lower_to_upstream_minimum(heights: np.ndarray, steps: np.ndarray) -> np.ndarray:
    return _lowest_upstream(heights, np.argsort(heights), np.ascontiguousarray(steps))
