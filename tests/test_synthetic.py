"""The synthetic terrains agree with the references that come with them."""

import geopandas
import numpy as np
import pytest
import rasterio
import shapely
from scipy import ndimage

import tiledforest as tf
from tiledforest.synthetic import KINDS, draw

WITH_CHANNELS = [kind for kind in KINDS if kind != "blank"]


def ends(reference):
    """The upper and the lower end of each piece, as x + iy."""
    return (reference.get_coordinates().to_numpy() @ [1, 1j]).reshape(-1, 2).T


def heights_at(path, places):
    with rasterio.open(path) as file:
        rows, cols = rasterio.transform.rowcol(
            file.transform, places.real.ravel(), places.imag.ravel(), op=float
        )
        where = np.array([rows, cols]) - 0.5
        heights = ndimage.map_coordinates(file.read(1), where, order=1, mode="nearest")
    return heights.reshape(places.shape)


def test_the_seed_decides_the_terrain():
    first, again, other = (draw("tidal", seed, 96).heights for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


@pytest.mark.parametrize("kind", WITH_CHANNELS)
def test_the_reference_is_a_forest_directed_downstream(kind):
    reference = draw(kind, size=256).reference()
    upper, lower = ends(reference)
    assert len(set(upper)) == len(upper)
    assert len(set(lower) - set(upper)) == reference["tree"].nunique()
    lines = reference.geometry.to_numpy()
    assert not shapely.STRtree(lines).query(lines, "crosses").size


@pytest.mark.parametrize("kind", ["clean", "tidal", "lowland", "upland"])
def test_the_lines_lie_between_two_banks(tmp_path, kind):
    draw(kind, size=192).save(tmp_path, repeat=2)
    reference = geopandas.read_file(tmp_path / "reference.gpkg")
    upper, lower = ends(reference)
    across = 1j * (lower - upper) / abs(lower - upper) * reference["width"].to_numpy()
    left, bed, right = heights_at(tmp_path / "dtm.tif", upper + np.outer([-1, 0, 1], across))
    assert np.mean(bed < np.minimum(left, right)) > 0.85


def test_the_width_lies_between_the_steepest_points(tmp_path):
    draw("clean").save(tmp_path)
    reference = geopandas.read_file(tmp_path / "reference.gpkg").query("width > 6")
    upper, lower = ends(reference)
    across = 1j * (lower - upper) / abs(lower - upper) * reference["width"].to_numpy()
    shares = np.linspace(0, 1, 21)
    profiles = heights_at(tmp_path / "dtm.tif", upper + np.outer(shares, across))
    steepest = shares[np.gradient(profiles, axis=0).argmax(axis=0)]
    assert np.median(steepest) == pytest.approx(0.5, abs=0.051)


def test_blank_ground_has_an_empty_reference(tmp_path):
    draw("blank", size=64).save(tmp_path)
    assert geopandas.read_file(tmp_path / "reference.gpkg").empty


def test_impossible_terrains_are_refused():
    with pytest.raises(tf.InputError, match="choose from clean, tidal"):
        draw("lunar")
    with pytest.raises(tf.InputError, match="size is 8"):
        draw("tidal", size=8)
