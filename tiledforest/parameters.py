"""The tuned numbers of the default model. `benchmarks/fitting.py` fits and checks them.

An energy is a log-odds for each cell's length of channel, times a length in cells. A clear channel
has about -1 for each cell.
"""

from typing import NamedTuple


class Parameters(NamedTuple):
    # The evidence of banks.
    clear: float = 3.0  # the log-likelihood ratio of a centreline that is certain
    width_error: float = 0.5  # in the logarithm of a width, which halves that ratio
    brook: float = 0.125  # the share of a trough's width under which a channel in it is no thalweg
    gully: float = 15.0  # metres: the width up to which a channel may be as steep as it likes...
    steepest: float = 0.25  # ...and the share of its depth that a wide one may fall in a width...
    deepest: float = 4.0  # ...up to this depth in metres, as a valley is deeper still
    deep: float = 0.6  # metres: the depth from which any straight trough is taken for a ditch
    landform: float = 2.5  # metres: finer cells show furrows and any bank, coarser ones landforms
    cover: float = 0.4  # the share of its depth by which the ground rises over a culvert
    bump: float = 0.3  # metres by which a bed or a shore may rise, and be no embankment or bank

    # Runoff, which begins a channel where banks cannot be seen.
    channel_area: float = 7500.0  # m² of slopes that feed a channel, on cells of 1 m...
    area_power: float = 0.6  # ...and the power of the cell size that it grows with, as heads blur
    slope: float = 0.04  # from which ground in hills sheds water, and is a valley's side...
    slope_length: float = 32.0  # ...and the metres over which the first is judged, to miss ditches
    roundness: float = 0.19  # of hollows, above which a district is hummocky...
    hummock_power: float = 12.0  # ...how soon that tells...
    hummock_slope: float = 5.0  # ...and how many times as steep its ground must then be
    drainage: float = 0.15  # log-odds of a channel, for the square of the e-folds of runoff
    valley: float = 1.35  # times `length`: what the floor of a valley with that runoff takes off
    valley_step: float = 1.7  # cells between the four heights across a valley, to span its floor
    valley_tilt: float = 170.0  # weight of the tilt across a line, which holds it to the floor

    # The prior on the forest.
    length: float = 0.77  # log-odds against a channel where nothing drains
    head: float = 2.5  # cells of clear channel that a branch must have...
    head_metres: float = 11.0  # ...and metres more, as furrows and ruts are short
    outlet_area: float = 1.6  # cells for an inland outlet, times √(m² of channel above)...
    outlet_runoff: float = 3.0  # ...and heads below slopes, as water goes on there
    embankment: float = 16.0  # against a cell under a metre of ground, where no link was weighed
    bend: float = 4.5  # cells² times the squared rates of change in direction and in log width...
    stiff: float = 4.0  # ...and the width in cells that doubles a bend's radius, as rivers sweep
    width_cost: float = 0.015  # log-odds against each e-fold of width; sets an unseen one

    # Widths, and those of streams whose banks are not seen.
    resolved: float = 1.5  # cells: the width from which banks can be measured, and twice it fully
    blur: float = 0.9  # cells that averaging and interpolation add to a width, in quadrature
    faint: float = 0.5  # the log-likelihood ratio from which banks say more than runoff does
    usual_width: float = 2.7  # metres, where 1 km² drains...
    width_power: float = 0.35  # ...and the power of the area that it grows with
    width_spread: float = 1.2  # in the logarithm of a width, at which faint banks count by half
    width_range: float = 500.0  # metres along a stream at which a measured width counts as much

    # How sure a direction is.
    fall_length: float = 150.0  # metres along a stream, over which its bed's heights are averaged
    fall_error: float = 0.05  # metres of fall that raise the odds of a direction e-fold

    # Links between channels, in log-odds. `connections.links` has the terms that these weigh.
    link: float = 8.3  # for a link that no term speaks for or against
    link_unseen: float = 1.3
    link_turn: float = 0.45
    link_step: float = 2.6
    link_filled: float = 2.6
    link_span: float = 0.6
    link_side: float = 1.45
    link_embankment: float = 1.0
    link_taper: float = 2.1
    link_size: float = 0.5
    link_head: float = 3.0  # against an end with no link...
    link_fork: float = 2.0  # ...each link after an end's first...
    link_outlet: float = 4.0  # ...and channels with no way out
    independent: float = 3.0  # cells of a stretch that count as one observation
    sweeps: float = 40.0  # in each of which every move is tried

    # Routing.
    trench: float = 2.5  # metres, beyond its depth, by which a channel is lowered to keep its water
    notch: float = 0.1  # share of that by which the surest link lies higher, to come second
    culvert: float = 120.0  # metres: the longest gap that is tried
    given_trench: float = 5.0  # metres by which a given line lies below its bed
    basin_depth: float = 2.0  # metres: a closed basin is at least this deep...
    basin_storage: float = 0.4  # ...and holds this many metres of runoff from its catchment

    # Level water.
    precision: float = 0.001  # metres by which even flattened water is uneven
    ripple: float = 0.01  # metres from a surface's level, within which its margin belongs to it
    waves: float = 0.15  # metres by which a pond that was not flattened is uneven...
    pond_bank: float = 0.4  # ...and the least height of its banks, as a field may be as even
    water_area: float = 2000.0  # m² of the smallest water body: less is a roof or a yard
    flat_shore: float = 0.01  # share of its area that counts with no bank, as it may be a terrace
    low_shore: float = 0.15  # share of a shore that may lie below the water, as a dam does
    open_water: float = 300.0  # metres from any data, at which nodata is no longer a river
    sea_level: float = 2.0  # metres from zero, for tides and datums
    river_length: float = 12.0  # widths: a longer water body is a river

    # Annealing.
    spacing: float = 2.8  # cells between the first nodes of a narrow channel, to follow its bends
    margin: float = 2.0  # the factor by which annealing may raise a link's evidence
    settled: float = 0.6  # the share of `clear` from which an edge needs no annealing
    proposals: float = 24.0  # for each edge that does; more gain little
    hot: float = 0.1  # cells: the first temperature, low enough to keep a faint line in place

    # Not tuned: `Settings` and `settings.Prior` describe these, and set them.
    exaggeration: float = 1.0  # of the heights, as the evidence reads them
    has_flow: bool = True  # if not, lines are only joined, and have no areas or culverts
    has_water: bool = True  # whether level water is looked for
    evidence_cell: float = 0.0  # the metres that the evidence takes a cell for, if not its own
    height_step: float = 0.0  # to which heights were rounded
    min_depth: float = 0.0
    min_area: float = 0.0
    ways_down: float = 0.0
    uphill: float = 0.0
    uphill_tolerance: float = 0.0
    angle: float = 0.0
