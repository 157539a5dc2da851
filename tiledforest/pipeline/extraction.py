"""The main job, from a source to a finished network."""

import warnings
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import tiledforest
from tiledforest import storage
from tiledforest.cluster import progress
from tiledforest.errors import DamageError, InputError, InputWarning
from tiledforest.options.settings import Settings
from tiledforest.pipeline import compiling, upkeep
from tiledforest.pipeline.stages.ingest import ingest, ingest_evidence
from tiledforest.pipeline.work import RUNNING_SETTINGS, Lease, WorkFolder
from tiledforest.pipeline.workers import ready_cluster
from tiledforest.pyramid.store import Pyramid
from tiledforest.sources.description import Described, describe
from tiledforest.sources.evidence import describe_evidence
from tiledforest.storage.locks import Lock

if TYPE_CHECKING:
    from distributed import Client

    from tiledforest.cluster.running import ClusterRun
    from tiledforest.formats.schema import Header
    from tiledforest.network.result import Network


def extract_network(source: Any, settings: Settings, client: "Client | None") -> "Network":
    """A network that reads its layers from the work folder, which lasts as long as it does."""
    from tiledforest.network.result import Network

    described = _describe(source, settings)
    with upkeep.work_folder(described, settings, None) as (work, lock):
        parts = f"{work.checkpoints}/network"
        pyramid, _ = _find(described, settings, client, work, lock, parts, keeps_pyramid=True)
    return Network(parts, dtm=pyramid, keep_alive=Lease(work))


def extract_to(source: list[str], output: str, settings: Settings) -> str:
    """Write the network to `output` without ever holding it, and say in a line what it holds."""
    from tiledforest.formats import files

    storage.check_reachable(storage.absolute(output))
    files.check_output(output, settings.overwrite, [*source, settings.mask])
    described = _describe(source, settings)
    files.check_output(output, settings.overwrite, [*described.names, *described.other_files])
    _check_output_suits(output, described, settings)
    with upkeep.work_folder(described, settings, storage.absolute(output)) as (work, lock):
        parts = f"{work.checkpoints}/network"  # only the work folder is sure to be shared
        _, header = _find(described, settings, None, work, lock, parts, keeps_pyramid=False)
        with progress.timed("Publishing"):
            files.publish(parts, output, settings.overwrite)
        work.empty()
    work.close()
    unit = f"; heights in {described.height_unit}" if "assumed" in described.height_unit else ""
    return f"{header.summary.rows['reaches']:,} reaches, {header.length_text(1)}{unit}"


def _describe(source: Any, settings: Settings) -> Described:
    described = describe(source, settings)
    if not settings.evidence:
        return described
    evidence = describe_evidence(settings.evidence, described.grid)
    files = (*described.other_files, *evidence.names, *evidence.other_files)
    return replace(described, evidence=evidence, other_files=files)


def _check_output_suits(output: str, described: Described, settings: Settings) -> None:
    """Faults that would otherwise show only when the finished network is written."""
    from tiledforest.formats import filenames

    filenames.check_crs(output, described.grid.crs)
    work = settings.work_dir and storage.absolute(settings.work_dir)
    if work and storage.lies_in(work, storage.absolute(output)):
        raise InputError(f"--work-dir {work} lies in the output {output}; name another folder")


def _find(
    described: Described,
    settings: Settings,
    client: "Client | None",
    work: WorkFolder,
    lock: Lock,
    folder: str,
    keeps_pyramid: bool,
) -> tuple[Pyramid, "Header"]:
    """Run every stage, and leave the finished parts in `folder`."""
    with ready_cluster(described, settings, client, work) as run:
        from tiledforest.formats import readers

        try:
            pyramid = _run_stages(described, settings, run, work, lock, folder)
        except DamageError as error:
            if not upkeep.remove_damaged(error.url, work, settings):
                raise
            pyramid = _run_stages(described, settings, run, work, lock, folder)
        if work.is_ours:
            upkeep.tidy(work, folder, keeps_pyramid, run)
    lock.check()
    header = readers.open_reader(folder).header
    if not header.summary.rows["reaches"]:
        message = "no channel was found, so the network is empty; a higher --sensitivity finds more"
        warnings.warn(message, InputWarning, stacklevel=4)
    return pyramid, header


def _run_stages(
    described: Described,
    settings: Settings,
    run: "ClusterRun",
    work: WorkFolder,
    lock: Lock,
    folder: str,
) -> Pyramid:
    from tiledforest.formats import parts
    from tiledforest.pipeline.job import Job
    from tiledforest.pipeline.stages import find_network

    if not (pyramid := described.pyramid):
        with work.pyramid_lock(settings.quiet):
            upkeep.remove_unless_pyramid(work.pyramid)
            pyramid = ingest(described, work.pyramid, run, is_cache=True)
    if upkeep.is_whole(work, folder):
        return pyramid
    compiling.compile_once(run, settings)
    lock.check()
    parts.clear(folder)
    is_new, evidence = not storage.names_in(work.checkpoints), None
    if given := described.evidence:
        upkeep.remove_unless_pyramid(f"{work.checkpoints}/evidence.zarr")
        evidence = ingest_evidence(given, work.checkpoints, run)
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
    upkeep.mark_whole(work, folder)
    return pyramid


def _metadata(described: Described, settings: Settings) -> dict[str, Any]:
    return {
        "version": tiledforest.__version__,
        "settings": settings.model_dump(exclude=RUNNING_SETTINGS),
        "seed": settings.seed,
        "source": described.sources,
        "reading": described.reading,
    }
