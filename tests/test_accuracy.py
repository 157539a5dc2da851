"""Guards on small synthetic terrains, below what is reached. Benchmarks measure the rest."""

import numpy as np
import pytest
from stitch.terrains import extracted

from tiledforest import evaluate
from tiledforest.synthetic import draw


@pytest.mark.parametrize(
    ("kind", "size", "quality", "joined", "rms", "width_error"),
    [
        ("clean", 170, 95, 95, 0.5, 10),
        ("tidal", 384, 93, 90, 0.7, 15),
        ("lowland", 384, 90, 90, 1.3, 20),
        ("upland", 384, 92, 95, 2.5, 45),
    ],
)
def test_default_settings_find_the_synthetic_network(kind, size, quality, joined, rms, width_error):
    terrain = draw(kind, size=size)
    reaches = extracted(terrain.heights, terrain.cell, tile_size=256).reaches
    scores = evaluate(reaches, terrain.reference(), buffer=3 * terrain.cell)
    assert scores.quality > quality
    assert min(scores.connected, scores.downstream) > joined
    assert scores.rms < rms
    assert scores.width_error < width_error
    assert scores.redundancy < 1.08


@pytest.mark.parametrize("is_nodata", [False, True])
def test_no_creeks_drain_backwards_through_their_neighbours(is_nodata):
    terrain = draw("tidal", seed=0)
    is_water = is_nodata & (terrain.heights < np.quantile(terrain.heights, 0.03))
    reaches = extracted(np.where(is_water, np.nan, terrain.heights), terrain.cell).reaches
    assert evaluate(reaches, terrain.reference(), buffer=3 * terrain.cell).downstream > 99


def test_little_is_extracted_on_ground_without_channels():
    terrain = draw("blank", size=384)
    assert extracted(terrain.heights, terrain.cell).reaches["length"].sum() < 400
