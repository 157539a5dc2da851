"""Where each raster lies in the atlas that the forest's energy reads."""

from tiledforest.jit import inlined_kernel

BEDS = 0  # the width of the channel in whose bed a cell lies, or 0
DRAINAGE = 1


@inlined_kernel
def heights_page(level: int) -> int:
    return 2 + 2 * level


@inlined_kernel
def noise_page(level: int) -> int:
    return 3 + 2 * level
