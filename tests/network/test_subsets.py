"""`upstream`, `downstream` and `subset` give whole networks."""

import shutil
from pathlib import Path

import forks
import numpy as np
import pandas
import pyproj
import pytest
import rivers
import shapely
from forks import SOUTH, WEST
from rivers import assert_keeps_the_rules

import tiledforest as tf


@pytest.fixture(scope="module", params=range(4))
def network(request, tmp_path_factory):
    network = tf.open_network(rivers.store(tmp_path_factory.mktemp("rivers"), request.param))
    assert_keeps_the_rules(network)
    return network.assign(source_id=lambda reaches: reaches["reach_id"])


@pytest.fixture(scope="module")
def fork_row(tmp_path_factory):
    return tf.open_network(forks.store(tmp_path_factory.mktemp("forks"), 2))


def way_down(network, reach_id):
    next_ids, way = network.reaches["next_id"].tolist(), [reach_id]  # ids count the rows from 1
    while (below := next_ids[way[-1] - 1]) is not pandas.NA:
        way.append(below)
    return way


def assert_areas_add_up(network):
    catchments, reaches = network.catchments, network.reaches
    assert sorted(catchments["reach_id"]) == reaches["reach_id"].tolist()
    drained = reaches["upstream_area"][reaches["next_id"].isna()].sum()
    assert catchments.area.sum() == pytest.approx(drained)
    assert catchments.union_all().area == pytest.approx(drained)


def test_upstream_has_the_length_and_the_area_that_its_reach_gives(network):
    for reach in network.reaches.iloc[::4].itertuples():
        basin = network.upstream(reach.reach_id)
        assert_keeps_the_rules(basin)
        assert_areas_add_up(basin)
        assert basin.reaches["length"].sum() == pytest.approx(reach.upstream_length)
        assert all(reach.reach_id in way_down(network, each) for each in basin.reaches["source_id"])
        (outlet_type,) = basin.nodes["outlet_type"].dropna()
        assert (outlet_type == "inland") == (reach.next_id is not pandas.NA)


def test_downstream_is_one_line_to_the_outlet(network):
    for reach in network.reaches.iloc[::4].itertuples():
        path = network.downstream(reach.reach_id)
        assert_keeps_the_rules(path)
        assert_areas_add_up(path)
        pieces = network.reaches.set_index("reach_id").loc[way_down(network, reach.reach_id)]
        (line,) = path.reaches.itertuples()
        assert line.length == pytest.approx(reach.length + reach.outlet_distance)
        assert line.geometry.equals(pieces.union_all())
        assert line.width == pytest.approx(np.average(pieces["width"], weights=pieces["length"]))
        assert line.slope == pytest.approx(line.geometry.coords[0][2] / line.length)
        chord = shapely.distance(*line.geometry.boundary.geoms)
        assert line.sinuosity == pytest.approx(line.length / chord)
        assert line.evidence == pieces.groupby("evidence")["length"].sum().idxmax()
        assert line.source_id == pieces.index[-1]
        footprints = network.channels[network.channels["reach_id"].isin(pieces.index)]
        assert path.channels.area[0] == pytest.approx(footprints.union_all().area, rel=1e-3)


@pytest.mark.parametrize(
    ("network", "share", "name"),
    [  # Each two of the three meet.
        (seed, share, ["n.gpkg", "n.parquet", "n"][(seed + k) % 3])
        for seed in range(4)
        for k, share in enumerate([0.1, 0.5, 1])
    ],
    indirect=["network"],
    scope="module",
)
def test_a_subset_holds_all_below_what_is_kept_in_any_format(network, tmp_path, share, name):
    keep = network.reaches["confidence"].rank(pct=True) <= share
    network.write(tmp_path / name)
    tf.open_network(tmp_path / name).subset(keep).write(tmp_path / f"sub{name}")
    subset = tf.open_network(tmp_path / f"sub{name}")
    assert_keeps_the_rules(subset)
    assert_areas_add_up(subset)
    ids = [each for kept in network.reaches["reach_id"][keep] for each in way_down(network, kept)]
    expected = network.reaches[network.reaches["reach_id"].isin(ids)]
    assert subset.reaches.union_all().equals(expected.union_all())
    assert set(subset.reaches["source_id"]) <= set(ids)
    assert repr(subset) == repr(network.subset(keep))


def test_a_subset_of_a_subset_is_whole_too(network):
    rivers_only = network.subset(lambda reaches: reaches["shreve"] > 1)
    mouth = rivers_only.reaches.loc[rivers_only.reaches["upstream_length"].idxmax()]
    basin = rivers_only.upstream(mouth["reach_id"])
    assert_keeps_the_rules(basin)
    assert basin.reaches["length"].sum() == pytest.approx(mouth["upstream_length"])


def test_an_empty_subset_can_be_written_and_cut_again(fork_row, tmp_path):
    fork_row.subset(False).subset(True).write(tmp_path / "n.gpkg")
    empty = tf.open_network(tmp_path / "n.gpkg")
    assert empty.reaches.empty and empty.waterbodies.empty and empty.catchments.empty
    with pytest.raises(tf.InputError, match="it is empty"):
        empty.upstream(1)


def test_loops_and_water_bodies_go_with_their_reaches(fork_row):
    second, branch = fork_row.upstream(6), fork_row.upstream(4)
    assert second.loops[["from_reach", "to_reach"]].to_numpy().tolist() == [[1, 2]]
    assert second.waterbodies.total_bounds[0] == WEST + 1030
    assert branch.loops.empty and branch.waterbodies.empty


def test_a_merged_reach_has_the_lowest_of_the_users_values(fork_row):
    named = fork_row.assign(name={1: "Upper", 3: "Lower", 4: "Brook"})
    assert [named.downstream(k).reaches["name"][0] for k in (1, 4)] == ["Lower", "Brook"]


def test_sinuosity_is_in_metres_where_the_crs_is_in_feet(tmp_path):
    feet = tf.open_network(forks.store(tmp_path, 1, pyproj.CRS("+proj=utm +zone=32 +units=ft")))
    sinuosity = feet.downstream(1).reaches["sinuosity"][0]
    assert sinuosity == pytest.approx(200 / (0.3048 * np.hypot(60, 180)))


def test_the_first_format_gets_its_main_stems_and_sequence(tmp_path):
    shutil.copytree(Path(__file__).parent / "format-1", tmp_path / "copy")
    for name in ("network.gpkg", "network.parquet", "network"):
        old = tf.open_network(tmp_path / "copy" / name)
        reaches = old.subset(True).reaches
        assert (reaches["main_id"].tolist(), reaches["sequence"].tolist()) == ([3, 2, 3], [2, 2, 1])
        assert old.downstream(1).reaches["evidence"].isna().all()
        assert_keeps_the_rules(old.downstream(1))


def test_a_window_follows_its_reaches_beyond_the_box(tmp_path):
    box = WEST + 1050, SOUTH - 60, WEST + 1070, SOUTH - 50
    window = tf.open_network(forks.store(tmp_path / "parts", 2), box).assign(gauged=[True])
    assert window.upstream(6).reaches["gauged"].tolist() == [pandas.NA, pandas.NA, True]
    assert window.subset([True]).reaches["length"].tolist() == [100]
    window.write(tmp_path / "cut.gpkg")
    with pytest.raises(tf.InputError, match="use the whole network"):
        tf.open_network(tmp_path / "cut.gpkg").upstream(6)


@pytest.mark.parametrize("reach_id", [0, 7, 2**70, 1.5, "3", None, pandas.NA, np.nan, [1, 2]])
def test_an_impossible_reach_is_refused(fork_row, reach_id):
    for method in (fork_row.upstream, fork_row.downstream):
        with pytest.raises(tf.InputError, match="reach_id"):
            method(reach_id)


@pytest.mark.parametrize("keep", [[True], [1, 2, 3, 4, 5, 6], "width > 2", {9: True}])
def test_keep_must_be_true_or_false_for_each_reach(fork_row, keep):
    with pytest.raises(tf.InputError, match="keep"):
        fork_row.subset(keep)
