"""A training step of a one-layer `torch.nn.LSTM` in fixed point."""

from typing import Any

import numpy as np
import torch

from wfst_asr.runtime.jit import vector_kernel
from wfst_asr.train.dnn.fixed_point import inner, product, rounded
from wfst_asr.train.dnn.products import linear, suits_fixed_point


def run_lstm(lstm: torch.nn.LSTM, x: torch.Tensor) -> torch.Tensor:
    """The hidden states for (time, sentences, inputs), from a state of zeros."""
    if not (lstm.training and suits_fixed_point(x)):
        return lstm(x)[0]
    drive = linear(x, lstm.weight_ih_l0, lstm.bias_ih_l0 + lstm.bias_hh_l0)
    return _Recurrence.apply(drive, lstm.weight_hh_l0)


class _Recurrence(torch.autograd.Function):
    """`drive` is the inputs' part of the gates: input, forget, candidate and output."""

    @staticmethod
    def forward(ctx: Any, drive: torch.Tensor, weight: torch.Tensor) -> torch.Tensor:
        gates, (steps, count, _), width = drive.clone(), drive.shape, weight.shape[1]
        recurrent = rounded(np.asfortranarray(weight.detach().numpy()))
        hidden, cells = (torch.zeros(steps + 1, count, width) for _ in range(2))
        squashed = torch.empty(steps, count, width)
        for t, now in enumerate(gates):
            inner(rounded(hidden[t].numpy()), recurrent, onto=now.numpy())
            admit, keep, candidate, show = now.chunk(4, dim=1)
            candidate.mul_(2)  # tanh(x) is 2 sigmoid(2x) - 1, so one call does all four
            now.sigmoid_()
            candidate.mul_(2).sub_(1)
            torch.addcmul(keep * cells[t], admit, candidate, out=cells[t + 1])
            torch.mul(show, torch.tanh(cells[t + 1], out=squashed[t]), out=hidden[t + 1])
        ctx.save_for_backward(weight, gates, hidden, cells, squashed)
        return hidden[1:]

    @staticmethod
    def backward(ctx: Any, dy: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        weight, gates, hidden, cells, squashed = (t.detach().numpy() for t in ctx.saved_tensors)
        recurrent, d_hidden = rounded(weight.T), np.array(dy.numpy(), order="C")
        d_gates, d_cell = np.empty_like(gates), np.zeros_like(cells[0])
        for t in reversed(range(len(gates))):
            _step_back(gates[t], cells[t], squashed[t], d_hidden[t], d_cell, d_gates[t])
            if t:
                inner(rounded(d_gates[t]), recurrent, onto=d_hidden[t - 1])
        d_weight = product(
            d_gates.reshape(-1, len(weight)).T, hidden[:-1].reshape(-1, weight.shape[1])
        )
        return torch.from_numpy(d_gates), torch.from_numpy(d_weight)


@vector_kernel
def _step_back(
    gates: np.ndarray,
    cells: np.ndarray,
    squashed: np.ndarray,
    d_hidden: np.ndarray,
    d_cell: np.ndarray,
    d_gates: np.ndarray,
) -> None:
    """Fills `d_gates`, and takes `d_cell` back to `cells`, the state before this step."""
    one, width = np.float32(1), cells.shape[1]
    for i in range(len(gates)):
        four, d_four = gates[i].reshape(4, width), d_gates[i].reshape(4, width)
        for j in range(width):
            show, value = four[3, j], squashed[i, j]
            d_cell[i, j] += d_hidden[i, j] * show * (one - value * value)
            d_four[3, j] = d_hidden[i, j] * value * show * (one - show)
        for j in range(width):
            admit, candidate = four[0, j], four[2, j]
            d_four[0, j] = d_cell[i, j] * candidate * admit * (one - admit)
            d_four[2, j] = d_cell[i, j] * admit * (one - candidate * candidate)
        for j in range(width):
            d_cell[i, j] *= four[1, j]
            d_four[1, j] = d_cell[i, j] * cells[i, j] * (one - four[1, j])
