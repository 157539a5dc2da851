"""The work folder: a cache of pyramids and checkpoints, each named for all that it depends on."""

import contextlib
import hashlib
import itertools
import os
import tempfile
import weakref
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import locket

from tiledforest import storage
from tiledforest.cluster import progress
from tiledforest.cluster.readiness import check_writable
from tiledforest.cluster.release import RELEASE
from tiledforest.options.settings import Settings
from tiledforest.storage.locks import Lock, is_claim

# These say how a run is carried out, and never change its result.
RUNNING_SETTINGS = {"workers", "scheduler", "work_dir", "overwrite", "quiet"}
# These change only the tiles that they touch, and those downstream.
CORRECTIONS = {"lines", "directed_lines", "barriers", "water", "outlets", "closed"}
_LONG_NAME = 240  # bytes; file systems allow 255


@dataclass
class WorkFolder:
    url: str
    pyramid: str
    checkpoints: str
    is_ours: bool  # chosen by us, and so ours to remove
    is_new: bool
    reusable: str | None  # see `Job`
    quiet: bool
    file_lock: Any  # on a temporary folder, for as long as a result reads from it

    @property
    def parts(self) -> str:
        """Where workers write the network: only the work folder is sure to be shared."""
        return f"{self.checkpoints}/network"

    @cached_property
    def lock(self) -> Lock:
        """Keeps out any run that would clear what this one writes."""
        # A folder of ours is removed whole. In the user's, runs with other settings may go on.
        name = "folder" if self.is_ours else storage.file_name(self.checkpoints)
        refusal = (
            f"another run ({{holder}}) is at the same job in {self.url}; wait until it has ended, "
            "or give another --work-dir"
        )
        notice = f"Waiting to see whether the run that locked {self.url} is alive."
        return Lock(self.url, name, refusal, lambda: progress.announce(notice, self.quiet))

    def pyramid_lock(self) -> Lock:
        """Runs with other settings share the pyramid, and wait for the one that writes it."""
        notice = f"Waiting for another run to finish {self.pyramid}."
        name = storage.file_name(self.pyramid)
        return Lock(self.url, name, on_wait=lambda: progress.announce(notice, self.quiet))

    def empty(self) -> None:
        """Remove what is in a folder of ours, but for the claims to its lock."""
        for name in storage.names_in(self.url) if self.is_ours else ():
            if not is_claim(name):
                with contextlib.suppress(OSError):
                    storage.remove(f"{self.url}/{name}")

    def discard(self) -> None:
        """Remove the folder, unless the user named it."""
        self.empty()
        self.close()

    def close(self) -> None:
        """Let go of the folder, and remove it if it is ours and nothing is in it."""
        if self.is_ours:
            with contextlib.suppress(OSError):
                os.rmdir(self.url)
        if self.file_lock:
            self.file_lock.release()
            self.file_lock = None


class Lease:
    """Keeps a work folder for as long as a result that reads from it lives."""

    def __init__(self, work: WorkFolder) -> None:
        weakref.finalize(self, work.discard)


def open_work(
    fingerprint: str, settings: Settings, output: str | None, evidence: str = ""
) -> WorkFolder:
    """The folder in which the same command finds what it left last time.

    `fingerprint` is the terrain's, and `evidence` that of the user's own raster.
    """
    pyramid_key = _digest(RELEASE, fingerprint)  # the fingerprint covers the input options
    run_key = _digest(pyramid_key, evidence, settings.model_dump(exclude=RUNNING_SETTINGS))
    lock = None
    if settings.work_dir:
        url = storage.absolute(settings.work_dir)
        storage.check_reachable(url)
    elif output and _has_room_beside(output):
        folder, _, name = output.rpartition("/")
        url = f"{folder}/.{name if len(os.fsencode(name)) < _LONG_NAME else _digest(name)}.work"
    else:
        url, lock = _claim_temporary(run_key)
    is_new = not any(name != "lock" for name in storage.names_in(url))
    check_writable(url, "name another work folder with --work-dir")
    pyramid, checkpoints = f"{url}/dtm-{pyramid_key}.zarr", f"{url}/run-{run_key}"
    uncorrected = settings.model_dump(exclude=RUNNING_SETTINGS | CORRECTIONS)
    reusable = settings.work_dir and f"{url}/tiles-{_digest(pyramid_key, evidence, uncorrected)}"
    is_ours = not settings.work_dir
    return WorkFolder(url, pyramid, checkpoints, is_ours, is_new, reusable, settings.quiet, lock)


def _digest(*values: object) -> str:
    return hashlib.sha256(repr(values).encode()).hexdigest()[:16]


def _has_room_beside(output: str) -> bool:
    if storage.is_remote(output):
        return False
    nearest = next(folder for folder in Path(output).parents if folder.exists())
    return os.access(nearest, os.W_OK)


def _claim_temporary(key: str) -> tuple[str, Any]:
    """A temporary folder named for the run, or the next free one if a live run holds that."""
    user = os.getuid() if hasattr(os, "getuid") else ""
    root = Path(tempfile.gettempdir(), f"tiledforest-work-{user}")
    root.mkdir(mode=0o700, exist_ok=True)
    if user not in ("", root.stat().st_uid):
        root = Path(tempfile.mkdtemp(prefix="tiledforest-work-"))
    numbers = itertools.count()
    while True:
        folder = root / f"{key}-{next(numbers)}"
        is_new = not folder.exists()
        folder.mkdir(exist_ok=True)
        lock = locket.lock_file(folder / "lock", timeout=0)
        try:
            lock.acquire()
        except locket.LockError:
            if is_new:  # this file system has no locks
                return storage.absolute(tempfile.mkdtemp(dir=root)), None
        else:
            return storage.absolute(folder), lock
