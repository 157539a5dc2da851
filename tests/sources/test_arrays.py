"""DataArrays, NetCDF and other people's Zarr."""

import shutil

import numpy as np
import pytest
import rioxarray
import xarray
import zarr
from pyproj import CRS, Transformer
from sources.scenes import PLACE, UTM, Z, assert_plain, centres, described, read, save

from tiledforest.errors import InputError
from tiledforest.pipeline.stages.ingest import ingest

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")
HOLED = np.where(Z > 30, np.nan, Z)
PACKED = {"dtype": "int16", "scale_factor": 0.01, "add_offset": 5, "_FillValue": -5}


def labelled(z=Z):
    x, y = centres(z.shape)
    array = xarray.DataArray(z, {"y": y[:, 0], "x": x[0]}, name="height")
    return array.rio.write_crs(UTM)


def test_data_arrays(tmp_path):
    turned = labelled().isel(y=slice(None, None, -1)).T.expand_dims("time").chunk(16)
    stored = np.where(Z > 30, -5, Z * 100).astype("i2")
    path = save(tmp_path / "a.tif", stored, nodata=-5, scales=0.01)
    assert CRS(assert_plain(turned).crs).to_epsg() == 25832
    assert_plain(labelled().to_dataset())
    assert_plain([labelled()[:, 30:], labelled()[:, :30]])
    for decoded in (False, True):
        assert_plain(rioxarray.open_rasterio(path, mask_and_scale=decoded), HOLED, 0.011)


def test_an_array_is_left_as_it_was_and_is_written_by_the_caller(tmp_path):
    array = labelled(np.where(Z > 30, np.float32(7), Z))
    source = described(array, nodata=7)
    pyramid = ingest(source, tmp_path / "p.zarr", run=None)
    np.testing.assert_array_equal(pyramid.read(0, slice(None), slice(None)), HOLED)
    assert array.notnull().all()
    assert described(array + 1, nodata=7).fingerprint != source.fingerprint


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize("encoding", [PACKED, {"_FillValue": -5.0}])
def test_zarr(tmp_path, version, encoding):
    array = labelled(HOLED).T
    array.encoding |= {**encoding, "chunks": (9, 17)}
    array.to_zarr(tmp_path / "a.zarr", zarr_format=version, consolidated=version == 2)
    assert CRS(assert_plain(tmp_path / "a.zarr", HOLED, 0.0051).crs).to_epsg() == 25832


def test_zarr_zipped_or_with_no_suffix(tmp_path):
    labelled().to_zarr(tmp_path / "store")
    assert_plain(tmp_path / "store")
    assert_plain(shutil.make_archive(tmp_path / "a", "zip", tmp_path / "store"))
    assert_plain(shutil.make_archive(tmp_path / "b", "zip", tmp_path, "store"))


def test_zarr_with_the_newer_attributes_and_chunks_never_written(tmp_path):
    attributes = {"proj:code": UTM, "spatial:transform": tuple(PLACE)[:6], "_FillValue": -5}
    array = zarr.create_array(
        tmp_path / "a.zarr", shape=Z.shape, chunks=(8, 8), dtype="i2", attributes=attributes
    )
    array[:, :48] = Z[:, :48].round()
    assert_plain(tmp_path / "a.zarr", np.where(np.arange(56) < 48, Z.round(), np.nan))


def test_a_damaged_chunk(tmp_path):
    labelled().to_zarr(tmp_path / "a.zarr", zarr_format=2)
    (tmp_path / "a.zarr/height/0.0").write_text("<html>")
    with pytest.raises(InputError, match=r"a\.zarr cannot be read"):
        read(tmp_path / "a.zarr")


@pytest.mark.parametrize("engine", ["h5netcdf", "scipy"])
def test_netcdf_with_several_variables(tmp_path, engine):
    table = xarray.Dataset({"height": labelled(HOLED), "error": labelled(Z / 50)})
    table["height"].encoding |= PACKED
    table.to_netcdf(path := tmp_path / "a.nc", engine=engine)
    assert_plain(path, HOLED, 0.0051, variable="height")
    with pytest.raises(InputError, match=r"error, height.*--variable"):
        read(path)
    with pytest.raises(InputError, match="--variable is 'z'"):
        read(path, variable="z")


def test_depths_by_latitude_and_longitude():
    coords = {"lat": 53 + np.arange(40) / 1000, "lon": 9 + np.arange(56) / 1000}
    heights, grid = read(xarray.DataArray(Z, coords, attrs={"positive": "down"}), warns="WGS 84")
    assert grid.cell == pytest.approx(111.3, abs=0.1)
    assert np.nanmean(heights) == pytest.approx(-Z.mean(), abs=0.2)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (Z, "type ndarray"),
        (labelled()[0], "two dimensions"),
        (labelled()[:0], "no cells"),
        (labelled()[[0, 1, 5]], "not evenly spaced"),
        (labelled().expand_dims(time=2), "--band"),
    ],
)
def test_refusals(source, message):
    with pytest.raises(InputError, match=message):
        read(source)


def as_netcdf(array, path, **attrs):
    array.assign_attrs(attrs).to_netcdf(path, engine="h5netcdf")
    return path


@pytest.mark.parametrize(
    ("name", "attrs", "sign", "warns"),
    [
        ("z", {"standard_name": "sea_floor_depth_below_geoid"}, -1, None),
        ("z", {"positive": "Down"}, -1, None),
        ("z", {"units": "m below chart datum"}, -1, None),
        ("depth", {"standard_name": "depth", "positive": "up"}, 1, None),
        ("depth", {}, -1, "count downwards"),
        ("z", {"long_name": "Water depth"}, -1, "count downwards"),
    ],
)
def test_depths(tmp_path, name, attrs, sign, warns):
    array = labelled().rename(name).assign_attrs(attrs)
    array.rio.to_raster(tmp_path / "a.tif")
    for source in (array, as_netcdf(array, tmp_path / "a.nc"), tmp_path / "a.tif"):
        assert_plain(source, sign * Z, warns=warns)


def test_depths_that_are_negative_or_said_twice_are_not_turned_back():
    assert_plain(labelled(-Z).rename("depth"), -Z)
    twice = labelled().assign_attrs(positive="down").rio.write_crs("EPSG:25832+5715")
    assert_plain(twice, -Z)
    assert_plain(labelled().rio.write_crs("EPSG:25832+5715"), -Z, z_unit="m")


@pytest.mark.parametrize(
    "attrs",
    [
        {"valid_range": np.array([0, 2500], "i2")},
        {"valid_max": np.int16(2500)},
        {"valid_min": -10.0, "valid_max": 30.0},
    ],
)
def test_values_outside_the_valid_range_are_gaps(tmp_path, attrs):
    z = np.where(Z > 29.9, 45, Z)
    (array := labelled(z)).encoding.update(PACKED)
    path = as_netcdf(array, tmp_path / "a.nc", **attrs)
    with xarray.open_dataset(path, decode_coords="all") as unpacked:
        for source in (path, unpacked):
            assert_plain(source, np.where(z == 45, np.nan, z), 0.0051)


def test_unsigned_integers_in_classic_netcdf(tmp_path):
    array = labelled((Z * 1500).round().astype("u2").view("i2"))
    assert_plain(
        as_netcdf(array, tmp_path / "a.nc", _Unsigned="true", scale_factor=1 / 1500), Z, 1e-3
    )


def test_coordinates_of_the_cells_corners():
    plain = labelled().drop_vars("spatial_ref").assign_attrs(crs=UTM, transform=tuple(PLACE))
    corners = plain.assign_coords(x=plain.x - 1, y=plain.y + 1)
    assert_plain(plain)
    assert_plain(corners)
    assert_plain(corners.sortby("y"))
    assert read(corners[4:, 6:])[1].corner == read(plain[4:, 6:])[1].corner
    bounded = corners.drop_attrs().to_dataset().assign_attrs(crs=UTM)
    for axis in "xy":
        bounded[f"{axis}_bounds"] = (axis, "side"), plain[axis].values[:, None] + [-1, 1]
        bounded[axis].attrs["bounds"] = f"{axis}_bounds"
    assert_plain(bounded)


@pytest.mark.parametrize("mapping", ["wkt", "cf", "option", "none"])
@pytest.mark.parametrize(
    ("unit", "metres"), [("US_survey_foot", 1200 / 3937), ("ft", 0.3048), ("km", 1000), ("m", 1)]
)
@pytest.mark.parametrize("code", [32119, 2264], ids=["CRS in metres", "CRS in feet"])
def test_coordinates_in_their_own_unit(code, unit, metres, mapping):
    """Both codes are North Carolina's plane."""
    east, north = 609_601 + 2.0 * np.arange(56), 213_000 - 2.0 * np.arange(40)
    attrs = CRS(code).to_cf()
    if mapping == "cf":
        attrs = CRS(32119).to_cf()
        del attrs["crs_wkt"]
        attrs["false_easting"] /= metres
    coords = {
        "y": ("y", north / metres, {"units": unit}),
        "x": ("x", east / metres, {"units": unit}),
    }
    coords |= {"crs": ((), 0, attrs)} if mapping in ("wkt", "cf") else {}
    heights, grid = read(
        xarray.DataArray(Z, coords, ("y", "x"), attrs={"units": "m"}),
        warns="no CRS" if mapping == "none" else None,
        crs=code if mapping == "option" else None,
    )
    np.testing.assert_array_equal(heights, Z)
    assert grid.cell == pytest.approx(2, rel=1e-5)
    if mapping != "none":
        place = Transformer.from_crs(grid.crs, 32119).transform(*grid.to_source(0.5, 0.5))
        assert place == pytest.approx((east[0], north[0]), abs=1.3)  # the two feet differ by 2 ppm
