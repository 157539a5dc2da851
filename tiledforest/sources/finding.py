"""From a path, URL, folder, archive or pattern to the rasters that it stands for."""

import re
import zipfile
from collections.abc import Iterator, Set

from fsspec.utils import glob_translate

from tiledforest import storage
from tiledforest.errors import InputError
from tiledforest.pyramid.store import read_record
from tiledforest.sources.sheet import unreadable

_RASTERS = {
    *("tif", "tiff", "gtiff", "cog", "vrt", "img", "hgt", "dem", "dt0", "dt1", "dt2", "bag"),
    *("asc", "agr", "xyz", "grd", "bil", "bip", "bsq", "flt", "sdat", "rst", "ers", "bt"),
    *("nc", "nc4", "zip"),
}
# These are as often previews and lists, so they count only in a folder with nothing better.
PICTURES = {"png", "jpg", "jpeg", "jp2"}
_DOUBTFUL = {"txt", "csv", "tsv", "dat", "gpkg"}
POINT_CLOUDS = {"las", "laz", "zlas", "copc", "e57", "ply", "pcd"}
_SIDECARS = {
    *("prj", "xml", "aux", "ovr", "msk", "rrd", "hdr", "stx", "clr", "sgrd", "rdc", "qml", "json"),
    *("tfw", "tifw", "wld", "pgw", "jgw", "blw", "dbf", "shp", "shx", "cpg", "md", "pdf"),
}
_ZARR_MARKS = {"zarr.json", ".zgroup", ".zarray"}


def suffix_of(url: str) -> str:
    """The extension in lower case, without a final .gz."""
    stem, _, suffix = storage.file_name(url).lower().removesuffix(".gz").rpartition(".")
    return suffix if stem else ""


def is_zarr(url: str) -> bool:
    suffix = suffix_of(url)
    if suffix == "zarr" or suffix in _RASTERS | PICTURES | _DOUBTFUL | POINT_CLOUDS:
        return suffix == "zarr"
    if not storage.can_list(url):
        return "?" not in url and any(storage.exists(f"{url}/{mark}") for mark in _ZARR_MARKS)
    return storage.split_archive(url)[0] == "." or not _ZARR_MARKS.isdisjoint(storage.names_in(url))


def find_rasters(url: str, also: Set[str] = frozenset()) -> list[str]:
    """The URLs of single rasters. One inside an archive is `zip://MEMBER::ARCHIVE`.

    `also` are suffixes that count as much as a GeoTIFF's.
    """
    if not storage.can_list(url):
        if not is_zarr(url) and not storage.kind_of(url):
            raise InputError(
                f"{url} does not exist, or is a folder where nothing "
                "may be listed; name each file, or a VRT of them"
            )
        found = [url]
    elif (kind := storage.kind_of(url)) == "directory":
        found = _choose(list(_walk(url, top=True)), also)
    elif kind:
        found = [url]
    elif re.search(r"[*?[]", url):
        found = _matching(url, also)
    else:
        raise InputError(f"{url} does not exist")
    # An archive of something else, such as a delivery's index, is passed over.
    if rasters := [raster for each in found for raster in _unpacked(each, also)]:
        return rasters
    raise InputError(f"{url} holds no rasters; name the files themselves")


def _is_hidden(name: str) -> bool:
    return name.startswith((".", "__MACOSX"))


def _walk(url: str, top: bool = False) -> Iterator[str]:
    entries = storage.entries_in(url)
    if not _ZARR_MARKS.isdisjoint(entries):
        # A pyramid among the sheets was most likely made from them.
        if top or not read_record(url):
            yield url
        return
    for name, is_folder in entries.items():
        if not _is_hidden(name):
            yield from _walk(f"{url}/{name}") if is_folder else [f"{url}/{name}"]


def _choose(urls: list[str], also: Set[str]) -> list[str]:
    """Those of a folder's files that are sheets."""
    suffixes = {url: suffix_of(url) for url in urls}
    wanted = _RASTERS | {"zarr"} | also
    sure = [
        url
        for url, suffix in suffixes.items()
        if suffix in wanted or (storage.split_archive(url)[0] or url).lower().endswith("hdr.adf")
    ]
    for kinds in (POINT_CLOUDS, _DOUBTFUL, PICTURES):
        sure = sure or [url for url in urls if suffixes[url] in kinds and not _is_readme(url)]
    return sure or [url for url in urls if suffixes[url] not in _SIDECARS and is_zarr(url)]


def _is_readme(url: str) -> bool:
    return bool(re.match(r"read_?me|licen[cs]e|meta", storage.file_name(url), re.IGNORECASE))


def _matching(pattern: str, also: Set[str]) -> list[str]:
    """What a pattern matches in any letter case, less sidecars."""
    fixed = re.split(r"[*?[]", pattern)[0].rpartition("/")[0]
    parts = pattern[len(fixed) + 1 :].split("/")
    found = [
        raster
        for url, is_folder in _descend(fixed, parts)
        if suffix_of(url) not in _SIDECARS
        for raster in (_choose(list(_walk(url, top=True)), also) if is_folder else [url])
    ]
    if not found:
        raise InputError(f"no raster matches {pattern}")
    return (_choose(found, also) or found) if pattern.endswith("*") else found


def _descend(folder: str, parts: list[str]) -> Iterator[tuple[str, bool]]:
    first, *rest = parts
    if first == "**":
        yield from _descend(folder, rest or ["*"])
        rest = parts
    form = re.compile(glob_translate(first.replace("**", "*")), re.IGNORECASE)
    for name, is_folder in storage.entries_in(folder or "/").items():
        if form.match(name) and not _is_hidden(name):
            if not rest:
                yield f"{folder}/{name}", is_folder
            elif is_folder:
                yield from _descend(f"{folder}/{name}", rest)


def _unpacked(url: str, also: Set[str]) -> list[str]:
    if suffix_of(url) != "zip":
        return [url]
    if storage.split_archive(url)[0]:
        raise InputError(f"{url} is an archive in an archive; unpack the outer one first")

    def members_of() -> list[str]:
        try:
            with storage.open_file(url) as file, zipfile.ZipFile(file) as archive:
                return [name for name in archive.namelist() if not name.endswith("/")]
        except (zipfile.BadZipFile, OSError, NotImplementedError, UnicodeError) as error:
            raise unreadable(url, error) from error

    names = storage.retrying(url, members_of)
    marks = [name for name in names if name.rpartition("/")[2] in _ZARR_MARKS]
    if marks:
        return [f"zip://{min(marks, key=len).rpartition('/')[0] or '.'}::{url}"]
    members = [name for name in names if not any(map(_is_hidden, name.split("/")))]
    found = _choose([f"zip://{name}::{url}" for name in members], also)
    if any(suffix_of(member) == "zip" for member in found):
        raise InputError(f"{url} holds archives; unpack it first")
    return found
