"""A store or a web server as GDAL sees it, so that keys and faults are dealt with in one way."""

import io
import posixpath
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property, lru_cache
from typing import Any

from rasterio.abc import FileContainer

from tiledforest import storage
from tiledforest.errors import AccessError

_HEAD = 2**16  # bytes, which hold most headers
_FRESH = 60  # seconds for which what is known of a folder is kept
_ONE_AT_A_TIME = threading.Lock()  # each opener changes GDAL's table of file systems, unguarded
_FOLDER = "/".join("d" * 16)  # where GDAL sees the raster; deep, so that a VRT may name ../
_ABSENT = FileNotFoundError, AccessError  # keys may be limited to the raster's own folder


@contextmanager
def opener_for(url: str) -> Iterator["_Store"]:
    store = _Store(url)
    with _ONE_AT_A_TIME:
        try:
            yield store
        finally:
            # GDAL takes a fault for a missing sidecar or a short file, and may carry on.
            if store.fault:
                raise OSError(f"{url}: {store.fault!r}") from store.fault


class _Store(FileContainer):
    """The files around one raster."""

    def __init__(self, url: str) -> None:
        self.url, self.path = url, f"{_FOLDER}/{storage.file_name(url)}"
        self.fault: Exception | None = None
        # Fetched before the lock is taken, so that the waits for many sheets overlap.
        (self.head,) = storage.read_ranges(url, [(0, _HEAD)])

    def url_of(self, path: str) -> str:
        if path == self.path:
            return self.url
        return storage.beside(self.url, posixpath.relpath(f"/{path}", f"/{_FOLDER}"))

    def asking(self, request: Callable[[], Any], otherwise: Any, absent: Any = _ABSENT) -> Any:
        try:
            return request()
        except absent:
            return otherwise
        except Exception as error:
            self.fault = error
            return otherwise

    def open(self, path: str, mode: str = "rb", **options: Any) -> "_File":
        if not self.isfile(path):
            raise FileNotFoundError(path)
        return _File(self, self.url_of(path), self.head if path == self.path else b"")

    def ls(self, path: str) -> list[str]:
        # Unlike an empty list, the exception makes GDAL ask for each sidecar by name.
        if names := self.asking(lambda: self._names_in(path), []):
            return names
        raise FileNotFoundError(path)

    def _names_in(self, path: str) -> list[str]:
        """GDAL lists the folder of each file that it opens, and it may hold thousands."""
        folder, period = self.url_of(path), time.time() // _FRESH
        if storage.split_archive(folder)[0]:
            return storage.names_in(folder)
        names = _listing(folder, period)
        if names and path == _FOLDER and storage.file_name(self.url) not in names:
            _listing.cache_clear()
        return _listing(folder, period)

    def _kind(self, path: str) -> str | None:
        if path == self.path:
            return "file"
        if not path.startswith("d/"):  # rasterio tries each opener on "test"
            return None
        if f"{_FOLDER}/".startswith(f"{path.rstrip('/')}/"):
            return "directory"
        url = self.url_of(path)
        if storage.can_list(url):
            return self.asking(lambda: storage.kind_of(url), None)
        return self.asking(lambda: "file" if _exists(url, time.time() // _FRESH) else None, None)

    def isfile(self, path: str) -> bool:
        return self._kind(path) == "file"

    def isdir(self, path: str) -> bool:
        return self._kind(path) == "directory"

    def size(self, path: str) -> int:
        if path == self.path and 0 < len(self.head) < _HEAD:
            return len(self.head)
        return self.asking(lambda: storage.size(self.url_of(path)), 0) if self.isfile(path) else 0

    def mtime(self, path: str) -> int:
        return 0

    def rm(self, path: str) -> None:
        raise PermissionError(f"{path} is a source, and is only read")


@lru_cache(maxsize=8)
def _listing(folder: str, period: float) -> list[str]:
    return storage.names_in(folder)


@lru_cache(maxsize=1024)
def _exists(url: str, period: float) -> bool:
    return storage.exists(url)


class _File(io.RawIOBase):
    """Two of fsspec's files for one path are equal, and rasterio then frees one that is in use."""

    def __init__(self, store: _Store, url: str, head: bytes) -> None:
        self.store, self.url, self.head, self.position = store, url, head, 0

    @cached_property
    def _file(self) -> Any:
        return storage.open_file(self.url)

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        start = self._size() if whence == io.SEEK_END else whence * self.position
        self.position = start + offset
        return self.position

    def read(self, size: int = -1) -> bytes:
        data = self.head[self.position : self.position + size]
        if len(data) < size and not 0 < len(self.head) < _HEAD:
            data = self.store.asking(lambda: self._fetch(size), b"", absent=())
        self.position += len(data)
        return data

    def _size(self) -> int:
        if 0 < len(self.head) < _HEAD:
            return len(self.head)
        return self.store.asking(lambda: self._file.seek(0, io.SEEK_END), 0, absent=())

    def _fetch(self, size: int) -> bytes:
        self._file.seek(self.position)
        return self._file.read(size)
