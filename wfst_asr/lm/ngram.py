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
from wfst_asr.runtime.jit import inline, kernel

MARKERS = ("<s>", "</s>", "<unk>")
START, END, UNKNOWN = range(len(MARKERS))
ROOT = 0
IMPOSSIBLE = 99 * log(10)
"""The cost of probability zero, which ARPA files write as -99."""

_UNSEEN_MARGIN = log(10)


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
def _look_up(tables: Tables, history: int, word_id: int) -> tuple[float, int]:
    """The cost of a word after a history, and the longest n-gram that ends in it."""
    cost = 0.0
    while history != ROOT:
        low, high = tables.first[history], tables.first[history + 1]
        while low < high:
            middle = (low + high) >> 1
            if tables.word[middle] < word_id:
                low = middle + 1
            else:
                high = middle
        if low < tables.first[history + 1] and tables.word[low] == word_id:
            return cost + tables.cost[low], low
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


def is_possible(cost: np.ndarray) -> np.ndarray:
    return cost < IMPOSSIBLE - 1


class NgramScorer:
    """What it takes to price sentences. `symbols` starts with the markers, in either case."""

    start_state = START + 1
    end_word = END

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
        state, costs = self.start_state, []
        for word in (*self.word_ids(words).tolist(), END):
            cost, state = advance(self.tables, state, word)
            costs.append(cost)
        return costs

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
    def from_ngrams(cls, symbols: Sequence[str], orders: Sequence[Ngrams]) -> Self:
        """Build a model from n-grams in any sequence. Of duplicates, the first counts.

        A history that is not listed as an n-gram gets the cost that backing off gives it.
        """
        size = len(symbols)
        costs, backoffs = np.zeros((2, size + 1), np.float32)
        costs[1:] = IMPOSSIBLE
        nodes, rows = np.unique(orders[0].ids[:, 0] + 1, return_index=True)
        costs[nodes], backoffs[nodes] = orders[0].cost[rows], orders[0].backoff[rows]
        model = cls(symbols, (0, 1, size + 1), np.arange(-1, size), costs, backoffs)
        prefixes = [ngrams.ids[:, 0].astype(np.int64) + 1 for ngrams in orders[1:]]
        for k in range(1, len(orders)):
            keys = [p * size + n.ids[:, k] for p, n in zip(prefixes, orders[k:], strict=True)]
            model = model._with_order(keys, orders[k])
            prefixes = [np.searchsorted(model.keys, longer) for longer in keys[1:]]
        model.backoffs[model.bounds[-2] :] = 0
        return model

    def _with_order(self, keys: list[np.ndarray], ngrams: Ngrams) -> Self:
        """One more order: `keys[0]` are those of `ngrams`, the rest of longer ones' prefixes."""
        unique, rows = np.unique(np.concatenate(keys), return_index=True)
        listed = rows < len(ngrams.cost)
        costs, backoffs = np.zeros((2, len(unique)), np.float32)
        costs[listed], backoffs[listed] = ngrams.cost[rows[listed]], ngrams.backoff[rows[listed]]
        if not listed.all():
            costs[~listed] = self.step(*np.divmod(unique[~listed], len(self.symbols)))[0]
        pairs = ((self.keys, unique), (self.costs, costs), (self.backoffs, backoffs))
        bounds = (*self.bounds, self.bounds[-1] + len(unique))
        return type(self)(self.symbols, bounds, *(np.concatenate(pair) for pair in pairs))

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

    def ngrams(self, order: int) -> Ngrams:
        span = self.nodes(order)
        ids = np.empty((span.stop - span.start, order), np.int32)
        nodes = np.arange(span.start, span.stop)
        for column in reversed(range(order)):
            ids[:, column], nodes = self.last_word[nodes], self.parent[nodes]
        return Ngrams(ids, self.costs[span], self.backoffs[span])

    @cached_property
    def parent(self) -> np.ndarray:
        """Each n-gram's history. That of the root is -1."""
        return (self.keys // len(self.symbols)).astype(np.int32)

    @cached_property
    def last_word(self) -> np.ndarray:
        return (self.keys - self.parent * np.int64(len(self.symbols))).astype(np.int32)

    @cached_property
    def suffix(self) -> np.ndarray:
        """Where each n-gram backs off to: its longest proper suffix that is a node."""
        suffix = np.zeros(len(self.keys), np.int32)
        for order in range(2, self.order + 1):
            span = self.nodes(order)
            suffix[span] = self._step(suffix[self.parent[span]], self.last_word[span], suffix)[1]
        return suffix

    def step(self, states: np.ndarray, words: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`advance` for arrays: the words' costs, and the longest n-grams that end in them."""
        return self._step(states.astype(np.int32), words.astype(np.int32), self.suffix)

    def _step(
        self, states: np.ndarray, words: np.ndarray, suffix: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        tables = Tables(self._first, self.last_word, self.costs, self.backoffs, suffix)
        costs, nodes = np.empty(len(words)), np.empty(len(words), np.int32)
        _look_up_all(tables, states, words, costs, nodes)
        return costs, nodes

    @cached_property
    def tables(self) -> Tables:  # type: ignore[override]
        costs = self.costs.copy()
        if not is_possible(costs[UNKNOWN + 1]):
            costs[UNKNOWN + 1] = unseen_cost(costs[self.nodes(1)])
        return Tables(self._first, self.last_word, costs, self.backoffs, self.suffix)

    @cached_property
    def _first(self) -> np.ndarray:
        return np.cumsum(np.bincount(self.parent + 1, minlength=len(self.keys) + 1), dtype=np.int32)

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
