"""Opening a network: by box, a layer at a time, and with a summary that reads no layer."""

import shutil

import forks
import geopandas
import pytest
import shapely
from forks import SOUTH, WEST

import tiledforest as tf


@pytest.fixture(scope="module", params=["n.gpkg", "n.parquet", "n"])
def stored(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("stored")
    tf.open_network(forks.store(folder / "parts", 4)).write(folder / request.param)
    return folder / request.param


@pytest.mark.parametrize(
    ("box", "reaches", "nodes"),
    [
        ((900, -200, 2010, 200), [4, 5, 6, 7], [5, 6, 7, 8, 9]),
        ((1050, -60, 1070, -50), [6], []),  # crossed by a line, with neither of its ends
        ((0, 0, 10, 10), [], []),  # inside the first reach's bounds, but clear of the line
        ((60, 0, 60, 0), [1, 2, 3], [3]),
        ((-900, -900, -800, -800), [], []),
    ],
)
def test_a_box_gives_the_rows_that_meet_it(stored, box, reaches, nodes):
    west, south, east, north = box
    network = tf.open_network(stored, (WEST + west, SOUTH + south, WEST + east, SOUTH + north))
    assert network.reaches["reach_id"].tolist() == reaches
    assert network.nodes["node_id"].tolist() == nodes
    assert network.reaches.length.tolist() == [100] * len(reaches)
    assert f"reaches: {len(reaches)}," in repr(network)


def test_a_window_can_be_written(stored, tmp_path):
    box = (WEST + 900, SOUTH - 200, WEST + 1200, SOUTH + 200)
    tf.open_network(stored, box).write(tmp_path / "window")
    assert tf.open_network(tmp_path / "window").edges["reach_id"].tolist() == [4, 5, 6]


def test_only_the_layers_and_parts_that_are_asked_for_are_read(tmp_path):
    url = forks.store(tmp_path, 3)
    shutil.rmtree(tmp_path / "edges")
    (tmp_path / "reaches/part-00000004.parquet").write_text("spoilt")
    network = tf.open_network(url)
    assert repr(network) == (
        "<Network reaches: 9, outlets: 3, length: 0.90 km, crs: ETRS89 / UTM zone 32N>"
    )
    assert network.nodes is network.nodes
    assert len(tf.open_network(url, (WEST, SOUTH, WEST + 1500, SOUTH + 9)).reaches) == 6
    with pytest.raises(tf.InputError, match="damaged"):
        _ = network.reaches


def test_a_name_in_the_summary_stays_text(tmp_path):
    metadata = {"source": ["<img src=x>.tif", "b.tif"]}
    page = tf.open_network(forks.store(tmp_path, metadata=metadata))._repr_html_()
    assert "&lt;img src=x&gt;.tif and 1 more" in page
    assert "0.90 km" in page


@pytest.mark.parametrize("box", [(1, 2, 3), (3, 0, 1, 1), (0, 0, float("nan"), 1), "west"])
def test_an_impossible_box_is_refused(tmp_path, box):
    with pytest.raises(tf.InputError, match="west, south, east, north"):
        tf.open_network(forks.store(tmp_path, 1), box)


def test_files_that_are_not_whole_networks_are_refused(tmp_path):
    network = tf.open_network(forks.store(tmp_path / "parts", 1))
    other = geopandas.GeoDataFrame(geometry=[shapely.Point(0, 0)], crs=4326)
    other.to_file(tmp_path / "other.gpkg")
    other.to_parquet(tmp_path / "other.parquet")
    for name in ("n.fgb", "cut.gpkg", "cut.parquet", "lone.parquet"):
        network.write(tmp_path / name)
    for path in tmp_path.glob("cut.*"):
        path.write_bytes(path.read_bytes()[:500])
    (tmp_path / "lone.edges.parquet").unlink()
    for name, message in {
        "absent.gpkg": "does not exist",
        "other.gpkg": "not written by tiledforest",
        "other.parquet": "not written by tiledforest",
        "n.fgb": "is an export",
        "cut.gpkg": "cannot be read",
        "cut.parquet": "cannot be read",
        "lone.parquet": "must stay together",
    }.items():
        with pytest.raises(tf.InputError, match=message):
            _ = tf.open_network(tmp_path / name).edges


def test_a_layer_from_another_run_is_refused(tmp_path):
    for name, count in (("a", 1), ("b", 2)):
        tf.open_network(forks.store(tmp_path / name, count)).write(tmp_path / f"{name}.parquet")
    (tmp_path / "b.edges.parquet").replace(tmp_path / "a.edges.parquet")
    with pytest.raises(tf.InputError, match="another network"):
        _ = tf.open_network(tmp_path / "a.parquet").edges
