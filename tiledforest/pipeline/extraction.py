"""The main job, from a source to a finished network."""

import contextlib
import json
import os
import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import tiledforest
from tiledforest import storage
from tiledforest.cluster import clients, progress, readiness
from tiledforest.errors import DamageError, InputError, InputWarning
from tiledforest.options.settings import Settings
from tiledforest.pipeline import compiling, planning
from tiledforest.pipeline.stages.ingest import ingest, ingest_evidence
from tiledforest.pipeline.work import RUNNING_SETTINGS, Lease, WorkFolder, open_work
from tiledforest.pyramid.store import Pyramid, read_record
from tiledforest.sources.description import Described, describe
from tiledforest.sources.evidence import describe_evidence
from tiledforest.storage.locks import Lock

if TYPE_CHECKING:
    from distributed import Client

    from tiledforest.cluster.running import ClusterRun
    from tiledforest.network.formats.schema import Summary
    from tiledforest.network.result import Network

SHARE_WORK = "give a --work-dir that all workers can reach, on a shared disk or in an object store"
SHARE_SOURCE = "put the store on a shared disk or in an object store"
LARGE_BYTES = 2**17
PART_SIZES = "parts.json"  # among the checkpoints; written once the network's folder is whole


def extract_network(source: Any, settings: Settings, client: "Client | None") -> "Network":
    """A network that reads its layers from the work folder, which lasts as long as it does."""
    from tiledforest.network.result import Network

    described = _describe(source, settings)
    with work_folder(described, settings, None) as (work, lock):
        parts = f"{work.checkpoints}/network"
        pyramid, _ = _find(described, settings, client, work, lock, parts, keeps_pyramid=True)
    return Network(parts, dtm=pyramid, keep_alive=Lease(work))


def extract_to(source: list[str], output: str, settings: Settings) -> str:
    """Write the network to `output` without ever holding it, and say in a line what it holds."""
    from tiledforest.network.formats import files

    storage.check_reachable(storage.absolute(output))
    files.check_output(output, settings.overwrite, [*source, settings.mask])
    described = _describe(source, settings)
    files.check_output(output, settings.overwrite, [*described.names, *described.other_files])
    _check_output_suits(output, described, settings)
    with work_folder(described, settings, storage.absolute(output)) as (work, lock):
        parts = f"{work.checkpoints}/network"  # only the work folder is sure to be shared
        _, summary = _find(described, settings, None, work, lock, parts, keeps_pyramid=False)
        with progress.timed("Publishing"):
            files.publish(parts, output, settings.overwrite)
        work.empty()
    work.close()
    return _outcome(summary, described, settings)


def _describe(source: Any, settings: Settings) -> Described:
    described = describe(source, settings)
    if not settings.evidence:
        return described
    evidence = describe_evidence(settings.evidence, described.grid)
    files = (*described.other_files, *evidence.names, *evidence.other_files)
    return replace(described, evidence=evidence, other_files=files)


def _outcome(summary: "Summary", described: Described, settings: Settings) -> str:
    in_pixels = settings.image and described.grid.crs is None
    length = f"{summary.length:,.0f} pixels" if in_pixels else f"{summary.length / 1000:,.1f} km"
    unit = f"; heights in {described.height_unit}" if "assumed" in described.height_unit else ""
    return f"{summary.rows['reaches']:,} reaches, {length}{unit}"


def _check_output_suits(output: str, described: Described, settings: Settings) -> None:
    """Faults that would otherwise show only when the finished network is written."""
    from tiledforest.network.formats import filenames

    filenames.check_crs(output, described.grid.crs)
    work = settings.work_dir and storage.absolute(settings.work_dir)
    if work and storage.lies_in(work, storage.absolute(output)):
        raise InputError(f"--work-dir {work} lies in the output {output}; name another folder")


@contextlib.contextmanager
def work_folder(
    described: Described, settings: Settings, output: str | None, key: str = ""
) -> Iterator[tuple[WorkFolder, Lock]]:
    """`key` stands for whatever else the checkpoints depend on."""
    evidence = described.evidence.fingerprint if described.evidence else ""
    work = open_work(described.fingerprint, settings, output, evidence + key)
    try:
        with work.locked(settings.quiet) as lock:
            try:
                yield work, lock
            except InputError:
                # A refusal leaves nothing behind, unless there is work that a second try can use.
                if work.is_new and not _holds_work(work):
                    work.empty()
                raise
    except BaseException:
        work.close()
        raise


def _holds_work(work: WorkFolder) -> bool:
    return work.is_ours and bool(read_record(work.pyramid) or os.path.isdir(work.checkpoints))


def _find(
    described: Described,
    settings: Settings,
    client: "Client | None",
    work: WorkFolder,
    lock: Lock,
    folder: str,
    keeps_pyramid: bool,
) -> tuple[Pyramid, "Summary"]:
    """Run every stage, and leave the finished parts in `folder`."""
    with ready_cluster(described, settings, client, work) as run:
        from tiledforest.network.formats import readers

        try:
            pyramid = _run_stages(described, settings, run, work, lock, folder)
        except DamageError as error:
            if not _remove_damaged(error.url, work, settings):
                raise
            pyramid = _run_stages(described, settings, run, work, lock, folder)
        if work.is_ours:
            _tidy(work, folder, keeps_pyramid, run)
    lock.check()
    summary = readers.open_reader(folder).header.summary
    if not summary.rows["reaches"]:
        message = "no channel was found, so the network is empty; a higher --sensitivity finds more"
        warnings.warn(message, InputWarning, stacklevel=4)
    return pyramid, summary


def _run_stages(
    described: Described,
    settings: Settings,
    run: "ClusterRun",
    work: WorkFolder,
    lock: Lock,
    folder: str,
) -> Pyramid:
    from tiledforest.network.formats import parts
    from tiledforest.pipeline.job import Job
    from tiledforest.pipeline.stages import find_network

    if not (pyramid := described.pyramid):
        with work.pyramid_lock(settings.quiet):
            _remove_unless_pyramid(work.pyramid)
            pyramid = ingest(described, work.pyramid, run, is_cache=True)
    receipt = f"{work.checkpoints}/{PART_SIZES}"
    if storage.exists(receipt) and storage.read_bytes(receipt) == _sizes(folder):
        return pyramid
    compiling.compile_once(run, settings)
    lock.check()
    parts.clear(folder)
    is_new = not storage.names_in(work.checkpoints)
    if given := described.evidence:
        _remove_unless_pyramid(f"{work.checkpoints}/evidence.zarr")
    evidence = ingest_evidence(given, work.checkpoints, run) if given else None
    job = Job(
        pyramid,
        settings,
        work.checkpoints,
        folder,
        is_new=is_new,
        reusable=work.reusable,
        evidence=evidence,
    )
    written = find_network(job, run)
    lock.check()
    with progress.timed("Finishing"):
        parts.finish(folder, pyramid.grid.crs, _metadata(described, settings), written)
    storage.write_bytes(receipt, _sizes(folder))
    return pyramid


def _tidy(work: WorkFolder, parts: str, keeps_pyramid: bool, run: "ClusterRun") -> None:
    """Have the workers delete the large files that are spent: it takes a second a gigabyte."""
    urls = [
        url
        for folder in [work.checkpoints, *([] if keeps_pyramid else [work.pyramid])]
        for name, file in storage.files_under(folder).items()
        if file["size"] > LARGE_BYTES and not (url := f"{folder}/{name}").startswith(f"{parts}/")
    ]
    batches = [urls[start : start + 32] for start in range(0, len(urls), 32)]
    if len(batches) > 1:
        list(run("Tidying", _remove_all, batches))


def _remove_all(urls: list[str]) -> None:
    for url in urls:
        storage.remove(url)


def _sizes(folder: str) -> bytes:
    files = storage.files_under(folder)
    return json.dumps({name: files[name]["size"] for name in sorted(files)}).encode()


def _remove_unless_pyramid(url: str) -> None:
    """Ingest would take a cache whose record is damaged for a folder of the user's."""
    if not read_record(url):
        storage.remove(url)


def _remove_damaged(url: str, work: WorkFolder, settings: Settings) -> bool:
    """Remove the cache that holds a damaged file. False if the file is in none."""
    if storage.lies_in(url, work.checkpoints):
        storage.remove(work.checkpoints)
    elif storage.lies_in(url, work.pyramid):
        with work.pyramid_lock(settings.quiet):
            storage.remove(f"{work.pyramid}/zarr.json")  # first, so that no rest passes for whole
            storage.remove(work.pyramid)
    else:
        return False
    return True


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


def _metadata(described: Described, settings: Settings) -> dict[str, Any]:
    return {
        "version": tiledforest.__version__,
        "settings": settings.model_dump(exclude=RUNNING_SETTINGS),
        "seed": settings.seed,
        "source": described.sources,
        "reading": described.reading,
    }
