"""Working out what the user gave, and which grid it makes, before any long work."""

import hashlib
import os
import warnings
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from pyproj import CRS

from tiledforest import __version__, storage
from tiledforest.errors import InputError, InputWarning, without_secrets
from tiledforest.options.settings import Settings
from tiledforest.pyramid import shards
from tiledforest.pyramid.grid import Grid, check_size
from tiledforest.pyramid.store import Pyramid, open_pyramid, read_record
from tiledforest.sources import region
from tiledforest.sources.assumptions import as_heights, with_crs
from tiledforest.sources.heights import Findings, Heights
from tiledforest.sources.lattice import Lattice, gather
from tiledforest.sources.mosaic import Mosaic
from tiledforest.sources.opening import open_sheets, pyramid_as_sheet
from tiledforest.sources.overlaps import check_agreement
from tiledforest.sources.placement import choose_grid
from tiledforest.sources.recognition import reading_of
from tiledforest.sources.sheet import Sheet
from tiledforest.sources.trial import Trial, try_reading

INPUT_OPTIONS = {
    *("bbox", "mask", "resolution"),
    *("crs", "nodata", "z_unit", "band", "variable", "image"),
}


@dataclass(frozen=True)
class Described:
    """A source whose headers are read and checked."""

    grid: Grid
    fingerprint: str  # changes with the files and with the input options
    names: list[str]  # of the sheets
    height_unit: str  # for the user, such as "metres (assumed)"
    options: dict[str, Any]  # the input options that are set
    mosaic: Mosaic
    pyramid: Pyramid | None = None  # the source itself, if it needs no ingest
    findings: Findings = field(default_factory=Findings)  # that the user has been told of
    other_files: tuple[str, ...] = ()  # sidecars, and the members of VRTs
    reading: dict[str, Any] | None = None  # by which `recognition` knows the source again
    evidence: "Described | None" = None  # the user's probability of a channel, on the same grid

    @property
    def has_heights(self) -> bool:
        return "image" not in self.options

    @property
    def sources(self) -> list[str]:
        """The names as they may be stored, with no password or signature."""
        return without_secrets(self.names)


def describe(source: Any, settings: Settings) -> Described:
    """Describe a path, URL, folder, pattern, store or DataArray, or a list of them."""
    sources = list(source) if isinstance(source, list | tuple) else [source]
    sources = [each.url if isinstance(each, Pyramid) else each for each in sources]
    if not sources:
        raise InputError("no source was given; name a terrain model")
    urls = [storage.absolute(each) for each in sources if isinstance(each, str | os.PathLike)]
    for url in {storage.bucket_of(url): url for url in urls}.values():
        storage.check_reachable(url)
    if len(urls) == len(sources) == 1 and (record := read_record(urls[0])):
        described = _describe_pyramid(open_pyramid(urls[0]), record, settings)
        return replace(described, reading=record.get("reading"))
    notes: list[str] = []
    sheets = open_sheets(sources, settings, notes)
    tell(notes)
    return replace(_describe_sheets(sheets, settings), reading=reading_of(sheets, settings))


def tell(notes: list[str]) -> None:
    for note in dict.fromkeys(notes):
        warnings.warn(note, InputWarning, stacklevel=3)


def _options(settings: Settings) -> dict[str, Any]:
    options = settings.model_dump(include=INPUT_OPTIONS, exclude_none=True)
    return {name: without_secrets(str(value)) for name, value in sorted(options.items())}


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
        mosaic = Mosaic.of(grid, gather([Heights(pyramid_as_sheet(pyramid), possible=None)]), None)
        return Described(grid, pyramid.fingerprint, names, "metres", applied, mosaic, pyramid)
    if settings.image:
        spent["image"] = "dark"  # its lines are low already
    described = _describe_sheets(
        [pyramid_as_sheet(pyramid)], settings.model_copy(update=spent), pyramid
    )
    return replace(described, options=applied | options)


def _describe_sheets(
    given: list[Sheet], settings: Settings, origin: Pyramid | None = None
) -> Described:
    notes = [note for sheet in given for note in sheet.notes]
    sheets = with_crs(given, settings, notes)
    if settings.image:
        sign, height_unit = (1.0 if settings.image == "dark" else -1.0), "grey levels"
        all_heights = [Heights(sheet, sign, possible=None) for sheet in sheets]
    else:
        all_heights, height_unit = as_heights(sheets, settings, notes)
    if settings.nodata is not None:
        all_heights = [replace(each, nodata=(settings.nodata,)) for each in all_heights]
    lattices = gather(all_heights)
    full = choose_grid(lattices, settings.resolution, notes)
    if not settings.image:
        check_agreement(all_heights)
    if origin and origin.grid.frame and not settings.crs:
        full = replace(
            full, crs=origin.grid.crs, frame=full.layout_crs, meridian=origin.grid.meridian
        )
    picture = None
    # The points model traces outlines, so a lone body is its subject. The area is fingerprinted.
    if settings.image and settings.model != "points" and not (origin or settings.mask):
        from tiledforest.sources.frame import inside_frame  # which is slow to import

        picture = inside_frame(Mosaic.of(full, lattices, None))
    if picture is not None:
        share = 1 - picture.area / np.prod(full.shape)
        notes.append(f"the picture's frame, {share:.0%} of it, is masked; --mask overrides that")
    grid, area = region.restrict(full, settings, picture)
    remedy = "check that the sheets belong together, or give --bbox or --resolution"
    check_size(grid.shape, "the grid over all the data", remedy)
    mosaic = Mosaic.of(grid, lattices, area)
    if area is not None and not mosaic.split(shards.BLOCK):
        raise region.nothing_there(full, settings)
    if len(lattices) > 1:
        notes.append(_mixed_note(lattices, grid))
    trial = Trial(mosaic, Findings(), None) if settings.image else try_reading(mosaic, notes)
    options = _options(settings)
    if (
        trial.true_cell
        and trial.true_cell > 1.3 * grid.cell
        and not (settings.resolution or origin)
    ):
        tell([_repeats_note(trial.true_cell, grid.cell)])
        coarser = settings.model_copy(update={"resolution": trial.true_cell})
        return replace(_describe_sheets(given, coarser), options=options)
    tell(notes + trial.findings.notes())
    fingerprint = _fingerprint(sheets, options, area)
    names = [sheet.name for sheet in sheets]
    others = tuple(part for sheet in sheets for part in sheet.parts)
    return Described(
        grid, fingerprint, names, height_unit, options, trial.mosaic, None, trial.findings, others
    )


def _repeats_note(true_cell: float, cell: float) -> str:
    return (
        f"the cells of {cell:.4g} m are copies of cells of {true_cell:.4g} m, and are coarsened to "
        f"that; --resolution {cell:.4g} keeps them"
    )


def _fingerprint(sheets: list[Sheet], options: dict[str, Any], area: Any) -> str:
    digest = hashlib.sha256(repr((__version__, options)).encode())
    for sheet in sheets:
        place = sheet.shape, sheet.transform and tuple(sheet.transform), sheet.crs
        values = sheet.scale, sheet.offset, sheet.unit, sheet.nodata, sheet.downwards
        digest.update(ascii((sheet.name, sheet.stamp, place, values)).encode())
    digest.update(b"" if area is None else area.wkb)
    return digest.hexdigest()[:32]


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
