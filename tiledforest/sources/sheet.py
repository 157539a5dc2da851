"""One raster of the user's, whatever holds it."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from affine import Affine

from tiledforest.errors import InputError, without_secrets
from tiledforest.pyramid.windows import Window

BURNT = {"tiledforest": {"kind": "burnt"}}  # an array's attribute; a GeoTIFF's tag is the kind
LUMINANCE = (0.299, 0.587, 0.114)  # of red, green and blue, as in ITU-R BT.601


@dataclass(frozen=True)
class Sheet:
    """A raster's header, and a way to read it. It holds no open file, so a task can carry it."""

    name: str
    shape: tuple[int, int]
    transform: Affine | None  # from (column, row) to the CRS; None if it is not georeferenced
    crs: str | None  # WKT
    read: Callable[[Window], np.ndarray]  # stored values in a new float array; declared nodata NaN
    stamp: str  # changes when the data do
    scale: float = 1.0  # a stored value, times scale, plus offset, is a height in `unit`
    offset: float = 0.0
    unit: str | None = None
    nodata: tuple[float, ...] = ()  # as declared; `read` has masked them
    integers: bool = False
    eight_bit: bool = False
    is_burnt: bool = False  # `burn` wrote it
    is_found: bool = False  # in a folder or an archive, or by a pattern; the user did not name it
    downwards: bool | None = None  # whether its labels say that it holds depths; None if silent
    named_depth: bool = False  # some who name it so count upwards all the same
    sequential: bool = False  # a row costs as much to read as all rows above it
    striped: bool = False  # part of a row costs as much to read as all of it
    in_memory: bool = False  # only this process can read it
    parts: tuple[str, ...] = ()  # other files that it is read from: sidecars, a VRT's members
    notes: tuple[str, ...] = ()  # what the user should be told
    objection: InputError | None = None  # why it cannot be taken for a terrain, as for its colours
    read_palette: Callable[[Window], np.ndarray] | None = None  # as `read`, but the colours' greys
    # For a sparse store, finds windows outside of which there is only nodata.
    stored_windows: Callable[[], list[Window]] | None = None


class NotTerrain(InputError):
    """A sound file of something else, which is left out if it lies among terrain models."""


def depth_labels(attrs: Mapping[str, Any], name: str = "") -> dict[str, Any]:
    """The fields `downwards` and `named_depth`, from CF's attributes and a variable's name."""
    standard = str(attrs.get("standard_name", "")).lower()
    downwards = True if re.match("depth|sea_floor_depth", standard) else None
    downwards = {"down": True, "up": False}.get(str(attrs.get("positive")).lower(), downwards)
    named = re.search("depth|tiefe|diepte|profond", f"{name} {attrs.get('long_name')}".lower())
    return {"downwards": downwards, "named_depth": bool(named)}


def as_floats(values: np.ndarray, nodata: float | None = None) -> np.ndarray:
    """The values in the smallest float type that holds them exactly, with NaN for `nodata`."""
    floats = values.astype(np.result_type(values.dtype, np.float32), copy=False)
    if nodata is not None and not np.isnan(nodata):
        with np.errstate(over="ignore"):
            floats[floats == floats.dtype.type(nodata)] = np.nan
    return floats


def check_band(name: str, band: int | None, count: int) -> None:
    if (band or 1) > count:
        raise InputError(f"--band is {band}, but {name} has only {count}")


def unreadable(name: str, cause: object) -> InputError:
    reason = " ".join(without_secrets(str(cause)).split()).rstrip(".")[:300]
    return InputError(f"{name} cannot be read ({reason}); if it is damaged, fetch it again")
