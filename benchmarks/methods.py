"""Time the network's methods on a million reaches, and see what flow routing makes of `burn`.

python benchmarks/methods.py speed [--reaches N]
python benchmarks/methods.py burn [--seeds N]
"""

import argparse
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import geopandas
import numpy as np
import pyproj
import rasterio
import shapely
from measuring import heading, measure, row
from peers import read_heights, routed

import tiledforest as tf
from tiledforest.formats import parts
from tiledforest.network.topology import topology_columns
from tiledforest.synthetic import draw

CRS = pyproj.CRS(25832).to_wkt()
CORNER = np.array([400_000, 5_800_000, 0])
SPACING = 200  # metres between confluences
CELL = 20  # metres
VERTICES = 9  # of a reach
PART_ROWS = 4000
AREA, BUFFER = 200, 2  # cells: the stream threshold, and how near a stream counts


def store_basin(folder: str, count: int) -> float:
    """Streams that run south to one river, with a brook at each confluence. Returns its side."""
    side = round((count / 2) ** 0.5)
    col, rank = np.divmod(np.arange(side**2), side)
    stream = 2 * np.arange(side**2)  # each is followed by the brook that joins at its upper end
    lower = np.where(rank > 0, stream - 2, np.where(col > 0, stream - 2 * side, -1))
    below = np.column_stack([lower, stream]).ravel()
    tops = np.column_stack([col, rank, col + rank, col + 0.6, rank + 0.6, col + rank + 1])
    tops = tops.reshape(-1, 3) * (SPACING, SPACING, 0.1) + CORNER
    ends = np.append(tops, [tops[0] - (SPACING, 0, 0)], axis=0)[below]
    length = np.hypot(*(tops - ends)[:, :2].T)
    columns = topology_columns(below, np.zeros(len(below)), length, np.zeros(len(below)))
    columns["upstream_area"] = SPACING * columns["upstream_length"]
    columns |= dict.fromkeys(("width", "depth", "slope", "sinuosity", "confidence"), length**0)
    written = []
    for index, start in enumerate(range(0, len(below), PART_ROWS)):
        rows = slice(start, start + PART_ROWS)
        reaches = {name: values[rows] for name, values in columns.items()}
        xyz = np.linspace(tops[rows], ends[rows], VERTICES, axis=1)
        written.append(parts.write_part(folder, index, layers_of(reaches, xyz), CRS))
    parts.finish(folder, CRS, {}, written)
    return side * SPACING


def layers_of(reaches: dict[str, np.ndarray], xyz: np.ndarray) -> parts.Layers:
    ids, lines = reaches["reach_id"], shapely.linestrings(xyz)
    segments = np.stack([xyz[:, :-1], xyz[:, 1:]], axis=2).reshape(-1, 2, 3)
    edges = dict.fromkeys(("width", "depth", "level", "bridged"), np.ones(len(segments)))
    edges["upstream_area"] = reaches["upstream_area"].repeat(VERTICES - 1)
    return {
        "reaches": reaches | {"geometry": lines},
        "edges": edges
        | {"reach_id": ids.repeat(VERTICES - 1), "geometry": shapely.linestrings(segments)},
        "nodes": {
            "node_id": ids,
            "kind": np.where(reaches["shreve"] == 1, "head", "confluence"),
            "outlet_type": np.full(len(ids), ""),
            "tree_id": reaches["tree_id"],
            "z": xyz[:, 0, 2],
            "geometry": shapely.points(xyz[:, 0]),
        },
        "channels": {"reach_id": ids, "geometry": shapely.buffer(lines, 0.5, cap_style="flat")},
    }


def seconds(action: Callable[[tf.Network], object], path: Path) -> str:
    """Wall and processor time, with the network newly opened."""
    start, cpu = time.perf_counter(), time.process_time()
    action(tf.open_network(path))
    return f"{time.perf_counter() - start:.1f} ({time.process_time() - cpu:.1f})"


def speed(folder: Path, count: int) -> None:
    side = store_basin(str(folder / "n"), count)
    network = tf.open_network(folder / "n")
    paths = [folder / name for name in ("n", "n.parquet", "n.gpkg")]
    for path in paths[1:]:
        network.write(path)
    points = CORNER[:2] + np.random.default_rng(0).uniform(0, side - SPACING, (1000, 2))
    areas = network.snap(points)["upstream_area"]
    stream = 3 + 2 * round(side / SPACING) * 5  # the lowest reach of the sixth
    network.upstream(stream)  # compiles, on first use
    actions = {
        "snap, 1,000 points": lambda n: n.snap(points),
        "snap, with areas": lambda n: n.snap(points, 500, areas),
        "upstream(a stream).reaches": lambda n: n.upstream(stream).reaches,
        "the same, written whole": lambda n: n.upstream(stream).write(folder / "up.gpkg", True),
        "upstream(the mouth).reaches": lambda n: n.upstream(1).reaches,
    }
    heading(str(network), "Seconds (of the processor)", "Folder", "GeoParquet", "GeoPackage")
    for name, action in actions.items():
        row(name, *(seconds(action, path) for path in paths))
    cells = store_slope(folder / "dtm.tif", side)
    usage = measure("burn", folder / "dtm.tif", paths[1], "-o", folder / "burnt.tif")
    cost = (
        f"{sum(usage.cpu.values()):.0f} s of the processor, {usage.worker_memory:.0f} MiB a worker"
    )
    print(f"\nburn, {cells:,} cells: {cost}")


def store_slope(path: Path, side: float) -> int:
    """Rough ground that falls as the streams do. Returns its number of cells."""
    size, rng = round(side / CELL) + 20, np.random.default_rng(0)
    west, north = CORNER[0] - 15 * CELL, CORNER[1] + (size - 5) * CELL
    place = rasterio.Affine(CELL, 0, west, 0, -CELL, north)
    with rasterio.open(
        path, "w", "GTiff", size, size, 1, CRS, place, "float32", tiled=True
    ) as file:
        file.units = ("metre",)
        for _, window in file.block_windows(1):
            rows, cols = np.mgrid[window.toslices()]
            heights = 0.01 * (size - rows + cols) + rng.normal(0, 0.3, rows.shape)
            file.write(heights.astype("float32"), 1, window=window)
    return size**2


def recovered(path: Path, network: tf.Network) -> float:
    """The percentage of the network that lies near pyflwdir's streams."""
    heights, transform = read_heights(path)
    flow, cells = routed(heights, transform)
    lines = geopandas.GeoDataFrame.from_features(flow.streams(cells >= AREA), network.crs)
    return tf.evaluate(lines, network.reaches[["geometry"]], BUFFER * transform.a).completeness


def burn(folder: Path, seeds: int) -> None:
    heading("The network that pyflwdir recovers", "Seed of `lowland`", "Unburnt", "Burnt")
    for seed in range(seeds):
        draw("lowland", seed).save(folder)
        options = {"tile_size": 256, "quiet": True}
        network = tf.extract(folder / "dtm.tif", **options)
        tf.burn(folder / "dtm.tif", network, folder / "burnt.tif", overwrite=True, **options)
        shares = (f"{recovered(folder / name, network):.1f}%" for name in ("dtm.tif", "burnt.tif"))
        row(seed, *shares)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["speed", "burn"])
    parser.add_argument("--reaches", type=int, default=1_000_000)
    parser.add_argument("--seeds", type=int, default=3)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        if arguments.what == "speed":
            speed(Path(temporary), arguments.reaches)
        else:
            burn(Path(temporary), arguments.seeds)
