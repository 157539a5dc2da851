"""Stored networks that a GIS has edited, or that another run replaces."""

import sqlite3
from contextlib import closing

import forks
import geopandas
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import tiledforest as tf

WHOLE = ["n.gpkg", "n.parquet", "n"]


@pytest.fixture
def network(tmp_path):
    return tf.open_network(forks.store(tmp_path / "parts", 2))


def edited(network, path, script):
    network.write(path)
    with closing(sqlite3.connect(path)) as database:
        for name in ("IsEmpty", "MinX", "MaxX", "MinY", "MaxY"):  # for the index's triggers
            database.create_function(f"ST_{name}", 1, lambda _: 0)
        database.executescript(script)
    return path


@pytest.mark.parametrize("name", WHOLE)
@pytest.mark.parametrize("layer", ["reaches", "nodes"])
def test_added_columns_go_with_a_copy_and_are_never_overwritten(network, tmp_path, layer, name):
    columns = {"note": "TEXT", "visits": "MEDIUMINT", "seen": "DATETIME", "day": "DATE"}
    script = "".join(f"ALTER TABLE {layer} ADD {n} {kind};" for n, kind in columns.items())
    values = "note = 'dry', visits = 2, seen = '2020-07-01T10:00:00.000Z', day = '2020-07-01'"
    path = edited(network, tmp_path / "a.gpkg", f"{script} UPDATE {layer} SET {values}")
    tf.open_network(path).write(tmp_path / name)
    for each in (tf.open_network(tmp_path / name), tf.open_network(path).upstream(3)):
        rows = getattr(each, layer)
        assert (set(rows["note"]), set(rows["visits"])) == ({"dry"}, {2})
        assert str(rows["seen"][0]).startswith("2020-07-01 10:00")
        assert str(rows["day"][0]) == "2020-07-01"
    for taken in (path, tmp_path / name):
        with pytest.raises(tf.InputError, match="holds the column 'note'"):
            network.write(taken, overwrite=True)
    tf.open_network(path).write(tmp_path / name, overwrite=True)


def test_a_column_added_to_geoparquet(network, tmp_path):
    network.write(path := tmp_path / "n.parquet")
    pq.write_table(pq.read_table(path).append_column("note", pa.array(["dry"] * 6)), path)
    tf.open_network(path).write(tmp_path / "copy.gpkg")
    assert set(tf.open_network(tmp_path / "copy.gpkg").reaches["note"]) == {"dry"}
    with pytest.raises(tf.InputError, match="holds the column 'note'"):
        network.write(path, overwrite=True)


@pytest.mark.parametrize("name", ["n.shp", "n.fgb", "n.geojson"])
def test_a_column_added_to_an_export(network, tmp_path, name):
    for _ in range(2):
        network.assign(own=1).write(path := tmp_path / name, overwrite=True)
    geopandas.read_file(path).assign(note="dry").to_file(path)
    with pytest.raises(tf.InputError, match="holds the column 'note'"):
        network.assign(own=1).write(path, overwrite=True)


@pytest.mark.parametrize(
    ("script", "message"),
    [
        ("DELETE FROM reaches WHERE reach_id = 3", "`reaches` has 5 rows, not 6"),
        ("DELETE FROM reaches WHERE reach_id = 1", "`reaches` has 5 rows, not 6"),
        ("DELETE FROM nodes WHERE node_id = 1", "`nodes` has 7 rows, not 8"),
        ("UPDATE reaches SET next_id = 99 WHERE reach_id = 1", "names no reach"),
        ("ALTER TABLE edges DROP width", "`edges` has lost its column 'width'"),
    ],
)
def test_a_broken_network_opens_and_is_not_saved(network, tmp_path, script, message):
    path = edited(network, tmp_path / "a.gpkg", script)
    broken, around = tf.open_network(path), (0, 0, 1e7, 1e7)
    assert len(broken.reaches) >= 5
    for each in (broken, broken.assign(own=1), tf.open_network(path, around)):
        with pytest.raises(tf.InputError, match=message):
            each.write(tmp_path / "copy.gpkg")
    assert not (tmp_path / "copy.gpkg").exists()


@pytest.mark.parametrize("name", WHOLE)
def test_two_runs_are_not_mixed(network, tmp_path, name):
    network.write(tmp_path / name)
    opened = tf.open_network(tmp_path / name)
    other = forks.store(tmp_path / "other", 2, metadata=forks.METADATA | {"seed": 1})
    tf.open_network(other).write(tmp_path / name, overwrite=True)
    for use in (
        lambda: opened.edges,
        lambda: opened.upstream(3),
        lambda: opened.write(tmp_path / "c"),
    ):
        with pytest.raises(tf.InputError, match="replaced since it was opened"):
            use()
