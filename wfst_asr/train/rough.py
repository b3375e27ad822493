"""Aligning long transcripts roughly, with no model to start from.

A beam search from a flat start loses its way within a minute. So this sums over every path in a
wide band around the last pass's, with a model too simple to fit a wrong alignment: one mean for
each half of a phone, and one variance. Loudness hints at where the pauses are. Each step counts
for more the surer its place is, so learning starts at the files' ends and in short utterances, and
spreads from there.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from wfst_asr.features.config import FeatureConfig
from wfst_asr.features.extract import add_deltas
from wfst_asr.runtime.jit import kernel

STEP = 2
"""Frames to a step."""

_BAND = 800  # states, about 40 s of speech
_SCALE = 0.3  # on the scores, since neighbouring steps say much the same
_NEARBY = 100  # steps on either side, for the levels and the mean
_FLOOR = 1e-30  # It also lets the path jump, past words that were not said.
_PAUSE_ENTRY, _PAUSE_STAY = 0.2, 0.95
_LOUDNESS = 0.5  # the likelihood of a pause in a loud step, and of speech in a quiet one


class Steps(NamedTuple):
    features: np.ndarray
    is_quiet: np.ndarray


def steps_of(raw: np.ndarray, config: FeatureConfig) -> Steps:
    """From what `analyse` gave. The mean is local, since voices and rooms change within a file."""
    static = raw[: len(raw) // STEP * STEP, : config.static_dim]
    static = static.reshape(-1, STEP, config.static_dim).mean(axis=1)
    level = static.mean(axis=1) if config.kind == "fbank" else static[:, 0]
    windows = sliding_window_view(np.pad(level, _NEARBY, "reflect"), 2 * _NEARBY + 1)[::10]
    low, high = np.repeat(np.percentile(windows, [5, 95], axis=1), 10, axis=1)[:, : len(level)]
    is_quiet = level < low + np.maximum(0.3 * (high - low), 0.15 * np.median(high - low))
    weights = np.where(is_quiet, 0.01, 1)[:, None]
    sums = np.cumsum(
        np.pad(np.hstack([static * weights, weights]), ((_NEARBY + 1, _NEARBY), (0, 0))), 0
    )
    sums = sums[2 * _NEARBY + 1 :] - sums[: len(static)]
    return Steps(add_deltas((static - sums[:, :-1] / sums[:, -1:]).astype(np.float32), 1), is_quiet)


class Moments(NamedTuple):
    """By class. Class 0 is the pause."""

    weight: np.ndarray
    sum: np.ndarray
    square: np.ndarray

    @classmethod
    def total(cls, parts: Sequence["Moments"]) -> "Moments":
        return cls(*(np.sum(column, axis=0) for column in zip(*parts, strict=True)))

    def scores(self, features: np.ndarray) -> np.ndarray:
        """A class that is rare keeps close to the mean of all speech."""
        count = self.weight[:, None]
        means = (self.sum + 5 * self.sum[1:].sum(axis=0) / count[1:].sum()) / (count + 5)
        variance = (self.square - 2 * means * self.sum + count * means**2).sum(axis=0) / count.sum()
        scaled = means / np.maximum(variance, 1e-6)
        return features @ scaled.T.astype(np.float32) - (scaled * means).sum(axis=1, dtype="f4") / 2


def expect(
    steps: Steps,
    chain: np.ndarray,
    path: np.ndarray | None,
    model: Moments | None,
    classes: int,
) -> tuple[Moments, np.ndarray, np.ndarray]:
    """`chain` has each state's class; it starts and ends with a pause, and pauses are optional.

    Returns the moments, and for each step the likeliest state and its posterior.
    """
    features, is_quiet = steps
    scores = np.zeros((len(features), classes), np.float32)
    if model is not None:
        scores = np.float32(_SCALE) * model.scores(features)
    scores[:, 0] += np.where(is_quiet, -1, 1) * np.log(_LOUDNESS)
    likelihoods = np.exp(scores - scores.max(axis=1, keepdims=True)) + np.float32(1e-4)
    spoken = np.cumsum(~is_quiet + 1e-3)
    if path is None:
        path = (spoken / spoken[-1] * len(chain)).astype(np.int32)
    width = min(_BAND, len(chain))
    low = (rising(path) - width // 2).clip(0, len(chain) - width).astype(np.int64)
    low[0], low[-1] = 0, len(chain) - width
    leave = float(np.clip(np.count_nonzero(chain) / spoken[-1], 0.02, 0.9))
    posteriors, path, certainty = _forward_backward(likelihoods, chain, low, width, leave)
    posteriors *= certainty[:, None] ** 2
    x = features.astype(float)
    return Moments(posteriors.sum(axis=0), posteriors.T @ x, posteriors.T @ x**2), path, certainty


def misfit(steps: Steps, classes: np.ndarray, model: Moments) -> float:
    """The share of all classes that fit a step of speech better than the one that it was given."""
    is_speech = classes > 0
    scores = model.scores(steps.features[is_speech])
    own = np.take_along_axis(scores, classes[is_speech, None], axis=1)
    return np.count_nonzero(scores > own) / max(scores.size, 1)


def rising(path: np.ndarray) -> np.ndarray:
    """The likeliest states may step back. This is midway between their two rising envelopes."""
    return (np.maximum.accumulate(path) + np.minimum.accumulate(path[::-1])[::-1]) // 2


@kernel
def _forward_backward(
    likelihoods: np.ndarray, chain: np.ndarray, low: np.ndarray, width: int, leave: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Step t has the `width` states from `low[t]`. Every step is scaled to sum to one."""
    steps, states = len(likelihoods), len(chain)
    stay, onward, skip = np.zeros(states + 2), np.zeros(states + 2), np.zeros(states + 2)
    for s in range(states):
        stay[s] = 1 - leave if chain[s] else _PAUSE_STAY
        onward[s] = 1 - stay[s]
        if s + 1 < states and chain[s + 1] == 0:
            onward[s], skip[s] = leave * _PAUSE_ENTRY, leave * (1 - _PAUSE_ENTRY)
    alpha, last = np.empty((steps, width), np.float32), np.zeros(states + 2)
    row = np.empty(width)
    last[2] = 1  # State s is at s + 2 here. The two before the first wrap round to zeros above.
    for t in range(steps):
        for i in range(width):
            s = low[t] + i
            reach = last[s + 2] * stay[s] + last[s + 1] * onward[s - 1] + last[s] * skip[s - 2]
            row[i] = (reach + _FLOOR) * likelihoods[t, chain[s]]
        factor = 1 / row.sum()
        last[low[t] : low[t] + 2] = 0
        for i in range(width):
            alpha[t, i] = last[low[t] + i + 2] = row[i] * factor
    posteriors, beta = np.zeros(likelihoods.shape), np.zeros(states + 2)
    path, certainty = np.zeros(steps, np.int32), np.empty(steps, np.float32)
    beta[states - 1] = 1
    for t in range(steps - 1, -1, -1):
        total = 0.0
        for i in range(width):
            s = low[t] + i
            row[i] = beta[s] * stay[s] + beta[s + 1] * onward[s] + beta[s + 2] * skip[s] + _FLOOR
            total += row[i] * alpha[t, i]
        best, factor = 0.0, 1 / row.sum()
        beta[low[t] + width : low[t] + width + 2] = 0
        for i in range(width):
            s, share = low[t] + i, row[i] * alpha[t, i] / total
            posteriors[t, chain[s]] += share
            beta[s] = row[i] * factor * likelihoods[t, chain[s]]
            if share > best:
                best, path[t] = share, s
        certainty[t] = best
    return posteriors, path, certainty
