"""Simulated samples as the network's inputs and targets."""

from typing import NamedTuple

import numpy as np
import torch

from tiledforest.evidence.network import inputs_of
from tiledforest.kernels.distances import spread
from tiledforest.synthetic.lidar import simulate


class Example(NamedTuple):
    filled: np.ndarray
    is_hole: np.ndarray
    cell: float
    centre: np.ndarray
    squares: np.ndarray  # for each 2 x 2 cells: the last four `Output`s, and the weight of three


def _squares(values: np.ndarray) -> np.ndarray:
    """The four cells of each square, along the first axis."""
    return np.stack([values[i::2, j::2] for i, j in np.ndindex(2, 2)])


def example(seed: list[int]) -> Example:
    sample = simulate(seed)
    is_hole = np.isnan(sample.heights)
    nearness = _squares(np.fmax(sample.centre, 0.5 * sample.culvert))
    measures = (
        np.log(sample.width.clip(0.1)),
        np.cos(2 * sample.heading),
        np.sin(2 * sample.heading),
    )
    means = [(_squares(each) * nearness).sum(0) / (nearness.sum(0) + 1e-6) for each in measures]
    squares = np.array([_squares(sample.culvert).max(0), *means, nearness.max(0) ** 0.5], "f2")
    filled = np.nan_to_num(spread(sample.heights, ~is_hole))
    return Example(filled, is_hole, sample.cell, sample.centre.astype("f2"), squares)


def _varied(one: Example, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
    """Turned or mirrored, a little higher or lower, and with a little more noise."""
    is_swapped, (down, right) = rng.random() < 0.5, rng.choice([-1, 1], 2)

    def turned(values: np.ndarray) -> np.ndarray:
        return (values.swapaxes(-1, -2) if is_swapped else values)[..., ::down, ::right].copy()

    heights = turned(one.filled) * np.float32(np.exp(rng.uniform(-0.1, 0.1)))
    is_hole = turned(one.is_hole)
    heights += (
        max(0, rng.uniform(-0.008, 0.008)) * rng.standard_normal(heights.shape, "f4") * ~is_hole
    )
    signs = np.array([1, 1, -1 if is_swapped else 1, down * right, 1], "f4")
    inputs = inputs_of(heights, is_hole, one.cell)[1:-1, 1:-1]
    return inputs, _squares(turned(one.centre)), turned(one.squares) * signs[:, None, None]


def batch(examples: list[Example], size: int, rng: np.random.Generator) -> tuple[torch.Tensor, ...]:
    chosen = [_varied(examples[k], rng) for k in rng.integers(len(examples), size=size)]
    inputs, centre, squares = (
        torch.from_numpy(np.stack(each)) for each in zip(*chosen, strict=True)
    )
    return inputs.permute(0, 3, 1, 2), centre.float(), squares
