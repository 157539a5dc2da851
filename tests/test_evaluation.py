"""Scores that can be worked out by hand, from every kind of reference."""

import json
import subprocess
import sys
from pathlib import Path

import forks
import geopandas
import numpy as np
import pytest
import rasterio
import shapely
from forks import CRS, SOUTH, WEST
from PIL import Image

import tiledforest as tf
from tiledforest.synthetic import draw

INDEPENDENT_SCORER = Path(__file__).parents[2] / "shared/tools/score.py"


def lines(*coordinates, crs=None, **columns):
    shapes = [shapely.LineString(points) for points in coordinates]
    return geopandas.GeoDataFrame(columns, geometry=shapes, crs=crs)


RIVER = lines([(0, 0), (1000, 0)], tree=[1], width=[4.0])


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    return tf.open_network(forks.store(tmp_path_factory.mktemp("forks"), 2))


def test_the_papers_four_measures():
    found = lines([(0, 2), (600, 2)], [(0, 50), (200, 50)], width=[5.0, 1.0])
    scores = tf.evaluate(found, RIVER, buffer=3)
    complete = (600 + np.sqrt(3**2 - 2**2)) / 1000
    assert scores.completeness == pytest.approx(100 * complete, abs=0.1)
    assert scores.correctness == pytest.approx(75, abs=0.1)
    assert scores.quality == pytest.approx(100 / (1 / complete + 1 / 0.75 - 1), abs=0.1)
    assert scores.rms == pytest.approx(2)
    assert scores.width_error == pytest.approx(25)
    assert (scores.result_km, scores.reference_km) == (0.8, 1)
    assert "Correctness       75.0 %" in str(scores)


def test_gaps_reversals_and_doubled_lines_show():
    halves = tf.evaluate(lines([(0, 0), (500, 0)], [(1000, 0), (500.1, 0)]), RIVER, 1)
    assert (halves.connected, halves.downstream) == pytest.approx((50, 50), abs=0.1)
    joined = tf.evaluate(lines([(0, 0), (500, 0)], [(500, 0), (1000, 0)]), RIVER, 1)
    assert (joined.connected, joined.downstream) == (100, 100)
    doubled = tf.evaluate(lines([(0, 1), (1000, 1)], [(0, -1), (1000, -1)]), RIVER, 2)
    assert doubled.redundancy == pytest.approx(2)


def test_the_buffer_grows_to_a_quarter_of_a_wide_river():
    beside = lines([(0, 9), (1000, 9)])
    assert tf.evaluate(beside, RIVER.assign(width=40), 3).quality == 100
    assert tf.evaluate(beside, RIVER.assign(width=32), 3).quality == 0
    assert tf.evaluate(beside, RIVER.assign(width="6 to 12 m"), 3).quality == 0


@pytest.mark.parametrize(
    ("name", "crs"),
    [
        ("r.gpkg", 3857),
        ("r.geojson", 4326),
        ("r.shp", "+proj=utm +zone=32 +ellps=GRS80 +units=us-ft"),
        ("r.shp.zip", 3035),
        ("r.parquet", 4258),
        ("r.kml", 4326),
        ("r.gdb", 25832),
    ],
)
def test_any_format_and_crs_is_measured_in_metres(tmp_path, network, name, crs):
    merged = network.reaches.iloc[[2, 5]].translate(2, 0).union_all()
    reference = geopandas.GeoDataFrame(geometry=[merged], crs=CRS).to_crs(crs)
    if name.endswith(".parquet"):
        reference.to_parquet(tmp_path / name)
    else:
        reference.to_file(tmp_path / name)
    scores = tf.evaluate(network, tmp_path / name, 2.1)
    assert scores.completeness == 100
    assert scores.correctness == pytest.approx(
        34.7, abs=0.5
    )  # a third, and the forks' first metres
    assert scores.rms == pytest.approx(2, abs=0.03)
    assert scores.reference_km == pytest.approx(0.2, rel=0.001)


def test_the_lines_are_found_among_other_layers(tmp_path, network):
    network.nodes.to_file(tmp_path / "r.gpkg", layer="culverts")
    network.reaches.to_file(tmp_path / "r.gpkg", layer="streams")
    assert tf.evaluate(network, tmp_path / "r.gpkg", 1).quality == 100


def test_empty_sides_score_nothing(tmp_path, network):
    empty = tf.open_network(forks.store(tmp_path, 0))
    figures = json.loads(json.dumps(tf.evaluate(empty, network, 3).as_dict(), allow_nan=False))
    assert (figures["quality"], figures["rms"]) == (0, None)
    assert tf.evaluate(empty, network.channels).quality == 0
    with pytest.warns(tf.InputWarning, match="reference is empty"):
        assert tf.evaluate(network, empty, 3).quality == 0


def test_a_wrong_crs_is_pointed_out(network):
    with pytest.warns(tf.InputWarning, match="lie apart"):
        tf.evaluate(network, network.reaches.set_crs(25833, allow_override=True), 3)
    with pytest.raises(tf.InputError, match="not possible in WGS 84"):
        tf.evaluate(network, network.reaches.set_crs(4326, allow_override=True), 3)


def test_polygons_are_compared_by_area(network):
    # The two trunks are 20 m by 100 m, and the heads 4 m and 6 m by 100 m.
    half_a_trunk = shapely.box(WEST + 50, SOUTH - 150, WEST + 70, SOUTH - 50)
    reference = geopandas.GeoSeries([half_a_trunk], crs=CRS).to_crs(4326)
    scores, covered = tf.evaluate(network, reference), network.channels.union_all().area
    assert scores.completeness == pytest.approx(50, abs=0.01)
    assert scores.quality == pytest.approx(100 * 1000 / (covered + 1000), abs=0.01)


@pytest.mark.parametrize("name", ["mask.png", "mask.jpg", "palette.gif"])
def test_a_picture_is_compared_by_pixel(tmp_path, name):
    white = np.zeros((40, 64), bool)
    white[8:16, :32] = True
    picture = Image.fromarray(white.astype(np.uint8) * 255)
    if name == "palette.gif":  # in which white is the first colour
        picture = Image.fromarray((~white).astype(np.uint8))
        picture.putpalette([255, 255, 255, 0, 0, 0])
    picture.save(tmp_path / name)
    channels = geopandas.GeoSeries([shapely.box(8, 8, 56, 16)])  # y runs down the rows
    scores = tf.evaluate(channels, tmp_path / name)
    assert (scores.completeness, scores.correctness) == (75, 50)
    assert scores.quality == pytest.approx(100 * 24 / 56)


def write_raster(path, values, **profile):
    rows, cols = values.shape
    place = rasterio.Affine(2, 0, WEST + 40, 0, -2, SOUTH - 20)
    with rasterio.open(path, "w", "GTiff", cols, rows, 1, CRS, place, values.dtype, **profile) as f:
        f.write(values, 1)
    return path


def test_a_georeferenced_mask_judges_only_the_ground_it_knows(tmp_path, network):
    values = np.zeros((30, 20), np.uint8)
    values[:, 5:10], values[20:] = 1, 255  # the western half of a trunk
    scores = tf.evaluate(network, write_raster(tmp_path / "m.tif", values, nodata=255))
    assert (scores.completeness, scores.correctness, scores.quality) == (100, 50, 50)


def test_bad_input_is_refused(tmp_path, network):
    (tmp_path / "page.gpkg").write_text("<html>")
    (tmp_path / "page.png").write_text("<html>")
    heights = write_raster(tmp_path / "dtm.tif", np.arange(100.0).reshape(10, 10))
    for result, reference, buffer, message in [
        (network, network, None, "give --buffer"),
        (network, network, -1, "above 0"),
        (network, network, np.nan, "above 0"),
        (network, tmp_path / "absent.shp", 3, "does not exist"),
        (network, tmp_path / "page.gpkg", 3, "cannot be read"),
        (network, tmp_path / "page.png", 3, "cannot be read"),
        (network, heights, 3, "not a mask"),
        (network, network.nodes, 3, "Point features"),
        (network.reaches, network.channels, None, "no channel polygons"),
    ]:
        with pytest.raises(tf.InputError, match=message):
            tf.evaluate(result, reference, buffer)


@pytest.mark.skipif(not INDEPENDENT_SCORER.exists(), reason="there is no independent scorer")
def test_an_independent_scorer_agrees(tmp_path):
    truth, rng = draw("tidal", size=160).reference(), np.random.default_rng(0)
    found = truth.iloc[len(truth) // 5 :].copy()
    found["width"] *= rng.uniform(0.7, 1.3, len(found))
    found.geometry = found.transform(lambda xy: xy + 3 * np.sin(xy[:, ::-1] / 20))
    found.geometry = found.geometry.where(rng.random(len(found)) < 0.8, found.reverse())
    paths = [tmp_path / "found.gpkg", tmp_path / "truth.gpkg"]
    found.to_file(paths[0])
    truth.to_file(paths[1])
    command = [sys.executable, INDEPENDENT_SCORER, *paths, "--buffer", "2"]
    theirs, ours = json.loads(subprocess.check_output(command)), tf.evaluate(*paths, 2).as_dict()
    assert 20 < ours["quality"] < 80
    for name in ours.keys() & theirs.keys():
        margin = 0.05 if name in ("rms", "redundancy") else 2
        assert ours[name] == pytest.approx(theirs[name], abs=margin), name
