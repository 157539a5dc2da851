"""The Zarr metadata that lets xarray, rioxarray and others open a pyramid."""

import json
import warnings
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from tiledforest import storage
from tiledforest.raster import shards
from tiledforest.raster.grid import Grid

_CONVENTIONS = [
    {"name": "multiscales", "uuid": "d35379db-88df-4056-af3a-620245f8e347"},
    {"name": "spatial", "uuid": "689b58e2-cf7b-45e0-9fff-9cfc0883d6b4"},
    {"name": "proj", "uuid": "f17cb550-5864-4468-aeb7-f3180cfb622f"},
]


def write_record(url: str, record: dict[str, Any]) -> None:
    """Claim a store for a pyramid that has no levels yet."""
    root = {"zarr_format": 3, "node_type": "group", "attributes": {"tiledforest": record}}
    storage.write_bytes(f"{url}/zarr.json", json.dumps(root).encode())


def write_metadata(url: str, grid: Grid, coverage: np.ndarray, record: dict[str, Any]) -> None:
    """Write all but the heights. The root goes last, since it declares the pyramid whole."""
    import zarr

    files: dict[str, Any] = {}
    root = zarr.create_group(files, attributes={"tiledforest": record, **_multiscales(grid)})
    for level in range(shards.LEVELS):
        _add_level(root, grid, level)
    root.create_group("index").create_array(
        "coverage",
        data=coverage,
        chunks=coverage.shape,
        compressors=_compressor(),
        dimension_names=("chunk_row", "chunk_column"),
        config={"write_empty_chunks": True},
    )
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata")
        zarr.consolidate_metadata(files)
    contents = {f"{url}/{name}": buffer.to_bytes() for name, buffer in files.items()}
    last = contents.pop(f"{url}/zarr.json")
    with ThreadPoolExecutor(16 if storage.is_remote(url) else 1) as pool:
        list(pool.map(storage.write_bytes, contents, contents.values()))
    storage.write_bytes(f"{url}/zarr.json", last)


def centres(grid: Grid, level: int) -> dict[str, np.ndarray]:
    """The coordinates of a level's cell centres."""
    rows, cols = grid.shape_at(level)
    return {
        "y": grid.corner[1] + (np.arange(rows) + 0.5) * grid.step[1] * 2**level,
        "x": grid.corner[0] + (np.arange(cols) + 0.5) * grid.step[0] * 2**level,
    }


def grid_mapping(grid: Grid, level: int) -> dict[str, str]:
    """The attributes of `spatial_ref`, as CF and GDAL have them."""
    a, b, c, d, e, f = _transform(grid, level)
    crs = grid.layout_crs
    placement = {"GeoTransform": " ".join(map(repr, (c, a, b, f, d, e)))}
    return placement | ({"crs_wkt": crs, "spatial_ref": crs} if crs else {})


def _transform(grid: Grid, level: int) -> list[float]:
    across, down = (step * 2**level for step in grid.step)
    return [across, 0.0, grid.corner[0], 0.0, down, grid.corner[1]]


def _placement(grid: Grid, level: int) -> dict[str, Any]:
    return {"spatial:shape": grid.shape_at(level), "spatial:transform": _transform(grid, level)}


def _georeferencing(grid: Grid) -> dict[str, Any]:
    crs = {"proj:wkt2": grid.layout_crs} if grid.layout_crs else {}
    return {"spatial:dimensions": ["y", "x"], **crs}


def _multiscales(grid: Grid) -> dict[str, Any]:
    layout = [{"asset": str(level), **_placement(grid, level)} for level in range(shards.LEVELS)]
    for level, entry in enumerate(layout[1:]):
        entry["derived_from"] = str(level)
        entry["transform"] = {"scale": [2.0, 2.0], "translation": [0.0, 0.0]}
    return {
        "zarr_conventions": _CONVENTIONS,
        "multiscales": {"layout": layout, "resampling_method": "average"},
        **_georeferencing(grid),
    }


def _compressor() -> Any:
    from zarr.codecs import BloscCodec

    return BloscCodec(cname=shards.CODEC.cname, clevel=shards.CODEC.clevel, shuffle="shuffle")


def _add_level(root: Any, grid: Grid, level: int) -> None:
    from zarr.codecs import BytesCodec, ShardingCodec

    group = root.create_group(str(level))
    group.create_array(
        "height",
        shape=grid.shape_at(level),
        dtype="float32",
        fill_value=np.nan,
        chunks=(shards.SHARD[level],) * 2,
        serializer=ShardingCodec(
            chunk_shape=(shards.CHUNK[level],) * 2,
            codecs=[BytesCodec(), _compressor()],
            index_codecs=[BytesCodec()],
            index_location="start",
        ),
        compressors=None,
        dimension_names=("y", "x"),
        attributes={
            "units": "m",
            "grid_mapping": "spatial_ref",
            "coordinates": "spatial_ref",
            "zarr_conventions": _CONVENTIONS[1:],
            **_georeferencing(grid),
            **_placement(grid, level),
        },
    )
    for axis, values in centres(grid, level).items():
        group.create_array(
            axis,
            data=values,
            chunks=values.shape,
            fill_value=np.nan,
            dimension_names=(axis,),
            attributes={"axis": axis.upper()},
        )
    group.create_array("spatial_ref", shape=(), dtype="int8", attributes=grid_mapping(grid, level))
