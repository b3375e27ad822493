"""Linear interpolation of n-gram models into one back-off model."""

from collections import Counter
from collections.abc import Sequence
from itertools import chain

import numpy as np

from wfst_asr.io.errors import require
from wfst_asr.lm.backoff import normalised
from wfst_asr.lm.matching import respelled
from wfst_asr.lm.ngram import IMPOSSIBLE, MARKERS, ROOT, START, UNKNOWN, NgramModel, Ngrams
from wfst_asr.lm.tokens import Sentences, Tokens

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


def mix_domains(
    models: Sequence[NgramModel], weights: Sequence[Sequence[float]], priors: Sequence[float]
) -> NgramModel:
    """Bayesian interpolation (Allauzen and Riley, 2011), for text that comes from several domains.

    Each domain has a prior, and a row of `weights` that mixes the models as `mix` would. After a
    history, each domain counts by how likely it is to have produced that history. So a few digits
    predict more digits, however rare digit strings are.
    """
    table, prior = np.array(weights, np.float32), np.array(priors, np.float32)
    require(table.shape == (len(prior), len(models)), "give each domain a weight for each model")
    usable = (table >= 0).all() and table.any(axis=1).all() and (prior > 0).all()
    require(usable and np.isfinite(table.sum() + prior.sum()), "the weights must be positive")
    table /= table.sum(axis=1, keepdims=True)
    prior /= prior.sum()
    union = _union(models, _shared_symbols(models, (prior @ table).tolist()))
    # A column starts as an n-gram's probability in each domain, and ends as their posteriors.
    beliefs = np.zeros((len(prior), len(union.keys)), np.float32)
    for lm, column in zip(models, table.T, strict=True):
        own = _probabilities(lm, union).astype(np.float32)
        for row in np.flatnonzero(column):
            beliefs[row] += column[row] * own
    beliefs[:, ROOT] = prior
    for order in range(1, union.order + 1):
        span = union.nodes(order)
        joint = beliefs[:, span] * beliefs[:, union.parent[span]]
        total = joint.sum(axis=0, dtype=float)
        union.costs[span] = -np.log(np.maximum(total, np.exp(-IMPOSSIBLE)))
        beliefs[:, span] = joint / np.where(total > 0, total, 1)
        beliefs[:, START + 1] = prior
    return normalised(union)


def in_one_case(models: Sequence[NgramModel]) -> list[NgramModel]:
    """Each takes the earlier ones' letter case, but for words that it tells apart by case."""
    matched: list[NgramModel] = []
    for lm in models:
        forms = Counter(map(str.lower, lm.words))
        distinct = (word for word in lm.words if forms[word.lower()] > 1)
        matched.append(respelled(lm, chain(*(other.words for other in matched), distinct)))
    return matched


def estimate_weights(models: Sequence[NgramModel], sentences: Sentences | Tokens) -> list[float]:
    """The weights that make held-out `sentences` most likely, by EM."""
    text = Tokens.of(sentences)
    require(len(text.ids) > 0, "there is no held-out sentence")
    table = np.array([_word_probabilities(lm, text) for lm in models]).T
    table = table[table.any(axis=1)]
    weights = np.full(len(models), 1 / len(models))
    for _ in range(_MAX_EM_STEPS):
        previous, weights = weights, weights * (table / (table @ weights)[:, None]).mean(axis=0)
        if np.abs(weights - previous).max() < _TOLERANCE:
            break
    return np.maximum(weights, _TOLERANCE).tolist()


def _word_probabilities(lm: NgramModel, text: Tokens) -> np.ndarray:
    ids = lm.word_ids(text.symbols)[text.ids]
    return np.exp(-lm.price(ids)) * ((ids != UNKNOWN) & (ids != START))


def _shared_symbols(models: Sequence[NgramModel], weights: Sequence[float]) -> list[str]:
    """Common words first: their small ids make the compact form smaller."""
    probability: dict[str, float] = {}
    for lm, weight in zip(models, weights, strict=True):
        for word, cost in lm.unigram_costs().items():
            probability[word] = probability.get(word, 0) + weight * np.exp(-cost)
    # A marker keeps the capitals that any of the models gives it.
    markers = (min(lm.symbols[i] for lm in models) for i in range(len(MARKERS)))
    return [*markers, *sorted(probability, key=lambda word: -probability[word])]


def _union(models: Sequence[NgramModel], symbols: list[str]) -> NgramModel:
    """A trie of all the models' n-grams, with no costs yet."""
    index, markers = {symbol: i for i, symbol in enumerate(symbols)}, range(len(MARKERS))
    renumbered = [(lm, np.array([*markers, *map(index.get, lm.words)], np.int32)) for lm in models]
    orders = []
    for k in range(1, max(lm.order for lm in models) + 1):
        ids = np.concatenate([new[lm.ngrams(k).ids] for lm, new in renumbered if lm.order >= k])
        orders.append(Ngrams(ids, *np.zeros((2, len(ids)), np.float32)))
    return NgramModel.from_ngrams(symbols, orders)


def _probabilities(lm: NgramModel, union: NgramModel) -> np.ndarray:
    """What `lm` gives each n-gram of `union`."""
    words = lm.word_ids((*MARKERS, *union.words))[union.last_word]
    costs, states = np.zeros(len(words)), np.zeros(len(words), np.int32)
    for order in range(1, union.order + 1):
        span = union.nodes(order)
        costs[span], states[span] = lm.step(states[union.parent[span]], words[span])
    return np.exp(-costs) * ((words != UNKNOWN) | (union.last_word == UNKNOWN))
