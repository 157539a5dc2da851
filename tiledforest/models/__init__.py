"""The point processes. Each has a `fit` that takes a `Scene` and gives `LINE`s.

The default model needs the flow tree of the whole region. So the pipeline takes the steps of its
`fit` one at a time, and routes water across the seams between them. Any other model's lines go
through the same steps as given lines, which joins and directs them.
"""

from importlib import import_module

import numpy as np

from tiledforest.models.scene import Scene
from tiledforest.options.settings import Settings


def fit(scene: Scene, settings: Settings, rng: np.random.Generator) -> np.ndarray:
    """The lines of the model that the settings choose. Only that one is imported."""
    usual = "forest.starts" if settings.model == "forest" else f"{settings.model}.fit"
    module = import_module(f"{__name__}.{'published.fit' if settings.preset else usual}")
    return module.fit(scene, settings, rng)
