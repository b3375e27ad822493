"""A name that a release had for a layer's training step in fixed point. It now calls torch."""

from typing import Any

import numpy as np
import torch

from wfst_asr.train.dnn.network import _layer


class FusedLayer(torch.autograd.Function):
    """`x` is (utterances, steps, units), and `mask` is dropout's gain by utterance and unit."""

    @staticmethod
    def forward(
        ctx: Any,
        x: torch.Tensor,
        down: torch.Tensor | None,
        up: torch.Tensor,
        bias: torch.Tensor,
        norm: torch.nn.BatchNorm1d,
        taps: tuple[int, int],
        mask: np.ndarray,
    ) -> torch.Tensor:
        ctx.inputs = [t if t is None else t.detach().requires_grad_() for t in (x, down, up, bias)]
        x, down, up, bias = ctx.inputs
        with torch.enable_grad():
            ctx.output = _layer(x, down, up, bias, norm, taps, mask)
        return ctx.output.detach()

    @staticmethod
    def backward(ctx: Any, dy: torch.Tensor) -> tuple[torch.Tensor | None, ...]:
        found = iter(torch.autograd.grad(ctx.output, [t for t in ctx.inputs if t is not None], dy))
        return *(t if t is None else next(found) for t in ctx.inputs), None, None, None
