"""Writing a described source to a pyramid, in tasks that can be repeated and resumed."""

import json
import os
import warnings
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from functools import partial
from statistics import median_low
from typing import Any

import numpy as np

from tiledforest import __version__, storage
from tiledforest.errors import InputError, InputWarning, without_secrets
from tiledforest.pyramid import metadata, shards, windows
from tiledforest.pyramid.grid import Grid
from tiledforest.pyramid.shards import BLOCK
from tiledforest.pyramid.store import (
    COVERAGE_CELL,
    FORMAT,
    Pyramid,
    coverage_shape,
    open_pyramid,
    read_record,
)
from tiledforest.sources.description import Described, tell
from tiledforest.sources.evidence import off_the_terrain
from tiledforest.sources.heights import Findings
from tiledforest.sources.mosaic import Mosaic
from tiledforest.tasks import Run, run_here

_FINE = 3  # the last level that is made straight from the source
_SPAN = 4  # blocks of a row that one task takes, if a file is compressed in whole rows
_TINY = 8  # cells a side, below which two banks and a bed do not fit
_PROGRESS = "progress"  # a folder with the summary of each finished block, until all are
_FOLDERS = {*map(str, range(shards.LEVELS)), "index", _PROGRESS}


@dataclass(frozen=True)
class _Block:
    place: tuple[int, int]
    span: int  # how many shards of a row, from `place` on
    mosaic: Mosaic = field(repr=False)

    def read(self, findings: Findings) -> np.ndarray:
        """A wide block is read in strips, so that a reader never holds more than a square."""
        window = windows.square(*self.place, BLOCK, self.span)
        rows, cols = windows.overlap(window, windows.whole(self.mosaic.grid.shape)) or window
        if self.span == 1:
            return self.mosaic.read_with_seams((rows, cols), findings)
        heights = np.empty(windows.shape_of((rows, cols)), np.float32)
        for top in range(0, len(heights), BLOCK // self.span):
            strip = heights[top : top + BLOCK // self.span]
            place = windows.shifted(windows.whole(strip.shape), rows.start + top, cols.start)
            strip[:] = self.mosaic.read_with_seams(place, findings)
        return heights

    def __str__(self) -> str:
        rows, cols = windows.square(*self.place, BLOCK)
        name = self.mosaic.pieces[0].heights.sheet.name
        return f"the block from row {rows.start}, column {cols.start} ({name})"


@dataclass(frozen=True)
class _Summary:
    chunks: list[int]  # for each of the block's shards, a bit for each chunk that holds data
    extremes: list[float]  # the lowest and highest height; empty if there is none
    sentinels: list[float]
    steps: list[float]
    seams: list[tuple[str, str, float]]  # two sheets that disagree, and by how many metres


def ingest(described: Described, url: str, run: Run = run_here, is_cache: bool = False) -> Pyramid:
    """Write the pyramid at `url`, or finish it, or find it finished.

    A pyramid of something else is replaced. A folder of other files is refused.
    A cache gets none of the forty files that only other programs read.
    """
    url = storage.absolute(url)
    if described.pyramid and described.pyramid.url == url:
        return described.pyramid
    check_apart(described, url)
    storage.check_reachable(url)
    record = _claim(url, described)
    if not record["complete"]:
        try:
            record = _fill(url, described, record, run, is_cache)
        except InputError:
            # A faulty file has to change, so nothing can be resumed; but a store may come back.
            from_store = any(map(storage.bucket_of, described.names))
            if not (from_store and storage.names_in(f"{url}/{_PROGRESS}")):
                storage.remove(f"{url}/zarr.json")
                _sweep(url)
            raise
    storage.remove(f"{url}/{_PROGRESS}")
    tell([note for note in record["notes"] if note not in described.findings.notes()])
    return open_pyramid(url)


def ingest_evidence(described: Described, folder: str, run: Run) -> Pyramid:
    """The user's probability of a channel, as a pyramid on the terrain's grid."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InputWarning)  # they would speak of heights
        pyramid = ingest(described, f"{folder}/evidence.zarr", run, is_cache=True)
    if not pyramid.coverage.any():
        raise off_the_terrain(described.names[0])
    return pyramid


def check_apart(described: Described, url: str) -> None:
    if any(storage.lies_in(name, url) for name in (*described.names, *described.other_files)):
        raise InputError(f"{url} holds the source, so the pyramid cannot go there; name another")


def _claim(url: str, described: Described) -> dict[str, Any]:
    """The record of the pyramid to carry on with: the one that is there, or a new one."""
    old = read_record(url)
    if old and old["format"] == FORMAT and old["fingerprint"] == described.fingerprint:
        return old
    names = [name for name in storage.names_in(url) if not storage.is_partial(name)]
    if names and not old:
        raise InputError(f"{url} exists and is not a pyramid; remove it or name another place")
    record = {"kind": "pyramid", "format": FORMAT, "complete": False, "fingerprint": None}
    if old:
        # While the old files go, the store must pass for neither the old pyramid nor the new.
        metadata.write_record(url, record)
        for name in _FOLDERS.intersection(names):
            storage.remove(f"{url}/{name}")
    record["fingerprint"] = described.fingerprint
    metadata.write_record(url, record)
    return record


def _sweep(url: str) -> None:
    """Remove what is left of an abandoned pyramid, while tasks may still be writing to it."""
    with suppress(OSError):
        for name in _FOLDERS.intersection(storage.names_in(url)):
            storage.remove(f"{url}/{name}")
        if not storage.is_remote(url):
            os.rmdir(url)


def _fill(
    url: str, described: Described, record: dict[str, Any], run: Run, is_cache: bool
) -> dict[str, Any]:
    grid, mosaic = described.grid, described.mosaic
    sheets = [piece.heights.sheet for piece in mosaic.pieces]
    span = _SPAN if any(sheet.striped and sheet.shape[1] > 2 * BLOCK for sheet in sheets) else 1
    blocks = [_Block(place, span, part) for place, part in mosaic.split(BLOCK, span).items()]
    in_memory = any(sheet.in_memory for sheet in sheets)
    task = partial(_write_block, url, bool(storage.names_in(f"{url}/{_PROGRESS}")))
    summaries = list((run_here if in_memory else run)("Reading the terrain", task, blocks))
    stored = {
        (block.place[0], col): bits
        for block, summary in zip(blocks, summaries, strict=True)
        for col, bits in enumerate(summary.chunks, block.place[1])
        if bits
    }
    groups: dict[tuple[int, int], list[tuple[int, int]]] = {}
    for row, col in stored:
        groups.setdefault((row >> _FINE, col >> _FINE), []).append((row, col))
    coarsen = run if len(groups) > 1 else run_here  # one group is quicker done here
    write = partial(_write_coarse, url, grid, described.fingerprint)
    list(coarsen("Coarsening", write, list(groups.values())))
    steps = [step for summary in summaries for step in summary.steps]
    record = record | {
        "complete": True,
        "version": __version__,
        "grid": asdict(grid),
        "height_step": median_low(steps) if steps else 0.0,
        "sources": described.sources[:100],
        "options": described.options,
        "reading": described.reading,
        "notes": _notes(described, summaries),
    }
    metadata.write_coverage(url, coverage := _coverage(grid, stored))
    if is_cache:
        metadata.write_record(url, record)
    else:
        metadata.write_metadata(url, grid, coverage, record)
    return record


def _write_block(url: str, resuming: bool, block: _Block) -> _Summary:
    """Write the shards of the fine levels, and then the summary that vouches for them."""
    receipt = f"{url}/{_PROGRESS}/{block.place[0]}.{block.place[1]}"
    if resuming:
        with suppress(FileNotFoundError, json.JSONDecodeError, UnicodeDecodeError, TypeError):
            return _Summary(**json.loads(storage.read_bytes(receipt)))
    findings = Findings()
    heights = block.read(findings)
    if not storage.exists(f"{url}/zarr.json"):
        raise InputError(f"a worker cannot see {url}; give a --work-dir that all workers reach")
    row, first = block.place
    squares = np.hsplit(heights, range(BLOCK, heights.shape[1], BLOCK))
    chunks = [_write_fine(url, (row, col), square) for col, square in enumerate(squares, first)]
    extremes = [float(end.reduce(heights, axis=None)) for end in (np.fmin, np.fmax) if any(chunks)]
    seams = without_secrets([(*pair, step) for pair, step in findings.seams.items()])
    summary = _Summary(chunks, extremes, sorted(findings.sentinels), findings.steps, seams)
    storage.write_bytes(receipt, json.dumps(asdict(summary)).encode())
    if not storage.exists(f"{url}/zarr.json"):  # another task found a fault meanwhile
        _sweep(url)
    return summary


def _write_fine(url: str, place: tuple[int, int], heights: np.ndarray) -> int:
    chunks = shards.write_shard(url, 0, place, heights)
    if chunks.any():
        _write_levels(url, range(1, _FINE + 1), place, heights)
    return int.from_bytes(np.packbits(chunks).tobytes())


def _write_coarse(url: str, grid: Grid, version: str, blocks: list[tuple[int, int]]) -> None:
    """Write one shard of each coarse level, from the blocks under it that hold data."""
    place = blocks[0][0] >> _FINE, blocks[0][1] >> _FINE
    window = windows.square_in(place, BLOCK, grid.shape_at(_FINE))
    heights = np.full(windows.shape_of(window), np.nan, np.float32)
    read = partial(shards.read_shard, url, _FINE, window=window, out=heights, version=version)
    storage.for_each(read, blocks, storage.is_remote(url))
    _write_levels(url, range(_FINE + 1, shards.LEVELS), place, heights)


def _write_levels(url: str, levels: range, place: tuple[int, int], finer: np.ndarray) -> None:
    heights = {}
    for level in levels:
        heights[level] = finer = shards.halved(finer)
    storage.for_each(
        lambda level: shards.write_shard(url, level, place, heights[level]),
        levels,
        storage.is_remote(url),
    )


def _coverage(grid: Grid, stored: dict[tuple[int, int], int]) -> np.ndarray:
    coverage = np.zeros(coverage_shape(grid), bool)
    count = BLOCK // COVERAGE_CELL
    for place, bits in stored.items():
        chunks = np.unpackbits(np.frombuffer(bits.to_bytes(count**2 // 8), np.uint8))
        part = coverage[windows.square(*place, count)]
        part[:] = chunks.reshape(count, count)[windows.whole(part.shape)]
    return coverage


def _notes(described: Described, summaries: list[_Summary]) -> list[str]:
    sentinels = described.findings.sentinels.union(*(each.sentinels for each in summaries))
    seams = {(first, second): step for each in summaries for first, second, step in each.seams}
    notes = Findings(sentinels, seams=seams).notes()
    extremes = [height for summary in summaries for height in summary.extremes]
    rows, cols = described.grid.shape
    if not extremes:
        notes.append("every cell is nodata, so the network is empty")
    elif min(rows, cols) < _TINY:
        notes.append(f"a raster of {cols} x {rows} cells is too small to hold a channel")
    elif max(extremes) - min(extremes) < 1e-6:
        notes.append(f"the raster is flat, at {extremes[0]:g} everywhere, so the network is empty")
    return notes
