"""torch's matrix products, done in fixed point where that is faster."""

from typing import Any

import numpy as np
import torch
from torch.nn import functional

from wfst_asr.train.dnn import fixed_point
from wfst_asr.train.dnn.fixed_point import inner, product, rounded

_BLOCK = 256  # rows of scores that stay in the processor's cache


def suits_fixed_point(x: torch.Tensor) -> bool:
    """The kernels use one thread, and cannot match several, AVX-512, bfloat16 or a GPU."""
    plain = x.is_cpu and x.dtype == torch.float32 and not torch.is_autocast_enabled("cpu")
    narrow = torch.get_num_threads() == 1 and torch.backends.cpu.get_cpu_capability() == "AVX2"
    return plain and narrow and fixed_point.available()


def linear(x: torch.Tensor, weight: torch.Tensor, bias: torch.Tensor | None = None) -> torch.Tensor:
    if not suits_fixed_point(x):
        return functional.linear(x, weight, bias)
    return _Linear.apply(x.flatten(0, -2), weight, bias).unflatten(0, x.shape[:-1])


def log_denominators(x: torch.Tensor, weight: torch.Tensor, bias: torch.Tensor) -> torch.Tensor:
    """For each row of `x`, that of a softmax over `linear(x, weight, bias)`."""
    if not suits_fixed_point(x):
        parts = (functional.linear(part, weight, bias) for part in x.split(_BLOCK))
        return torch.cat([part.logsumexp(dim=1) for part in parts])
    return _LogDenominators.apply(x, weight, bias)


def _times(left: torch.Tensor, right: torch.Tensor) -> torch.Tensor:
    return torch.from_numpy(product(left.detach().numpy(), right.detach().numpy()))


class _Linear(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any, x: torch.Tensor, weight: torch.Tensor, bias: torch.Tensor | None
    ) -> torch.Tensor:
        ctx.save_for_backward(x, weight)
        y = _times(x, weight.T)
        return y if bias is None else y.add_(bias)

    @staticmethod
    def backward(ctx: Any, dy: torch.Tensor) -> tuple[torch.Tensor | None, ...]:
        x, weight = ctx.saved_tensors
        return _times(dy, weight), _times(dy.T, x), dy.sum(0) if ctx.needs_input_grad[2] else None


class _LogDenominators(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any, x: torch.Tensor, weight: torch.Tensor, bias: torch.Tensor
    ) -> torch.Tensor:
        outputs, blocks, logs = rounded(np.asfortranarray(weight.detach().numpy())), [], []
        for part in x.detach().split(_BLOCK):
            scores = torch.from_numpy(inner(rounded(part.numpy()), outputs)).add_(bias)
            peaks = scores.amax(dim=1, keepdim=True)
            sums = scores.sub_(peaks).exp_().sum(dim=1, keepdim=True)
            blocks.append((part, scores, sums))
            logs.append(sums.log() + peaks)
        ctx.weight, ctx.blocks = weight.detach().numpy(), blocks
        return torch.cat(logs)[:, 0]

    @staticmethod
    def backward(ctx: Any, dy: torch.Tensor) -> tuple[torch.Tensor, ...]:
        inputs, dx, d_weight, d_bias = rounded(ctx.weight.T), [], None, 0
        for (part, shares, sums), gains in zip(ctx.blocks, dy[:, None].split(_BLOCK), strict=True):
            gains = gains / sums
            dx.append(gains * torch.from_numpy(inner(rounded(shares.numpy()), inputs)))
            d_weight = product(shares.numpy().T, (gains * part).numpy(), onto=d_weight)
            d_bias = d_bias + gains[:, 0] @ shares
        return torch.cat(dx), torch.from_numpy(d_weight), d_bias
