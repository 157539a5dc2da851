"""The network of `tiledforest.evidence.network`, in PyTorch, so that it can be trained.

It has no batch norm, which would hide how deep a trough is by scaling it with its batch.
"""

from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from tiledforest.evidence.network import INPUTS, LEAK, Output
from tiledforest.kernels.convolution import GROUP

# Each layer's kernel size and outputs. One of even size halves the raster.
DOWN = ((4, 16), (2, 32), (3, 32), (2, 48), (3, 48), (2, 64), (3, 64), (1, 48))
UP = ((3, 32), (3, 16), (3, 16))


def _layers(inputs: int, shapes: tuple[tuple[int, int], ...]) -> nn.ModuleList:
    layers = nn.ModuleList()
    for size, outputs in shapes:
        layers.append(layer := nn.Conv2d(inputs, outputs, size, 2 - size % 2, (size - 1) // 2))
        nn.init.kaiming_normal_(layer.weight)
        nn.init.zeros_(layer.bias)
        inputs = outputs
    return layers


class UNet(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.down, self.up = _layers(INPUTS, DOWN), _layers(DOWN[-1][1], UP)
        self.out = nn.Conv2d(UP[-1][1], max(Output) + 1, 1)
        self.out.weight.data *= 0.1
        self.out.bias.data[: Output.WIDTH] = -4  # centrelines are rare

    def forward(self, features: Tensor) -> Tensor:
        finer = []
        for layer, (size, _) in zip(self.down, DOWN, strict=True):
            if size % 2 == 0:
                finer.append(features)
            features = functional.leaky_relu_(layer(features), LEAK)
        for layer in self.up:
            features = finer.pop() + functional.interpolate(features, scale_factor=2)
            features = functional.leaky_relu_(layer(features), LEAK)
        return self.out(features)

    @torch.no_grad()
    def save(self, path: Path) -> None:
        """As `convolve` takes them."""
        convolutions = {
            f"{part} {number}": layer
            for part, layers in (("down", self.down), ("up", self.up))
            for number, layer in enumerate(layers)
        }
        arrays = {}
        for name, layer in (convolutions | {"out": self.out}).items():
            unused = 0, -layer.out_channels % GROUP
            weights = functional.pad(layer.weight.permute(2, 3, 1, 0), unused)
            arrays[f"{name} weights"] = weights.contiguous().numpy()
            arrays[f"{name} biases"] = functional.pad(layer.bias, unused).detach().numpy()
        np.savez(path, **arrays)
