"""Putting an output in its place, whole or not at all, whatever it is called."""

import hashlib
import os
import posixpath
import tempfile
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress

from tiledforest import storage
from tiledforest.errors import InputError, StoreError
from tiledforest.formats import parts
from tiledforest.sources.vector_files import is_misread
from tiledforest.storage import stores

# Given an output's location, all that it may consist of. The first entry marks it as whole.
Entries = Callable[[str], list[str]]

_PARTIAL = ".partial"
_LONGEST_NAME = 200  # bytes, of the 255 that file systems allow


def place(url: str, entries: Entries, make: Callable[[str], None], local: bool = True) -> None:
    """Have `make` write the output elsewhere, then swap it for the old one.

    `make` gets a plain name with the output's suffix, which is a path on this machine if `local`.
    """
    suffix = posixpath.splitext(url)[1].lower()
    name = f"new{suffix}" if suffix[1:].isalnum() and suffix.isascii() else "new"
    with _scratch(url) as scratch:
        new = f"{scratch}/{name}"
        if local:
            with plain_folder(scratch) as folder:
                make(f"{folder}/{name}")
        else:
            make(new)
        if storage.is_remote(url):
            _swap_in_store(entries(new), entries(url))
        elif os.path.isdir(new) and not os.path.isdir(url):
            os.rename(new, url)
        else:
            _swap_on_disk(entries(new), entries(url), scratch)


def check_writable(url: str) -> None:
    storage.check_reachable(url)
    if storage.is_remote(url):
        probe = f"{_scratch_prefix(url)}{uuid.uuid4().hex[:8]}{_PARTIAL}"
        try:
            storage.write_bytes(probe, b"")
            storage.remove(probe)
        except StoreError:
            raise
        except Exception as error:  # each store's client has exceptions of its own
            raise InputError(
                f"cannot write to {url} ({error}); check the bucket's name and the keys"
            ) from error
        return
    folder = posixpath.dirname(_scratch_prefix(url))
    while not os.path.lexists(folder):
        folder = posixpath.dirname(folder)
    try:
        os.rmdir(tempfile.mkdtemp(_PARTIAL, posixpath.basename(_scratch_prefix(url)), folder))
    except OSError as error:
        raise InputError(
            f"cannot write {url} in {folder} ({error.strerror}); choose another place"
        ) from error


def _scratch_prefix(url: str) -> str:
    # A folder that exists may be a mounted volume, with nothing writable beside it.
    folder = url if os.path.isdir(url) else posixpath.dirname(url)
    name = posixpath.basename(url)
    if len(os.fsencode(name)) > _LONGEST_NAME:
        name = hashlib.sha256(os.fsencode(name)).hexdigest()[:16]
    return f"{folder.rstrip('/')}/.{name}."


@contextmanager
def _scratch(url: str) -> Iterator[str]:
    """A hidden folder on the output's own file system. Those of killed runs are swept away."""
    prefix = _scratch_prefix(url)
    folder, start = posixpath.split(prefix)
    for name in storage.names_in(folder):
        if name.endswith(_PARTIAL) and name[: -8 - len(_PARTIAL)] == start:
            storage.remove(f"{folder}/{name}")
    scratch = f"{prefix}{uuid.uuid4().hex[:8]}{_PARTIAL}"
    if not storage.is_remote(url):
        os.makedirs(scratch)
    try:
        yield scratch
    finally:
        with suppress(OSError):  # the first fault is the one to report
            storage.remove(scratch)


@contextmanager
def plain_folder(folder: str) -> Iterator[str]:
    """A local path that no library misreads. What is written there ends up in `folder`."""
    if not storage.is_remote(folder) and not is_misread(folder):
        yield folder
        return
    with tempfile.TemporaryDirectory(prefix="tiledforest-") as temporary:
        plain = storage.absolute(f"{temporary}/output")
        if is_misread(plain):
            raise InputError(f"GDAL misreads the name {temporary}; set TMPDIR to a plainer one")
        if not storage.is_remote(folder):
            with suppress(OSError):  # Windows lets few users make links
                os.symlink(folder, plain, target_is_directory=True)
        os.makedirs(plain, exist_ok=True)
        yield plain
        if not os.path.islink(plain):
            copy_all((f"{plain}/{name}", f"{folder}/{name}") for name in storage.files_under(plain))


def _swap_on_disk(made: list[str], targets: list[str], aside: str) -> None:
    """Rename the old entries away and the new ones in, undoing it all on any fault."""
    olds = [entry for entry in targets if os.path.lexists(entry)]
    arrivals = [pair for pair in zip(made, targets, strict=True) if os.path.exists(pair[0])]
    if len(arrivals) == 1 and olds == targets[:1]:
        olds = []  # one rename replaces a lone file, with no moment at which it is missing
    moves = [(old, f"{aside}/old-{number}") for number, old in enumerate(olds)] + arrivals[::-1]
    done = []
    try:
        for source, target in moves:
            os.replace(source, target)
            done.append((source, target))
    except BaseException:
        for source, target in reversed(done):
            os.replace(target, source)
        raise


def _swap_in_store(made: list[str], targets: list[str]) -> None:
    """A store cannot rename, so the entry that marks an output as whole goes first, comes last."""
    copies = []
    for source, target in zip(made[1:], targets[1:], strict=True):
        if storage.kind_of(source) == "file":
            copies.append((source, target))
        else:
            copies += [(f"{source}/{n}", f"{target}/{n}") for n in storage.files_under(source)]
    for entry in targets if copies else targets[1:]:
        storage.remove(entry)
    copy_all(copies)
    copy_all([(made[0], targets[0])])


def copy_all(pairs: Iterable[tuple[str, str]]) -> None:
    """Copy each source to its target."""

    def copy(pair: tuple[str, str]) -> None:
        try:
            storage.copy(*pair)
        except FileNotFoundError as error:
            raise parts.damaged(pair[0]) from error

    list(parts.ahead(copy, pairs, stores.AT_ONCE))
