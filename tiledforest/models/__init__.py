"""The point processes. Each fits lines to one tile."""

from importlib import import_module

import numpy as np

from tiledforest.models.scene import Scene
from tiledforest.options.settings import Settings


def fit(scene: Scene, settings: Settings, rng: np.random.Generator) -> np.ndarray:
    """The lines of any model but the default, which needs the flow tree. Only one is imported."""
    name = f"{settings.model}.fit"
    if settings.model == "forest":
        name = "forest.hierarchy" if settings.preset == "paper" else "forest.starts"
    return import_module(f"{__name__}.{name}").fit(scene, settings, rng)
