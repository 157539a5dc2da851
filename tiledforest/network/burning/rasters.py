"""Writing a terrain a tile at a time, as a GeoTIFF or a Zarr store."""

import errno
import json
import posixpath
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np

from tiledforest import storage
from tiledforest.errors import InputError
from tiledforest.network.burning.terrain import Terrain
from tiledforest.network.formats import placing, protection
from tiledforest.pyramid.windows import Window
from tiledforest.sources.sheet import BURNT
from tiledforest.sources.units import FOOT, US_FOOT

Tiles = Iterable[tuple[Window, np.ndarray]]

CHUNK = 256  # cells a side; a tile holds whole chunks
_UNITS = {1.0: "m", 0.01: "cm", 0.001: "mm", FOOT: "ft", US_FOOT: "US survey foot"}
_ZARR_ENTRIES = ("zarr.json", "height", "x", "y", "spatial_ref")
_SIDECARS = (".aux.xml", ".ovr", ".msk")  # which would describe the old file


def check_output(url: str, overwrite: bool, sources: Iterable[object]) -> None:
    """Raise `InputError` unless a raster may be written there."""
    if posixpath.splitext(url)[1].lower() not in (".tif", ".tiff", ".zarr"):
        raise InputError(f"{url} does not name a raster; end it in .tif or .zarr")
    placing.check_writable(url)
    present = [entry for entry in _entries(url) if storage.exists(entry)]
    protection.check_survive(url, present, sources)
    if not _is_free_or_ours(url):
        raise InputError(f"{url} holds other data, and is never replaced; choose another name")
    if _entries(url)[0] in present and not overwrite:
        raise InputError(f"{url} already exists; pass --overwrite, or choose another name")


def write(url: str, terrain: Terrain, tiles: Tiles) -> None:
    writer = _write_zarr if _is_zarr(url) else _write_geotiff
    placing.place(url, _entries, lambda new: writer(new, terrain, tiles), local=not _is_zarr(url))


def _is_zarr(url: str) -> bool:
    return url.lower().endswith(".zarr")


def _entries(url: str) -> list[str]:
    if _is_zarr(url):
        return [f"{url}/{name}" for name in _ZARR_ENTRIES]
    return [url, *(url + sidecar for sidecar in _SIDECARS)]


def _is_free_or_ours(url: str) -> bool:
    kind = storage.kind_of(url)
    if kind is None or not _is_zarr(url):
        return kind != "directory"
    names = [name for name in storage.names_in(url) if not storage.is_partial(name)]
    if kind == "file" or not set(names) <= set(_ZARR_ENTRIES):
        return False
    # A stopped run may have left the arrays without the group, so each is marked.
    for node in (f"{url}/zarr.json", f"{url}/height/zarr.json"):
        if storage.exists(node):
            try:
                attributes = json.loads(storage.read_bytes(node))["attributes"]
                return bool(attributes["tiledforest"] == BURNT["tiledforest"])
            except (ValueError, KeyError, TypeError):
                return False
    return not names


def _unit(terrain: Terrain) -> str:
    names = (name for size, name in _UNITS.items() if abs(size - terrain.unit) < 1e-9)
    return next(names, f"{terrain.unit:.12g} m")


def _write_geotiff(path: str, terrain: Terrain, tiles: Tiles) -> None:
    import rasterio

    rows, cols = terrain.shape
    nodata = terrain.nodata
    layout = {"tiled": True, "blockxsize": CHUNK, "blockysize": CHUNK, "bigtiff": "if_safer"}
    layout |= {"compress": "deflate", "predictor": 3, "zlevel": 1}
    place = {"crs": terrain.crs, "transform": terrain.transform}
    try:
        with warnings.catch_warnings(), rasterio.Env(GDAL_CACHEMAX=64 * 2**20):
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            with rasterio.open(
                path, "w", "GTiff", cols, rows, 1, dtype="float32", nodata=nodata, **place, **layout
            ) as file:
                file.update_tags(tiledforest="burnt")
                file.units = (_unit(terrain),)
                for window, heights in tiles:
                    spans = rasterio.windows.Window.from_slices(*window)
                    file.write(np.nan_to_num(heights, copy=False, nan=nodata), 1, window=spans)
            with rasterio.open(path) as file:  # GDAL says nothing of a fault while it closes
                for _, block in file.block_windows(1):
                    file.read(1, window=block)
    except rasterio.errors.RasterioIOError as error:
        message = f"cannot write the GeoTIFF, probably for lack of room ({error})"
        raise OSError(errno.ENOSPC, message) from error


def _write_zarr(url: str, terrain: Terrain, tiles: Tiles) -> None:
    """Zarr encodes into memory, and `storage` writes, since it takes any name and retries."""
    import zarr

    t, (rows, cols), size = terrain.transform, terrain.shape, terrain.tile_size
    if t.b or t.d:
        raise InputError("the terrain's grid is rotated, which Zarr cannot say; write a .tif")
    files: dict[str, Any] = {}
    group = zarr.create_group(zarr.storage.MemoryStore(files), attributes=BURNT)
    axes = {"y": t.f + t.e * (np.arange(rows) + 0.5), "x": t.c + t.a * (np.arange(cols) + 0.5)}
    for axis, centres in axes.items():
        group.create_array(axis, data=centres, dimension_names=[axis], fill_value=np.nan)
    placement = {"GeoTransform": " ".join(map(repr, t.to_gdal()))}
    placement |= {"crs_wkt": terrain.crs, "spatial_ref": terrain.crs} if terrain.crs else {}
    group.create_array("spatial_ref", shape=(), dtype="int8", attributes=dict(placement))
    links = {"units": _unit(terrain), "grid_mapping": "spatial_ref", "coordinates": "spatial_ref"}
    array = group.create_array(
        "height",
        shape=terrain.shape,
        dtype="float32",
        chunks=(CHUNK, CHUNK),
        shards=(size, size),
        fill_value=np.nan,
        dimension_names=["y", "x"],
        attributes={**links, **BURNT},
    )
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata")
        zarr.consolidate_metadata(group.store)

    def flush() -> None:
        while files:
            name, data = files.popitem()
            storage.write_bytes(f"{url}/{name}", data.to_bytes())

    flush()
    for window, heights in tiles:
        array[window] = heights
        flush()
