"""The tree of merges, however deep, gives the network of one table."""

import numpy as np
import pytest
import shapely
from scipy import ndimage
from stitch.terrains import centres, extracted

from tiledforest.pipeline import layout
from tiledforest.synthetic.terrain import WEST


@pytest.fixture(scope="module")
def hills():
    """They fall to a sea, and hold a lake and a closed basin, each on a corner of four blocks."""
    x, y = centres((640, 640))
    noise = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=x.shape), 9)
    heights = np.maximum(150 * noise + 0.15 * (590 - y), 0)
    heights -= 70 * np.exp(-((np.hypot(x - 500, y - 250) / 50) ** 2)) * (y < 400)
    is_lake = np.hypot(x - 256, y - 256) < 30
    return np.where(is_lake, heights[is_lake].min() - 0.5, heights)


@pytest.mark.parametrize("tile_size", [128, 256])
def test_an_edge_drains_the_ground_above_its_lower_end(tile_size):
    """The sides of a straight valley fall square to its river, so whole columns drain to it."""
    x, y = centres((41, 240))
    edges = extracted(150 - 0.2 * x + 2.4 * abs(y - 20.5), 30.0, tile_size=tile_size).edges
    columns = (shapely.get_x(shapely.get_point(edges.geometry.values, 1)) - WEST) / 30
    assert len(edges) > 20
    np.testing.assert_allclose(edges.upstream_area / (41 * 30**2), columns, atol=3)


def test_blocks_do_not_change_the_network(hills, monkeypatch):
    found = []
    monkeypatch.setattr(layout, "BLOCK_SIDE", 8)
    for large in (0, 1024):  # blocks of two parts each, and one block
        monkeypatch.setattr(layout, "LARGE_BLOCK", large)
        found.append(extracted(hills, 10.0, tile_size=128, catchments=True, min_area=1e4))
    many, one = found
    assert {"sea", "inland"} <= set(one.nodes.outlet_type) and len(one.reaches) > 200
    assert sorted(many.waterbodies.kind) == sorted(one.waterbodies.kind)
    assert {"lake", "sea"} <= set(one.waterbodies.kind)
    assert sorted(many.waterbodies.area) == pytest.approx(sorted(one.waterbodies.area))

    def by_shape(network):
        reaches = network.reaches.set_index("reach_id")
        reaches["catchment"] = network.catchments.set_index("reach_id").area
        reaches["next"] = reaches.geometry.length.reindex(reaches.next_id.fillna(0)).values
        reaches["main"] = reaches.geometry.length.loc[reaches.main_id].values
        reaches["key"] = shapely.to_wkb(shapely.force_2d(reaches.geometry.values))
        return reaches.sort_values("key")

    assert by_shape(many).key.tolist() == by_shape(one).key.tolist()
    columns = ["upstream_area", "upstream_length", "outlet_distance", "strahler", "shreve"]
    columns += ["sequence", "confidence", "catchment", "next", "main"]
    np.testing.assert_allclose(*(by_shape(each)[columns].astype(float) for each in found), 1e-5)
    for network in found:
        areas = network.edges.groupby("reach_id").upstream_area
        np.testing.assert_allclose(areas.last(), network.reaches.upstream_area)
        assert areas.is_monotonic_increasing.all() and (areas.first() > 0).all()
        inflows = network.reaches.groupby("next_id").upstream_area.sum()
        assert (areas.first()[inflows.index].to_numpy() >= inflows.to_numpy()).all()
    for line in many.reaches.geometry:
        assert (np.diff(shapely.get_coordinates(line, include_z=True)[:, 2]) <= 0).all()
