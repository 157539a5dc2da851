"""The layers of a network and the header stored with them, as Arrow tables."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import lru_cache
from typing import Any

import numpy as np
import pyarrow as pa
import pyproj
import shapely

from tiledforest.errors import InputError, without_secrets

FORMAT = 3  # raise it only for a change that an older release would misread
HEADER_KEY = "tiledforest"

Bounds = tuple[float, float, float, float]  # west, south, east, north
SIDES = ("xmin", "ymin", "xmax", "ymax")

_ID, _COUNT, _REAL, _TEXT = pa.int64(), pa.int32(), pa.float64(), pa.string()
COLUMNS: dict[str, dict[str, pa.DataType]] = {
    "reaches": {
        "reach_id": _ID,
        "next_id": _ID,
        "from_node": _ID,
        "to_node": _ID,
        "tree_id": _ID,
        "strahler": _COUNT,
        "shreve": _ID,
        "length": _REAL,
        "width": _REAL,
        "depth": _REAL,
        "slope": _REAL,
        "sinuosity": _REAL,
        "upstream_length": _REAL,
        "upstream_area": _REAL,
        "outlet_distance": _REAL,
        "confidence": _REAL,
        "evidence": _TEXT,
        "partial_area": pa.bool_(),
        "main_id": _ID,
        "sequence": _ID,
        "direction_confidence": _REAL,
    },
    "edges": {
        "reach_id": _ID,
        "width": _REAL,
        "depth": _REAL,
        "level": _COUNT,
        "bridged": pa.bool_(),
        "evidence": _TEXT,
        "upstream_area": _REAL,
        "given_id": _ID,
    },
    "nodes": {"node_id": _ID, "kind": _TEXT, "outlet_type": _TEXT, "tree_id": _ID, "z": _REAL},
    "channels": {"reach_id": _ID},
    "waterbodies": {"kind": _TEXT, "z": _REAL},
    "loops": {"width": _REAL, "from_reach": _ID, "to_reach": _ID},
    "culverts": {
        "reach_id": _ID,
        "length": _REAL,
        "cover": _REAL,
        "probability": _REAL,
        "given_id": _ID,
    },
    "review": {"reason": _TEXT, "reach_id": _ID, "area": _REAL},
    "catchments": {"reach_id": _ID},
}
# Any other type of a user's column, such as a time with its zone, is kept as text.
_PLAIN_TYPES = (
    *(_ID, _COUNT, pa.int16(), _REAL, pa.float32(), pa.bool_()),
    *(_TEXT, pa.binary(), pa.date32(), pa.timestamp("ms")),
)
SINCE_FORMAT_2 = ("evidence", "partial_area", "main_id", "sequence")
# Those that an older format lacks. `upstream_area` is new to the edges.
NEWER_COLUMNS = {*SINCE_FORMAT_2, "upstream_area", "direction_confidence", "given_id"}
REFERENCES = ("next_id", "from_reach", "to_reach")  # a reach_id, or null
GEOMETRY_TYPES = {
    "reaches": "LineString Z",
    "edges": "LineString Z",
    "nodes": "Point Z",
    "channels": "Polygon",
    "waterbodies": "MultiPolygon",
    "loops": "LineString Z",
    "culverts": "LineString Z",
    "review": "Point",
    "catchments": "MultiPolygon",
}
LAYERS = tuple(COLUMNS)
REQUIRED_LAYERS = tuple(layer for layer in LAYERS if layer != "catchments")


@dataclass(frozen=True)
class Summary:
    """What can be said of a network, or of a part of one, without reading its geometry."""

    rows: dict[str, int]  # of each layer that is stored
    outlets: int = 0
    length: float = 0.0  # metres
    bounds: Bounds | None = None

    @classmethod
    def of(cls, layer: str, table: pa.Table) -> "Summary":
        # Several reaches may end at one outlet, so it is the nodes that are counted.
        outlets = table["kind"].to_pylist().count("outlet") if layer == "nodes" else 0
        length = float(np.nansum(numbers(table["length"]))) if layer == "reaches" else 0.0
        bounds = enclosing(boxes_of(table)) if len(table) else None
        return cls({layer: len(table)}, outlets, length, bounds)

    @classmethod
    def total(cls, summaries: Iterable["Summary"]) -> "Summary":
        parts = list(summaries)
        boxes = [part.bounds for part in parts if part.bounds]
        stored = [layer for layer in LAYERS if any(layer in part.rows for part in parts)]
        return cls(
            {layer: sum(part.rows.get(layer, 0) for part in parts) for layer in stored},
            sum(part.outlets for part in parts),
            sum(part.length for part in parts),
            enclosing(np.array(boxes)) if boxes else None,
        )

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Summary":
        bounds = tuple(stored["bounds"]) if stored["bounds"] else None
        return cls(stored["rows"], stored["outlets"], stored["length"], bounds)


@dataclass(frozen=True)
class Header:
    crs: str | None  # WKT
    metadata: dict[str, Any]
    summary: Summary
    assigned: dict[str, str] = field(default_factory=dict)  # the user's columns, and Arrow's types
    added: dict[str, dict[str, str]] = field(default_factory=dict)  # by layer, in another program

    @property
    def layers(self) -> tuple[str, ...]:
        return LAYERS if "catchments" in self.summary.rows else REQUIRED_LAYERS

    @property
    def has_heights(self) -> bool:
        """False if the lines were found in a picture."""
        return not self.metadata.get("settings", {}).get("image")

    @property
    def in_pixels(self) -> bool:
        return self.crs is None and not self.has_heights

    def length_text(self, decimals: int) -> str:
        length = self.summary.length
        return f"{length:,.0f} pixels" if self.in_pixels else f"{length / 1000:,.{decimals}f} km"

    def columns(self, layer: str) -> dict[str, pa.DataType]:
        own = self.added.get(layer, {}) | (self.assigned if layer == "reaches" else {})
        return COLUMNS[layer] | {name: pa.type_for_alias(kind) for name, kind in own.items()}

    def with_stored_columns(self, layer: str, stored: pa.Schema) -> "Header":
        """With the user's columns as a file now has them, which a GIS may have changed."""
        own = {
            column.name: str(column.type) if column.type in _PLAIN_TYPES else "string"
            for column in stored
            if column.name not in (*COLUMNS[layer], "geometry", "bbox")
        }
        assigned = self.assigned
        if layer == "reaches":
            assigned = {name: kind for name, kind in assigned.items() if own.pop(name, None)}
        added = {name: each for name, each in (self.added | {layer: own}).items() if each}
        return replace(self, assigned=assigned, added=added)

    def dumps(self, **more: Any) -> str:
        # JSON has no NaN, which a nodata setting may be: such constants are kept as text.
        metadata = json.loads(json.dumps(without_secrets(self.metadata)), parse_constant=str)
        rows = {layer: self.summary.rows.get(layer, 0) for layer in self.layers}
        stored = {"format": FORMAT, "crs": self.crs, "metadata": metadata}
        stored |= {"summary": asdict(self.summary) | {"rows": rows}, "assigned": self.assigned}
        return json.dumps(stored | {"added": self.added} | more)

    @classmethod
    def from_json(cls, stored: dict[str, Any], url: str) -> "Header":
        check_format(stored, url)
        summary = Summary.from_json(stored["summary"])
        own = stored.get("assigned", {}), stored.get("added", {})
        return cls(stored["crs"], stored["metadata"], summary, *own)


def check_format(stored: dict[str, Any], url: str) -> None:
    if stored["format"] > FORMAT:
        raise InputError(
            f"{url} is a network of format {stored['format']}, and this release reads up to "
            f"format {FORMAT}; upgrade tiledforest"
        )


def plain_schema(columns: Mapping[str, pa.DataType]) -> pa.Schema:
    """A layer's columns and its geometry, as WKB."""
    return pa.schema([*columns.items(), ("geometry", pa.binary())])


def boxed_schema(columns: Mapping[str, pa.DataType]) -> pa.Schema:
    """The form in which tables pass between readers and writers: with each row's bounding box."""
    box = pa.struct([(side, _REAL) for side in SIDES])
    return plain_schema(columns).append(pa.field("bbox", box))


def empty_table(boxed: pa.Schema) -> pa.Table:
    return pa.Table.from_arrays([pa.nulls(0, field.type) for field in boxed], schema=boxed)


def conform(table: pa.Table, boxed: pa.Schema) -> pa.Table:
    """The table with just these columns. Those that an older format lacks are null."""
    absent = NEWER_COLUMNS.difference(table.column_names)
    columns = [pa.nulls(len(table), f.type) if f.name in absent else table[f.name] for f in boxed]
    return pa.Table.from_arrays(columns, schema=boxed)


def with_columns(table: pa.Table, columns: Mapping[str, np.ndarray]) -> pa.Table:
    """The table with other values in some of its columns."""
    for name, array in arrays_of(columns, table.schema).items():
        table = table.set_column(table.schema.get_field_index(name), name, array)
    return table


def arrays_of(columns: Mapping[str, np.ndarray], boxed: pa.Schema) -> dict[str, pa.Array]:
    """Reach 0, row -1, an empty text and a NaN become null. Geometry gets its boxes."""
    arrays: dict[str, pa.Array] = {}
    for name, values in columns.items():
        if name == "geometry" and values.ndim == 3:
            arrays |= _segments(values)
        elif name == "geometry":
            arrays[name] = to_arrow(shapely.to_wkb(values, flavor="iso"), pa.binary())
            arrays["bbox"] = box_column(values)
        else:
            arrays[name] = to_arrow(values, boxed.field(name).type, _nulls(name, values))
    return arrays


def _segments(xyz: np.ndarray) -> dict[str, pa.Array]:
    """From the two ends of each. There are so many that shapely would take a tenth of a run."""
    wkb = np.empty(len(xyz), [("order", "u1"), ("type", "<u4", 2), ("xyz", "<f8", (2, 3))])
    wkb["order"], wkb["type"], wkb["xyz"] = 1, (1002, 2), xyz  # a LineString Z of two points
    buffers = [np.arange(len(wkb) + 1, dtype=np.int32) * np.int32(wkb.itemsize), wkb.view("u1")]
    a, b = xyz[:, 0, :2].T, xyz[:, 1, :2].T
    sides = [to_arrow(side, _REAL) for side in (*np.minimum(a, b), *np.maximum(a, b))]
    return {
        "geometry": pa.Array.from_buffers(
            pa.binary(), len(wkb), [None, *map(pa.py_buffer, buffers)]
        ),
        "bbox": pa.StructArray.from_arrays(sides, names=SIDES),
    }


def _nulls(name: str, values: np.ndarray) -> np.ndarray | None:
    if name in (*REFERENCES, "reach_id"):
        return values == 0
    if name == "given_id":
        return values < 0
    if values.dtype.kind in "UOT":
        return values == ""
    return np.isnan(values) if values.dtype.kind == "f" else None


def find_rows(ids: np.ndarray, by_id: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Where each wanted id lies in `ids`, or -1. `by_id` sorts `ids`."""
    if not len(ids):
        return np.full(len(wanted), -1)
    rows = by_id[np.searchsorted(ids, wanted, sorter=by_id).clip(max=len(ids) - 1)]
    return np.where(ids[rows] == wanted, rows, -1)


def parquet_schema(layer: str, boxed: pa.Schema, crs: str | None, header: str) -> pa.Schema:
    """The boxed schema with the metadata of GeoParquet 1.1."""
    column = {
        "encoding": "WKB",
        "geometry_types": [GEOMETRY_TYPES[layer]],
        "crs": _projjson(crs) if crs else None,  # left out, it would mean longitude and latitude
        "covering": {"bbox": {side: ["bbox", side] for side in SIDES}},
    }
    geo = {"version": "1.1.0", "primary_column": "geometry", "columns": {"geometry": column}}
    return boxed.with_metadata({"geo": json.dumps(geo), HEADER_KEY: header})


@lru_cache(maxsize=8)
def _projjson(crs: str) -> dict[str, Any]:
    return pyproj.CRS(declared_crs(crs)).to_json_dict()


@lru_cache(maxsize=8)
def declared_crs(crs: str | None) -> str | None:
    """The CRS of the geometry. Z is metres upwards, so a vertical axis that is not is left out."""
    axes = pyproj.CRS(crs).axis_info[2:] if crs else []
    if all(axis.direction == "up" and axis.unit_conversion_factor == 1 for axis in axes):
        return crs
    return pyproj.CRS(crs).to_2d().to_wkt()


# pyarrow's own conversions to and from NumPy import pandas, which would cost each worker half a
# second and tens of megabytes. The functions below go through the buffers instead.


def numbers(column: pa.ChunkedArray) -> np.ndarray:
    """A float64 column, with NaN for null."""
    pieces = [np.empty(0)]
    for chunk in filter(len, column.chunks):
        validity, data = chunk.buffers()
        rows = slice(chunk.offset, chunk.offset + len(chunk))
        values = np.frombuffer(data, np.float64, rows.stop)[rows]
        if chunk.null_count:
            valid = np.unpackbits(np.frombuffer(validity, np.uint8), bitorder="little")[rows]
            values = np.where(valid, values, np.nan)
        pieces.append(values)
    return np.concatenate(pieces)


def to_arrow(values: np.ndarray, kind: pa.DataType, null: np.ndarray | None = None) -> pa.Array:
    validity = _bits(~null) if null is not None and null.any() else None
    if kind == pa.bool_():
        data = [_bits(values)]
    elif kind in (pa.string(), pa.binary()):
        items = values.tolist() if kind == pa.binary() else [*map(str.encode, values.tolist())]
        offsets = np.cumsum([0, *map(len, items)]).astype(np.int32, casting="same_kind")
        data = [pa.py_buffer(offsets), pa.py_buffer(b"".join(items))]
    else:
        dtype = f"{'float' if kind == _REAL else 'int'}{kind.bit_width}"
        data = [pa.py_buffer(np.ascontiguousarray(values, dtype))]
    return pa.Array.from_buffers(kind, len(values), [validity, *data])


def _bits(flags: np.ndarray) -> pa.Buffer:
    return pa.py_buffer(np.packbits(np.asarray(flags, bool), bitorder="little"))


def box_column(geometry: np.ndarray) -> pa.Array:
    sides = [to_arrow(side, _REAL) for side in shapely.bounds(geometry).T]
    return pa.StructArray.from_arrays(sides, names=SIDES)


def boxes_of(table: pa.Table) -> np.ndarray:
    """Each row's west, south, east and north."""
    return np.column_stack([numbers(side) for side in table["bbox"].flatten()])


def geometry_of(table: pa.Table) -> np.ndarray:
    return shapely.from_wkb(np.array(table["geometry"].to_pylist(), dtype=object))


def enclosing(boxes: np.ndarray) -> Bounds:
    west, south = np.nanmin(boxes[:, :2], axis=0).tolist()
    east, north = np.nanmax(boxes[:, 2:], axis=0).tolist()
    return west, south, east, north


def meeting(boxes: np.ndarray, bbox: Bounds) -> np.ndarray:
    """Which of the boxes touch or overlap `bbox`."""
    west, south, east, north = boxes.T
    return (west <= bbox[2]) & (south <= bbox[3]) & (east >= bbox[0]) & (north >= bbox[1])
