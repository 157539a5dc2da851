"""Where the tasks run: on the user's Dask cluster, or on one made for the run."""

import contextlib
import json
import logging
import sys
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from tiledforest.cluster import readiness
from tiledforest.cluster.processes import WorkerProcesses
from tiledforest.errors import InputError, RunError
from tiledforest.options.settings import Settings

if TYPE_CHECKING:
    from distributed import Client

    from tiledforest.cluster.running import ClusterRun

# Up to these many cells, starting processes takes longer than it saves.
SMALL_CELLS = 5120**2  # for two workers; more threads wait longer for each other
TINY_CELLS = 256**2  # the limit when the user asks for several workers
CONNECT_SECONDS = 10

# `distributed` is imported inside the functions, so that worker processes start importing first.


@contextlib.contextmanager
def users_run(client: "Client | None", settings: Settings) -> Iterator["ClusterRun | None"]:
    """A run on the client given, on `--scheduler` or on the current client; else None."""
    if client is not None and settings.scheduler:
        raise InputError(f"both client= and scheduler={settings.scheduler!r} are given; drop one")
    with contextlib.ExitStack() as stack:
        if settings.scheduler:
            client = stack.enter_context(contextlib.closing(_connect(settings.scheduler)))
        client = client or _current_client()
        if client is None:
            yield None
            return
        from tiledforest.cluster.running import ClusterRun

        run = ClusterRun(client, settings.quiet, readiness.PauseWatch(client))
        readiness.wait_for_a_worker(run)
        readiness.check_versions(run)
        yield run


def _connect(address: str) -> "Client":
    from distributed import Client

    _check_encryption(address)
    try:
        return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        remedy = (
            "check the address, and that both sides trust each other's certificates"
            if address.startswith("tls://")
            else "give --scheduler as tcp://HOST:PORT or tls://HOST:PORT, or leave it out to use "
            "this machine's cores"
        )
        raise InputError(f"no Dask scheduler answers at {address} ({error}); {remedy}") from error


def _check_encryption(address: str) -> None:
    from distributed import Security

    security, is_encrypted = Security(), address.startswith(("tls://", "wss://"))
    if security.require_encryption and not is_encrypted:
        raise InputError(
            f"Dask's configuration requires encryption, and --scheduler is {address}; "
            "give it as tls://HOST:PORT"
        )
    remedy = "set ca-file, client.cert and client.key under distributed.comm.tls in Dask's config"
    try:
        context = is_encrypted and security.get_connection_args("client")["ssl_context"]
    except OSError as error:
        raise InputError(f"the TLS certificates cannot be loaded ({error}); {remedy}") from error
    if context is None:
        raise InputError(f"--scheduler {address} needs certificates; {remedy}")


def _current_client() -> "Client | None":
    if "distributed.client" not in sys.modules:
        return None
    from distributed import Client

    try:
        return Client.current()
    except ValueError:
        return None


def _needs_processes(workers: int, cells: int, settings: Settings) -> bool:
    limit = TINY_CELLS if (settings.workers or 1) > 1 else SMALL_CELLS / min(max(workers - 1, 1), 4)
    return cells * max(settings.effort, 1) > limit


@contextlib.contextmanager
def local_run(
    workers: int, cells: int, settings: Settings, threads: int = 1
) -> Iterator["ClusterRun"]:
    """A cluster on loopback, of `workers` processes with `threads` each, or all in this process."""
    in_processes = _needs_processes(workers, cells, settings)
    with contextlib.ExitStack() as stack:
        processes = WorkerProcesses(workers if in_processes else 0)
        stack.callback(processes.close)
        keys = _local_keys()
        client = stack.enter_context(_local_client(0 if in_processes else workers * threads, keys))
        stack.callback(processes.close)  # before the scheduler closes, which would wait for them
        processes.connect(json.dumps([client.scheduler.address, keys, threads]))

        def check_health() -> None:
            if in_processes and processes.all_failed:
                raise RunError("the worker processes cannot start; their error is printed above")

        from tiledforest.cluster.running import ClusterRun

        yield ClusterRun(client, settings.quiet, check_health, is_local=True)


def _local_keys() -> dict[str, Any]:
    """Arguments for Dask's `Security`: a certificate for this run.

    Without one, any user of this machine could run code in the cluster.
    """
    from distributed import Security

    made = Security.temporary()
    roles = ("client", "scheduler", "worker")
    fields = ["tls_ca_file", *(f"tls_{role}_{part}" for role in roles for part in ("cert", "key"))]
    return {field: getattr(made, field) for field in fields} | {"require_encryption": True}


@contextlib.contextmanager
def _local_client(threads: int, keys: dict[str, Any]) -> Iterator["Client"]:
    import dask
    from distributed import Client, Scheduler, Security, SpecCluster

    from tiledforest.cluster import worker

    class LocalScheduler(worker.WithoutHttp, Scheduler):
        pass

    security = Security(**keys)
    options = {"host": worker.LOOPBACK, "port": 0, "dashboard": False, "security": security}
    options["protocol"] = "tls"
    in_process: dict[str, Any] = {
        "cls": worker.LocalWorker,
        "options": worker.WORKER_OPTIONS | {"nthreads": threads, "security": security},
    }
    with (
        _without_dask_logs(),
        dask.config.set(worker.LEAN_CONFIG),
        SpecCluster(
            scheduler={"cls": LocalScheduler, "options": options},
            workers={"threads": in_process} if threads else {},
            security=security,
        ) as cluster,
        # Not `with Client(...)`, which would make it the current client of the user's code.
        contextlib.closing(
            Client(cluster.scheduler_address, security=security, set_as_default=False)
        ) as client,
    ):
        yield client


@contextlib.contextmanager
def _without_dask_logs() -> Iterator[None]:
    """A cluster's `silence_logs` ends before its last connection does, which may log a traceback.

    Filters, unlike levels, come off rightly in whichever order overlapping runs end.
    """

    def is_critical(record: logging.LogRecord) -> bool:
        return record.levelno >= logging.CRITICAL

    with contextlib.ExitStack() as stack:
        for handler in logging.getLogger("distributed").handlers:
            if isinstance(handler, logging.StreamHandler):
                handler.addFilter(is_critical)
                stack.callback(handler.removeFilter, is_critical)
        yield
