"""Tiles whose inputs a correction leaves as they were are not worked on again."""

import functools
import hashlib
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np
import shapely
from numpy.lib.recfunctions import repack_fields

from tiledforest.kernels.merges import Arrays
from tiledforest.pipeline.stages import checkpoints
from tiledforest.pipeline.stages.tiles import TileJob


def named_for(task: TileJob, *inputs: np.ndarray) -> TileJob:
    """The task, with its checkpoints in a folder named for its corrections and these inputs."""
    if not task.job.reusable:
        return task
    known = task.known
    shapes = [
        shapely.to_wkb(each).tolist() for each in (known.water, known.outlets, known.barriers)
    ]
    digest = hashlib.sha256(repr([task.job.settings.closed, shapes]).encode())
    for array in (task.segments, *inputs):
        digest.update(repack_fields(array).tobytes())  # the gaps between fields may hold anything
    work = f"{task.job.reusable}/{digest.hexdigest()[:16]}"
    return replace(task, job=replace(task.job, work=work, is_new=False))


def ensure(
    task: TileJob, named: TileJob, stages: tuple[str, ...], compute: Callable[[TileJob], Arrays]
) -> Arrays:
    """The first stage's result. It and any of the others are copied to the run's own folder."""
    result = checkpoints.ensure(named.job, stages[0], task.tile, lambda: compute(named))
    for stage in stages if named is not task else ():
        with suppress(FileNotFoundError):
            copy = functools.partial(checkpoints.load, named.job, stage, task.tile)
            checkpoints.ensure(task.job, stage, task.tile, copy)
    return result
