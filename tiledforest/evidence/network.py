"""The network that knows a channel by its look: a U-Net (Ronneberger and others, 2015).

`training/` makes its weights, from simulated lidar alone. It is run on one level of the pyramid.
"""

import functools
import math
from enum import IntEnum
from importlib import resources
from typing import NamedTuple

import numpy as np

from tiledforest.evidence.smoothing import blur
from tiledforest.kernels.convolution import RUN, add_enlarged, convolve, empty_with_border
from tiledforest.kernels.jit import inlined_kernel, kernel

WEIGHTS = resources.files("tiledforest.evidence") / "weights.npz"
WIDEST = 24  # cells: a wider channel is left to a coarser level
NARROWEST = 3.5  # cells: a narrower one is left to a finer level, if there is one
CELL_SIZES = 0.69, 100.0  # metres, between which it was trained
STRIDE = 16  # cells of the deepest layer, of which a raster's sides must be a multiple
REACH = 64  # cells around a block of that size which affect its output
NEGLIGIBLE = -6.0  # log-odds under which a square is left at zero, and so need not be stored
LEAK = 0.1  # the share of a negative sum that a layer passes on
INPUTS = 5
RISES, FALL = (0.015, 0.08, 0.3), 0.1  # metres: the usual sizes of the first four inputs


class Output(IntEnum):
    """What it gives for each square of 2 x 2 cells."""

    CENTRE = 0  # the log-odds of a centreline, for each of the four in turn
    CULVERT = 4  # the log-odds of a covered one
    WIDTH = 5  # the logarithm of the width in cells
    COS = 6  # of twice the heading, as a channel's look has no direction
    SIN = 7


class Channels(NamedTuple):
    """The same as rasters. The first has every cell, and the others every square."""

    probability: np.ndarray
    log_width: np.ndarray
    cos: np.ndarray
    sin: np.ndarray
    covered: np.ndarray  # the probability of a culvert


def levels_for(cell: float, levels: int) -> range:
    """Every other level is enough, as each spans a wide range of widths."""
    finest, coarsest = (math.log2(size / cell) for size in CELL_SIZES)
    first = min(max(math.ceil(finest), 0), levels - 1)
    return range(first, min(max(math.floor(coarsest), first) + 1, levels), 2)


@inlined_kernel
def _compress(value: float, usual: float) -> float:
    """In proportion up to its usual size, and then as the fourth root."""
    scaled = value * np.float32(1 / usual)
    root = np.sqrt(np.float32(1) + abs(scaled))
    return scaled / (root * np.sqrt(root))


@kernel
def _height_above_mean(own: np.ndarray, mean: np.ndarray, usual: float, out: np.ndarray) -> None:
    for col in range(len(out)):
        out[col] = _compress(own[col] - mean[col], usual)


@kernel
def _fill(
    z: np.ndarray, means: tuple, is_hole: np.ndarray, line: np.ndarray, out: np.ndarray
) -> None:
    """Each row is worked out input by input, which is vectorised, and then interleaved."""
    rows, cols = z.shape
    for row in range(rows):
        for k, usual in enumerate(RISES):
            _height_above_mean(z[row], means[k][row], usual, line[k])
        up, own, down, slope = (
            z[max(row - 1, 0)],
            z[row],
            z[min(row + 1, rows - 1), 1:],
            line[3, 1:],
        )
        for col in range(cols - 2):
            east, south = own[col + 2] - own[col], down[col] - up[col + 1]
            slope[col] = _compress(np.sqrt(east * east + south * south), FALL)
        for col in range(cols):
            for k in range(INPUTS):
                out[row + 1, col + 1, k] = line[k, col]
            if is_hole[row, col]:
                out[row + 1, col + 1, 3] = -2


def inputs_of(filled: np.ndarray, is_hole: np.ndarray, cell: float) -> np.ndarray:
    """Heights above the means within 1, 7 and 15 cells; the slope, or nodata; the cell size."""
    near = blur(filled)
    mid = blur(blur(near, step=2), step=4)
    rows, cols = filled.shape
    line, inputs = np.zeros((INPUTS, cols), np.float32), empty_with_border(rows, cols, INPUTS)
    line[4] = 0.7 * math.log(cell) - 0.7
    _fill(filled, (near, mid, blur(mid, step=8)), is_hole, line, inputs)
    return inputs


@functools.cache
def _layers() -> dict[str, list[tuple[np.ndarray, np.ndarray]]]:
    layers: dict[str, list[tuple[np.ndarray, np.ndarray]]] = {"down": [], "up": [], "out": []}
    with WEIGHTS.open("rb") as file, np.load(file) as stored:
        for name in stored:
            if name.endswith("weights"):
                pair = stored[name], stored[name.replace("weights", "biases")]
                layers[name.split()[0]].append(pair)
    return layers


def predict(filled: np.ndarray, is_hole: np.ndarray, cell: float) -> np.ndarray:
    """The `Output`s, along the last axis, for heights in metres with no nodata."""
    cols = filled.shape[1]
    if (missing := RUN * STRIDE - cols) > 0:
        filled, is_hole = (
            np.pad(each, ((0, 0), (0, missing)), "edge") for each in (filled, is_hole)
        )
    layers, features, finer = _layers(), inputs_of(filled, is_hole, cell), []
    for weights, biases in layers["down"]:
        if len(weights) % 2 == 0:
            finer.append(features)
        features = convolve(features, weights, biases, LEAK)
    del finer[0]
    for weights, biases in layers["up"]:
        add_enlarged(features, finer[-1])
        features = convolve(finer.pop(), weights, biases, LEAK)
    return convolve(features, *layers["out"][0], 1.0)[1:-1, 1 : 1 + cols // 2]


@inlined_kernel
def _probability(log_odds: float) -> float:
    return 1.0 / (1.0 + math.exp(-log_odds))


@kernel
def _unpack(outputs: np.ndarray, channels: Channels) -> None:
    centre, log_width, cos, sin, covered = channels
    for row in range(len(outputs)):
        for col in range(outputs.shape[1]):
            square = outputs[row, col]
            if square[Output.CULVERT.value] > NEGLIGIBLE:
                covered[row, col] = _probability(square[Output.CULVERT.value])
            if max(square[0], square[1], square[2], square[3]) < NEGLIGIBLE:
                continue
            for k in range(4):
                centre[2 * row + k // 2, 2 * col + k % 2] = _probability(square[k])
            log_width[row, col] = square[Output.WIDTH.value]
            cos[row, col], sin[row, col] = square[Output.COS.value], square[Output.SIN.value]


def find_channels(filled: np.ndarray, is_hole: np.ndarray, cell: float) -> Channels:
    """From heights in metres, with the holes filled in. With no height at all, there are none."""
    squares = np.zeros((4, len(filled) // 2, filled.shape[1] // 2), np.float32)
    channels = Channels(np.zeros(filled.shape, np.float32), *squares)
    if not is_hole.all():
        _unpack(predict(filled, is_hole, min(cell, CELL_SIZES[1])), channels)
    return channels
