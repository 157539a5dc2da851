"""A grid of buckets that finds the objects near a box, in time independent of their number."""

import math
from typing import NamedTuple

import numpy as np

from tiledforest.kernels.jit import inlined_kernel
from tiledforest.kernels.rasters import Box
from tiledforest.kernels.records import Record, one_record, record_type, records

BUCKET = 16.0  # cells a side
SPARE = 4  # free places kept in every bucket: the most objects that one move adds

LAYOUT = record_type(left="f8", top="f8", rows="i8", cols="i8", search="i8", crowded="?")
# `hit` lists the last search's finds; `search` is the last search that met this object.
FIND = record_type(hit="i8", search="i8")


class Index(NamedTuple):
    layout: np.ndarray
    buckets: np.ndarray  # a row each: the number of members, then the members
    finds: np.ndarray


def new_index(bounds: Box, objects: int) -> Index:
    left, top, right, bottom = bounds
    rows, cols = int((bottom - top) / BUCKET) + 1, int((right - left) / BUCKET) + 1
    layout = one_record(LAYOUT, left=left, top=top, rows=rows, cols=cols)
    return Index(layout, np.zeros((rows * cols, 16), np.int32), records(objects, FIND))


def enlarge_index(index: Index, objects: int) -> Index:
    """The same index, with room for this many objects and with spare places in every bucket."""
    buckets = index.buckets
    if index.layout["crowded"][0]:
        buckets = np.pad(buckets, ((0, 0), (0, buckets.shape[1])))
        index.layout["crowded"] = False
    return Index(index.layout, buckets, records(objects, FIND))


@inlined_kernel
def _span(layout: Record, box: Box) -> tuple[int, int, int, int]:
    """The first and last column and row that a box covers. The outer buckets reach for ever."""
    left, top, right, bottom = box
    return (
        min(max(math.floor((left - layout.left) / BUCKET), 0), layout.cols - 1),
        min(max(math.floor((right - layout.left) / BUCKET), 0), layout.cols - 1),
        min(max(math.floor((top - layout.top) / BUCKET), 0), layout.rows - 1),
        min(max(math.floor((bottom - layout.top) / BUCKET), 0), layout.rows - 1),
    )


@inlined_kernel
def insert(index: Index, member: int, box: Box) -> None:
    layout, buckets = index.layout[0], index.buckets
    first_col, last_col, first_row, last_row = _span(layout, box)
    for row in range(first_row, last_row + 1):
        for bucket in range(row * layout.cols + first_col, row * layout.cols + last_col + 1):
            buckets[bucket, 0] += 1
            buckets[bucket, buckets[bucket, 0]] = member
            if buckets[bucket, 0] + SPARE >= buckets.shape[1]:
                layout.crowded = True


@inlined_kernel
def delete(index: Index, member: int, box: Box) -> None:
    layout, buckets = index.layout[0], index.buckets
    first_col, last_col, first_row, last_row = _span(layout, box)
    for row in range(first_row, last_row + 1):
        for bucket in range(row * layout.cols + first_col, row * layout.cols + last_col + 1):
            place = 1
            while buckets[bucket, place] != member:
                place += 1
            buckets[bucket, place] = buckets[bucket, buckets[bucket, 0]]
            buckets[bucket, 0] -= 1


@inlined_kernel
def search(index: Index, box: Box) -> int:
    """List once each, in `finds[:count].hit`, the objects that may meet a box; give the count."""
    layout, buckets, finds = index.layout[0], index.buckets, index.finds
    first_col, last_col, first_row, last_row = _span(layout, box)
    layout.search += 1
    count = 0
    for row in range(first_row, last_row + 1):
        for bucket in range(row * layout.cols + first_col, row * layout.cols + last_col + 1):
            for place in range(1, buckets[bucket, 0] + 1):
                member = buckets[bucket, place]
                if finds[member].search != layout.search:
                    finds[member].search = layout.search
                    finds[count].hit = member
                    count += 1
    return count
