"""What a model is given and what it gives back, in cells of the finest level."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from tiledforest.evidence.ground import Ground, prepare_ground
from tiledforest.evidence.sections import LEVEL_WIDTH
from tiledforest.kernels.cells import unpack_cells
from tiledforest.kernels.rasters import Box, Patch
from tiledforest.kernels.records import record_type
from tiledforest.parameters import Parameters

MOST_LEVELS = 8

# Lines that join share exactly equal ends, and no others touch. They may close loops.
# A cell's length of clear channel has an energy of about -1.
LINE = record_type(ax="f8", ay="f8", bx="f8", by="f8", width="f8", energy="f8")


class Evidence(IntEnum):
    """What a line rests on."""

    GAP = 0
    DRAINAGE = 1
    BANKS = 2
    WATER = 3
    GIVEN = 4


class Outlet(IntEnum):
    INLAND = 0
    EDGE = 1
    NODATA = 2
    SEA = 3


# A node of a rooted forest, with its link to the node below.
NODE = record_type(
    x="f8",
    y="f8",
    below="i8",  # or -1
    cell="i8",  # the region's number for the cell of the flow tree that it stands for
    last_cell="i8",  # the same, for the last cell of its link
    area="f8",  # cells that drain through that last one
    width="f8",
    energy="f8",  # of the link
    flow_energy="f8",  # the part of that which belongs to its flow path, wherever its nodes lie
    promised="f8",  # the least that it was expected to reach; -inf if that was enough
    head="f8",  # the energy of a head here...
    outlet="f8",  # ...and of an outlet
    drainage="f4",  # 0 to 1: its share of a channel's runoff, if it is on a valley's floor
    ratio="f4",  # the log-likelihood ratio of its evidence, for each cell
    support="f4",  # the log-odds that banks or a valley give a channel here, over the prior's
    link="f4",  # see `stacking.LINKS`
    z="f4",  # metres, as are the next four
    sag="f4",  # by which the ground dips under the link, at most
    fall="f4",  # see `beds.bed_falls`
    crest="f4",  # the highest ground along the link
    depth="f4",
    feature="i8",  # the row of the user's line that it follows, counted from 1; or 0
    evidence="u1",
    outlet_type="u1",
    in_hole="?",
    is_partial="?",  # whether the data's boundary cuts its catchment
    is_entry="?",  # a seam, where the link goes on in this tile...
    is_exit="?",  # ...or in another
    is_fixed="?",
    is_frozen="?",  # whether the link is known from other things than its cross-sections
)


def places_of(nodes: np.ndarray) -> np.ndarray:
    places = np.empty(nodes.shape, complex)
    places.real, places.imag = nodes["x"], nodes["y"]
    return places


def centres_of(nodes: np.ndarray) -> np.ndarray:
    """Of the cells that the nodes stand for."""
    rows, cols = unpack_cells(nodes["cell"])
    return cols + 0.5 + 1j * (rows + 0.5)


def ends_of(lines: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """As x + iy."""
    return lines["ax"] + 1j * lines["ay"], lines["bx"] + 1j * lines["by"]


def levels_of(widths: np.ndarray) -> np.ndarray:
    return np.ceil(np.log2(widths / LEVEL_WIDTH)).clip(0, MOST_LEVELS - 1).astype(int)


def lengths_of(lines: np.ndarray) -> np.ndarray:
    return np.hypot(lines["bx"] - lines["ax"], lines["by"] - lines["ay"])


class Scene(NamedTuple):
    heights: list[Patch]  # by level, each with cells twice as wide; metres, NaN for nodata
    core: Box  # the part that this tile answers for
    padded: Box  # where its lines may lie: the core and its surroundings
    cell: float  # metres
    widths: tuple[float, float]  # the narrowest and widest channel
    height_step: float  # to which heights were rounded, or 0
    height_range: tuple[float, float]  # of the whole raster
    evidence: list[Patch] | None = None  # the user's probability of a channel, by level
    corner: tuple[int, int] = (0, 0)  # the raster's first row and column, from its CRS's origin

    def ground(self, parameters: Parameters) -> Ground:
        return prepare_ground(self.heights, self.cell, parameters, self.evidence, self.corner)
