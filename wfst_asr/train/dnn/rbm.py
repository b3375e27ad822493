"""Pre-training a plain network as a stack of restricted Boltzmann machines."""

import logging
from collections.abc import Callable, Iterable

import torch

from wfst_asr.train.dnn.network import Network

log = logging.getLogger(__name__)

_RATE, _MOMENTUM, _ROWS = 1e-3, 0.8, 256


@torch.no_grad()
def pretrain(network: Network, epoch: Callable[[], Iterable[torch.Tensor]]) -> list[float]:
    """One epoch for each layer, from the input up. Returns their last reconstruction errors."""
    errors = []
    for depth, layer in enumerate(network.layers):
        machine = Machine(layer.up.weight, layer.up.bias)
        for features in epoch():
            visible = network.spliced(features)
            for below in network.layers[:depth]:
                visible = below(visible)
            rows = visible.flatten(0, 1)
            error = max(map(machine.update, rows[torch.randperm(len(rows))].split(_ROWS)))
        log.info("RBM %d: reconstruction error %.3f", depth + 1, error)
        errors.append(error)
    return errors


class Machine:
    """Gaussian visible units and noisy rectified hidden ones (Nair and Hinton, 2010), so that the
    weights suit a ReLU layer. Every layer's input is normalised, as Gaussian units assume."""

    def __init__(self, weight: torch.Tensor, bias: torch.Tensor):
        self.parameters = (weight, bias, weight.new_zeros(weight.shape[1]))
        self.velocities = [torch.zeros_like(parameter) for parameter in self.parameters]

    def update(self, visible: torch.Tensor) -> float:
        """One step of contrastive divergence. Returns the mean squared reconstruction error."""
        weight, bias, visible_bias = self.parameters
        drive = visible @ weight.T + bias
        sample = (drive + torch.randn_like(drive) * drive.sigmoid().sqrt()).relu()
        rebuilt = sample @ weight + visible_bias
        hidden, echo = drive.relu(), (rebuilt @ weight.T + bias).relu()
        gradients = (
            hidden.T @ visible - echo.T @ rebuilt,
            (hidden - echo).sum(0),
            (visible - rebuilt).sum(0),
        )
        for parameter, velocity, gradient in zip(
            self.parameters, self.velocities, gradients, strict=True
        ):
            parameter += velocity.mul_(_MOMENTUM).add_(gradient, alpha=_RATE / _ROWS)
        return (visible - rebuilt).square().mean().item()
