"""The Muon optimiser (Jordan et al., 2024): momentum, made orthogonal before it is applied.

It serves the end that Kaldi's natural gradient does. torch's own always computes in bfloat16, and
where the hardware lacks that, takes longer than the network does.
"""

from collections.abc import Callable, Iterable

import torch

_MOMENTUM = 0.95
_POLYNOMIAL = (3.4445, -4.7750, 2.0315)
_ITERATIONS = 4
_HALVE_FROM = 256  # rows


class Muon(torch.optim.Optimizer):
    """Updates are scaled to the size of AdamW's, so that the two can share a learning rate."""

    def __init__(self, matrices: Iterable[torch.Tensor], weight_decay: float, dtype: torch.dtype):
        super().__init__(matrices, {"lr": 0.0, "weight_decay": weight_decay})
        self.dtype = dtype

    def step(self, each: Callable[..., Iterable[None]] = map) -> None:
        """`each` may be a thread pool's `map`."""
        matrices = [matrix for matrix in self.param_groups[0]["params"] if matrix.grad is not None]
        for matrix in matrices:
            if not self.state[matrix]:
                self.state[matrix]["momentum_buffer"] = torch.zeros_like(matrix)
        list(each(self._update, matrices))

    def _update(self, matrix: torch.Tensor) -> None:
        group = self.param_groups[0]
        momentum = self.state[matrix]["momentum_buffer"].lerp_(matrix.grad, 1 - _MOMENTUM)
        update = _orthogonal(matrix.grad.lerp(momentum, _MOMENTUM).to(self.dtype))
        weights = matrix.detach().mul_(1 - group["lr"] * group["weight_decay"])
        weights.add_(update, alpha=-0.2 * group["lr"] * max(matrix.shape) ** 0.5)


def _orthogonal(matrix: torch.Tensor) -> torch.Tensor:
    """Newton-Schulz iterations take every singular value to about one."""
    if matrix.shape[0] > matrix.shape[1]:
        return _orthogonal(matrix.T).T
    rows, columns = matrix.shape
    if rows >= _HALVE_FROM and columns >= 2 * rows:
        # These are a factorised layer's two taps, and apart they take under half the time.
        return torch.cat([_orthogonal(half) for half in matrix.chunk(2)])
    matrix = matrix / matrix.norm().clamp(min=1e-7)
    if columns >= 2 * rows and matrix.dtype == torch.float32:
        return _whitening(matrix @ matrix.T) @ matrix
    for _ in range(_ITERATIONS):
        matrix = _factor(matrix @ matrix.T) @ matrix
    return matrix


def _whitening(gram: torch.Tensor) -> torch.Tensor:
    """All the iterations' factors in one, from small products. bfloat16 is too coarse for it."""
    total = factor = _factor(gram)
    for _ in range(1, _ITERATIONS):
        gram = factor @ gram @ factor
        factor = _factor(gram)
        total = factor @ total
    return total


def _factor(gram: torch.Tensor) -> torch.Tensor:
    first, third, fifth = _POLYNOMIAL
    factor = gram.addmm(gram, gram, beta=third, alpha=fifth)
    factor.diagonal().add_(first)
    return factor
