"""A network as a folder of GeoParquet parts, which workers write side by side.

    network.json                    the header, and the list of the parts; written last
    reaches/part-00000007.parquet   and the same under edges/, nodes/ and the other layers

A folder without `network.json` is unfinished. A part has a file in each layer where it has rows.
"""

import json
import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import shapely

from tiledforest import storage
from tiledforest.errors import DamageError
from tiledforest.formats import schema
from tiledforest.formats.schema import LAYERS, Header, Summary

Layers = dict[str, dict[str, np.ndarray]]
Item = TypeVar("Item")
Result = TypeVar("Result")

MANIFEST = "network.json"
PART_NAME = re.compile(r"part-(\d{8,})\.parquet")
PARQUET_OPTIONS: dict[str, Any] = {
    "compression": "snappy",  # coordinates hardly shrink further, and publishing waits for it
    "use_dictionary": ["kind", "outlet_type", "evidence"],
    "write_statistics": ["reach_id", "node_id", *(f"bbox.{side}" for side in schema.SIDES)],
}


@dataclass(frozen=True)
class Part:
    """What was stored under one index."""

    index: int
    summary: Summary


def part_name(layer: str, index: int) -> str:
    return f"{layer}/part-{index:08d}.parquet"


def is_manifest(url: str) -> bool:
    """Whether a `network.json` is ours, of whatever format, and not another file of that name."""
    try:
        return {"format", "parts"} <= json.loads(storage.read_bytes(url)).keys()
    except (OSError, ValueError, AttributeError):
        return False


def clear(folder_url: str) -> None:
    """Remove what an earlier attempt left, so that none of its parts joins the new network."""
    for name in (MANIFEST, *LAYERS):
        storage.remove(f"{folder_url}/{name}")


def write_part(folder_url: str, index: int, layers: Layers, crs_wkt: str | None) -> Part | None:
    """Store some rows of any of the layers, and return what `finish` needs to know of them.

    A reference to reach 0, an empty text, a NaN and a later format's column that is left out
    become null. Indices may have gaps, and parts with no layer in common may share one.
    """
    tables = {layer: table_of(layer, columns) for layer, columns in layers.items()}
    tables = {layer: table for layer, table in tables.items() if len(table)}
    return write_tables(folder_url, index, tables, crs_wkt) if tables else None


def write_tables(
    folder_url: str, index: int, tables: Mapping[str, pa.Table], crs_wkt: str | None
) -> Part:
    """Store a part that is already in Arrow form."""
    note = json.dumps({"format": schema.FORMAT})
    files = {}
    for layer, table in tables.items():
        sink = pa.BufferOutputStream()
        stored = schema.parquet_schema(layer, table.schema, crs_wkt, note)
        with pq.ParquetWriter(sink, stored, **PARQUET_OPTIONS) as writer:
            writer.write_table(table)
        files[f"{folder_url}/{part_name(layer, index)}"] = sink.getvalue().to_pybytes()
    storage.write_all(files)
    return Part(index, Summary.total(Summary.of(layer, table) for layer, table in tables.items()))


def finish(
    folder_url: str, crs_wkt: str | None, metadata: dict[str, Any], written: Iterable[Part | None]
) -> None:
    """Mark the folder as whole. It holds the parts in `written`, whatever else lies in it."""
    stored = [part for part in written if part]
    asked = {"catchments": 0} if metadata.get("settings", {}).get("catchments") else {}
    summary = Summary.total([Summary(asked), *(part.summary for part in stored)])
    write_manifest(folder_url, Header(crs_wkt, metadata, summary), stored)


def write_manifest(folder_url: str, header: Header, written: list[Part]) -> None:
    names = [part_name(layer, part.index) for part in written for layer in part.summary.rows]
    if len(set(names)) < len(names):
        raise ValueError("two parts of one layer have the same index")
    # Other programs take a layer's columns from its first file, so each layer needs one.
    empty = {
        layer: schema.empty_table(schema.boxed_schema(header.columns(layer)))
        for layer in header.layers
        if not header.summary.rows.get(layer)
    }
    if empty:
        written = [*written, write_tables(folder_url, 0, empty, header.crs)]
    listed = [
        {"index": part.index, "bounds": part.summary.bounds, "rows": part.summary.rows}
        for part in sorted(written, key=lambda part: part.index)
    ]
    storage.write_bytes(f"{folder_url}/{MANIFEST}", header.dumps(parts=listed).encode())


def ahead(task: Callable[[Item], Result], items: Iterable[Item], depth: int) -> Iterator[Result]:
    """Like `map`, with `depth` results under way in threads, to hide a store's latency."""
    with ThreadPoolExecutor(depth) as pool:
        waiting: deque[Future[Result]] = deque()
        for item in items:
            waiting.append(pool.submit(task, item))
            if len(waiting) > depth:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()


def footer_of(url: str) -> pq.FileMetaData:
    with storage.open_file(url, read_ahead=0) as file:  # Arrow knows which ranges it needs
        return pq.read_metadata(file)


def note_in(url: str) -> bytes | None:
    """What we stored in a Parquet file's footer; None if the file is someone else's."""
    return (footer_of(url).metadata or {}).get(schema.HEADER_KEY.encode())


def damaged(url: str) -> DamageError:
    return DamageError(f"{url} is missing or damaged; extract the network again", url)


def table_of(layer: str, columns: Mapping[str, np.ndarray]) -> pa.Table:
    """Rows of a layer in the boxed schema."""
    geometry = np.asarray(columns["geometry"])
    if schema.GEOMETRY_TYPES[layer] == "MultiPolygon" and len(geometry):
        # A GeoPackage's layer has one type of geometry.
        polygons, row = shapely.get_parts(geometry, return_index=True)
        empty = np.full(len(geometry), shapely.MultiPolygon())
        geometry = shapely.multipolygons(polygons, indices=row, out=empty)
    boxed = schema.boxed_schema(schema.COLUMNS[layer])
    given = {name: np.asarray(columns[name]) for name in schema.COLUMNS[layer] if name in columns}
    arrays = schema.arrays_of(given | {"geometry": geometry}, boxed)
    return schema.conform(pa.Table.from_arrays(list(arrays.values()), names=list(arrays)), boxed)
