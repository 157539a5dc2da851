"""What is assumed where a sheet's header is silent, and what cannot be."""

from dataclasses import replace

import numpy as np
from affine import Affine
from pyproj import CRS
from pyproj.exceptions import CRSError

from tiledforest.errors import InputError
from tiledforest.options.settings import Settings
from tiledforest.sources import units
from tiledforest.sources.heights import EARTH, OTHER_WORLDS, Heights
from tiledforest.sources.sheet import Sheet


def with_crs(sheets: list[Sheet], settings: Settings, notes: list[str]) -> list[Sheet]:
    """The sheets with the CRS that is assigned or can be assumed."""
    for sheet in sheets:
        _check_placed(sheet, alone=len(sheets) == 1)
    if settings.crs:
        try:
            assigned = CRS.from_user_input(settings.crs).to_wkt()
        except CRSError as error:
            raise InputError(
                f"--crs {settings.crs!r} is not known; give a code such as EPSG:25832, or WKT"
            ) from error
        return [replace(sheet, crs=assigned) for sheet in sheets]
    bare = [sheet for sheet in sheets if sheet.crs is None]
    systems = {sheet.crs for sheet in sheets if sheet.crs}
    if bare and systems:
        crs, *others = (CRS(wkt) for wkt in sorted(systems))
        if not all(crs.equals(other) for other in others):
            raise InputError(f"{bare[0].name} has no CRS, and the other sheets differ in theirs")
        notes.append(f"{_some(bare)} no CRS; that of the other sheets, {crs.name}, is assumed")
        return [replace(sheet, crs=min(systems)) for sheet in sheets]
    return sheets


def _check_placed(sheet: Sheet, alone: bool) -> None:
    t = sheet.transform
    if t is None and not alone:
        raise InputError(f"{sheet.name} is not georeferenced, so it has no place among the sheets")
    if t is not None and (not np.isfinite(tuple(t)).all() or t.is_degenerate):
        raise InputError(f"{sheet.name} has cells of {t.a:g} by {t.e:g}; mend its georeferencing")


def _no_crs_note(sheets: list[Sheet]) -> str:
    for sheet in sheets:
        if sheet.transform is None:
            return f"{sheet.name} is not georeferenced; its cells are taken to be 1 metre wide"
        if _looks_like_degrees(sheet.transform, sheet.shape):
            raise InputError(
                f"{sheet.name} has no CRS, and its cells of {abs(sheet.transform.a):.6g} look like "
                "degrees; give its CRS with --crs, such as --crs EPSG:4326"
            )
    return f"{_some(sheets)} no CRS, so coordinates are taken as metres; --crs assigns one"


def _looks_like_degrees(t: Affine, shape: tuple[int, int]) -> bool:
    x, y = (t.c, t.c + t.a * shape[1]), (t.f, t.f + t.e * shape[0])
    on_globe = min(x) >= -181 and max(x) <= 361 and max(map(abs, y)) <= 91
    return on_globe and np.hypot(t.a, t.d) < 0.02


def _some(sheets: list[Sheet]) -> str:
    more = len(sheets) - 1
    return f"{sheets[0].name} and {more:,} more have" if more else f"{sheets[0].name} has"


def as_heights(
    sheets: list[Sheet], settings: Settings, notes: list[str]
) -> tuple[list[Heights], str]:
    if sheets[0].crs is None:  # and then none has one
        notes.append(_no_crs_note(sheets))
    heights, names = [], []
    guess = _named_depths_count_down(sheets, notes)
    for sheet in sheets:
        metres, assumed = units.height_unit(sheet, settings.z_unit)
        name = units.unit_name(metres)
        names.append(f"{name} (assumed)" if assumed else name)
        if assumed and metres != 1:
            notes.append(
                f"heights are assumed to be in {name}, like the CRS; --z-unit overrides it"
            )
        down = units.counts_down(sheet)
        if down or (down is None and sheet.named_depth and guess):
            metres = -metres
        possible = EARTH if units.is_on_earth(sheet.crs) else OTHER_WORLDS
        heights.append(Heights(sheet, metres, possible=possible, unit_assumed=assumed))
    return heights, ", ".join(dict.fromkeys(names))


def _named_depths_count_down(sheets: list[Sheet], notes: list[str]) -> bool:
    """Depths are stored with either sign. What is called so lies mostly under the datum."""
    named = [each for each in sheets if each.named_depth and units.counts_down(each) is None]
    signs = 0.0
    for sheet in named[:: 1 + len(named) // 3]:
        rows, cols = sheet.shape
        for row in {rows * fifth // 5 for fifth in range(1, 5)}:
            strip = sheet.read((slice(row, row + 1), slice(0, cols)))
            signs += np.nansum(np.sign(strip * sheet.scale + sheet.offset))
    if signs > 0:
        notes.append(
            f"{named[0].name} holds positive values named depth, which are taken to count "
            'downwards; the attribute positive = "up" or "down" settles it'
        )
    return signs > 0
