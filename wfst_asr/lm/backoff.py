"""Back-off weights that make each history's probabilities sum to one."""

from typing import NamedTuple

import numpy as np

from wfst_asr.lm.ngram import IMPOSSIBLE, START, NgramModel

_NEGLIGIBLE = 1e-6
"""Less probability than this is lost in the rounding of single-precision costs."""


class Masses(NamedTuple):
    """Per n-gram: its probability, and its word's after a history one word shorter.

    Per history: what each of the two leaves over for the words that are not listed.
    """

    own: np.ndarray
    lower: np.ndarray
    history: np.ndarray
    own_left: np.ndarray
    lower_left: np.ndarray


def masses(lm: NgramModel, order: int) -> Masses:
    """`history` indexes the n-grams of `order - 1`."""
    span, shorter = lm.nodes(order), lm.nodes(order - 1)
    history, size = lm.parent[span] - shorter.start, shorter.stop - shorter.start
    own = np.exp(-lm.costs[span].astype(float))
    lower = np.exp(-lm.step(lm.suffix[lm.parent[span]], lm.last_word[span])[0])
    own_left, lower_left = (1 - np.bincount(history, p, size) for p in (own, lower))
    return Masses(own, lower, history, own_left, lower_left)


def normalised(lm: NgramModel) -> NgramModel:
    """Keep the n-grams' costs where possible, and set the back-off weights to match."""
    result = NgramModel(lm.symbols, lm.bounds, lm.keys, lm.costs.copy(), np.zeros_like(lm.costs))
    result.costs[result.nodes(1)] += np.log(np.exp(-lm.costs[lm.nodes(1)].astype(float)).sum())
    result.costs[START + 1] = IMPOSSIBLE
    for order in range(2, lm.order + 1):
        _, _, history, own_left, lower_left = masses(result, order)
        # Where nothing is left to give, or nobody to give it to, scale the whole history.
        stuck = (own_left < _NEGLIGIBLE) | (lower_left < _NEGLIGIBLE)
        lower_left = np.maximum(lower_left, _NEGLIGIBLE)
        total = np.where(stuck, np.maximum(1 - own_left, 0) + _NEGLIGIBLE, 1)
        own_left = np.where(stuck, _NEGLIGIBLE / total, own_left)
        result.costs[result.nodes(order)] += np.log(total)[history]
        result.backoffs[result.nodes(order - 1)] = np.log(lower_left / own_left)
    np.clip(result.costs, 0, IMPOSSIBLE, out=result.costs)
    return result
