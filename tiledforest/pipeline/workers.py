"""The workers for a job: the user's cluster once it is checked, or else local ones."""

import contextlib
from collections.abc import Iterator
from typing import TYPE_CHECKING

from tiledforest import storage
from tiledforest.cluster import clients, readiness
from tiledforest.options.settings import Settings
from tiledforest.pipeline import planning
from tiledforest.pipeline.work import WorkFolder
from tiledforest.sources.description import Described

if TYPE_CHECKING:
    from distributed import Client

    from tiledforest.cluster.running import ClusterRun

SHARE_WORK = "give a --work-dir that all workers can reach, on a shared disk or in an object store"
SHARE_SOURCE = "put the store on a shared disk or in an object store"


@contextlib.contextmanager
def ready_cluster(
    described: Described, settings: Settings, client: "Client | None", work: WorkFolder
) -> Iterator["ClusterRun"]:
    grid = described.grid
    with clients.users_run(client, settings) as run:
        if run:
            for size in readiness.worker_sizes(run):
                planning.check_fits(grid, settings, *size)
            readiness.check_shared(run, work.url, SHARE_WORK)
            if described.pyramid:
                readiness.check_visible(run, f"{described.pyramid.url}/zarr.json", SHARE_SOURCE)
            yield run
            return
    workers = planning.local_workers(grid, settings)
    # While one task waits for a store, another can use the core.
    waits = storage.is_remote(described.pyramid.url if described.pyramid else work.url)
    has_room = 2 * workers * planning.worker_memory(grid, settings) < planning.machine_memory()
    threads = 2 if waits and has_room else 1
    with clients.local_run(workers, grid.shape[0] * grid.shape[1], settings, threads) as run:
        yield run
