"""The lines that a tile's forest is chosen from: the flow paths with runoff or banks above them."""

import math
from typing import NamedTuple

import numpy as np

from tiledforest.drainage.conditioning import LEAST_CHANNEL
from tiledforest.drainage.flooding import OUT, PIT, steps_of
from tiledforest.drainage.routing import RUNOFF_STEPS, Flow, Sum
from tiledforest.evidence.points import ALIGNED, POINT, points_at_cells
from tiledforest.evidence.sections import find_floors
from tiledforest.kernels import graphs
from tiledforest.kernels.rasters import Box, Patch
from tiledforest.kernels.records import Record, records
from tiledforest.models.forest import energy
from tiledforest.models.forest.given import follow_given
from tiledforest.models.forest.model import Model
from tiledforest.models.forest.tracing import smooth_along
from tiledforest.models.scene import NODE, Evidence, Outlet, centres_of, places_of
from tiledforest.models.tuning import channel_cells

FAINT = 0.5  # the share of a channel's runoff from which a valley begins to count
ASIDE = 2  # the most cells that a node moves to its channel's middle; more makes lines zigzag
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
    barriers: np.ndarray = np.empty(0, object)

    @property
    def patch(self) -> Patch:
        return Patch(self.to_shore, self.flow.left, self.flow.top, 1)

    @property
    def box(self) -> Box:
        """Where free nodes may lie."""
        (rows, cols), left, top = self.to_shore.shape, self.flow.left, self.flow.top
        inset = 1.5 + INSET
        return left + inset, top + inset, left + cols - inset, top + rows - inset


def _channel_cells(params: Record) -> float:
    """The cells that feed a channel; so few that runoff keeps any stream with `min_area`."""
    outweighs = math.exp(math.sqrt(2 * params["length"] / params["drainage"]))
    usual = channel_cells(params["channel_area"], params["area_power"], params["cell"])
    return min(usual, params["min_area"] / params["cell"] ** 2 / outweighs or np.inf)


class _Paths:
    """The cells that may have a line. `above` and `ahead` are each one's neighbours, or itself."""

    def __init__(self, routed: Routed, params: Record) -> None:
        flow, area, cell = routed.flow, _channel_cells(params), params["cell"]
        support = flow.sums[:, Sum.RUNOFF] * (1 / (RUNOFF_STEPS * area * FAINT))
        support += flow.sums[:, Sum.CHANNEL] * (1 / LEAST_CHANNEL)
        index = np.flatnonzero(support >= 1)
        is_large = flow.sums[index, Sum.AREA] >= params["min_area"] / cell**2
        self.index = index = index[is_large | (flow.sums[index, Sum.GIVEN] > 0)]
        self.directions, self.sums = flow.directions.flat[index], flow.sums.take(index, 0)
        self.own, steps = np.arange(len(index)), steps_of(flow.directions.shape[1])
        self.ahead = np.searchsorted(index, index + steps[self.directions])
        self.below = np.where(self.directions < PIT, self.ahead, -1)
        main = graphs.main_inflows(self.below, support[index])
        self.above = np.where(main < 0, self.own, main)
        self.runoff = self.sums[:, Sum.RUNOFF] / (RUNOFF_STEPS * area)  # 1 feeds a channel
        self.is_boundary = routed.weights[index, Sum.BOUNDARY] > 0
        self.body = routed.bodies.take(routed.body.take(index))
        self.to_shore = routed.to_shore.flat[index]
        self.is_water, self.is_sea = self.to_shore > 0, self.body["ends_rivers"]
        self.is_middle = self.is_water & (routed.weights[index, Sum.CHANNEL] > 0)
        self.is_along_side = self.is_water & self.is_boundary & self.is_boundary[self.ahead]
        self.is_middle &= ~self.is_along_side
        self.is_middle &= ~self.is_sea | (2 * self.to_shore * cell < params["open_water"])


def _nodes_on(paths: _Paths, routed: Routed, has_threshold: bool) -> np.ndarray:
    nodes, flow, ahead = records(len(paths.index), NODE), routed.flow, paths.ahead
    nodes["below"] = paths.below
    nodes["cell"] = nodes["last_cell"] = flow.ids(paths.index)
    nodes["area"], nodes["is_partial"] = paths.sums[:, Sum.AREA], paths.sums[:, Sum.BOUNDARY] > 0
    nodes["is_entry"] = np.isin(paths.index, flow.entries)
    nodes["is_exit"] = np.isin(paths.index, flow.exits)
    nodes["is_frozen"], nodes["evidence"] = paths.is_water, paths.is_water * Evidence.WATER
    nodes["in_hole"] = routed.is_hole.flat[paths.index] & ~paths.is_water
    # Annealing must not move a head off the boundary or the user's threshold, nor a river's mouth.
    is_held = (paths.above == paths.own) & (paths.is_boundary | has_threshold)
    nodes["is_fixed"] = (paths.directions >= PIT) | nodes["is_entry"] | is_held
    nodes["is_fixed"][ahead[paths.is_sea[ahead] & ~paths.is_sea]] = True
    return nodes


def _widths(paths: _Paths, banks: np.ndarray, narrowest: float) -> np.ndarray:
    """A gap has the width of the channel above it, or, where a river enters the data, below it."""
    own, above, ahead, is_water = paths.own, paths.above, paths.ahead, paths.is_water
    width = np.where(is_water, paths.is_middle * (2 * paths.to_shore - 1), banks)
    source = graphs.first_known(above, (width > 0) | (above == own) | (is_water[above] > is_water))
    is_entering = paths.is_boundary & (width == 0) & (paths.sums[:, Sum.CHANNEL] > 0)
    further_down = graphs.first_known(ahead, (width > 0) | (ahead == own))
    width = width[np.where(is_entering[source], further_down, source)].clip(narrowest)
    stem = np.where(above[ahead] == own, ahead, own)  # a tributary keeps its width to its mouth
    return np.exp(smooth_along(np.log(width), above, stem, ~is_water, 4))


def _place(nodes: np.ndarray, paths: _Paths, routed: Routed, model: Model) -> None:
    """Put the nodes on smooth lines along the channels that are seen, or else the valleys."""
    centres, params, is_free = centres_of(nodes), model.params[0], ~nodes["is_fixed"]
    points = np.append(routed.points, records(1, POINT))  # the last, for none, has no direction
    nearest = points_at_cells(routed.points, routed.patch).flat[paths.index]
    along = (points["ux"] + 1j * points["uy"])[nearest]
    ways = centres[paths.ahead] - centres[paths.above]
    along *= (abs((ways * along.conj()).real) > ALIGNED * abs(ways)) & ~paths.is_water
    nodes["width"] = _widths(paths, points["width"][nearest] * (along != 0), params["min_width"])
    aside = ((places_of(points)[nearest] - centres) * along.conj()).imag
    aside = aside.clip(-ASIDE, ASIDE) * is_free
    is_inner = is_free & (paths.above != paths.own)
    places = smooth_along(centres + 1j * along * aside, paths.above, paths.ahead, is_inner, 2)

    to_floor, floors = np.zeros_like(places), np.zeros(len(places))
    ways = np.sign(places[paths.ahead] - places[paths.above]) * (paths.runoff > FAINT)
    find_floors(model, places, ways, to_floor, floors)
    places += to_floor * (~paths.is_water & (along == 0))
    nodes["x"] = np.where(is_free, places.real.clip(params["left"], params["right"]), centres.real)
    nodes["y"] = np.where(is_free, places.imag.clip(params["top"], params["bottom"]), centres.imag)
    # Whether it is on a valley's floor is settled here, as annealing finds a hollow on any slope.
    nodes["drainage"] = floors * ((paths.runoff - FAINT) / (1 - FAINT)).clip(0, 1)


def _path_energy(paths: _Paths, params: Record) -> np.ndarray:
    """For a cell's length."""
    has_stream = (paths.runoff >= 1) & ~paths.is_sea & ~paths.is_along_side
    on_water = energy.level_water(params, paths.is_middle * paths.body["ratio"], has_stream)
    return np.where(paths.is_water, on_water, energy.runoff(params, paths.runoff))


def _outlets(nodes: np.ndarray, paths: _Paths, shape: tuple[int, int], params: Record) -> None:
    """The type and the energy of an outlet at each node. Water leaves freely at the boundary."""
    to_edge = np.min([nodes["x"], nodes["y"], shape[1] - nodes["x"], shape[0] - nodes["y"]], axis=0)
    kinds = paths.is_sea, to_edge < 3, paths.is_boundary
    nodes["outlet_type"] = np.select(kinds, [Outlet.SEA, Outlet.EDGE, Outlet.NODATA], Outlet.INLAND)
    channel_area = nodes["width"] * paths.sums[:, Sum.CHANNEL]
    inland = energy.inland_outlet(params, nodes["head"], paths.runoff, channel_area)
    is_pit = (paths.directions >= PIT) & ~nodes["is_exit"]  # where even a river ends
    is_free = (paths.directions == OUT) | paths.is_along_side
    costs = energy.sea_outlet(params), 0.0, nodes["head"]
    nodes["outlet"] = np.select([paths.is_sea, is_free, is_pit], costs, inland)


def candidates(routed: Routed, model: Model) -> np.ndarray:
    """The flow paths as a forest with a `NODE` for each cell."""
    paths = _Paths(routed, params := model.params[0])
    nodes = _nodes_on(paths, routed, params["min_area"] > 0)
    _place(nodes, paths, routed, model)
    nodes["flow_energy"] = _path_energy(paths, params)
    # A river that enters the data does not begin there, so its width costs nothing.
    nodes["head"] = energy.head(params, nodes["width"] * ~paths.is_boundary)
    follow_given(nodes, routed.given, params)
    nodes["flow_energy"] *= abs(centres_of(nodes)[paths.ahead] - centres_of(nodes)).clip(1)
    _outlets(nodes, paths, routed.shape, params)
    return nodes
