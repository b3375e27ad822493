"""The network that gives the tone HCRF its features: dilated convolutions over time."""

from typing import NamedTuple

import numpy as np

DILATIONS = (1, 2, 4, 8, 1)
GAP = max(DILATIONS)
"""Masked steps that keep clips apart when several share one matrix."""


class Trace(NamedTuple):
    """What one layer saw, and the derivative of its activation."""

    inputs: np.ndarray
    gate: np.ndarray


def random_layers(inputs: int, width: int, random: np.random.Generator) -> list[np.ndarray]:
    """A layer is a matrix whose last row is its bias. All but the first are residual."""
    layers = [random.normal(0, inputs**-0.5, (inputs + 1, width))]
    layers += [
        random.normal(0, 0.5 * (3 * width) ** -0.5, (3 * width + 1, width)) for _ in DILATIONS
    ]
    return [layer.astype(np.float32) for layer in layers]


def run(
    layers: list[np.ndarray], steps: np.ndarray, masks: list[np.ndarray] | None = None
) -> tuple[np.ndarray, list[Trace]]:
    """The features of each step. Training multiplies each layer's output by a mask."""
    hidden, traces = np.zeros((len(steps), layers[0].shape[1]), np.float32), []
    for i, layer in enumerate(layers):
        inputs = _taps(hidden, DILATIONS[i - 1]) if i else steps
        output = inputs @ layer[:-1]
        output += layer[-1]
        gate = masks[i] * (output > 0) if masks else output > 0
        output *= gate
        hidden += output
        traces.append(Trace(inputs, gate))
    return hidden, traces


def back_propagate(
    layers: list[np.ndarray], traces: list[Trace], slope: np.ndarray
) -> list[np.ndarray]:
    """Each layer's gradient, given `slope`, the gradient of the features."""
    slope, gradients = slope.copy(), []
    for i in reversed(range(len(layers))):
        inner = slope * traces[i].gate
        gradients.append(np.vstack([traces[i].inputs.T @ inner, inner.sum(axis=0)]))
        if i:
            before, here, after = np.split(inner @ layers[i][:-1].T, 3, axis=1)
            reach = DILATIONS[i - 1]
            slope += here
            slope[:-reach] += before[reach:]
            slope[reach:] += after[:-reach]
    return gradients[::-1]


def _taps(hidden: np.ndarray, reach: int) -> np.ndarray:
    taps = np.empty((len(hidden), 3, hidden.shape[1]), np.float32)
    taps[:reach, 0] = taps[-reach:, 2] = 0
    taps[reach:, 0], taps[:, 1], taps[:-reach, 2] = hidden[:-reach], hidden, hidden[reach:]
    return taps.reshape(len(hidden), -1)
