"""Matrix products for training."""

import torch
from torch.nn import functional

_BLOCK = 256  # rows of scores that stay in the processor's cache


def log_denominators(x: torch.Tensor, weight: torch.Tensor, bias: torch.Tensor) -> torch.Tensor:
    """For each row of `x`, that of a softmax over `linear(x, weight, bias)`."""
    weight = weight.to(x.dtype)  # the bias and the sums keep their own, finer precision
    parts = (functional.linear(part, weight).to(bias.dtype) + bias for part in x.split(_BLOCK))
    return torch.cat([part.logsumexp(dim=1) for part in parts])


def has_bfloat16(device: torch.device) -> bool:
    """In hardware, where it doubles the speed. Emulated, it would be slower."""
    if device.type == "cuda":
        return torch.cuda.is_bf16_supported(including_emulation=False)
    return torch.cpu.get_capabilities().get("avx512_bf16", False)
