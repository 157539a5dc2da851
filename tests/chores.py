"""Tasks for tests of the cluster, in a module that worker processes can import."""

import errno
import os
import signal
from pathlib import Path

from tiledforest import InputError


def _is_first_try(folder, item):
    mark = Path(folder, str(item))
    first = not mark.exists()
    with mark.open("a") as file:
        file.write("x")
    return first


def tries(folder, item):
    return len(Path(folder, str(item)).read_text())


def fail_once(folder, item):
    if _is_first_try(folder, item) and item == 3:
        raise ConnectionResetError("the store hung up")
    return item


def die_once(folder, item):
    if _is_first_try(folder, item) and item == 10:
        os.kill(os.getpid(), signal.SIGKILL)
    return item


def die_at_two(item):
    if item == 2:
        os.kill(os.getpid(), signal.SIGKILL)


def refuse(folder, item):
    _is_first_try(folder, item)
    raise InputError("sheet.tif is truncated")


def fill_the_disk(item):
    raise OSError(errno.ENOSPC, "No space left on device")
