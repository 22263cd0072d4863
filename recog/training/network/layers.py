"""The network in PyTorch, for training. `recog.acoustic.network` runs the same one in 8 bits."""

from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional

from recog.acoustic.network.weights import BANDS, EXPANSION, SUBSAMPLING, TAPS, WINDOW
from recog.base.types import Array


class Layers(nn.Module):
    """A stem and residual blocks give φ(x), and two linear layers score it. Tensors are [step, row, ...]."""

    def __init__(self, width: int, blocks: int, num_states: int, num_phone_states: int) -> None:
        super().__init__()
        self.stem_up = nn.Linear(WINDOW * BANDS, EXPANSION * width)
        self.stem_down = nn.Linear(EXPANSION * width, width, bias=False)
        self.blocks = nn.ModuleList(_Block(width) for _ in range(blocks))
        self.states = nn.Linear(width, num_states)
        self.phone_states = nn.Linear(width, SUBSAMPLING * num_phone_states)
        nn.init.normal_(self.stem_down.weight, std=2 / (EXPANSION * width) ** 0.5)
        nn.init.zeros_(self.states.weight)

    def forward(self, features: Tensor) -> tuple[Tensor, Tensor]:
        """The tied states' scores, and for each frame of a step the logits of the phone states."""
        padded = functional.pad(features, (0, 0, 0, 0, 1, 1))
        x = self.stem_down(self.stem_up(torch.cat([padded[:-2], features, padded[2:]], dim=2)).relu_())
        for block in self.blocks:
            x = block(x)
        phi = _normalised(x)
        return self.states(phi), self.phone_states(phi).unflatten(2, (SUBSAMPLING, -1))

    def inner_matrices(self) -> list[nn.Parameter]:
        return [each for name, each in self.named_parameters() if name.endswith(("up.weight", "down.weight"))]

    def arrays(self) -> dict[str, Array]:
        """The fields of `Weights`, but for the normaliser's prior."""
        named = dict(self.named_parameters())

        def stacked(name: str) -> Tensor:
            return torch.stack([named[f"blocks.{index}.{name}"] for index in range(len(self.blocks))])

        tensors = {
            "stem_up": self.stem_up.weight,
            "stem_bias": self.stem_up.bias,
            "stem_down": self.stem_down.weight,
            "taps": stacked("taps"),
            "up": stacked("up.weight"),
            "down": stacked("down.weight"),
        }
        return {name: each.numpy(force=True) for name, each in tensors.items()}


class _Block(nn.Module):
    """Each channel is filtered in time, and then a hidden layer mixes the channels."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.taps = nn.Parameter(torch.randn(TAPS, width) / TAPS**0.5)
        self.up = nn.Linear(width, EXPANSION * width, bias=False)
        self.down = nn.Linear(EXPANSION * width, width, bias=False)

    def forward(self, x: Tensor) -> Tensor:
        filtered = _Filter.apply(x, self.taps.to(x.dtype))
        return x + self.down(self.up(_normalised(filtered).flatten(0, 1)).relu_()).view_as(x)


def _normalised(x: Tensor) -> Tensor:
    return functional.layer_norm(x, x.shape[-1:]).to(x.dtype)


class _Filter(torch.autograd.Function):
    """A depthwise convolution that looks one step ahead. PyTorch's own gradient is five times slower."""

    @staticmethod
    def forward(context: Any, x: Tensor, taps: Tensor) -> Tensor:
        context.save_for_backward(x, taps)
        return _convolve(x, taps, ahead=1)

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor, Tensor]:
        x, taps = context.saved_tensors
        products = (
            gradient[max(-lag, 0) : len(x) - max(lag, 0)] * x[max(lag, 0) : len(x) + min(lag, 0)]
            for lag in range(2 - TAPS, 2)
        )
        of_taps = torch.stack([each.flatten(0, 1).sum(0) for each in products])
        return _convolve(gradient, taps.flip(0), ahead=TAPS - 2), of_taps


def _convolve(x: Tensor, taps: Tensor, ahead: int) -> Tensor:
    image, kernel = x[None].permute(0, 3, 1, 2), taps.T[:, None, :, None]
    whole = functional.conv2d(image, kernel, padding=(TAPS - 1, 0), groups=x.shape[2])
    return whole[0].permute(1, 2, 0)[ahead : ahead + len(x)]
