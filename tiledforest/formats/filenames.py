"""Which format a name asks for, and which files that makes."""

import os
import posixpath

import pyproj

from tiledforest import storage
from tiledforest.errors import InputError
from tiledforest.formats.schema import LAYERS
from tiledforest.options import Location

FOLDER = "/"
SUFFIXES = (".gpkg", ".parquet", ".fgb", ".geojson", ".shp")
# Indexes and journals that other programs add would describe the old file, so they go with it.
_SHAPEFILE_SIDECARS = (".shx", ".dbf", ".prj", ".cpg", ".qix", ".sbn", ".sbx")
_PACKAGE_SIDECARS = ("-wal", "-shm", "-journal", ".aux.xml")


def format_of(location: Location) -> str:
    """One of `SUFFIXES`, or `FOLDER`."""
    given, url = os.fspath(location), storage.absolute(location)
    suffix = posixpath.splitext(url)[1].lower()
    if suffix in SUFFIXES:
        return suffix
    if not suffix or given.endswith(("/", os.sep)) or os.path.isdir(url):
        return FOLDER
    raise InputError(
        f"{given} ends in {suffix}, which is not a format for networks; "
        f"use {', '.join(SUFFIXES)}, or end the name with / for a folder of parts"
    )


def check_crs(location: Location, crs: str | None) -> None:
    """Raise `InputError` if the format cannot hold coordinates in that CRS."""
    if format_of(location) == ".geojson" and not (crs and pyproj.CRS(crs).geodetic_crs):
        raise InputError(
            f"{os.fspath(location)} needs longitude and latitude, but the terrain has no CRS that "
            "gives them; assign one with --crs, or choose another format"
        )


def layer_url(url: str, layer: str) -> str:
    """Where a layer lies, given the `.parquet` file of the reaches."""
    stem, suffix = posixpath.splitext(url)
    return url if layer == "reaches" else f"{stem}.{layer}{suffix}"


def companions(url: str) -> list[str]:
    """The files that belong with a single-file output and lie beside it."""
    stem, suffix = posixpath.splitext(url)
    match suffix.lower():
        case ".parquet":
            return [layer_url(url, layer) for layer in LAYERS if layer != "reaches"]
        case ".shp":
            return [stem + sidecar for sidecar in _SHAPEFILE_SIDECARS]
        case ".gpkg":
            return [url + sidecar for sidecar in _PACKAGE_SIDECARS]
    return []
