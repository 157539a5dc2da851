"""A name means that file alone, and no command replaces what it reads or did not write."""

import os
import shutil
import sqlite3
import sys
import tempfile
from contextlib import closing
from pathlib import Path

import forks
import geopandas
import numpy as np
import pyogrio
import pytest
import rasterio
import shapely
from hypothesis import example, given, settings
from hypothesis import strategies as st

import tiledforest as tf
from tiledforest import cli

pytestmark = pytest.mark.filterwarnings("ignore::tiledforest.InputWarning")
SUFFIXES = [".gpkg", ".parquet", "/", ".fgb", ".geojson", ".shp"]
AWKWARD = "!#?*[]%:; '\"&$~{}\\\n=é川🌊a0"
VRT = """<VRTDataset rasterXSize="64" rasterYSize="64"><SRS>EPSG:25832</SRS>
<GeoTransform>400000, 4, 0, 5900100, 0, -4</GeoTransform>
<VRTRasterBand dataType="Float32" band="1"><SimpleSource>
<SourceFilename relativeToVRT="1">{}</SourceFilename><SourceBand>1</SourceBand>
</SimpleSource></VRTRasterBand></VRTDataset>"""


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    return tf.open_network(forks.store(tmp_path_factory.mktemp("parts"), 1))


@pytest.fixture(scope="module")
def plain_names(network, tmp_path_factory):
    """A folder with the network in each format, under a name that a pattern might match."""
    folder = tmp_path_factory.mktemp("plain")
    for suffix in SUFFIXES:
        network.write(f"{folder}/rivers{suffix}")
    return folder


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def write_terrain(path, driver="GTiff", dtype="float32"):
    place = rasterio.Affine(4, 0, forks.WEST, 0, -4, forks.SOUTH + 100)
    with rasterio.open(path, "w", driver, 64, 64, 1, forks.CRS, place, dtype) as file:
        file.write(np.add.outer(np.arange(64), np.arange(64)).astype(dtype), 1)


def assert_refused(capsys, folder, reason, *arguments):
    before = contents(folder)
    assert cli.run([*map(str, arguments), "--overwrite"]) == 2
    assert reason in capsys.readouterr().err
    assert contents(folder) == before


@pytest.mark.skipif(sys.platform == "win32", reason="most of these names are illegal there")
@pytest.mark.parametrize("suffix", SUFFIXES)
@settings(max_examples=3, deadline=None, derandomize=True)
@given(start=st.text(AWKWARD, min_size=1, max_size=6))
@example(start="new!")
@example(start="[r]*?#%20::")
@example(start="x" * 225)
def test_any_name_means_that_file_alone(network, plain_names, suffix, start):
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary, start)
        for place in (Path(temporary), folder):
            shutil.copytree(plain_names, place, dirs_exist_ok=True)
        before = contents(temporary)
        name = f"{folder}/{start}rivers{suffix}"
        network.write(name)
        network.write(name, overwrite=True)
        after = contents(temporary)
        assert before.items() <= after.items()
        new = {path.relative_to(folder).parts[0] for path in after.keys() - before.keys()}
        assert new and all(each.startswith(f"{start}rivers") for each in new)
        assert tf.evaluate(name, network, 1).quality == pytest.approx(100)
        if suffix in SUFFIXES[:3]:
            assert len(tf.open_network(name).edges) == 3


@pytest.mark.parametrize("depth", [1, 2])
def test_a_source_under_a_vrt_is_not_replaced(tmp_path, capsys, depth):
    write_terrain(tmp_path / "0.gpkg", "GPKG")
    for level, name in zip(range(depth), ["0.gpkg", "1.vrt"], strict=False):
        (tmp_path / f"{level + 1}.vrt").write_text(VRT.format(name))
    command = "extract", tmp_path / f"{depth}.vrt", "-o", tmp_path / "0.gpkg"
    assert_refused(capsys, tmp_path, "being read", *command)


@pytest.mark.parametrize("option", ["--mask", "--lines", "--water", "--outlets"])
def test_known_features_are_not_replaced(tmp_path, capsys, network, option):
    write_terrain(tmp_path / "dtm.tif")
    network.write(output := tmp_path / "n.gpkg")
    command = "extract", tmp_path / "dtm.tif", option, output, "-o", output
    assert_refused(capsys, tmp_path, "being read", *command)


@pytest.mark.parametrize("source", ["d.png", "d.vrt", "link.png"])
def test_a_map_does_not_replace_its_terrain(tmp_path, capsys, network, source):
    write_terrain(tmp_path / "d.png", "PNG", "uint8")
    (tmp_path / "d.vrt").write_text(VRT.format("d.png"))
    os.link(tmp_path / "d.png", tmp_path / "link.png")
    shutil.copy(tmp_path / "d.png.aux.xml", tmp_path / "link.png.aux.xml")
    network.write(tmp_path / "n.gpkg")
    command = "plot", tmp_path / source, tmp_path / "n.gpkg", "-o", tmp_path / "d.png"
    assert_refused(capsys, tmp_path, "being read", *command)


@pytest.mark.parametrize(("layer", "beside_ours"), [("gauges", True), ("reaches", False)])
def test_a_layer_of_the_users_is_not_replaced(tmp_path, network, layer, beside_ours):
    path = tmp_path / "n.gpkg"
    if beside_ours:
        network.write(path)
    geopandas.GeoSeries([shapely.Point(0, 0)], crs=4326).to_file(path, layer=layer)
    before = contents(tmp_path)
    with pytest.raises(tf.InputError, match=f"the layer '{layer}'"):
        network.write(path, overwrite=True)
    assert contents(tmp_path) == before


def test_a_style_of_the_users_is_not_replaced(tmp_path, network):
    network.write(path := tmp_path / "n.gpkg")
    with closing(sqlite3.connect(path)) as database, database:
        database.execute("INSERT INTO layer_styles (styleName, owner) VALUES ('thesis', '')")
    with pytest.raises(tf.InputError, match="the style 'thesis'"):
        network.write(path, overwrite=True)


def test_a_geopackage_of_the_first_format_is_ours_to_replace(tmp_path, network):
    shutil.copy(Path(__file__).parent / "format-1/network.gpkg", path := tmp_path / "n.gpkg")
    network.write(path, overwrite=True)
    assert "loops" in pyogrio.list_layers(path)[:, 0]


def test_a_parquet_file_of_the_users_with_a_layers_name_is_not_replaced(tmp_path, network):
    network.write(tmp_path / "n.parquet")
    network.loops.to_parquet(tmp_path / "n.loops.parquet")
    with pytest.raises(tf.InputError, match=r"n.loops.parquet, which tiledforest did not write"):
        network.write(tmp_path / "n.parquet", overwrite=True)
