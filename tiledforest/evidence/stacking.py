"""Where each raster lies in the stack that the forest's energy reads."""

from tiledforest.kernels.jit import inlined_kernel

BEDS = 0  # the width of the channel in whose bed a cell lies, or 0
RELIEF = 1  # see `relief.relief_of`
LINKS = 2  # the probability of the link between channels that a cell lies on, or 0

# After a level's heights come the rasters of its `network.Channels`.
PROBABILITY, LOG_WIDTH, COS, SIN, COVERED = range(1, 6)


@inlined_kernel
def heights_layer(level: int) -> int:
    return 3 + 6 * level
