"""Units, rounding and nodata."""

import numpy as np
import pytest
import rasterio
from sources.scenes import Z, assert_plain, described, moved, read, save

from tiledforest.errors import InputError, InputWarning
from tiledforest.pipeline.stages.ingest import ingest
from tiledforest.sources import units

HOLE = np.zeros(Z.shape, bool)
HOLE[:, :6] = HOLE[20:25, 30:33] = True
HOLED = np.where(HOLE, np.nan, Z)


def test_scale_and_offset(tmp_path):
    stored = np.round((Z - 100) * 100).astype("i2")
    assert_plain(save(tmp_path / "a.tif", stored, scales=0.01, offsets=100), tolerance=0.0051)


def test_units(tmp_path):
    assert_plain(save(tmp_path / "a.tif", Z / 0.3048, units="ft"))
    assert_plain(save(tmp_path / "b.tif", Z * 100, units="ft"), z_unit="cm")
    assert_plain(save(tmp_path / "c.tif", Z * 3937 / 1200, crs="EPSG:25832+6360"))
    with pytest.raises(InputError, match=r"'ells', which is not a known unit.*--z-unit"):
        read(save(tmp_path / "d.tif", units="ells"))
    assert_plain(tmp_path / "d.tif", z_unit="m")
    assert described(tmp_path / "a.tif").height_unit == "feet"
    assert described(save(tmp_path / "e.tif")).height_unit == "metres (assumed)"
    with pytest.raises(InputError, match="--z-unit is 'ells'"):
        read(tmp_path / "a.tif", z_unit="ells")


def test_centimetres_that_nothing_declares_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"usual slope 79 degrees.*--z-unit"):
        read(save(tmp_path / "a.tif", Z * 100))
    assert_plain(tmp_path / "a.tif", z_unit="cm")
    assert_plain(save(tmp_path / "b.tif", Z * 30), Z * 30, warns="usual slope 5")


@pytest.mark.parametrize("shift", [-25, -1020, -10020, 975, 4200])
def test_any_altitude_even_that_of_a_sentinel(tmp_path, shift):
    z = np.clip(np.round(Z + shift), -9999, 999 if shift == 975 else None)
    assert_plain(save(tmp_path / "a.tif", z), z)


@pytest.mark.parametrize(
    ("z", "options", "step"),
    [
        (Z, {}, 0),
        (Z + 4200, {}, 0),
        (Z.round(1), {}, 0.1),
        (Z.round().astype("i2"), {}, 1),
        ((Z * 100).round().astype("i2"), {"z_unit": "cm"}, 0.01),
        ((Z / 0.3048).round() * 0.3048, {}, 0.305),
    ],
)
def test_rounding_is_recorded(tmp_path, z, options, step):
    source = described(save(tmp_path / "a.tif", z), **options)
    assert ingest(source, tmp_path / "p.zarr").height_step == step


@pytest.mark.parametrize("value", [-9999, 25, np.nan, 3.4e38])
def test_declared_nodata(tmp_path, value):
    z = np.where(HOLE, np.float32(value), Z)
    assert_plain(save(tmp_path / "a.tif", z, nodata=np.float32(value)), HOLED)
    assert_plain(save(tmp_path / "b.tif", z), HOLED, nodata=value)


def test_mask_band(tmp_path):
    with rasterio.open(save(tmp_path / "a.tif"), "r+") as file:
        file.write_mask(~HOLE)
    assert_plain(tmp_path / "a.tif", HOLED)


@pytest.mark.parametrize("value", [-9999, -999, 9999, -32768, -500, -3.4028235e38, np.inf, 0])
def test_undeclared_nodata_is_masked_and_named(tmp_path, value):
    path = save(tmp_path / "a.tif", np.where(HOLE, np.float32(value), Z))
    assert_plain(path, HOLED, warns=f"value {value:.8g} ")


@pytest.mark.parametrize("level", [0, -1])
@pytest.mark.parametrize(
    ("banks", "declared"), [(1.5, None), (4, None), (1.5, -9999), (20, np.nan)]
)
def test_a_flattened_canal_is_ground(tmp_path, level, banks, declared):
    z = np.where(HOLE, level, level + banks + Z / 100).astype("f4")
    assert_plain(save(tmp_path / "a.tif", z, nodata=declared), z)


def test_a_collar_far_below_all_ground_is_masked_though_another_value_is_declared(tmp_path):
    path = save(tmp_path / "a.tif", np.where(HOLE, 0, Z + 400), nodata=-9999)
    assert_plain(path, HOLED + 400, warns="value 0 ")


def test_a_filler_in_a_sheet_that_is_not_sampled_is_refused(tmp_path):
    for n in range(5):
        z = Z[:, :: (-1) ** n]
        save(tmp_path / f"{n}.tif", np.where(HOLE & (n == 1), 0, z), moved(56 * n, 0))
    with pytest.raises(InputError, match=r"1\.tif has areas of 0 .*--nodata 0"):
        read(tmp_path)
    assert np.isnan(read(tmp_path, nodata=0)[0]).sum() == HOLE.sum()
    assert (read(tmp_path, nodata=np.nan)[0] == 0).sum() == HOLE.sum()


def test_a_sea_at_zero_is_ground(tmp_path):
    coast = np.maximum(Z - 25, 0)
    assert_plain(save(tmp_path / "a.tif", coast), coast)


def test_a_sentinel_that_only_a_task_meets_is_named(tmp_path):
    z = np.tile(Z, (30, 20))
    z[3, 3] = -9999
    source = described(save(tmp_path / "a.tif", z))
    with pytest.warns(InputWarning, match="-9999"):
        pyramid = ingest(source, tmp_path / "p.zarr")
    assert np.isnan(pyramid.read(0, slice(0, 9), slice(0, 9))).sum() == 1


@pytest.mark.parametrize("z", [Z * 1000, Z.view("i4"), Z.byteswap()])
def test_values_that_cannot_be_heights(tmp_path, z):
    with pytest.raises(InputError, match=r"a\.tif.*cannot be heights.*--z-unit"):
        read(save(tmp_path / "a.tif", z))


@pytest.mark.parametrize(
    ("z", "note"), [(Z * np.nan, "every cell is nodata"), (Z * 0 + 3, "flat"), (Z[:1, :2], "small")]
)
def test_nothing_to_find(tmp_path, z, note):
    with pytest.warns(InputWarning, match=note):
        pyramid = ingest(described(save(tmp_path / "a.tif", z)), tmp_path / "p.zarr")
    np.testing.assert_array_equal(pyramid.read(0, slice(None), slice(None)), z)
    assert pyramid.read(7, slice(-2, 2), slice(-2, 2)).shape == (4, 4)


@pytest.mark.parametrize(
    ("metres", "labels"),
    [
        (1, ["m a.s.l.", "Meter (NAP)", "mAHD", "m ü. NHN", "mètres", "height in m, EGM2008"]),
        (0.3048, ["ft (NAVD88)", "feet above sea level", "ft a.m.s.l.", "international foot"]),
        (1200 / 3937, ["US survey foot", "ftUS", "Foot_US", "us-ft", "feet (US)"]),
        (1.8288, ["fathom", "Fathoms"]),
        (0.01, ["cm NAP", "0.01 m", "1e-2 metres"]),
        (None, ["m s-1", "m2", "m/s", "degC", "m*100", "tenths of feet", "m or ft", "percent"]),
    ],
)
def test_units_as_people_label_them(metres, labels):
    assert [units.metres_in(label) for label in labels] == [metres] * len(labels)
