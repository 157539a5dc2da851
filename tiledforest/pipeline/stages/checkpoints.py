"""What each task leaves in the work folder, so that it need not run again."""

import threading
from collections.abc import Callable, Mapping, Sequence
from contextvars import ContextVar
from typing import Any

import numpy as np

from tiledforest import storage
from tiledforest.errors import AccessError, InputError
from tiledforest.kernels.merges import Arrays
from tiledforest.pipeline.job import Job
from tiledforest.storage.arrays import read_arrays, write_arrays

Place = tuple[int, int]

_ALSO_SAVED = "also_saved"  # in a checkpoint: the others that were saved while it was computed
_saved: ContextVar[list[str]] = ContextVar("saved")

# Neighbouring tiles load the same small checkpoints from a store. A name never gets other content.
_SMALL_BYTES, _MOST_KEPT = 2**21, 24
_kept: dict[str, dict[str, np.ndarray]] = {}
_keeping = threading.Lock()


def _name(stage: str, place: Place) -> str:
    return f"{stage}/{place[0]}-{place[1]}.arrays"


def load(job: Job, stage: str, place: Place) -> Arrays:
    url = f"{job.work}/{_name(stage, place)}"
    if kept := _kept.get(url):
        return {name: array.copy() for name, array in kept.items()}
    arrays = read_arrays(url)
    arrays.pop(_ALSO_SAVED, None)
    if storage.is_remote(url) and sum(array.nbytes for array in arrays.values()) < _SMALL_BYTES:
        with _keeping:
            _kept[url] = {name: array.copy() for name, array in arrays.items()}
            if len(_kept) > _MOST_KEPT:
                del _kept[next(iter(_kept))]
    return arrays


def load_all(job: Job, stage: str, places: Sequence[Place]) -> list[Arrays]:
    return storage.for_each(lambda place: load(job, stage, place), places, _in_store(job))


def save(job: Job, stage: str, place: Place, arrays: Arrays) -> None:
    save_all(job, stage, {place: arrays})


def save_unchecked(job: Job, stage: str, place: Place, arrays: Arrays) -> None:
    """For a large one that may never be needed again: `ensure` does not read it to check it."""
    write_arrays(f"{job.work}/{_name(stage, place)}", arrays)


def save_all(job: Job, stage: str, by_place: Mapping[Any, Arrays]) -> None:
    def write(place: Place) -> None:
        write_arrays(f"{job.work}/{_name(stage, place)}", by_place[place])

    storage.for_each(write, list(by_place), _in_store(job))
    _saved.get([]).extend(_name(stage, place) for place in by_place)


def _in_store(job: Job) -> bool:
    return storage.is_remote(job.work)


def load_if_whole(job: Job, stage: str, place: Place) -> Arrays | None:
    try:
        stored = read_arrays(f"{job.work}/{_name(stage, place)}")
        for name in stored.pop(_ALSO_SAVED, ()):
            read_arrays(f"{job.work}/{name}")
        return stored
    except AccessError:
        raise
    except (FileNotFoundError, InputError):
        return None


def ensure(job: Job, stage: str, place: Place, compute: Callable[[], Arrays]) -> Arrays:
    """The stored result. It is computed if it, or what `compute` saved with it, is not whole."""
    if not job.is_new and (stored := load_if_whole(job, stage, place)) is not None:
        return stored
    others: list[str] = []
    token = _saved.set(others)
    try:
        arrays = compute()
    finally:
        _saved.reset(token)
    save(job, stage, place, {**arrays, _ALSO_SAVED: np.array(others)} if others else arrays)
    return arrays
