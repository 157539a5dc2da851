"""From what the user names to sheets, each opened by the reader that suits it."""

import os
import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tiledforest import storage
from tiledforest.errors import InputError
from tiledforest.options.settings import Settings
from tiledforest.pyramid import windows
from tiledforest.pyramid.store import COVERAGE_CELL, Pyramid, open_pyramid, read_record
from tiledforest.pyramid.windows import Window
from tiledforest.sources.drivers import ascii_grid, containers, gdal, tables, text, xyz
from tiledforest.sources.finding import PICTURES, POINT_CLOUDS, find_rasters, is_zarr, suffix_of
from tiledforest.sources.overlaps import left_out_note, without_byproducts
from tiledforest.sources.placement import lattice_of
from tiledforest.sources.sheet import NotTerrain, Sheet, check_band, unreadable

_TABLES = {"xyz", "csv", "tsv", "pts"}
_TEXT = _TABLES | {"asc", "agr", "txt", "dat"}
_OTHER_ARCHIVES = {"tar", "tgz", "7z", "rar", "bz2", "xz"}
_NETCDF = {"nc", "nc4", "cdf", "netcdf"}


def open_sheets(sources: list[Any], settings: Settings, notes: list[str]) -> list[Sheet]:
    """The sheets in order of name, so that the order they were given in does not matter."""
    urls, named, arrays = set[str](), set[str](), []
    suffixes = PICTURES if settings.image else set()

    def as_asked(sheet: Sheet) -> Sheet:
        if settings.image:
            return replace(sheet, read=sheet.read_palette or sheet.read, objection=None)
        if sheet.objection:
            raise sheet.objection
        return sheet

    for source in sources:
        if isinstance(source, str | os.PathLike):
            if not os.fspath(source):
                raise InputError("a source's name is empty")
            urls.update(found := find_rasters(storage.absolute(source), suffixes))
            named.update(found if len(found) == 1 else ())
        else:
            arrays.append(as_asked(containers.open_in_memory(source, settings)))

    def open_one(url: str) -> Sheet | NotTerrain:
        try:
            sheet = storage.retrying(url, lambda: _open(url, settings))
            return replace(as_asked(sheet), is_found=url not in named)
        except NotTerrain as error:
            return error

    results = storage.for_each(open_one, sorted(urls), any(map(storage.bucket_of, urls)))
    opened = dict(zip(sorted(urls), results, strict=True))
    sheets = [each for each in opened.values() if isinstance(each, Sheet)]
    if others := {url: each for url, each in opened.items() if isinstance(each, NotTerrain)}:
        if not sheets:
            raise next(iter(others.values()))
        notes.append(left_out_note(list(others)))
    parts = {part for sheet in sheets for part in sheet.parts}
    sheets = [sheet for sheet in sheets if sheet.name not in parts]
    return (sheets if settings.image else without_byproducts(sheets, notes)) + arrays


def _open(url: str, settings: Settings) -> Sheet:
    if is_zarr(url):
        if read_record(url):
            return pyramid_as_sheet(open_pyramid(url))
        return containers.open_zarr(url, settings)
    suffix = suffix_of(url)
    if suffix in POINT_CLOUDS:
        raise NotTerrain(
            f"{url} is a point cloud; grid its ground points to a raster first, as PDAL's "
            "writers.gdal or QGIS's Export to raster does"
        )
    if suffix in _OTHER_ARCHIVES:
        raise InputError(f"{url} is an archive, and only zip is read in place; unpack it first")
    if suffix in _NETCDF:
        return containers.open_netcdf(url, settings)
    if suffix in _TEXT | {"grd", "dem", ""}:
        lines = text.first_lines(url)
        if ascii_grid.fits(lines):
            check_band(url, settings.band, 1)
            return ascii_grid.open_sheet(url, lines)
        # Binary files, and the grids of GRASS, Surfer and ZMap, have these suffixes too.
        is_table = not any(re.match(r"north:|DSAA|<|@|.*\0", line) for line in lines[:20])
        layout = tables.layout_of(url, lines) if suffix in _TEXT and is_table else None
        if layout and layout.rows and len(layout.names) > 2:
            check_band(url, settings.band, 1)
            return xyz.open_sheet(url, layout, settings.variable)
        if not any(map(str.strip, lines)):
            raise unreadable(url, "it is empty")
        if suffix in _TABLES and not _is_web_page(url):  # GDAL would guess, and may guess wrong
            raise InputError(
                f"{url} cannot be read as lines of x, y and height, for it starts with "
                f"{' / '.join(lines[:2])[:80]!r}; write a line of three numbers for each cell"
            )
    try:
        return gdal.open_sheet(url, settings)
    except InputError as error:
        if _is_web_page(url):
            raise unreadable(url, "it is a web page, perhaps from a failed download") from error
        raise


def _is_web_page(url: str) -> bool:
    try:
        start = " ".join(text.first_lines(url)[:5]).lower()
    except InputError:
        return False
    return "<html" in start or "<!doctype html" in start


def pyramid_as_sheet(pyramid: Pyramid) -> Sheet:
    grid, level = pyramid.grid, _LevelZero(pyramid)
    transform = lattice_of(grid).transform
    return Sheet(
        name=pyramid.url,
        shape=grid.shape,
        transform=None if transform.is_identity else transform,
        crs=grid.layout_crs,
        read=level.read,
        stamp=pyramid.fingerprint,
        unit="m",
        stored_windows=level.stored_windows,
    )


@dataclass(frozen=True)
class _LevelZero:
    pyramid: Pyramid

    def read(self, window: Window) -> np.ndarray:
        return self.pyramid.read(0, *window)

    def stored_windows(self) -> list[Window]:
        chunks = np.argwhere(self.pyramid.coverage).tolist()
        return [windows.square(row, col, COVERAGE_CELL) for row, col in chunks]
