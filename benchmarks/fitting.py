"""Fit the default model's parameters, and score them on scenes that were left out of the fit.

    python benchmarks/fitting.py FOLDER [--partial SCENE ...] [--dry SCENE ...]
                                        [--leave-out SCENE ...]

A scene is a subfolder of FOLDER with a `dtm.tif` and a `reference.gpkg` or a `mask.tif`; it may
have surveyed `sections.gpkg`. Synthetic terrains are added at half the weight, and their next
seeds are left out. The search is an evolution strategy on the logarithms, from the present values.
"""

import argparse
import math
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
import scenes
from measuring import heading, row
from scenes import Result, Scene

from tiledforest.parameters import Parameters

FITTED = (
    *("clear", "width_error", "valley"),
    *("length", "head", "head_metres", "bend", "stiff", "link", "margin", "outlet_area"),
)
SYNTHETIC = ("clean", "tidal", "lowland", "upland", "blank")
STEP = 0.3  # the deviation of each logarithm among the tries of one round

Merit = Callable[[Scene, Result], float]  # in points of quality


def quality(scene: Scene, result: Result) -> float:
    return result.scores.quality


def completeness(scene: Scene, result: Result) -> float:
    """Where only some channels are mapped, 7% more length cancels a point of completeness."""
    widths = scene.surveyed_widths(result)
    return (
        result.scores.completeness
        - 15 * math.log(1 + result.km)
        + (40 * widths.rank_correlation - 0.2 * widths.error if widths else 0)
    )


def emptiness(scene: Scene, result: Result) -> float:
    return -4 * math.log(1 + result.km)


def accuracy(scene: Scene, result: Result) -> float:
    if scene.reference.empty:
        return emptiness(scene, result)
    scores = result.scores
    topology = 0.3 * (scores.connected or 0) + 0.2 * (scores.downstream or 0)
    errors = 45 * (scores.rms or 0) / scene.buffer + 0.15 * (scores.width_error or 0)
    return 0.5 * (scores.quality + topology - errors)


def synthetic_cases(scratch: Path, seed: int) -> dict[Scene, Merit]:
    return {scenes.synthetic(scratch, kind, seed): accuracy for kind in SYNTHETIC}


def merits(cases: dict[Scene, Merit], parameters: Parameters) -> list[float]:
    return [merit(scene, scene.extract(parameters)) for scene, merit in cases.items()]


def fit(cases: dict[Scene, Merit], names: list[str], rounds: int, tries: int) -> Parameters:
    def scaled(logs: np.ndarray) -> Parameters:
        values = (
            getattr(Parameters(), name) * math.exp(x) for name, x in zip(names, logs, strict=True)
        )
        return Parameters(
            **{name: float(f"{x:.2g}") for name, x in zip(names, values, strict=True)}
        )

    rng, centre = np.random.default_rng(0), np.zeros(len(names))
    weights = np.log(tries / 2 + 0.5) - np.log(1 + np.arange(tries // 2))
    for number in range(rounds):
        steps = STEP * rng.standard_normal((tries // 2, len(names)))
        logs = centre + np.concatenate([steps, -steps])
        totals = np.array([sum(merits(cases, scaled(each))) for each in logs])
        centre = np.average(logs[np.argsort(-totals)[: tries // 2]], 0, weights)
        values = " ".join(f"{name}={getattr(scaled(centre), name):g}" for name in names)
        print(f"Round {number + 1}: median {np.median(totals):.1f}; {values}", flush=True)
    return scaled(centre)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("folder", type=Path)
    add("--partial", nargs="+", default=[], help="scenes whose reference has only some channels")
    add("--dry", nargs="+", default=[], help="scenes with next to no channel, and no reference")
    add("--leave-out", nargs="+", default=[], help="scenes that are scored, but not fitted")
    add("--buffer", type=scenes.named_buffer, nargs="+", default=[], metavar="SCENE=METRES")
    add("--names", nargs="+", choices=Parameters._fields, default=FITTED, metavar="PARAMETER")
    add("--rounds", type=int, default=10)
    add("--tries", type=int, default=20, help="in each round")
    options = parser.parse_args()

    kinds = dict.fromkeys(options.partial, completeness) | dict.fromkeys(options.dry, emptiness)
    folders = scenes.with_reference(options.folder) + [
        options.folder / name for name in options.dry
    ]
    with tempfile.TemporaryDirectory(prefix="tiledforest-fitting-") as name:
        real = [scenes.real(Path(name), at, dict(options.buffer).get(at.name)) for at in folders]
        fitted, left_out = (synthetic_cases(Path(name), seed) for seed in (0, 1))
        for scene in real:
            group = left_out if scene.name in options.leave_out else fitted
            group[scene] = kinds.get(scene.name, quality)
        best = fit(fitted, options.names, options.rounds, options.tries)
        heading("Merit, in points of quality.", "Scene", "Fitted on", "Before", "After")
        for cases in (fitted, left_out):
            for scene, *pair in zip(
                cases, merits(cases, Parameters()), merits(cases, best), strict=True
            ):
                row(f"`{scene.name}`", "yes" if cases is fitted else "no", *map(scenes.shown, pair))


if __name__ == "__main__":
    main()
