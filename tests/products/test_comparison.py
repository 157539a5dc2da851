"""Changes that are drawn by hand, so that each length is known."""

import forks
import geopandas
import numpy as np
import pyproj
import pytest
import shapely

import tiledforest as tf
from tiledforest import cli
from tiledforest.formats import parts

RIVER, BROOK = [(0, 0), (1000, 0)], [(500, 300), (500, 0)]


@pytest.fixture
def network(tmp_path):
    def store(*reaches, loops=(), crs=forks.CRS, width=2.0):
        """Reach ids count from 1. No other column matters."""
        folder = str(tmp_path / f"network-{len(list(tmp_path.iterdir()))}")
        layers = {}
        for layer, lines in {"reaches": reaches, "loops": loops}.items():
            rows = {k: v[np.zeros(len(lines), int)] for k, v in forks.fork(0)[layer].items()}
            drawn = geopandas.GeoSeries([*map(shapely.LineString, lines)], crs=forks.CRS)
            drawn = drawn.segmentize(10).translate(forks.WEST, forks.SOUTH).to_crs(crs or forks.CRS)
            rows |= {"geometry": drawn.force_3d().to_numpy(), "width": np.full(len(lines), width)}
            layers[layer] = rows | {"reach_id": 1 + np.arange(len(lines))}
        wkt = crs and crs.to_wkt()
        parts.finish(folder, wkt, forks.METADATA, [parts.write_part(folder, 0, layers, wkt)])
        return folder

    return store


def assert_changes(table, expected, within=6):
    """`expected` gives the metres of each change, old id and new id. 0 stands for no id."""
    found = table.fillna(0).groupby(["change", "old_id", "new_id"])["length"].sum()
    assert found.to_dict() == pytest.approx(expected, abs=within)


def test_each_kind_of_change_and_which_reach_is_which(network):
    ditch, drain = [(0, 100), (300, 100)], [(700, 100), (900, 100)]
    old = network([(0, 0), (500, 0)], [(500, 0), (1000, 0)], BROOK, ditch, drain)
    new = network(ditch[::-1], RIVER, [(700, 112), (900, 112)], [(200, -150), (200, 0)])
    expected = {("same", 1, 2): 500, ("same", 2, 2): 500, ("lost", 3, 0): 300}
    expected |= {("reversed", 4, 1): 300, ("moved", 5, 3): 200, ("gained", 0, 4): 150}
    assert_changes(tf.compare(old, new), expected)
    assert "moved" not in set(tf.compare(old, new, tolerance=15)["change"])


def test_jitter_is_no_change_and_a_longer_head_is(network):
    x = np.arange(0, 1001, 10.0)
    shaken = np.column_stack([x, np.random.default_rng(0).uniform(-2, 2, len(x))])
    found = tf.compare(network(RIVER, BROOK), network(shaken, [(502, 400), (502, 0)]))
    expected = {("same", 1, 1): 1010, ("same", 2, 2): 305, ("gained", 0, 2): 95}
    assert_changes(found, expected)


def test_a_ditch_beside_one_that_stays_is_gained_and_has_not_moved(network):
    found = tf.compare(network(RIVER), network(RIVER, [(0, 12), (400, 12)]))
    assert_changes(found, {("same", 1, 1): 1000, ("gained", 0, 2): 400})


def test_the_middle_of_a_wide_river_may_shift(network):
    found = tf.compare(network(RIVER, width=80.0), network([(0, 15), (1000, 15)], width=80.0))
    assert_changes(found, {("same", 1, 1): 1000})


def test_a_reach_that_becomes_a_loop_is_not_lost(network):
    old, new = network(RIVER, BROOK), network(RIVER, loops=[BROOK[::-1], [(0, 50), (90, 50)]])
    assert_changes(tf.compare(old, new), {("same", 1, 1): 1000})
    expected = {("same", 1, 1): 1000, ("same", 2, 0): 300, ("gained", 0, 0): 90}
    assert_changes(tf.compare(old, new, loops=True), expected)


@pytest.mark.parametrize("code", [4326, 3857])
def test_any_crs_gives_true_metres(network, code):
    found = tf.compare(network(RIVER, BROOK), network(RIVER, crs=pyproj.CRS(code)))
    assert_changes(found, {("same", 1, 1): 1000, ("lost", 2, 0): 300})
    assert found.to_crs(forks.CRS).total_bounds[0] == pytest.approx(forks.WEST, abs=0.01)


def test_empty_networks(network):
    assert_changes(tf.compare(network(), network(RIVER)), {("gained", 0, 1): 1000})
    assert_changes(tf.compare(network(RIVER), network()), {("lost", 1, 0): 1000})
    assert tf.compare(network(), network()).empty


@pytest.mark.parametrize("suffix", ["gpkg", "parquet", "fgb", "geojson", "shp"])
def test_the_command_writes_any_format_and_loses_no_column(network, tmp_path, capsys, suffix):
    path = tmp_path / f"changes.{suffix}"
    command = ["compare", network(RIVER, BROOK), network(RIVER), "-o", str(path)]
    assert [cli.run(command), cli.run(command), cli.run([*command, "--overwrite"])] == [0, 2, 0]
    assert "0.30 km lost, 1.00 km same" in capsys.readouterr().out
    table = (geopandas.read_parquet if suffix == "parquet" else geopandas.read_file)(path)
    assert_changes(table, {("same", 1, 1): 1000, ("lost", 2, 0): 300})
    table["checked"] = "yes"
    path.unlink()
    table.to_parquet(path) if suffix == "parquet" else table.to_file(path, layer="changes")
    assert cli.run([*command, "--overwrite"]) == 2
    assert "column 'checked'" in capsys.readouterr().err


def test_faults(network, tmp_path):
    old, saved = network(RIVER), tmp_path / "saved.gpkg"
    tf.open_network(old).write(saved)
    for arguments, options, message in [
        ((saved, old, saved), {"overwrite": True}, "is being read"),
        ((old, old, saved), {"overwrite": True}, "holds the layer"),
        ((old, old, tmp_path / "changes.txt"), {}, "must end in"),
        ((old, network(RIVER, crs=None)), {}, "has no CRS"),
        ((old, old), {"tolerance": 0}, "--tolerance"),
    ]:
        with pytest.raises(tf.InputError, match=message):
            tf.compare(*arguments, **options)
