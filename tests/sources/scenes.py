"""Small terrains whose height is known at every point, and ways to save and read them."""

import uuid
import warnings

import numpy as np
import rasterio
from affine import Affine

from tiledforest import storage
from tiledforest.errors import InputWarning
from tiledforest.options.config import make_settings
from tiledforest.pyramid import windows
from tiledforest.sources.description import describe
from tiledforest.sources.heights import Findings

UTM = "EPSG:25832"
WEST, NORTH = 500_000.0, 5_900_000.0
PLACE = Affine(2, 0, WEST, 0, -2, NORTH)


def ground(east, north):
    """Metres of height at UTM coordinates: smooth, and unlike any mirror image of itself."""
    x, y = east - WEST, NORTH - north
    return 20 + 0.05 * x + 0.11 * y + np.sin(x / 17) * np.cos(y / 23)


def at(transform, col, row):
    a, b, c, d, e, f = tuple(transform)[:6]
    return a * col + b * row + c, d * col + e * row + f


def centres(shape, transform=PLACE):
    rows, cols = np.indices(shape) + 0.5
    return at(transform, cols, rows)


def moved(col, row, cell=2):
    return Affine(cell, 0, WEST + 2 * col, 0, -cell, NORTH - 2 * row)


Z = ground(*centres((40, 56))).astype(np.float32)


def save(path, z=Z, transform=PLACE, crs=UTM, driver="GTiff", **options):
    bands = z.reshape(-1, *z.shape[-2:])
    header = {key: options.pop(key) for key in ("scales", "offsets", "units") if key in options}
    count, rows, cols = bands.shape
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        with rasterio.open(
            path, "w", driver, cols, rows, count, crs, transform, z.dtype, **options
        ) as file:
            file.write(bands)
            for key, value in header.items():
                setattr(file, key, [value])
    return path


def uploaded(folder, url=None):
    """The URL of a folder's copy in a store; by default, one in memory."""
    url = url or f"memory://{uuid.uuid4().hex}"
    for name in storage.files_under(str(folder)):
        storage.write_bytes(f"{url}/{name}", (folder / name).read_bytes())
    return url


def described(source, **options):
    return describe(source, make_settings(**options))


def read(source, warns=None, **options):
    """The heights and their grid. There must be a warning that holds `warns`, or else none."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", InputWarning)
        found = described(source, **options)
    notes = [str(each.message) for each in caught if each.category is InputWarning]
    assert any(warns in note for note in notes) if warns else not notes, notes
    return found.mosaic.read(windows.whole(found.grid.shape), Findings()), found.grid


def assert_plain(source, expected=Z, tolerance=1e-4, **options):
    """The source reads as the plain GeoTIFF of the same ground does."""
    heights, grid = read(source, **options)
    np.testing.assert_allclose(heights, expected, atol=tolerance, rtol=0)
    np.testing.assert_allclose(grid.to_source(0.5, 0.5), (WEST + 1, NORTH - 1), atol=1e-3, rtol=0)
    assert abs(grid.cell - 2) < 1e-6
    return grid
