"""One local worker process. Its parent tells it the scheduler's address, and the TLS keys."""

import asyncio
import json
import logging
from typing import Any

import dask
from distributed import Security, Worker

from tiledforest.cluster import processes

LOOPBACK = "127.0.0.1"
# For a cluster that lives for one run and that nobody watches.
LEAN_CONFIG: dict[str, Any] = {
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.worker.profile.enabled": False,
    "distributed.admin.low-level-log-length": 0,  # these logs keep each task's arguments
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


async def _serve(address: str, keys: dict[str, Any], threads: int) -> None:
    security = Security(**keys)
    async with LocalWorker(
        address, nthreads=threads, security=security, **WORKER_OPTIONS
    ) as worker:
        await worker.finished()


def main() -> None:
    processes.tune_memory()
    dask.config.set(LEAN_CONFIG)
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    asyncio.run(_serve(*json.loads(processes.hear())))


if __name__ == "__main__":
    main()
