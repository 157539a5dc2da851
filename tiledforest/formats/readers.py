"""Stored networks, read a table at a time, whole or within a box."""

import json
import weakref
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import cached_property
from itertools import chain, compress
from posixpath import splitext
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import shapely

from tiledforest import storage
from tiledforest.errors import InputError
from tiledforest.formats import filenames, parts, schema
from tiledforest.formats.schema import HEADER_KEY, Bounds, Header, Summary
from tiledforest.sources.vector_files import local_path
from tiledforest.storage import replacing

if TYPE_CHECKING:
    import geopandas

BATCH_ROWS = 32_768


class Reader(ABC):
    url: str
    stored: Header

    @property
    def header(self) -> Header:
        return self.stored

    def extent(self) -> Bounds | None:
        """A box around the reaches."""
        return self.stored.summary.bounds

    def whole_network(self) -> "Reader":
        """The network that this is a window of, or else itself."""
        return self

    def check_rows(self, layers: Iterable[str] = schema.LAYERS) -> None:  # noqa: B027
        """Raise `InputError` if edits in another program have left these layers at odds."""

    @abstractmethod
    def candidates(self, layer: str, bbox: Bounds | None) -> Iterator[pa.Table]:
        """Tables of a stored layer, with boxes, that hold at least the rows which meet the box."""

    def boxed_schema(self, layer: str) -> pa.Schema:
        return schema.boxed_schema(self.stored.columns(layer))

    def tables(self, layer: str, bbox: Bounds | None = None) -> Iterator[pa.Table]:
        """The rows whose geometry meets the box, uncut and in their stored order."""
        if layer not in self.stored.summary.rows:
            return
        boxed = self.boxed_schema(layer)
        found = self.candidates(layer, bbox)
        if layer == "review" and (stored := list(found)):  # each part has its own, in no order
            found = iter([pa.concat_tables(stored).sort_by([("area", "descending")])])
        for table in found:
            rows = table if bbox is None else _within(table, bbox)
            present = schema.NEWER_COLUMNS.union(rows.column_names)
            if missing := [name for name in boxed.names if name not in present]:
                raise _edited(self.url, f"`{layer}` has lost its column {missing[0]!r}")
            if len(rows):
                yield schema.conform(rows, boxed)

    def edges_of(self, reach_ids: np.ndarray, bbox: Bounds) -> Iterator[pa.Table]:
        """Tables that hold at least the edges of these reaches, which lie within the box."""
        return self.tables("edges", bbox)

    def attributes(self, names: list[str]) -> pa.Table:
        """Some columns of all the reaches."""
        empty = schema.empty_table(self.boxed_schema("reaches"))
        return pa.concat_tables(t.select(names) for t in chain([empty], self.tables("reaches")))

    def frame(self, layer: str) -> "geopandas.GeoDataFrame":
        return self.to_frame(layer, self.tables(layer))

    def to_frame(self, layer: str, tables: Iterable[pa.Table]) -> "geopandas.GeoDataFrame":
        import geopandas
        import pandas

        table = pa.concat_tables([schema.empty_table(self.boxed_schema(layer)), *tables])
        columns = table.drop_columns(["geometry", "bbox"]).to_pandas()
        # A null would turn whole numbers into floats, and flags into objects.
        nullable = {pa.int64(): pandas.Int64Dtype(), pa.bool_(): pandas.BooleanDtype()}
        for name in columns:
            if table[name].type in nullable and (
                table[name].null_count or name in (*schema.REFERENCES, "given_id")
            ):
                columns[name] = table[name].to_pandas(types_mapper=nullable.get)
        crs = schema.declared_crs(self.stored.crs)
        return geopandas.GeoDataFrame(columns, geometry=schema.geometry_of(table), crs=crs)


class FolderReader(Reader):
    def __init__(self, url: str) -> None:
        if not storage.exists(f"{url}/{parts.MANIFEST}"):
            raise InputError(
                f"{url} has no {parts.MANIFEST}, so it is not a network or its run did not "
                "finish; run the extraction again"
            )
        self._manifest_url = f"{url}/{parts.MANIFEST}"
        self._manifest = storage.read_bytes(self._manifest_url)
        manifest = json.loads(self._manifest)
        self.url, self.stored = replacing.content_of(url, manifest), Header.from_json(manifest, url)
        # In format 1, each part has a file in every layer, and its rows are not counted.
        uncounted = dict.fromkeys(self.stored.summary.rows)
        self._parts = [(part["index"], part.get("rows", uncounted)) for part in manifest["parts"]]
        self._boxes = np.array([part["bounds"] or [np.nan] * 4 for part in manifest["parts"]])

    def candidates(self, layer: str, bbox: Bounds | None) -> Iterator[pa.Table]:
        near = compress(self._parts, schema.meeting(self._boxes, bbox)) if bbox else self._parts
        files = (
            (f"{self.url}/{parts.part_name(layer, index)}", rows[layer])
            for index, rows in near
            if layer in rows and rows[layer] != 0
        )
        self.check_rows()
        yield from parts.ahead(self._read, files, 8 if storage.is_remote(self.url) else 1)
        self.check_rows()

    def check_rows(self, layers: Iterable[str] = schema.LAYERS) -> None:
        with suppress(FileNotFoundError):
            if storage.read_bytes(self._manifest_url) == self._manifest:
                return
        raise _replaced(self.url)

    def files(self) -> Iterator[str]:
        """Every layer's parts, relative to the folder."""
        return (parts.part_name(layer, index) for index, rows in self._parts for layer in rows)

    @staticmethod
    def _read(file: tuple[str, int | None]) -> pa.Table:
        url, rows = file
        try:
            data = storage.read_bytes(url)
            table = pq.ParquetFile(pa.BufferReader(data)).read(use_threads=False)
        except (FileNotFoundError, pa.ArrowInvalid) as error:
            raise parts.damaged(url) from error
        if rows not in (None, len(table)):
            raise parts.damaged(url)
        return table


class ParquetReader(Reader):
    def __init__(self, url: str) -> None:
        self._note = parts.note_in(url)
        self.url, self.stored = url, _header(self._note, url)
        self._counts = {}
        for layer in self.stored.summary.rows:
            with suppress(FileNotFoundError, pa.ArrowInvalid):  # which is told when it is read
                footer = parts.footer_of(filenames.layer_url(url, layer))
                self._counts[layer] = footer.num_rows
                self.stored = self.stored.with_stored_columns(
                    layer, footer.schema.to_arrow_schema()
                )

    def check_rows(self, layers: Iterable[str] = schema.LAYERS) -> None:
        _check_rows(self, self._counts, layers)

    def candidates(self, layer: str, bbox: Bounds | None) -> Iterator[pa.Table]:
        url = filenames.layer_url(self.url, layer)
        if not storage.exists(url):
            raise InputError(f"{url} is missing; a network's files must stay together")
        if parts.note_in(url) != self._note:
            if parts.note_in(self.url) != self._note:
                raise _replaced(self.url)
            raise InputError(f"{url} is from another network than {self.url}; write both again")
        with storage.open_file(url, read_ahead=0) as file:
            source = pq.ParquetFile(file)
            for group in range(source.num_row_groups):
                if bbox is None or schema.meeting(_extent(source.metadata.row_group(group)), bbox):
                    yield source.read_row_group(group, use_threads=False)


class PackageReader(Reader):
    def __init__(self, url: str) -> None:
        stack = ExitStack()
        weakref.finalize(self, stack.close)
        self.url, self._path = url, stack.enter_context(local_path(url))
        self._stamps, self._note = self._read_stamps(), note_in_package(self._path)
        self.stored = _header(self._note, url)
        self._layers = {layer: self._describe(layer) for layer in self.stored.summary.rows}
        for layer, (columns, _) in self._layers.items():
            self.stored = self.stored.with_stored_columns(layer, columns)

    def _describe(self, layer: str) -> tuple[pa.Schema, int]:
        """A layer's columns and the number of its rows, or none if it was deleted."""
        import pyogrio

        try:
            count = pyogrio.read_info(self._path, layer=layer)["features"]
            with pyogrio.open_arrow(
                self._path, layer, read_geometry=False, use_pyarrow=True
            ) as found:
                return found[1].schema, count
        except pyogrio.errors.DataLayerError:
            return pa.schema([]), 0

    def _read_stamps(self) -> list[str]:
        return [storage.stamp(self._path + suffix) for suffix in ("", "-wal")]

    def _check_same(self, layer: str) -> None:
        if self._read_stamps() == self._stamps:  # which spares GDAL opening the file four times
            return
        is_same = storage.exists(self._path) and note_in_package(self._path) == self._note
        if not is_same or self._describe(layer) != self._layers[layer]:
            raise _replaced(self.url)

    def check_rows(self, layers: Iterable[str] = schema.LAYERS) -> None:
        _check_rows(self, {layer: count for layer, (_, count) in self._layers.items()}, layers)

    def edges_of(self, reach_ids: np.ndarray, bbox: Bounds) -> Iterator[pa.Table]:
        # A row's box is known only from its geometry, which is slow to decode.
        where = f"reach_id IN ({','.join(map(str, np.unique(reach_ids).tolist()))})"
        boxed = self.boxed_schema("edges")
        return (schema.conform(rows, boxed) for rows in self._read("edges", where=where))

    def candidates(self, layer: str, bbox: Bounds | None) -> Iterator[pa.Table]:
        return self._read(layer, bbox=bbox)

    def _read(self, layer: str, **options: Any) -> Iterator[pa.Table]:
        import pyogrio

        self._check_same(layer)
        if not self._layers[layer][1]:
            return
        options |= {"layer": layer, "batch_size": BATCH_ROWS, "use_pyarrow": True}
        with pyogrio.open_arrow(self._path, **options) as (info, batches):
            for batch in batches:
                table = pa.Table.from_batches([batch])
                table = table.rename_columns({info["geometry_name"]: "geometry"})
                yield table.append_column("bbox", schema.box_column(schema.geometry_of(table)))

    def attributes(self, names: list[str]) -> pa.Table:
        import pyogrio

        self._check_same("reaches")
        _, table = pyogrio.read_arrow(self._path, "reaches", columns=names, read_geometry=False)
        if missing := [name for name in names if name not in table.column_names]:
            raise _edited(self.url, f"`reaches` has lost its column {missing[0]!r}")
        return table.select(names)


def _check_rows(reader: Reader, counts: dict[str, int], layers: Iterable[str]) -> None:
    for layer in layers:
        if layer in counts and counts[layer] != (written := reader.stored.summary.rows[layer]):
            raise _edited(reader.url, f"`{layer}` has {counts[layer]:,} rows, not {written:,}")
    if "reaches" in layers and "window" not in reader.stored.metadata:
        ids, below = reader.attributes(["reach_id", "next_id"]).columns
        ids, below = ids.fill_null(0).to_numpy(), below.drop_null().to_numpy()
        if len(np.unique(ids)) < len(ids) or not np.isin(below, ids).all():
            raise _edited(reader.url, "a `reach_id` is doubled, or a `next_id` names no reach")


def _edited(url: str, how: str) -> InputError:
    return InputError(
        f"{url} was edited in another program, so its layers no longer fit together: {how}; "
        "undo that, and choose reaches with `subset`, or work on the file with geopandas"
    )


def _replaced(url: str) -> InputError:
    return InputError(f"{url} has been changed or replaced since it was opened; open it again")


class View(Reader):
    """Another network, with other rows or more columns."""

    def __init__(self, under: Reader, stored: Header) -> None:
        self.url, self._under, self.stored = under.url, under, stored

    @cached_property
    def header(self) -> Header:
        """With its own rows counted."""
        layers = self.stored.summary.rows
        summaries = (Summary.of(name, rows) for name in layers for rows in self.tables(name))
        none = Summary(dict.fromkeys(layers, 0))
        return replace(self.stored, summary=Summary.total([none, *summaries]))

    def check_rows(self, layers: Iterable[str] = schema.LAYERS) -> None:
        self._under.check_rows(layers)


class WindowReader(View):
    """The part of another network that meets a box."""

    def __init__(self, whole: Reader, bbox: Bounds) -> None:
        metadata = whole.stored.metadata | {"window": [*bbox]}
        super().__init__(whole, replace(whole.stored, metadata=metadata))
        self._bbox = bbox

    def whole_network(self) -> Reader:
        return self._under

    def candidates(self, layer: str, bbox: Bounds | None) -> Iterator[pa.Table]:
        if bbox is None:
            return self._under.tables(layer, self._bbox)
        return (_within(table, self._bbox) for table in self._under.candidates(layer, bbox))


def open_reader(location: filenames.Location) -> Reader:
    url = storage.absolute(location)
    storage.check_reachable(url)
    if not storage.exists(url):
        raise InputError(f"{url} does not exist; check the name")
    kind = (
        filenames.FOLDER if storage.exists(f"{url}/{parts.MANIFEST}") else filenames.format_of(url)
    )
    readers: dict[str, Any] = {
        filenames.FOLDER: FolderReader,
        ".parquet": ParquetReader,
        ".gpkg": PackageReader,
    }
    if kind not in readers:
        raise InputError(
            f"{url} is an export, which holds the reaches alone; read it with "
            "geopandas.read_file, or write the network as .gpkg, .parquet or a folder"
        )
    try:
        return readers[kind](url)
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, RuntimeError) as error:  # of Arrow, JSON and GDAL
        raise InputError(
            f"{url} cannot be read as a network ({error}); check that it is a whole file "
            "that tiledforest wrote"
        ) from error


def refuse_if_newer(path: str) -> None:
    """For a local vector file of anyone's, which is about to be read as plain features."""
    note_in = {".parquet": parts.note_in, ".gpkg": note_in_package}.get(splitext(path)[1].lower())
    if note_in and (note := note_in(path)):
        schema.check_format(json.loads(note), path)


def note_in_package(path: str) -> str | None:
    import pyogrio

    with local_path(path) as plain:
        if "reaches" not in pyogrio.list_layers(plain)[:, 0]:
            return None
        return (pyogrio.read_info(plain, layer="reaches")["layer_metadata"] or {}).get(HEADER_KEY)


def _header(stored: str | bytes | None, url: str) -> Header:
    if stored is None:
        raise InputError(f"{url} was not written by tiledforest; read it with geopandas instead")
    return Header.from_json(json.loads(stored), url)


def _extent(group: pq.RowGroupMetaData) -> np.ndarray:
    """The box around a row group, from its statistics."""
    columns = map(group.column, range(group.num_columns))
    statistics = {column.path_in_schema: column.statistics for column in columns}
    west, south, east, north = (statistics[f"bbox.{side}"] for side in schema.SIDES)
    return np.array([[west.min, south.min, east.max, north.max]])


def _within(table: pa.Table, bbox: Bounds) -> pa.Table:
    boxes = schema.boxes_of(table)
    west, south, east, north = boxes.T
    keep = (west >= bbox[0]) & (south >= bbox[1]) & (east <= bbox[2]) & (north <= bbox[3])
    # Only the rows astride the box's sides need their geometry decoded.
    astride = np.flatnonzero(schema.meeting(boxes, bbox) & ~keep)
    geometry = schema.geometry_of(table.take(schema.to_arrow(astride, pa.int64())))
    keep[astride] = shapely.intersects(geometry, shapely.box(*bbox))
    return table.filter(schema.to_arrow(keep, pa.bool_()))
