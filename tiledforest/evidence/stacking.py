"""Where each raster lies in the stack that the forest's energy reads."""

from tiledforest.kernels.jit import inlined_kernel

BEDS = 0  # the width of the channel in whose bed a cell lies, or 0
DRAINAGE = 1  # the share of the prior against a channel that runoff takes away
RELIEF = 2  # see `relief.relief_of`


@inlined_kernel
def heights_layer(level: int) -> int:
    return 3 + 3 * level


@inlined_kernel
def noise_layer(level: int) -> int:
    return 4 + 3 * level


@inlined_kernel
def land_layer(level: int) -> int:
    """The typical height around the channels of a level."""
    return 5 + 3 * level
