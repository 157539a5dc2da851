"""The user's own columns, and edits made to a layer in place."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa
import shapely

from tiledforest.errors import InputError
from tiledforest.formats import schema
from tiledforest.formats.readers import Reader, View
from tiledforest.formats.schema import Bounds, Header
from tiledforest.formats.writers import SHORT_NAMES

if TYPE_CHECKING:
    from geopandas import GeoDataFrame
    from pandas import Series

# A GeoPackage has the last two itself. Letter case does not tell its columns apart.
_RESERVED = ("geometry", "bbox", "geom", "fid")
_TAKEN = {*schema.COLUMNS["reaches"], *SHORT_NAMES.values(), *_RESERVED}
_TYPES = [  # which every format can store
    (pa.types.is_boolean, pa.bool_()),
    (pa.types.is_integer, pa.int64()),
    (pa.types.is_floating, pa.float64()),
    (pa.types.is_decimal, pa.float64()),
    (pa.types.is_date, pa.date32()),
    (lambda kind: pa.types.is_timestamp(kind) and kind.tz is None, pa.timestamp("ms")),
    (lambda kind: kind in (pa.string(), pa.large_string(), pa.null()), pa.string()),
]


class AssignedReader(View):
    """Another network, with more columns for the reaches that have these ids."""

    def __init__(self, under: Reader, ids: np.ndarray, columns: Mapping[str, pa.Array]) -> None:
        self._ids, self._by_id, self._columns = ids, np.argsort(ids), columns
        assigned = under.stored.assigned | {name: str(v.type) for name, v in columns.items()}
        super().__init__(under, replace(under.stored, assigned=assigned))
        names = self.stored.added.get("reaches", {}) | assigned
        if len({name.lower() for name in names}) < len(names):
            raise InputError(f"of the columns {', '.join(names)}, two differ only in case")

    @cached_property
    def header(self) -> Header:
        return replace(self._under.header, assigned=self.stored.assigned)

    def edges_of(self, reach_ids: np.ndarray, bbox: Bounds) -> Iterator[pa.Table]:
        return self._under.edges_of(reach_ids, bbox)

    def extent(self) -> Bounds | None:
        return self._under.extent()

    def whole_network(self) -> Reader:
        whole = self._under.whole_network()
        return self if whole is self._under else AssignedReader(whole, self._ids, self._columns)

    def attributes(self, names: list[str]) -> pa.Table:
        are_ours = self._columns.keys().isdisjoint(names)
        return self._under.attributes(names) if are_ours else super().attributes(names)

    def candidates(self, layer: str, bbox: Bounds | None) -> Iterator[pa.Table]:
        for table in self._under.candidates(layer, bbox):
            if layer == "reaches":
                rows = schema.find_rows(self._ids, self._by_id, table["reach_id"].to_numpy())
                table = table.select([n for n in table.column_names if n not in self._columns])
                for name, values in self._columns.items():
                    table = table.append_column(name, values.take(pa.array(rows, mask=rows < 0)))
            yield table


class ExtendedReader(View):
    """Another network, to be written with more columns on a layer. They go by the rows' order."""

    def __init__(self, under: Reader, layer: str, columns: Mapping[str, pa.Array]) -> None:
        self._layer, self._columns = layer, columns
        own = under.stored.added.get(layer, {}) | {name: str(v.type) for name, v in columns.items()}
        super().__init__(under, replace(under.stored, added=under.stored.added | {layer: own}))

    @cached_property
    def header(self) -> Header:
        return replace(self._under.header, added=self.stored.added)

    def candidates(self, layer: str, bbox: Bounds | None) -> Iterator[pa.Table]:
        start = 0
        for table in self._under.tables(layer):
            for name, values in self._columns.items() if layer == self._layer else ():
                table = table.select([each for each in table.column_names if each != name])
                table = table.append_column(name, values.slice(start, len(table)))
            start += len(table)
            yield table


def by_reach(values: Any, ids: "Series", label: str) -> "Series":
    """A value for each of the ids, from any of the forms that `assign` takes.

    `ids` is the column `reach_id` as the user sees it, whose index a Series is matched with.
    """
    import pandas

    try:
        if isinstance(values, Mapping):
            values = pandas.Series(values).rename_axis("reach_id")
        if isinstance(values, pandas.Series):
            labels = ids.to_numpy() if values.index.name == "reach_id" else ids.index
            if len(strangers := values.index.difference(labels)):
                raise ValueError(f"no reach has the {values.index.name or 'row'} {strangers[0]}")
            if values.index.has_duplicates:
                raise ValueError(f"{values.index[values.index.duplicated()][0]} has two values")
            if values.dtype.kind in "iub":  # which a gap would turn into floats or objects
                values = values.convert_dtypes()
            return values.reindex(labels).reset_index(drop=True)
        if pandas.api.types.is_list_like(values) and len(values) != len(ids):
            raise ValueError(f"it has {len(values):,} values, for {len(ids):,} reaches")
        return pandas.Series(values, index=pandas.RangeIndex(len(ids)))
    except (ValueError, TypeError) as error:
        raise InputError(
            f"{label} does not fit the reaches ({error}); give one value, one for each row of "
            "`reaches`, or a dictionary by reach_id"
        ) from None


def assign(reader: Reader, ids: "Series", columns: Mapping[str, Any]) -> Reader:
    arrays = {}
    for name, values in columns.items():
        if not isinstance(name, str) or not name.strip() or name.lower() in _TAKEN:
            raise InputError(f"a column of your own cannot be called {name!r}; choose another name")
        arrays[name] = _storable(by_reach(values, ids, f"the column {name!r}"), name)
    return AssignedReader(reader, ids.to_numpy(), arrays)


def _storable(values: Any, name: str) -> pa.Array:
    try:
        array = pa.chunked_array([pa.array(values, from_pandas=True)]).combine_chunks()
        if pa.types.is_dictionary(array.type):
            array = array.dictionary_decode()
        kind = next(kind for suits, kind in _TYPES if suits(array.type))
        return array.cast(kind, safe=kind == pa.int64())
    except (pa.ArrowException, TypeError, OverflowError, StopIteration):
        raise InputError(
            f"the column {name!r} holds {values.dtype} values that cannot be stored; give numbers, "
            "text, true and false, or dates and times with no time zone"
        ) from None


def differences(edited: "GeoDataFrame", read: "GeoDataFrame") -> list[str]:
    """The columns that were added, changed or dropped since a layer was read, or else "rows"."""
    if len(edited) != len(read):
        return ["rows"]
    names = dict.fromkeys([*read.columns, *edited.columns])
    return [name for name in names if not _is_same(edited.get(name), read.get(name))]


def _is_same(one: Any, other: Any) -> bool:
    if one is None or other is None or one.ndim != 1:
        return False
    if other.name == "geometry":
        same_crs = getattr(one, "crs", "") == other.crs
        return same_crs and bool(shapely.equals_identical(one.to_numpy(), other.to_numpy()).all())
    return one.reset_index(drop=True).equals(other)


def with_edits(reader: Reader, edited: "GeoDataFrame", read: "GeoDataFrame") -> Reader:
    """The network with the columns that the user put on its `reaches`. Refuses other edits."""
    if len(edited) == len(read) and "reach_id" in edited and edited["reach_id"].is_unique:
        by_id = edited.set_index("reach_id", drop=False)
        edited = by_id.reindex(read["reach_id"]).reset_index(drop=True)  # sorting is no edit
    names = differences(edited, read)
    if refused := [name for name in names if name in _TAKEN or name not in edited]:
        raise InputError(
            f"`reaches` was edited in place ({', '.join(refused)}), and the other layers would "
            "not match; put your values in new columns with `assign`, choose reaches with "
            "`subset`, or work on `reaches.copy()`. `del network.reaches` drops the edits"
        )
    return assign(reader, read["reach_id"], {n: edited[n] for n in names}) if names else reader


def with_layer_edits(
    reader: Reader, layer: str, edited: "GeoDataFrame", read: "GeoDataFrame"
) -> Reader:
    """The same for another layer."""
    if len(edited) == len(read) and edited.index.sort_values().equals(read.index):
        edited = edited.sort_index()  # sorting is no edit
    names, ours = differences(edited, read), {*schema.COLUMNS[layer], *_RESERVED}
    if refused := [str(n) for n in names if str(n).lower() in ours or n not in edited]:
        raise InputError(
            f"`{layer}` was edited in place ({', '.join(refused)}), and only new columns can be "
            f"saved; work on `{layer}.copy()`. `del network.{layer}` drops the edits"
        )
    added = {str(name): _storable(edited[name], name) for name in names}
    return ExtendedReader(reader, layer, added) if added else reader
