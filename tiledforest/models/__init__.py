"""The point processes. Each fits lines to one tile."""

from importlib import import_module

import numpy as np

from tiledforest.models.scene import Scene
from tiledforest.settings import Settings


def fit(scene: Scene, settings: Settings, rng: np.random.Generator) -> np.ndarray:
    """The new lines of a tile, by the model that the settings name. Only that one is imported."""
    name = "forest.hierarchy" if settings.preset == "paper" else f"{settings.model}.fit"
    return import_module(f"{__name__}.{name}").fit(scene, settings, rng)
