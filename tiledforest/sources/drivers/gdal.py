"""Sheets that GDAL reads."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import rasterio
from rasterio._err import CPLE_BaseError
from rasterio.enums import ColorInterp, MaskFlags
from rasterio.errors import NotGeoreferencedWarning, RasterioError

from tiledforest import storage
from tiledforest.errors import InputError
from tiledforest.options.settings import Settings
from tiledforest.pyramid import windows
from tiledforest.pyramid.grid import check_size
from tiledforest.pyramid.windows import Window
from tiledforest.sources.drivers import text
from tiledforest.sources.drivers.remote import opener_for
from tiledforest.sources.sheet import (
    LUMINANCE,
    NotTerrain,
    Sheet,
    as_floats,
    check_band,
    depth_labels,
    unreadable,
)

_OPTIONS = {
    "GDAL_CACHEMAX": 64 * 2**20,  # each block is read once, so a large cache is only dead weight
    "GDAL_ERROR_ON_LIBJPEG_WARNING": True,  # or a truncated JPEG reads as grey
    "GDAL_PNG_WHOLE_IMAGE_OPTIM": False,  # or a truncated PNG reads as noise
    "GDAL_HTTP_MAX_RETRY": 4,
    "GDAL_HTTP_RETRY_DELAY": 1,
}
_SPARSE_FROM = 2**28  # cells; a smaller file is read through sooner than its gaps are found


def open_sheet(url: str, settings: Settings) -> Sheet:
    with _opened(url) as file:
        if not file.count:
            raise InputError(f"{url} holds no single raster; export the heights as a GeoTIFF")
        check_size(file.shape, url, "its header is probably damaged")
        bands, notes, objection = _choose_bands(file, url, settings.band)
        _check_length(file, url)
        first = bands[0] - 1
        transform = None if file.transform.is_identity else file.transform
        if not transform and (file.gcps[0] or file.rpcs) and not objection:
            objection = InputError(
                f"{url} is placed only by control points; run gdalwarp on it first"
            )
        has_palette = len(bands) == 1 and file.colorinterp[first] == ColorInterp.palette
        parts = _other_files(file, url)
        tags = file.tags() | file.tags(bands[0])
        sparse = file.driver == "GTiff" and file.height * file.width >= _SPARSE_FROM
        sheet = Sheet(
            name=url,
            shape=file.shape,
            transform=transform,
            crs=file.crs.to_wkt(version="WKT2_2019") if file.crs else None,
            read=partial(_read, url, bands, False),
            read_palette=partial(_read, url, bands, True) if has_palette else None,
            objection=objection,
            stamp="",
            scale=file.scales[first],
            offset=file.offsets[first],
            unit=file.units[first] or tags.get("units"),
            nodata=() if file.nodata is None else (file.nodata,),
            integers=file.dtypes[first].startswith(("int", "uint")),
            sequential=file.driver in ("PNG", "JPEG"),
            striped=bool(file.compression) and file.block_shapes[first][1] == file.width,
            eight_bit=file.dtypes[first] == "uint8",
            is_burnt=tags.get("tiledforest") == "burnt",
            **depth_labels(tags, file.descriptions[first] or ""),
            notes=notes,
            stored_windows=(
                partial(_stored_windows, url, bands[0])
                if sparse and file.nodata is not None
                else None
            ),
        )
    parts = _with_nested(parts, {url})
    stamp = " ".join(storage.for_each(storage.stamp, (url, *parts), in_store=True))
    # Through rasterio's opener, GDAL finds sidecars of plain text empty.
    return replace(
        sheet,
        stamp=stamp,
        parts=parts,
        transform=sheet.transform or text.transform_beside(url),
        crs=sheet.crs or text.crs_beside(url),
    )


@contextmanager
def _opened(url: str) -> Iterator[Any]:
    member, archive = storage.split_archive(url)
    # GDAL has no way to spell a brace in an archive's name.
    ours = storage.bucket_of(url) or (member and re.search("[{}]", archive))
    try:
        with opener_for(url) if ours else nullcontext() as opener, rasterio.Env(**_OPTIONS):
            # A missing georeference gets a message of our own.
            with warnings.catch_warnings(action="ignore", category=NotGeoreferencedWarning):
                file = rasterio.open(opener.path if opener else _for_gdal(url), opener=opener)
            with file:
                yield file
    except UnicodeEncodeError as error:
        raise InputError(
            f"GDAL cannot open {url!a}, as its name is not UTF-8; rename it"
        ) from error
    except (RasterioError, CPLE_BaseError, OSError) as error:
        cause: BaseException = error
        while cause.__cause__:
            cause = cause.__cause__
        raise unreadable(url, cause) from error


def _for_gdal(url: str) -> str:
    member, path = storage.split_archive(url)
    if member:
        return f"/vsizip/{{{path}}}/{member}"
    return f"/vsigzip/{path}" if path.lower().endswith(".gz") else path


def _other_files(file: Any, url: str) -> tuple[str, ...]:
    """Sidecars, and the members of a VRT."""
    own, *others = file.files or [""]
    folder = own.rpartition("/")[0] + "/"
    names = (
        storage.beside(url, name[len(folder) :])
        if name.startswith(folder)
        else storage.absolute(name)
        for name in others
        if not name.endswith(".aux.xml")  # GDAL writes statistics there when a file is looked at
    )
    return tuple(name for name in names if not name.startswith("/vsi"))


def _with_nested(parts: tuple[str, ...], seen: set[str]) -> tuple[str, ...]:
    """GDAL lists only the first level of a VRT of VRTs."""
    found = [part for part in parts if part not in seen]
    seen.update(found)
    for vrt in [part for part in found if part.lower().endswith(".vrt")]:
        with _opened(vrt) as file:
            inner = _other_files(file, vrt)
        found += _with_nested(inner, seen)
    return tuple(found)


def _choose_bands(
    file: Any, url: str, band: int | None
) -> tuple[tuple[int, ...], tuple[str, ...], InputError | None]:
    """The band to read, or the three to mix to grey; and the sheet's `notes` and `objection`."""
    kinds = file.colorinterp
    if file.dtypes[0].startswith("complex"):
        raise InputError(f"{url} holds complex numbers, which cannot be heights")
    if band:
        check_band(url, band, file.count)
        return (band,), (), None
    eight_bit, colours = (
        file.dtypes[0] == "uint8",
        (ColorInterp.red, ColorInterp.green, ColorInterp.blue),
    )
    objection = NotTerrain(
        f"{url} is a colour picture, not a terrain model; to find lines in a picture give "
        "--image dark or --image bright, or if one band does hold heights give --band"
    )
    if set(colours) <= set(kinds):
        return tuple(kinds.index(colour) + 1 for colour in colours), (), objection
    if file.count >= 3 and (eight_bit or ColorInterp.red in kinds):
        return (1, 2, 3), (), objection
    several = sum(kind != ColorInterp.alpha for kind in kinds) > 1
    notes = ("band 1 of several is read; --band chooses another",) if several else ()
    return (1,), notes, objection if eight_bit and kinds[0] == ColorInterp.palette else None


def _check_length(file: Any, url: str) -> None:
    """GDAL reads what is missing from some raw files as zeros."""
    if file.driver in ("ENVI", "EHdr") and not text.is_gzip(url):
        needed = file.count * file.height * file.width * np.dtype(file.dtypes[0]).itemsize
        if (length := storage.size(url)) < needed:
            raise unreadable(url, f"it has {length:,} bytes, and its header claims {needed:,}")


def _stored_windows(url: str, band: int) -> list[Window]:
    """The blocks that a sparse GeoTIFF has written, or the whole of a file that starts dense."""
    with _opened(url) as file:
        height, width = file.block_shapes[band - 1]
        found = []
        for row, col in np.ndindex(-(-file.height // height), -(-file.width // width)):
            if file.get_tag_item(f"BLOCK_OFFSET_{col}_{row}", "TIFF", bidx=band):
                found.append(
                    windows.shifted(windows.whole((height, width)), row * height, col * width)
                )
            if len(found) > 100_000:
                return [windows.whole(file.shape)]
        return found


def _read(url: str, bands: tuple[int, ...], by_palette: bool, window: Window) -> np.ndarray:
    spans, first = tuple((span.start, span.stop) for span in window), bands[0]
    with _opened(url) as file:
        stored, nodata = file.read(bands, window=spans), file.nodatavals[first - 1]
        if len(bands) == 3:
            values = _grey(stored)
        elif by_palette:
            palette = np.array([colour[:3] for colour in file.colormap(first).values()])
            values = _grey(palette.T).take(stored[0], mode="clip")
        else:
            values = as_floats(stored[0], nodata)
        flags = file.mask_flag_enums[first - 1]
        if MaskFlags.per_dataset in flags:
            values[file.read_masks(first, window=spans) == 0] = np.nan
        elif MaskFlags.nodata in flags and (by_palette or len(bands) == 3):
            values[(stored == nodata).all(axis=0)] = np.nan
    return values


def _grey(colours: np.ndarray) -> np.ndarray:
    red, green, blue = colours.astype(np.float32)
    return LUMINANCE[0] * red + LUMINANCE[1] * green + LUMINANCE[2] * blue
