"""A small network that reads spoken-form Chinese, and says how it would be written.

For each token it gives the odds of each mark after it, and of its being part of a number that is
written in digits. It is a two-layer bidirectional LSTM over characters and pairs of them.
"""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from wfst_asr.chinese.text import HAN
from wfst_asr.io.archive import Arrays, map_file, pack

MARKS = ("", "，", "。", "？", "、")

TOKEN = re.compile(rf"[{HAN}]|[0-9]+(?:[.:][0-9]+)*%?|[^\W{HAN}0-9_]+(?:'[a-z]+)?")
"""A Chinese character, a number in digits, or a word of another script."""

UNKNOWN, EDGE, FOREIGN = range(3)
FIRST_CHARACTER = 3
LAYERS = 2

_KIND, _VERSION = "punctuation model", 1
_WINDOW, _MARGIN = 160, 32  # tokens that are read together, and those at each end only for context
_BATCH = 32


class Odds(NamedTuple):
    marks: np.ndarray
    """Log probabilities, tokens by `MARKS`."""
    digits: np.ndarray
    """Log odds, one for each token."""


class Vocabulary:
    """`pairs` are the known pairs of successive ids, each as `first * size + second`, in order."""

    def __init__(self, characters: str, pairs: np.ndarray):
        self.characters, self.pairs = characters, pairs
        self.size = FIRST_CHARACTER + len(characters)
        self._ids = {c: i for i, c in enumerate(characters, FIRST_CHARACTER)}

    def ids(self, tokens: Sequence[str]) -> np.ndarray:
        return np.array([self._ids.get(token) or self._other(token) for token in tokens], np.int32)

    def pair_ids(self, ids: np.ndarray) -> np.ndarray:
        """Of the pairs on both sides of every id, along the last axis. An unknown pair is 0."""
        keys = ids[..., :-1] * self.size + ids[..., 1:]
        places = np.searchsorted(self.pairs, keys).clip(max=len(self.pairs) - 1)
        known = np.where(self.pairs[places] == keys, places + 1, 0)
        return np.pad(known, [(0, 0)] * (ids.ndim - 1) + [(1, 1)])

    def _other(self, token: str) -> int:
        if token[0].isdigit():
            return self._ids.get("五", UNKNOWN)
        return UNKNOWN if token[0] >= "\u3400" else FOREIGN


class TextNetwork:
    def __init__(self, vocabulary: Vocabulary, weights: Arrays):
        self.vocabulary, self.weights = vocabulary, weights

    @classmethod
    def load(cls, path: str | Path) -> Self:
        settings, stored = map_file(path, _KIND, _VERSION)
        weights = {
            name: array * stored[f"scale.{name}"] if array.dtype == np.int8 else array
            for name, array in stored.items()
            if name != "known_pairs" and not name.startswith("scale.")
        }
        return cls(Vocabulary(settings["characters"], stored["known_pairs"]), weights)

    def to_bytes(self) -> bytes:
        """Matrices are stored in 8 bits, with a scale for each row."""
        stored = {"known_pairs": self.vocabulary.pairs}
        for name, array in self.weights.items():
            stored[name] = array
            if array.ndim > 1:
                scale = np.abs(array).max(axis=-1, keepdims=True).clip(1e-8) / 127
                stored[name], stored[f"scale.{name}"] = np.rint(array / scale).astype("i1"), scale
        return pack(_KIND, _VERSION, {"characters": self.vocabulary.characters}, stored)

    def read(self, tokens: Sequence[str]) -> Odds:
        """Of a whole text of any length."""
        ids = np.pad(self.vocabulary.ids(tokens), 1, constant_values=EDGE)
        width, step = min(_WINDOW, len(ids)), _WINDOW - 2 * _MARGIN
        starts = np.array([*range(0, len(ids) - width, step), len(ids) - width])
        outputs = np.zeros((len(ids), len(MARKS) + 1), np.float32)
        for batch in np.split(starts, range(_BATCH, len(starts), _BATCH)):
            windows = self._forward(ids[batch[:, None] + np.arange(width)])
            for start, window in zip(batch, windows, strict=True):
                skipped = _MARGIN if start else 0
                outputs[start + skipped : start + width] = window[skipped:]
        marks, digits = outputs[1:-1, :-1], outputs[1:-1, -1]
        return Odds(marks - np.logaddexp.reduce(marks, axis=1, keepdims=True), digits)

    def _forward(self, ids: np.ndarray) -> np.ndarray:
        w = self.weights
        pairs = w["pairs"][self.vocabulary.pair_ids(ids)]
        x = np.concatenate([w["characters"][ids], pairs[:, :-1], pairs[:, 1:]], axis=-1)
        for layer in range(LAYERS):
            x = _both_ways(x, *(w[f"lstm{layer}.{part}"] for part in ("input", "state", "bias")))
        following = np.pad(x[:, 1:], [(0, 0), (0, 1), (0, 0)])
        hidden = np.concatenate([x, following], axis=-1) @ w["hidden.weight"].T + w["hidden.bias"]
        return np.maximum(hidden, 0) @ w["output.weight"].T + w["output.bias"]


def _both_ways(x: np.ndarray, into: np.ndarray, state: np.ndarray, bias: np.ndarray) -> np.ndarray:
    """An LSTM layer. The weights' first axis is the direction, and both take each step together."""
    batch, length, _ = x.shape
    size = state.shape[-1]
    flat = np.stack([x, x[:, ::-1]]).reshape(2, batch * length, -1)
    driven = (flat @ into.mT + bias[:, None]).reshape(2, batch, length, 4 * size)
    outputs = np.empty((2, batch, length, size), np.float32)
    h = c = np.zeros((2, batch, size), np.float32)
    for t in range(length):
        gates = driven[:, :, t] + h @ state.mT
        opened = 0.5 + 0.5 * np.tanh(0.5 * gates)
        new = np.tanh(gates[..., 2 * size : 3 * size])
        c = opened[..., size : 2 * size] * c + opened[..., :size] * new
        outputs[:, :, t] = h = opened[..., 3 * size :] * np.tanh(c)
    return np.concatenate([outputs[0], outputs[1, :, ::-1]], axis=-1)
