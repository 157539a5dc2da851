"""Hold a work folder during a job, and remove from it what is spent or damaged."""

import contextlib
import json
import os
from collections.abc import Iterator

from tiledforest import storage
from tiledforest.errors import InputError
from tiledforest.options.settings import Settings
from tiledforest.pipeline.stages.ingest import ingest
from tiledforest.pipeline.work import WorkFolder, open_work
from tiledforest.pyramid.store import Pyramid, read_record
from tiledforest.sources.description import Described
from tiledforest.tasks import Run

LARGE_BYTES = 2**17
PART_SIZES = "parts.json"  # among the checkpoints; written once the network's folder is whole


@contextlib.contextmanager
def work_folder(
    described: Described, settings: Settings, output: str | None, key: str = ""
) -> Iterator[WorkFolder]:
    """`key` stands for whatever else the checkpoints depend on."""
    evidence = described.evidence.fingerprint if described.evidence else ""
    work = open_work(described.fingerprint, settings, output, evidence + key)
    try:
        with work.lock:
            try:
                yield work
            except InputError:
                # A refusal leaves nothing behind, unless there is work that a second try can use.
                if work.is_new and not _holds_work(work):
                    work.empty()
                raise
    except BaseException:
        work.close()
        raise


def _holds_work(work: WorkFolder) -> bool:
    return work.is_ours and bool(read_record(work.pyramid) or os.path.isdir(work.checkpoints))


def tidy(work: WorkFolder, keeps_pyramid: bool, run: Run) -> None:
    """Have the workers delete the large files that are spent: it takes a second a gigabyte."""
    # One stage is listed at a time, as a listing takes a kilobyte for each file.
    stages = (f"{work.checkpoints}/{name}" for name in storage.names_in(work.checkpoints))
    folders = [
        *(each for each in stages if each != work.parts),
        *([] if keeps_pyramid else [work.pyramid]),
    ]
    urls = [
        f"{folder}/{name}"
        for folder in folders
        for name, file in storage.files_under(folder).items()
        if file["size"] > LARGE_BYTES
    ]
    batches = [urls[start : start + 32] for start in range(0, len(urls), 32)]
    if len(batches) > 1:
        list(run("Tidying", _remove_all, batches))


def _remove_all(urls: list[str]) -> None:
    for url in urls:
        storage.remove(url)


def mark_whole(work: WorkFolder) -> None:
    storage.write_bytes(f"{work.checkpoints}/{PART_SIZES}", _sizes(work.parts))


def is_whole(work: WorkFolder) -> bool:
    """Whether an earlier run finished the network's parts, and they still have the same sizes."""
    url = f"{work.checkpoints}/{PART_SIZES}"
    return storage.exists(url) and storage.read_bytes(url) == _sizes(work.parts)


def _sizes(folder: str) -> bytes:
    files = storage.files_under(folder)
    return json.dumps({name: files[name]["size"] for name in sorted(files)}).encode()


def pyramid_of(described: Described, work: WorkFolder, run: Run) -> Pyramid:
    """The source if it is a pyramid, or else its cache."""
    if described.pyramid:
        return described.pyramid
    with work.pyramid_lock():
        remove_unless_pyramid(work.pyramid)
        return ingest(described, work.pyramid, run, is_cache=True)


def remove_unless_pyramid(url: str) -> None:
    """Ingest would take a cache whose record is damaged for a folder of the user's."""
    if not read_record(url):
        storage.remove(url)


def remove_damaged(url: str, work: WorkFolder) -> bool:
    """Remove the cache that holds a damaged file. False if the file is in none."""
    if storage.lies_in(url, work.checkpoints):
        storage.remove(work.checkpoints)
    elif storage.lies_in(url, work.pyramid):
        with work.pyramid_lock():
            storage.remove(f"{work.pyramid}/zarr.json")  # first, so that no rest passes for whole
            storage.remove(work.pyramid)
    else:
        return False
    return True
