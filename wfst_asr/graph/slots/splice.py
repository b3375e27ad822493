"""A grammar's graph with nonterminals, which each request replaces by its own lists.

The grammar is compiled once. A list is a prefix tree, compiled from the contexts in which its
nonterminal is entered, and on through the grammar until its own last phones no longer matter. Those
states are appended to a copy of the arrays, so the search sees an ordinary graph.
"""

from collections.abc import Collection, Mapping, Sequence

import numpy as np
import pynini

from wfst_asr.acoustic.units import SILENCE_COST, Units
from wfst_asr.graph.arrays import to_arrays
from wfst_asr.graph.flat import TARGET_HAS_EPSILONS, Graph
from wfst_asr.graph.g import acceptor_fst, acceptor_words
from wfst_asr.graph.l import Readings, pronunciation_costs
from wfst_asr.graph.slots.composition import Composition, by_source
from wfst_asr.graph.slots.spell import SILENCE_LABEL, Arcs, WordTree, spelled
from wfst_asr.graph.slots.text import TextCalls, TextGraph
from wfst_asr.io.errors import require

MAX_WORDS = 500_000
"""In all the lists, each counted once for every different way in which the grammar goes on."""

Phrases = Sequence[tuple[Sequence[str], float]]
"""The words and the cost of each entry of a list."""

_START, _END, _GRAMMAR = range(3)


class Template:
    """`slots` are the words of `acceptor` that stand for lists. In `graph` they lead nowhere.

    `text` is the word that stands for free speech, with its graph.
    """

    def __init__(
        self,
        units: Units,
        acceptor: pynini.Fst,
        slots: Collection[str],
        readings: Readings,
        text: tuple[str, TextGraph] | None = None,
    ):
        self._units = units
        self._words = words = ["<eps>", *acceptor_words(acceptor)]
        ids = {word: label for label, word in enumerate(words) if label}
        g = to_arrays(acceptor_fst(acceptor, ids, len(words)))
        arcs = Arcs.of(g.source + _GRAMMAR, g.target + _GRAMMAR, 0, g.olabel, g.cost)
        is_text = arcs.word == (ids.get(text[0], -1) if text else -1)
        arcs, free = arcs.taken(~is_text), arcs.taken(is_text)

        # A slot has an entry state for each state that it returns to.
        is_call = np.isin(arcs.word, [ids[slot] for slot in slots if slot in ids])
        calls, first_entry = arcs.taken(is_call), _GRAMMAR + len(g.final)
        entries, entry = np.unique(calls.target * len(words) + calls.word, return_inverse=True)
        self._entries = [(words[key % len(words)], key // len(words)) for key in entries.tolist()]
        empty, finals = Composition.empty(units), np.flatnonzero(np.isfinite(g.final))
        parts = [
            arcs.taken(~is_call),
            Arcs.of(calls.source, first_entry + entry, 0, 0, calls.cost),
            Arcs.of(_START, _GRAMMAR + g.start, [0, SILENCE_LABEL], 0, SILENCE_COST),
            Arcs.of(_GRAMMAR + finals, _END, empty.end_label, 0, g.final[finals]),
        ]
        states = first_entry + len(entries)
        phones, states = spelled(units, Arcs.joined(parts), lambda w: readings(words[w]), states)
        seeds = np.append([_START, _END], entries // len(words)) * empty.contexts
        self._text = None
        if text and is_text.any():
            self._text = TextCalls(text[1], free, states, empty.contexts)
            phones, states = Arcs.joined([phones, self._text.arcs]), self._text.end
            seeds = np.append(seeds, self._text.seeds)
        self._phones, self._first = by_source(phones, 0, states)
        entry = self._phones.target - first_entry
        self._calls = np.flatnonzero((entry >= 0) & (entry < len(entries)))
        self._called = entry[self._calls]

        self._composed = composed = empty.extended(self._phones, self._first, seeds)
        composed.network.final[composed.state_of(seeds[_END])] = 0
        said = (word for word in words[1:] if word not in slots)
        costs = pronunciation_costs(list(said), readings)
        self.graph = self._graph(composed, words, costs, is_whole=not self._entries)

        # The network's arcs into those states, each with its state and its context.
        pair_of = np.zeros(len(composed.network.final), np.int64)
        pair_of[composed.states] = composed.pairs
        state, context = np.divmod(pair_of[composed.network.arcs["target"]], composed.contexts)
        entry = state - first_entry
        self._entering = np.flatnonzero((entry >= 0) & (entry < len(entries)))
        self._entry, self._context = entry[self._entering], context[self._entering]

    @property
    def nbytes(self) -> int:
        """Beside those of `graph`."""
        arrays = (*self._phones, self._first, self._composed.pairs, self._composed.states)
        return sum(array.nbytes for array in arrays)

    def filled(self, lists: Mapping[str, Phrases], readings: Readings) -> Graph:
        """Every slot needs a list with an entry."""
        if not self._entries:
            return self.graph
        ids = {word: label for label, word in enumerate(self._words)}
        trees = {
            slot: WordTree.of(
                [([ids.setdefault(word, len(ids)) for word in own], cost) for own, cost in phrases]
            )
            for slot, phrases in lists.items()
            if phrases
        }
        size = sum(len(trees[slot].arcs.word) for slot, _ in self._entries)
        require(size <= MAX_WORDS, f"with these lists, the grammar is past {MAX_WORDS:,} words")
        start = states = len(self._first) - 1
        parts, roots, words = [], [], list(ids)
        for slot, after in self._entries:
            arcs, count = trees[slot]
            target = np.where(arcs.target < 0, after, states + arcs.target)
            parts.append(arcs._replace(source=states + arcs.source, target=target))
            roots.append(states)
            states += count
        arcs = Arcs.joined(parts)
        phones, states = spelled(self._units, arcs, lambda w: readings(words[w]), states)
        phones, first = by_source(phones, start, states)

        phones = Arcs.joined([self._phones, phones])
        phones.target[self._calls] = np.array(roots)[self._called]  # One list may follow another.

        seeds = np.array(roots)[self._entry] * self._composed.contexts + self._context
        first = np.append(self._first, self._first[-1] + first[1:])
        composed = self._composed.extended(phones, first, seeds)
        composed.network.arcs["target"][self._entering] = composed.state_of(seeds)
        composed.network.arcs["info"][self._entering] |= TARGET_HAS_EPSILONS
        costs = pronunciation_costs(words[len(self._words) :], readings)
        return self._graph(composed, words, {**self.graph.pronunciation_costs, **costs})

    def _graph(
        self,
        composed: Composition,
        words: list[str],
        costs: dict[str, float],
        is_whole: bool = True,
    ) -> Graph:
        network, labels, units = composed.frozen().network, composed.labels, self._units
        graph = Graph(network, labels, words, units.phones, units.fingerprint, costs)
        return self._text.joined(graph, composed) if self._text and is_whole else graph
