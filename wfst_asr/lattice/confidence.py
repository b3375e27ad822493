"""How likely each word of the best path is to be right, from the lattice's posteriors."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass

import numpy as np

from wfst_asr.chinese.text import has_han
from wfst_asr.io.errors import require
from wfst_asr.lattice.hypothesis import Weights, Word
from wfst_asr.lattice.lattice import Lattice
from wfst_asr.runtime.logistic import logistic

_NEGLIGIBLE = 1e-6
_SUREST = 0.999  # Beyond this, a posterior says only that the rivals were pruned.


@dataclass(frozen=True)
class Calibration:
    """Path costs are multiplied by `scale`; the rest is a logistic regression on `evidence`.

    The defaults leave the posteriors as they are.
    """

    scale: float = 1.0
    bias: float = 0.0
    own: float = 1.0
    utterance: float = 0.0
    length: float = 0.0

    def __post_init__(self) -> None:
        require(np.isfinite(astuple(self)).all(), "a calibration must consist of numbers")
        require(self.scale > 0, "the scale of posteriors must be positive")

    def confidences(self, evidence: np.ndarray) -> np.ndarray:
        return logistic(evidence @ astuple(self)[1:])


def with_confidences(
    lattice: Lattice, words: Sequence[Word], weights: Weights, calibration: Calibration
) -> tuple[Word, ...]:
    """`words` are those of a path through `lattice`."""
    values = calibration.confidences(evidence(lattice, words, weights, calibration.scale))
    pairs = zip(words, values.tolist(), strict=True)
    return tuple(word._replace(confidence=value) for word, value in pairs)


def evidence(lattice: Lattice, words: Sequence[Word], weights: Weights, scale: float) -> np.ndarray:
    """For each word: 1, its posterior's log odds, the mean of those, and the log of its length."""
    if not words:
        return np.zeros((0, 4))
    shares = np.clip(word_posteriors(lattice, words, weights, scale), 1 - _SUREST, _SUREST)
    odds, ones = np.log(shares / (1 - shares)), np.ones(len(words))
    lengths = [len(scoring_units(word.text)) for word in words]
    return np.column_stack([ones, odds, odds.mean() * ones, np.log(lengths)])


def word_posteriors(
    lattice: Lattice, words: Sequence[Word], weights: Weights, scale: float = 1.0
) -> np.ndarray:
    """The share of paths that have each word at its time.

    Chinese paths need only agree on the characters, however they group them into words. A word
    gets the share of its weakest character.
    """
    posterior = arc_posteriors(lattice, weights, scale)
    arcs = np.flatnonzero(posterior > _NEGLIGIBLE)
    start, end = (frames[arcs] for frames in lattice.times())
    posterior, label = posterior[arcs], lattice.word[arcs]
    parts = {index: scoring_units(lattice.words[index]) for index in np.unique(label).tolist()}

    def share(part: str, time: float) -> float:
        there = (start <= time) & (time < end)
        return posterior[there] @ [part in parts[index] for index in label[there].tolist()]

    def weakest(word: Word) -> float:
        own = scoring_units(word.text)
        step = (word.end - word.start) / len(own)
        return min(share(part, word.start + (i + 0.5) * step) for i, part in enumerate(own))

    return np.array([weakest(word) for word in words])


def arc_posteriors(lattice: Lattice, weights: Weights, scale: float = 1.0) -> np.ndarray:
    costs = scale * lattice.totals(weights)
    forward, backward = lattice.distances(costs, add=True)
    return np.exp(backward[0] - forward[lattice.source] - costs - backward[lattice.target])


def scoring_units(text: str) -> tuple[str, ...]:
    return tuple(text) if has_han(text) else (text,)
