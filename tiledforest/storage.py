"""Files in a folder or an object store, addressed alike by path or URL."""

import io
import os
import uuid
from collections.abc import Mapping
from pathlib import Path

import fsspec
import numpy as np


def is_remote(url: str) -> bool:
    return "://" in url and not url.startswith("file://")


def absolute(location: str | os.PathLike[str]) -> str:
    """A form of the location that means the same in any working directory."""
    url = os.fspath(location)
    if is_remote(url):
        return url.rstrip("/")
    return os.path.abspath(os.path.expanduser(url.removeprefix("file://")))


def locate(url: str) -> tuple[fsspec.AbstractFileSystem, str]:
    # Listings are not cached, because other processes write to the same folders.
    return fsspec.core.url_to_fs(url, **({"use_listings_cache": False} if is_remote(url) else {}))


def exists(url: str) -> bool:
    filesystem, path = locate(url)
    return filesystem.exists(path)


def names_in(url: str) -> list[str]:
    """The sorted names directly inside a folder; none if there is no such folder."""
    filesystem, path = locate(url)
    try:
        entries = filesystem.ls(path, detail=False)
    except FileNotFoundError:
        return []
    return sorted(entry.rstrip("/").rpartition("/")[2] for entry in entries)


def remove(url: str) -> None:
    """Delete a file or a whole folder, if it is there."""
    filesystem, path = locate(url)
    if filesystem.exists(path):
        filesystem.rm(path, recursive=True)


def read_bytes(url: str) -> bytes:
    filesystem, path = locate(url)
    return filesystem.cat_file(path)


def write_bytes(url: str, data: bytes) -> None:
    """Write a file that appears whole or not at all."""
    if is_remote(url):
        filesystem, path = locate(url)
        filesystem.pipe_file(path, data)
        return
    target = Path(url)
    target.parent.mkdir(parents=True, exist_ok=True)
    partial = target.with_name(f".{target.name}.{uuid.uuid4().hex}.partial")
    try:
        partial.write_bytes(data)
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


def read_arrays(url: str) -> dict[str, np.ndarray]:
    with np.load(io.BytesIO(read_bytes(url))) as archive:
        return dict(archive)


def write_arrays(url: str, arrays: Mapping[str, np.ndarray]) -> None:
    buffer = io.BytesIO()
    np.savez(buffer, allow_pickle=False, **arrays)
    write_bytes(url, buffer.getvalue())
