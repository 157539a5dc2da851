"""How time and memory grow with the terrain. Prints the tables of docs/scale.md.

growth   a small and a large terrain on two workers, and the quality of a tiled one
workers  one worker against two
memory   what `plan` says of a worker against its peak, by tile size
sparse   100,000 tiles of which few hold data, and as many tasks through a scheduler
region   three sizes from a Zarr store to a network and its rasters, under a cap on memory, with a
         worker killed in each run. Linux only. Mountains take 16 bytes a cell in TMPDIR
store    from S3 to S3 with a worker killed half way, against the local result
"""

import argparse
import operator
import os
import shutil
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import psutil
import rasterio
from distributed import Client
from measuring import (
    MIB,
    SIDE,
    Usage,
    heading,
    measure,
    mirrored_mosaic,
    mirrored_terrain,
    row,
    tidal_terrain,
)

import tiledforest as tf
from tiledforest import storage
from tiledforest.cluster.running import ClusterRun
from tiledforest.pipeline.layout import Layout
from tiledforest.pyramid.store import open_pyramid

sys.path.append(str(Path(__file__).parents[1] / "tests"))  # for the tests' loopback servers
import commands
import proxy
import s3

REGION, REGION_WORKERS = 1e6, 100  # the estimate's size, in millions of cells


class Overseer:
    """Caps a command's memory, kills a worker half way, and notes the sizes in the work folder.

    `stages` are the checkpoints that go up its trees of merges, in the order in which they appear.
    """

    def __init__(self, folder: Path, layout: Layout, cap: int, stages: tuple[str, ...]) -> None:
        self.folder, self.layout, self.cap, self.stages = folder, layout, cap, stages
        self.has_killed, self.disk, self.free = False, 0, shutil.disk_usage(folder).free
        self.summaries = dict.fromkeys(stages, 0)  # the bytes that the top block reads

    def __call__(self, processes: list[psutil.Process]) -> None:
        self.disk = max(self.disk, self.free - shutil.disk_usage(self.folder).free)
        with suppress(OSError, psutil.Error):  # the run ends, and removes its work folder
            for process in processes:  # Linux counts what is reserved, which is more than is used
                process.rlimit(psutil.RLIMIT_DATA, (self.cap * MIB,) * 2)
            half = self.layout.tile_rows * self.layout.tile_cols / 2
            if not self.has_killed and len(self.files(self.stages[-1])) >= half:
                processes[-1].kill()
                self.has_killed = True
            for stage, most in self.summaries.items():
                level = len(self.layout.block_shapes()) - 2 + (stage == "steps")  # see `is_whole`
                files = self.files(f"{stage}-{level}" if level else stage)
                self.summaries[stage] = max(most, sum(file.stat().st_size for file in files))

    def files(self, stage: str) -> list[Path]:
        runs = list(self.folder.glob(".*.work/run-*"))
        return [
            f for run in runs for at in (run, run / "1024") for f in at.glob(f"{stage}/*.arrays")
        ]

    def figures(self, run: Usage) -> dict[str, float]:
        if not self.has_killed:
            raise SystemExit("the run ended before its worker was killed")
        (rows, cols), layout = self.layout.block_shapes()[-2], self.layout
        seams = (layout.tile_rows - 1) // rows + (layout.tile_cols - 1) // cols
        return {
            "seconds": run.seconds,
            "workers' CPU seconds": run.worker_cpu,
            "the command's CPU seconds": sum(run.cpu.values()) - run.worker_cpu,
            "serial seconds": run.serial_seconds,
            "the command's peak, MiB": run.command_memory,
            "a worker's peak, MiB": run.worker_memory,
            "the disk's peak, MiB": self.disk / MIB,
            "seam cells of the top block": 2 * seams * layout.shape[0],
            **{f"its `{stage}`, MiB": size / MIB for stage, size in self.summaries.items()},
        }


class Bench:
    def __init__(self, folder: Path, options: argparse.Namespace) -> None:
        self.folder, self.options = folder, options
        self.rates: dict[str, float] = {}  # for each million cells

    def terrain(self, repeat: int) -> Path:
        if self.options.dtm:
            return mirrored_terrain(self.folder, self.options.dtm, repeat)
        return tidal_terrain(self.folder, repeat)

    def extract(self, repeat: int, *more: object) -> Usage:
        dtm = self.terrain(repeat)
        return measure("extract", dtm, "-o", f"{dtm.parent}/network/", "--overwrite", *more)

    def quality(self, repeat: int) -> float:
        folder = self.terrain(repeat).parent
        scores = tf.evaluate(folder / "network", folder / "reference.gpkg", 3)
        return scores.as_dict()["quality"]

    def growth(self) -> None:
        repeats = self.options.small, self.options.large
        small, large = runs = [self.extract(repeat, "--workers", 2) for repeat in repeats]
        cells = [(SIDE * repeat) ** 2 / 1e6 for repeat in repeats]
        pace = [run.seconds / count for run, count in zip(runs, cells, strict=True)]
        sizes = " and ".join(f"{SIDE * repeat:,}²" for repeat in repeats)
        row(f"Time at {sizes} cells", f"{small.seconds:.1f} s and {large.seconds:.1f} s")
        row("Time per cell, large over small", f"{pace[1] / pace[0]:.2f}")
        row("Peak memory of all processes", f"{small.memory:,.0f} and {large.memory:,.0f} MiB")
        stages = (f"{name.lower()} {seconds:.1f} s" for name, seconds in large.stages.items())
        row("Stages of the large run", ", ".join(stages))
        # The difference of two runs leaves out what starting costs.
        for letter, name, label in (
            ("P", "worker_cpu", "workers' CPU seconds"),
            ("S", "serial_seconds", "serial seconds"),
            ("M", "command_memory", "MiB in the command's process"),
        ):
            rate = (getattr(large, name) - getattr(small, name)) / (cells[1] - cells[0])
            self.rates[letter] = rate
            row(f"**{letter}**: {label}, per million cells", f"{rate:.3g}")
        if repeats[0] <= 4 and not self.options.dtm:  # larger terrains have no reference
            qualities = f"{self.quality(1):.1f} and {self.quality(repeats[0]):.1f}"
            row(f"Quality within 3 m at {SIDE:,}² and {SIDE * repeats[0]:,}²", qualities)

    def workers(self) -> None:
        repeat = self.options.medium
        rounds = [[self.extract(repeat, "--workers", n).seconds for n in (1, 2)] for _ in range(3)]
        one, two = np.median(rounds, axis=0)
        times = f"{one:.1f} s and {two:.1f} s: {one / two:.2f} times as fast"
        row(f"One worker and two, at {SIDE * repeat:,}², the median of three runs", times)

    def memory(self) -> None:
        repeat = self.options.small
        for size in (512, 1024, 2048):
            planned = tf.plan(self.terrain(repeat), tile_size=size).worker_memory / MIB
            peak = self.extract(repeat, "--workers", 2, "--tile-size", size).worker_memory
            row(f"A worker's peak and `plan`, tiles of {size}", f"{peak:.0f} of {planned:.0f} MiB")

    def sparse(self) -> None:
        across = int(np.ceil(self.options.tiles**0.5))
        store, output = self.folder / "sparse.zarr", self.folder / "sparse.parquet"
        measure("ingest", self.scattered_sheets(across), "-o", store)
        with self.cluster() as (client, _):
            pid = client.run_on_scheduler(lambda: psutil.Process().pid)
            scheduler, watch = psutil.Process(pid), Usage()
            idle = scheduler.memory_info().rss / MIB
            run = measure("extract", store, "-o", output, "--scheduler", client.scheduler.address)
            watch.sample([scheduler])
            row(
                f"A sparse store of {tf.plan(store).tiles:,} tiles, 9 with data",
                f"{run.seconds:.0f} s; command {run.command_memory:.0f} MiB; "
                f"scheduler {watch.command_memory:.0f} MiB, {idle:.0f} when idle",
            )
            count, start = self.options.tasks, time.perf_counter()
            for _ in ClusterRun(client, quiet=True)("Nothing", operator.neg, range(count)):
                pass
            watch.sample([scheduler])
            pace = count / (time.perf_counter() - start)
            facts = f"{pace:.0f} a second; scheduler {watch.command_memory:.0f} MiB"
            row(f"{count:,} empty tasks", facts)

    def scattered_sheets(self, across: int) -> Path:
        folder = self.folder / "sheets"
        folder.mkdir()
        with rasterio.open(self.terrain(1)) as file:
            heights, profile = file.read(), file.profile
        for down, right in np.ndindex(3, 3):
            shift = (SIDE * (step * (across - 1) // 2) for step in (right, down))
            place = {"transform": profile["transform"] * rasterio.Affine.translation(*shift)}
            with rasterio.open(folder / f"{down}-{right}.tif", "w", **profile | place) as file:
                file.write(heights)
        return folder

    def region(self) -> None:
        repeats = self.options.small, self.options.medium, self.options.large
        dtm = self.terrain(1)  # the rasters have kernels of their own to compile
        measure("rasters", dtm, dtm.parent / "network", "-o", dtm.parent / "rasters.zarr")
        runs, cells = [self.to_rasters(n) for n in repeats], (SIDE * np.array(repeats)) ** 2 / 1e6
        sizes = (f"{SIDE * repeat:,}²" for repeat in repeats)
        caption = f"Two workers, and {self.options.cap:,} MiB for each process."
        heading(caption, "Measurement", *sizes, "Per million cells", "Exponent")
        slopes = {}
        for name in runs[0]:
            values = np.array([run[name] for run in runs])
            slopes[name] = np.polyfit(cells, values, 1)[0]
            power = np.polyfit(np.log(cells), np.log(values.clip(1e-9)), 1)[0]
            row(name, *(f"{each:,.1f}" for each in values), f"{slopes[name]:.3g}", f"{power:.2f}")
        names = "workers' CPU seconds", "serial seconds", "the command's peak, MiB"
        self.rates |= {
            k: slopes[f"`extract`: {name}"] for k, name in zip("PSM", names, strict=True)
        }

    def to_rasters(self, repeat: int) -> dict[str, float]:
        (folder := self.folder / "region").mkdir()
        store, network, two = folder / "dtm.zarr", folder / "network", ("--workers", 2)
        source = mirrored_mosaic(folder, self.options.dtm or self.terrain(1), repeat)
        measure("ingest", source, "-o", store, *two)
        layout = Layout.of(open_pyramid(store).grid, tf.Settings())
        found = {"`plan`: a worker's memory, MiB": tf.plan(store).worker_memory / MIB}
        for arguments, stages in {
            ("extract", store, "-o", network): ("passes", "pieces"),
            ("rasters", store, network, "-o", folder / "rasters.zarr"): ("steps", "path-ends"),
        }.items():
            overseer = Overseer(folder, layout, self.options.cap, stages)
            run = measure(*arguments, *two, visit=overseer)
            figures = {f"`{arguments[0]}`: {k}": v for k, v in overseer.figures(run).items()}
            # At once, so that a fault in a later run loses nothing.
            print(
                f"{SIDE * repeat:,}²:",
                figures,
                dict(run.stages),
                [*run.peaks.values()],
                file=sys.stderr,
            )
            found |= figures
        shutil.rmtree(folder)
        return found

    def store(self) -> None:
        dtm = self.terrain(self.options.small)
        local, plan = self.folder / "local.parquet", tf.plan(dtm)
        peak = measure("extract", dtm, "-o", local, "--workers", 2).worker_memory
        size, planned = f"{plan.cols:,} x {plan.rows:,}", plan.worker_memory / MIB
        row(f"A worker's peak and `plan`, at {size}", f"{peak:.0f} of {planned:.0f} MiB")
        bucket = f"s3://{s3.BUCKET}"
        with (
            proxy.relay_to(s3.endpoint()) as relay,
            mock.patch.dict(os.environ, s3.environment(relay.url), clear=True),
        ):
            storage.write_bytes(f"{bucket}/{dtm.name}", dtm.read_bytes())
            with self.cluster() as (client, doomed):
                threading.Thread(target=kill_half_way, args=(doomed, client), daemon=True).start()
                where = "--scheduler", client.scheduler.address, "--work-dir", f"{bucket}/work"
                measure("extract", f"{bucket}/{dtm.name}", "-o", f"{bucket}/network/", *where)
                if doomed.poll() is None:
                    raise SystemExit("the run ended before its worker was killed")
            self.rates["R"] = len(relay.requests) / (plan.rows * plan.cols / 1e6)
            found, expected = tf.open_network(f"{bucket}/network/"), tf.open_network(local)
            for layer in ("reaches", "edges", "nodes", "channels"):
                commands.assert_same(getattr(found, layer), getattr(expected, layer))
        row(
            f"S3 to S3 at {size}, a worker killed half way",
            f"all four layers equal the local run's; {len(found.reaches):,} reaches",
        )
        row("**R**: requests to the store, per million cells", f"{self.rates['R']:.0f}")

    @contextmanager
    def cluster(self) -> Iterator[tuple[Client, Any]]:
        """Dask's own scheduler and two workers, each in a folder of its own; and one of those."""
        with (
            commands.scheduler() as address,
            commands.worker(address, self.folder / "a") as worker,
            commands.worker(address, self.folder / "b"),
            Client(address, timeout=120, set_as_default=False) as client,
        ):
            client.wait_for_workers(2)
            yield client, worker

    def estimate(self) -> None:
        if not {"P", "S", "M"} <= self.rates.keys():
            return
        # A rate below the noise of two runs may come out negative.
        p, s, m = (REGION * max(self.rates[letter], 0) for letter in "PSM")
        print(f"\n| Estimate for 10¹² cells on {REGION_WORKERS} workers | |\n|---|---|")
        row("Workers' time", f"{p / REGION_WORKERS / 60:.0f} min")
        row("Serial time", f"{s / 60:.0f} min")
        row("The command's memory", f"{m / 1024:.0f} GiB")
        if "R" in self.rates:
            row("Requests", f"{REGION * self.rates['R'] / 1e6:.1f} million")


def kill_half_way(worker: Any, client: Client) -> None:
    """While it holds a task of the second stage of tiles."""
    while "forests" not in str(client.processing()):
        time.sleep(0.05)
    worker.kill()


def main() -> None:
    parts = ["growth", "workers", "memory", "sparse", "region", "store"]
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", help="some of the above; all by default")
    for name, repeat in (("small", 4), ("medium", 8), ("large", 16)):
        parser.add_argument(f"--{name}", type=int, default=repeat, help=f"a side, in {SIDE}s")
    parser.add_argument("--tiles", type=int, default=100_000, help="for `sparse`")
    parser.add_argument("--tasks", type=int, default=100_000, help="for `sparse`")
    parser.add_argument("--cap", type=int, default=4096, help="MiB for each process of `region`")
    parser.add_argument("--dtm", type=Path, help="a GeoTIFF to mirror, instead of a marsh")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"there is no part {unknown.pop()!r}")
    with tempfile.TemporaryDirectory(prefix="tiledforest-scale-") as folder:
        bench = Bench(Path(folder), options)
        bench.extract(1)  # which also compiles, if that is still to be done
        print("| Measurement | Result |\n|---|---|")
        for part in options.parts or parts:
            getattr(bench, part)()
        bench.estimate()


if __name__ == "__main__":
    main()
