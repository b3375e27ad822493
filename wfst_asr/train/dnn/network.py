"""The torch twin of `acoustic.dnn.DnnScorer`."""

from copy import deepcopy
from typing import NamedTuple

import numpy as np
import torch
from torch import nn
from torch.nn import functional

from wfst_asr.acoustic.dnn import BYPASS, SUBSAMPLING, DnnScorer, Shape

_OUTPUT_RANK = 256


class Noise(NamedTuple):
    """The chances that a unit is dropped, and that a layer with a bypass is left out."""

    rng: np.random.Generator
    dropout: float
    skipping: float


class Layer(nn.Module):
    def __init__(
        self, inputs: int, width: int, bottleneck: int = 0, taps: tuple[int, int] = (0, 0)
    ):
        super().__init__()
        self.taps = taps
        self.down = nn.Linear(inputs, 2 * bottleneck, bias=False) if bottleneck else None
        self.up = nn.Linear(2 * bottleneck or inputs, width)
        self.norm = nn.BatchNorm1d(width, affine=False, eps=1e-3, momentum=0.02)

    def forward(self, x: torch.Tensor, noise: Noise | None = None) -> torch.Tensor:
        y = x
        if self.down is not None:
            here, away = self.down(x).chunk(2, dim=-1)
            middle = here + _shifted(away, self.taps[0])
            y = torch.cat([middle, _shifted(middle, self.taps[1])], dim=-1)
        y = self.norm(self.up(y.flatten(0, 1)).relu_()).unflatten(0, x.shape[:2])
        if noise and noise.dropout:
            # One mask for a whole utterance: neighbouring frames would fill in a frame's gaps.
            draws = noise.rng.random((len(x), 1, self.up.out_features))
            y = y * y.new_tensor((draws >= noise.dropout) / (1 - noise.dropout))
        return y if self.down is None else torch.add(y, x, alpha=BYPASS)


class Head(nn.Module):
    def __init__(self, width: int, outputs: int):
        super().__init__()
        rank = min(_OUTPUT_RANK, width)
        self.down, self.up = nn.Linear(width, rank, bias=False), nn.Linear(rank, outputs)
        nn.init.zeros_(self.up.weight)
        nn.init.zeros_(self.up.bias)

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        return self.up(self.down(x)).float()


class Network(nn.Module):
    """`helper` is a second head, trained by cross-entropy to steady LF-MMI and then dropped."""

    def __init__(self, shape: Shape, inputs: int, outputs: int):
        super().__init__()
        self.shape = shape
        self.register_buffer("scale", torch.ones(inputs))
        self.register_buffer("shift", torch.zeros(inputs))
        hidden = (Layer(shape.width, shape.width, shape.bottleneck, taps) for taps in shape.taps)
        self.layers = nn.ModuleList([Layer(inputs * len(shape.offsets), shape.width), *hidden])
        self.output, self.helper = Head(shape.width, outputs), Head(shape.width, outputs)

    def spliced(self, features: torch.Tensor) -> torch.Tensor:
        frames = np.arange(0, features.shape[1], SUBSAMPLING)[:, None] + self.shape.offsets
        rows = torch.from_numpy(frames.clip(0, features.shape[1] - 1))
        return (features * self.scale + self.shift)[:, rows].flatten(2)

    def forward(self, features: torch.Tensor, noise: Noise | None = None) -> torch.Tensor:
        """From (utterances, frames, features) to the last hidden layer, which the heads read."""
        x = self.spliced(features)
        for layer in self.layers:
            if not (noise and layer.down is not None and noise.rng.random() < noise.skipping):
                x = layer(x, noise)
        return x

    def standardise(self, sample: np.ndarray) -> None:
        """Give inputs like these a mean of 0 and a variance of 1."""
        self.scale.copy_(torch.from_numpy(1 / np.maximum(sample.std(axis=0), 1e-2)))
        self.shift.copy_(-torch.from_numpy(sample.mean(axis=0)) * self.scale)

    def twin(self) -> "Network":
        """The very same weights with running statistics of its own, for another thread."""
        return deepcopy(self, {id(parameter): parameter for parameter in self.parameters()})

    def to_scorer(self, log_priors: np.ndarray | float = 0.0) -> DnnScorer:
        tensors = self._stored()
        for index, layer in enumerate(self.layers):
            scale = (layer.norm.running_var + layer.norm.eps).rsqrt()
            tensors[f"layers.{index}.scale"] = scale
            tensors[f"layers.{index}.shift"] = -layer.norm.running_mean * scale
        arrays = {name: tensor.detach().cpu().numpy().copy() for name, tensor in tensors.items()}
        arrays["output.bias"] -= log_priors
        return DnnScorer(self.shape, arrays)

    @classmethod
    def from_scorer(cls, scorer: DnnScorer) -> "Network":
        network = cls(scorer.shape, len(scorer.arrays["input.scale"]), scorer.num_emissions)
        arrays = {name: torch.tensor(array) for name, array in scorer.arrays.items()}
        with torch.no_grad():
            for name, tensor in network._stored().items():
                tensor.copy_(arrays[name])
            for index, layer in enumerate(network.layers):
                scale, shift = (arrays[f"layers.{index}.{name}"] for name in ("scale", "shift"))
                layer.norm.running_var.copy_(scale**-2 - layer.norm.eps)
                layer.norm.running_mean.copy_(-shift / scale)
        return network

    def _stored(self) -> dict[str, torch.Tensor]:
        """The tensors that the scorer keeps as they are, by its names for them."""
        tensors = {"input.scale": self.scale, "input.shift": self.shift}
        parts = {f"layers.{index}": layer for index, layer in enumerate(self.layers)}
        for name, part in (parts | {"output": self.output}).items():
            tensors |= {f"{name}.weight": part.up.weight, f"{name}.bias": part.up.bias}
            if part.down is not None:
                tensors[f"{name}.down"] = part.down.weight
        return tensors


def between(old: DnnScorer, new: DnnScorer, share: float) -> DnnScorer:
    arrays = {
        name: share * new.arrays[name] + (1 - share) * own for name, own in old.arrays.items()
    }
    return DnnScorer(old.shape, arrays)


def _shifted(x: torch.Tensor, offset: int) -> torch.Tensor:
    start = max(offset, 0)
    return functional.pad(x, (0, 0, max(-offset, 0), start))[:, start : start + x.shape[1]]
