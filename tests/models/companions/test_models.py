"""The three models on synthetic pictures, from a tile's lines to the stitched network."""

import subprocess
import sys

import geopandas
import numpy as np
import pytest
import shapely
import xarray
from scipy import ndimage

import tiledforest as tf
from tiledforest.errors import InputError
from tiledforest.kernels.rasters import Patch
from tiledforest.models import fit
from tiledforest.models.marked import joining
from tiledforest.models.scene import Scene

MODELS = ("rectangles", "candy", "points")


def picture(shape, rows, cols, depth=1.0, noise=0.1):
    y, x = np.mgrid[:rows, :cols] + 0.5
    dark = ndimage.gaussian_filter(-depth * shapely.contains_xy(shape, x, y), 0.6)
    return (dark + np.random.default_rng(0).normal(0, noise, dark.shape)).astype(np.float32)


def scene_of(values, widths=(1.0, 12.0)):
    rows, cols = values.shape
    coarse = values.reshape(rows // 2, 2, cols // 2, 2).mean(axis=(1, 3))
    box = (0.0, 0.0, float(cols), float(rows))
    return Scene(
        heights=[Patch(values, 0, 0, 1), Patch(coarse, 0, 0, 2)],
        core=box,
        padded=box,
        cell=1.0,
        widths=widths,
        height_step=0.0,
        height_range=(-1.0, 0.0),
    )


def lines_in(values, model, widths=(1.0, 12.0), seed=0, **options):
    settings = tf.Settings(model=model, **options)
    return fit(scene_of(values, widths=widths), settings, np.random.default_rng(seed))


def shapes(lines):
    return shapely.linestrings(
        [*zip(lines[["ax", "ay"]].tolist(), lines[["bx", "by"]].tolist(), strict=True)]
    )


def length(lines):
    return np.hypot(lines["bx"] - lines["ax"], lines["by"] - lines["ay"]).sum()


def only_ends_meet(lines):
    one, other = shapely.STRtree(lines).query(lines, "intersects")
    one, other = lines[one[one < other]], lines[other[one < other]]
    return shapely.relate_pattern(one, other, "FF*F0****").all() and shapely.is_simple(lines).all()


@pytest.fixture(scope="module")
def trench():
    return picture(shapely.box(-9, 29, 99, 35), 64, 64)


@pytest.mark.parametrize("model", MODELS)
def test_a_picture_of_four_tiles_gives_one_tree(model, monkeypatch):
    # Compiling ahead, in a process of its own, would take longer than the rest of the test.
    monkeypatch.setattr("tiledforest.pipeline.compiling.compile_once", lambda *_: None)
    x = np.linspace(0, 192, 60)
    trunk = shapely.linestrings(x, 118 + 22 * np.sin(x / 20))  # it weaves across the seam
    truth = [trunk, shapely.linestrings([(100, 10), (x[31], 118 + 22 * np.sin(x[31] / 20))])]
    shape = shapely.union_all(shapely.buffer(truth, [4, 1.5]))
    if model == "points":
        shape = shapely.linestrings([(30, 40), (160, 45), (150, 160), (40, 125)]).buffer(10)
        truth = [shape.boundary]
    cells = np.arange(192) + 0.5
    source = xarray.DataArray(picture(shape, 192, 192), {"y": -cells, "x": cells}, ("y", "x"))
    options = {"image": "dark", "max_width": 16, "tile_size": 128, "workers": 1, "quiet": True}
    reaches = tf.extract(source, model=model, **options).reaches

    truth = geopandas.GeoDataFrame(geometry=shapely.transform(truth, lambda xy: xy * (1, -1)))
    scores = tf.evaluate(reaches, truth, buffer=2)
    assert scores.quality > 85
    assert scores.redundancy < 1.1
    assert reaches["tree_id"].nunique() == 1
    assert only_ends_meet(shapely.force_2d(reaches.geometry.to_numpy()))
    assert not reaches.is_closed.any()


@pytest.mark.parametrize("model", ["rectangles", "candy"])
def test_ribbons_measure_a_trench_within_the_widths_asked_for(model, trench):
    lines = lines_in(trench, model)
    assert length(lines) == pytest.approx(64, abs=6)
    assert np.median(lines["ay"]) == pytest.approx(32, abs=0.5)
    assert np.median(lines["width"]) == pytest.approx(6, abs=1)
    for narrowest, widest in ((1.0, 5.0), (7.0, 12.0)):
        widths = lines_in(trench, model, (narrowest, widest))["width"]
        assert narrowest <= widths.min() <= widths.max() <= widest


def test_points_lie_on_both_banks_of_a_trench(trench):
    lines = lines_in(trench, "points")
    assert length(lines) == pytest.approx(128, abs=12)
    assert np.median(abs(lines["ay"] - 32)) == pytest.approx(3, abs=0.5)


@pytest.mark.parametrize("model", ["rectangles", "candy"])
def test_a_scarp_or_a_ridge_is_no_channel(model, trench):
    assert length(lines_in(picture(shapely.box(-9, 32, 99, 99), 64, 64), model)) < 10
    assert length(lines_in(-trench, model)) < 10


@pytest.mark.parametrize("model", MODELS)
def test_noise_and_the_data_boundary_are_no_lines(model):
    values = picture(shapely.Polygon(), 64, 64) + 5
    values[20:40, 10:] = np.nan
    assert length(lines_in(values, model)) < 10


@pytest.mark.parametrize("model", MODELS)
def test_the_scale_of_the_values_does_not_matter(model, trench):
    usual = length(lines_in(trench, model))
    assert length(lines_in(3000 + 100 * trench, model)) == pytest.approx(usual, rel=0.1)


@pytest.mark.parametrize("model", MODELS)
def test_seed_effort_cooling_and_sensitivity_are_honoured(model, trench):
    usual = lines_in(trench, model)
    assert np.array_equal(usual, lines_in(trench, model))
    changes = [{"seed": 1}, {"effort": 0.5}, {"cooling": {"schedule": "logarithmic"}}]
    changes += [{"cooling": {"start": 5}}, {"cooling": {"end": 0.01}}]
    for change in changes:
        assert not np.array_equal(usual, lines_in(trench, model, **change))
    assert len(lines_in(trench, model, effort=0)) == 0
    assert length(lines_in(trench, model, sensitivity=0.02)) < 0.2 * length(usual)


@pytest.mark.parametrize("seed", range(5))
def test_any_lines_are_linked_into_a_plane_graph(seed):
    rng = np.random.default_rng(seed)
    a, b = rng.integers(0, 16, (2, 30, 2)) @ (4, 4j)  # on a lattice, so that many coincide
    loose = joining.lines_between(a, b, rng.uniform(1, 4, 30), 1.0)
    lines = joining.close_gaps(loose, scene_of(np.zeros((64, 64))), 8.0)
    assert len(lines) and only_ends_meet(shapes(lines))


def test_the_published_preset_is_refused_with_another_model():
    with pytest.raises(InputError, match="--model candy"):
        tf.extract("unread.tif", model="candy", preset="paper")


def test_the_forest_loads_none_of_the_other_models():
    code = "import sys, tiledforest.models.forest.fit; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert not any(f"models.{name}" in loaded.stdout for name in (*MODELS, "marked"))
