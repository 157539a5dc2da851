"""Time `tiledforest rasters` beside pyflwdir on a mirrored terrain. Prints Markdown tables.

    python benchmarks/rasters.py DTM [--repeats N ...] [--workers N]

Ours is the whole process, with reading the terrain and writing six COGs. pyflwdir's time runs from
heights in memory to filling, directions, accumulation and HAND in memory, after any compiling.
"""

import argparse
import tempfile
from pathlib import Path

import peers
from measuring import SIDE, heading, measure, mirrored_terrain, row, watch

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("dtm", type=Path)
    parser.add_argument("--repeats", type=int, nargs="+", default=[4, 8], help=f"of {SIDE} cells")
    parser.add_argument("--workers", type=int, default=2)
    arguments = parser.parse_args()
    memory = "MiB: the command", "A worker", "pyflwdir"
    heading(str(arguments.dtm), "Cells", "Ours, s", "Of all processors, s", "pyflwdir, s", *memory)
    for repeat in arguments.repeats:
        with tempfile.TemporaryDirectory() as temporary:
            folder, workers = Path(temporary), ("--workers", arguments.workers)
            dtm = mirrored_terrain(folder, arguments.dtm, repeat)
            measure("extract", dtm, "-o", folder / "network", *workers)
            ours = measure("rasters", dtm, folder / "network", "-o", folder / "rasters", *workers)
            peer = watch("pyflwdir", peers.__file__, "hand", dtm)
        seconds = ours.seconds, sum(ours.cpu.values()), peer.stages["Routing"]
        peaks = ours.command_memory, ours.worker_memory, peer.command_memory
        row(f"{SIDE * repeat:,}²", *(f"{each:,.0f}" for each in (*seconds, *peaks)))
    heading("Our time by stage, in the last run.", "Stage", "Seconds")
    for stage, seconds in ours.stages.items():
        row(stage, f"{seconds:.1f}")
