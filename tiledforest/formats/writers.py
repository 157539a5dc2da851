"""Each format, streamed from a stored network into a local file, or a folder anywhere."""

import errno
import json
import sqlite3
import warnings
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq
import pyproj

from tiledforest.errors import InputError
from tiledforest.formats import filenames, packages, parts, schema
from tiledforest.formats.readers import BATCH_ROWS, Reader
from tiledforest.formats.schema import HEADER_KEY

# A shapefile's column names have at most ten letters.
SHORT_NAMES = {
    "upstream_length": "up_length",
    "upstream_area": "up_area",
    "outlet_distance": "out_dist",
    "partial_area": "part_area",
    "direction_confidence": "dir_conf",
}


def write_folder(reader: Reader, url: str) -> None:
    header = reader.header
    written = [
        parts.write_tables(url, index, {layer: table}, header.crs)
        for layer in header.layers
        for index, table in enumerate(_batches_of(reader.tables(layer)))
    ]
    parts.write_manifest(url, header, written)


def write_parquet(reader: Reader, path: str) -> None:
    header = reader.header

    def write(layer: str) -> None:
        stored = schema.parquet_schema(
            layer, reader.boxed_schema(layer), header.crs, header.dumps()
        )
        url = filenames.layer_url(path, layer)
        with pq.ParquetWriter(url, stored, **parts.PARQUET_OPTIONS) as writer:
            for table in _batches_of(reader.tables(layer)):
                writer.write_table(table)

    with ThreadPoolExecutor(2) as pool:  # Arrow lets go of the GIL, and the workers are idle by now
        list(pool.map(write, header.layers))


def write_geopackage(reader: Reader, path: str) -> None:
    # Version 1.2 has all that is needed, and older GDAL and QGIS warn about later ones.
    # The header goes with a layer: on the file itself, it makes GDAL's readers leave an .aux.xml.
    first = {
        "dataset_options": {"VERSION": "1.2"},
        "layer_metadata": {HEADER_KEY: reader.header.dumps()},
    }
    for layer in reader.header.layers:
        options = first if layer == "reaches" else {}
        _write_with_gdal(reader, layer, path, {}, driver="GPKG", **options)
    try:
        packages.add_styles(path, reader.header.layers)
    except sqlite3.OperationalError as error:
        raise _not_written("styles", error) from error


def write_flatgeobuf(reader: Reader, path: str) -> None:
    metadata = {HEADER_KEY: reader.header.dumps()}
    _write_with_gdal(reader, "reaches", path, {}, driver="FlatGeobuf", layer_metadata=metadata)


def write_geojson(reader: Reader, path: str) -> None:
    options = {
        "RFC7946": "YES",  # which makes GDAL turn the coordinates into longitude and latitude
        "COORDINATE_PRECISION": "8",  # decimals of a degree: a millimetre
        "FOREIGN_MEMBERS_COLLECTION": json.dumps({HEADER_KEY: json.loads(reader.header.dumps())}),
    }
    flat = pyproj.CRS(reader.header.crs).to_2d().to_wkt()  # or GDAL would convert Z as well
    _write_with_gdal(reader, "reaches", path, {}, driver="GeoJSON", layer_options=options, crs=flat)


def write_shapefile(reader: Reader, path: str) -> None:
    options = {"ENCODING": "UTF-8", "2GB_LIMIT": "YES"}  # past it, other programs read nonsense
    _write_with_gdal(
        reader, "reaches", path, SHORT_NAMES, driver="ESRI Shapefile", layer_options=options
    )


WRITERS = {
    filenames.FOLDER: write_folder,
    ".parquet": write_parquet,
    ".gpkg": write_geopackage,
    ".fgb": write_flatgeobuf,
    ".geojson": write_geojson,
    ".shp": write_shapefile,
}


def _write_with_gdal(
    reader: Reader, layer: str, path: str, renamed: dict[str, str], **options: Any
) -> None:
    import pyogrio

    plain = schema.plain_schema(reader.stored.columns(layer))
    written = pa.schema([field.with_name(renamed.get(field.name, field.name)) for field in plain])
    failures: list[BaseException] = []
    rows = 0

    def batches() -> Iterator[pa.RecordBatch]:
        nonlocal rows
        try:
            for table in _batches_of(reader.tables(layer)):
                rows += len(table)
                columns = table.select(plain.names).rename_columns(written.names)
                yield from columns.combine_chunks().to_batches()
        except (Exception, KeyboardInterrupt) as error:  # GDAL would turn it into mere text
            failures.append(error)

    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "'crs' was not provided")
            pyogrio.write_arrow(
                pa.RecordBatchReader.from_batches(written, batches()),
                path,
                layer=layer,
                geometry_name="geometry",
                geometry_type=schema.GEOMETRY_TYPES[layer],
                **{"crs": schema.declared_crs(reader.header.crs)} | options,
            )
    except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError) as error:
        failures.append(_not_written(layer, error))
    _check_room(path)
    if failures:
        raise failures[0]
    if rows and not _is_whole(path, layer if options["driver"] == "GPKG" else None, rows):
        raise _not_written(layer, "the file was cut short")


def _is_whole(path: str, package_layer: str | None, rows: int) -> bool:
    """GDAL says nothing of a disk that fills up as it writes the last row, or the index."""
    import pyogrio

    try:
        if package_layer:
            info = pyogrio.read_info(path, layer=package_layer)
            return info["features"] == rows and info["capabilities"]["fast_spatial_filter"]
        last = pyogrio.read_arrow(path, skip_features=rows - 1)[1]
    except (OSError, RuntimeError):
        return False
    # A shapefile keeps its columns in one file and its geometry in another.
    return len(last) == 1 and last.num_columns > 1 and not last[0].null_count + last[-1].null_count


def _not_written(layer: str, cause: object) -> Exception:
    if "2GB" in str(cause):
        return InputError("the reaches pass a shapefile's limit of 2 GB; choose another format")
    # GDAL has by now deleted its journals and temporary files, so the disk may no longer be full.
    return OSError(errno.ENOSPC, f"cannot write the {layer}, probably for lack of room ({cause})")


def _check_room(path: str) -> None:
    """Raise the system's own error if the file cannot grow, since GDAL passes on no number."""
    with open(path, "ab") as file:
        size = file.tell()
        file.write(bytes(2**16))
        file.truncate(size)


def _batches_of(tables: Iterable[pa.Table]) -> Iterator[pa.Table]:
    """Join small tables, so that a row group has little overhead yet covers little ground."""
    waiting, rows, size = [], 0, 0
    for table in tables:
        waiting.append(table)
        rows, size = rows + len(table), size + table.nbytes
        if rows >= BATCH_ROWS or size >= 8 * 2**20:
            yield pa.concat_tables(waiting)
            waiting, rows, size = [], 0, 0
    if waiting:
        yield pa.concat_tables(waiting)
