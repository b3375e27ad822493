"""Fitting how much a pause counts towards each mark, on recognised speech."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import minimize

from wfst_asr.chinese.punctuation import PAUSES, Delivery, PauseWeights
from wfst_asr.chinese.text_network import MARKS, TOKEN
from wfst_asr.corpus.error_rate import align_tokens

from .punctuation_examples import Example

# A few hundred marks cannot tell 、 from ， or ？ from 。 by their pauses.
_TIES = np.array(
    [[mark in group for mark in MARKS] for group in (("，", "、"), ("。", "？"))], float
)
_SMOOTHING = 0.5


def marks_after(words: Sequence[str], reference: Example) -> tuple[list[int], list[int]]:
    """The reference's mark after each recognised word, and its marks that fall inside one."""
    tokens = [TOKEN.findall(word) for word in words]
    at, said, heard = {}, 0, 0
    for own, other in align_tokens(reference.tokens, [token for word in tokens for token in word]):
        said, heard = said + (own is not None), heard + (other is not None)
        if own is not None and reference.marks[said - 1]:
            at[heard if said < len(reference.tokens) else sum(map(len, tokens))] = reference.marks[
                said - 1
            ]
    after = [at.pop(end, 0) for end in np.cumsum(list(map(len, tokens))).tolist()]
    return after, list(at.values())


def fit_pause_weights(
    marks: np.ndarray, pauses: np.ndarray, truth: np.ndarray, delivery: Delivery | None = None
) -> PauseWeights:
    """By logistic regression on the network's log probabilities `marks`, one row for each word.

    A longer pause never makes a mark less likely.
    """

    def weights(parameters: np.ndarray) -> PauseWeights:
        text, doubt, lengthening = parameters[:3].tolist()
        table = parameters[3:].reshape(len(PAUSES), -1).cumsum(axis=0) @ _TIES
        return PauseWeights(text, table, lengthening, doubt)

    def cost(parameters: np.ndarray) -> float:
        right = weights(parameters).weigh(marks, pauses, delivery)[np.arange(len(truth)), truth]
        return _SMOOTHING * (parameters[1:] ** 2).sum() - right.sum()

    free, rising = [(None, None)] * len(_TIES), [(0, None)] * (len(_TIES) * (len(PAUSES) - 1))
    start = np.r_[1.0, np.zeros(2 + len(_TIES) * len(PAUSES))]
    return weights(minimize(cost, start, bounds=[(0.1, 2), (0, 1), (0, None), *free, *rising]).x)
