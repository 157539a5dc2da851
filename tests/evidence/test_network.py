"""The convolutional network: its arithmetic, and that no tile's extent affects it."""

import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import ndimage, signal

from tiledforest.evidence import network
from tiledforest.evidence.smoothing import blur
from tiledforest.kernels.convolution import add_enlarged, convolve
from tiledforest.synthetic import draw

RNG = np.random.default_rng(0)


def in_border(values):
    return np.pad(np.float32(values), ((1, 1), (1, 1), (0, 0)))


@pytest.mark.parametrize("size", [1, 2, 3, 4])
@pytest.mark.parametrize(("shape", "outputs"), [((2, 12, 5), 16), ((10, 26, 16), 48)])
def test_a_layer_is_a_correlation_with_a_leak(size, shape, outputs):
    inputs = shape[2]
    source, biases = RNG.normal(size=shape), RNG.normal(size=outputs)
    weights, margin, stride = RNG.normal(size=(size, size, inputs, outputs)), size > 2, 2 - size % 2
    padded = in_border(source) if margin else source
    sums = np.dstack(
        [signal.correlate(padded, each, "valid") for each in np.moveaxis(weights, 3, 0)]
    )
    sums = sums[::stride, ::stride] + biases
    found = convolve(in_border(source), weights, biases, 0.25)
    np.testing.assert_allclose(found, in_border(np.where(sums < 0, sums / 4, sums)), atol=1e-4)


def test_weights_that_do_not_suit_the_raster_are_refused():
    with pytest.raises(ValueError, match="do not suit"):
        convolve(in_border(np.ones((8, 8, 4))), np.ones((3, 3, 5, 16)), np.ones(16), 0.0)


def test_a_coarse_cell_is_added_to_the_four_in_it():
    coarse, fine = RNG.normal(size=(3, 4, 2)), in_border(np.ones((6, 8, 2)))
    add_enlarged(in_border(coarse), fine)
    np.testing.assert_allclose(fine, in_border(1 + coarse.repeat(2, 0).repeat(2, 1)), atol=1e-6)


@pytest.mark.parametrize("step", [1, 4])
def test_blurring_is_a_convolution_in_which_the_outer_cells_go_on(step):
    z, taps = RNG.normal(size=(20, 30)), np.zeros(2 * step + 1)
    taps[::step] = 0.25, 0.5, 0.25
    expected = ndimage.convolve(z, np.outer(taps, taps), mode="nearest")
    np.testing.assert_allclose(blur(z, step=step), expected, atol=1e-6)


def test_blurring_keeps_level_ground_exactly_level():
    np.testing.assert_array_equal(blur(np.full((9, 9), 1234.567)), np.float32(1234.567))


def test_the_evidence_is_the_same_in_any_window_that_holds_its_reach():
    z, reach = draw("lowland", size=320).heights, network.REACH
    whole = network.find_channels(z, np.isnan(z), 2.0)
    part = z[32:288, 48:272].copy()
    assert whole.probability[96:224, 112:208].max() > 0.5
    for one, other in zip(whole, network.find_channels(part, np.isnan(part), 2.0), strict=True):
        step = len(z) // len(one)
        inner = slice(reach // step, -reach // step)
        expected = one[32 // step : 288 // step, 48 // step : 272 // step]
        np.testing.assert_allclose(other[inner, inner], expected[inner, inner], atol=1e-5)


def test_the_height_above_the_sea_does_not_matter():
    z = draw("clean", size=160).heights
    low, high = (network.find_channels(z + rise, z < -9, 1.0).probability for rise in (0, 3000))
    np.testing.assert_allclose(high, low, atol=0.03)


@pytest.mark.parametrize(
    ("cell", "levels"),
    [(0.25, [2, 4, 6]), (0.5, [1, 3, 5, 7]), (1, [0, 2, 4, 6]), (30, [0]), (500, [0])],
)
def test_it_runs_on_every_other_level_from_about_a_metre_up(cell, levels):
    assert list(network.levels_for(cell, 8)) == levels


def test_the_weights_are_small():
    assert len(network.WEIGHTS.read_bytes()) < 2e6


def test_saved_weights_give_what_the_trained_network_gives(tmp_path, monkeypatch):
    torch = pytest.importorskip("torch")
    monkeypatch.setattr(sys, "path", [str(Path(__file__).parents[2] / "training"), *sys.path])
    trained = pytest.importorskip("unet").UNet()
    trained.save(tmp_path / "weights.npz")
    monkeypatch.setattr(network, "WEIGHTS", tmp_path / "weights.npz")
    monkeypatch.setattr(network, "_layers", network._layers.__wrapped__)
    z = draw("clean", size=96).heights
    inputs = torch.from_numpy(network.inputs_of(z, z < 1, 1.0)[None, 1:-1, 1:-1])
    expected = trained(inputs.permute(0, 3, 1, 2))[0].permute(1, 2, 0).detach().numpy()
    np.testing.assert_allclose(network.predict(z, z < 1, 1.0)[..., :8], expected, atol=1e-4)
