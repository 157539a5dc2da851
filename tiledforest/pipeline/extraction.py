"""The main job, from a source to a finished network."""

import warnings
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import tiledforest
from tiledforest import storage
from tiledforest.cluster import progress
from tiledforest.errors import DamageError, InputError, InputWarning
from tiledforest.formats import filenames, files, parts, readers
from tiledforest.formats.schema import Header
from tiledforest.network.result import Network
from tiledforest.options.settings import Settings
from tiledforest.pipeline import compiling, upkeep
from tiledforest.pipeline.job import Job
from tiledforest.pipeline.stages import find_network
from tiledforest.pipeline.stages.ingest import ingest_evidence
from tiledforest.pipeline.work import RUNNING_SETTINGS, Lease, WorkFolder
from tiledforest.pipeline.workers import ready_cluster
from tiledforest.pyramid.store import Pyramid
from tiledforest.sources.description import Described, describe
from tiledforest.sources.evidence import describe_evidence

if TYPE_CHECKING:
    from distributed import Client

    from tiledforest.cluster.running import ClusterRun


def extract_network(source: Any, settings: Settings, client: "Client | None") -> Network:
    """A network that reads its layers from the work folder, which lasts as long as it does."""
    described = _describe(source, settings)
    with upkeep.work_folder(described, settings, None) as work:
        pyramid, _ = _find(described, settings, client, work, keeps_pyramid=True)
    return Network(work.parts, dtm=pyramid, keep_alive=Lease(work))


def extract_to(source: list[str], output: str, settings: Settings) -> str:
    """Write the network to `output` without ever holding it, and say in a line what it holds."""
    url = storage.absolute(output)
    storage.check_reachable(url)
    files.check_output(output, settings.overwrite, [*source, settings.mask])
    described = _describe(source, settings)
    # These faults would otherwise show only when the finished network is written.
    files.check_output(output, settings.overwrite, [*described.names, *described.other_files])
    filenames.check_crs(output, described.grid.crs)
    if settings.work_dir and storage.lies_in(inner := storage.absolute(settings.work_dir), url):
        raise InputError(f"--work-dir {inner} lies in the output {output}; name another folder")
    with upkeep.work_folder(described, settings, url) as work:
        _, header = _find(described, settings, None, work, keeps_pyramid=False)
        with progress.timed("Publishing"):
            files.publish(work.parts, output, settings.overwrite)
        work.empty()
    work.close()
    unit = f"; heights in {described.height_unit}" if "assumed" in described.height_unit else ""
    return f"{header.summary.rows['reaches']:,} reaches, {header.length_text(1)}{unit}"


def _describe(source: Any, settings: Settings) -> Described:
    described = describe(source, settings)
    if not settings.evidence:
        return described
    evidence = describe_evidence(settings.evidence, described.grid)
    others = (*described.other_files, *evidence.names, *evidence.other_files)
    return replace(described, evidence=evidence, other_files=others)


def _find(
    described: Described,
    settings: Settings,
    client: "Client | None",
    work: WorkFolder,
    keeps_pyramid: bool,
) -> tuple[Pyramid, Header]:
    """Run every stage, and leave the finished network in `work.parts`."""
    with ready_cluster(described, settings, client, work) as run:
        try:
            pyramid = _run_stages(described, settings, run, work)
        except DamageError as error:
            if not upkeep.remove_damaged(error.url, work):
                raise
            pyramid = _run_stages(described, settings, run, work)
        if work.is_ours:
            upkeep.tidy(work, keeps_pyramid, run)
    work.lock.check()
    header = readers.open_reader(work.parts).header
    if not header.summary.rows["reaches"]:
        message = "no channel was found, so the network is empty; a higher --sensitivity finds more"
        warnings.warn(message, InputWarning, stacklevel=4)
    return pyramid, header


def _run_stages(
    described: Described, settings: Settings, run: "ClusterRun", work: WorkFolder
) -> Pyramid:
    pyramid = upkeep.pyramid_of(described, work, run)
    if upkeep.is_whole(work):
        return pyramid
    compiling.compile_once(run, settings)
    work.lock.check()
    parts.clear(work.parts)
    is_new = not storage.names_in(work.checkpoints)
    job = Job(
        pyramid, settings, work.checkpoints, work.parts, is_new=is_new, reusable=work.reusable
    )
    if given := described.evidence:
        upkeep.remove_unless_pyramid(f"{work.checkpoints}/evidence.zarr")
        job = replace(job, evidence=ingest_evidence(given, work.checkpoints, run))
    written = find_network(job, run)
    work.lock.check()
    metadata = {
        "version": tiledforest.__version__,
        "settings": settings.model_dump(exclude=RUNNING_SETTINGS),
        "seed": settings.seed,
        "source": described.sources,
        "reading": described.reading,
    }
    with progress.timed("Finishing"):
        parts.finish(work.parts, pyramid.grid.crs, metadata, written)
    upkeep.mark_whole(work)
    return pyramid
