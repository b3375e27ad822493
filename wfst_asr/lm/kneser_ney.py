"""Interpolated modified Kneser-Ney estimation (Chen and Goodman, 1998)."""

from collections.abc import Iterable, Sequence

import numpy as np

from wfst_asr.io.errors import require
from wfst_asr.lm.ngram import END, IMPOSSIBLE, MARKERS, ROOT, START, UNKNOWN, NgramModel

MAX_ORDER = 10
_FALLBACK_DISCOUNTS = np.array([0, 0.5, 1, 1.5])


def train_lm(
    sentences: Iterable[Sequence[str]], order: int, vocabulary: Iterable[str] | None = None
) -> NgramModel:
    """Every word of `vocabulary` gets a probability, and any other word counts as `<unk>`."""
    require(1 <= order <= MAX_ORDER, f"the order must be from 1 to {MAX_ORDER}")
    symbols, tokens = _encode(sentences, vocabulary)
    require(len(tokens) > 0, "there is no sentence to train on")
    lm, counts = _count(symbols, tokens, order)
    counts = _continuation_counts(lm, counts)
    probability = np.empty(len(counts))
    probability[ROOT] = 1 / (len(symbols) - 1)  # Uniform over everything but <s>.
    for k in range(1, order + 1):
        span, histories = lm.nodes(k), lm.nodes(k - 1)
        history, size = lm.parent[span] - histories.start, histories.stop - histories.start
        discount = discounts(counts[span])[np.minimum(counts[span], 3)]
        total = np.bincount(history, counts[span], size)
        freed = np.bincount(history, discount, size)
        weight = np.divide(freed, total, out=np.ones(size), where=total > 0)
        own = (counts[span] - discount) / total[history]
        probability[span] = own + weight[history] * probability[lm.suffix[span]]
        lm.backoffs[histories] = -np.log(weight)
    lm.costs[:] = -np.log(probability)
    lm.costs[ROOT], lm.backoffs[ROOT], lm.costs[START + 1] = 0, 0, IMPOSSIBLE
    return lm


def discounts(counts: np.ndarray) -> np.ndarray:
    """What to take from counts of 0, 1, 2, and 3 or more. Fixed where the text is too small."""
    n = np.bincount(np.minimum(counts, 5), minlength=6)[1:5]
    if not n.all():
        return _FALLBACK_DISCOUNTS
    count = np.arange(1, 4)
    estimate = count - (count + 1) * n[0] / (n[0] + 2 * n[1]) * n[1:] / n[:3]
    return np.append(0, estimate) if (estimate > 0).all() else _FALLBACK_DISCOUNTS


def _encode(
    sentences: Iterable[Sequence[str]], vocabulary: Iterable[str] | None
) -> tuple[list[str], np.ndarray]:
    """The symbols, and the whole text as their ids, with markers around each sentence."""
    ids = {word: i for i, word in enumerate(dict.fromkeys((*MARKERS, *(vocabulary or ()))))}
    tokens: list[int] = []
    for sentence in sentences:
        if vocabulary is None:
            words = [ids.setdefault(word, len(ids)) for word in sentence]
        else:
            words = [ids.get(word, UNKNOWN) for word in sentence]
        tokens += (START, *(word for word in words if word not in (START, END)), END)
    return list(ids), np.array(tokens, np.int64)


def _count(symbols: list[str], tokens: np.ndarray, order: int) -> tuple[NgramModel, np.ndarray]:
    """The trie of the text's n-grams, with no costs yet, and how often each node occurs."""
    size = len(symbols)
    keys, counts = [np.arange(-1, size)], [np.bincount(tokens + 1, minlength=size + 1)]
    bounds = [0, 1, size + 1]
    ends, nodes = np.arange(len(tokens)), tokens + 1
    for _ in range(1, order):
        goes_on = tokens[ends] != END
        ends = ends[goes_on] + 1
        longer = nodes[goes_on] * size + tokens[ends]
        unique, inverse, count = np.unique(longer, return_inverse=True, return_counts=True)
        nodes = bounds[-1] + inverse
        keys.append(unique)
        counts.append(count)
        bounds.append(bounds[-1] + len(unique))
    costs, backoffs = np.zeros((2, bounds[-1]), np.float32)
    lm = NgramModel(symbols, bounds, np.concatenate(keys), costs, backoffs)
    return lm, np.concatenate(counts)


def _continuation_counts(lm: NgramModel, counts: np.ndarray) -> np.ndarray:
    """Count the different words before each n-gram.

    The longest n-grams, and those that start with <s>, have none and keep their plain counts.
    """
    before = np.bincount(lm.suffix[lm.bounds[2] :], minlength=len(counts))
    adjusted = np.where(before > 0, before, counts)
    adjusted[START + 1] = 0
    return adjusted
