"""A factorised network, run a few steps at a time without computing any step twice.

With so few steps, the time goes on fetching weights from memory. So they are held as 16-bit
integers, and each is used for four steps once it is fetched.
"""

from typing import NamedTuple

import numpy as np

from wfst_asr.acoustic.dnn_shape import BYPASS, SUBSAMPLING, Shape
from wfst_asr.io.archive import Arrays
from wfst_asr.runtime.jit import kernel, vector_kernel

_GROUP = 4


class _Matrix(NamedTuple):
    """One for each of several layers. A row's weights are its `integers` times its `unit`."""

    integers: np.ndarray
    unit: np.ndarray


class _Weights(NamedTuple):
    input: _Matrix
    down: _Matrix
    up: _Matrix
    output_down: _Matrix
    output: _Matrix
    after: np.ndarray  # by layer: bias, scale and shift
    taps: np.ndarray


class RunningNetwork:
    def __init__(self, shape: Shape, arrays: Arrays, weights: _Weights):
        self._weights, self._arrays = weights, arrays
        self._span, self._edge = len(shape.offsets), shape.splice - 1
        self._frames = np.zeros((0, len(self._arrays["input.scale"])), np.float32)
        taps = self._weights.taps
        self._delay, self._steps = int(np.maximum(taps, 0).sum()), 0
        remembered = _GROUP + 2 * int(np.abs(taps).sum(axis=1).max())
        self._past = np.zeros((len(taps), remembered, shape.width + 3 * shape.bottleneck), "f4")

    def feed(self, arrived: np.ndarray) -> np.ndarray:
        """From features to the rows of `DnnScorer.score` that they complete."""
        x = arrived * self._arrays["input.scale"] + self._arrays["input.shift"]
        if self._edge and len(x):  # The first frame stands in for those before it.
            x, self._edge = np.vstack([*[x[:1]] * self._edge, x]), 0
        frames = np.concatenate([self._frames, x], dtype=np.float32)
        scores = _run(self._weights, frames, self._span, self._past, self._steps)
        too_early = max(self._delay - self._steps, 0)
        self._frames, self._steps = frames[SUBSAMPLING * len(scores) :], self._steps + len(scores)
        return scores[too_early:] + self._arrays["output.bias"]


def running_weights(shape: Shape, arrays: Arrays) -> _Weights:
    def matrix(*names: str) -> _Matrix:
        weights = np.stack([arrays[name] for name in names])
        unit = np.maximum(np.abs(weights).max(axis=2), np.float32(1e-20)) / np.float32(32767)
        return _Matrix(np.rint(weights / unit[..., None]).astype(np.int16), unit)

    layers = [f"layers.{index}" for index in range(len(shape.taps) + 1)]
    after = [[arrays[f"{at}.{name}"] for name in ("bias", "scale", "shift")] for at in layers]
    return _Weights(
        matrix("layers.0.weight"),
        matrix(*(f"{layer}.down" for layer in layers[1:])),
        matrix(*(f"{layer}.weight" for layer in layers[1:])),
        matrix("output.down"),
        matrix("output.weight"),
        np.array(after),
        np.array(shape.taps),
    )


@kernel
def _run(
    weights: _Weights, frames: np.ndarray, span: int, past: np.ndarray, done: int
) -> np.ndarray:
    """A row for each step that `frames` cover. The rows lag by as much as the layers look ahead."""
    steps, columns = max((len(frames) - span) // SUBSAMPLING + 1, 0), frames.shape[1]
    scores = np.empty((steps, weights.output.unit.shape[1]), np.float32)
    spliced = np.zeros((_GROUP, span * columns), np.float32)
    for first in range(0, steps, _GROUP):
        count, time = min(steps - first, _GROUP), done + first
        for row in range(count):
            for i in range(span * columns):
                spliced[row, i] = frames[SUBSAMPLING * (first + row) + i // columns, i % columns]
        x = _product(weights.input, 0, spliced)
        _activate(x, weights.after[0])
        for layer in range(len(past)):
            x, time = _layer(weights, layer, x, count, time, past[layer])
        result = _product(weights.output, 0, _product(weights.output_down, 0, x))
        for row in range(count):
            for i in range(scores.shape[1]):
                scores[first + row, i] = result[row, i]
    return scores


@kernel
def _layer(
    weights: _Weights, layer: int, x: np.ndarray, count: int, time: int, past: np.ndarray
) -> tuple[np.ndarray, int]:
    """The output, and the time of its first row, given that of `x`. Before time 0 all is zero.

    `past` is a ring of rows: the input, both halves of its projection, and the bottleneck.
    """
    both = _product(weights.down, layer, x)
    ring, width, narrow = len(past), x.shape[1], both.shape[1] // 2
    own, other, middle = width, width + narrow, width + 2 * narrow
    way_in, way_out = weights.taps[layer, 0], weights.taps[layer, 1]
    for row in range(max(-time, 0), count):
        now = past[(time + row) % ring]
        for i in range(width):
            now[i] = x[row, i]
        for i in range(2 * narrow):
            now[own + i] = both[row, i]
    time -= max(way_in, 0)
    for row in range(max(-time, 0), count):
        now, tapped = past[(time + row) % ring], past[(time + row + way_in) % ring]
        for i in range(narrow):
            now[middle + i] = now[own + i] + tapped[other + i]
    time -= max(way_out, 0)
    for row in range(count):
        now, tapped = past[(time + row) % ring], past[(time + row + way_out) % ring]
        for i in range(narrow):
            both[row, i], both[row, narrow + i] = now[middle + i], tapped[middle + i]
    y = _product(weights.up, layer, both)
    _activate(y, weights.after[layer + 1])
    for row in range(count):
        now = past[(time + row) % ring]
        for i in range(width):
            y[row, i] += np.float32(BYPASS) * now[i]
    return y, time


@kernel
def _activate(x: np.ndarray, after: np.ndarray) -> None:
    for row in range(_GROUP):
        for i in range(x.shape[1]):
            x[row, i] = max(x[row, i] + after[0, i], np.float32(0)) * after[1, i] + after[2, i]


@vector_kernel
def _product(matrix: _Matrix, layer: int, x: np.ndarray) -> np.ndarray:
    """Four rows of `x` times the matrix transposed."""
    integers, unit = matrix.integers[layer], matrix.unit[layer]
    y = np.empty((_GROUP, len(unit)), np.float32)
    for j in range(len(unit)):
        a = b = c = d = np.float32(0)
        for i in range(integers.shape[1]):
            weight = np.float32(integers[j, i])
            a, b = a + weight * x[0, i], b + weight * x[1, i]
            c, d = c + weight * x[2, i], d + weight * x[3, i]
        y[0, j], y[1, j], y[2, j], y[3, j] = a * unit[j], b * unit[j], c * unit[j], d * unit[j]
    return y
