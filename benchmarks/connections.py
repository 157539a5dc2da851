"""What joins what, and which way it runs, on real lowland.

    python benchmarks/connections.py --routes SCENE --culverts SCENE --noise SCENE ...

A scene is a folder with `dtm.tif`, `reference.gpkg` and, for `--culverts`, `culverts.gpkg`.
"""

import argparse
from pathlib import Path

import geopandas
import numpy as np
import shapely
from measuring import heading, row
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

import tiledforest as tf

ROUTES = 30, 300  # metres: the shortest and the longest
NEAR = 3  # metres between a line and the map's; twice as much for a culvert
NOISE = 0.03  # metres


def extract(source, **options) -> tf.Network:
    return tf.extract(source, quiet=True, **options)


def places_along(lines: np.ndarray) -> KDTree:
    return KDTree(np.unique(shapely.get_coordinates(shapely.segmentize(lines, 0.9)), axis=0))


def share_of_routes(one: KDTree, other: KDTree) -> float:
    """Of one's routes between places that both have, those as long in the other, within 20%."""
    graphs = [each.sparse_distance_matrix(each, 1).tocsr() for each in (one, other)]
    gaps, twins = other.query(one.data)
    shares = []
    for start in np.random.default_rng(0).choice(np.flatnonzero(gaps < NEAR), 400):
        own = dijkstra(graphs[0], indices=start, limit=ROUTES[1])
        goals = np.flatnonzero((gaps < NEAR) & (own > ROUTES[0]) & np.isfinite(own))
        theirs = dijkstra(graphs[1], indices=twins[start], limit=2 * ROUTES[1])[twins[goals]]
        if len(goals):
            shares.append(np.mean(abs(theirs - own[goals]) < 0.2 * own[goals] + 2 * NEAR))
    return 100 * float(np.mean(shares))


def print_routes(scene: Path) -> None:
    mapped = places_along(geopandas.read_file(scene / "reference.gpkg").geometry.to_numpy())
    heading(f"Routes on `{scene.name}`, in %.", "Links chosen by", "Found", "Real", "Harmonic mean")
    runs = {"Greedy descent": {"effort": 0}} | {
        f"The chain, seed {s}": {"seed": s} for s in range(3)
    }
    for label, options in runs.items():
        ours = places_along(extract(scene / "dtm.tif", **options).links().geometry.to_numpy())
        found, real = share_of_routes(mapped, ours), share_of_routes(ours, mapped)
        row(label, *(f"{each:.1f}" for each in (found, real, 2 * found * real / (found + real))))


def print_culverts(scene: Path) -> None:
    """Only those on mapped watercourses are recorded."""
    mapped, true = (geopandas.read_file(scene / f"{n}.gpkg") for n in ("reference", "culverts"))
    mapped, network = mapped.union_all(), extract(scene / "dtm.tif")
    every, true = network.culverts, true[true.dwithin(mapped, NEAR)]
    heading(f"Culverts on `{scene.name}`.", "`probability` from", "Number", "Real, %", "Found, %")
    for least in (0, 0.5, 0.8):
        found = every[every["probability"] >= least]
        recall = true.dwithin(found.union_all(), 2 * NEAR).mean()
        found = found[found.centroid.dwithin(mapped, 2 * NEAR)]
        real = found.dwithin(true.union_all(), 2 * NEAR).mean()
        row(least, len(found), f"{100 * real:.0f}", f"{100 * recall:.0f}")


def print_steadiness(scenes: list[Path]) -> None:
    changes = ("lost", "gained", "reversed")
    heading("Changes, in % of the length.", "Scene", "Against", *map(str.capitalize, changes))
    for scene in scenes:
        heights = tf.open_dtm(scene / "dtm.tif").load()
        noise = np.random.default_rng(0).normal(0, NOISE, heights.shape).astype("f4")
        others = {
            "Another seed": extract(heights, seed=1),
            "The raster cut 3 rows and 5 columns later": extract(heights[3:, 5:]),
            "3 cm of noise": extract(heights.copy(data=heights.values + noise)),
        }
        old = extract(heights)
        for label, new in others.items():
            lengths = tf.compare(old, new).groupby("change")["length"].sum()
            shares = (100 * lengths.get(each, 0) / old.reaches["length"].sum() for each in changes)
            row(f"`{scene.name}`", label, *(f"{share:.1f}" for share in shares))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--routes", type=Path)
    parser.add_argument("--culverts", type=Path)
    parser.add_argument("--noise", type=Path, nargs="+")
    options = parser.parse_args()
    for given, show in zip(
        (options.routes, options.culverts, options.noise),
        (print_routes, print_culverts, print_steadiness),
        strict=True,
    ):
        if given:
            show(given)


if __name__ == "__main__":
    main()
