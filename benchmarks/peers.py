"""Flow routing from heights in memory to stream lines. `speed.py` runs this for each peer.

    python benchmarks/peers.py PEER DTM

Prints the seconds that the peer took. Importing, compiling and reading the file are not counted.
"""

import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import rasterio

THRESHOLD = 2000  # cells that drain through a stream's head
NODATA = -9999.0
WARM_UP = 256  # cells a side


def read_heights(dtm: Path) -> tuple[np.ndarray, rasterio.Affine]:
    with rasterio.open(dtm) as file:
        heights = file.read(1, out_dtype="float32")
        heights[(file.read_masks(1) == 0) | np.isnan(heights)] = NODATA
        return heights, file.transform


def routed(heights: np.ndarray, transform: rasterio.Affine) -> tuple[Any, np.ndarray]:
    """pyflwdir's flow directions, and the number of cells that drain through each cell."""
    import pyflwdir

    flow = pyflwdir.from_dem(heights, nodata=NODATA, transform=transform)
    return flow, flow.upstream_area()


def time_pyflwdir(dtm: Path) -> float:
    heights, transform = read_heights(dtm)
    slope = np.indices((WARM_UP, WARM_UP), np.float32).sum(axis=0)
    for ground in (slope, heights):  # the first compiles
        start = time.perf_counter()
        flow, cells = routed(ground, transform)
        flow.streams(mask=cells >= THRESHOLD)
    return time.perf_counter() - start


def time_hand(dtm: Path) -> float:
    """pyflwdir's filling, directions, accumulation and HAND, for `rasters.py`."""
    import pyflwdir

    heights, transform = read_heights(dtm)
    for ground in (np.indices((WARM_UP, WARM_UP), np.float32).sum(axis=0), heights):
        start = time.perf_counter()
        filled, codes = pyflwdir.dem.fill_depressions(ground, nodata=NODATA)
        flow = pyflwdir.from_array(codes, "d8", check_ftype=False, transform=transform)
        flow.hand(flow.upstream_area() >= THRESHOLD, filled)
    return time.perf_counter() - start


def time_whitebox(dtm: Path) -> float:
    import whitebox_workflows

    tools = whitebox_workflows.WbEnvironment()
    tools.verbose = False
    heights = tools.read_raster(str(dtm.resolve()), file_mode="m")
    depressions = tools.hydrology.depressions_storage
    routing, network = tools.hydrology.flow_routing, tools.streams.network_extraction
    start = time.perf_counter()
    # Several times quicker than its plain `fill_depressions`.
    filled = depressions.fill_depressions_wang_and_liu(dem=heights, fix_flats=True)
    pointers = routing.d8_pointer(dem=filled)
    cells = routing.d8_flow_accum(input=pointers, out_type="cells", input_is_pointer=True)
    streams = network.extract_streams(flow_accumulation=cells, threshold=THRESHOLD)
    network.raster_streams_to_vector(streams_raster=streams, d8_pntr=pointers)
    return time.perf_counter() - start


# By the name of each peer's module.
PEERS: dict[str, Callable[[Path], float]] = {
    "pyflwdir": time_pyflwdir,
    "whitebox_workflows": time_whitebox,
}

if __name__ == "__main__":
    timed = (PEERS | {"hand": time_hand})[sys.argv[1]]
    print(f"Routing\t{timed(Path(sys.argv[2]))}")
