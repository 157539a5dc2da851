"""Sheets from labelled arrays: Zarr stores, NetCDF files and xarray objects."""

import asyncio
import base64
import hashlib
import posixpath
import re
import struct
import uuid
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from fsspec.implementations.asyn_wrapper import AsyncFileSystemWrapper

from tiledforest import storage
from tiledforest.errors import AccessError, InputError
from tiledforest.options.settings import Settings
from tiledforest.pyramid import windows
from tiledforest.pyramid.shards import BLOCK
from tiledforest.pyramid.windows import Window
from tiledforest.sources.drivers.conventions import (
    Index,
    Reader,
    Variable,
    as_sheet,
    choose_variable,
    valid_range,
)
from tiledforest.sources.sheet import Sheet, unreadable

_CHUNK_KEY = r"c?[\d./]+"


@contextmanager
def _blaming(url: str) -> Iterator[None]:
    """These libraries report a damaged file by almost any exception."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise unreadable(url, f"{type(error).__name__}: {error}") from error


def _beside(variables: dict[str, Variable], key: str) -> dict[str, Variable]:
    """The arrays in the same group as one, or in a group above it, by their own names."""
    paths = sorted((name.rpartition("/") for name in variables if name != key), key=lambda p: p[0])
    return {
        leaf: variables[group + slash + leaf]
        for group, slash, leaf in paths
        if key.startswith(group + slash)
    }


def open_in_memory(source: Any, settings: Settings) -> Sheet:
    import xarray

    if isinstance(source, xarray.Dataset):
        variables = {str(key): _from_xarray(source[key]) for key in source.variables}
        choices = {k: v for k, v in variables.items() if k in source.data_vars or len(v.dims) < 2}
        key = choose_variable(choices, "the Dataset", settings.variable)
        others, inherited, source = _beside(variables, key), source.attrs, source[key]
    elif isinstance(source, xarray.DataArray):
        others, inherited = {}, {}
    else:
        raise InputError(
            f"a source of type {type(source).__name__} cannot be read; give a path, a URL, or an "
            "xarray.DataArray with x and y coordinates"
        )
    name = "the DataArray" if source.name is None else f"the DataArray {source.name!r}"
    variable = _from_xarray(source)
    choose_variable({"": variable}, name, None)
    others |= {str(key): _from_xarray(each) for key, each in source.coords.items()}
    variable = replace(variable, attrs={**inherited, **variable.attrs})
    sheet = as_sheet(name, variable, others, source.variable.__getitem__, settings)
    return replace(sheet, stamp=_digest(sheet), in_memory=True)


def _from_xarray(array: Any) -> Variable:
    links = {
        key: array.encoding[key] for key in ("grid_mapping", "bounds") if key in array.encoding
    }
    attrs, packing = links | array.attrs, array.encoding
    if array.dtype.kind == "f" and packing.keys() & {"scale_factor", "add_offset", "_Unsigned"}:
        attrs = _with_unpacked_range(attrs, packing)
    return Variable(tuple(map(str, array.dims)), attrs, array.variable, str(array.name))


def _with_unpacked_range(attrs: dict[str, Any], packing: dict[str, Any]) -> dict[str, Any]:
    """xarray unpacks the values, and leaves their valid range packed."""
    keys = ("scale_factor", "add_offset", "_Unsigned")
    stored = np.empty(0, packing.get("dtype", float))
    labels = attrs | {key: packing[key] for key in keys if key in packing}
    low, high = valid_range(Variable((), labels, stored))
    slack = 0.5 * (stored.dtype.kind != "f")  # for the rounding of the unpacked values
    ends = np.array([low - slack, high + slack]) * packing.get("scale_factor", 1)
    return attrs | {"valid_range": np.sort(ends + packing.get("add_offset", 0))}


def _digest(sheet: Sheet) -> str:
    """A hash of all blocks. Dask's name for an array stays when its file changes."""
    digest = hashlib.sha1(usedforsecurity=False)
    for place in windows.squares_under(windows.whole(sheet.shape), BLOCK):
        digest.update(sheet.read(windows.square_in(place, BLOCK, sheet.shape)).data)
    return digest.hexdigest()


def open_zarr(url: str, settings: Settings) -> Sheet:
    import zarr

    with _blaming(url), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Object at .* is not recognized")
        root = zarr.open(_store(url), mode="r")
        nodes = {"": root} | (_members(root, url, settings) if isinstance(root, zarr.Group) else {})
        variables = {
            key: _from_zarr(node) for key, node in nodes.items() if isinstance(node, zarr.Array)
        }
        key = choose_variable(variables, url, settings.variable)
        array = variables[key].values
        attrs = {**root.attrs, **nodes[key.rpartition("/")[0]].attrs, **variables[key].attrs}
        variable = replace(variables[key], attrs=attrs)
        blank = array.fill_value == 0 and attrs.get("_FillValue", 0) != 0
        fetch = _ZarrArray(url, key, blank, is_sparse=bool(np.isnan(settings.nodata or 0)))
        sheet = as_sheet(url, variable, _beside(variables, key), fetch, settings)
        files = _files_in(url, key)
    stamp = hashlib.sha256(ascii(sorted(files.items())).encode()).hexdigest()
    if not storage.can_list(url):
        stamp = uuid.uuid4().hex  # a change would not show, so no earlier run's work is used
    assert isinstance(sheet.read, Reader)
    fill = array.fill_value
    gaps_are_nodata = fetch.blank or fill is None or np.isnan(fill) or fill in sheet.nodata
    if storage.split_archive(url)[0] or not files or not gaps_are_nodata:
        return replace(sheet, stamp=stamp)
    stored = _stored_windows(files, array.shards or array.chunks, sheet.read.place)
    return replace(sheet, stamp=stamp, stored_windows=stored.copy)


def _store(url: str, key: str = "", is_sparse: bool = True) -> Any:
    """Not left to zarr, which reads "::" in a name as a chain of file systems."""
    from zarr.storage import FsspecStore, LocalStore

    if not storage.is_remote(url):
        return LocalStore(Path(url, key), read_only=True)
    filesystem, path = storage.locate(url)
    path = posixpath.join(path, key).rstrip("/")
    if storage.split_archive(url)[0]:
        return FsspecStore(AsyncFileSystemWrapper(filesystem, asynchronous=True), True, path)

    class Store(FsspecStore):
        """A chunk that is missing reads as nodata, which a chunk that is refused must not."""

        async def get(self, key: str, *arguments: Any, **options: Any) -> Any:
            try:
                return await super().get(key, *arguments, **options)
            except PermissionError as denial:
                if not await asyncio.to_thread(storage.means_absence, url, denial):
                    raise
            if is_sparse or not re.fullmatch(_CHUNK_KEY, key):
                return None
            raise AccessError(
                f"the chunk {key} of {url} is denied, and where nothing may be listed that looks "
                "like one never written; if the store leaves out empty chunks, give --nodata nan"
            )

    return Store.from_mapper(filesystem.get_mapper(path), True)


def _members(root: Any, url: str, settings: Settings) -> dict[str, Any]:
    """A group's arrays and groups. Where nothing can be listed, they are asked for by name."""
    if root.metadata.consolidated_metadata or storage.can_list(url):
        return dict(root.members(max_depth=2))
    if not settings.variable or (array := root.get(settings.variable)) is None:
        raise InputError(f"{url} cannot be listed; name its array of heights with --variable")
    group, slash, _ = settings.variable.rpartition("/")
    names = [*_from_zarr(array).dims, array.attrs.get("grid_mapping"), "spatial_ref", "crs"]
    found = {
        key: root.get(key) for key in (group, *(f"{group}{slash}{n}" for n in names if n)) if key
    }
    return {settings.variable: array} | {
        key: node for key, node in found.items() if node is not None
    }


def _from_zarr(array: Any) -> Variable:
    attrs = dict(array.attrs)
    names = getattr(array.metadata, "dimension_names", None) or attrs.get("_ARRAY_DIMENSIONS")
    dims = tuple(name or f"dim_{axis}" for axis, name in enumerate(names or [None] * array.ndim))
    if isinstance(fill := attrs.get("_FillValue"), str) and array.dtype.kind == "f":
        packed = len(fill) == 12 and fill.endswith("=")  # how xarray writes a float in format 3
        attrs["_FillValue"] = (
            struct.unpack("<d", base64.b64decode(fill))[0] if packed else float(fill)
        )
    # A fill value of 0 is Zarr's default, and so declares nothing.
    if array.dtype.kind in "fiu" and array.fill_value not in (None, 0):
        attrs.setdefault("_FillValue", array.fill_value.item())
        attrs.setdefault("missing_value", array.fill_value.item())
    return Variable(dims, attrs, array, array.basename)


def _files_in(url: str, key: str) -> dict[str, str]:
    """The stamp of each file of an array, by its name within the array."""
    if not storage.can_list(url):
        return {}
    if storage.split_archive(url)[0]:
        return {"": storage.stamp(url)}
    found = storage.files_under(f"{url}/{key}".rstrip("/"))
    return {name: storage.stamp_of(details) for name, details in found.items()}


def _stored_windows(
    files: dict[str, str], chunk: tuple[int, ...], place: tuple[int, int]
) -> list[Window]:
    height, width = (chunk[axis] for axis in place)
    keys = (re.findall(r"\d+", name) for name in files if re.fullmatch(_CHUNK_KEY, name))
    return [
        windows.shifted(
            windows.whole((height, width)), int(key[place[0]]) * height, int(key[place[1]]) * width
        )
        for key in keys
        if len(key) == len(chunk)
    ]


@dataclass(frozen=True)
class _ZarrArray:
    url: str
    key: str
    blank: bool  # chunks that were never written read as 0, though nodata is another value
    is_sparse: bool  # by the user's word, so that a denied chunk may count as never written

    def __call__(self, index: Index) -> np.ndarray:
        import zarr

        with _blaming(self.url):
            array = zarr.open_array(_store(self.url, self.key, self.is_sparse), mode="r")
            values = np.asarray(array[index])
        if not self.blank or values.all():
            return values
        values = values.astype(np.result_type(values.dtype, np.float32))
        cuts = [
            range(-(span.start % size), span.stop - span.start, size)
            for span, size in zip(index, array.chunks, strict=True)
            if isinstance(span, slice)
        ]
        for top in cuts[0]:
            for left in cuts[1]:
                part = values[max(top, 0) : top + cuts[0].step, max(left, 0) : left + cuts[1].step]
                if not part.any():
                    part[:] = np.nan
        return values


def open_netcdf(url: str, settings: Settings) -> Sheet:
    with _netcdf(url) as groups:
        variables = {
            f"{path}/{key}".lstrip("/"): _from_xarray(group[key])
            for path, group in groups.items()
            for key in group.variables
        }
        key = choose_variable(variables, url, settings.variable)
        variable = replace(variables[key], attrs={**groups["/"].attrs, **variables[key].attrs})
        fetch = partial(_read_netcdf, url, key)
        sheet = as_sheet(url, variable, _beside(variables, key), fetch, settings)
    return replace(sheet, stamp=storage.stamp(url))


def _read_netcdf(url: str, key: str, index: Index) -> np.ndarray:
    path, _, name = key.rpartition("/")
    with _netcdf(url) as groups:
        return np.array(groups[f"/{path}"][name].variable[index])


@contextmanager
def _netcdf(url: str) -> Iterator[dict[str, Any]]:
    """A file's groups by path, with their values as stored."""
    import xarray

    options: dict[str, Any] = {"decode_cf": False, "cache": False}
    with _blaming(url), storage.open_file(url) as file:
        classic = file.read(3) == b"CDF"
        file.seek(0)
        if classic:  # scipy maps a file that it opens itself, and reads any other whole
            source = file if storage.is_remote(url) else url
            groups = {"/": xarray.open_dataset(source, engine="scipy", **options)}
        else:
            groups = xarray.open_groups(file, engine="h5netcdf", phony_dims="sort", **options)
        try:
            yield groups
        finally:
            for group in groups.values():
                group.close()
