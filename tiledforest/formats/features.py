"""Writing one table of features that is no network, such as the changes between two."""

import posixpath
import warnings
from collections.abc import Iterable
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from tiledforest import storage
from tiledforest.errors import InputError
from tiledforest.formats import filenames, files, parts, placing, protection
from tiledforest.options import Location
from tiledforest.sources.vector_files import local_path

if TYPE_CHECKING:
    from geopandas import GeoDataFrame


def check_output(output: Location, overwrite: bool, sources: Iterable[object]) -> None:
    """Raise `InputError` unless the table may be written there. `sources` must survive."""
    url = storage.absolute(output)
    if posixpath.splitext(url)[1].lower() not in filenames.SUFFIXES:
        raise InputError(f"the name {output} must end in one of {', '.join(filenames.SUFFIXES)}")
    placing.check_writable(url)
    present = [entry for entry in _entries(url) if storage.exists(entry)]
    protection.check_survive(url, present, sources)
    files.check_only_files(url, present)
    if present and not overwrite:
        raise InputError(f"{present[0]} already exists; pass --overwrite, or choose another name")


def write(table: "GeoDataFrame", output: Location, layer: str) -> None:
    """In the format that the name asks for, whole or not at all. Call `check_output` first."""
    filenames.check_crs(output, table.crs and table.crs.to_wkt())
    url = storage.absolute(output)
    if storage.exists(url) and (lost := _other_content(url, layer, [*table.columns])):
        raise InputError(f"{url} holds {lost[0]}, which would be lost; choose another name")

    def make(path: str) -> None:
        if path.endswith(".parquet"):
            table.to_parquet(path, index=False, write_covering_bbox=True)
        else:
            flat = table.to_crs(4326) if path.endswith(".geojson") else table
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "'crs' was not provided")
                # FlatGeobuf's index would reorder the rows, and refuse one with no geometry.
                own: Any = {".shp": {"layer": None}, ".fgb": {"SPATIAL_INDEX": "NO"}}.get(
                    path[-4:], {}
                )
                flat.to_file(path, index=False, **{"layer": layer, **own})

    placing.place(url, _entries, make)


def _other_content(url: str, layer: str, columns: list[str]) -> list[str]:
    """Words for the layers and columns of an old file that the new one does not have."""
    import pyogrio

    layers: Iterable[str] = ()
    old: Iterable[str] = ()
    with local_path(url) as path, suppress(pyogrio.errors.DataSourceError, ValueError):
        if path.lower().endswith(".parquet"):
            old = parts.footer_of(path).schema.to_arrow_schema().names
        else:
            layers = pyogrio.list_layers(path)[:, 0] if path.lower().endswith(".gpkg") else []
            old = pyogrio.read_info(path, layer=0)["fields"]
    kept = {"bbox", *columns, *(name[:10] for name in columns)}  # a shapefile cuts names short
    found = [f"the layer {name!r}" for name in layers if name != layer]
    return found + [f"the column {name!r}" for name in old if name not in kept]


def _entries(url: str) -> list[str]:
    return [url, *([] if url.lower().endswith(".parquet") else filenames.companions(url))]
