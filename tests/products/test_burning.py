"""The burnt terrain: its bed rises only out of pits, and all else is the source's."""

import errno
import shutil
import tempfile

import forks
import geopandas
import numpy as np
import pyproj
import pytest
import rasterio
import rivers
import shapely
import xarray
from affine import Affine
from forks import CRS, SOUTH, WEST
from s3 import bucket  # noqa: F401

import tiledforest as tf
from tiledforest import cli, storage
from tiledforest.formats import parts
from tiledforest.products import beds

pytestmark = pytest.mark.filterwarnings("ignore::tiledforest.InputWarning")
NORTH_UP = Affine(2, 0, WEST - 41, 0, -2, SOUTH + 121)
SHAPE = 130, 610  # which holds two forks


def write(path, heights, transform=NORTH_UP, crs=CRS, **profile):
    rows, cols = heights.shape
    profile |= {"crs": crs, "transform": transform, "dtype": heights.dtype}
    with rasterio.open(path, "w", "GTiff", cols, rows, 1, **profile) as file:
        file.write(heights, 1)
    return path


def read(path):
    with rasterio.open(path) as file:
        return file.read(1, masked=True).astype("f4").filled(np.nan), file.transform, file.crs


def rough(shape=SHAPE):
    return np.random.default_rng(0).uniform(10, 20, shape).astype("f4")


def assert_is_burnt(source, output, network):
    (before, *placed), (after, transform, crs) = read(source), read(output)
    assert [transform, crs] == placed
    assert np.array_equal(np.isnan(after), np.isnan(before))
    assert not (after > before).any()
    lines = network.reaches.to_crs(crs).affine_transform((~transform).to_shapely())
    rows, cols = np.nonzero(after < before)
    assert len(rows) > 20
    assert (
        shapely.distance(shapely.box(cols, rows, cols + 1, rows + 1), lines.union_all()).max()
        < 1e-6
    )
    for line in lines:
        cols, rows = shapely.get_coordinates(line.segmentize(0.0917)).astype(int).T
        bed = after[rows, cols]
        assert (np.diff(bed[~np.isnan(bed)]) <= 0).all()


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    return tf.open_network(forks.store(tmp_path_factory.mktemp("forks"), 2))


def test_a_culvert_is_opened_to_the_bed_above_it_and_no_deeper(network, tmp_path):
    heights = np.repeat(np.linspace(20, 10, SHAPE[0], dtype="f4")[:, None], SHAPE[1], axis=1)
    expected = heights.copy()
    heights[80:85] = expected[80:85] = 25  # an embankment across both trunks
    expected[80:85, [50, 550]] = heights[79, 0]
    burnt = tf.burn(write(tmp_path / "dtm.tif", heights), network, tmp_path / "burnt.tif")
    assert np.array_equal(read(tmp_path / "burnt.tif")[0], expected)
    assert np.array_equal(burnt, expected)


def test_the_bed_never_rises_and_tiles_make_no_difference(tmp_path):
    network = tf.open_network(rivers.store(tmp_path / "parts", 1, count=90))
    heights = rough((520, 1040))
    heights[300:310] = -9999
    place = Affine(3, 0, WEST - 50.5, 0, -3, SOUTH + 1500.5)
    source = write(tmp_path / "dtm.tif", heights, place, nodata=-9999)
    for size in (256, 2048):
        tf.burn(source, network, tmp_path / f"{size}.tif", tile_size=size)
    assert_is_burnt(source, tmp_path / "256.tif", network)
    with rasterio.open(tmp_path / "256.tif") as file:
        assert file.nodata == -9999
    assert np.array_equal(*(read(tmp_path / f"{n}.tif")[0] for n in (256, 2048)), equal_nan=True)


@pytest.mark.parametrize("seed", range(3))
def test_tangled_lines_in_many_squares_give_the_plain_answer(tmp_path, monkeypatch, seed):
    monkeypatch.setattr(beds, "SQUARE", 128)
    rng = np.random.default_rng(seed)
    xy, heights = rng.uniform(-20, (720, 280), (3, 5, 2)), rng.random((260, 700), "f4")
    lines, expected, paths = shapely.linestrings(xy), heights.copy(), []
    rows, cols = np.indices(heights.shape).reshape(2, -1)
    cells = shapely.box(cols, rows, cols + 1, rows + 1)
    tree = shapely.STRtree(cells)
    for ends in np.stack([xy[:, :-1], xy[:, 1:]], axis=2).reshape(-1, 2, 2):
        met = tree.query(segment := shapely.LineString(ends), "intersects")
        along = segment.project(shapely.centroid(shapely.intersection(segment, cells[met])))
        paths.append(met[np.argsort(along)])
    for path in paths * len(paths):
        expected.flat[path] = np.minimum.accumulate(expected.flat[path])
    lines = shapely.force_3d(geopandas.GeoSeries(lines).affine_transform(NORTH_UP.to_shapely()))
    part = {"reaches": forks.fork(0)["reaches"] | {"geometry": lines.to_numpy()}}
    url, wkt = str(tmp_path / "tangle"), CRS.to_wkt()
    parts.finish(url, wkt, {}, [parts.write_part(url, 1, part, wkt)])
    burnt = tf.burn(write(tmp_path / "dtm.tif", heights), url, tmp_path / "b.tif", tile_size=208)
    assert np.array_equal(burnt, expected)


def burnt_profile(folder, profile, tile_size=256):
    """The cut along one straight river, which runs east over these heights in cells of 2 m."""
    reaches = {name: values[2:] for name, values in forks.fork(0)["reaches"].items()}
    line = [(WEST - 40, SOUTH + 116, 1), (WEST - 42 + 2 * len(profile), SOUTH + 116, 0)]
    part = {"reaches": reaches | {"geometry": shapely.linestrings([line])}}
    url = str(folder / "river")
    parts.finish(url, CRS.to_wkt(), {}, [parts.write_part(url, 1, part, CRS.to_wkt())])
    heights = np.tile(profile.astype("f4"), (5, 1))
    burnt = tf.burn(write(folder / "dtm.tif", heights), url, folder / "b.tif", tile_size=tile_size)
    return heights[2] - burnt.values[2]


@pytest.mark.parametrize("slope", [0.0002, 0.01])
@pytest.mark.parametrize(("middle", "half"), [(100, 0.5), (100, 15), (250, 15), (400, 60)])
def test_a_pits_depth_is_not_carried_downstream(tmp_path, slope, middle, half):
    cols = np.arange(1200)
    profile = 50 - slope * cols - 12 * (1 - ((cols - middle) / half) ** 2).clip(0)
    profile[800:810] += 3  # an embankment further down
    cut = burnt_profile(tmp_path, profile)
    # What is left is the fall of the river over the pit's own width.
    assert np.delete(cut, range(800, 810)).max() <= 2 * half * slope + 0.05
    assert cut[800:810] == pytest.approx(3 - slope * np.arange(1, 11), abs=1e-4)


@pytest.mark.parametrize(
    ("slope", "start", "width"),
    [(0.001, 3, 20), (0.2, 100, 25), (0.001, 500, 200)],
    ids=["below a head", "steep", "long culvert"],
)
def test_the_channel_above_an_embankment_is_no_pit(tmp_path, slope, start, width):
    profile = 300 - slope * np.arange(1200)
    profile[start : start + width] = profile[start] + 6
    expected = profile - np.minimum.accumulate(profile)
    assert burnt_profile(tmp_path, profile) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("name", ["b.tif", "b.zarr"])
@pytest.mark.parametrize(
    ("crs", "options", "axes"),
    [
        ("EPSG:2264+6360", {}, ["US survey foot"]),
        ("EPSG:8791", {}, ["US survey foot"]),
        ("EPSG:7415", {}, ["metre"]),
        ("EPSG:7415", {"z_unit": "ft"}, []),
        ("EPSG:25832+5715", {}, []),
    ],
)
def test_the_labels_are_true_of_the_heights(network, tmp_path, name, crs, options, axes):
    source = write(tmp_path / "dtm.tif", rough(), Affine(2, 0, 2e5, 0, -2, 4e5), crs)
    burnt = tf.burn(source, network.subset(False), tmp_path / name, **options)
    np.testing.assert_allclose(burnt, tf.open_dtm(source, **options), rtol=1e-6)
    assert [axis.unit_name for axis in pyproj.CRS(burnt.rio.crs).axis_info[2:]] == axes


def test_the_extractions_options_follow_its_terrain(tmp_path):
    (folder := tmp_path / "sheets").mkdir()
    heights = rough((64, 64))
    heights[30:33, 30:33] = 12
    write(folder / "a.tif", heights[:, :32])
    write(folder / "b.tif", heights[:, 32:], NORTH_UP @ Affine.translation(32, 0))
    tf.ingest(folder, tmp_path / "dtm.zarr", nodata=12, quiet=True)
    networks = [
        tf.extract(folder / "*.tif", nodata=12, quiet=True),
        tf.extract(tmp_path / "dtm.zarr", quiet=True),
    ]
    (moved := shutil.copytree(folder, tmp_path / "moved")).joinpath("a.tif").rename(moved / "c.tif")

    pyramid = shutil.copytree(tmp_path / "dtm.zarr", tmp_path / "copy/dtm.zarr")

    def holes(source, network, **options):
        burnt = tf.burn(source, network, tmp_path / "b.tif", overwrite=True, **options)
        return np.isnan(burnt.values).sum()

    for network in networks:
        for source in (folder / "*.tif", moved, pyramid):
            assert holes(source, network) == 9
    assert holes(write(tmp_path / "other.tif", heights), networks[0]) == 0
    with pytest.raises(tf.InputError, match="extracted with --nodata 12"):
        holes(write(tmp_path / "a.tif", heights), networks[0])
    assert holes(tmp_path / "a.tif", networks[0], nodata=12) == 9


@pytest.mark.parametrize("name", ["a.tif", "a.zarr"])
def test_a_burnt_terrain_among_the_sheets_does_not_replace_them(network, tmp_path, name):
    tf.burn(write(tmp_path / "dtm.tif", rough()), network, tmp_path / name)
    with pytest.warns(tf.InputWarning, match=f"not the terrain: {name}"):
        assert np.array_equal(tf.open_dtm(tmp_path), rough())


def test_nothing_in_the_temporary_folder_has_a_name_to_outlive_a_kill(
    network, tmp_path, monkeypatch
):
    seen, cut = [], beds.Channels.within
    (folder := tmp_path / "tmp").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    monkeypatch.setattr(
        beds.Channels, "within", lambda *a: seen.append([*folder.glob("[!d]*")]) or cut(*a)
    )
    tf.burn(write(tmp_path / "dtm.tif", rough()), network, tmp_path / "b.tif")
    assert seen == [[]]  # but for Dask's own folder


def covering(crs):
    """A grid of oblong cells in that CRS."""
    box = geopandas.GeoSeries(
        [shapely.box(WEST - 41, SOUTH - 140, WEST + 1180, SOUTH + 120)], crs=CRS
    )
    west, south, east, north = box.to_crs(crs).total_bounds
    return Affine((east - west) / SHAPE[1], 0, west, 0, (south - north) / SHAPE[0], north), crs


GRIDS = {
    "degrees": covering(4326),
    "feet": covering("+proj=utm +zone=32 +datum=WGS84 +units=us-ft"),
    "south up": (Affine(2, 0, WEST - 41, 0, 2, SOUTH - 139), CRS),
    "rotated": (Affine(2, 0.02, WEST - 41, 0.02, -2, SOUTH + 121), CRS),
}


@pytest.mark.parametrize("grid", GRIDS)
def test_the_grid_and_the_unit_are_the_sources(network, tmp_path, grid):
    source = write(tmp_path / "dtm.tif", rough(), *GRIDS[grid])
    burnt = tf.burn(source, network, tmp_path / "burnt.tif", tile_size=256)
    assert_is_burnt(source, tmp_path / "burnt.tif", network)
    assert np.nanmedian(burnt) == pytest.approx(np.nanmedian(tf.open_dtm(source)), 0.05)


def test_sheets_a_pyramid_and_zarr_give_what_one_file_gives(network, tmp_path):
    heights, folder = rough(), tmp_path / "sheets"
    folder.mkdir()
    write(folder / "a.tif", heights[:, 50:], Affine(2, 0, WEST + 59, 0, -2, SOUTH + 121))
    write(folder / "b.tif", heights[:, :50])
    expected = tf.burn(write(tmp_path / "dtm.tif", heights), network, tmp_path / "one.tif").values
    tf.ingest(folder, tmp_path / "dtm.zarr", quiet=True)
    for source in (folder, tmp_path / "dtm.zarr", tf.open_dtm(folder)):
        output = tmp_path / "a [b]!*.zarr"
        assert np.array_equal(
            tf.burn(source, network, output, overwrite=True, tile_size=256), expected
        )
    stored = xarray.open_zarr(output.rename(tmp_path / "plain.zarr"), decode_coords="all")["height"]
    assert (stored.rio.crs, stored.rio.transform()) == (CRS, NORTH_UP)
    assert np.array_equal(stored, expected)


def test_the_networks_own_source_is_read_as_it_was_then(tmp_path):
    source = write(tmp_path / "dtm.tif", 100 * rough(), crs=None)
    used = {"crs": "EPSG:25832", "z_unit": "cm", "bbox": [WEST, SOUTH, WEST + 99, SOUTH + 99]}
    stored = forks.store(tmp_path / "n", 2, metadata={"source": [str(source)], "settings": used})
    burnt = tf.burn(source, stored, tmp_path / "burnt.tif")
    assert (burnt.shape, burnt.rio.crs) == (SHAPE, CRS)
    assert burnt.values[0] == pytest.approx(rough()[0])
    assert np.array_equal(read(tmp_path / "burnt.tif")[0][0], read(source)[0][0])


@pytest.mark.parametrize("name", ["burnt.tif", "burnt.zarr"])
def test_a_store_takes_the_output(network, tmp_path, bucket, name):  # noqa: F811
    source = write(tmp_path / "dtm.tif", rough())
    tf.burn(source, network.subset(False), f"{bucket}/{name}")
    burnt = tf.burn(source, network, f"{bucket}/{name}", overwrite=True)
    assert np.array_equal(burnt, tf.burn(source, network, tmp_path / name))
    assert not [key for key in storage.files_under(bucket) if ".partial" in key]


def test_the_command_says_what_it_did_and_loses_nothing(network, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    network.write("n.gpkg")
    write("dtm.tif", rough())
    write("far.tif", rough(), Affine(2, 0, WEST + 9000, 0, -2, SOUTH))
    tf.ingest("dtm.tif", "pyramid.zarr", quiet=True)
    assert cli.run(["burn", "dtm.tif", "n.gpkg", "-o", "burnt.tif"]) == 0
    cuts = rough() - read("burnt.tif")[0]
    said = f"{np.count_nonzero(cuts)} cells lowered, by at most {cuts.max():.2f} m"
    assert capsys.readouterr().out == f"Wrote burnt.tif: {said}\n"

    before = {path: path.is_file() and path.read_bytes() for path in tmp_path.rglob("*")}
    for arguments, message in {
        "dtm.tif n.gpkg -o burnt.tif": "already exists",
        "dtm.tif n.gpkg -o dtm.tif --overwrite": "being read",
        "d*.tif n.gpkg -o dtm.tif --overwrite": "being read",
        "dtm.tif n.gpkg -o pyramid.zarr --overwrite": "other data",
        "dtm.tif n.gpkg -o burnt.png": ".tif or .zarr",
        "far.tif n.gpkg -o burnt.tif --overwrite": "outside the terrain",
        "dtm.tif absent.gpkg -o new.tif": "does not exist",
    }.items():
        assert cli.run(["burn", *arguments.split()]) == 2
        assert message in capsys.readouterr().err
    with pytest.raises(tf.InputError, match="is a GeoDataFrame"):
        tf.burn("dtm.tif", network.reaches, "new.tif")
    assert before == {path: path.is_file() and path.read_bytes() for path in tmp_path.rglob("*")}


@pytest.mark.parametrize("share", [0.5, 0.999])
def test_a_file_that_cannot_grow_is_not_published(network, tmp_path, share):
    resource = pytest.importorskip("resource")
    source, options = write(tmp_path / "dtm.tif", rough()), {"work_dir": tmp_path / "work"}
    tf.burn(
        source, network, tmp_path / "whole.tif", **options
    )  # which leaves only the file to write
    plain = 3 * 256**2 * 4  # bytes of the blocks that the file is copied from
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (int(share * plain), limits[1]))
    try:
        with pytest.raises(OSError, match="lack of room") as caught:
            tf.burn(source, network, tmp_path / "cut.tif", quiet=True, **options)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert caught.value.errno == errno.ENOSPC
    assert sorted(path.name for path in tmp_path.iterdir()) == ["dtm.tif", "whole.tif", "work"]
