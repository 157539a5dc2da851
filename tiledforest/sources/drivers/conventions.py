"""Finding heights and their place among labelled arrays, by CF, GDAL and Zarr conventions."""

import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from affine import Affine
from pyproj import CRS
from pyproj.crs.coordinate_system import Cartesian2DCS
from pyproj.crs.enums import Cartesian2DCSAxis as Axes
from pyproj.exceptions import CRSError

from tiledforest.errors import InputError
from tiledforest.options.settings import Settings
from tiledforest.pyramid import windows
from tiledforest.pyramid.grid import check_size
from tiledforest.pyramid.windows import Window
from tiledforest.sources.sheet import BURNT, LUMINANCE, Sheet, as_floats, check_band, depth_labels
from tiledforest.sources.units import FOOT, US_FOOT, metres_in

Index = tuple[int | slice, ...]
Bands = tuple[tuple[int, int, float], ...]  # to be added up: dimension, index on it, weight
_AXES = {
    "x": r"xc?|r?lon(gitude)?|east(ing)?|col(umn)?s?|projection_x_coordinate|degrees?_?e(ast)?",
    "y": r"yc?|r?lat(itude)?|north(ing)?|rows?|projection_y_coordinate|degrees?_?n(orth)?",
}
_CRS_KEYS = ("crs_wkt", "spatial_ref", "proj:wkt2", "proj:code", "proj:projjson", "proj:epsg")
_OFFSETS = ("false_easting", "false_northing")
_LOOSE_CRS_KEYS = ("_CRS", "crs", "esri_pe_string", "epsg", "proj4")


@dataclass(frozen=True)
class Variable:
    dims: tuple[str, ...]
    attrs: Mapping[str, Any]
    values: Any  # has a shape and a dtype, and can be sliced
    name: str = ""


def choose_variable(variables: Mapping[str, Variable], name: str, wanted: str | None) -> str:
    """The one that holds heights. Names are paths, if the arrays lie in groups."""
    helpers = {
        word
        for each in variables.values()
        for key in ("bounds", "coordinates")
        for word in str(each.attrs.get(key, "")).split()
    }
    grids = [
        key
        for key, each in variables.items()
        if len(each.dims) >= 2 and each.values.dtype.kind in "fiu" and _leaf(key) not in helpers
    ]
    chosen = [key for key in grids if wanted in (None, key, _leaf(key))]
    listed = ", ".join(sorted(grids)[:12])
    if not grids:
        raise InputError(f"{name} holds no array of numbers with two dimensions")
    if not chosen:
        raise InputError(f"--variable is {wanted!r}, but {name} has only {listed}")
    # The levels of someone's pyramid differ in size, and in nothing else but a number.
    sizes = {int(np.prod(variables[key].values.shape)): key for key in chosen}
    kinds = {"" if _leaf(key).isdigit() else _leaf(key) for key in chosen}
    if len(kinds) > 1 or len(sizes) < len(chosen):
        raise InputError(f"{name} has several variables ({listed}); choose one with --variable")
    return sizes[max(sizes)]


def as_sheet(
    name: str,
    variable: Variable,
    others: Mapping[str, Variable],
    fetch: Callable[[Index], np.ndarray],
    settings: Settings,
) -> Sheet:
    """A sheet with no stamp yet. `others` lie beside the variable; `fetch` slices it later."""
    attrs, sizes = variable.attrs, dict(zip(variable.dims, variable.values.shape, strict=True))
    y, x = _axes(variable, others)
    check_size((sizes[y], sizes[x]), name, "its header is probably damaged")
    if not all(sizes.values()):
        raise InputError(f"{name} has no cells; its shape is {variable.values.shape}")
    mapping = _grid_mapping(attrs, others)
    unit = metres_in(str(others[x].attrs.get("units"))) if x in others else None
    crs, notes = (None, ()) if settings.crs else _crs(name, mapping, attrs, others.get(x), x, unit)
    factor = _to_crs_unit(unit, settings.crs or crs)
    transform, shifted = _transform(name, {**attrs, **mapping}, others, (y, x), factor)
    if transform is None and any(re.fullmatch(_AXES["x"], key) for key in others):
        raise InputError(f"{name} is on a curved grid; resample it to a regular one first")
    place = variable.dims.index(y), variable.dims.index(x)
    (bands, objection), valid = _bands(name, variable, place, settings.band), valid_range(variable)
    unsigned = str(attrs.get("_Unsigned")).lower() == "true"
    return Sheet(
        name=name,
        shape=(sizes[y], sizes[x]),
        transform=transform,
        crs=crs,
        read=Reader(fetch, len(sizes), place, bands, _nodata(attrs), valid, unsigned),
        stamp="",
        scale=_scalar(attrs.get("scale_factor", 1.0)),
        offset=_scalar(attrs.get("add_offset", 0.0)),
        unit=str(attrs.get("units", "")) or None,
        nodata=_nodata(attrs),
        integers=variable.values.dtype.kind in "iu",
        eight_bit=variable.values.dtype == np.uint8,
        is_burnt=attrs.get("tiledforest") == BURNT["tiledforest"],
        notes=notes + shifted,
        objection=objection,
        **depth_labels(attrs, variable.name),
    )


@dataclass(frozen=True)
class Reader:
    fetch: Callable[[Index], np.ndarray]
    dimensions: int
    place: tuple[int, int]  # of the rows and the columns among the dimensions
    bands: Bands
    nodata: tuple[float, ...]
    valid: tuple[float, float]  # the lowest and highest stored value
    unsigned: bool  # classic NetCDF has only signed integers

    def __call__(self, window: Window) -> np.ndarray:
        mixed = [self._band(window, axis, band) * weight for axis, band, weight in self.bands]
        return np.sum(mixed, axis=0) if len(mixed) > 1 else mixed[0]

    def _band(self, window: Window, axis: int, band: int) -> np.ndarray:
        index: list[int | slice] = [0] * self.dimensions
        index[axis] = band
        index[self.place[0]], index[self.place[1]] = window
        stored = np.asarray(self.fetch(tuple(index)))
        values = as_floats(
            np.array(stored if self.place[0] < self.place[1] else stored.T, order="C")
        )
        for value in self.nodata:
            values = as_floats(values, value)
        if self.unsigned and stored.dtype.kind == "i":
            values[values < 0] += 256**stored.dtype.itemsize
        if np.isfinite(self.valid).any():
            values[(values < self.valid[0]) | (values > self.valid[1])] = np.nan
        return values.reshape(windows.shape_of(window))


def _leaf(key: str) -> str:
    return key.rpartition("/")[2]


def _scalar(value: Any) -> float:
    return float(np.ravel(value)[0])


def _nodata(attrs: Mapping[str, Any]) -> tuple[float, ...]:
    keys = ("_FillValue", "missing_value", "nodata", "nodatavals", "NoData")
    declared = (value for key in keys for value in np.ravel(attrs.get(key, [])).tolist())
    return tuple(float(value) for value in declared if isinstance(value, int | float))


def valid_range(variable: Variable) -> tuple[float, float]:
    """CF's bounds, as stored values."""
    attrs, dtype = variable.attrs, variable.values.dtype
    bounds: list[Any] = [attrs.get("valid_min"), attrs.get("valid_max")]
    if len(both := np.ravel(attrs.get("valid_range", []))) == 2:
        bounds = list(both)
    scale, offset = _scalar(attrs.get("scale_factor", 1)), _scalar(attrs.get("add_offset", 0))
    limits = [-np.inf, np.inf]
    for side, bound in enumerate(bounds):
        if np.size(bound) != 1 or (kind := np.asarray(bound).dtype.kind) not in "fiu":
            continue
        value = _scalar(bound)
        if value < 0 and dtype.kind == "i" and str(attrs.get("_Unsigned")).lower() == "true":
            value += 256**dtype.itemsize
        if kind == "f" and dtype.kind != "f" and scale:  # against CF, some give unpacked bounds
            value, side = np.round((value - offset) / scale), side ^ (scale < 0)
        limits[side] = value
    return (limits[0], limits[1]) if limits[0] < limits[1] else (-np.inf, np.inf)


def _axes(variable: Variable, others: Mapping[str, Variable]) -> tuple[str, str]:
    """The dimensions of the rows and of the columns."""
    found = {}
    for dim in variable.dims:
        attrs = others[dim].attrs if dim in others else {}
        labels = [dim, *(str(attrs.get(key)) for key in ("axis", "standard_name", "units"))]
        for axis, form in _AXES.items():
            if any(re.fullmatch(form, label.lower()) for label in labels):
                found[axis] = dim
    if len(set(found.values())) == 2:
        return found["y"], found["x"]
    sizes = dict(zip(variable.dims, variable.values.shape, strict=True))
    largest = sorted(variable.dims, key=sizes.__getitem__)[-2:]
    y, x = (dim for dim in variable.dims if dim in largest)
    return y, x


def _bands(
    name: str, variable: Variable, place: tuple[int, int], band: int | None
) -> tuple[Bands, InputError | None]:
    """Three or four grids are read as colours, to which a terrain has an objection."""
    shape = variable.values.shape
    stacked = [axis for axis, size in enumerate(shape) if size > 1 and axis not in place]
    if len(stacked) > 1:
        raise InputError(f"{name} has the dimensions {variable.dims}; select one grid from it")
    axis, count = (stacked[0], shape[stacked[0]]) if stacked else (place[0], 1)
    check_band(name, band, count)
    if band or count == 1:
        return ((axis, (band or 1) - 1, 1.0),), None
    fault = f"{name} has {count} grids along {variable.dims[axis]!r}; choose one with --band"
    if count not in (3, 4):
        raise InputError(fault)
    if variable.values.dtype == np.uint8:
        fault += ", or give --image dark or --image bright for a colour picture"
    return tuple((axis, k, weight) for k, weight in enumerate(LUMINANCE)), InputError(fault)


def _grid_mapping(attrs: Mapping[str, Any], others: Mapping[str, Variable]) -> Mapping[str, Any]:
    names = (str(attrs.get("grid_mapping", "")).partition(":")[0], "spatial_ref", "crs")
    return next((others[key].attrs for key in names if key in others), {})


def _crs(
    name: str,
    mapping: Mapping[str, Any],
    attrs: Mapping[str, Any],
    x: Variable | None,
    dim: str,
    unit: float | None,
) -> tuple[str | None, tuple[str, ...]]:
    """`unit` is the metres in one of the coordinates' own, if they name a length."""
    feet = {FOOT: Axes.EASTING_NORTHING_FT, US_FOOT: Axes.EASTING_NORTHING_US_FT}
    axes = next(
        (Cartesian2DCS(feet[size]) for size in feet if abs(size - (unit or 1)) < 1e-9), None
    )
    try:
        for key in (*_CRS_KEYS, *_LOOSE_CRS_KEYS):
            value = mapping.get(key, attrs.get(key))
            if value is not None and (key in _CRS_KEYS or "grid_mapping_name" not in mapping):
                value = value.get("wkt", value) if isinstance(value, dict) else value
                value = int(value) if isinstance(value, np.integer) else value
                return CRS.from_user_input(value).to_wkt(), ()
        if "grid_mapping_name" in mapping:
            # CF gives these in the coordinates' unit, and pyproj takes them for metres.
            offsets = {
                key: _scalar(mapping[key]) * (unit or 1) for key in _OFFSETS if key in mapping
            }
            return CRS.from_cf({**mapping, **offsets}, cartesian_cs=axes).to_wkt(), ()
    except (CRSError, KeyError) as error:
        raise InputError(f"the CRS of {name} is not understood; give it with --crs") from error
    if x and (dim.lower().startswith("lon") or "degree" in str(x.attrs.get("units"))):
        note = "longitude and latitude are taken to be WGS 84; --crs assigns another CRS"
        return CRS.from_epsg(4326).to_wkt(), (note,)
    if axes:
        note = f"{name} has no CRS, and its coordinates are in feet; --crs assigns one"
        return CRS(f'LOCAL_CS["unknown",UNIT["foot",{unit}]]').to_wkt(), (note,)
    return None, ()


def _to_crs_unit(unit: float | None, crs: str | None) -> float:
    """What brings coordinates in that many metres to the CRS's unit. Both kinds of foot pass."""
    factor = unit or 1.0
    with suppress(CRSError):  # a fault in --crs has a message of its own
        if unit and crs:
            system = CRS(crs)
            factor = (
                1 if system.is_geographic else unit / system.axis_info[0].unit_conversion_factor
            )
    return 1.0 if abs(factor - 1) < 1e-4 else factor


def _transform(
    name: str,
    attrs: Mapping[str, Any],
    others: Mapping[str, Variable],
    dims: tuple[str, str],
    factor: float,
) -> tuple[Affine | None, tuple[str, ...]]:
    """Coordinates go before a stored transform, which is stale once an array has been sliced."""
    y, x, stored = others.get(dims[0]), others.get(dims[1]), None
    if "GeoTransform" in attrs:
        terms = attrs["GeoTransform"]
        stored = Affine.from_gdal(*map(float, terms.split() if isinstance(terms, str) else terms))
    elif len(terms := attrs.get("spatial:transform", attrs.get("transform", ()))) in (6, 9):
        a, b, c, d, e, f = map(float, terms[:6])
        on_nodes = 0.5 * (attrs.get("spatial:registration") == "node")
        stored = Affine(a, b, c - on_nodes * (a + b), d, e, f - on_nodes * (d + e))
    if x is None or y is None or (stored and (stored.b or stored.d)):
        return stored, ()
    (left, across), (top, down) = (_spacing(name, _centres(axis, others)) for axis in (x, y))
    # GDAL has labelled coordinates in feet as metres, which their transform shows.
    if not (stored and np.isclose(abs(across), abs(stored.a)) and factor < 100):
        left, across, top, down = (value * factor for value in (left, across, top, down))
    across = across or (stored.a if stored else abs(down) or 1.0)
    down = down or (stored.e if stored else -abs(across))
    notes: tuple[str, ...] = ()
    if (
        stored
        and _on_edges(left, across, stored.c, stored.a)
        and _on_edges(top, down, stored.f, stored.e)
    ):
        if "GeoTransform" in attrs:  # which rioxarray leaves as it was when coordinates are moved
            notes = (f"{name} has a transform half a cell from its x and y; x and y are used",)
        else:  # as stackstac labels them
            left, top = left + stored.a / 2, top + stored.e / 2
    return Affine(across, 0, left - across / 2, 0, down, top - down / 2), notes


def _on_edges(first: float, step: float, corner: float, stored_step: float) -> bool:
    """Whether an axis's coordinates are those of the cells' sides, by a stored transform."""
    if not np.isclose(abs(step), abs(stored_step), rtol=1e-4, atol=0):
        return False
    cells = (first - corner) / stored_step
    return bool(abs(cells - np.round(cells)) < 0.05)


def _centres(axis: Variable, others: Mapping[str, Variable]) -> Variable:
    """CF lets a coordinate lie anywhere between its cell's bounds."""
    bounds = others.get(str(axis.attrs.get("bounds")))
    if bounds is None or bounds.values.shape != (*axis.values.shape, 2):
        return axis
    return Variable(axis.dims, {}, np.asarray(bounds.values[:]).mean(axis=1))


def _spacing(name: str, axis: Variable) -> tuple[float, float]:
    """The first centre along an axis, and the step to the next (0 if there is none)."""
    stored = np.asarray(axis.values[:])
    if stored.ndim != 1 or stored.dtype.kind not in "fiu":
        raise InputError(f"the coordinates {axis.dims} of {name} are not a row of numbers")
    factor = _scalar(axis.attrs.get("scale_factor", 1.0))
    centres = stored.astype(float) * factor + _scalar(axis.attrs.get("add_offset", 0.0))
    step = (centres[-1] - centres[0]) / max(len(centres) - 1, 1)
    errors = centres - centres[0] - step * np.arange(len(centres))
    rounding = np.spacing(np.abs(stored).max()) if stored.dtype.kind == "f" else 0.0
    if not np.abs(errors).max() <= 0.1 * abs(step) + rounding:
        raise InputError(
            f"the coordinates {axis.dims[0]!r} of {name} are not evenly spaced; sort them, or "
            "resample it to a regular grid"
        )
    return float(centres[0] + errors.mean().round(9)), float(f"{step:.12g}")
