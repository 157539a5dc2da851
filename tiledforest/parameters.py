"""The tuned numbers of the default model. `benchmarks/fitting.py` fits and checks them.

An energy is a log-odds for each cell's length of channel, times a length in cells. A clear channel
has about -1 for each cell.
"""

from typing import NamedTuple


class Parameters(NamedTuple):
    # The cross-section.
    blur: float = 0.55  # cells by which gridding widens a channel
    bank_run: float = 0.71  # half-widths from the middle of a bank to its top...
    bank: float = 11.0  # ...but at most these metres, as a wide river's banks are no gentler
    lean: float = 0.5  # times the slope beyond a bank that is taken off, as a valley has no banks
    uneven: float = 0.2  # weight of the bed's departures from an even slope, as at a channel's end
    raised: float = 0.1  # weight of the banks' height above the land, as between two embankments
    misfit: float = 0.52  # weight of the banks' departures from a trapezoid
    deepest: float = 15.0  # metres of depth that are a whole misfit: deeper troughs are valleys
    steepest: float = 1.1  # metres of fall over one width, likewise: dry hollows slope

    # The noise that a channel's depth is held against.
    roughness: float = 1.0  # times the local second differences
    landform: float = 2.5  # metres: finer cells show furrows and any bank, coarser ones landforms
    clutter: float = 0.4  # share of their roughness that finer cells get, as kerbs line a gutter
    least_noise: float = 0.003  # metres, however smooth the ground
    least_slope: float = 0.0075  # metres for each metre of width, as hollows are shallow...
    wide: float = 25.0  # ...up to this width in metres if the bed is flat, as a full river's is

    # Runoff, which begins a channel where banks cannot be seen.
    channel_area: float = 7500.0  # m² of slopes that feed a channel, on cells of 1 m...
    area_power: float = 0.6  # ...and the power of the cell size that it grows with, as heads blur
    slope_length: float = 32.0  # metres over which ground is judged to slope...
    hill_fall: float = 2.5  # ...and the metres that hills fall; ground with half of it counts half
    roundness: float = 0.19  # of hollows, above which a district is hummocky...
    hummock_power: float = 12.0  # ...how soon that tells...
    hummock_slope: float = 5.0  # ...and how many times as steep its ground must then be
    drainage: float = 0.12  # log-odds of a channel, for the square of the e-folds of runoff
    valley: float = 1.2  # times `length`: what the floor of a valley with that runoff takes off
    valley_slope: float = 0.05  # of the sides at which ground is half sure to be a valley
    valley_tilt: float = 220.0  # weight of the tilt across a line, which holds it to the floor

    # The prior on the forest.
    length: float = 0.77  # log-odds against a channel where nothing drains
    head: float = 3.0  # cells of clear channel that a branch must have...
    head_metres: float = 8.0  # ...and metres more, as furrows and ruts are short
    outlet: float = 1.0  # heads that an inland outlet costs, with nothing upstream
    outlet_area: float = 0.016  # cells more for each m² of channel upstream...
    outlet_runoff: float = 3.0  # ...and outlets more below slopes, as water goes on there
    bend: float = 4.5  # cells² times the squared rates of change in direction and in log width
    slim: float = 0.015  # log-odds against each e-fold of width, which determines an unseen one

    # Routing.
    trench: float = 2.5  # metres, beyond its depth, by which a channel is lowered to keep its water
    culvert: float = 120.0  # metres: the longest gap that is tried
    gap: float = 15.0  # cells of level land that a channel crosses as readily as any low pass
    cover: float = 0.3  # what a cell counts for instead, under an embankment or in a hollow
    basin_depth: float = 2.0  # metres: a closed basin is at least this deep...
    basin_storage: float = 0.4  # ...and holds this many metres of runoff from its catchment

    # Level water.
    level: float = 0.001  # metres by which flattened water may be uneven; and its greatest slope
    water_area: float = 2000.0  # m² of the smallest water body: less is a roof or a yard
    low_shore: float = 0.15  # share of a shore that may lie below the water, as a dam does
    open_water: float = 300.0  # metres from any data, at which nodata is no longer a river
    sea_level: float = 2.0  # metres from zero, for tides and datums
    river_length: float = 12.0  # widths: a longer water body is a river

    # Annealing.
    spacing: float = 3.0  # cells between the first nodes of a narrow channel
    margin: float = 2.0  # the factor by which annealing may raise a link's evidence
    proposals: float = 40.0  # for each edge
    hot: float = 0.06  # cells: the first temperature

    # Not tuned: `Settings` and `settings.Prior` describe these, and set them.
    min_area: float = 0.0
    ways_down: float = 0.0
    uphill: float = 0.0
    uphill_tolerance: float = 0.0
    angle: float = 0.0
