"""Terrains that need no download: a synthetic one for the demo, and real ground for the manual."""

import json
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from tiledforest import storage
from tiledforest.cluster.progress import announce
from tiledforest.cluster.readiness import check_writable
from tiledforest.errors import InputError
from tiledforest.evaluation import evaluate
from tiledforest.maps.plot import plot_map
from tiledforest.options.config import make_settings
from tiledforest.pipeline.extraction import extract_to
from tiledforest.synthetic import draw

FILES = ("dtm.tif", "reference.gpkg", "network.gpkg", "scores.json", "map.png")
MARKER = ".tiledforest-demo"  # says that the files beside it may be replaced
SIZE, TILE_SIZE = 1024, 512  # cells
BUFFER = 3  # metres


def run_demo(folder: str) -> str:
    """Leave `FILES` in the folder, and return a report."""
    dtm, reference, network, scores_file, picture = (str(Path(folder, name)) for name in FILES)
    _claim(folder)
    announce(f"Making a synthetic tidal marsh of {SIZE} x {SIZE} cells.", quiet=False)
    draw("tidal", size=SIZE).save(folder)
    extract_to([dtm], network, make_settings(tile_size=TILE_SIZE, overwrite=True))
    scores = evaluate(network, reference, BUFFER)
    Path(scores_file).write_text(json.dumps(scores.as_dict(), indent=2) + "\n")
    plot_map(dtm, network, picture)
    return (
        f"\nAgainst its true channels, within {BUFFER} m:\n{scores}\n\n"
        f"Network  {network}\nScores   {scores_file}\nPicture  {picture}"
    )


def sample_terrain(path: str | os.PathLike[str] = "jacksboro.tif") -> str:
    """Save the terrain that ships with Matplotlib as a GeoTIFF, and return the file's name.

    It is 30 km of the Cumberland Mountains at Jacksboro, Tennessee, in cells of 3 arc-seconds.
    A file that is already there is kept, and must be that terrain.
    """
    import rasterio
    from matplotlib import cbook

    sample: Any = cbook.get_sample_data("jacksboro_fault_dem.npz")
    heights, north = sample["elevation"], max(sample["ymin"], sample["ymax"])
    numbers = sample["dx"], 0, sample["xmin"], 0, -sample["dy"], north
    place = {"crs": "EPSG:4326", "transform": rasterio.Affine(*map(float, numbers))}
    rows, cols = heights.shape
    url = storage.absolute(path)
    if storage.exists(url):
        with (
            suppress(OSError),
            rasterio.MemoryFile(storage.read_bytes(url)) as old,
            old.open() as file,
        ):
            if file.transform == place["transform"] and file.shape == heights.shape:
                return os.fspath(path)
        raise InputError(f"{path} already exists, and is not the sample; choose another name")
    with rasterio.MemoryFile() as memory:
        with memory.open("GTiff", cols, rows, 1, dtype=heights.dtype, **place) as file:
            file.write(heights, 1)
            file.units = ("metre",)
        storage.write_bytes(url, memory.read())
    return os.fspath(path)


def _claim(folder: str) -> None:
    if "://" in folder:
        raise InputError(f"{folder} is a URL; the demo writes to a local folder")
    taken = [name for name in FILES if Path(folder, name).exists()]
    if taken and not Path(folder, MARKER).exists():
        raise InputError(f"{folder} holds a {taken[0]} that is not the demo's; name another folder")
    check_writable(folder, "name another folder")
    Path(folder, MARKER).touch()
