"""Each format holds what the design promises, as other programs and we ourselves read it."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import forks
import geopandas
import pyarrow.parquet as pq
import pyogrio
import pyproj
import pytest
import shapely
from geopandas.testing import assert_geodataframe_equal

import tiledforest as tf
from tiledforest.formats import parts

SAMPLES = Path(__file__).parent
WHOLE = ["network.gpkg", "network.parquet", "network"]
FORMAT_1 = {
    "reaches": """reach_id next_id from_node to_node tree_id strahler shreve length width depth
        slope sinuosity upstream_length upstream_area outlet_distance confidence""",
    "edges": "reach_id width depth level bridged",
    "nodes": "node_id kind outlet_type tree_id z",
    "channels": "reach_id",
}
FORMAT_2 = FORMAT_1 | {
    "reaches": FORMAT_1["reaches"] + " evidence partial_area main_id sequence",
    "edges": FORMAT_1["edges"] + " evidence",
    "waterbodies": "kind z",
    "loops": "width from_reach to_reach",
    "catchments": "reach_id",
}
LAYERS = FORMAT_2 | {
    "reaches": FORMAT_2["reaches"] + " direction_confidence",
    "edges": FORMAT_2["edges"] + " upstream_area given_id",
    "culverts": "reach_id length cover probability given_id",
    "review": "reason reach_id area",
}
SHAPEFILE = """reach_id next_id from_node to_node tree_id strahler shreve length width depth
    slope sinuosity up_length up_area out_dist confidence evidence part_area main_id sequence
    dir_conf"""
GEOMETRIES = {"nodes": "3D Point", "review": "Point", "channels": "Polygon"}
GEOMETRIES |= {"waterbodies": "Multi Polygon", "catchments": "Multi Polygon"}


def written(folder, name, count=3, **options):
    tf.open_network(forks.store(folder / "parts", count, **options)).write(folder / name)
    return folder / name


def assert_holds_forks(network, count, layers=LAYERS):
    for layer, columns in layers.items():
        if layer == "catchments" and not count:
            continue
        frame, stored = getattr(network, layer), [forks.fork(n)[layer] for n in range(count)]
        assert list(frame) == [*LAYERS[layer].split(), "geometry"]
        assert frame.crs == forks.CRS
        for name in [*columns.split(), "geometry"]:
            expected = [value for fork in stored for value in fork[name].tolist()]
            null = {"next_id": 0, "reach_id": 0, "outlet_type": "", "given_id": -1}.get(name)
            expected = [None if value == null or value != value else value for value in expected]
            assert frame[name].astype(object).where(frame[name].notna(), None).tolist() == expected
    assert network.metadata == forks.METADATA


@pytest.mark.parametrize("count", [0, 3])
@pytest.mark.parametrize("name", WHOLE)
def test_every_value_survives_one_format_and_then_a_folder(tmp_path, name, count):
    network = tf.open_network(written(tmp_path, name, count))
    assert_holds_forks(network, count)
    network.write(tmp_path / "again")
    assert_holds_forks(tf.open_network(tmp_path / "again"), count)
    assert repr(tf.open_network(tmp_path / "again")) == repr(network)


@pytest.mark.parametrize("name", WHOLE)
def test_files_of_the_first_format_can_still_be_read(tmp_path, name):
    shutil.copytree(SAMPLES / "format-1", tmp_path / "copy")
    network = tf.open_network(tmp_path / "copy" / name)
    network.write(tmp_path / name)
    for each in (network, tf.open_network(tmp_path / name)):
        assert_holds_forks(each, 1, FORMAT_1)
        assert each.reaches[["evidence", "partial_area"]].isna().all(axis=None)
        assert each.waterbodies.empty and each.loops.empty
        with pytest.raises(tf.InputError, match="--catchments"):
            _ = each.catchments


@pytest.mark.parametrize("name", WHOLE)
def test_files_of_the_second_format_can_still_be_read(tmp_path, name):
    shutil.copytree(SAMPLES / "format-2", tmp_path / "copy")
    network = tf.open_network(tmp_path / "copy" / name)
    network.write(tmp_path / name)
    for each in (network, tf.open_network(tmp_path / name)):
        assert_holds_forks(each, 1, FORMAT_2)
        assert each.edges["upstream_area"].isna().all()
        assert each.reaches["direction_confidence"].isna().all()
        assert each.culverts.empty and each.review.empty


@pytest.mark.parametrize("name", WHOLE)
def test_files_of_the_third_format_open_whole(tmp_path, name):
    """They were extracted from a carved plain, with a ring, a road, a pond and one given line."""
    rows = dict(zip(LAYERS, (6, 66, 8, 6, 1, 1, 6, 2, 1), strict=True))
    shutil.copytree(SAMPLES / "format-3", copy := tmp_path / "copy")
    network = tf.open_network(copy / name)
    network.write(tmp_path / name)
    for each in (network, tf.open_network(tmp_path / name)):
        for layer, columns in LAYERS.items():
            stored, frame = geopandas.read_parquet(copy / "network" / layer), getattr(each, layer)
            assert len(frame) == rows[layer] and frame.crs == "EPSG:25832"
            assert shapely.equals_identical(frame.geometry.array, stored.geometry.array).all()
            for column in columns.split():
                assert frame[column].dropna().to_dict() == stored[column].dropna().to_dict()
        assert each.reaches["name"].tolist() == [f"reach {number}" for number in range(1, 7)]
        assert set(each.edges["given_id"].dropna()) == {0} and each.metadata["version"] == "0.2.0"


@pytest.mark.parametrize("name", WHOLE)
def test_a_newer_format_is_refused(tmp_path, monkeypatch, name):
    with monkeypatch.context() as future:
        future.setattr("tiledforest.formats.schema.FORMAT", 99)
        path = written(tmp_path, name, 1)
    with pytest.raises(tf.InputError, match=r"format 99.*upgrade"):
        tf.open_network(path)
    with pytest.raises(tf.InputError, match=r"format 99.*upgrade"):
        tf.evaluate(path, SAMPLES / "format-1/network.parquet", 3)


@pytest.mark.skipif(not shutil.which("ogrinfo"), reason="GDAL's programs are not installed")
@pytest.mark.parametrize("count", [0, 2])
@pytest.mark.parametrize("suffix", ["gpkg", "fgb", "shp", "geojson"])
def test_ogrinfo_sees_the_crs_geometry_and_columns(tmp_path, suffix, count):
    command = ["ogrinfo", "-ro", "-so", "-al", written(tmp_path, f"n.{suffix}", count)]
    run = subprocess.run(command, capture_output=True, text=True, check=True)
    assert not run.stderr
    reports = run.stdout.split("Layer name: ")[1:]
    reports = [report for report in reports if not report.startswith("layer_styles")]
    assert len(reports) == ((9 if count else 8) if suffix == "gpkg" else 1)
    for report, layer in zip(reports, sorted(LAYERS, key="catchments".__eq__), strict=False):
        facts = dict(line.split(": ", 1) for line in report.splitlines() if ": " in line)
        assert int(facts["Feature Count"]) == count * len(forks.fork(0)[layer]["geometry"])
        assert ("WGS 84" if suffix == "geojson" else 'ID["EPSG",25832]') in report
        if suffix == "geojson" and not count:
            continue  # the format has nowhere to declare them
        geometry = GEOMETRIES.get(layer, "3D Line String")
        if suffix == "shp" and not count:
            geometry = "3D Measured Line String"  # only a row could show that there is no M
        assert facts["Geometry"] == geometry
        columns = (SHAPEFILE if suffix == "shp" else LAYERS[layer]).split()
        assert list(facts)[-len(columns) :] == columns


@pytest.mark.parametrize("suffix", ["gpkg", "parquet", "fgb", "shp", "geojson"])
def test_geopandas_reads_the_reaches(tmp_path, suffix):
    path = written(tmp_path, f"n.{suffix}", 1)
    read = geopandas.read_parquet if suffix == "parquet" else geopandas.read_file
    reaches = read(path, **({"layer": 0} if suffix == "gpkg" else {})).sort_values("reach_id")
    assert reaches["next_id"].isna().tolist() == [False, False, True]
    assert reaches["up_area" if suffix == "shp" else "upstream_area"].max() == 123_456_789_012.5
    assert reaches.crs.is_geographic == (suffix == "geojson")
    found = reaches.to_crs(forks.CRS).get_coordinates(include_z=True).to_numpy()
    stored = shapely.get_coordinates(forks.fork(0)["reaches"]["geometry"], include_z=True)
    assert found == pytest.approx(stored, abs=0.002)


@pytest.mark.parametrize("count", [0, 3])
def test_geoparquet_declares_its_crs_geometry_and_covering(tmp_path, count):
    written(tmp_path, "n.parquet", count)
    second = (forks.WEST + 900, forks.SOUTH - 200, forks.WEST + 1200, forks.SOUTH + 200)
    for path in ("n.nodes.parquet", "parts/nodes"):
        nodes = geopandas.read_parquet(tmp_path / path, bbox=second)
        assert nodes["node_id"].tolist() == ([5, 6, 7, 8] if count else [])
        assert nodes.crs == forks.CRS
    geo = json.loads(pq.read_schema(tmp_path / "n.parquet").metadata[b"geo"])
    assert geo["columns"]["geometry"]["geometry_types"] == ["LineString Z"]


@pytest.mark.parametrize("name", WHOLE)
@pytest.mark.parametrize("crs", [None, pyproj.CRS("+proj=tmerc +lon_0=7.3 +units=us-ft")])
def test_no_crs_is_not_taken_for_degrees_and_one_with_no_code_is_kept(tmp_path, name, crs):
    path = written(tmp_path, name, 1, crs=crs)
    assert tf.open_network(path).crs == crs
    if name.endswith(".gpkg"):
        assert geopandas.read_file(path, layer="nodes").crs == crs
    else:
        assert geopandas.read_parquet(path if path.is_file() else path / "nodes").crs == crs


@pytest.mark.parametrize("suffix", ["geojson", "gpkg", "parquet", "fgb", "shp"])
@pytest.mark.parametrize("crs", ["EPSG:2263+6360", "EPSG:25832+5715"], ids=["feet", "depths"])
def test_z_is_metres_upwards_whatever_the_terrains_vertical_axis(tmp_path, suffix, crs):
    path = written(tmp_path, f"n.{suffix}", 1, crs=pyproj.CRS(crs))
    read = geopandas.read_parquet if suffix == "parquet" else geopandas.read_file
    reaches = read(path, **({"layer": 0} if suffix == "gpkg" else {})).sort_values("reach_id")
    assert reaches.get_coordinates(include_z=True)["z"].tolist() == [3, 2, 3, 2, 2, 1]
    assert all(axis.unit_name == "metre" for axis in reaches.crs.axis_info[2:])
    assert all(axis.direction == "up" for axis in reaches.crs.axis_info[2:])


def test_geojson_needs_a_crs(tmp_path):
    with pytest.raises(tf.InputError, match="--crs"):
        written(tmp_path, "n.geojson", crs=None)
    with pytest.raises(tf.InputError, match="longitude and latitude"):
        written(tmp_path, "n.geojson", crs=pyproj.CRS('LOCAL_CS["site",UNIT["metre",1]]'))


def test_reading_a_geopackage_leaves_no_litter(tmp_path):
    geopandas.read_file(written(tmp_path, "n.gpkg", 1), layer="reaches")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["n.gpkg", "parts"]


def test_exports_say_what_made_them(tmp_path):
    in_text = json.loads(written(tmp_path, "n.geojson").read_text())["tiledforest"]
    in_buffer = pyogrio.read_info(written(tmp_path, "n.fgb"))["layer_metadata"]["tiledforest"]
    assert in_text["metadata"] == json.loads(in_buffer)["metadata"] == forks.METADATA


def test_many_parts_become_several_row_groups_in_order(tmp_path, monkeypatch):
    monkeypatch.setattr("tiledforest.formats.writers.BATCH_ROWS", 6)
    path = written(tmp_path, "n.parquet", 5)
    assert pq.read_metadata(path).num_row_groups == 3
    whole = tf.open_network(tmp_path / "parts")
    assert_geodataframe_equal(tf.open_network(path).reaches, whole.reaches)


def test_parts_of_an_earlier_attempt_do_not_join_the_next(tmp_path):
    url = forks.store(tmp_path / "parts", 3)
    network = tf.open_network(forks.store(url, 1))
    assert_holds_forks(network, 1)
    network.write(tmp_path / "published")
    assert len(geopandas.read_parquet(tmp_path / "published/reaches")) == 3


def test_a_part_that_another_run_removed_or_replaced_is_not_passed_over(tmp_path):
    url = str(tmp_path / "parts")
    stored = [parts.write_part(url, number, forks.fork(number), None) for number in range(2)]
    (tmp_path / "parts/edges/part-00000001.parquet").unlink()
    fewer = {name: values[:1] for name, values in forks.fork(0)["nodes"].items()}
    parts.write_part(url, 0, {"nodes": fewer}, None)
    parts.finish(url, None, {}, stored)
    for layer in ("edges", "nodes"):
        with pytest.raises(tf.InputError, match="missing or damaged"):
            getattr(tf.open_network(url), layer)


def test_a_part_may_hold_any_of_the_layers_and_leave_out_new_columns(tmp_path):
    url, fork = str(tmp_path), forks.fork(0)
    del fork["edges"]["evidence"]
    lake = fork["waterbodies"] | {"geometry": shapely.get_parts(fork["waterbodies"]["geometry"])}
    no_loops = {name: values[:0] for name, values in fork["loops"].items()}
    assert parts.write_part(url, 1, {"loops": no_loops}, None) is None
    stored = [
        parts.write_part(url, 5, {"edges": fork["edges"], "loops": no_loops}, None),
        None,
        parts.write_part(url, 5, {"waterbodies": lake}, None),
    ]
    assert len(list(tmp_path.rglob("*.parquet"))) == 2
    parts.finish(url, None, {"settings": {"catchments": True}}, stored)
    network = tf.open_network(url)
    assert network.edges["evidence"].isna().tolist() == [True] * 3
    assert network.waterbodies.geometry.tolist() == fork["waterbodies"]["geometry"].tolist()
    assert network.reaches.empty and network.loops.empty and network.catchments.empty


def test_writing_and_publishing_import_neither_pandas_nor_gdal(tmp_path):
    script = (
        "import sys, forks; from tiledforest.formats import files; "
        "files.publish(forks.store(sys.argv[1] + '/parts'), sys.argv[1] + '/n.parquet', False); "
        "print({'pandas', 'pyogrio', 'rasterio', 'scipy', 'matplotlib'} & set(sys.modules))"
    )
    command, tests = [sys.executable, "-c", script, tmp_path], Path(forks.__file__).parent
    assert subprocess.check_output(command, cwd=tests, text=True) == "set()\n"
