"""The small probability that a word gets when a user adds it."""

from collections.abc import Sequence
from math import log

import numpy as np

from wfst_asr.lm.ngram import MARKERS, NgramModel, Ngrams

_WORD_PROBABILITY = 3e-4  # that of a word among the commonest few hundred
_MAX_SHARE = 0.1


def share(count: int) -> float:
    """The weight of so many new words or phrases, beside 1 for the model that they join."""
    return min(count * _WORD_PROBABILITY, _MAX_SHARE)


def added_cost(count: int) -> float:
    """The unigram cost of each of so many new words."""
    return log(count * (1 + 1 / share(count)))


def uniform(words: Sequence[str]) -> NgramModel:
    ids = len(MARKERS) + np.arange(len(words))[:, None]
    unigrams = Ngrams(ids, np.full(len(words), log(len(words))), np.zeros(len(words)))
    return NgramModel.from_ngrams([*MARKERS, *words], [unigrams])
