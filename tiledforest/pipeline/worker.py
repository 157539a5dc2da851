"""One local worker process. It reads the scheduler's address from its standard input.

Starting workers as plain programs, not through `multiprocessing`, means that the user's script
is not imported again, and so needs no `__main__` guard.
"""

import asyncio
import gc
import logging
import os
import sys
import threading
from typing import Any

import dask
from distributed import Worker

LOOPBACK = "127.0.0.1"
# For a cluster that lives for one run and that nobody watches.
LEAN_CONFIG: dict[str, Any] = {
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "10s",
    "distributed.scheduler.active-memory-manager.start": False,
    # No task waits behind another on a worker, so that all workers finish a stage together.
    "distributed.scheduler.worker-saturation": 1.0,
    "distributed.scheduler.allowed-failures": 1,  # a `ClusterRun` tries again on top of this
}
# Tasks hold no large results, so there is nothing to spill, and `plan` has checked the memory.
WORKER_OPTIONS: dict[str, Any] = {"host": LOOPBACK, "memory_limit": 0, "dashboard": False}


class WithoutHttp:
    """Dask's servers open an HTTP port even when they have no dashboard."""

    def start_http_server(self, *args: Any, **kwargs: Any) -> None:
        pass


class LocalWorker(WithoutHttp, Worker):
    pass


def _exit_with_parent() -> None:
    # The pipe closes however the parent ends, `kill -9` included.
    while os.read(sys.stdin.fileno(), 1):
        pass
    os._exit(0)


async def _serve(address: str) -> None:
    async with LocalWorker(address, nthreads=1, **WORKER_OPTIONS) as worker:
        await worker.finished()


def main() -> None:
    gc.set_threshold(100_000)  # tasks make arrays, not cycles; the libraries load sooner
    dask.config.set(LEAN_CONFIG)
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    if address := sys.stdin.readline().strip():
        threading.Thread(target=_exit_with_parent, daemon=True).start()
        asyncio.run(_serve(address))


if __name__ == "__main__":
    main()
