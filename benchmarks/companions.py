"""Score the four models on synthetic scenes, and on pictures that have a mask.

    python benchmarks/companions.py [--seeds N] [--images FOLDER] [--picture FILE.jpg]

FOLDER may hold `retina`, `leaf`, `roads-a` and `roads-b`, each with an `image.*` and a `mask.png`.
Each seed gives another scene and seeds the sampler. The result is a Markdown table.
"""

import argparse
import tempfile
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import geopandas
import numpy as np
import rasterio
import shapely
from rasterio import features
from scipy import ndimage

import tiledforest as tf
from tiledforest.synthetic import draw
from tiledforest.synthetic.terrain import NORTH, WEST

MODELS = ("forest", "rectangles", "candy", "points")
# Each picture's options, and the models that are run on it.
IMAGES: dict[str, tuple[dict[str, Any], tuple[str, ...]]] = {
    "retina": ({"image": "dark", "band": 2}, ("forest",)),
    "leaf": ({"image": "bright"}, ("forest",)),
    "roads-a": ({"image": "bright"}, ("forest", "candy")),
    "roads-b": ({"image": "bright"}, ("forest", "candy")),
}
BUFFER = 3.0  # metres or pixels


class Case(NamedTuple):
    source: Path
    options: dict[str, Any]
    lines: geopandas.GeoDataFrame | None
    area: geopandas.GeoDataFrame | Path | None


def tidal(folder: Path, seed: int) -> Case:
    terrain = draw("tidal", seed)
    terrain.save(folder)
    lines = terrain.reference()
    beds = lines.set_geometry(lines.buffer(lines["width"] / 2, quad_segs=4))
    return Case(folder / "dtm.tif", {}, lines, beds.dissolve())


def polygons(folder: Path, seed: int, size: int = 512, noise: float = 15.0) -> Case:
    """Sixteen polygons, 25 to 80 grey levels lighter or darker than an unevenly lit ground."""
    rng, step, shapes = np.random.default_rng(seed), size / 4, []
    for row, col in np.ndindex(4, 4):
        corners = rng.integers(3, 9)
        angles = 2 * np.pi * ((np.arange(corners) + rng.uniform(0, 0.6, corners)) / corners)
        ring = step * rng.uniform(0.25, 0.47, corners) * np.exp(1j * (angles + rng.uniform(0, 7)))
        ring += step * complex(col + 0.5, row + 0.5)
        shapes.append(shapely.Polygon(np.column_stack([ring.real, ring.imag])))
    contrasts = rng.uniform(25, 80, len(shapes)) * rng.choice([-1, 1], len(shapes))
    grey = features.rasterize(zip(shapes, contrasts, strict=True), (size, size), dtype="float32")
    grey = ndimage.gaussian_filter(grey, 0.7) + np.linspace(110, 145, size)
    grey = (grey + rng.normal(0, noise, grey.shape)).round().clip(0, 255).astype(np.uint8)
    path = folder / "image.tif"
    with (
        warnings.catch_warnings(action="ignore", category=rasterio.errors.NotGeoreferencedWarning),
        rasterio.open(path, "w", width=size, height=size, count=1, dtype="uint8") as file,
    ):
        file.write(grey, 1)
    outlines = geopandas.GeoDataFrame(geometry=shapely.boundary(shapes))
    return Case(path, {"image": "dark"}, outlines, None)


def measured(case: Case, model: str, seed: int) -> tuple[float, float, float]:
    """Line quality, pixel quality and seconds of CPU. One worker runs in this process."""
    start = time.process_time()
    network = tf.extract(case.source, model=model, seed=seed, workers=1, quiet=True, **case.options)
    seconds = time.process_time() - start
    lines = np.nan if case.lines is None else tf.evaluate(network, case.lines, BUFFER).quality
    area = np.nan if case.area is None else tf.evaluate(network, case.area).quality
    return lines, area, seconds


def row(scene: str, model: str, cases: list[Case]) -> str:
    lines, area, seconds = np.array([measured(c, model, seed) for seed, c in enumerate(cases)]).T
    spans = ("" if np.isnan(q).any() else f"{q.min():.1f} to {q.max():.1f}" for q in (lines, area))
    # The least time, since a first run may have had to compile.
    return f"| {scene} | `{model}` | {' | '.join(spans)} | {seconds.min():.0f} |"


def table(folder: Path, seeds: int, images: Path | None, models: list[str]) -> Iterator[str]:
    yield "| Scene | Model | Line quality | Pixel quality | CPU seconds |\n|---|---|---|---|---|"
    for scene, suited in ((tidal, MODELS[:3]), (polygons, MODELS[3:])):
        folders = [Path(tempfile.mkdtemp(dir=folder)) for _ in range(seeds)]
        cases = [scene(each, seed) for seed, each in enumerate(folders)]
        yield from (row(scene.__name__, model, cases) for model in suited if model in models)
    for name, (options, suited) in IMAGES.items():
        if images and (image := next((images / name).glob("image.*"), None)):
            cases = [Case(image, options, None, images / name / "mask.png")] * seeds
            yield from (row(name, model, cases) for model in suited if model in models)


def picture(folder: Path, output: Path) -> None:
    """The four models on one small marsh."""
    from matplotlib.figure import Figure

    size = 320
    draw("tidal", seed=2, size=size).save(folder)
    figure = Figure((8, 8.4), 90, layout="constrained")
    for model, ax in zip(MODELS, figure.subplots(2, 2).flat, strict=True):
        tf.extract(folder / "dtm.tif", model=model, workers=1, quiet=True).plot(ax=ax)
        ax.set(title=model, xlim=(WEST, WEST + size), ylim=(NORTH - size, NORTH))
        ax.set_axis_off()
    figure.savefig(output, pil_kwargs={"optimize": True})


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--models", nargs="+", choices=MODELS, default=list(MODELS))
    parser.add_argument("--images", type=Path, metavar="FOLDER")
    parser.add_argument("--picture", type=Path, metavar="FILE", help="draw this, and score nothing")
    args = parser.parse_args()
    if args.images and not any((args.images / name).is_dir() for name in IMAGES):
        parser.error(f"{args.images} holds none of {', '.join(IMAGES)}")
    with tempfile.TemporaryDirectory() as folder:
        if args.picture:
            return picture(Path(folder), args.picture)
        for line in table(Path(folder), args.seeds, args.images, args.models):
            print(line, flush=True)


if __name__ == "__main__":
    main()
