"""What a run will need, worked out from the grid and a sample of the ground."""

import html
import math
from dataclasses import dataclass

from tiledforest.cluster.progress import duration
from tiledforest.errors import InputError
from tiledforest.options.settings import Settings
from tiledforest.pipeline.layout import Layout, Tile
from tiledforest.pipeline.sampling import sample_ground
from tiledforest.pyramid.grid import Grid
from tiledforest.sources.description import Described

MIB = 2**20
# Fitted to what `benchmarks/scale.py` measures, with room to spare.
LIBRARY_BYTES = 480 * MIB  # a worker with its libraries, its kernels and a store's driver loaded
BYTES_PER_WINDOW_CELL = 150  # in mountains, where a tile has the most channels
BYTES_PER_SEAM_CELL = 1200  # for two pieces of channel; mountains have 0.7 to 1.1
SECONDS_PER_WINDOW_CELL = 0.27e-6  # on one core, to read and route it
SECONDS_PER_CHANNEL_CELL = 3.5e-6  # to fit and write a cell's length of channel, at an effort of 1
SAMPLING_SHARE = 0.3  # of that time; it grows with the effort
USUAL_DITCHES = 0.03  # cells of channel for each cell that only banks show
START_SECONDS = 3
SMALLEST_TILE = 128


@dataclass(frozen=True, repr=False)
class Plan:
    """The size of a run. `worker_memory` is in bytes, for a worker with one thread."""

    rows: int
    cols: int
    cell_size: float
    height_unit: str
    levels: int
    tile_size: int
    tiles: int
    workers: int
    worker_memory: int
    seconds: float

    def __repr__(self) -> str:
        return "\n".join(f"{name:<19}{value}" for name, value in self._facts().items())

    def _repr_html_(self) -> str:
        cell = 'style="text-align: left"'
        rows = "".join(
            f"<tr><th {cell}>{name}</th><td {cell}>{html.escape(value)}</td></tr>"
            for name, value in self._facts().items()
        )
        return f'<table><tr><th colspan="2" {cell}>Plan</th></tr>{rows}</table>'

    def _facts(self) -> dict[str, str]:
        workers = f"{self.workers} worker{'s' * (self.workers > 1)}"
        return {
            "Grid": f"{self.cols:,} x {self.rows:,} cells of {self.cell_size:.4g} m",
            "Heights": self.height_unit,
            "Levels": str(self.levels),
            "Tiles": f"{self.tiles:,} of {self.tile_size} x {self.tile_size} cells",
            "Memory per worker": _size(self.worker_memory),
            "Time": f"roughly {duration(self.seconds)} on {workers}",
        }


def make_plan(described: Described, settings: Settings) -> Plan:
    grid = described.grid
    layout = Layout.of(grid, settings)
    tiles = layout.tile_rows * layout.tile_cols
    memory = worker_memory(grid, settings)
    workers = settings.workers or default_workers(memory)
    cells, streams = sample_ground(described, settings)
    effort = 1 + SAMPLING_SHARE * (settings.effort - 1)
    pace = SECONDS_PER_WINDOW_CELL * layout.window_cells / math.prod(layout.core(Tile(0, 0))[2:])
    pace += SECONDS_PER_CHANNEL_CELL * (streams + USUAL_DITCHES) * effort
    seconds = START_SECONDS + cells * pace / min(workers, tiles)
    return Plan(
        *grid.shape,
        grid.cell,
        described.height_unit,
        layout.levels,
        layout.tile_size,
        tiles,
        workers,
        memory,
        seconds,
    )


def worker_memory(grid: Grid, settings: Settings) -> int:
    """For a tile or for a block of a tree of merges, whichever needs more."""
    layout = Layout.of(grid, settings)
    needs = BYTES_PER_WINDOW_CELL * layout.window_cells, BYTES_PER_SEAM_CELL * layout.seam_cells
    return LIBRARY_BYTES + max(needs)


def local_workers(grid: Grid, settings: Settings) -> int:
    """How many workers to start on this machine. Refuses a tile size that they cannot hold."""
    workers = settings.workers or default_workers(worker_memory(grid, settings))
    layout = Layout.of(grid, settings)
    workers = min(workers, max(2, layout.tile_rows * layout.tile_cols))
    check_fits(grid, settings, machine_memory() / min(workers, layout.tile_rows * layout.tile_cols))
    return workers


def machine_memory() -> int:
    """In bytes, within the limits of a container or a batch job."""
    from distributed.system import MEMORY_LIMIT

    return int(MEMORY_LIMIT)


def check_fits(
    grid: Grid, settings: Settings, memory: float, threads: int = 1, pause: float = 1.0
) -> None:
    """Refuse a tile size too large for a worker with `memory` bytes and so many threads.

    Dask gives a worker no more tasks once it holds the share `pause` of its memory.
    """
    usable = pause * memory

    def need(tile_size: int) -> int:
        one = worker_memory(grid, settings.model_copy(update={"tile_size": tile_size}))
        return LIBRARY_BYTES + threads * (one - LIBRARY_BYTES)

    if need(settings.tile_size) <= usable:
        return
    sizes = (SMALLEST_TILE << shift for shift in range(settings.tile_size.bit_length()))
    fitting = [size for size in sizes if size < settings.tile_size and need(size) <= usable]
    remedy = (
        f"use --tile-size {fitting[-1]}, or fewer workers with more memory"
        if fitting
        else f"even --tile-size {SMALLEST_TILE} needs {_size(need(SMALLEST_TILE))}, "
        "so use fewer workers with more memory"
    )
    limit = f" and that Dask pauses at {pause:.0%} of it" if pause < 1 else ""
    raise InputError(
        f"--tile-size {settings.tile_size} needs {_size(need(settings.tile_size))} in a worker "
        f"that has {_size(memory)}{limit}; {remedy}"
    )


def default_workers(memory: int) -> int:
    """One for each core, as far as the memory goes."""
    from dask.system import CPU_COUNT

    return max(1, min(CPU_COUNT, machine_memory() // memory))


def _size(count: float) -> str:
    return f"{count / MIB:,.0f} MiB" if count < 10_240 * MIB else f"{count / MIB / 1024:,.1f} GiB"
