"""What is to be compared, read from anyone's files and brought into one frame of metres."""

import os
import warnings
from dataclasses import dataclass
from typing import Any, TypeAlias

import geopandas
import numpy as np
import rasterio
import shapely
from geopandas import GeoDataFrame
from pyproj.crs import ProjectedCRS, coordinate_operation

from tiledforest import storage
from tiledforest.errors import InputError, InputWarning
from tiledforest.formats import filenames, parts, readers
from tiledforest.network.result import Network, open_network
from tiledforest.sources.vector_files import existing, layer_of, local_path

Features: TypeAlias = filenames.Location | Network | GeoDataFrame

_RASTERS = (".png", ".tif", ".tiff", ".jpg", ".jpeg", ".gif", ".bmp", ".img", ".vrt", ".asc")
_MOST_MASK_CELLS = 2**28


@dataclass(frozen=True)
class Mask:
    inside: np.ndarray
    known: np.ndarray
    transform: Any
    crs: Any


def read_mask(reference: Features) -> Mask | None:
    """The reference as a mask, or None if it is not a raster."""
    if not isinstance(reference, str | os.PathLike):
        return None
    if not os.fspath(reference).lower().endswith(_RASTERS):
        return None
    with local_path(existing(reference)) as path, warnings.catch_warnings():
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        try:
            with rasterio.open(path) as file:
                if file.width * file.height > _MOST_MASK_CELLS:
                    raise InputError(
                        f"{reference} has {file.width:,} x {file.height:,} cells, and a mask may "
                        f"have {_MOST_MASK_CELLS:,}; cut a part out of it"
                    )
                values, nodata, transform, crs = file.read(1), file.nodata, file.transform, file.crs
                if file.colorinterp[0].name == "palette" and not crs:
                    values = _brightness(file.colormap(1))[values]
        except rasterio.errors.RasterioIOError as error:
            if path.lower().endswith(".vrt"):  # which may describe vectors as well
                return None
            raise InputError(f"{reference} cannot be read as a mask ({error})") from error
    # A nodata of 0 is how many tools store the background.
    known = np.isfinite(values) & (values != nodata if nodata else True)
    return Mask(_white(np.where(known, values, 0), reference), known, transform, crs)


def _brightness(palette: dict[int, tuple[int, ...]]) -> np.ndarray:
    return np.array([max(palette[index][:3]) for index in range(len(palette))], np.uint8)


def _white(values: np.ndarray, name: object) -> np.ndarray:
    """The brighter half, which allows for the grey fringes that resampling and JPEG leave."""
    top = values.max()
    grey = np.count_nonzero((values > 0.1 * top) & (values < 0.9 * top))
    if values.min() < 0 or grey > values.size / 4 or values.min() > 0.1 * top:
        raise InputError(
            f"{name} is not a mask: its values run from {values.min():g} to {top:g}; "
            "give a raster with 0 for land and one other value for channels, or reference lines"
        )
    return values > top / 2


def read_features(source: Features, layer: str) -> GeoDataFrame:
    """Single geometries: of the named layer if there is one, else of the likeliest."""
    if isinstance(source, Network):
        frame = getattr(source, layer)
    elif isinstance(source, str | os.PathLike):
        frame = _read_file(source, layer)
    else:
        frame = source
    if not hasattr(frame, "geometry"):
        raise InputError(f"{_name(source)} has no geometry; give a network or a vector file")
    frame = frame.to_frame("geometry") if frame.ndim == 1 else frame
    frame = frame.explode(ignore_index=True)
    return frame[shapely.get_num_coordinates(frame.geometry.to_numpy()) > 0]


def read_polygons(result: Features) -> GeoDataFrame:
    """The result's `channels`."""
    frame = read_features(result, "channels")
    if frame.empty or is_polygons(frame):
        return frame
    raise InputError(
        f"{_name(result)} has no channel polygons to compare with an area; "
        "write the network as .gpkg, .parquet or a folder"
    )


def is_polygons(frame: GeoDataFrame) -> bool:
    kinds = set(frame.geom_type)
    return "Polygon" in kinds and "LineString" not in kinds


def lines_of(frame: GeoDataFrame, role: str) -> GeoDataFrame:
    lines = frame[frame.geom_type == "LineString"]
    if lines.empty and not frame.empty:
        raise InputError(f"the {role} holds {frame.geom_type.iloc[0]} features; give lines")
    return lines


def in_metres(result: GeoDataFrame, reference: GeoDataFrame) -> tuple[GeoDataFrame, GeoDataFrame]:
    """Both in true metres. One with no CRS takes the other's; two with none are taken as metres."""
    if result.crs or reference.crs:
        result = result.set_crs(result.crs or reference.crs)
        reference = reference.set_crs(reference.crs or result.crs)
        if not (reference.empty and result.empty):
            frame = _local_projection(result if reference.empty else reference)
            result, reference = (_project(each, frame) for each in (result, reference))
    if reference.empty:
        warnings.warn("the reference is empty, so nothing is matched", InputWarning, stacklevel=3)
    elif len(result) and _extent(result).distance(_extent(reference)) > 1000:
        warnings.warn(
            "the result and the reference lie apart; check the CRS of each",
            InputWarning,
            stacklevel=3,
        )
    return result, reference


def _extent(frame: GeoDataFrame) -> shapely.Polygon:
    return shapely.box(*frame.total_bounds)


def _local_projection(frame: GeoDataFrame) -> Any:
    """Equidistant about one of the features, since degrees, feet and Mercator are not metres."""
    if (datum := frame.crs.geodetic_crs) is None:
        return None  # a site grid
    middle = _project(frame.iloc[[len(frame) // 2]], datum)
    longitude, latitude = shapely.get_coordinates(middle.geometry.to_numpy())[0]
    if abs(latitude) > 90 or abs(longitude) > 360:
        raise _crs_error(frame)
    conversion = coordinate_operation.AzimuthalEquidistantConversion(latitude, longitude)
    return ProjectedCRS(conversion, geodetic_crs=datum.to_2d())


def _project(frame: GeoDataFrame, crs: Any) -> GeoDataFrame:
    flat = frame.set_geometry(frame.geometry.force_2d())
    if crs is None or frame.crs.geodetic_crs is None:
        unit = frame.crs.axis_info[0].unit_conversion_factor
        return flat.set_geometry(flat.geometry.scale(unit, unit, origin=(0, 0)))
    moved = flat.to_crs(crs)
    if len(moved) and not np.isfinite(moved.total_bounds).all():
        raise _crs_error(frame)
    return moved


def _crs_error(frame: GeoDataFrame) -> InputError:
    x, y = frame.total_bounds[:2]
    return InputError(
        f"coordinates such as {x:.0f}, {y:.0f} are not possible in {frame.crs.name}; "
        "save the file with the CRS that it is really in"
    )


def _read_file(location: filenames.Location, layer: str) -> Any:
    url = storage.absolute(location)
    storage.check_reachable(url)
    if {parts.MANIFEST, "reaches"} & set(storage.names_in(url)):
        return getattr(open_network(url), layer)
    parquet = url.lower().endswith((".parquet", ".geoparquet"))
    if parquet and storage.exists(filenames.layer_url(url, layer)):
        url = filenames.layer_url(url, layer)
    with local_path(existing(url)) as path:
        try:
            readers.refuse_if_newer(path)
            if parquet:
                return geopandas.read_parquet(path)
            kinds = ["LineString", "Polygon"][:: -1 if layer == "channels" else 1]
            layers = geopandas.list_layers(path)
            is_there = layer in layers["name"].to_list()
            chosen = layer if is_there else layer_of(layers, kinds, None, url)
            return geopandas.read_file(path, layer=chosen, on_invalid="ignore")
        except InputError:
            raise
        except (ValueError, RuntimeError, OSError) as error:  # of Arrow and GDAL
            raise InputError(
                f"{url} cannot be read as vectors ({error}); check that the file is whole"
            ) from error


def _name(source: object) -> str:
    return os.fspath(source) if isinstance(source, str | os.PathLike) else type(source).__name__
