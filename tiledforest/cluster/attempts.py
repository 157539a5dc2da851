"""One try at one task, as a worker runs it."""

import copy
import errno
import pickle
import traceback
from dataclasses import dataclass
from typing import Any

from tiledforest.cluster.release import RELEASE
from tiledforest.errors import InputError
from tiledforest.storage.faults import causes


@dataclass(frozen=True)
class Failure:
    """An exception as text, since not every exception survives pickling."""

    cause: str
    trace: str = ""
    disk_is_full: bool = False


def attempt(release: str, task: bytes, item: bytes) -> Any:
    """The task's result, an `InputError`, which no second try would mend, or a `Failure`.

    Task and item come pickled, so that Dask neither searches them for keys nor imports the
    stages' libraries on the scheduler.
    """
    if release != RELEASE:  # a worker that joined after the first check
        return InputError(
            f"a worker has tiledforest {RELEASE}, not {release}; install the same code there, or "
            "restart this process if its code was changed while it ran"
        )
    try:
        return pickle.loads(task)(pickle.loads(item))
    except InputError as error:
        return copy.copy(error)  # without its causes, which may not survive pickling
    except Exception as error:
        cause = f"{type(error).__name__}: {error}"
        return Failure(cause, traceback.format_exc(), disk_is_full=is_full_disk(error))


def is_full_disk(error: BaseException) -> bool:
    """Or a quota, or a limit on a file's size. Dask and others wrap the system's error."""
    numbers = {cause.errno for cause in causes(error) if isinstance(cause, OSError)}
    return not numbers.isdisjoint({errno.ENOSPC, errno.EDQUOT, errno.EFBIG})
