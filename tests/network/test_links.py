"""The whole graph of a fork with a loop, a culvert and a lake, whose every figure is known."""

import forks
import numpy as np
import pytest
import shapely

import tiledforest as tf


def test_a_fork_is_split_at_its_loop_and_its_shores(tmp_path):
    network = tf.open_network(forks.store(tmp_path, 1))
    links = network.links()
    assert links["reach_id"].fillna(0).tolist() == [1, 1, 2, 2, 3, 3, 3, 0]
    assert links["length"].tolist() == pytest.approx([50, 50, 50, 50, 30, 40, 30, 60])
    assert links["kind"].tolist() == [
        *("channel", "channel", "culvert", "culvert"),
        *("channel", "lake", "channel", "channel"),
    ]
    assert links["width"].tolist() == pytest.approx([4, 4, 6, 6, 20, 20, 20, 2])
    assert links["slope"].tolist() == pytest.approx([0.01] * 7 + [0])
    assert links["upstream_area"][0] == 5e3 and np.isnan(links["upstream_area"][7])
    assert links["from_node"][[0, 2, 4]].tolist() == [1, 2, 3] and links["to_node"][6] == 4
    assert links.loc[7, ["from_node", "to_node"]].tolist() == links["to_node"][[0, 2]].tolist()


def test_nodes_are_shared_just_where_ends_are(marsh):
    network = tf.extract(marsh, tile_size=128, quiet=True)
    links = network.links()
    lines = links.geometry.force_2d().array
    places = [
        tuple(xy) for k in (0, -1) for xy in shapely.get_coordinates(shapely.get_point(lines, k))
    ]
    ids = [*links["from_node"], *links["to_node"]]
    assert len(set(zip(places, ids, strict=True))) == len(set(places)) == len(set(ids))
    one, other = links.sindex.query(lines, "intersects")
    assert shapely.relate_pattern(lines[one], lines[other], "FF*F0****")[one != other].all()
    whole = network.reaches.length.sum() + network.loops.length.sum()
    assert links["length"].sum() == pytest.approx(whole)
    assert network.subset(False).links().empty
