"""Rounded heights hide no clear channel, and their terraces are no water."""

import numpy as np
import pytest
import rasterio
import shapely
from sources.scenes import save
from stitch.terrains import centres, found_in

import tiledforest as tf
from tiledforest.synthetic import draw


def found_when_rounded(kind, seed, step, folder):
    draw(kind, size=384, seed=seed).save(folder)
    with rasterio.open(folder / "dtm.tif") as dtm:
        heights = (dtm.read(1, masked=True).filled(np.nan) / step).round() * step
        rounded = save(folder / "rounded.tif", heights, dtm.transform, dtm.crs)
    return tf.extract(rounded, workers=1, quiet=True)


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize(("kind", "step"), [("tidal", 0.05), ("lowland", 0.25)])
def test_channels_a_few_steps_deep_are_found(kind, step, seed, tmp_path):
    found = found_when_rounded(kind, seed, step, tmp_path)
    assert tf.evaluate(found.reaches, tmp_path / "reference.gpkg", buffer=4).quality > 90


@pytest.mark.parametrize("seed", [0, 1])
def test_terraces_are_no_water(seed, tmp_path):
    assert found_when_rounded("blank", seed, 0.25, tmp_path).waterbodies.empty


@pytest.mark.parametrize("tile_size", [128, 256])
def test_a_river_left_as_nodata_between_terraces_is_water(tile_size):
    x, y = centres((256, 256))
    grain = np.random.default_rng(0).normal(0, 0.03, x.shape)
    heights = np.where(abs(x - 120) < 6, np.nan, (20 - 0.01 * y + grain).round())
    found = found_in(heights, 2.0, tile_size=tile_size)
    assert found.waterbodies.area.sum() == pytest.approx(np.isnan(heights).sum(), rel=0.1)
    assert shapely.LineString([(120, 12), (120, 244)]).within(found.lines.buffer(2))
