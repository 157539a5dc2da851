"""Train the evidence's weights from a seed, on simulated lidar alone: `make weights`."""

import argparse
import multiprocessing
import time
from pathlib import Path

import numpy as np
import torch
from examples import Example, batch, example
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits as cross_entropy
from torch.optim.swa_utils import AveragedModel, get_ema_multi_avg_fn
from unet import UNet

from tiledforest.evidence.network import WEIGHTS, Output

BATCH, RATE, DECAY = 5, 0.005, 0.02


def losses(outputs: Tensor, centre: Tensor, squares: Tensor) -> Tensor:
    """For the centrelines, the culverts, the widths and the headings."""
    culvert, width, cos, sin, weight = squares.unbind(1)
    logits, is_known = outputs[:, : Output.CULVERT], centre.isfinite().float()
    turn = (outputs[:, Output.COS] - cos) ** 2 + (outputs[:, Output.SIN] - sin) ** 2
    terms = (
        cross_entropy(logits, centre.nan_to_num(), is_known),
        0.5 * cross_entropy(outputs[:, Output.CULVERT], culvert),
        0.7 * (weight * (outputs[:, Output.WIDTH] - width).abs()).mean(),
        0.15 * (weight * turn).mean(),
    )
    return torch.stack(terms)


def _orthogonal(update: Tensor) -> Tensor:
    """With singular values near 1, by the Newton-Schulz steps of Muon (Jordan and others, 2024)."""
    matrix = update.flatten(1) / (update.norm() + 1e-9)
    for _ in range(5):
        square = matrix @ matrix.T
        matrix = 3.4445 * matrix + (2.0315 * square @ square - 4.775 * square) @ matrix
    return matrix.reshape(update.shape)


def train(examples: list[Example], steps: int, seed: int, output: Path) -> None:
    """Muon moves the hidden kernels, and Adam the rest. A running mean of them is saved."""
    torch.manual_seed(seed)
    rng, network = np.random.default_rng(seed), UNet().to(memory_format=torch.channels_last)
    momenta = {layer.weight: 0 * layer.weight.data for layer in (*network.down, *network.up)}
    adam = torch.optim.Adam([each for each in network.parameters() if each not in momenta])
    mean = AveragedModel(network, multi_avg_fn=get_ema_multi_avg_fn(0.995))
    total, start = torch.zeros(4), time.process_time()
    for step in range(1, steps + 1):
        rate = RATE * min(step / 100, 1, 1.3 * (1 - step / steps))
        inputs, *targets = batch(examples, BATCH, rng)
        terms = losses(network(inputs), *targets)
        network.zero_grad()
        terms.sum().backward()
        adam.param_groups[0]["lr"] = 0.5 * rate
        adam.step()
        for kernel, momentum in momenta.items():
            momentum.lerp_(kernel.grad, 0.05)
            update = _orthogonal(kernel.grad.lerp(momentum, 0.95))
            kernel.data.mul_(1 - rate * DECAY).sub_(update, alpha=rate)
        mean.update_parameters(network)
        total += terms.detach()
        if step % 1000 == 0 or step == steps:
            print(step, total.numpy().round(2), f"{time.process_time() - start:.0f} s", flush=True)
            total.zero_()
            mean.module.save(output)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--samples", type=int, default=10_000)
    parser.add_argument("--steps", type=int, default=56_000)
    parser.add_argument("--output", type=Path, default=str(WEIGHTS))
    args = parser.parse_args()
    torch.set_num_threads(1)  # or the sums, and so the weights, would depend on the cores
    with multiprocessing.Pool() as pool:
        examples = pool.map(example, [[args.seed, k] for k in range(args.samples)], 50)
    train(examples, args.steps, args.seed, args.output)


if __name__ == "__main__":
    main()
