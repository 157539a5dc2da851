"""The files that a command reads, none of which its output may replace."""

import os
import posixpath
import re
from collections.abc import Iterable, Iterator
from xml.etree import ElementTree

from tiledforest import storage
from tiledforest.errors import InputError
from tiledforest.formats import filenames

_VRT_SOURCES = ("SourceFilename", "SourceDataset", "SrcDataSource")
_SUBDATASET = re.compile(r'[A-Z]\w+:(?:"(.+)"|(.+?))(?::[^:]*)?')  # as NETCDF:"dtm.nc":height


def check_survive(url: str, replaced: list[str], sources: Iterable[object]) -> None:
    """Raise `InputError` if writing `url` over the entries `replaced` would cost a source.

    Sources that are not paths are ignored.
    """
    if not replaced:
        return
    names = [storage.absolute(each) for each in sources if isinstance(each, str | os.PathLike)]
    for name in _files_read(names, set()):
        if any(storage.lies_in(name, each) or _is_same(name, each) for each in (url, *replaced)):
            raise InputError(
                f"writing {url} would replace {name}, which is being read; choose another name"
            )


def _is_same(one: str, other: str) -> bool:
    """A file system may ignore letter case, or show one folder in two places."""
    try:
        return os.path.samefile(one, other)
    except (OSError, ValueError):
        return False


def _files_read(urls: Iterable[str], seen: set[str]) -> Iterator[str]:
    for url in urls:
        if url in seen:
            continue
        seen.add(url)
        yield storage.split_archive(url)[1]
        yield from filenames.companions(url)
        if url.lower().endswith(".vrt"):
            yield from _files_read(_under_vrt(url), seen)


def _under_vrt(url: str) -> Iterator[str]:
    """What a virtual raster or vector file names. GDAL lists only a raster's first level."""
    try:
        root = ElementTree.fromstring(storage.read_bytes(url))
    except (OSError, ElementTree.ParseError):
        return  # reading it as a source gives the error
    for element in root.iter():
        if element.tag in _VRT_SOURCES and (name := (element.text or "").strip()):
            if not storage.is_remote(name) and (inner := _SUBDATASET.fullmatch(name)):
                name = inner[1] or inner[2]
            flags = {key.lower(): value.lower() for key, value in element.attrib.items()}
            beside = flags.get("relativetovrt") in ("1", "true", "yes")
            yield storage.absolute(posixpath.join(posixpath.dirname(url), name) if beside else name)
