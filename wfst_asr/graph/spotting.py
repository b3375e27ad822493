"""The networks that keywords are spotted with: a free loop of phones, and a chain for each phrase.

The loop accepts any speech. A chain is a copy of the loop's paths through one string of phones, so
the share of all probability that reaches its end is the posterior of that string.
"""

from collections.abc import Iterable, Sequence
from itertools import chain
from math import exp, log
from typing import NamedTuple

import numpy as np

from wfst_asr.acoustic.tree import ENDS_WORD, NUM_PLACES, STARTS_WORD
from wfst_asr.acoustic.units import Units
from wfst_asr.graph.flat import first_arcs

Syllables = Sequence[Sequence[int]]
"""Phone ids, in groups between which a speaker may pause."""

_MOST_IN_BIGRAM = 300  # With more phones, such as a CTC model's characters, pairs are too many.
_PAUSE_SHARE = 0.15  # of word ends
_SMOOTHING = 1e-3
_RARE_CONTEXT = 0.03  # the share of right neighbours that earns a phone another variant


class Arcs(NamedTuple):
    """Node n has the arcs `first[n]:first[n + 1]`. Weights are probabilities."""

    first: np.ndarray
    target: np.ndarray
    weight: np.ndarray
    emission: np.ndarray


class SpottingGraph(NamedTuple):
    """`emitting` arcs consume a step. `silent` ones do not, and are followed in `order`.

    Nodes below `num_loop` are the loop's. Its junctions come first, and node 0 follows silence.
    Chain c ends in node `ends[c]`, which stands for the junction `rejoins[c]`. `surprise[c]` is
    the cost of its phones in the loop.

    Most silent arcs would lead from the loop's junctions to its `entries`, so those are a matrix.
    """

    emitting: Arcs
    silent: Arcs
    order: np.ndarray
    entries: np.ndarray
    to_entries: np.ndarray
    num_loop: int
    ends: np.ndarray
    rejoins: np.ndarray
    surprise: np.ndarray


def spotting_graph(
    units: Units, words: Iterable[Sequence[int]], chains: Iterable[Syllables], pause_cost: float
) -> SpottingGraph:
    """The loop learns which phones follow which from `words`. Each step of a pause within a chain
    costs `pause_cost`, so that half a phrase does not wait for ever."""
    in_pairs = len(units.phones) <= _MOST_IN_BIGRAM or units.tying.context[0]
    builder = _Builder(units, phone_bigram(words, len(units.phones), in_pairs), exp(-pause_cost))
    for phone in range(len(units.phones)):
        for entry, row in builder.entries(phone):
            builder.add_phone(phone, row, entry, builder.junction[phone])
    num_loop, (junction, entry, weight, _) = len(builder.ranks), np.vstack(builder.fans).T
    entries, column = np.unique(entry.astype(np.uint32), return_inverse=True)
    to_entries = np.zeros((len(builder.bigram), len(entries)), np.float32)
    to_entries[junction.astype(int), column], builder.fans = weight, []
    ends, rejoins, surprise = zip(*map(builder.add_chain, chains), strict=True)
    nodes = len(builder.ranks)
    silent = _arcs(np.vstack([*builder.fans, np.array(builder.silent)]), nodes)
    order = np.argsort(builder.ranks, kind="stable")
    return SpottingGraph(
        _arcs(np.array(builder.emitting), nodes),
        silent,
        order[np.diff(silent.first)[order] > 0],
        entries,
        to_entries,
        num_loop,
        *map(np.array, (ends, rejoins, surprise)),
    )


def phone_bigram(words: Iterable[Sequence[int]], phones: int, in_pairs: bool = True) -> np.ndarray:
    """The chance of each phone after each junction, if the words are said in any order.

    With phones `in_pairs`, each has a junction after it. Otherwise they all share one.
    """
    text = np.fromiter(chain([0], chain.from_iterable((*word, 0) for word in words)), np.int64)
    if not in_pairs:
        counts = np.bincount(text, minlength=phones)[None].astype(float)
    else:
        counts = np.bincount(text[:-1] * phones + text[1:], minlength=phones**2).astype(float)
        counts = counts.reshape(phones, phones)
        word_ends, after_word = counts[:, 0].copy(), counts[0] / counts[0].sum()
        after_word *= 1 - _PAUSE_SHARE
        after_word[0], counts[:, 0] = _PAUSE_SHARE, 0
        counts += np.outer(word_ends, after_word)
    counts += _SMOOTHING * (counts.sum(axis=1, keepdims=True) + 1) / phones
    return counts / counts.sum(axis=1, keepdims=True)


def _arcs(rows: np.ndarray, nodes: int) -> Arcs:
    source, target, weight, emission = rows[np.argsort(rows[:, 0], kind="stable")].T
    first = first_arcs(source.astype(int), nodes)
    return Arcs(first, target.astype(np.uint32), weight.copy(), emission.astype(np.uint32))


_STATE, _JUNCTION, _ENTRY = range(3)  # Silent arcs lead from each kind to the next.
_Row = tuple[int, ...]  # a phone's emission ids in one context


class _Builder:
    def __init__(self, units: Units, bigram: np.ndarray, pause_weight: float):
        self._units, self.bigram, self._pause_weight = units, bigram, pause_weight
        self.junction = np.arange(len(units.phones)) % len(bigram)
        self.ranks = [_JUNCTION] * len(bigram)
        self.emitting: list[tuple[int, int, float, int]] = []
        self.silent: list[tuple[int, int, float, int]] = []
        self.fans: list[np.ndarray] = []
        self._entries: dict[tuple[int, int | None], list[tuple[int, _Row]]] = {}

    def entries(self, phone: int, right: int | None = None) -> list[tuple[int, _Row]]:
        """For each variant of a phone, a node that gathers the ways into it from the loop."""
        key = phone, right if self._units.tying.context[1] else None
        if key not in self._entries:
            rows, shares = self._variants(np.arange(len(self.bigram)), *key)
            nodes = np.array([self._node(_ENTRY) for _ in rows])
            left, variant = np.nonzero(shares)
            weights = self.bigram[left, phone] * shares[left, variant]
            self.fans.append(np.column_stack([left, nodes[variant], weights, 0 * left]))
            self._entries[key] = list(zip(nodes.tolist(), rows, strict=True))
        return self._entries[key]

    def add_phone(self, phone: int, row: _Row, entry: int, exit: int, weight: float = 1.0) -> None:
        """`weight` multiplies every step."""
        topology, scale = self._units.topologies[phone], self._units.transition_scale
        nodes = [entry, *(self._node(_STATE) for _ in topology.final[1:])]
        for source, target, slot, cost in topology.arcs:
            arc = nodes[source], nodes[target], weight * exp(-scale * cost), row[slot]
            self.emitting.append(arc)
        for node, cost in zip(nodes, topology.final, strict=True):
            if cost < np.inf:
                self.silent.append((node, exit, exp(-scale * cost), 0))

    def add_chain(self, syllables: Syllables) -> tuple[int, int, float]:
        """Its end, the junction which that stands for, and its surprise."""
        phones = [phone for syllable in syllables for phone in syllable]
        pauses = set(np.cumsum([len(syllable) for syllable in syllables[:-1]]).tolist())
        ways: list[tuple[int, int]] = []  # into the next phone: a node, and the phone before it
        for place, phone in enumerate(phones, 1):
            following = phones[place] if place < len(phones) else None
            onward = [(self._add_next(ways, phone, following), phone)]
            if place in pauses:
                ended = onward[0][0]
                if self._units.tying.context[1]:
                    ended = self._add_next(ways, phone, 0)
                paused = self._add_next([(ended, phone)], 0, following, self._pause_weight)
                onward.append((paused, 0))
            ways = onward
        surprise = -log(self.bigram[:, phones[0]].mean())
        surprise -= np.log(self.bigram[self.junction[phones[:-1]], phones[1:]]).sum()
        return ways[0][0], self.junction[phones[-1]], surprise

    def _add_next(
        self, ways: list[tuple[int, int]], phone: int, right: int | None, weight: float = 1.0
    ) -> int:
        """A phone of a chain, and the node after it. With no `ways` in, it follows the loop."""
        entries = [] if ways else self.entries(phone, right)
        for node, left in ways:
            rows, shares = self._variants(np.array([left]), phone, right)
            for row, share in zip(rows, shares[0], strict=True):
                entries.append((self._node(_ENTRY), row))
                chance = share * self.bigram[self.junction[left], phone]
                self.silent.append((node, entries[-1][0], chance, 0))
        exit = self._node(_JUNCTION)
        for entry, row in entries:
            self.add_phone(phone, row, entry, exit, weight)
        return exit

    def _variants(
        self, lefts: np.ndarray, phone: int, right: int | None
    ) -> tuple[list[_Row], np.ndarray]:
        """A phone's distinct rows, and their shares after each of `lefts`.

        An unknown right neighbour is guessed at, and nothing holds the next phone to that guess.
        So is its place in the word, since the loop has no words.
        """
        rights, chances = np.array([right or 0]), np.ones(1)
        if right is None and self._units.tying.context[1]:
            chances = self.bigram[self.junction[phone]]
            rights = np.flatnonzero(chances > _SMOOTHING * chances.max())
            chances = chances[rights] / chances[rights].sum()
        places = NUM_PLACES if self._units.uses_places else 1
        left, guess, place = np.indices((len(lefts), len(rights), places)).reshape(3, -1)
        place |= STARTS_WORD * (lefts[left] == 0) | ENDS_WORD * (rights[guess] == 0)
        rows = self._units.emissions(lefts[left], np.full(len(left), phone), rights[guess], place)
        if len(rows) == 1:
            return [tuple(rows[0].tolist())], np.ones((1, 1))
        whole_rows = np.ascontiguousarray(rows).view(f"V{rows[0].nbytes}").ravel()
        _, example, variant = np.unique(whole_rows, return_index=True, return_inverse=True)
        shares = np.zeros((len(lefts), len(example)))
        np.add.at(shares, (left, variant), chances[guess] / places)
        shares[shares < np.minimum(shares.max(axis=1, keepdims=True), _RARE_CONTEXT)] = 0
        used = shares.any(axis=0)
        return list(map(tuple, rows[example[used]].tolist())), shares[:, used]

    def _node(self, rank: int) -> int:
        self.ranks.append(rank)
        return len(self.ranks) - 1
