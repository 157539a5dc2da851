"""Accuracy with default settings, beside flow routing at its best. Prints Markdown tables.

    python benchmarks/accuracy.py [--seeds N] [--real FOLDER [--buffer SCENE=METRES ...]]
                                  [--hills NAME=DTM ...] [--ablate] [--confidence] [--seams]

Each seed gives other synthetic terrains and seeds the sampler. A real scene is a subfolder of
FOLDER with a `dtm.tif`, and a `reference.gpkg` or a `mask.tif`. Lines match within three cells,
unless --buffer says otherwise. Hills need no reference: see `soundness.py`.

The baseline is GRASS if it is installed, else pyflwdir. Its threshold is tuned on each terrain's
own reference, in steps of 1.6 times, until quality falls on both sides. GRASS is also tried with
and without its first-order streams of under 20 cells, on the first seed of each kind.
"""

import argparse
import tempfile
from pathlib import Path

import baseline
import scenes
import soundness
import studies
from baseline import Baseline, Choice
from measuring import heading, row
from scenes import Scene, known, mean_and_worst

from tiledforest.evaluation import Scores
from tiledforest.synthetic import KINDS

SHARES = (0.35, 0.5, 0.7, 1, 1.4)  # of the baseline's best area, at which --min-area is tried
OURS = "tiledforest"
USUAL_KINDS = ["clean", "tidal", "lowland", "upland", "blank"]
# Each figure's title, its decimals, and which of several values is the worst.
FIGURES = {
    "quality": ("Quality", 1, min),
    "completeness": ("Completeness", 1, min),
    "correctness": ("Correctness", 1, min),
    "connected": ("Connected", 1, min),
    "downstream": ("Downstream", 1, min),
    "rms": ("RMS, m", 2, max),
    "width_error": ("Width error", 1, max),
    "redundancy": ("Redundancy", 2, max),
    "result_km": ("km", 1, max),
}
ON_SYNTHETIC = (
    "quality",
    "connected",
    "downstream",
    "rms",
    "width_error",
    "redundancy",
    "result_km",
)
ON_REAL = ("quality", "completeness", "correctness", "downstream", "result_km")


def summary(scores: list[Scores], figure: str) -> str:
    _, digits, worst = FIGURES[figure]
    return mean_and_worst(known(scores, figure), worst, digits)


def print_synthetic(groups: studies.Groups, routing: type[Baseline] | None) -> None:
    seeds = len(next(iter(groups.values())))
    caption = f"Synthetic terrains: the mean (and the worst) of {seeds} seeds, within three cells."
    heading(caption, "Terrain", "Method", *(FIGURES[figure][0] for figure in ON_SYNTHETIC))
    for kind, group in groups.items():
        ours = [scene.default.scores for scene in group]
        if kind == "blank":  # with no channel, there is only the length of what is wrongly found
            row(f"`{kind}`", OURS, *[""] * (len(ON_SYNTHETIC) - 1), summary(ours, "result_km"))
            continue
        row(f"`{kind}`", OURS, *(summary(ours, figure) for figure in ON_SYNTHETIC))
        if routing:
            choice, theirs = None, []
            for router in map(routing, group):
                choice = router.best(choice)
                theirs.append(router.scores(choice))
            row("", routing.name, *(summary(theirs, figure) for figure in ON_SYNTHETIC))


def print_real(real: list[Scene], routing: type[Baseline] | None) -> None:
    caption = (
        "Real scenes. A reference that maps only some streams makes correctness and quality low "
        "for any method, so both are also shown at their best threshold of area."
    )
    heading(caption, "Scene", "Method", *(FIGURES[figure][0] for figure in ON_REAL))

    def cells(scores: Scores) -> list[str]:
        return [summary([scores], figure) for figure in ON_REAL]

    for scene in real:
        ours, has_lines = scene.default.scores, not scene.reference.empty
        how = f"within {scene.buffer:.3g} m" if has_lines else "by pixels"
        row(f"`{scene.name}`, {how}", OURS, *cells(ours))
        if routing and has_lines:
            router, cell = routing(scene), scene.pyramid.grid.cell
            best = router.best()
            as_long = router.as_long_as(ours.result_km or 0, Choice(stub=best.stub))
            areas = [max(round(share * best.threshold * cell**2, -3), 1000) for share in SHARES]
            tries = {area: scene.extract(min_area=area).scores for area in areas}
            area = max(tries, key=lambda area: tries[area].quality)
            if tries[area].quality > ours.quality:
                row("", f"{OURS}, `--min-area {area:.0f}`", *cells(tries[area]))
            for aim, choice in (("at its best", best), ("near our length", as_long)):
                row("", f"{routing.name} {aim}", *cells(router.scores(choice)))
    for scene in real:
        if widths := scene.surveyed_widths(scene.default):
            print(
                f"\nWidths at {widths.sections} sections of `{scene.name}`: rank correlation "
                f"{widths.rank_correlation:.2f}, median error {widths.error:.0f}%."
            )


def parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add, baselines = parser.add_argument, [*baseline.installed(), "none"]
    add("--seeds", type=int, default=3)
    add("--kinds", nargs="+", choices=KINDS, default=USUAL_KINDS)
    add("--size", type=int, help="at most this many cells a side, for a quick look")
    add("--real", type=Path, metavar="FOLDER")
    add("--buffer", type=scenes.named_buffer, nargs="+", action="extend", metavar="SCENE=METRES")
    add("--baseline", choices=baselines, default=baselines[0], help="of those installed")
    add("--ablate", action="store_true", help="leave out each term and each stage in turn")
    add("--confidence", action="store_true", help="how often a reach is right, by confidence")
    add("--seams", action="store_true", help="what small tiles lose against one tile")
    add("--hills", nargs="+", default=[], metavar="NAME=DTM", help="real hills, with no reference")
    add("--study-seeds", type=int, default=1, help="of the seeds, for --ablate")
    options = parser.parse_args()
    if not 1 <= options.study_seeds <= options.seeds:
        parser.error("--study-seeds must be from 1 to --seeds, which must be at least 1")
    options.buffer = dict(options.buffer or ())
    options.folders = scenes.with_reference(options.real) if options.real else []
    if options.real and not options.folders:
        parser.error(f"{options.real} has no subfolder with a dtm.tif and a reference.gpkg")
    if unknown := options.buffer.keys() - {folder.name for folder in options.folders}:
        parser.error(f"--buffer names {unknown.pop()!r}, which is not a scene of --real")
    return options


def main() -> None:
    options = parse()
    routing = baseline.installed().get(options.baseline)
    with tempfile.TemporaryDirectory(prefix="tiledforest-accuracy-") as name:
        scratch, seeds = Path(name), range(options.seeds)
        real = [scenes.real(scratch, at, options.buffer.get(at.name)) for at in options.folders]
        groups = {
            kind: [scenes.synthetic(scratch, kind, seed, options.size) for seed in seeds]
            for kind in options.kinds
        }
        few = {kind: group[: options.study_seeds] for kind, group in groups.items()}
        mapped = [scene for scene in real if not scene.reference.empty]
        print_synthetic(groups, routing)
        if real:
            print_real(real, routing)
        if options.hills:
            soundness.print_table(
                scratch, dict(pair.split("=", 1) for pair in options.hills), routing
            )
        if options.confidence:
            studies.print_confidence(mapped)
        if options.seams:
            studies.print_seams(groups, mapped, options.seeds)
        if options.ablate:
            studies.print_annealing(mapped)
            studies.print_ablation(few, real)


if __name__ == "__main__":
    main()
