"""What each task leaves in the work folder, so that it need not run again."""

from collections.abc import Callable, Mapping

import numpy as np

from tiledforest import storage
from tiledforest.pipeline.job import Job

Arrays = Mapping[str, np.ndarray]


def _url(job: Job, stage: str, place: tuple[int, int]) -> str:
    return f"{job.work}/{stage}/{place[0]}-{place[1]}.npz"


def load(job: Job, stage: str, place: tuple[int, int]) -> Arrays:
    return storage.read_arrays(_url(job, stage, place))


def save(job: Job, stage: str, place: tuple[int, int], arrays: Arrays) -> None:
    storage.write_arrays(_url(job, stage, place), arrays)


def ensure(job: Job, stage: str, place: tuple[int, int], compute: Callable[[], Arrays]) -> Arrays:
    """The stored result, which is computed and stored first if need be."""
    try:
        return load(job, stage, place)
    except FileNotFoundError:
        arrays = compute()
    save(job, stage, place, arrays)
    return arrays
