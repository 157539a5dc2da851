"""Files in a folder or an object store, addressed alike by path or URL.

A name is never taken for a pattern. A store's fault is tried again and then raised as a
`StoreError`; its denial is raised as an `AccessError`.
"""

import errno
import functools
import io
import os
import shutil
import time
import uuid
import zlib
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import fsspec

from tiledforest.errors import AccessError, InputError, StoreError
from tiledforest.storage import deleting, faults, stores
from tiledforest.storage.names import absolute as absolute
from tiledforest.storage.names import beside as beside
from tiledforest.storage.names import bucket_of as bucket_of
from tiledforest.storage.names import file_name as file_name
from tiledforest.storage.names import is_partial as is_partial
from tiledforest.storage.names import is_remote as is_remote
from tiledforest.storage.names import is_web as is_web
from tiledforest.storage.names import lies_in as lies_in
from tiledforest.storage.names import split_archive as split_archive

Item = TypeVar("Item")
Result = TypeVar("Result")

PAUSES = (0.2, 1.0, 4.0)  # seconds before each new try, on top of the store client's own tries
READ_AHEAD = 2**22  # bytes; s3fs would fetch 50 MB for each header and each row of tiles
_SAMPLE = 2**16  # bytes from each of a file's start, middle and end that go into its stamp
_LASTING = (FileNotFoundError, NotADirectoryError, ImportError, ValueError)


def locate(url: str) -> tuple[fsspec.AbstractFileSystem, str]:
    if not is_remote(url):
        return fsspec.filesystem("file"), url.removeprefix("file://")
    member, archive = split_archive(url)
    if member:
        inside = fsspec.filesystem("zip", fo=open_file(archive), skip_instance_cache=True)
        return inside, "" if member == "." else member
    access = _access(url)
    return access.filesystem, access.root + url[len(bucket_of(url)) :]


def _access(url: str, afresh: bool = False) -> stores.Access:
    return retrying(url, lambda: stores.access_to(url, afresh))


def can_list(url: str) -> bool:
    """False for a web server, and for a bucket that only gives files by name."""
    if is_web(url):
        return False
    return not is_remote(url) or url.startswith("zip://") or not _access(url).known_key


@functools.lru_cache(maxsize=256)
def serves_ranges(url: str) -> bool:
    """Whether a web server gives a part of a file when asked for one. Simple ones give all."""
    filesystem, path = locate(url)

    async def ask() -> bool:
        session = await filesystem.set_session()
        async with session.get(filesystem.encode_url(path), headers={"Range": "bytes=0-0"}) as got:
            if got.status == 404:
                raise FileNotFoundError(url)
            if got.status != 416:  # an empty file
                got.raise_for_status()
            return got.status == 206 and bool(await got.read())

    return retrying(url, lambda: fsspec.asyn.sync(filesystem.loop, ask))


def _is_ranged(url: str) -> bool:
    """Whether a file is read by requests for its parts."""
    return serves_ranges(url) if is_web(url) else is_remote(url) and not split_archive(url)[0]


def open_file(url: str, read_ahead: int = READ_AHEAD) -> Any:
    """A binary file, each of whose reads is tried again after a store's fault."""
    if _is_ranged(url):
        return io.BufferedReader(_RangedFile(url), read_ahead) if read_ahead else _RangedFile(url)
    if is_web(url):
        return io.BytesIO(read_bytes(url))
    filesystem, path = locate(url)
    file = filesystem.open(path)
    file.archive = filesystem  # an archive closes when its file system is dropped
    return file


class _RangedFile(io.RawIOBase):
    def __init__(self, url: str) -> None:
        self._url, self._size, self._position = url, size(url), 0

    def readable(self) -> bool:
        return True

    seekable = readable

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = max(0, (0, self._position, self._size)[whence] + offset)
        return self._position

    def readall(self) -> bytes:
        return self.read(max(0, self._size - self._position)) or b""

    def readinto(self, buffer: Any) -> int:
        start, stop = self._position, min(self._position + len(buffer), self._size)
        data = read_ranges(self._url, [(start, stop)])[0] if start < stop else b""
        buffer[: len(data)] = data
        self._position += len(data)
        return len(data)


def retrying(url: str, action: Callable[[], Result], also: type[Exception] | None = None) -> Result:
    """Do something to a store, and again after a fault that may pass or is of the kind `also`."""
    if not bucket_of(url):
        return action()
    pauses = list(PAUSES)
    while True:
        try:
            return action()
        except Exception as error:
            for cause in faults.causes(error):
                if isinstance(cause, StoreError | AccessError):  # an inner call has had its tries
                    raise cause from cause.__cause__
            if faults.is_denial(error):
                raise AccessError(
                    f"access to {url} is denied ({faults.summary(error)}); check the store's "
                    "keys and what they are allowed to do"
                ) from error
            passing = faults.is_passing(error)
            lasting = isinstance(error, _LASTING) and not passing
            if pauses and (not lasting or (also and isinstance(error, also))):
                time.sleep(pauses.pop(0))
            elif passing or (type(error) is OSError and error.errno != errno.ENOSPC):
                raise StoreError(
                    f"{url} cannot be reached ({faults.summary(error)}); if the address is "
                    "right, run the same command again later"
                ) from error
            else:
                raise


def _reading(url: str, action: Callable[[Any, str], Result]) -> Result:
    try:
        return retrying(url, lambda: action(*locate(url)))
    except AccessError as denial:
        if not means_absence(url, denial):
            raise
        raise FileNotFoundError(url) from None
    except PermissionError as error:
        raise AccessError(f"{url} may not be read; mend its permissions") from error


def means_absence(url: str, denial: Exception) -> bool:
    """Where nothing may be listed, a plain denial is the answer for a file that is not there.

    It is also the answer once the keys have lapsed, so a file that was read before is tried again.
    """
    if can_list(url) or not faults.is_plain_denial(denial):
        return False
    if not is_web(url):
        read_ranges(f"{bucket_of(url)}/{_access(url).known_key}", [(0, 1)])
    return True


def check_reachable(url: str) -> None:
    """Refuse at once a store that is missing, refuses the keys, or has no driver installed."""
    if not (bucket := bucket_of(url)):
        return
    try:
        fault = _access(split_archive(url)[1], afresh=True).fault
    except AccessError:
        raise
    except (ImportError, ValueError) as error:
        extra = stores.EXTRAS.get(bucket.partition("://")[0])
        remedy = f"install the driver with `pip install 'tiledforest[{extra}]'`" if extra else error
        raise InputError(f"{url} cannot be opened: {remedy}") from error
    if isinstance(fault, FileNotFoundError):
        raise InputError(f"the bucket {bucket} does not exist; create it or mend the URL")
    if fault:
        raise InputError(
            f"{url} cannot be reached ({faults.summary(fault)}); check the store's keys and its "
            "endpoint"
        )


def kind_of(url: str) -> str | None:
    """Whether a "file" or a "directory" is there, or None. A fault is not taken for absence."""
    try:
        if is_web(url):
            serves_ranges.__wrapped__(url)  # a signed address may allow nothing but GET
            return "file"
        return _reading(url, lambda filesystem, path: filesystem.info(path)["type"])
    except (FileNotFoundError, NotADirectoryError):
        return None


def exists(url: str) -> bool:
    if not is_remote(url):
        return os.path.exists(url.removeprefix("file://"))
    try:
        return kind_of(url) is not None
    except AccessError:
        if is_web(url):
            return False
        raise


def size(url: str) -> int:
    if is_web(url) and not serves_ranges(url):
        return len(read_bytes(url))
    return _reading(url, lambda filesystem, path: filesystem.size(path))


def stamp(url: str) -> str:
    """Text that changes when a file does, even if its size and its time are put back."""
    url = split_archive(url)[1]
    try:
        details = _reading(url, lambda filesystem, path: filesystem.info(path))
        # A store's tag follows the content. A web server's may be just the size and the time.
        if details["type"] != "file" or (_tag(details) and not is_web(url)):
            return stamp_of(details)
        size = details["size"] or 0
        if is_web(url) and not (size and serves_ranges(url)):
            return f"{stamp_of(details)}:{zlib.crc32(read_bytes(url))}"
        starts = sorted({0, size // 2, max(size - _SAMPLE, 0)} if size > _SAMPLE else {0})
        samples = read_ranges(url, [(start, min(start + _SAMPLE, size)) for start in starts])
    except (FileNotFoundError, NotADirectoryError):
        return "missing"
    # No program can set the time at which a file last changed, except on Windows.
    changed = "" if is_remote(url) else os.stat(url).st_ctime_ns
    return f"{stamp_of(details)}:{changed}:{zlib.crc32(b''.join(samples))}"


def stamp_of(details: Mapping[str, Any]) -> str:
    """The stamp of a file, from its entry in a listing."""
    times = [str(details.get(key, "")) for key in ("mtime", "Last-Modified", "created")]
    return f"{details['size']}:{_tag(details) or ':'.join(times)}"


def _tag(details: Mapping[str, Any]) -> str | None:
    return details.get("ETag") or details.get("etag")


def entries_in(url: str) -> dict[str, bool]:
    """The sorted names directly inside a folder, if there is one, and whether each is a folder."""

    def entries(filesystem: Any, path: str) -> dict[str, bool]:
        marker = f"{path.rstrip('/')}/"  # the object by which a store may keep the folder itself
        found = (each for each in filesystem.ls(path, detail=True) if each["name"] != marker)
        pairs = ((file_name(e["name"].rstrip("/")), e["type"] == "directory") for e in found)
        return dict(sorted(pairs))

    try:
        return _reading(url, entries) if can_list(url) else {}
    except (FileNotFoundError, NotADirectoryError):
        return {}


def names_in(url: str) -> list[str]:
    return list(entries_in(url))


def files_under(url: str) -> dict[str, dict[str, Any]]:
    """The listing's entry for each file in a folder and its subfolders, by its name in there."""

    def files(filesystem: Any, path: str) -> dict[str, dict[str, Any]]:
        found = filesystem.find(path, detail=True).items()
        return {
            name[len(path) + 1 :]: details
            for name, details in found
            if name.startswith(f"{path}/") and not name.endswith("/")  # a folder's marker
        }

    return _reading(url, files)


def remove(url: str) -> None:
    """Delete a file or a whole folder, if it is there."""
    if is_remote(url):
        retrying(url, lambda: deleting.remove(*locate(url)))
        return
    try:
        with suppress(FileNotFoundError, NotADirectoryError):
            is_folder = os.path.isdir(url) and not os.path.islink(url)
            shutil.rmtree(url) if is_folder else os.unlink(url)
    except PermissionError as error:
        raise AccessError(f"{url} cannot be deleted ({error}); mend its permissions") from error


def read_bytes(url: str) -> bytes:
    return _reading(url, lambda filesystem, path: filesystem.cat_file(path))


def read_ranges(url: str, ranges: list[tuple[int, int]]) -> list[bytes]:
    """Parts of a file, each from a start to a stop. A store is asked for all of them at once."""
    if not _is_ranged(url):
        with open_file(url) as file:
            return [(file.seek(start), file.read(stop - start))[1] for start, stop in ranges]

    def fetch(filesystem: Any, path: str) -> list[bytes]:
        starts, stops = [start for start, _ in ranges], [stop for _, stop in ranges]
        parts = filesystem.cat_ranges([path] * len(ranges), starts, stops, on_error="return")
        for part in parts:
            if isinstance(part, Exception):
                raise part
        return parts

    return retrying(url, lambda: fetch(*locate(url))) if ranges else []


def write_bytes(url: str, data: bytes) -> None:
    """Write a file that appears whole or not at all."""
    if is_remote(url):
        filesystem, path = locate(url)
        retrying(url, lambda: filesystem.pipe_file(path, data))
        return
    target = Path(url)
    target.parent.mkdir(parents=True, exist_ok=True)
    partial = target.with_name(f".{uuid.uuid4().hex}.partial")  # the target's name may be long
    try:
        partial.write_bytes(data)
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


def write_all(files: Mapping[str, bytes]) -> None:
    """Write several files, in no order."""
    for_each(lambda url: write_bytes(url, files[url]), list(files), any(map(is_remote, files)))


def copy(source: str, target: str) -> None:
    """Copy a file that is never edited in place. Within a store, no data pass through here."""
    (reading, source_path), (writing, target_path) = locate(source), locate(target)
    if not is_remote(source) and not is_remote(target):
        os.makedirs(os.path.dirname(target), exist_ok=True)
        try:
            os.link(source, target)
        except OSError:
            shutil.copyfile(source, target)
    elif reading.protocol == writing.protocol:
        retrying(target, lambda: stores.copy_within(writing, source_path, target_path))
    elif not is_remote(source):
        retrying(target, lambda: writing.put_file(source_path, target_path))
    else:
        write_bytes(target, read_bytes(source))


def for_each(
    action: Callable[[Item], Result], items: Sequence[Item], in_store: bool
) -> list[Result]:
    """A store answers each request slowly, but many at a time."""
    if not in_store or len(items) < 2:
        return [action(item) for item in items]
    with ThreadPoolExecutor(stores.AT_ONCE) as pool:  # after a fault, `map` cancels the rest
        return list(pool.map(action, items))
