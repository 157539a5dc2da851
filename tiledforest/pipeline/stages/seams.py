"""Route water across the seams, and join the water bodies that they cut."""

import functools
from collections.abc import Sequence

from tiledforest.drainage.passes import Passes
from tiledforest.drainage.waterbodies import Bodies
from tiledforest.kernels.merges import Arrays, IsShared
from tiledforest.parameters import Parameters
from tiledforest.pipeline.stages import blocks
from tiledforest.pipeline.stages.tiles import TileJob
from tiledforest.tasks import Run


class _Drainage:
    """Both problems in one pass over the blocks."""

    def __init__(
        self, parts: Sequence[Arrays], is_shared: IsShared, parameters: Parameters, cell: float
    ):
        self._passes = Passes(parts, is_shared, parameters)
        self._bodies = Bodies(parts, is_shared, parameters, cell)

    def summary(self) -> Arrays:
        return {**self._passes.summary(), **self._bodies.summary()}

    def split(self, solution: Arrays | None) -> list[Arrays]:
        both = zip(self._passes.split(solution), self._bodies.split(solution), strict=True)
        return [{**flows, **bodies} for flows, bodies in both]


def route_tiles(tiles: list[TileJob], run: Run) -> None:
    cell = tiles[0].job.pyramid.grid.cell
    merge = functools.partial(_Drainage, parameters=tiles[0].parameters, cell=cell)
    blocks.solve(blocks.Problem("Routing", "passes", "flows", merge), tiles, run)
