"""The Zarr shards that hold a pyramid's heights.

They are packed and unpacked here, not by the zarr package, which spends several times longer on
its own machinery than on the codec. It also lets a shard be written in one atomic step.
"""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from numcodecs import Blosc

from tiledforest import storage
from tiledforest.errors import AccessError, DamageError, StoreError
from tiledforest.pyramid import windows
from tiledforest.pyramid.windows import Window

LEVELS = 8
BLOCK = 2048  # cells a side that one ingest task holds
# A task writes whole shards only, so shards halve with the level. Level 4 starts afresh from a
# block of level 3, which keeps coarse windows from being spread over hundreds of tiny files.
SHARD = (2048, 1024, 512, 256, 1024, 512, 256, 128)
CHUNK = (256, 256, 256, 256, 256, 256, 256, 128)
CODEC = Blosc("lz4", clevel=1, shuffle=Blosc.SHUFFLE)
_FETCHED_WHOLE = 2  # from this level on, a shard is small or serves hundreds of tiles
_ABSENT = np.iinfo(np.uint64).max  # in a shard's index, a chunk that is all NaN


def write_shard(url: str, level: int, place: tuple[int, int], heights: np.ndarray) -> np.ndarray:
    """Store heights that start at a shard's corner. Returns which of its chunks hold any."""
    size, count = CHUNK[level], SHARD[level] // CHUNK[level]
    index = np.full((count, count, 2), _ABSENT, "<u8")  # offset and length, in bytes
    packed, offset = [], index.nbytes
    for row, col in windows.squares_under(windows.whole(heights.shape), size):
        part = heights[windows.square(row, col, size)]
        if np.isnan(part[0, 0]) and np.isnan(part).all():
            continue
        chunk = np.full((size, size), np.nan, "<f4")
        chunk[windows.whole(part.shape)] = part
        packed.append(CODEC.encode(chunk))
        index[row, col] = offset, len(packed[-1])
        offset += len(packed[-1])
    if packed:
        storage.write_bytes(_shard_url(url, level, place), b"".join([index.tobytes(), *packed]))
    return index[..., 0] != _ABSENT


def read_shard(
    url: str, level: int, place: tuple[int, int], window: Window, out: np.ndarray, version: str
) -> None:
    """Copy what one shard holds of a window into `out`, which has the window's shape.

    `version` changes with the pyramid's content, so that what a store has sent can be kept.
    """
    shard = windows.square(*place, SHARD[level])
    window = windows.within(window, shard)
    name = _shard_url(url, level, place)
    try:
        for (row, col), chunk in _chunks_under(name, level, window, version):
            square = windows.square(row, col, CHUNK[level])
            if part := windows.overlap(square, window):
                out[windows.within(part, window)] = chunk[windows.within(part, square)]
    except (FileNotFoundError, RuntimeError, ValueError) as error:
        _index.cache_clear()
        _whole.cache_clear()
        raise damaged(name, error) from error


def damaged(name: str, error: Exception) -> Exception:
    if isinstance(error, StoreError | AccessError):  # the file may well be sound
        return type(error)(str(error))
    return DamageError(f"{name} is missing or damaged; ingest the terrain again", name)


def _chunks_under(
    name: str, level: int, window: Window, version: str
) -> Iterator[tuple[tuple[int, int], np.ndarray]]:
    size, count = CHUNK[level], SHARD[level] // CHUNK[level]
    in_store, index_bytes = storage.is_remote(name), 16 * count**2
    if in_store:
        head = (
            _whole(name, version) if level >= _FETCHED_WHOLE else _index(name, version, index_bytes)
        )
    else:
        (head,) = storage.read_ranges(name, [(0, index_bytes)])
    index = np.frombuffer(head[:index_bytes], "<u8").reshape(count, count, 2)
    rows, cols = windows.coarsened(window, size)
    stored = index[..., 0] != _ABSENT
    # The chunks of one row lie together in the file.
    strips = [
        [(row, col) for col in range(max(cols.start, 0), min(cols.stop, count)) if stored[row, col]]
        for row in range(max(rows.start, 0), min(rows.stop, count))
    ]
    # From a store, the bytes between two rows cost less than another request.
    strips = [[place for strip in strips for place in strip]] if in_store else strips
    strips = [strip for strip in strips if strip]
    ranges = [(int(index[strip[0]][0]), int(index[strip[-1]].sum())) for strip in strips]
    if not all(0 < stop - start <= 8 * SHARD[level] ** 2 for start, stop in ranges):
        raise ValueError("the shard's index is damaged")
    is_held = len(head) > index_bytes
    parts = (
        [head[slice(*span)] for span in ranges] if is_held else storage.read_ranges(name, ranges)
    )
    for strip, (start, stop), data in zip(strips, ranges, parts, strict=True):
        if len(data) != stop - start:
            raise ValueError("the shard is cut short")
        for place in strip:
            offset, length = index[place].tolist()
            cells = CODEC.decode(memoryview(data)[offset - start : offset - start + length])
            yield place, np.frombuffer(cells, "<f4").reshape(size, size)


@lru_cache(maxsize=4096)
def _index(name: str, version: str, length: int) -> bytes:
    return storage.read_ranges(name, [(0, length)])[0]


@lru_cache(maxsize=32)
def _whole(name: str, version: str) -> bytes:
    return storage.read_bytes(name)


def _shard_url(url: str, level: int, place: tuple[int, int]) -> str:
    return f"{url}/{level}/height/c/{place[0]}/{place[1]}"


def halved(heights: np.ndarray) -> np.ndarray:
    """The mean of each 2 x 2 cells, over those that are not NaN."""
    rows, cols = heights.shape
    if rows % 2 or cols % 2:
        heights = np.pad(heights, ((0, rows % 2), (0, cols % 2)), constant_values=np.nan)
    total = _sum_of_four(heights)
    if not np.isnan(total).any():
        return total * np.float32(0.25)
    known = ~np.isnan(heights)
    with np.errstate(invalid="ignore"):
        return _sum_of_four(np.where(known, heights, 0)) / _sum_of_four(known.view(np.uint8))


def _sum_of_four(cells: np.ndarray) -> np.ndarray:
    pairs = cells[::2] + cells[1::2]
    return pairs[:, ::2] + pairs[:, 1::2]
