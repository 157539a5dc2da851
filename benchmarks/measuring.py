"""Run the command as a user does, and watch its time and its memory."""

import contextlib
import re
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import product
from pathlib import Path

import numpy as np
import psutil
import rasterio

from tiledforest.synthetic import draw

MIB = 2**20
POLL_SECONDS = 0.05
SIDE = 1024  # cells of the synthetic terrain, which is mirrored to make the larger ones
# The command, with each stage's time on standard output.
WITH_STAGE_TIMES = """
import logging, sys
from tiledforest.cli import main
handler = logging.StreamHandler(sys.stdout)
handler.setFormatter(logging.Formatter("%(stage)s\\t%(seconds)f"))
handler.addFilter(lambda record: hasattr(record, "stage"))
logging.getLogger("tiledforest").addHandler(handler)
logging.getLogger("tiledforest").setLevel(logging.INFO)
main()
"""
BLOCKS = "Blocks below the top"
# Of the logged stages, the command's own, and those that are one task: the top of a tree of merges.
SERIAL_STAGES = (
    "Finishing",
    "Publishing",
    "Routing",
    "Stitching",
    "Lowering beds",
    "Joining paths",
)


@dataclass
class Usage:
    """Seconds, and peaks of resident MiB. Libraries that processes share count once for each."""

    seconds: float = 0
    stages: dict[str, float] = field(default_factory=lambda: defaultdict(float))
    memory: float = 0  # of all processes together
    peaks: dict[int, float] = field(default_factory=dict)  # by process id; the command is first
    cpu: dict[int, float] = field(default_factory=dict)

    @property
    def serial_seconds(self) -> float:
        """The time during which at most one process had work."""
        shared = (seconds for name, seconds in self.stages.items() if name not in SERIAL_STAGES)
        return self.seconds - sum(shared)

    @property
    def command_memory(self) -> float:
        return next(iter(self.peaks.values()))

    @property
    def worker_memory(self) -> float:
        return max(list(self.peaks.values())[1:])

    @property
    def worker_cpu(self) -> float:
        return sum(list(self.cpu.values())[1:])

    def sample(self, processes: list[psutil.Process]) -> None:
        total = 0.0
        for process in processes:
            with contextlib.suppress(psutil.Error, OSError):
                resident = process.memory_info().rss / MIB
                total += resident
                self.cpu[process.pid] = sum(process.cpu_times()[:2])
                peak = max(resident, _high_water_mark(process.pid))
                self.peaks[process.pid] = max(self.peaks.get(process.pid, 0), peak)
        self.memory = max(self.memory, total)


def _high_water_mark(pid: int) -> float:
    """Linux's own record, which misses no peak between two samples."""
    with contextlib.suppress(FileNotFoundError), open(f"/proc/{pid}/status") as status:
        for line in status:
            if line.startswith("VmHWM:"):
                return int(line.split()[1]) / 1024
    return 0


# Called twice a second with the command's process, and then its workers.
Visitor = Callable[[list[psutil.Process]], None]


def measure(*arguments: object, visit: Visitor | None = None) -> Usage:
    """Run `tiledforest` with these arguments."""
    name = f"tiledforest {arguments[0]}"
    return watch(name, "-c", WITH_STAGE_TIMES, *arguments, "--quiet", visit=visit)


def watch(name: str, *arguments: object, visit: Visitor | None = None) -> Usage:
    """Run Python with these arguments. Each line that it prints is a stage, a tab and seconds."""
    usage, start = Usage(), time.perf_counter()
    words = [sys.executable, *map(str, arguments)]
    with tempfile.TemporaryFile("w+") as log, subprocess.Popen(words, stdout=log) as command:
        parent, family, due = psutil.Process(command.pid), [], 0.0
        while command.poll() is None:
            if time.perf_counter() > due:  # looking for children reads every process's entry
                family, due = [parent, *parent.children()], time.perf_counter() + 0.5
                if visit:
                    visit(family)
            usage.sample(family)
            time.sleep(POLL_SECONDS)
        usage.seconds = time.perf_counter() - start
        if command.returncode:
            raise SystemExit(f"{name} ended with status {command.returncode}")
        log.seek(0)
        for label, seconds in (line.split("\t") for line in log):
            usage.stages[BLOCKS if re.search(r", (up|down) \d", label) else label] += float(seconds)
    return usage


def tidal_terrain(folder: Path, repeat: int) -> Path:
    """The file of a synthetic marsh, `repeat` times `SIDE` cells a side. It is made only once."""
    path = folder / f"tidal-{repeat}" / "dtm.tif"
    if not path.exists():
        draw("tidal", size=SIDE).save(path.parent, repeat)
    return path


def mirrored_terrain(folder: Path, dtm: Path, repeat: int) -> Path:
    """The file of a terrain that is mirrored to `repeat` times `SIDE` cells a side."""
    path, size = folder / f"mirrored-{repeat}" / "dtm.tif", SIDE * repeat
    if not path.exists():
        path.parent.mkdir()
        with rasterio.open(dtm) as file:
            heights, profile = file.read(1)[:size, :size], file.profile
        layout = {"tiled": True, "blockxsize": 512, "blockysize": 512, "bigtiff": "if_safer"}
        with rasterio.open(path, "w", **profile | layout | {"width": size, "height": size}) as file:
            file.write(np.pad(heights, [(0, size - own) for own in heights.shape], "symmetric"), 1)
    return path


def mirrored_mosaic(folder: Path, dtm: Path, repeat: int) -> Path:
    """The cells of `mirrored_terrain` as a VRT, which takes no room whatever its size."""
    with rasterio.open(dtm) as file:
        heights, profile = file.read(1), file.profile
    four = np.pad(heights, [(0, own) for own in heights.shape], "symmetric")
    (rows, cols), size, path = four.shape, SIDE * repeat, folder / "dtm.vrt"
    with rasterio.open(
        folder / "four.tif", "w", **profile | {"width": cols, "height": rows}
    ) as file:
        file.write(four, 1)
    sources = (
        '<SimpleSource><SourceFilename relativeToVRT="1">four.tif</SourceFilename>'
        f'<SrcRect xOff="0" yOff="0" xSize="{cols}" ySize="{rows}"/>'
        f'<DstRect xOff="{left}" yOff="{top}" xSize="{cols}" ySize="{rows}"/></SimpleSource>'
        for top, left in product(range(0, size, rows), range(0, size, cols))
    )
    nodata = "" if profile["nodata"] is None else f"<NoDataValue>{profile['nodata']}</NoDataValue>"
    path.write_text(
        f'<VRTDataset rasterXSize="{size}" rasterYSize="{size}">'
        f"<SRS>{profile['crs'].to_wkt()}</SRS>"
        f"<GeoTransform>{str(profile['transform'].to_gdal())[1:-1]}</GeoTransform>"
        f'<VRTRasterBand dataType="Float32" band="1">{nodata}{"".join(sources)}</VRTRasterBand>'
        "</VRTDataset>"
    )
    return path


def row(*cells: object) -> None:
    """Print a row of a Markdown table."""
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def heading(caption: str, *columns: str) -> None:
    """Begin a Markdown table."""
    print(f"\n{caption}\n")
    row(*columns)
    print("|---" * len(columns) + "|")
