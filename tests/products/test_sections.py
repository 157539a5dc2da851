"""Cross-sections of a meandering trapezoid, whose measures are known."""

import geopandas
import numpy as np
import pytest
import rasterio
import shapely

import tiledforest as tf

FLOOR, BANK, DEPTH = 4.0, 3.0, 1.5  # metres: the bed's width, each bank's, and their height
WEST, NORTH, ROAD = 4e5, 5.9e6, 150


def terrain(path, south_up=False):
    """It runs east, under one road. The land on its left is the higher."""
    x = np.linspace(-10, 310, 800)
    course = shapely.LineString(
        np.column_stack([x, 60 + 22 * np.sin(x / 11) * (abs(x - 150) > 34.5)])
    )
    rows, cols = np.mgrid[:120, :300] + 0.5
    away = shapely.distance(course, shapely.points(cols, rows))
    heights = 20 - 0.002 * cols + DEPTH * ((away - FLOOR / 2) / BANK).clip(0, 1)
    heights = np.where(abs(cols - ROAD) < 4, 22, heights).astype("f4")
    place = rasterio.Affine(1, 0, WEST, 0, -1, NORTH)
    if south_up:
        heights, place = heights[::-1], rasterio.Affine(1, 0, WEST, 0, 1, NORTH - 120)
    with rasterio.open(path, "w", "GTiff", 300, 120, 1, 25832, place, "float32") as file:
        file.write(heights, 1)
    return path


@pytest.fixture(scope="module")
def extracted(tmp_path_factory):
    dtm = terrain(tmp_path_factory.mktemp("trapezoid") / "dtm.tif")
    return dtm, tf.extract(dtm, quiet=True)


def test_the_measures_are_the_trapezoids(extracted):
    found = tf.sections(*extracted, spacing=10, quiet=True)
    known = {"width": FLOOR + BANK, "top_width": FLOOR + 2 * BANK, "depth": DEPTH}
    for name, value in (known | {"area": (FLOOR + BANK) * DEPTH}).items():
        assert found[name].median() == pytest.approx(value, rel=0.15), name
    assert len(found) > 35
    assert np.median(np.diff(found["station"])) == pytest.approx(10)
    lines = extracted[1].reaches.set_index("reach_id").geometry[found["reach_id"]].array
    assert (
        found.centroid.distance(
            geopandas.GeoSeries(lines.interpolate(found["station"].values))
        ).max()
        < 1e-6
    )
    xyz = found.get_coordinates(include_z=True).to_xarray()
    ground = tf.open_dtm(extracted[0]).load().interp(x=xyz.x, y=xyz.y)
    assert float(abs(ground - xyz.z).median()) < 0.02


@pytest.mark.parametrize("south_up", [False, True])
def test_none_crosses_another_or_a_culvert_and_all_start_on_the_left(extracted, tmp_path, south_up):
    network, dtm = extracted[1], terrain(tmp_path / "dtm.tif", south_up)
    tf.sections(dtm, network, tmp_path / "s.gpkg", spacing=2, quiet=True)
    found = geopandas.read_file(tmp_path / "s.gpkg")
    one, other = found.sindex.query(found.geometry, "intersects")
    assert len(found) > 120 and (one == other).all()
    assert network.edges["bridged"].any() and (abs(found.centroid.x - WEST - ROAD) > 3).all()
    lines = network.reaches.set_index("reach_id").geometry[found["reach_id"]].array
    ahead, middle, first = (
        shapely.get_coordinates(points) @ (1, 1j)
        for points in (
            lines.interpolate(found["station"].values + 1),
            found.centroid,
            found.interpolate(0),
        )
    )
    assert (((first - middle) / (ahead - middle)).imag > 0).all()


def test_an_empty_network_has_none(extracted, tmp_path):
    dtm, network = extracted
    assert tf.sections(dtm, network.subset(False), tmp_path / "s.gpkg", spacing=5).empty
    assert tf.basins(dtm, network.subset(False), [], tmp_path / "b.gpkg").empty
