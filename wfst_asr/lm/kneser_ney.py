"""Interpolated modified Kneser-Ney estimation (Chen and Goodman, 1998)."""

from collections.abc import Iterable

import numpy as np

from wfst_asr.io.errors import require
from wfst_asr.lm.ngram import IMPOSSIBLE, MARKERS, ROOT, START, UNKNOWN, NgramModel
from wfst_asr.lm.tokens import Sentences, Tokens
from wfst_asr.runtime.jit import inline, kernel, prefetch

MAX_ORDER = 10
_FALLBACK_DISCOUNTS = np.array([0, 0.5, 1, 1.5])
_AHEAD = 32


def train_lm(
    sentences: Sentences | Tokens, order: int, vocabulary: Iterable[str] | None = None
) -> NgramModel:
    """Every word of `vocabulary` gets a probability, and any other word counts as `<unk>`."""
    require(1 <= order <= MAX_ORDER, f"the order must be from 1 to {MAX_ORDER}")
    symbols, tokens = Tokens.of(sentences)
    require(len(tokens) > 0, "there is no sentence to train on")
    require(len(tokens) < 2**31, "the text has more than two billion words")
    if vocabulary is not None:
        ids = {word: i for i, word in enumerate(dict.fromkeys((*MARKERS, *vocabulary)))}
        tokens = np.array([ids.get(word, UNKNOWN) for word in symbols], np.int32)[tokens]
        symbols = list(ids)
    bounds, (parent, word, suffix, counts) = _count(tokens, len(symbols), order)
    counts[START + 1] = 0
    probability, weight = np.ones((2, len(counts)), np.float32)
    probability[ROOT] = 1 / (len(symbols) - 1)  # Uniform over everything but <s>.
    for start, end in zip(bounds[1:], bounds[2:], strict=False):
        discount = discounts(counts[start:end])
        _interpolate(start, end, parent, suffix, counts, discount, probability, weight)
    costs, backoffs = (np.negative(np.log(p, out=p), out=p) for p in (probability, weight))
    costs[ROOT], backoffs[ROOT], costs[START + 1] = 0, 0, IMPOSSIBLE
    keys = parent * np.int64(len(symbols))
    keys += word
    lm = NgramModel(symbols, bounds, keys, costs, backoffs)
    lm.parent, lm.last_word, lm.suffix = parent, word, suffix
    return lm


def discounts(counts: np.ndarray) -> np.ndarray:
    """What to take from counts of 0, 1, 2, and 3 or more. Fixed where the text is too small."""
    n = np.array([np.count_nonzero(counts == count) for count in range(1, 5)])
    if not n.all():
        return _FALLBACK_DISCOUNTS
    count = np.arange(1, 4)
    estimate = count - (count + 1) * n[0] / (n[0] + 2 * n[1]) * n[1:] / n[:3]
    return np.append(0, estimate) if (estimate > 0).all() else _FALLBACK_DISCOUNTS


def _count(tokens: np.ndarray, size: int, order: int) -> tuple[list[int], list[np.ndarray]]:
    """The trie of the text's n-grams: its bounds, and each node's parent, word, suffix and count.

    The count is that of the different words before the n-gram. The longest n-grams, and those
    that start with <s>, have none and keep their plain counts.
    """
    # Room for the worst case costs nothing until it is written to.
    columns = [np.zeros(size + 1 + (order - 1) * len(tokens), np.int32) for _ in range(4)]
    parent, word, _, counts = columns
    parent[ROOT], word[ROOT], word[1 : size + 1] = -1, size - 1, np.arange(size)
    np.add.at(counts[1:], tokens, np.int32(1))
    starts = np.cumsum(counts[:size], dtype=np.int64)
    places, bounds = np.empty_like(tokens), [0, 1, size + 1]
    _sort_places(tokens, starts.copy(), places)
    for _ in range(1, order):
        bounds.append(_lengthen(tokens, starts, places, bounds[-2], bounds[-1], *columns))
    return bounds, [column[: bounds[-1]] for column in columns]


@kernel
def _sort_places(tokens: np.ndarray, free: np.ndarray, places: np.ndarray) -> None:
    for place in range(len(tokens)):
        places[free[tokens[place]]] = place
        free[tokens[place]] += 1


@kernel
def _lengthen(
    tokens: np.ndarray,
    starts: np.ndarray,
    places: np.ndarray,
    first: int,
    end: int,
    parent: np.ndarray,
    word: np.ndarray,
    suffix: np.ndarray,
    counts: np.ndarray,
) -> int:
    """Add the order after the nodes `first` to `end - 1`, and return where it ends.

    `places` lists where in the text each of those n-grams starts, in the order of their nodes.
    Dealing these out by the word before them sorts the longer n-grams without a comparison.
    """
    dealt, free, at = np.empty((len(tokens), 2), np.int32), starts.copy(), 0
    for node in range(first, end):
        stop = at + counts[node]
        if counts[node] and tokens[places[at]] != START:
            counts[node] = 0
            for i in range(at, stop):
                prefetch(tokens, places[min(i + _AHEAD, len(places) - 1)] - 1)
                before = tokens[places[i] - 1]
                dealt[free[before], 0], dealt[free[before], 1] = places[i] - 1, node
                free[before] += 1
        at = stop
    new, at, history = end - 1, 0, first
    for before in range(len(starts)):
        for i in range(starts[before], free[before]):
            node = dealt[i, 1]
            if i == starts[before] or node != suffix[new]:
                # The history is this word before the suffix's own history.
                while suffix[history] != parent[node] or _first_word(parent, history) != before:
                    history += 1
                new += 1
                parent[new], word[new], suffix[new] = history, word[node], node
                counts[node] += 1
            counts[new] += 1
            places[at] = dealt[i, 0]
            at += 1
    return new + 1


@inline
def _first_word(parent: np.ndarray, node: int) -> int:
    while parent[node] != ROOT:
        node = parent[node]
    return node - 1


@kernel
def _interpolate(
    start: int,
    end: int,
    parent: np.ndarray,
    suffix: np.ndarray,
    counts: np.ndarray,
    discount: np.ndarray,
    probability: np.ndarray,
    weight: np.ndarray,
) -> None:
    """The probabilities of one order's nodes, and the weights that their histories leave over."""
    while start < end:
        stop, total, freed = start, 0.0, 0.0
        while stop < end and parent[stop] == parent[start]:
            total, freed = total + counts[stop], freed + discount[min(counts[stop], 3)]
            stop += 1
        weight[parent[start]] = freed / total
        for node in range(start, stop):
            own = counts[node] - discount[min(counts[node], 3)]
            probability[node] = (own + freed * probability[suffix[node]]) / total
        start = stop
