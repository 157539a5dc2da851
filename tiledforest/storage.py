"""Files in a folder or an object store, addressed alike by path or URL."""

import io
import os
import time
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

import fsspec
import numpy as np

from tiledforest.errors import InputError

Result = TypeVar("Result")

PAUSES = (0.2, 1.0, 4.0)  # seconds before each new try, on top of the store client's own tries
PATIENCE = 15.0  # seconds that a store has to answer the first request
READ_AHEAD = 2**22  # bytes; s3fs would fetch 50 MB for each header and each row of tiles
_LASTING = (FileNotFoundError, PermissionError, NotADirectoryError, ImportError, ValueError)
_EXTRAS = {"s3": "s3", "s3a": "s3", "gs": "gcs", "gcs": "gcs"}


def is_remote(url: str) -> bool:
    return "://" in url and not url.startswith("file://")


def is_web(url: str) -> bool:
    return url.startswith(("http://", "https://"))


def is_partial(name: str) -> bool:
    """Whether a file is what a killed `write_bytes` left behind."""
    return name.startswith(".") and name.endswith(".partial")


def absolute(location: str | os.PathLike[str]) -> str:
    """A form of the location that means the same in any working directory."""
    url = os.fspath(location)
    if is_remote(url):
        return url.rstrip("/")
    return os.path.abspath(os.path.expanduser(url.removeprefix("file://")))


def split_archive(url: str) -> tuple[str, str]:
    """The member and the archive of `zip://MEMBER::ARCHIVE`; for any other URL, "" and itself."""
    member, chained, archive = url.removeprefix("zip://").partition("::")
    return (member, archive) if chained and url.startswith("zip://") else ("", url)


def bucket_of(url: str) -> str:
    """The URL of the bucket or host; "" for a local path."""
    url = split_archive(url)[1]
    return "/".join(url.split("/")[:3]) if is_remote(url) else ""


def locate(url: str) -> tuple[fsspec.AbstractFileSystem, str]:
    if not is_remote(url):
        return fsspec.filesystem("file"), url.removeprefix("file://")
    member, archive = split_archive(url)
    if member:
        filesystem, path = locate(archive)
        file = filesystem.open(path, block_size=READ_AHEAD)
        return fsspec.filesystem("zip", fo=file, skip_instance_cache=True), member
    # Listings are not cached, because other processes write to the same folders.
    return fsspec.core.url_to_fs(url, use_listings_cache=False)


@contextmanager
def open_file(url: str) -> Iterator[Any]:
    """A binary file, to read parts of."""
    filesystem, path = locate(url)  # an archive closes when its filesystem is dropped
    with filesystem.open(path, block_size=READ_AHEAD) as file:
        yield file


def retrying(url: str, action: Callable[[], Result], also: type[Exception] | None = None) -> Result:
    """Do something to a store, and again after a fault that may pass or is of the kind `also`."""
    for pause in PAUSES if bucket_of(url) else ():
        try:
            return action()
        except Exception as error:
            if isinstance(error, _LASTING) and not (also and isinstance(error, also)):
                raise
            time.sleep(pause)
    return action()


def check_reachable(url: str) -> None:
    """Refuse at once a store that is missing, refuses the keys, or has no driver installed."""
    bucket = bucket_of(url)
    if not bucket:
        return
    scheme = bucket.partition("://")[0]
    try:
        filesystem, path = locate(bucket)
    except (ImportError, ValueError) as error:
        extra = f"tiledforest[{_EXTRAS[scheme]}]" if scheme in _EXTRAS else None
        remedy = f"install the driver with `pip install '{extra}'`" if extra else error
        raise InputError(f"{url} cannot be opened: {remedy}") from error
    if scheme not in _EXTRAS:
        return
    try:
        _knock(filesystem, path, split_archive(url)[1].removeprefix(bucket).lstrip("/"))
    except FileNotFoundError as error:
        raise InputError(
            f"the bucket {bucket} does not exist; create it or mend the URL"
        ) from error
    except Exception as error:
        if isinstance(error, PermissionError) and _is_readable(url):
            return  # some buckets let anyone read a file, and nobody list them
        cause = " ".join(str(error).split()) or "no answer"
        raise InputError(
            f"{url} cannot be reached ({cause}); check the store's keys and its endpoint"
        ) from error


def _is_readable(url: str) -> bool:
    try:
        return url != bucket_of(url) and bool(read_ranges(split_archive(url)[1], [(0, 1)]))
    except OSError:
        return False


def _knock(filesystem: Any, bucket: str, prefix: str) -> None:
    """List one key. Unlike a test for existence, that tells a missing bucket from a wrong key."""
    if hasattr(filesystem, "call_s3"):
        filesystem.call_s3(
            "list_objects_v2", Bucket=bucket, Prefix=prefix, MaxKeys=1, timeout=PATIENCE
        )
    else:
        filesystem.call("GET", "b/{}/o", bucket, prefix=prefix, maxResults=1, timeout=PATIENCE)


def exists(url: str) -> bool:
    filesystem, path = locate(url)
    return retrying(url, lambda: filesystem.exists(path))


def stamp(url: str) -> str:
    """Text that changes when a file does."""
    filesystem, path = locate(split_archive(url)[1])
    try:
        return stamp_of(retrying(url, lambda: filesystem.info(path)))
    except FileNotFoundError:
        return "missing"


def stamp_of(details: Mapping[str, Any]) -> str:
    """The stamp of a file, from its entry in a listing."""
    marks = (details.get(key) for key in ("ETag", "etag", "mtime", "Last-Modified", "created"))
    return f"{details['size']}:{next(filter(None, marks), '')}"


def names_in(url: str) -> list[str]:
    """The sorted names directly inside a folder; none if there is no such folder."""
    filesystem, path = locate(url)
    try:
        entries = retrying(url, lambda: filesystem.ls(path, detail=False))
    except (FileNotFoundError, NotADirectoryError):
        return []
    marker = f"{path.rstrip('/')}/"  # the object by which a store may keep the folder itself
    return sorted(entry.rstrip("/").rpartition("/")[2] for entry in entries if entry != marker)


def remove(url: str) -> None:
    """Delete a file or a whole folder, if it is there."""
    filesystem, path = locate(url)
    if exists(url):
        retrying(url, lambda: filesystem.rm(path, recursive=True))


def read_bytes(url: str) -> bytes:
    filesystem, path = locate(url)
    return retrying(url, lambda: filesystem.cat_file(path))


def read_ranges(url: str, ranges: list[tuple[int, int]]) -> list[bytes]:
    """Parts of a file, each from a start to a stop. A store is asked for all of them at once."""
    if not is_remote(url):
        with open(url, "rb") as file:
            return [(file.seek(start), file.read(stop - start))[1] for start, stop in ranges]
    filesystem, path = locate(url)

    def fetch() -> list[bytes]:
        starts, stops = [start for start, _ in ranges], [stop for _, stop in ranges]
        parts = filesystem.cat_ranges([path] * len(ranges), starts, stops, on_error="return")
        for part in parts:
            if isinstance(part, Exception):
                raise part
        return parts

    return retrying(url, fetch) if ranges else []


def write_bytes(url: str, data: bytes) -> None:
    """Write a file that appears whole or not at all."""
    if is_remote(url):
        filesystem, path = locate(url)
        retrying(url, lambda: filesystem.pipe_file(path, data))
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
