"""What each part of the model adds, what `confidence` means, and what tiles change."""

from collections.abc import Iterable, Iterator

import numpy as np
from measuring import heading, row
from scenes import Result, Scene, known, mean_and_worst, shown

import tiledforest as tf
from tiledforest.evaluation import Scores
from tiledforest.parameters import Parameters
from tiledforest.synthetic import KINDS

QUARTERS = ("Lowest quarter", "Second", "Third", "Highest")
ONE_TILE, SMALL_TILES = 4096, (256, 384)
AT_SEAMS = ("quality", "connected", "downstream")

Groups = dict[str, list[Scene]]  # the seeds of each kind of synthetic terrain


# The parameters that leave out each term or step, or add one that is off by default.
VARIANTS: dict[str, dict[str, float]] = {
    "Banks": {"exaggeration": 0},
    "Runoff": {"channel_area": 1e30},
    "The valley's floor": {"valley": 0},
    "Heads, but for their width": {"head": 0, "head_metres": 0},
    "An outlet's growth with what lies upstream": {"outlet_runoff": 0, "outlet_area": 0},
    "Bends and taper": {"bend": 0},
    "Width": {"width_cost": 0.0},
    "Burning by more than the depth": {"trench": 0},
    "Links": {"link": -1e3},
}
ADDED = {"ways_down": 1.0, "uphill": 1.0, "angle": 1.0}


def variants(scenes: list[Scene]) -> Iterator[tuple[str, dict[Scene, Result]]]:
    yield "Nothing", {scene: scene.default for scene in scenes}
    for label, values in VARIANTS.items():
        yield label, {scene: scene.extract(Parameters(**values)) for scene in scenes}
    for name, cells in ADDED.items():
        weights = {scene: {name: cells * scene.pyramid.grid.cell} for scene in scenes}
        yield f"None, and `{name}` added", {s: s.extract(prior=weights[s]) for s in scenes}


def mean(results: Iterable[Result], figure: str) -> float:
    values = known((result.scores for result in results), figure)
    return float(np.mean(values)) if values else np.nan


def print_ablation(groups: Groups, real: list[Scene]) -> None:
    synthetic = [scene for kind, group in groups.items() if kind != "blank" for scene in group]
    figures = {"quality": "Quality", "connected": "Connected", "width_error": "Width error"}
    heading(
        "Each part left out in turn: means over the synthetic terrains, then real quality.",
        "Left out",
        *figures.values(),
        "RMS, cells",
        *(f"`{scene.name}`" for scene in real),
    )
    for label, results in variants(synthetic + real):
        means = (mean((results[scene] for scene in synthetic), figure) for figure in figures)
        rms = np.mean([mean([results[s]], "rms") / s.pyramid.grid.cell for s in synthetic])
        row(
            label,
            *map(shown, means),
            shown(rms, 2),
            *(shown(results[s].scores.quality) for s in real),
        )


def print_annealing(real: list[Scene]) -> None:
    """The others are run at several sensitivities, and read at the same length."""
    others = {"Greedy descent": {"cooling": {"start": 1e-6, "end": 1e-6}}, "None": {"effort": 0}}
    heading("Completeness at equal length.", "Annealing", *(f"`{scene.name}`" for scene in real))
    row("As by default", *(shown(scene.default.scores.completeness) for scene in real))
    for label, options in others.items():
        cells = []
        for scene in real:
            runs = [scene.extract(sensitivity=each, **options) for each in (0.9, 1.15, 1.6)]
            curve = np.array(sorted((run.km, run.scores.completeness) for run in runs))
            cells.append(shown(np.interp(scene.default.km, *curve.T, np.nan, np.nan)))
        row(label, *cells)


def mapped_by_quarter(scene: Scene) -> Iterator[str]:
    """Classes of equal length, as a class of a few reaches would show only noise."""
    reaches = scene.default.reaches.sort_values("confidence")
    middles = reaches["length"].cumsum() - reaches["length"] / 2
    quarters = len(QUARTERS) * middles // reaches["length"].sum()
    for number in range(len(QUARTERS)):
        chosen = reaches[quarters == number]
        expected = (chosen["confidence"] * chosen["length"]).sum() / chosen["length"].sum()
        yield f"{scene.score(chosen).correctness:.0f} ({100 * expected:.0f})" if len(chosen) else ""


def print_confidence(real: list[Scene]) -> None:
    caption = "The share that is mapped, in %, of each quarter of the length (and that expected)."
    heading(caption, "`confidence`", *(f"`{scene.name}`" for scene in real))
    for cells in zip(QUARTERS, *map(mapped_by_quarter, real), strict=True):
        row(*cells)


def losses(pairs: list[tuple[Scores, Scores]]) -> Iterator[str]:
    for figure in AT_SEAMS:
        lost = [getattr(before, figure) - getattr(after, figure) for before, after in pairs]
        yield mean_and_worst(lost, max)


def print_seams(groups: Groups, real: list[Scene], seeds: int) -> None:
    caption = (
        "Points lost to small tiles: the mean (and the worst). A synthetic terrain is scored on "
        "its truth. A real scene is scored on one tile's network, and loses against another seed."
    )
    heading(caption, "Terrain", "Tiles", *(figure.capitalize() for figure in AT_SEAMS))
    for kind, group in groups.items():
        if kind == "blank" or KINDS[kind].size <= max(SMALL_TILES):
            continue
        wholes = [scene.extract(tile_size=ONE_TILE).scores for scene in group]
        for size in SMALL_TILES:
            tiled = [scene.extract(tile_size=size).scores for scene in group]
            row(f"`{kind}`", size, *losses(list(zip(wholes, tiled, strict=True))))
    for scene in real:
        pairs = []
        for seed in range(seeds):
            runs = ((seed, ONE_TILE), (seed + seeds, ONE_TILE), (seed, SMALL_TILES[0]))
            whole, *others = (scene.extract(seed=s, tile_size=size).reaches for s, size in runs)
            reseeded, tiled = (tf.evaluate(other, whole, scene.buffer) for other in others)
            pairs.append((reseeded, tiled))
        agreement = np.mean([reseeded.quality for reseeded, _ in pairs])
        row(f"`{scene.name}`; two seeds agree to {agreement:.1f}", SMALL_TILES[0], *losses(pairs))
