"""Back-off n-gram models, held as a trie in flat arrays.

Every n-gram is a node, and node 0 is the empty history. Nodes are sorted by their key,
`parent * len(symbols) + word`, which also sorts them by order and keeps siblings together.
Every symbol has a unigram, so symbol `w` is node `w + 1`. Costs are negative natural logs.
"""

from collections.abc import Iterable, Sequence
from functools import cached_property
from math import log
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from wfst_asr.io.errors import InputError
from wfst_asr.lm import compact
from wfst_asr.runtime.jit import inline, kernel, prefetch

MARKERS = ("<s>", "</s>", "<unk>")
START, END, UNKNOWN = range(len(MARKERS))
ROOT = 0
IMPOSSIBLE = 99 * log(10)
"""The cost of probability zero, which ARPA files write as -99."""

_UNSEEN_MARGIN = log(10)
_AHEAD = 8  # look-ups


class Ngrams(NamedTuple):
    """The n-grams of one order. `ids` has a row of symbol ids for each."""

    ids: np.ndarray
    cost: np.ndarray
    backoff: np.ndarray


class Tables(NamedTuple):
    """What `advance` needs. The children of node `n` are `first[n]` to `first[n + 1] - 1`."""

    first: np.ndarray
    word: np.ndarray
    cost: np.ndarray
    backoff: np.ndarray
    suffix: np.ndarray


@inline
def _child(first: np.ndarray, word: np.ndarray, node: int, word_id: int) -> int:
    """The n-gram that a word makes of a node, or -1."""
    low, count = first[node], first[node + 1] - first[node]
    while count > 1:  # Halving without a branch is faster, since no guess at one is right.
        half = count >> 1
        low += half * (word[low + half] <= word_id)
        count -= half
    return low if count and word[low] == word_id else -1


@kernel
def _children(
    first: np.ndarray, word: np.ndarray, nodes: np.ndarray, ids: np.ndarray
) -> np.ndarray:
    found = np.empty(len(nodes), np.int32)
    for i in range(len(nodes)):
        prefetch(first, nodes[min(i + 2 * _AHEAD, len(nodes) - 1)])
        soon = nodes[min(i + _AHEAD, len(nodes) - 1)]
        prefetch(word, first[soon] + (first[soon + 1] - first[soon]) // 2)
        is_same = i and nodes[i] == nodes[i - 1] and ids[i] == ids[i - 1]
        found[i] = found[i - 1] if is_same else _child(first, word, nodes[i], ids[i])
    return found


@inline
def _look_up(tables: Tables, history: int, word_id: int) -> tuple[float, int]:
    """The cost of a word after a history, and the longest n-gram that ends in it."""
    cost = 0.0
    while history != ROOT:
        node = _child(tables.first, tables.word, history, word_id)
        if node >= 0:
            return cost + tables.cost[node], node
        cost += tables.backoff[history]
        history = tables.suffix[history]
    return cost + tables.cost[word_id + 1], word_id + 1


@kernel
def _look_up_all(
    tables: Tables, states: np.ndarray, words: np.ndarray, costs: np.ndarray, nodes: np.ndarray
) -> None:
    for i in range(len(words)):
        costs[i], nodes[i] = _look_up(tables, states[i], words[i])


@kernel
def advance(tables: Tables, state: int, word_id: int) -> tuple[float, int]:
    """The cost of a word in a state, and the state after it."""
    cost, node = _look_up(tables, state, word_id)
    # Forget what cannot matter, so that paths with the same future share a state.
    while node != ROOT and tables.first[node] == tables.first[node + 1]:
        if tables.backoff[node] != 0:
            break
        node = tables.suffix[node]
    return cost, node


@kernel
def _price(tables: Tables, ids: np.ndarray) -> np.ndarray:
    costs, state = np.zeros(len(ids)), ROOT
    for i in range(len(ids)):
        if ids[i] == START:
            state = START + 1
        else:
            costs[i], state = _look_up(tables, state, ids[i])
    return costs


def is_possible(cost: np.ndarray) -> np.ndarray:
    return cost < IMPOSSIBLE - 1


class NgramScorer:
    """What it takes to price sentences. `symbols` starts with the markers, in either case."""

    start_state = START + 1

    def __init__(self, symbols: Sequence[str], tables: Tables):
        self.symbols, self.tables = tuple(symbols), tables

    def __contains__(self, word: str) -> bool:
        return self._ids.get(word, UNKNOWN) != UNKNOWN

    def word_ids(self, words: Iterable[str]) -> np.ndarray:
        """Ids for `advance`. They index `symbols`; words outside it get `UNKNOWN`."""
        return np.array([self._ids.get(word, UNKNOWN) for word in words], np.int32)

    def spelling(self, word: str) -> str:
        """The word itself if the model has it, or else its likeliest form in another case."""
        return word if word in self._ids else self._by_lower_case.get(word.lower(), word)

    def cost(self, words: Sequence[str]) -> float:
        """The cost of a sentence, with its end."""
        return sum(self.word_costs(words))

    def word_costs(self, words: Sequence[str]) -> list[float]:
        """The cost of each word of a sentence, and last that of its end."""
        return self.price(np.array([START, *self.word_ids(words), END], np.int32))[1:].tolist()

    def price(self, ids: np.ndarray) -> np.ndarray:
        """The cost of each id of a text, in which every sentence starts with `START`, for free."""
        return _price(self.tables, ids)

    @cached_property
    def _ids(self) -> dict[str, int]:
        return {symbol: i for names in (MARKERS, self.symbols) for i, symbol in enumerate(names)}

    @cached_property
    def _by_lower_case(self) -> dict[str, str]:
        rarest_first = np.argsort(-self.tables.cost[1 : len(self.symbols) + 1]).tolist()
        return {self.symbols[i].lower(): self.symbols[i] for i in rarest_first}


class NgramModel(NgramScorer):
    """The whole model, which makes its tables on demand. `bounds[k]` is order k's first node."""

    def __init__(
        self,
        symbols: Sequence[str],
        bounds: Sequence[int],
        keys: np.ndarray,
        costs: np.ndarray,
        backoffs: np.ndarray,
    ):
        self.symbols, self.bounds = tuple(symbols), tuple(bounds)
        self.keys, self.costs, self.backoffs = keys, costs, backoffs

    @classmethod
    def from_ngrams(cls, symbols: Sequence[str], orders: list[Ngrams]) -> Self:
        """Build a model from n-grams in any sequence. Of duplicates, the first counts.

        A history that is not listed as an n-gram gets the cost that backing off gives it.
        The list of `orders` is emptied on the way, to spare memory.
        """
        size = len(symbols)
        costs, backoffs = np.zeros((2, size + 1), np.float32)
        costs[1:] = IMPOSSIBLE
        nodes, rows = np.unique(orders[0].ids[:, 0] + 1, return_index=True)
        costs[nodes], backoffs[nodes] = orders[0].cost[rows], orders[0].backoff[rows]
        model = cls(symbols, (0, 1, size + 1), np.arange(-1, size), costs, backoffs)
        del orders[0]
        prefixes = [ngrams.ids[:, 0].astype(np.int32) + 1 for ngrams in orders]
        while orders:
            keys = prefixes.pop(0) * np.int64(size) + orders[0].ids[:, model.order]
            weights = list(orders.pop(0)[1:])
            longer = [(p, n.ids[:, model.order]) for p, n in zip(prefixes, orders, strict=True)]
            model, prefixes = model._extended(keys, weights, longer)
        model.backoffs[model.bounds[-2] :] = 0
        return model

    def _extended(
        self, keys: np.ndarray, weights: list[np.ndarray], longer: Sequence[tuple[np.ndarray, ...]]
    ) -> tuple[Self, list[np.ndarray]]:
        """With one more order, and the node in it of each of the `longer` n-grams' prefixes.

        Those are given as the node that they have reached, and their next word.
        """
        model, size = self._with_order(keys, *weights), np.int64(len(self.symbols))
        reached = [_children(model.first, model.last_word, *pair) for pair in longer]
        unlisted = [p[r < 0] * size + w[r < 0] for (p, w), r in zip(longer, reached, strict=True)]
        if any(map(len, unlisted)):
            return self._extended(np.concatenate([keys, *unlisted]), weights, longer)
        return model, reached

    def _with_order(self, keys: np.ndarray, costs: np.ndarray, backoffs: np.ndarray) -> Self:
        """Any `keys` past the costs are those of unlisted histories."""
        if len(keys) > len(costs) or not (keys[:-1] < keys[1:]).all():
            rows = np.argsort(keys).astype(np.int32)
            if (np.diff(np.sort(keys)) == 0).any():  # Only then is a slower, stable sort needed.
                rows = np.unique(keys, return_index=True)[1].astype(np.int32)
            keys, unlisted = keys[rows], rows >= len(costs)
            costs, backoffs = (np.pad(c, (0, 1)).take(rows, mode="clip") for c in (costs, backoffs))
            if unlisted.any():
                costs[unlisted] = self.step(*np.divmod(keys[unlisted], len(self.symbols)))[0]
        pairs = ((self.keys, keys), (self.costs, costs), (self.backoffs, backoffs))
        columns = (np.concatenate(pair, dtype=pair[0].dtype) for pair in pairs)
        return type(self)(self.symbols, (*self.bounds, self.bounds[-1] + len(keys)), *columns)

    @property
    def order(self) -> int:
        return len(self.bounds) - 2

    @property
    def counts(self) -> list[int]:
        """The number of n-grams of each order."""
        return np.diff(self.bounds[1:]).tolist()

    @cached_property
    def words(self) -> tuple[str, ...]:
        """The vocabulary, without the markers."""
        return self.symbols[len(MARKERS) :]

    def unigram_costs(self) -> dict[str, float]:
        costs = self.costs[len(MARKERS) + 1 : self.bounds[2]]
        return dict(zip(self.words, costs.tolist(), strict=True))

    def nodes(self, order: int) -> slice:
        return slice(self.bounds[order], self.bounds[order + 1])

    def ngrams(self, order: int, span: slice | None = None) -> Ngrams:
        """All of an order, or a `span` of its nodes."""
        span = span or self.nodes(order)
        ids = np.empty((span.stop - span.start, order), np.int32)
        nodes = np.arange(span.start, span.stop)
        for column in reversed(range(order)):
            ids[:, column], nodes = self.last_word[nodes], self.parent[nodes]
        return Ngrams(ids, self.costs[span], self.backoffs[span])

    @cached_property
    def parent(self) -> np.ndarray:
        """Each n-gram's history. That of the root is -1."""
        parent = np.empty(len(self.keys), np.int32)
        return np.floor_divide(self.keys, len(self.symbols), out=parent, casting="unsafe")

    @cached_property
    def last_word(self) -> np.ndarray:
        # The product wraps around, but so do the keys, and their difference fits.
        return self.keys.astype(np.int32) - self.parent * np.int32(len(self.symbols))

    @cached_property
    def suffix(self) -> np.ndarray:
        """Where each n-gram backs off to: its longest proper suffix that is a node."""
        suffix = np.zeros(len(self.keys), np.int32)
        for order in range(2, self.order + 1):
            span = self.nodes(order)
            histories, words = suffix[self.parent[span]], self.last_word[span]
            suffix[span] = _children(self.first, self.last_word, histories, words)
            while len(left := np.flatnonzero(suffix[span] < 0)):
                histories[left] = suffix[histories[left]]
                found = _children(self.first, self.last_word, histories[left], words[left])
                suffix[span][left] = found
        return suffix

    def step(self, states: np.ndarray, words: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`advance` for arrays: the words' costs, and the longest n-grams that end in them."""
        tables = Tables(self.first, self.last_word, self.costs, self.backoffs, self.suffix)
        costs, nodes = np.empty(len(words)), np.empty(len(words), np.int32)
        _look_up_all(tables, states.astype(np.int32), words.astype(np.int32), costs, nodes)
        return costs, nodes

    @cached_property
    def tables(self) -> Tables:  # type: ignore[override]
        costs = self.costs.copy()
        if not is_possible(costs[UNKNOWN + 1]):
            costs[UNKNOWN + 1] = unseen_cost(costs[self.nodes(1)])
        return Tables(self.first, self.last_word, costs, self.backoffs, self.suffix)

    @cached_property
    def first(self) -> np.ndarray:
        sizes = np.zeros(len(self.keys) + 1, np.int32)
        np.add.at(sizes, self.parent + 1, np.int32(1))
        return np.cumsum(sizes, out=sizes)

    def to_bytes(self) -> bytes:
        """The compact form, whose costs are rounded to `compact.COST_STEP`."""
        return compact.encode(self.symbols, self.bounds, self.keys, self.costs, self.backoffs)

    @classmethod
    def from_bytes(cls, data: bytes, source: str | Path) -> Self:
        model = cls(*compact.decode(data, source))
        if not has_markers(model.symbols):
            raise InputError(f"is a damaged {compact.KIND}: it lacks the sentence markers", source)
        return model


def has_markers(symbols: Sequence[str]) -> bool:
    return tuple(map(str.lower, symbols[: len(MARKERS)])) == MARKERS


def frequencies(lm: NgramModel) -> np.ndarray:
    """How often each n-gram occurs in the model's text, per word."""
    frequency = np.exp(-lm.costs.astype(float))
    frequency[START + 1] = frequency[END + 1]  # As many sentences start as end.
    for order in range(2, lm.order + 1):
        frequency[lm.nodes(order)] *= frequency[lm.parent[lm.nodes(order)]]
    return frequency


def unseen_cost(unigram_costs: np.ndarray) -> float:
    """The cost of a word that the model says nothing about: a tenth as likely as its rarest."""
    return float(unigram_costs[is_possible(unigram_costs)].max(initial=0)) + _UNSEEN_MARGIN
