"""The rasters and the basins, against pyflwdir's reading of the directions and the network."""

import geopandas
import numpy as np
import pytest
import rasterio
import shapely
import xarray
from affine import Affine
from s3 import bucket  # noqa: F401
from scipy import ndimage

import tiledforest as tf
from tiledforest import cli
from tiledforest.formats import features
from tiledforest.products import flow, raster_files
from tiledforest.synthetic import draw

pyflwdir = pytest.importorskip("pyflwdir")
pytestmark = pytest.mark.filterwarnings("ignore::tiledforest.InputWarning")
NAMES = ["conditioned", "flow_direction", "upstream_area", "hand", "distance", "reach_id"]
ONE = {"workers": 1, "quiet": True}


def changed(source, path, change=lambda heights: heights, **profile):
    with rasterio.open(source) as file:
        heights, profile = change(file.read(1)), file.profile | {"nodata": np.nan} | profile
    rows, cols = heights.shape
    with rasterio.open(path, "w", **profile | {"height": rows, "width": cols}) as file:
        file.write(heights, 1)
    return path


@pytest.fixture(scope="module")
def dtm(tmp_path_factory):
    """Hills of 5 x 3 tiles, and so of two levels of merges, with a hole and a missing corner."""

    def holed(heights):
        heights[120:135, 250:262] = heights[:60, :70] = np.nan
        return heights[:257, :600]

    draw("upland", size=640).save(folder := tmp_path_factory.mktemp("hills"))
    return changed(folder / "dtm.tif", folder / "holed.tif", holed)


@pytest.fixture(scope="module")
def network(dtm):
    return tf.extract(dtm, tile_size=128, **ONE)


@pytest.fixture(scope="module")
def rasters(dtm, network, tmp_path_factory):
    return tf.rasters(dtm, network, tmp_path_factory.mktemp("rasters"), **ONE).load()


def flow_of(rasters):
    return pyflwdir.from_array(
        rasters.flow_direction.values, "d8", transform=rasters.rio.transform()
    )


def cells_of(points, rasters):
    return tuple(rasterio.transform.rowcol(rasters.rio.transform(), points.x, points.y))


def assert_agrees(rasters, network):
    cell = rasters.rio.transform().a
    long = network.reaches[network.reaches["length"] > 20 * cell]
    at = cells_of(places := long.interpolate(long.length - 5 * cell), rasters)
    ratio = ndimage.maximum_filter(rasters.upstream_area.fillna(0), 3)[at] / long["upstream_area"]
    assert len(long) >= 3 and ratio.between(0.75, 1.1).mean() > 0.9
    # Reaches that meet at a sharp angle share their last cells.
    near = network.reaches.sindex.query(places, "dwithin", distance=1.5 * cell)[0]
    is_alone = np.bincount(near) == 1
    assert (
        is_alone.mean() > 0.8 and (rasters.reach_id.values[at] == long["reach_id"])[is_alone].all()
    )


def test_each_raster_follows_from_the_directions(dtm, rasters):
    routed, is_present = flow_of(rasters), rasters.flow_direction.values != 247
    z, is_channel = rasters.conditioned.values, rasters.distance.values == 0
    assert routed.isvalid and is_present[120:135, 250:262].all() and not is_present[:20, :20].any()
    assert np.array_equal(np.isfinite(z), is_present)
    assert (z.flat[routed.idxs_ds[is_present.ravel()]] <= z[is_present]).all()
    area = routed.upstream_area("m2")
    np.testing.assert_allclose(rasters.upstream_area.values[is_present], area[is_present], 1e-6)
    reach = routed.basins(idxs=np.flatnonzero(is_channel), ids=rasters.reach_id.values[is_channel])
    assert np.array_equal(rasters.reach_id, reach)
    for name, expected in {
        "hand": routed.hand(is_channel, z),
        "distance": routed.stream_distance(is_channel, unit="m"),
    }.items():
        np.testing.assert_allclose(rasters[name], np.where(reach, expected, np.nan), 1e-4, 1e-3)
    heights = tf.open_dtm(dtm).values
    assert (z == heights)[~np.isnan(heights)].mean() > 0.95


def test_they_agree_with_the_network_and_with_a_part_of_it(dtm, network, rasters, tmp_path):
    assert_agrees(rasters, network)
    rivers = network.subset(network.reaches["strahler"] > 1)
    fewer = tf.rasters(dtm, rivers, tmp_path / "fewer.zarr", **ONE).load()
    assert_agrees(fewer, rivers)
    assert fewer.reach_id.max() == len(rivers.reaches) and fewer.hand.mean() > rasters.hand.mean()


def test_water_runs_along_the_lines_where_the_ground_disagrees(dtm, network, tmp_path):
    """As after a correction: this terrain has a dam across all its rivers."""
    wall = 9 * (abs(np.arange(257) - 180) < 2)[:, None].astype("f4")
    dammed = changed(dtm, tmp_path / "dammed.tif", lambda heights: heights + wall)
    rasters = tf.rasters(dammed, network, tmp_path / "out", **ONE).load()
    routed, reaches = flow_of(rasters), network.reaches
    tops = reaches.interpolate(0.5, normalized=True)
    paths, _ = routed.path(idxs=np.ravel_multi_index(cells_of(tops, rasters), routed.shape))
    ends = shapely.points(*routed.xy([path[-1] for path in paths]))
    outlets = network.nodes.query("kind == 'outlet'").set_index("tree_id").geometry
    assert shapely.distance(ends, outlets[reaches["tree_id"]].array).max() < routed.transform.a


def test_tiles_processes_and_formats_make_no_difference(dtm, network, rasters, tmp_path):
    other = tf.rasters(dtm, network, tmp_path / "r.zarr", tile_size=512, workers=2, quiet=True)
    for name in NAMES:
        assert np.array_equal(other[name], rasters[name], equal_nan=True)
    with rasterio.open(dtm) as source:
        assert (rasters.rio.transform(), other.rio.crs) == (source.transform, source.crs)


@pytest.mark.parametrize("shape", [(128, 512), (129, 129), (1, 40)])
def test_the_last_row_and_column_may_lie_anywhere_in_a_tile(dtm, tmp_path, shape):
    part = changed(dtm, tmp_path / "part.tif", lambda z: z[-shape[0] :, -shape[1] :])
    rasters = tf.rasters(part, tf.extract(part, tile_size=128, **ONE), tmp_path / "r.zarr", **ONE)
    at_outlets = rasters.upstream_area.values[rasters.flow_direction.values == 0]
    cells = int(rasters.conditioned.count())
    assert cells >= tf.open_dtm(part).count()
    assert at_outlets.sum() == pytest.approx(cells * rasters.rio.transform().a ** 2)


def test_a_stopped_run_leaves_no_output_and_goes_on(dtm, network, rasters, tmp_path, monkeypatch):
    def stop(*_, **__):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(raster_files.placing, "place", stop)
        tf.rasters(dtm, network, tmp_path / "out", only=["hand"], **ONE)
    assert not (tmp_path / "out").exists()
    monkeypatch.setattr(flow, "_nodes", None)  # which any new work would need
    xarray.testing.assert_equal(
        tf.rasters(dtm, network, tmp_path / "out", only=["hand"], **ONE).hand, rasters.hand
    )
    assert [path.name for path in tmp_path.rglob("*")] == ["out", "hand.tif"]
    with rasterio.open(tmp_path / "out/hand.tif") as file:
        assert file.tags(ns="IMAGE_STRUCTURE")["LAYOUT"] == "COG"


@pytest.mark.parametrize("name", ["out/", "out.zarr"])
def test_a_store_takes_them(dtm, network, rasters, bucket, name):  # noqa: F811
    stored = tf.rasters(dtm, network, f"{bucket}/{name}", only=["hand"], **ONE)
    assert np.array_equal(stored.hand, rasters.hand, equal_nan=True)


def test_degrees_take_the_working_grid_and_the_command_says_so(dtm, tmp_path, capsys):
    place = {"crs": 4326, "transform": Affine(1e-4, 0, 9, 0, -1e-4, 53)}
    source = changed(dtm, tmp_path / "degrees.tif", lambda heights: heights[100:, :300], **place)
    (network := tf.extract(source, **ONE)).write(tmp_path / "n.gpkg")
    assert cli.run(["rasters", *map(str, (source, tmp_path / "n.gpkg", "-o", tmp_path))]) == 0
    assert "working grid" in capsys.readouterr().err
    with rasterio.open(tmp_path / "hand.tif") as file:
        assert file.crs.is_projected and file.shape == tf.open_dtm(source).shape
    mouth = network.reaches.nlargest(1, "upstream_area").geometry.array.interpolate(0.9, True)
    basin = tf.basins(source, network, list(mouth), **ONE)
    assert basin.crs == network.crs
    assert basin.to_crs(25832).area[0] == pytest.approx(basin["upstream_area"][0], rel=0.03)


def test_bad_input_is_refused_and_nothing_is_lost(dtm, network, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    network.write("n.gpkg")
    network.nodes.geometry[:1].to_file("p.gpkg")
    changed(dtm, "hand.tif")
    changed(dtm, "other.tif", lambda heights: heights[::-1, ::-1])
    changed(dtm, "far.tif", transform=Affine(5, 0, 3e5, 0, -5, 5e6))
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    for arguments, message in {
        "rasters hand.tif n.gpkg -o . --overwrite": "being read",
        f"rasters {dtm} n.gpkg -o .": "already exists",
        "rasters hand.tif n.gpkg -o n.gpkg --overwrite": "other data",
        "rasters hand.tif n.gpkg -o out.tif": ".zarr or /",
        "rasters hand.tif n.gpkg -o out --only hand,slope": "choose among",
        "rasters far.tif n.gpkg -o out": "outside the terrain",
        "rasters other.tif n.gpkg -o out": "heights differ",
        "basins hand.tif n.gpkg p.gpkg -o p.gpkg --overwrite": "being read",
        "basins other.tif n.gpkg p.gpkg -o b.gpkg": "heights differ",
        "sections hand.tif n.gpkg -o n.gpkg --spacing 50 --overwrite": "being read",
        "sections hand.tif n.gpkg -o s.gpkg --spacing 0": "half a cell",
    }.items():
        assert cli.run(arguments.split()) == 2, arguments
        assert message in capsys.readouterr().err, arguments
    assert before == {path: path.read_bytes() for path in tmp_path.iterdir()}


def test_a_file_of_the_extraction_that_is_gone_is_asked_for(dtm, tmp_path):
    small = changed(dtm, tmp_path / "small.tif", lambda heights: heights[150:, :150])
    heights = tf.open_dtm(small)
    sink = geopandas.points_from_xy(heights.x[[70]], heights.y[[50]], crs=heights.rio.crs)
    geopandas.GeoSeries(sink).to_file(tmp_path / "sink.gpkg")
    network = tf.extract(small, outlets=tmp_path / "sink.gpkg", **ONE).subset(False)
    assert tf.rasters(small, network, tmp_path / "a", **ONE).flow_direction[50, 70] == 0
    moved = (tmp_path / "sink.gpkg").rename(tmp_path / "moved.gpkg")
    with pytest.warns(tf.InputWarning, match="--outlets .*sink.gpkg, which is not here"):
        assert tf.rasters(small, network, tmp_path / "b", **ONE).flow_direction[50, 70] != 0
    assert (
        tf.rasters(small, network, tmp_path / "c", outlets=moved, **ONE).flow_direction[50, 70] == 0
    )


def test_no_flow_path_crosses_the_networks_barrier(dtm, tmp_path):
    small = changed(dtm, tmp_path / "small.tif", lambda heights: heights[130:, :200])
    heights = tf.open_dtm(small)
    ends = [(heights.x[col], heights.y[row]) for row, col in ((20, 30), (100, 170))]
    barrier = geopandas.GeoSeries([shapely.LineString(ends)], crs=heights.rio.crs)
    barrier.to_file(tmp_path / "barrier.gpkg")
    network = tf.extract(small, barriers=tmp_path / "barrier.gpkg", tile_size=128, **ONE)
    routed = flow_of(tf.rasters(small, network, tmp_path / "out", **ONE))
    upper = np.flatnonzero(routed.mask)
    steps = np.array([routed.xy(cells) for cells in (upper, routed.idxs_ds[upper])])
    assert not shapely.crosses(shapely.linestrings(steps.transpose(2, 0, 1)), barrier[0]).any()


def test_basins_are_cut_at_their_gauges_and_nest(dtm, network, rasters, tmp_path):
    reaches = network.reaches.query("length > 100").nlargest(8, "upstream_area")
    places = [
        *reaches.interpolate(0.3, normalized=True),
        *reaches.interpolate(0.7, normalized=True),
    ]
    places += [places[0], shapely.Point(0, 0)]  # one twice, and one that has no reach
    names = [f"{number:03}" for number in range(len(places))]
    gauges = geopandas.GeoDataFrame({"name": names}, geometry=places, crs=network.crs)
    basins = tf.basins(dtm, network, gauges, tmp_path / "b.fgb", **ONE)
    for name in ("b.gpkg", "b.parquet"):
        features.write(basins, tmp_path / name, "basins")
    for name in ("b.fgb", "b.gpkg", "b.parquet"):
        read = geopandas.read_parquet if name == "b.parquet" else geopandas.read_file
        assert read(tmp_path / name)["name"].tolist() == names
    assert basins.geometry.iloc[-1] is None and basins.geometry[0].equals(basins.geometry[16])

    found, routed = basins[:16], flow_of(rasters)
    assert found.is_valid.all() and found.area.tolist() == pytest.approx(
        found["basin_area"].tolist()
    )
    assert np.median(abs(found.area / found["upstream_area"] - 1)) < 0.02
    upper, lower = found.geometry.array[:8], found.geometry.array[8:]
    assert lower.contains(upper).all() and (lower.area > upper.area).all()
    for shape, place in zip(found.geometry, places, strict=False):
        is_in = rasterio.features.geometry_mask(
            [shape], routed.shape, routed.transform, invert=True
        )
        mouth = np.argmax(np.where(is_in, rasters.upstream_area, 0))
        assert np.array_equal(is_in, routed.basins(idxs=np.array([mouth])) > 0)
        assert place.distance(shapely.Point(routed.xy(mouth))) < 1.5 * routed.transform.a
