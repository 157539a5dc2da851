"""Cross-sections of the reaches: where they lie, the ground along them, and what it measures."""

from functools import partial
from numbers import Real
from typing import TYPE_CHECKING

import geopandas
import numpy as np
import pandas
import shapely
from scipy import ndimage

from tiledforest import storage
from tiledforest.errors import InputError
from tiledforest.formats import features, schema
from tiledforest.kernels.distances import spread
from tiledforest.options import Location
from tiledforest.products.site import Inputs, open_site
from tiledforest.pyramid.store import Pyramid

if TYPE_CHECKING:
    from distributed import Client

_ACROSS = np.linspace(-1, 1, 65)  # a section's vertices, from its left end as seen downstream
_LONGEST, _SHORTEST = (1.0, 2.0), (0.75, 1.0)  # each way from the line: widths, and cells more
_BANK_TOP = 2 / 3  # the share of its steepest slope that a rounded bank has at its sharpest bend
_MARGIN = 8  # cells that bear on a spline
_GROUP = 512  # cells a side, of the square whose sections one task reads


def find_sections(
    inputs: Inputs, spacing: float, output: Location | None, client: "Client | None"
) -> geopandas.GeoDataFrame:
    grid = inputs.terrain.grid
    if not (isinstance(spacing, Real) and grid.cell / 2 <= spacing < np.inf):
        least = f"at least half a cell, {grid.cell / 2:.4g} m"
        raise InputError(f"--spacing is {spacing!r}; give a distance in metres of {least}")
    if url := None if output is None else storage.absolute(output):
        features.check_output(url, inputs.settings.overwrite, inputs.files)
    with open_site(inputs, client, url, "sections") as site:
        table = _shorten_crossing_sections(_stations(inputs, spacing), _covered_lines(inputs))
        places = _vertices(table, _ACROSS)
        squares = table["centre"].to_numpy().view(float).reshape(-1, 2) // _GROUP
        groups = list(table.groupby([*squares.T]).indices.values())
        heights, read_group = np.empty(places.shape), partial(_heights, site.pyramid)
        found = site.run("Reading sections", read_group, [places[rows] for rows in groups])
        for values, rows in zip(found, groups, strict=True):
            heights[rows] = values
    is_known = np.isfinite(heights).all(axis=1)
    table, places, heights = table[is_known], places[is_known], heights[is_known]
    measures = _measure(
        heights, *(grid.cell * table[name].to_numpy() for name in ("half", "width"))
    )
    lines = shapely.linestrings(np.stack([places.real, places.imag, heights], axis=-1))
    table = table[["reach_id", "station"]].reset_index(drop=True).assign(**measures)
    crs = schema.declared_crs(inputs.network.stored.crs)
    table = geopandas.GeoDataFrame(table, geometry=inputs.from_cells(lines), crs=crs)
    if url:
        features.write(table, url, "sections")
    return table


def _in_cells(inputs: Inputs, lines: np.ndarray) -> np.ndarray:
    xyz, line = inputs.in_cells(lines)
    return shapely.linestrings(xyz[:, :2], indices=line) if len(lines) else lines


def _stations(inputs: Inputs, spacing: float) -> pandas.DataFrame:
    """Places as x + iy, and lengths, are in cells; only `station` is in metres."""
    reaches, grid = inputs.network.frame("reaches"), inputs.terrain.grid
    lines = _in_cells(inputs, reaches.geometry.to_numpy())
    lengths = grid.cell * np.nan_to_num(shapely.length(lines), posinf=0)
    counts = np.maximum(1, np.round(lengths / spacing)).astype(int) * (lengths > 0)
    reach = np.repeat(np.arange(len(lines)), counts)
    # They are centred along the reach, which keeps them clear of the confluences.
    rank = np.arange(len(reach)) - (counts.cumsum() - counts / 2 - 0.5)[reach]
    station = lengths[reach] / 2 + spacing * rank
    width = reaches["width"].to_numpy()[reach] / grid.cell

    def along(cells: np.ndarray | float) -> np.ndarray:
        points = shapely.line_interpolate_point(lines[reach], (station / grid.cell + cells).clip(0))
        return shapely.get_coordinates(points) @ (1, 1j)

    course = along(width + 2) - along(-width - 2)  # a chord, which passes over the small bends
    right = 1j * np.exp(1j * np.angle(course)) * -np.sign(np.prod(grid.step))
    columns = {"reach_id": reaches["reach_id"].to_numpy()[reach], "station": station}
    columns |= {"centre": along(0), "right": right, "width": width}
    return pandas.DataFrame(columns | {"half": _LONGEST[0] * width + _LONGEST[1]})


def _covered_lines(inputs: Inputs) -> np.ndarray:
    """The culverts, and the edges that pass under something or over a hole."""
    edges = (table.filter(table["bridged"]) for table in inputs.network.tables("edges"))
    found = map(schema.geometry_of, [*edges, *inputs.network.tables("culverts")])
    return _in_cells(inputs, np.concatenate([np.empty(0, object), *found]))


def _vertices(table: pandas.DataFrame, across: np.ndarray) -> np.ndarray:
    arms = (table["half"] * table["right"]).to_numpy()
    return table["centre"].to_numpy()[:, None] + arms[:, None] * across


def _lines(table: pandas.DataFrame) -> np.ndarray:
    ends = _vertices(table, np.array([-1, 1]))
    return shapely.linestrings(np.stack([ends.real, ends.imag], axis=-1))


def _shorten_crossing_sections(table: pandas.DataFrame, covered: np.ndarray) -> pandas.DataFrame:
    """Shorten the sections that cross another or a culvert. Leave out those that still do."""
    lines, half = _lines(table), table["half"].to_numpy().copy()
    others = np.append(lines, covered)
    one, other = shapely.STRtree(others).query(lines, "intersects")
    one, other = one[one != other], other[one != other]
    crossings = shapely.intersection(lines[one], others[other])
    np.minimum.at(half, one, 0.95 * shapely.distance(shapely.centroid(lines[one]), crossings))
    table = table.assign(half=np.maximum(half, _SHORTEST[0] * table["width"] + _SHORTEST[1]))

    lines, is_kept = _lines(table), np.ones(len(table), bool)
    is_kept[shapely.STRtree(covered).query(lines, "dwithin", 1e-3)[0]] = False
    one, other = shapely.STRtree(lines).query(lines, "dwithin", 1e-3)
    rank = np.argsort(np.argsort(-table["width"].to_numpy(), kind="stable"))  # the widest stays
    pairs = np.column_stack([one, other])[rank[one] < rank[other]]
    for wider, narrower in pairs[np.argsort(rank[pairs[:, 0]])].tolist():
        is_kept[narrower] &= not is_kept[wider]
    return table[is_kept]


def _heights(pyramid: Pyramid, places: np.ndarray) -> np.ndarray:
    """By cubic splines, since straight lines between the cells would widen a narrow channel."""
    at = np.array([places.imag, places.real]) - 0.5  # counted between the cells' centres
    first, last = np.floor(at.min(axis=(1, 2))) - _MARGIN, np.ceil(at.max(axis=(1, 2))) + _MARGIN
    ground, at = pyramid.read(0, *map(slice, first, last)), at - first[:, None, None]
    heights = ndimage.map_coordinates(spread(ground, ~np.isnan(ground)), at, mode="nearest")
    return np.where(np.isnan(ndimage.map_coordinates(ground, at, order=0)), np.nan, heights)


def _bank_top(rise: np.ndarray, least: np.ndarray) -> np.ndarray:
    """How many vertices from the bed a bank first flattens, once it has risen by `least`."""
    slope = np.diff(rise, append=rise[:, -1:] - 1)
    is_flat = slope <= _BANK_TOP * np.maximum.accumulate(slope, axis=1)
    return (is_flat & (rise >= least)).argmax(axis=1)[:, None]


def _measure(heights: np.ndarray, half: np.ndarray, width: np.ndarray) -> dict[str, np.ndarray]:
    """In metres. The bed is the lowest vertex within half the reach's `width` of its line."""
    rows, index = np.arange(len(heights))[:, None], np.arange(len(_ACROSS))
    is_near = abs(_ACROSS) <= np.maximum(0.5 * width / half, 0.25)[:, None]
    bed = np.where(is_near, heights, np.inf).argmin(axis=1)[:, None]
    rise = heights - heights[rows, bed]
    sides = np.array([rise[rows, (bed + way * index).clip(0, index[-1])] for way in (-1, 1)])
    least = 0.5 * sides.max(axis=2).min(axis=0)[:, None]  # so that a bar in the bed is no bank
    left, right = bed - _bank_top(sides[0], least), bed + _bank_top(sides[1], least)
    depth = np.minimum(rise[rows, left], rise[rows, right])
    # The stretches from each vertex to the next, and their lengths if they lie between the banks.
    low, high = np.minimum(rise[:, :-1], rise[:, 1:]), np.maximum(rise[:, :-1], rise[:, 1:])
    lengths = half[:, None] * np.diff(_ACROSS) * ((index[:-1] >= left) & (index[1:] <= right))

    def under(level: np.ndarray) -> np.ndarray:
        return lengths * ((level - low) / (high - low + 1e-9)).clip(0, 1)

    return {
        "width": under(depth / 2).sum(axis=1),
        "top_width": under(depth).sum(axis=1),
        "depth": depth[:, 0],
        "area": (under(depth) * (depth - (low + np.minimum(high, depth)) / 2)).sum(axis=1),
    }
