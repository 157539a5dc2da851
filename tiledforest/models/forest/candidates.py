"""The lines that a tile's forest is chosen from: the flow paths with runoff or banks above them."""

import math
from typing import NamedTuple

import numpy as np

from tiledforest.drainage.conditioning import LEAST_CHANNEL, cells_at
from tiledforest.drainage.flooding import OUT, PIT, steps_of
from tiledforest.drainage.routing import RUNOFF_STEPS, Flow, Sum
from tiledforest.drainage.waterbodies import Kind
from tiledforest.evidence.ground import Ground
from tiledforest.evidence.points import ALIGNED, points_at_cells
from tiledforest.evidence.sections import find_floors
from tiledforest.kernels import graphs
from tiledforest.kernels.rasters import Box, Patch
from tiledforest.kernels.records import records
from tiledforest.models.forest import tracing
from tiledforest.models.scene import NODE, Evidence, Outlet, places_of
from tiledforest.models.tuning import channel_cells
from tiledforest.parameters import Parameters

GIVEN_RATIO = 1000.0  # the log-likelihood ratio of a line that the user gave
FAINT = 0.5  # the share of a channel's runoff from which a valley begins to count
INSET = 0.25  # cells by which free nodes keep clear of a seam


class Routed(NamedTuple):
    """A tile's flow tree, and what is known of each of its cells."""

    flow: Flow
    weights: np.ndarray
    points: np.ndarray  # as in `Channels`
    given: np.ndarray
    to_shore: np.ndarray
    body: np.ndarray  # each cell's row in...
    bodies: np.ndarray  # ...the tile's `waterbodies.BODY`s, after a blank one for the land
    is_hole: np.ndarray
    shape: tuple[int, int]  # of the whole raster

    def of_bodies(self, name: str, index: np.ndarray) -> np.ndarray:
        return self.bodies[name][self.body.flat[index]]

    def is_sea(self, index: np.ndarray) -> np.ndarray:
        return self.of_bodies("kind", index) == Kind.SEA

    @property
    def patch(self) -> Patch:
        return Patch(self.to_shore, self.flow.left, self.flow.top, 1)

    @property
    def box(self) -> Box:
        """Where free nodes may lie."""
        (rows, cols), left, top = self.to_shore.shape, self.flow.left, self.flow.top
        inset = 1.5 + INSET
        return left + inset, top + inset, left + cols - inset, top + rows - inset


def _channel_cells(parameters: Parameters, cell: float) -> float:
    """At the user's threshold, runoff alone must outweigh the prior."""
    outweighs = math.exp(math.sqrt(2 * parameters.length / parameters.drainage))
    return min(channel_cells(parameters, cell), parameters.min_area / cell**2 / outweighs or np.inf)


def _support(sums: np.ndarray, area: float) -> np.ndarray:
    """1 where there is just enough runoff or channel upstream for a line."""
    support = sums[:, Sum.RUNOFF] * (1 / (RUNOFF_STEPS * area * FAINT))
    support += sums[:, Sum.CHANNEL] * (1 / LEAST_CHANNEL)
    return support


def flow_paths(flow: Flow, cell: float, parameters: Parameters) -> np.ndarray:
    """The flat indices of the cells that may have a line. `cell` is in metres."""
    index = np.flatnonzero(_support(flow.sums, _channel_cells(parameters, cell)) >= 1)
    return index[flow.sums[index, Sum.AREA] >= parameters.min_area / cell**2]


def _as_tree(routed: Routed, index: np.ndarray, area: float, has_threshold: bool) -> np.ndarray:
    """Flow paths as a tree of `tracing.CELL`."""
    flow = routed.flow
    ways, cols = flow.directions.flat[index], flow.directions.shape[1]
    cells = records(len(index), tracing.CELL)
    cells["x"], cells["y"] = index % cols + flow.left + 0.5, index // cols + flow.top + 0.5
    cells["below"] = np.where(ways < PIT, np.searchsorted(index, index + steps_of(cols)[ways]), -1)
    upper = np.flatnonzero(ways < PIT)
    upper = upper[np.argsort(_support(flow.sums[index[upper]], area), kind="stable")]
    cells["main"] = -1
    cells["main"][cells["below"][upper]] = upper  # the last to be written is the largest
    is_sea = routed.is_sea(index)
    cells["is_fixed"] = (ways >= PIT) | np.isin(index, flow.entries)
    # A head stays at the data's boundary, or at the user's threshold.
    cells["is_fixed"] |= (cells["main"] < 0) & (
        (routed.weights[index, Sum.BOUNDARY] > 0) | has_threshold
    )
    cells["is_fixed"][cells["below"][upper[~is_sea[upper] & is_sea[cells["below"][upper]]]]] = True
    return cells


def _beside(cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The cell above each one and the cell below it, or itself."""
    own, above, below = np.arange(len(cells)), cells["main"], cells["below"]
    return np.where(above < 0, own, above), np.where(below < 0, own, below)


def _along_points(
    routed: Routed, index: np.ndarray, cells: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The width of the channel that each cell runs along, or 0; and the step to its middle."""
    if not len(routed.points):
        return np.zeros(len(cells)), np.zeros(len(cells), complex)
    nearest = points_at_cells(routed.points, routed.patch).flat[index]
    x, y, ux, uy, width = (routed.points[name][nearest] for name in ("x", "y", "ux", "uy", "width"))
    above, below = _beside(cells)
    way = places_of(cells)[below] - places_of(cells)[above]
    is_along = (abs(way.real * ux + way.imag * uy) > ALIGNED * abs(way)) & (nearest >= 0)
    aside = (y - cells["y"]) * ux - (x - cells["x"]) * uy
    return width * is_along, aside * is_along * (1j * ux - uy)


def _across_gaps(
    routed: Routed, index: np.ndarray, cells: np.ndarray, width: np.ndarray
) -> np.ndarray:
    """A gap has the width of the channel above it, or, where a river enters the data, below it."""
    is_water, main = routed.to_shore.flat[index] > 0, cells["main"]
    above = graphs.first_known(np.where(is_water[main] > is_water, -1, main), width > 0)
    is_entering = (routed.weights[index, Sum.BOUNDARY] > 0) & (width == 0)
    is_entering &= routed.flow.sums[index, Sum.CHANNEL] > 0
    return width[np.where(is_entering[above], graphs.first_known(cells["below"], width > 0), above)]


def _on_given(routed: Routed, index: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """The point of a given line that each cell follows, or -1."""
    at, inside = cells_at(routed.given["x"], routed.given["y"], routed.patch)
    if not len(at):
        return np.full(len(cells), -1)
    points = np.full(routed.to_shore.size, -1)
    points[at] = np.flatnonzero(inside)
    points, below = points[index], cells["below"]
    # A cell at the corner of a staircase has no such cell above it, and is no branch.
    is_fed = np.isin(index, routed.flow.entries)
    is_fed[below[(points >= 0) & (below >= 0)]] = True
    return np.where(is_fed & (points[below] >= 0), points, -1)


def _on_floors(
    ground: Ground,
    cells: np.ndarray,
    to_middle: np.ndarray,
    has_runoff: np.ndarray,
    is_seen: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Smooth lines along the channels that are seen, or else the valleys; and `valley_floor`."""
    places, (above, below) = places_of(cells) + to_middle * ~cells["is_fixed"], _beside(cells)
    weights = 0.25 * ~cells["is_fixed"] * (cells["main"] >= 0)
    for _ in range(2):  # a mean of 1-2-1, twice, takes out the steps between cells
        places += weights * (places[above] + places[below] - 2 * places)
    to_floor, floors = np.zeros_like(places), np.zeros(len(cells))
    ways = np.sign(places[below] - places[above]) * has_runoff
    find_floors(ground, places, ways, to_floor, floors)
    return places + to_floor * ~is_seen, floors


def _outlets(
    routed: Routed,
    index: np.ndarray,
    nodes: np.ndarray,
    runoff: np.ndarray,
    cell: float,
    parameters: Parameters,
) -> None:
    """Water leaves freely at the boundary. Elsewhere, the more channel above, the less likely."""
    ways, (rows, cols) = routed.flow.directions.flat[index], routed.shape
    to_edge = np.min([nodes["x"], nodes["y"], cols - nodes["x"], rows - nodes["y"]], axis=0)
    kinds = routed.is_sea(index), to_edge < 3, routed.weights[index, Sum.BOUNDARY] > 0
    nodes["outlet_type"] = np.select(kinds, [Outlet.SEA, Outlet.EDGE, Outlet.NODATA], Outlet.INLAND)
    nodes["head"] = head = parameters.head + parameters.head_metres / cell
    alone, sums = head + nodes["width"], routed.flow.sums[index]
    above = parameters.outlet_area * cell**2 * nodes["width"] * sums[:, Sum.CHANNEL]
    sloping = sums[:, Sum.RUNOFF] / (RUNOFF_STEPS * sums[:, Sum.AREA].clip(1))
    above += alone * parameters.outlet_runoff * (sloping + runoff**2)
    nodes["outlet"] = alone + above * ((ways < PIT) | nodes["is_exit"])
    nodes["outlet"][ways == OUT] = 0
    # As much as crossing half of the widest river, so that tributaries join an estuary's line.
    nodes["outlet"][kinds[0]] = parameters.slim * 0.5 * parameters.open_water / cell


def candidates(
    routed: Routed,
    index: np.ndarray,
    ground: Ground,
    widths: tuple[float, float],
    parameters: Parameters,
) -> tuple[np.ndarray, np.ndarray]:
    """Flow paths as a forest of `NODE`s whose links do not cross; and the link of each cell."""
    if not len(index):
        return records(0, NODE), index
    cell = ground.rules["cell"][0]
    flow, area = routed.flow, _channel_cells(parameters, cell)
    cells = _as_tree(routed, index, area, parameters.min_area > 0)
    sums, below, centres = flow.sums[index], cells["below"], places_of(cells)
    runoff = sums[:, Sum.RUNOFF] / (RUNOFF_STEPS * area)
    to_shore, point = routed.to_shore.flat[index], _on_given(routed, index, cells)
    is_water, is_given = to_shore > 0, point >= 0
    is_middle = is_water & (routed.weights[index, Sum.CHANNEL] > 0)
    is_middle &= ~routed.is_sea(index) | (2 * to_shore * cell < parameters.open_water)
    given = routed.given[point[is_given]]

    banks, to_middle = _along_points(routed, index, cells)
    width = np.where(is_water, is_middle * (2 * to_shore - 1), banks)
    width[is_given] = np.where(given["width"] > 0, given["width"], width[is_given])
    width = np.maximum(_across_gaps(routed, index, cells, width), widths[0])
    cells["width"] = np.where(is_given, widths[0], width)  # which is followed closely
    places, floors = _on_floors(
        ground, cells, to_middle * ~is_water, runoff > FAINT, is_water | (banks > 0)
    )
    places[is_given], (left, top, right, bottom) = places_of(given), routed.box
    places = places.real.clip(left, right) + 1j * places.imag.clip(top, bottom)
    places = np.where(cells["is_fixed"], centres, places)
    is_node, last = tracing.choose_nodes(cells, places, parameters)

    log_odds = parameters.drainage * np.log(runoff.clip(1)) ** 2
    is_faint = routed.is_sea(index) | (runoff < 1)  # a stream crosses any lake
    on_water = parameters.slim * is_faint - is_middle * routed.of_bodies("ratio", index)
    energy = np.where(is_water, on_water, -log_odds)
    energy[is_given] = parameters.length - given["ratio"]
    is_users = np.zeros(len(cells), bool)
    is_users[is_given] = given["ratio"] == GIVEN_RATIO
    steps, ends = np.where(below < 0, 1, abs(centres[below] - centres)), last[is_node]

    def total(values: np.ndarray) -> np.ndarray:
        return np.bincount(last, steps * values)[ends]

    def mean(values: np.ndarray) -> np.ndarray:
        return total(values) / total(np.ones(1))

    nodes = records(len(ends), NODE)
    nodes["x"], nodes["y"] = places[is_node].real, places[is_node].imag
    nodes["below"] = np.where(below[is_node] < 0, -1, (np.cumsum(is_node) - 1)[below[ends]])
    nodes["cell"], nodes["last_cell"] = flow.ids(index[is_node]), flow.ids(index[ends])
    nodes["area"], nodes["is_partial"] = sums[ends, Sum.AREA], sums[ends, Sum.BOUNDARY] > 0
    nodes["is_frozen"] = mean(is_water | is_given) >= 0.5
    width = np.exp(mean(np.log(width)))
    nodes["width"] = np.where(nodes["is_frozen"], width, width.clip(*widths))
    nodes["flow_energy"] = total(energy)
    # The floor as the flow path found it: annealing would find some hollow on any slope.
    nodes["drainage"] = mean(floors * ((runoff - FAINT) / (1 - FAINT)).clip(0, 1))
    kinds = mean(is_users) >= 0.5, mean(is_water) >= 0.5, nodes["is_frozen"]
    nodes["evidence"] = np.select(kinds, [Evidence.GIVEN, Evidence.WATER, Evidence.BANKS])
    nodes["in_hole"] = mean(routed.is_hole.flat[index] & ~is_water) >= 0.5
    nodes["is_entry"] = np.isin(index[is_node], flow.entries)
    nodes["is_exit"] = np.isin(index[is_node], flow.exits)
    nodes["is_fixed"] = cells["is_fixed"][is_node]
    _outlets(routed, index[is_node], nodes, runoff[is_node], cell, parameters)
    node_of = np.zeros(len(cells), np.int64)
    node_of[ends] = np.arange(len(ends))
    return nodes, node_of[last]
