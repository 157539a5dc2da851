"""What the forest is fitted to: the ground, the energy's weights and the limits on its shape."""

import numpy as np

from tiledforest.evidence.ground import PARAMETER_FIELDS, Ground
from tiledforest.evidence.sections import LEVEL_WIDTH
from tiledforest.kernels.jit import inlined_kernel
from tiledforest.kernels.rasters import Box
from tiledforest.kernels.records import Record, one_record, record_type
from tiledforest.models.forest.state import CAPACITY

# What the sampler reads, whatever the energy. Lengths are in cells of the finest level.
SAMPLER_FIELDS = dict(
    **dict.fromkeys(("left", "top", "right", "bottom"), "f8"),  # where nodes may lie
    min_width="f8",
    max_width="f8",
    min_length="f8",  # in cells of the edge's own level
    max_length="f8",
    widths_longer="f8",  # by which an edge may exceed that
    max_degree="i8",
    levels="i8",
    level_width="f8",  # the widest edge of level 0; it doubles with each level
    tree="f8",  # the energy of each
    # The reference process, and how far proposals reach.
    intensity="f8",  # nodes per square cell
    birth_radius="f8",  # in cells of the edge's own level
    link_radius="f8",
)
PARAMS = record_type(**PARAMETER_FIELDS | SAMPLER_FIELDS)  # of the default energy

Model = Ground  # whose params have the `SAMPLER_FIELDS`, and by their type choose the energy


@inlined_kernel
def level_of(params: Record, width: float) -> int:
    """The level of the pyramid on which a channel of this width is measured."""
    level, widest = 0, params.level_width
    for _ in range(params.levels - 1):  # counting has no branch for the processor to guess wrong
        level, widest = level + (width > widest), 2.0 * widest
    return level


def default_model(ground: Ground, box: Box, widths: tuple[float, float]) -> Model:
    """The default energy, for nodes within a box and edges of these widths."""
    spacing = ground.params["spacing"][0]
    params = one_record(
        PARAMS,
        **{name: ground.params[name][0] for name in PARAMETER_FIELDS},
        **dict(zip(("left", "top", "right", "bottom"), box, strict=True)),
        min_width=widths[0],
        max_width=widths[1],
        min_length=1.0,
        max_length=2 * spacing + 1,
        widths_longer=0.5,  # a longer edge would cut a bend short
        max_degree=CAPACITY,
        level_width=LEVEL_WIDTH,
        intensity=1 / spacing,
    )
    return ground._replace(params=params)


def without_limits(model: Model) -> Model:
    """The same energy, with no limits on where edges lie or on their size."""
    params = model.params.copy()
    params["left"] = params["top"] = -np.inf
    params["right"] = params["bottom"] = params["max_length"] = params["max_width"] = np.inf
    params["min_length"] = params["min_width"] = 0
    params["max_degree"] = CAPACITY
    return model._replace(params=params)
