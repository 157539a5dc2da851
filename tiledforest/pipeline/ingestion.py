"""Ingest as a job of its own, into a store that the user names."""

import contextlib
import hashlib
import os
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from tiledforest import storage
from tiledforest.cluster import clients, progress, readiness
from tiledforest.errors import InputError
from tiledforest.options.settings import Settings
from tiledforest.pipeline import planning
from tiledforest.pipeline.stages.ingest import check_apart, ingest
from tiledforest.pyramid import metadata
from tiledforest.pyramid.store import read_record, staging_url
from tiledforest.sources.description import Described, describe
from tiledforest.storage.locks import Lock
from tiledforest.tasks import Run

if TYPE_CHECKING:
    from distributed import Client

RECORD = "zarr.json"  # says whether the pyramid is whole
SHARE_OUTPUT = "write the store to a shared disk or an object store"


def ingest_to(
    source: Any, output: str | os.PathLike[str], settings: Settings, client: "Client | None" = None
) -> str:
    """Write or finish the pyramid, and return its URL."""
    url = storage.absolute(output)
    storage.check_reachable(url)
    _check_output(url, settings.overwrite)
    described = describe(source, settings)
    staged = staging_url(url)
    check_apart(described, url)
    check_apart(described, staged)
    with _locked(url, settings.quiet) as (lock, folder):
        old = _check_output(url, settings.overwrite)  # another run may just have written it
        if old and old.get("moving"):
            _replace(url, staged)
        if not read_record(staged):
            storage.remove(staged)  # what a run left when it was stopped while tidying up
        with _ready_cluster(described, settings, client, folder) as run:
            ingest(described, staged if old else url, run)
        lock.check()
        if old:
            _replace(url, staged)
        storage.remove(f"{staged}/{RECORD}")  # first, so that no rest passes for whole
        storage.remove(staged)
    return url


@contextlib.contextmanager
def _locked(url: str, quiet: bool) -> Iterator[tuple[Lock, str]]:
    """The lock on a pyramid, and the folder that it lies in, which can be written to."""
    # Some stores keep an emptied folder as an object, which would pass for a file of the user's.
    folder = url.rpartition("/")[0] if storage.is_remote(url) else url
    is_new = not storage.is_remote(url) and not storage.exists(url)
    name = hashlib.sha256(os.fsencode(storage.file_name(url))).hexdigest()[:16]
    refusal = f"another run ({{holder}}) is writing {url}; wait until it has ended"
    notice = f"Waiting to see whether the run that locked {url} is alive."
    try:
        readiness.check_writable(folder, "choose another place")
        with Lock(folder, name, refusal, lambda: progress.announce(notice, quiet)) as lock:
            yield lock, folder
    finally:
        if is_new:
            with contextlib.suppress(OSError):
                os.rmdir(url)  # only if nothing was written


def _check_output(url: str, overwrite: bool) -> dict[str, Any] | None:
    """The record of the whole pyramid that is to be replaced, if there is one."""
    record = read_record(url)
    if not record:
        if storage.kind_of(url) == "file" or not all(
            map(storage.is_partial, storage.names_in(url))
        ):
            raise InputError(f"{url} exists and is not a pyramid; remove it or name another place")
        return None
    is_whole = record["complete"] or record.get("moving")
    if is_whole and not overwrite:
        raise InputError(f"{url} already exists; pass --overwrite, or choose another name")
    return record if is_whole else None


@contextlib.contextmanager
def _ready_cluster(
    described: Described, settings: Settings, client: "Client | None", url: str
) -> Iterator[Run]:
    with clients.users_run(client, settings) as run:
        if run:
            readiness.check_shared(run, url, SHARE_OUTPUT)
            yield run
            return
    rows, cols = described.grid.shape
    workers = settings.workers or planning.default_workers(planning.LIBRARY_BYTES)
    with clients.local_run(workers, rows * cols, settings) as run:
        yield run


def _replace(url: str, staged: str) -> None:
    """Copy a whole pyramid over an old one. Files of the user's in that folder stay.

    A store cannot rename a folder, so until the last write the record sends readers to `staged`.
    """
    metadata.write_record(url, (read_record(staged) or {}) | {"complete": False, "moving": True})
    files = [
        name
        for name in storage.files_under(staged)
        if name != RECORD and not storage.is_partial(storage.file_name(name))
    ]
    for entry in sorted({name.partition("/")[0] for name in files}):
        storage.remove(f"{url}/{entry}")
    storage.for_each(
        lambda name: storage.copy(f"{staged}/{name}", f"{url}/{name}"),
        files,
        storage.is_remote(url),
    )
    storage.write_bytes(f"{url}/{RECORD}", storage.read_bytes(f"{staged}/{RECORD}"))
