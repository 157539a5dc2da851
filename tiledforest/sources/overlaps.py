"""Sheets on the same ground, such as a terrain beside its hillshade, its slope or a surface model.

A name proves nothing. A sheet is left out only for what it declares, and where the choice between
two would be left to their names, both are refused.
"""

import numpy as np
import shapely
from pyproj import CRS

from tiledforest import storage
from tiledforest.errors import InputError
from tiledforest.pyramid import windows
from tiledforest.pyramid.grid import project
from tiledforest.sources.heights import Findings, Heights
from tiledforest.sources.lattice import apply, gather
from tiledforest.sources.mosaic import Mosaic
from tiledforest.sources.placement import choose_grid, lattice_of
from tiledforest.sources.seams import TOLERANCE
from tiledforest.sources.sheet import Sheet

_MOST_PAIRS = 16  # that are compared
_SAMPLE = 1024  # cells a side, of the finer sheet


def without_byproducts(sheets: list[Sheet], notes: list[str]) -> list[Sheet]:
    """Less those of 8 bits, or that `burn` wrote, which lie on other sheets or have no place."""
    is_derived = np.array([sheet.eight_bit or sheet.is_burnt for sheet in sheets])
    if is_derived.all() or not is_derived.any():
        return sheets
    one, other = _pairs(sheets)
    is_out = np.array([sheet.transform is None for sheet in sheets])
    is_out[one[~is_derived[other]]] = True
    if names := [sheets[index].name for index in np.flatnonzero(is_out & is_derived)]:
        notes.append(left_out_note(names))
    return [sheets[index] for index in np.flatnonzero(~(is_out & is_derived))]


def left_out_note(names: list[str]) -> str:
    listed = ", ".join(storage.file_name(name) for name in names[:3])
    more = f" and {len(names) - 3:,} more" if len(names) > 3 else ""
    return f"left out, as not the terrain: {listed}{more}; to read such a file, name it alone"


def check_agreement(sheets: list[Heights]) -> None:
    """Refuse two sheets that disagree, unless the user named both and one is finer."""
    pairs = [pair for pair in _pairs([each.sheet for each in sheets]).T if pair[0] < pair[1]]
    for pair in pairs[:: 1 + len(pairs) // _MOST_PAIRS]:
        one, other = sheets[pair[0]], sheets[pair[1]]
        names = one.sheet.name, other.sheet.name
        if gap := _disagreement(one, other):
            raise InputError(
                f"{' and '.join(names)} cover the same ground and differ by {gap:.3g} m; give "
                "only the terrain's sheets, by name or with a pattern such as '*_dtm.tif', or "
                "else a VRT that says which lies on top"
            )


def _disagreement(one: Heights, other: Heights) -> float:
    """Metres, in the middle of their common ground; 0 if two surveys may differ so."""
    lattices = [gather([each]) for each in (one, other)]
    fine, coarse = sorted((choose_grid(each, None, []) for each in lattices), key=lambda g: g.cell)
    is_chosen = fine.cell < 0.95 * coarse.cell and not (one.sheet.is_found or other.sheet.is_found)
    spans = [each.window_in(each.extent, lattice_of(coarse)) for (each,) in lattices]
    if is_chosen or not (common := windows.overlap(*spans)):
        return 0.0
    half = int(_SAMPLE / 2 * fine.cell / coarse.cell) + 2
    rows, cols = (
        slice((s.start + s.stop) // 2 - half, (s.start + s.stop) // 2 + half) for s in common
    )
    window = windows.overlap((rows, cols), common) or common
    first, second = (Mosaic.of(coarse, each, None).read(window, Findings()) for each in lattices)
    gaps, jumps = (each[~np.isnan(each)] for each in (abs(first - second), abs(np.diff(first))))
    if not gaps.size or not jumps.size:
        return 0.0
    if np.median(gaps) == 0 and gaps.max() > TOLERANCE:  # one is an edited copy of the other
        return float(gaps.max())
    # Resampling moves a height by up to the step between two cells.
    slack = np.percentile(jumps, 90) * (len(gather([one, other])) > 1)
    gap = np.percentile(gaps, 90)
    return float(gap) if gap > TOLERANCE + slack else 0.0


def _pairs(sheets: list[Sheet]) -> np.ndarray:
    """Two rows of indices: the sheets that share over half of the smaller one, each way round."""
    if len(sheets) < 2:
        return np.empty((2, 0), int)
    crs = next((sheet.crs for sheet in sheets if sheet.crs), None)
    boxes = shapely.box(*np.transpose([_bounds(sheet, crs) for sheet in sheets]))
    pairs = shapely.STRtree(boxes).query(boxes)
    shared = shapely.area(shapely.intersection(*boxes[pairs]))
    return pairs[:, (pairs[0] != pairs[1]) & (2 * shared > shapely.area(boxes[pairs]).min(axis=0))]


def _bounds(sheet: Sheet, crs: str | None) -> tuple[float, ...]:
    if sheet.transform is None:
        return (np.nan,) * 4
    rows, cols = sheet.shape
    x, y = apply(sheet.transform, np.array([0, cols, cols, 0]), np.array([0, 0, rows, rows]))
    if sheet.crs != crs and all(each and CRS(each).geodetic_crs for each in (crs, sheet.crs)):
        x, y = project(x, y, sheet.crs, crs)
    return (x.min(), y.min(), x.max(), y.max()) if np.isfinite(x + y).all() else (np.nan,) * 4
