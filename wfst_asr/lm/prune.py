"""Entropy pruning (Stolcke, 1998)."""

import numpy as np

from wfst_asr.io.errors import require
from wfst_asr.lm.backoff import masses, normalised
from wfst_asr.lm.ngram import NgramModel, frequencies

_TINY = 1e-12


def prune(lm: NgramModel, threshold: float | None = None, size: int | None = None) -> NgramModel:
    """Drop the n-grams that matter least. Unigrams stay.

    Give either `threshold`, the relative rise in perplexity below which an n-gram goes, or
    `size`, the number of n-grams to keep above the unigrams.
    """
    require((threshold is None) != (size is None), "give either a threshold or a size")
    worth = entropy_losses(lm)
    # An n-gram cannot outlive its history.
    for order in range(lm.order, 2, -1):
        np.maximum.at(worth, lm.parent[lm.nodes(order)], worth[lm.nodes(order)])
    if size is not None:
        require(size >= 0, "the size must not be negative")
        keep = np.zeros(len(worth), bool)
        keep[np.argsort(-worth, kind="stable")[: lm.bounds[2] + size]] = True
    elif threshold is not None:
        require(0 <= threshold < np.inf, "the threshold must not be negative")
        keep = worth >= np.log1p(threshold)
    return normalised(_subset(lm, keep))


def entropy_losses(lm: NgramModel) -> np.ndarray:
    """For each n-gram, the relative entropy from the model to the model without it."""
    losses, frequency = np.full(len(lm.keys), np.inf), frequencies(lm)
    for order in range(2, lm.order + 1):
        span = lm.nodes(order)
        own, lower, history, own_left, lower_left = masses(lm, order)
        own_left, lower_left = (np.maximum(left[history], _TINY) for left in (own_left, lower_left))
        log_weight = np.log((own_left + own) / (lower_left + lower))
        for_word = own * (np.log(own / lower) - log_weight)
        for_others = own_left * (np.log(own_left / lower_left) - log_weight)
        losses[span] = frequency[lm.parent[span]] * np.maximum(for_word + for_others, 0)
    return losses


def _subset(lm: NgramModel, keep: np.ndarray) -> NgramModel:
    before = np.append(0, np.cumsum(keep))
    keys = before[lm.parent[keep]] * len(lm.symbols) + lm.last_word[keep]
    keys[0] = -1
    bounds = np.unique(before[list(lm.bounds)]).tolist()  # Orders left empty go too.
    return NgramModel(lm.symbols, bounds, keys, lm.costs[keep], lm.backoffs[keep])
