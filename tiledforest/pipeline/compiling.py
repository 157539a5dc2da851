"""Compile the kernels once for each cache, before the stages would all do so at the same time.

A process of its own does it, because the compiler never gives its memory back.
"""

import contextlib
import functools
import hashlib
import json
import sys
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING, Any

import locket

import tiledforest
from tiledforest.cluster import processes, progress
from tiledforest.options.settings import Settings

if TYPE_CHECKING:
    from tiledforest.cluster.running import ClusterRun

# The settings that decide which kernels run.
KERNEL_SETTINGS = {"preset", "start", "model"}
NOTICE = "Compiling the sampler: about a minute, once for this install."


def compile_once(run: "ClusterRun", settings: Settings) -> None:
    """A worker that joins later, with an empty cache, compiles for itself."""
    if not run.is_local:
        _compile_on_each_host(run, settings)
    elif _missing_marker(settings):
        progress.announce(NOTICE, run.quiet)
        with progress.timed("Compiling"):
            _compile(settings)


def _compile_on_each_host(run: "ClusterRun", settings: Settings) -> None:
    markers = run.client.run(_missing_marker, settings, on_error="ignore")
    caches = {(at.rpartition(":")[0], marker): at for at, marker in markers.items() if marker}
    if not caches:
        return
    progress.announce(NOTICE, run.quiet)
    submit = functools.partial(run.client.submit, _compile, settings, pure=False)
    with progress.timed("Compiling"):
        for future in [submit(workers=[at], allow_other_workers=True) for at in caches.values()]:
            run.wait_for(future)


def _missing_marker(settings: Settings) -> str | None:
    marker = _marker(settings)
    return None if marker.exists() else str(marker)


def _marker(settings: Settings) -> Path:
    from llvmlite.binding import get_host_cpu_name

    from tiledforest.kernels import jit

    variant = settings.model_dump_json(include=KERNEL_SETTINGS)
    key = f"{variant} {get_host_cpu_name()} {sys.version} {tiledforest.__file__}"
    return jit.cache_folder() / f"compiled-{hashlib.sha256(key.encode()).hexdigest()[:16]}"


def _compile(settings: Settings) -> None:
    """This only saves time. A fault will recur in a stage, which retries it and names it."""
    order = json.dumps([str(_marker(settings)), settings.model_dump(include=KERNEL_SETTINGS)])
    with processes.start("pipeline.compiling") as process:
        try:
            processes.tell(process, order)
            process.wait()
        finally:
            process.kill()


def _extract_toy(options: dict[str, Any]) -> None:
    """Leave on disk all the kernels that these `KERNEL_SETTINGS` need."""
    import numpy as np
    import xarray

    from tiledforest.pipeline.job import Job
    from tiledforest.pipeline.stages import find_network
    from tiledforest.pipeline.stages.ingest import ingest
    from tiledforest.sources.description import describe
    from tiledforest.tasks import run_here

    y, x = np.mgrid[:96, :160] + 0.5
    trench = np.exp(-(((y - 32) / 2) ** 2)) + np.exp(-(((x - y - 40) / 2) ** 2)) * (y < 32)
    heights = (0.01 * x - trench.clip(max=1)).astype(np.float32)
    heights[44:, 90:], heights[50:53, 20:23] = -0.5, np.nan  # the sea, and a hole
    toy = xarray.DataArray(heights, coords={"y": 5e6 - y[:, 0], "x": 5e5 + x[0]}, dims=("y", "x"))
    small = Settings(
        **options, crs="EPSG:25832", z_unit="m", tile_size=128, max_width=12, catchments=True
    )
    with tempfile.TemporaryDirectory() as folder:
        described = describe(toy, small)
        pyramid = ingest(described, f"{folder}/toy.zarr", run_here)
        find_network(Job(pyramid, small, f"{folder}/work", f"{folder}/parts"), run_here)


def main() -> None:
    name, options = json.loads(processes.hear())
    marker = Path(name)
    marker.parent.mkdir(parents=True, exist_ok=True)
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):  # not every file system has locks
            stack.enter_context(locket.lock_file(marker.with_name("lock")))
        if not marker.exists():  # another run may have done it while this one waited
            _extract_toy(options)
            marker.touch()


if __name__ == "__main__":
    main()
