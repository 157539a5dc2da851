"""Sheets as agencies deliver them: with byproducts, across 180 degrees, or at odds."""

import os
import zipfile

import numpy as np
import pytest
import rasterio.shutil
from affine import Affine
from rasterio.warp import reproject
from scipy.ndimage import gaussian_filter
from sources.scenes import PLACE, UTM, Z, assert_plain, described, moved, read, save

from tiledforest.errors import InputError, InputWarning
from tiledforest.pipeline.stages.ingest import ingest

GREY = (Z * 5).astype("u1")
ROUGH = (100 + 30 * gaussian_filter(np.random.default_rng(0).normal(size=(60, 80)), 2)).astype("f4")


@pytest.mark.parametrize(
    ("name", "values", "options"),
    [
        ("07_browse.tif", GREY, {}),
        ("07_a.tif", GREY, {}),
        ("07_a.tif", np.stack([GREY] * 3), {}),
        ("shade/07.tif", GREY[::2, ::2], {"transform": moved(0, 0, 4)}),
        ("07_a.tif", GREY, {"transform": None, "crs": None}),
    ],
)
def test_a_byproduct_is_left_out_and_named(tmp_path, name, values, options):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    files = [save(tmp_path / name, values, **options), save(tmp_path / "07_dtm.tif")]
    for source in (tmp_path, files):
        assert_plain(source, warns=f"not the terrain: {files[0].name}")


TREES, CUT = Z + 9 * (np.arange(56) % 4 == 0), Z - 2 * (np.arange(56) == 7)


@pytest.mark.parametrize(
    "values", [Z / 2, Z[::-1], TREES, CUT], ids=["slope", "other", "dsm", "cut"]
)
@pytest.mark.parametrize("name", ["a.tif", "z.tif"])
def test_sheets_that_disagree_on_the_same_ground_are_refused(tmp_path, name, values):
    files = [save(tmp_path / name, values.astype("f4")), save(tmp_path / "dtm.tif")]
    for source in (tmp_path, tmp_path / "*.tif", files):
        with pytest.raises(InputError, match=rf"{name}.*cover the same ground and differ by"):
            read(source)
    assert_plain(tmp_path / "*dtm.tif")


def test_the_finer_of_two_named_sheets_is_used_whatever_its_name(tmp_path):
    coarse = Z.reshape(20, 2, 28, 2).mean((1, 3))
    files = [save(tmp_path / "dsm_slope_surface.tif"), tmp_path / "national.tif"]
    save(files[1], coarse + 3, moved(0, 0, 4))
    assert_plain(files, warns="differ in cell size")
    with pytest.raises(InputError, match="cover the same ground and differ by 3 m"):
        read(tmp_path)
    save(files[1], coarse, moved(0, 0, 4))
    assert_plain(tmp_path, warns="differ in cell size")


def test_two_surveys_of_one_sheet_fill_each_others_gaps(tmp_path):
    save(tmp_path / "a.tif", np.where(np.arange(56) < 40, Z, np.nan))
    save(tmp_path / "b.tif", np.where(np.arange(56) > 20, Z + 0.05, np.nan))
    assert_plain(tmp_path, Z + 0.05 * (np.arange(56) >= 40))


def test_a_name_alone_leaves_nothing_out(tmp_path):
    save(tmp_path / "north_slope.tif", Z[:20])
    save(tmp_path / "south_field.tif", Z[20:], moved(0, 20))
    with zipfile.ZipFile(tmp_path / "index.zip", "w") as index:
        index.writestr("index.shp", "")
    assert_plain(tmp_path)


@pytest.mark.parametrize("name", ["a.las", "a.copc.laz", "a.E57"])
def test_a_point_cloud_is_to_be_gridded(tmp_path, name):
    (tmp_path / name).write_bytes(b"LASF")
    for source in (tmp_path, tmp_path / name):
        with pytest.raises(InputError, match="is a point cloud; grid"):
            read(source)
    save(tmp_path / "b.tif")
    assert_plain(tmp_path)


@pytest.mark.parametrize(("seam", "wests"), [(180, (179.99, -180)), (0, (359.99, 0))])
def test_sheets_a_turn_apart_lie_side_by_side(tmp_path, seam, wests):
    def in_degrees(name, z, west):
        return save(tmp_path / name, z, Affine(5e-4, 0, west, 0, -5e-4, -17), "EPSG:4326")

    expected, grid = read(in_degrees("whole.tif", Z, seam - 0.01))
    found, same = read(
        [in_degrees("a.tif", Z[:, 20:], wests[1]), in_degrees("b.tif", Z[:, :20], wests[0])]
    )
    np.testing.assert_allclose(found, expected, atol=1e-3)
    np.testing.assert_allclose(same.to_source(9, 9), grid.to_source(9, 9), atol=1e-7)


@pytest.mark.parametrize(
    ("second", "place"),
    [
        (ROUGH[:, 40:] + 1.5, moved(40, 0)),
        (ROUGH[:, 40:] / 0.3048, moved(40, 0)),
        (ROUGH[:, 30:] - 1.5, moved(30, 0)),
        (ROUGH[:, 40:].reshape(30, 2, 20, 2).mean((1, 3)) + 9, moved(40, 0, 4)),
    ],
    ids=["datum", "feet", "overlap", "other cells"],
)
@pytest.mark.filterwarnings("ignore:the sheets differ", "ignore:heights are assumed")
def test_sheets_that_disagree_where_they_meet_are_refused(tmp_path, second, place):
    sheets = [save(tmp_path / "a.tif", ROUGH[:, :40]), save(tmp_path / "b.tif", second, place)]
    with pytest.raises(InputError, match=r"a\.tif and .*b\.tif differ by .* where they meet"):
        ingest(described(sheets), tmp_path / "p.zarr")


@pytest.mark.parametrize("step", [0, 0.75])
@pytest.mark.parametrize("seam", [2047, 2048, 2049])
def test_a_seam_between_two_blocks(tmp_path, recwarn, seam, step):
    wide = np.pad(ROUGH, ((0, 0), (0, 2100)), "symmetric")
    save(tmp_path / "a.tif", wide[:, :seam])
    save(tmp_path / "b.tif", wide[:, seam:] + step, moved(seam, 0))
    pyramid = ingest(described(tmp_path), tmp_path / "p.zarr")
    assert sum("b.tif differ by" in str(each.message) for each in recwarn) == bool(step)
    wide[:, seam:] += step
    np.testing.assert_array_equal(pyramid.read(0, slice(None), slice(None)), wide)


@pytest.mark.parametrize("rounding", [0.01, 1])
def test_sheets_that_agree_pass_in_silence(tmp_path, recwarn, rounding):
    z = (3 * ROUGH / rounding).round() * rounding
    for row, col in np.ndindex(3, 4):
        part = z[20 * row : 20 * row + 20, 20 * col : 20 * col + 20]
        save(tmp_path / f"{row}{col}.tif", part, moved(20 * col, 20 * row))
    ingest(described(tmp_path, z_unit="m"), tmp_path / "p.zarr")
    assert not [each for each in recwarn if each.category is InputWarning]


@pytest.mark.parametrize("coarse", [ROUGH, ROUGH.round()], ids=["floats", "whole metres"])
@pytest.mark.parametrize("factor", [2, 5])
def test_cells_that_were_repeated_are_taken_once(tmp_path, coarse, factor):
    path = save(
        tmp_path / "a.tif", np.kron(coarse, np.ones((factor, factor))), moved(0, 0, 2 / factor)
    )
    assert_plain(path, coarse, warns="--resolution")
    assert read(path, resolution=2 / factor)[1].cell == pytest.approx(2 / factor)


def test_cells_that_were_repeated_unevenly_or_at_an_angle(tmp_path):
    def warped(name, place):
        fine = np.zeros((90, 90), "f4")
        reproject(ROUGH, fine, PLACE, src_crs=UTM, dst_transform=place, dst_crs=UTM)
        return save(tmp_path / name, fine, moved(0, 0, 0.8))

    assert read(warped("a.tif", moved(0, 0, 0.8)), "coarsened")[1].cell == pytest.approx(
        2, rel=0.02
    )
    turned = moved(20, 2, 0.8) @ Affine.rotation(10)
    assert read(warped("b.tif", turned), "coarsened")[1].cell == pytest.approx(2, rel=0.12)


def test_a_gentle_slope_in_whole_metres_is_not_taken_for_repeated_cells(tmp_path):
    terraces = (np.indices((80, 90)).sum(axis=0) / 7 + ROUGH[0, 0]).round()
    for z in (terraces, np.tile(terraces[0], (80, 1)), (ROUGH / 3).round()):
        assert_plain(save(tmp_path / "a.tif", z), z)


def test_a_file_replaced_by_one_of_the_same_size_and_time(tmp_path):
    rasterio.shutil.copy(tif := save(tmp_path / "a.tif"), tmp_path / "a.vrt", driver="VRT")
    text = (tmp_path / "a.vrt").read_text()
    (tmp_path / "b.vrt").write_text(text.replace("a.tif", "a.vrt"))
    sources = [tif, tmp_path / "a.vrt", tmp_path / "b.vrt"]
    before, old = [described(each).fingerprint for each in sources], tif.stat()
    os.utime(save(tif, Z + 1), ns=(old.st_atime_ns, old.st_mtime_ns))
    assert tif.stat().st_size == old.st_size
    assert not set(before) & {described(each).fingerprint for each in sources}
    assert str(tif) in described(tmp_path / "b.vrt").other_files
