"""The user's columns are stored, and no edit is lost in silence."""

import datetime

import forks
import geopandas
import numpy as np
import pandas
import pytest
from geopandas.testing import assert_geodataframe_equal

import tiledforest as tf

COLUMNS = {
    "name": ["Aa", None, "<Île> 'x'"],
    "count": {3: 2**60 + 1},
    "flow": np.array([0.5, np.nan, 2], "float32"),
    "gauged": pandas.Series([True, False], pandas.Index([3, 1], name="reach_id")),
    "class": pandas.Categorical(["a", "b", "a"]),
    "day": datetime.date(2020, 2, 29),
    "time": pandas.to_datetime(["2020-01-02 03:04:05", None, "1900-01-01 00:00:00"]),
    "two words": lambda reaches: reaches["width"] * 2,
    "nothing": None,
}


@pytest.fixture
def network(tmp_path):
    return tf.open_network(forks.store(tmp_path / "parts", 1))


@pytest.mark.parametrize("name", ["n.gpkg", "n.parquet", "n"])
def test_columns_of_every_type_survive_a_file(network, tmp_path, name):
    assigned = network.assign(**COLUMNS)
    assigned.write(tmp_path / name)
    reaches = tf.open_network(tmp_path / name).reaches
    assert_geodataframe_equal(reaches, assigned.reaches)
    assert reaches["name"][2] == "<Île> 'x'"
    assert reaches["count"].tolist() == [pandas.NA, pandas.NA, 2**60 + 1]
    assert reaches["gauged"].tolist() == [False, pandas.NA, True]
    assert reaches["two words"].tolist() == [8, 12, 40]
    assert reaches["time"][0] == pandas.Timestamp("2020-01-02 03:04:05")
    assert "name" not in network.reaches


@pytest.mark.parametrize("suffix", ["fgb", "geojson", "shp"])
def test_exports_hold_the_columns_too(network, tmp_path, suffix):
    long = {"mean_discharge_summer": [1, 2, 3], "mean_discharge_winter": [4, 5, 6]}
    network.assign(**COLUMNS, **long).write(tmp_path / f"n.{suffix}")
    reaches = geopandas.read_file(tmp_path / f"n.{suffix}").sort_values("reach_id")
    assert reaches["name"].iloc[2] == "<Île> 'x'"
    assert reaches.iloc[:, -3:-1].to_numpy().T.tolist() == list(long.values())


def test_a_column_can_be_replaced_by_one_of_another_type(network, tmp_path):
    network.assign(rank=1, other=2).write(tmp_path / "n.gpkg")
    reaches = tf.open_network(tmp_path / "n.gpkg").assign(rank="high").reaches
    assert reaches[["rank", "other"]].to_numpy().tolist() == [["high", 2]] * 3


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"width": 1}, "another name"),
        ({"FID": 1}, "another name"),
        ({"a": 1, "A": 2}, "only in case"),
        ({"a": [1, 2]}, "2 values, for 3 reaches"),
        ({"a": np.ones((3, 2))}, "does not fit"),
        ({"a": {4: 1}}, "no reach has the reach_id 4"),
        ({"a": pandas.Series([1, 2], pandas.Index([1, 1], name="reach_id"))}, "two values"),
        ({"a": [1, "x", 2]}, "cannot be stored"),
        ({"a": [[1], [2], [3]]}, "cannot be stored"),
        ({"a": lambda reaches: reaches.geometry}, "cannot be stored"),
    ],
)
def test_a_column_that_cannot_be_stored_is_refused(network, columns, message):
    with pytest.raises(tf.InputError, match=message):
        network.assign(**columns)


def test_a_column_that_is_added_in_place_is_written_and_handed_on(network, tmp_path):
    network.reaches["name"] = ["a", "b", "c"]
    network.reaches = network.reaches.sort_values("width", ascending=False)
    network.write(tmp_path / "n.gpkg")
    assert tf.open_network(tmp_path / "n.gpkg").reaches["name"].tolist() == ["a", "b", "c"]
    assert network.upstream(2).reaches["name"].tolist() == ["b"]


@pytest.mark.parametrize("ignore_index", [False, True])
def test_values_follow_the_rows_of_sorted_reaches(network, ignore_index):
    network.reaches = network.reaches.sort_values(
        "width", ascending=False, ignore_index=ignore_index
    )
    widths = network.reaches["width"]
    reaches = network.assign(labelled=widths, listed=widths.tolist()).reaches
    assert reaches["labelled"].tolist() == reaches["listed"].tolist() == reaches["width"].tolist()
    assert network.subset([True, False, False]).reaches["length"].tolist() == [100]


@pytest.mark.parametrize(
    "edit",
    [
        lambda reaches: reaches.assign(width=1.0),
        lambda reaches: reaches.assign(reach_id=[4, 5, 6]),
        lambda reaches: reaches.drop(columns="depth"),
        lambda reaches: reaches[1:],
        lambda reaches: reaches.to_crs(4326),
        lambda reaches: reaches.set_geometry(reaches.translate(zoff=1)),
    ],
)
def test_other_edits_are_refused_with_the_remedy(network, tmp_path, edit):
    network.reaches = edit(network.reaches)
    with pytest.raises(tf.InputError, match="`assign`"):
        network.write(tmp_path / "n.gpkg")
    assert not (tmp_path / "n.gpkg").exists()
    del network.reaches
    network.write(tmp_path / "n.gpkg")


@pytest.mark.parametrize("name", ["n.gpkg", "n.parquet", "n"])
def test_a_column_added_to_another_layer_is_saved(network, tmp_path, name):
    network.nodes["twice"] = 2 * network.nodes["node_id"]
    network.nodes.sort_values("z", inplace=True)
    for _ in range(2):
        network.write(tmp_path / name, overwrite=True)
    nodes = tf.open_network(tmp_path / name).nodes
    assert len(nodes) == 4 and nodes["twice"].tolist() == (2 * nodes["node_id"]).tolist()


def test_one_changed_value_is_noticed(network, tmp_path):
    network.nodes.loc[0, "z"] = 9
    with pytest.raises(tf.InputError, match=r"`nodes` was edited in place \(z\)"):
        network.write(tmp_path / "n.gpkg")
    del network.nodes
    network.reaches.loc[1, "width"] = 9
    with pytest.raises(tf.InputError, match=r"\(width\)"):
        network.write(tmp_path / "other.gpkg")
