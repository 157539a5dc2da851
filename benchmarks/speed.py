"""Time `tiledforest extract` beside flow routing on one terrain. Prints Markdown tables.

    python benchmarks/speed.py [--dtm FILE] [--repeat N] [--rounds N] [--workers N]

Ours is the whole process, with start-up, reading and writing. A peer's time runs from heights in
memory to stream lines in memory, after any compiling. Peers that are not installed are left out;
the `peers` extra has them. Times move from run to run, so compare only within one.
"""

import argparse
import importlib.metadata
import importlib.util
import os
import statistics
import sys
import tempfile
from pathlib import Path

import peers
import rasterio
from measuring import SIDE, Usage, heading, measure, mirrored_terrain, row, tidal_terrain, watch

import tiledforest as tf
from tiledforest.synthetic import draw

OURS = "tiledforest"


def run(name: str, dtm: Path, folder: Path, workers: int | None) -> Usage:
    if name == OURS:
        more = ("--workers", workers) if workers else ()
        return measure("extract", dtm, "-o", folder / "network.parquet", "--overwrite", *more)
    usage = watch(name, peers.__file__, name, dtm)
    usage.seconds = sum(usage.stages.values())
    return usage


def median_run(runs: list[Usage]) -> Usage:
    middle = statistics.median_low(usage.seconds for usage in runs)
    return next(usage for usage in runs if usage.seconds == middle)


def print_times(dtm: Path, runs: dict[str, list[Usage]]) -> None:
    with rasterio.open(dtm) as file:
        size = f"{file.width:,} x {file.height:,} cells"
    rounds, ours = len(runs[OURS]), median_run(runs[OURS]).seconds
    median = f", the median of {rounds} runs" if rounds > 1 else ""
    caption = f"{size} on {os.cpu_count()} cores{median}. Memory is that of all processes together."
    heading(caption, "Tool", "Seconds", "Our time over its time", "Peak memory, MiB")
    for name, usages in runs.items():
        seconds = median_run(usages).seconds
        memory = max(max(usage.memory, usage.command_memory) for usage in usages)
        ratio = "" if name == OURS else f"{ours / seconds:.2f}"
        row(f"{name} {importlib.metadata.version(name)}", f"{seconds:.1f}", ratio, f"{memory:,.0f}")


def print_stages(usage: Usage) -> None:
    heading("Our time by stage.", "Stage", "Seconds", "Share")
    rest = {"Start-up and the rest": usage.seconds - sum(usage.stages.values())}
    for stage, seconds in (usage.stages | rest).items():
        row(stage, f"{seconds:.1f}", f"{seconds / usage.seconds:.0%}")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--dtm", type=Path, metavar="FILE", help="instead of a synthetic marsh")
    parser.add_argument("--repeat", type=int, help=f"mirror it to this side, in {SIDE}s")
    parser.add_argument("--rounds", type=int, default=1, help="runs of each tool, taken in turns")
    parser.add_argument("--workers", type=int, help="ours; by default the command chooses")
    parser.add_argument("--peers", nargs="*", choices=peers.PEERS, default=list(peers.PEERS))
    options = parser.parse_args()
    if options.rounds < 1 or (options.repeat is not None and options.repeat < 1):
        parser.error("--repeat and --rounds must be at least 1")
    if options.dtm and not options.dtm.is_file():
        parser.error(f"there is no file {options.dtm}")

    runs: dict[str, list[Usage]] = {OURS: []}
    for name in options.peers:
        if importlib.util.find_spec(name):
            runs[name] = []
        else:
            print(f"{name} is left out; install the `peers` extra", file=sys.stderr)
    with tempfile.TemporaryDirectory(prefix="tiledforest-speed-") as scratch:
        folder = Path(scratch)
        draw("clean").save(folder)
        run(OURS, folder / "dtm.tif", folder, None)  # compiles, if that is still to be done
        dtm = options.dtm or tidal_terrain(folder, options.repeat or 8)
        if options.dtm and options.repeat:
            dtm = mirrored_terrain(folder, dtm, options.repeat)
        for _ in range(options.rounds):
            for name, usages in runs.items():
                usages.append(run(name, dtm, folder, options.workers))
        print_times(dtm, runs)
        print_stages(median_run(runs[OURS]))
        print(f"\n`plan` expected {tf.plan(dtm, workers=options.workers).seconds:.1f} s.")


if __name__ == "__main__":
    main()
