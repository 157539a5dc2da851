"""Working out what the user gave, and which grid it makes, before any long work."""

import hashlib
import os
import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from affine import Affine
from pyproj import CRS
from pyproj.exceptions import CRSError

from tiledforest import __version__, storage
from tiledforest.errors import InputError, InputWarning
from tiledforest.raster import region, shards, units, windows
from tiledforest.raster.grid import Grid, check_size
from tiledforest.raster.heights import EARTH, OTHER_WORLDS, Heights
from tiledforest.raster.lattice import Lattice, gather
from tiledforest.raster.mosaic import Mosaic
from tiledforest.raster.opening import open_sheets
from tiledforest.raster.placement import choose_grid, lattice_of
from tiledforest.raster.pyramid import COVERAGE_CELL, Pyramid, open_pyramid, read_record
from tiledforest.raster.sheet import Sheet
from tiledforest.raster.windows import Window
from tiledforest.settings import Settings

INPUT_OPTIONS = {
    "bbox",
    "mask",
    "crs",
    "nodata",
    "z_unit",
    "band",
    "variable",
    "resolution",
    "image",
}
_SAMPLE = 128  # cells a side of the windows that are looked at beforehand


@dataclass(frozen=True)
class Described:
    """A source whose headers are read and checked."""

    grid: Grid
    fingerprint: str  # changes with the files and with the input options
    names: list[str]
    height_unit: str  # for the user, such as "metres (assumed)"
    options: dict[str, Any]  # the input options that are set
    mosaic: Mosaic
    pyramid: Pyramid | None = None  # the source itself, if it needs no ingest
    sentinels: frozenset[float] = frozenset()  # undeclared nodata that the user has been told of


def describe(source: Any, settings: Settings) -> Described:
    """Describe a path, URL, folder, pattern, store or DataArray, or a list of them."""
    sources = list(source) if isinstance(source, list | tuple) else [source]
    sources = [each.url if isinstance(each, Pyramid) else each for each in sources]
    if not sources:
        raise InputError("no source was given; name a terrain model")
    urls = [storage.absolute(each) for each in sources if isinstance(each, str | os.PathLike)]
    for bucket in {storage.bucket_of(url) for url in urls}:
        storage.check_reachable(bucket)
    if len(urls) == len(sources) == 1 and (record := read_record(urls[0])):
        return _describe_pyramid(open_pyramid(urls[0]), record, settings)
    return _describe_sheets(open_sheets(sources, settings), settings)


def tell(notes: list[str]) -> None:
    for note in dict.fromkeys(notes):
        warnings.warn(note, InputWarning, stacklevel=3)


def sentinel_note(value: float) -> str:
    return f"the value {value:.8g} is not declared as nodata, but cannot be ground and is masked"


def _options(settings: Settings) -> dict[str, Any]:
    options = settings.model_dump(include=INPUT_OPTIONS, exclude_none=True)
    return {name: str(value) for name, value in sorted(options.items())}


def _describe_pyramid(pyramid: Pyramid, record: dict[str, Any], settings: Settings) -> Described:
    """Options that the pyramid was ingested with are not applied a second time."""
    applied, options = record["options"], _options(settings)
    if applied.get("image") != settings.image:
        kind = f"with --image {applied['image']}" if "image" in applied else "without --image"
        raise InputError(f"{pyramid.url} was ingested {kind}, and must be used so")
    tell(record["notes"])
    spent: dict[str, Any] = {name: None for name in options if applied.get(name) == options[name]}
    if len(spent) == len(options):
        grid, names = pyramid.grid, [pyramid.url]
        mosaic = Mosaic.of(grid, gather([Heights(_as_sheet(pyramid), possible=None)]), None)
        return Described(grid, pyramid.fingerprint, names, "metres", applied, mosaic, pyramid)
    if settings.image:
        spent["image"] = "dark"  # its lines are low already
    described = _describe_sheets([_as_sheet(pyramid)], settings.model_copy(update=spent), pyramid)
    return replace(described, options=applied | options)


def _as_sheet(pyramid: Pyramid) -> Sheet:
    grid = pyramid.grid
    return Sheet(
        name=pyramid.url,
        shape=grid.shape,
        transform=None
        if grid.step == (1, 1) and grid.corner == (0, 0)
        else lattice_of(grid).transform,
        crs=grid.layout_crs,
        read=_LevelZero(pyramid),
        stamp=pyramid.fingerprint,
        unit="m",
        stored_windows=lambda: [
            windows.square(row, col, COVERAGE_CELL) for row, col in np.argwhere(pyramid.coverage)
        ],
    )


@dataclass(frozen=True)
class _LevelZero:
    pyramid: Pyramid

    def __call__(self, window: Window) -> np.ndarray:
        return self.pyramid.read(0, *window)


def _describe_sheets(
    sheets: list[Sheet], settings: Settings, origin: Pyramid | None = None
) -> Described:
    notes = [note for sheet in sheets for note in sheet.notes]
    sheets = _with_crs(sheets, settings, notes)
    all_heights, height_unit = _as_heights(sheets, settings, notes)
    lattices = gather(all_heights)
    full = choose_grid(lattices, settings.resolution, notes)
    if origin and origin.grid.frame and not settings.crs:
        full = replace(full, crs=origin.grid.crs, frame=full.layout_crs)
    grid, area = region.restrict(full, settings)
    remedy = "check that the sheets belong together, or give --bbox or --resolution"
    check_size(grid.shape, "the grid over all the data", remedy)
    mosaic = Mosaic.of(grid, lattices, area)
    if area is not None and not mosaic.split(shards.BLOCK):
        raise region.nothing_there(full, settings)
    if len(lattices) > 1:
        notes.append(_mixed_note(lattices, grid))
    sentinels = set() if settings.image else _try_reading(mosaic, notes)
    tell(notes + [sentinel_note(value) for value in sorted(sentinels)])
    options = _options(settings)
    headers = [
        (
            s.name,
            s.stamp,
            s.shape,
            s.transform and tuple(s.transform),
            s.crs,
            s.scale,
            s.offset,
            s.unit,
        )
        for s in sheets
    ]
    digest = hashlib.sha256(repr((__version__, headers, options, grid)).encode())
    digest.update(b"" if area is None else area.wkb)
    names = [sheet.name for sheet in sheets]
    fingerprint = digest.hexdigest()[:32]
    return Described(
        grid, fingerprint, names, height_unit, options, mosaic, None, frozenset(sentinels)
    )


def _with_crs(sheets: list[Sheet], settings: Settings, notes: list[str]) -> list[Sheet]:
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
    if bare and not settings.image:
        notes.append(_no_crs_note(bare))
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


def _as_heights(
    sheets: list[Sheet], settings: Settings, notes: list[str]
) -> tuple[list[Heights], str]:
    nodata = () if settings.nodata is None else (settings.nodata,)
    if settings.image:
        sign = 1.0 if settings.image == "dark" else -1.0
        return [Heights(sheet, sign, nodata, possible=None) for sheet in sheets], "grey levels"
    heights, names = [], []
    for sheet in sheets:
        metres, assumed = units.height_unit(sheet, settings.z_unit)
        name = units.unit_name(abs(metres))
        names.append(f"{name} (assumed)" if assumed else name)
        if assumed and sheet.unit:
            notes.append(f"the unit {sheet.unit!r} is not known; {name} are assumed (see --z-unit)")
        elif assumed and metres != 1:
            notes.append(
                f"heights are assumed to be in {name}, like the CRS; --z-unit overrides it"
            )
        possible = EARTH if units.is_on_earth(sheet.crs) else OTHER_WORLDS
        heights.append(Heights(sheet, metres, nodata, possible))
    return heights, ", ".join(dict.fromkeys(names))


def _mixed_note(lattices: list[Lattice], grid: Grid) -> str:
    main = lattices[0]
    odd = next((each for each in lattices if each.crs != main.crs), lattices[1])
    resized = not np.isclose(odd.transform.determinant, main.transform.determinant, rtol=1e-3)
    what = "CRS" if odd.crs != main.crs else "cell size" if resized else "the alignment of cells"
    system = f" in {CRS(grid.crs).name}" if grid.crs else ""
    return (
        f"the sheets differ in {what} ({odd.pieces[0].heights.sheet.name}, for one), and are "
        f"resampled to one grid of {grid.cell:.4g} m{system}"
    )


def _try_reading(mosaic: Mosaic, notes: list[str]) -> set[float]:
    return set()
