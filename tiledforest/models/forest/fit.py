"""Fit the forest to one tile under the default energy: start, join, anneal, prune."""

import numpy as np

from tiledforest.evidence import holes
from tiledforest.evidence.ground import T, blank, resampled, survey_ground
from tiledforest.evidence.pages import BEDS, DRAINAGE, STRENGTH
from tiledforest.evidence.scores import bank_scores
from tiledforest.models.forest import ends
from tiledforest.models.forest.calibrated import UNSEEN_WIDTH
from tiledforest.models.forest.lines import add_lines, lines_of, settle, unbounded
from tiledforest.models.forest.model import RULES, Model
from tiledforest.models.forest.polish import polish
from tiledforest.models.forest.sampler import Move, anneal, mixture
from tiledforest.models.forest.start import traced
from tiledforest.models.forest.state import Forest, new_forest
from tiledforest.models.pruning import PRICELESS, cost_scale, worth_keeping
from tiledforest.models.rim import last_stretches
from tiledforest.models.scene import LEVEL_WIDTH, Scene
from tiledforest.sampling.annealing import temperatures
from tiledforest.sampling.atlas import Atlas, Patch, unpack
from tiledforest.sampling.births import BirthMap, birth_map
from tiledforest.sampling.graphs import number_ends
from tiledforest.sampling.painting import paint
from tiledforest.sampling.records import one_record
from tiledforest.settings import Settings

WEIGHTS = {
    "tree": T("TREE", 20.0),
    "head": T("HEAD", 1.5),
    "node": T("NODE", 0.15),
    "bend": T("BEND", 1.0),
    "taper": T("TAPER", 3.0),
    "slim": T("SLIM", 0.01),
    "overlap": 1.0,
}
SHARES = {
    Move.TRANSLATE: 40,
    Move.WIDTH: 22,
    Move.SLIDE: 2,
    Move.LEAF_BIRTH: 6,
    Move.LEAF_DEATH: 8,
    Move.TREE_BIRTH: 1,
    Move.TREE_DEATH: 1,
    Move.CONNECT: 1,
    Move.DISCONNECT: 1,
    Move.SPLIT: 1,
    Move.MERGE: 3,
    Move.BEND: 7,
    Move.STRAIGHTEN: 7,
}
PROPOSALS_PER_EDGE = T("PROP", 100)
HOT, COLD = T("HOT", 0.15), T("COLD", 0.01)
STEPS = 20


def default_model(scene: Scene, settings: Settings) -> Model:
    left, top, right, bottom = scene.territory
    rules = one_record(
        RULES,
        **dict(left=left, top=top, right=right, bottom=bottom),
        **dict(min_width=scene.widths[0], max_width=scene.widths[1]),
        **dict(min_length=1.0, max_length=48.0 + scene.widths[1]),
        **dict(level_width=LEVEL_WIDTH, levels=len(scene.heights)),
        **dict(intensity=0.01, birth_radius=7.0, link_radius=8.0),
        **dict(banks=settings.sensitivity, drainage=settings.sensitivity),
        **WEIGHTS,
    )
    rules["head"] *= cost_scale(scene.cell)
    atlas = survey_ground(
        scene.heights, scene.drainage, scene.territory, scene.height_step, scene.cell
    )
    return Model(*atlas, rules)


def _give_way(drainage: Patch, banks: Patch) -> None:
    """Fade the drainage beside clear banks, which say better where the channel is."""
    nearby = holes.grown(resampled(banks, drainage), 1 if drainage.cell == 1 else 2)
    drainage.values[:] /= 1 + (nearby / T("WAY", 3.0)) ** 4


def _scores(scene: Scene, model: Model) -> tuple[Patch, np.ndarray]:
    """The evidence in each cell, and the width to start from there."""
    atlas, rules = Atlas(model.cells, model.pages), model.rules[0]
    narrowest, widest = scene.widths
    tops = LEVEL_WIDTH * 2.0 ** np.arange(len(scene.heights))
    ranges = [
        (max(narrowest, top / 2 if level else 0), min(widest, top))
        for level, top in enumerate(tops)
    ]
    banks, widths = bank_scores(atlas, scene.territory, ranges, rules["banks"])
    _give_way(unpack(atlas, DRAINAGE), banks)
    drainage = np.fmax(resampled(unpack(atlas, DRAINAGE), banks), 0) * np.float32(rules["drainage"])
    widths[banks.values < np.maximum(0.5, 0.3 * drainage)] = UNSEEN_WIDTH
    return banks._replace(values=np.sqrt(banks.values**2 + drainage**2)), widths.clip(
        narrowest, widest
    )


def _mark(model: Model, lines: np.ndarray, levelled: bool) -> None:
    """Paint the beds of wide lines, and if asked, how much clearer than enough each line is.

    Beside a very clear channel even a bad fit would pay, so its evidence is scaled down to enough.
    """
    beds, strength = (unpack(Atlas(model.cells, model.pages), page) for page in (BEDS, STRENGTH))
    beds.values[:] = strength.values[:] = 0
    wide = lines[lines["width"] > T("BEDW", 4.0)]
    paint(beds, wide, 0.5 * wide["width"] + T("BEDM", 0.0), wide["width"])
    if levelled:
        lengths = np.hypot(lines["bx"] - lines["ax"], lines["by"] - lines["ay"])
        excess = (1.5 * np.exp(lines["reward"] / lengths) - 0.5) / T("ENOUGH", 4.0)
        paint(
            strength, lines[excess > 1], 0.6 * lines["width"][excess > 1] + 3.5, excess[excess > 1]
        )


def _births(scene: Scene, model: Model, scores: Patch) -> BirthMap:
    """Births go where the evidence is, but not into the beds of wide channels."""
    grid = blank(scene.territory, 2)
    beds = unpack(Atlas(model.cells, model.pages), BEDS).values
    weights = 0.01 + np.minimum(resampled(scores, grid), 2) ** 2 * (beds == 0)
    return birth_map(grid._replace(values=weights))


def _grown(scene: Scene, model: Model, lines: np.ndarray, levelled: bool = False) -> Forest:
    _mark(model, np.concatenate([scene.settled, lines]), levelled)
    forest = new_forest(scene.territory, 64 + 2 * (len(lines) + len(scene.settled)))
    return add_lines(settle(forest, model, scene.settled), unbounded(model), lines)


def _pruned(scene: Scene, forest: Forest) -> np.ndarray:
    lines = lines_of(forest)
    both = np.concatenate([lines, scene.settled])
    both["reward"][len(lines) :] = PRICELESS
    _, a, b = number_ends(both)
    return lines[worth_keeping(a, b, both["reward"], both["width"], scene.cell)[: len(lines)]]


def _with_weights(model: Model, **weights: float) -> Model:
    rules = model.rules.copy()
    for name, weight in weights.items():
        rules[name] = weight
    return model._replace(rules=rules)


def fit(scene: Scene, settings: Settings, rng: np.random.Generator) -> np.ndarray:
    model = default_model(scene, settings)
    scores, widths = _scores(scene, model)
    lines = traced(scores, widths, scene.settled, cost_scale(scene.cell))
    lines["width"] = lines["width"].clip(*scene.widths)
    lines = _pruned(scene, ends.join_ends(_grown(scene, model, lines), model, scene.cell))

    cooling = settings.cooling
    schedule = temperatures(cooling.schedule, cooling.start or HOT, cooling.end or COLD, STEPS)
    proposals = int(settings.effort * PROPOSALS_PER_EDGE * len(lines) / STEPS)
    forest = _grown(scene, model, lines, levelled=True)
    births = _births(scene, model, scores)
    forest = anneal(forest, model, births, mixture(SHARES), schedule, proposals, rng)
    lines = _pruned(
        scene, ends.join_ends(_grown(scene, model, lines_of(forest)), model, scene.cell)
    )

    supple = _with_weights(
        model,
        centring=T("LIN", 1),
        mix=T("MIX", 1),
        cap=T("BCAP", 8),
        level_width=T("PLW", 24),
        taper=T("PTAPER", 10),
        node=T("PNODE", 0.08),
        bend=T("PBEND", 1.0),
    )
    proposals = int(settings.effort * T("POLISH", 60) * len(lines))
    forest = polish(_grown(scene, supple, lines, levelled=True), supple, proposals, rng)

    # Which link of a loop to leave out is for the whole region to say, so hand over all of them.
    forest = ends.join_ends(_grown(scene, model, lines_of(forest)), model, scene.cell, loops=True)
    return lines_of(add_lines(forest, unbounded(model), last_stretches(lines_of(forest), scene)))
