"""Linear interpolation of n-gram models into one back-off model."""

from collections.abc import Sequence

import numpy as np

from wfst_asr.io.errors import require
from wfst_asr.lm.backoff import normalised
from wfst_asr.lm.ngram import IMPOSSIBLE, MARKERS, UNKNOWN, NgramModel, Ngrams

_MAX_EM_STEPS = 500
_TOLERANCE = 1e-6


def mix(models: Sequence[NgramModel], weights: Sequence[float]) -> NgramModel:
    """A model of every word and n-gram of `models`. The weights are scaled to sum to one.

    Each n-gram gets exactly the weighted sum of its probabilities. A model gives no
    probability to a word outside its own vocabulary.
    """
    require(len(weights) == len(models), f"give {len(models)} weights, one for each model")
    require(all(0 < weight < np.inf for weight in weights), "the weights must be positive")
    union = _union(models, _shared_symbols(models, weights))
    total = sum(w * _probabilities(lm, union) for lm, w in zip(models, weights, strict=True))
    union.costs[1:] = -np.log(np.maximum(total / np.sum(weights), np.exp(-IMPOSSIBLE)))[1:]
    return normalised(union)


def estimate_weights(
    models: Sequence[NgramModel], sentences: Sequence[Sequence[str]]
) -> list[float]:
    """The weights that make held-out `sentences` most likely, by EM."""
    require(len(sentences) > 0, "there is no held-out sentence")
    table = np.array([_word_probabilities(lm, sentences) for lm in models]).T
    table = table[table.any(axis=1)]
    weights = np.full(len(models), 1 / len(models))
    for _ in range(_MAX_EM_STEPS):
        previous, weights = weights, weights * (table / (table @ weights)[:, None]).mean(axis=0)
        if np.abs(weights - previous).max() < _TOLERANCE:
            break
    return np.maximum(weights, _TOLERANCE).tolist()


def _word_probabilities(lm: NgramModel, sentences: Sequence[Sequence[str]]) -> np.ndarray:
    costs = np.concatenate([lm.word_costs(words) for words in sentences])
    known = [word in lm for words in sentences for word in (*words, "</s>")]
    return np.exp(-costs) * known


def _shared_symbols(models: Sequence[NgramModel], weights: Sequence[float]) -> list[str]:
    """Common words first: their small ids make the compact form smaller."""
    probability: dict[str, float] = {}
    for lm, weight in zip(models, weights, strict=True):
        for word, cost in lm.unigram_costs().items():
            probability[word] = probability.get(word, 0) + weight * np.exp(-cost)
    return [*MARKERS, *sorted(probability, key=lambda word: -probability[word])]


def _union(models: Sequence[NgramModel], symbols: list[str]) -> NgramModel:
    """A trie of all the models' n-grams, with no costs yet."""
    index = {symbol: i for i, symbol in enumerate(symbols)}
    renumbered = [(lm, np.array([index[s] for s in lm.symbols], np.int32)) for lm in models]
    orders = []
    for k in range(1, max(lm.order for lm in models) + 1):
        ids = np.concatenate([new[lm.ngrams(k).ids] for lm, new in renumbered if lm.order >= k])
        orders.append(Ngrams(ids, *np.zeros((2, len(ids)), np.float32)))
    return NgramModel.from_ngrams(symbols, orders)


def _probabilities(lm: NgramModel, union: NgramModel) -> np.ndarray:
    """What `lm` gives each n-gram of `union`."""
    words = lm.word_ids(union.symbols)[union.last_word]
    costs, states = np.zeros(len(words)), np.zeros(len(words), np.int32)
    for order in range(1, union.order + 1):
        span = union.nodes(order)
        costs[span], states[span] = lm.step(states[union.parent[span]], words[span])
    return np.exp(-costs) * ((words != UNKNOWN) | (union.last_word == UNKNOWN))
