"""Writing the tiles' rasters as cloud-optimised GeoTIFFs, or as one Zarr store."""

import errno
import json
import os
import posixpath
import tempfile
import warnings
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numcodecs import Blosc

from tiledforest import storage
from tiledforest.cluster import progress
from tiledforest.errors import InputError
from tiledforest.formats import placing, protection
from tiledforest.kernels.merges import Arrays
from tiledforest.pipeline.stages import checkpoints
from tiledforest.pipeline.stages.tiles import TileJob
from tiledforest.products.beds import window_of
from tiledforest.products.site import Inputs
from tiledforest.products.terrain import Placement
from tiledforest.sources.sheet import BURNT
from tiledforest.sources.units import FOOT, US_FOOT
from tiledforest.tasks import Run

if TYPE_CHECKING:
    import xarray

_UNITS = {1.0: "m", 0.01: "cm", 0.001: "mm", FOOT: "ft", US_FOOT: "US survey foot"}
_KINDS = {".tif": ".tif", ".tiff": ".tif", ".zarr": ".zarr"}
_CODEC = Blosc("zstd", clevel=1, shuffle=Blosc.SHUFFLE)
_SIDECARS = (".aux.xml", ".ovr", ".msk")  # which would describe the old file


class Band(NamedTuple):
    dtype: str
    nodata: float
    unit: str


BANDS = {
    "conditioned": Band("float32", np.nan, "m"),
    "flow_direction": Band("uint8", 247, ""),  # the nodata that pyflwdir expects
    "upstream_area": Band("float32", np.nan, "m2"),
    "hand": Band("float32", np.nan, "m"),
    "distance": Band("float32", np.nan, "m"),
    "reach_id": Band("uint32", 0, ""),
}
_ZARR_ENTRIES = ("zarr.json", "x", "y", "spatial_ref", "height", *BANDS)


def unit_name(metres: float) -> str:
    names = (name for size, name in _UNITS.items() if abs(size - metres) < 1e-9)
    return next(names, f"{metres:.12g} m")


@dataclass(frozen=True)
class Output:
    url: str
    kind: str  # .tif, .zarr, or / for a folder of GeoTIFFs
    bands: dict[str, Band]
    placement: Placement

    @classmethod
    def checked(
        cls, url: str, bands: dict[str, Band], inputs: Inputs, kinds: tuple[str, str]
    ) -> "Output":
        """Raises `InputError` unless the rasters may be written there."""
        kind, t = _KINDS.get(posixpath.splitext(url)[1].lower(), "/"), inputs.placement.transform
        if kind not in kinds:
            raise InputError(f"{url} cannot take the result; end it in {' or '.join(kinds)}")
        if kind == ".zarr" and (t.b or t.d):
            raise InputError("the terrain's grid is rotated, which Zarr cannot say; write a .tif")
        output = cls(url, kind, bands, inputs.placement)
        placing.check_writable(url)
        present = [entry for entry in output.entries(url) if storage.exists(entry)]
        for entry in present if kind == "/" else [url]:  # the folder may hold the sources too
            protection.check_survive(entry, present, inputs.files)
        if not output._is_free_or_ours(present):
            raise InputError(f"{url} holds other data, and is never replaced; choose another name")
        # Arrays with no zarr.json are what a stopped run left.
        taken = [each for each in present if each.lower().endswith(("zarr.json", ".tif", ".tiff"))]
        if taken and not inputs.settings.overwrite:
            name = taken[0].removesuffix("/zarr.json")
            raise InputError(f"{name} already exists; pass --overwrite, or choose another name")
        return output

    def entries(self, url: str) -> list[str]:
        if self.kind == ".zarr":
            return [f"{url}/{name}" for name in _ZARR_ENTRIES]
        files = [f"{url}/{name}.tif" for name in self.bands] if self.kind == "/" else [url]
        return [file + ending for file in files for ending in ("", *_SIDECARS)]

    def _is_free_or_ours(self, present: list[str]) -> bool:
        if self.kind != ".tif" and storage.kind_of(self.url) == "file":
            return False
        if self.kind != ".zarr":
            return "directory" not in map(storage.kind_of, present)
        names = [name for name in storage.names_in(self.url) if not storage.is_partial(name)]
        # A stopped run may have left the arrays without the group, so each is marked.
        nodes = [each.removesuffix("/zarr.json") for each in present]
        return len(names) == len(present) and (not nodes or any(map(_is_marked, nodes)))

    def open(self) -> "xarray.Dataset":
        """The rasters as they are stored, lazily."""
        import rioxarray
        import xarray

        if self.kind == ".zarr":
            return xarray.open_zarr(self.url, decode_coords="all")
        access = {"opener": storage.locate(self.url)[0]} if storage.is_remote(self.url) else {}
        path = storage.locate(self.url)[1]
        read: Any = partial(rioxarray.open_rasterio, chunks=1024, **access)
        arrays = {name: read(f"{path}/{name}.tif") for name in self.bands}
        return xarray.Dataset(arrays).squeeze("band", drop=True)


def _is_marked(node: str) -> bool:
    try:
        attributes = json.loads(storage.read_bytes(f"{node}/zarr.json"))["attributes"]
        return bool(attributes["tiledforest"] == BURNT["tiledforest"])
    except (FileNotFoundError, NotADirectoryError, ValueError, KeyError, TypeError):
        return False


def write(
    output: Output, label: str, make: Callable[[TileJob], Arrays], tiles: list[TileJob], run: Run
) -> list[Arrays]:
    """The workers write into the work folder, and the whole is then moved into its place.

    `make` gives a tile's bands. Any other arrays that it gives are returned.
    """
    stage = f"rasters-{output.kind.strip('./')}"
    folder = f"{tiles[0].job.work}/{stage}/output"
    others = list(run(label, partial(_write_tile, output, make, stage), tiles))
    if output.kind == ".zarr":
        _write_group(output, folder, tiles[0])
    else:
        list(run("Writing", partial(_write_geotiff, output, folder, tiles), list(output.bands)))

    def copy(new: str) -> None:
        found = storage.files_under(folder)
        names = [name for name in found if not storage.is_partial(posixpath.basename(name))]
        targets = [new] if output.kind == ".tif" else [f"{new}/{name}" for name in names]
        placing.copy_all(zip((f"{folder}/{name}" for name in names), targets, strict=True))

    with progress.timed("Publishing"):
        placing.place(output.url, output.entries, copy, local=False)
    # The checkpoints go first, as they vouch for the chunks.
    storage.remove(f"{tiles[0].job.work}/{stage}/done")
    storage.remove(folder)
    return others


def _write_tile(
    output: Output, make: Callable[[TileJob], Arrays], stage: str, task: TileJob
) -> Arrays:
    def compute() -> Arrays:
        made = make(task)
        if output.kind == ".zarr":
            bands = {name: made[name] for name in output.bands}
            _write_chunks(bands, f"{task.job.work}/{stage}/output", task)
        else:
            for name in output.bands:
                checkpoints.save(task.job, name, task.tile, {name: made[name]})
        return {name: made[name] for name in made.keys() - {*output.bands, *BANDS}}

    return checkpoints.ensure(task.job, f"{stage}/done", task.tile, compute)


def _write_geotiff(output: Output, folder: str, tiles: list[TileJob], name: str) -> None:
    """GDAL makes a COG only as a copy, so the tiles are first gathered in a plain file."""
    import rasterio.shutil
    from rasterio._err import CPLE_BaseError

    band, job, (rows, cols) = output.bands[name], tiles[0].job, tiles[0].layout.shape
    profile = {"dtype": band.dtype, "nodata": band.nodata, "tiled": True, "sparse_ok": True}
    profile |= {"blockxsize": 512, "blockysize": 512}  # as in the COG
    profile |= {"crs": output.placement.crs, "transform": output.placement.transform}
    layout = {"compress": "deflate", "level": 1, "predictor": "yes", "bigtiff": "if_safer"}
    spans = [rasterio.windows.Window.from_slices(*window_of(task)) for task in tiles]
    with (
        tempfile.TemporaryDirectory(dir=None if storage.is_remote(folder) else job.work) as own,
        placing.plain_folder(own) as scratch,
        warnings.catch_warnings(),
        rasterio.Env(GDAL_CACHEMAX=64 * 2**20, COG_TMP_COMPRESSION="NONE"),
    ):
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        plain, cog, checksums = f"{scratch}/plain.tif", f"{scratch}/cog.tif", []
        try:
            with rasterio.open(plain, "w", "GTiff", cols, rows, 1, **profile) as file:
                file.update_tags(tiledforest="burnt")
                file.units = (band.unit,)
                for task, span in zip(tiles, spans, strict=True):
                    values = checkpoints.load(job, name, task.tile)[name]
                    values[np.isnan(values)] = band.nodata
                    file.write(values, 1, window=span)
                    checksums.append(zlib.crc32(values.data))
            rasterio.shutil.copy(plain, cog, driver="COG", resampling="nearest", **layout)
            with rasterio.open(cog) as file:  # GDAL says nothing of a fault while it closes
                if checksums != [zlib.crc32(file.read(1, window=span)) for span in spans]:
                    raise rasterio.errors.RasterioIOError("it was cut short")
        except (rasterio.errors.RasterioIOError, CPLE_BaseError) as error:
            message = f"cannot write the GeoTIFF, probably for lack of room ({error})"
            raise OSError(errno.ENOSPC, message) from error
        storage.remove(f"{folder}/{name}.tif")  # of a stopped run, and perhaps linked to its output
        storage.copy(os.path.realpath(cog), f"{folder}/{name}.tif")


def _write_chunks(bands: Arrays, folder: str, task: TileJob) -> None:
    """A tile is one chunk. The zarr package would take several times as long as the codec."""
    files, size = {}, task.layout.tile_size
    for name, values in bands.items():
        chunk = np.pad(values, [(0, size - own) for own in values.shape])
        files[f"{folder}/{name}/c/{task.tile.row}/{task.tile.col}"] = _CODEC.encode(chunk)
    storage.write_all(files)


def _write_group(output: Output, folder: str, task: TileJob) -> None:
    """The store is made in memory. `storage` writes, since it takes any name and retries."""
    import zarr.codecs

    files: dict[str, Any] = {}
    group = zarr.create_group(zarr.storage.MemoryStore(files), attributes=BURNT)
    links: dict[str, Any] = {"grid_mapping": "spatial_ref", "coordinates": "spatial_ref", **BURNT}
    rows, cols = task.layout.shape
    for name, band in output.bands.items():
        group.create_array(
            name,
            shape=(rows, cols),
            dtype=band.dtype,
            chunks=(task.layout.tile_size,) * 2,
            compressors=zarr.codecs.BloscCodec(cname="zstd", clevel=1, shuffle="shuffle"),
            fill_value=np.nan if band.dtype == "float32" else band.nodata,
            dimension_names=["y", "x"],
            attributes={"units": band.unit, **links},
        )
    t, crs = output.placement.transform, output.placement.crs
    axes = {"y": t.f + t.e * (np.arange(rows) + 0.5), "x": t.c + t.a * (np.arange(cols) + 0.5)}
    for axis, centres in axes.items():
        group.create_array(axis, data=centres, dimension_names=[axis], fill_value=np.nan)
    placement: dict[str, Any] = {"GeoTransform": " ".join(map(repr, t.to_gdal()))}
    placement |= {"crs_wkt": crs, "spatial_ref": crs} if crs else {}
    group.create_array("spatial_ref", shape=(), dtype="int8", attributes=placement)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata")
        zarr.consolidate_metadata(group.store)
    storage.write_all({f"{folder}/{name}": data.to_bytes() for name, data in files.items()})
