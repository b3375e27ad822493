"""A training step of `network.Layer` in fixed point, with few passes over the activations."""

from typing import Any

import numpy as np
import torch

from wfst_asr.acoustic.dnn import BYPASS
from wfst_asr.runtime.jit import inline, vector_kernel
from wfst_asr.train.dnn.fixed_point import inner, product, rounded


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
        steps = x.shape[1]
        rows = middle = x.detach().flatten(0, 1).contiguous().numpy()
        if down is not None:
            middle = _join(product(rows, down.detach().numpy().T), steps, *taps)
        active = product(middle, up.detach().numpy().T)
        mean, variance = _statistics(norm, *_rectify(active, bias.detach().numpy()), len(rows))
        gain = 1 / np.sqrt(variance + norm.eps)
        bypass = None if down is None else rows
        y = _normalise(active, mean, gain * mask, bypass)
        ctx.save_for_backward(down, up)
        # Rounded while they are in the cache, the inputs take half the time to fetch again.
        inputs = rounded(middle.T), None if down is None else rounded(rows.T)
        ctx.kept = *inputs, active, mean, gain, mask, norm.training, taps
        return torch.from_numpy(y.reshape(len(x), steps, -1))

    @staticmethod
    def backward(ctx: Any, dy: torch.Tensor) -> tuple[torch.Tensor | None, ...]:
        down, up = ctx.saved_tensors[0], ctx.saved_tensors[1].detach().numpy()
        middle, rows, active, mean, gain, mask, own_statistics, taps = ctx.kept
        above = dy.flatten(0, 1).contiguous().numpy()
        d_active, d_bias = _normalise_back(above, active, mean, gain, mask, own_statistics)
        d_up, d_down, dx = inner(rounded(d_active.T), middle), None, None
        if down is not None:
            # Joining is its own transpose, with the taps swapped and reversed.
            d_both = _join(product(d_active, up), dy.shape[1], -taps[1], -taps[0])
            d_down = inner(rounded(d_both.T), rows)
            dx = product(d_both, down.detach().numpy(), onto=np.float32(BYPASS) * above)
        elif ctx.needs_input_grad[0]:
            dx = product(d_active, up)
        found = (dx if dx is None else dx.reshape(*dy.shape[:2], -1), d_down, d_up, d_bias)
        return *(d if d is None else torch.from_numpy(d) for d in found), None, None, None


def _statistics(
    norm: torch.nn.BatchNorm1d, sums: np.ndarray, squares: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and variance to normalise by. A batch's own also move the running ones."""
    if not norm.training:
        return norm.running_mean.numpy(), norm.running_var.numpy()
    mean = sums / count
    variance = np.maximum(squares / count - mean**2, 0)
    norm.running_mean.lerp_(torch.from_numpy(mean), norm.momentum)
    norm.running_var.lerp_(torch.from_numpy(variance * count / max(count - 1, 1)), norm.momentum)
    return mean, variance


@vector_kernel
def _join(both: np.ndarray, steps: int, before: int, after: int) -> np.ndarray:
    """The bottleneck, from its two taps; and beside it, itself `after` steps away."""
    narrow, joined = both.shape[1] // 2, np.empty_like(both)
    for t in range(len(both)):
        source, present = _tap(t, before, steps)
        here, away, middle = both[t], both[source, narrow:], joined[t]
        for j in range(narrow):
            middle[j] = here[j] + present * away[j]
    for t in range(len(both)):
        source, present = _tap(t, after, steps)
        middle, beside = joined[source], joined[t, narrow:]
        for j in range(narrow):
            beside[j] = present * middle[j]
    return joined


@inline
def _tap(row: int, offset: int, steps: int) -> tuple[int, np.float32]:
    """The row `offset` away, and 1; or if that is outside the utterance, any row and 0."""
    inside = 0 <= row % steps + offset < steps
    return row + offset * inside, np.float32(inside)


@vector_kernel
def _rectify(active: np.ndarray, bias: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """In place. Returns each unit's sum and sum of squares."""
    sums, squares = np.zeros_like(bias), np.zeros_like(bias)
    for t in range(len(active)):
        for j in range(len(bias)):
            value = active[t, j] = max(active[t, j] + bias[j], np.float32(0))
            sums[j] += value
            squares[j] += value * value
    return sums, squares


@vector_kernel
def _normalise(
    active: np.ndarray, mean: np.ndarray, gains: np.ndarray, bypass: np.ndarray | None
) -> np.ndarray:
    y, steps = np.empty_like(active), len(active) // len(gains)
    for t in range(len(active)):
        gain = gains[t // steps]
        for j in range(len(mean)):
            value = (active[t, j] - mean[j]) * gain[j]
            if bypass is not None:
                value += np.float32(BYPASS) * bypass[t, j]
            y[t, j] = value
    return y


@vector_kernel
def _normalise_back(
    dy: np.ndarray,
    active: np.ndarray,
    mean: np.ndarray,
    gain: np.ndarray,
    masks: np.ndarray,
    own_statistics: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """Back through dropout, normalisation and ReLU. Also returns the bias's gradient."""
    level, slope, steps = np.zeros_like(mean), np.zeros_like(mean), len(dy) // len(masks)
    for t in range(len(dy) if own_statistics else 0):
        mask = masks[t // steps]
        for j in range(len(mean)):
            value = dy[t, j] * mask[j]
            level[j] += value
            slope[j] += value * (active[t, j] - mean[j])
    level /= np.float32(len(dy))
    slope *= gain * gain / np.float32(len(dy))
    d_active, d_bias = np.empty_like(active), np.zeros_like(mean)
    for t in range(len(dy)):
        mask = masks[t // steps]
        for j in range(len(mean)):
            value = gain[j] * (dy[t, j] * mask[j] - level[j] - slope[j] * (active[t, j] - mean[j]))
            value = d_active[t, j] = value if active[t, j] > 0 else np.float32(0)
            d_bias[j] += value
    return d_active, d_bias
