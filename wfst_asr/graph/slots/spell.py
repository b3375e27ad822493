"""L∘G written out directly: the words that leave each state become a prefix tree of phones."""

from collections.abc import Callable, Sequence
from math import exp, log
from typing import NamedTuple

import numpy as np

from wfst_asr.acoustic.units import SILENCE_COST, Units
from wfst_asr.graph.l import PhoneSymbols
from wfst_asr.io.errors import InputError
from wfst_asr.lexicon.lexicon import Pronunciation

SILENCE_LABEL = PhoneSymbols.label(0)
_TINY = 1e-300


class Arcs(NamedTuple):
    """Columns. `label` is a phone's, as in L; `word` indexes a list of words; 0 is neither."""

    source: np.ndarray
    target: np.ndarray
    label: np.ndarray
    word: np.ndarray
    cost: np.ndarray

    @classmethod
    def of(cls, *columns: np.ndarray | Sequence[float] | float) -> "Arcs":
        """A number stands for a whole column of it."""
        *whole, cost = np.broadcast_arrays(*map(np.atleast_1d, columns))
        source, target, label, word = (column.astype(np.int64) for column in whole)
        return cls(source, target, label, word, cost.astype(float))

    @classmethod
    def joined(cls, parts: Sequence["Arcs"]) -> "Arcs":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def taken(self, which: np.ndarray) -> "Arcs":
        return Arcs(*(column[which] for column in self))


class WordTree(NamedTuple):
    """Phrases as a tree from state 0. The last arc of phrase i has the target ~i."""

    arcs: Arcs
    states: int

    @classmethod
    def of(cls, phrases: Sequence[tuple[Sequence[int], float]]) -> "WordTree":
        """Each is word labels and a cost, which is paid as early as possible."""
        nodes: dict[tuple[int, int], int] = {}
        mass, lasts = [0.0], []
        for place, (words, cost) in enumerate(phrases):
            node, share = 0, exp(-cost)
            for word in words[:-1]:
                node = nodes.setdefault((node, word), len(mass))
                if node == len(mass):
                    mass.append(_TINY)
                mass[node] += share
            lasts.append((node, ~place, words[-1], cost))
        paid = -np.log([1.0, *mass[1:]])
        inner = [(parent, node, word, paid[node]) for (parent, word), node in nodes.items()]
        source, target, word, cost = np.array(inner + lasts).T
        return cls(Arcs.of(source, target, 0, word, cost - paid[source.astype(int)]), len(mass))


def spelled(
    units: Units, arcs: Arcs, readings: Callable[[int], Sequence[Pronunciation]], states: int
) -> tuple[Arcs, int]:
    """Arcs of phones in place of `arcs` of words, and how many states there now are.

    As in L, silence is optional after a word. As after determinising, each arc charges what its
    words have in common, and the word is named only at its end.
    """
    parts, arcs = [arcs.taken(arcs.word == 0)], arcs.taken(arcs.word != 0)
    used, word = np.unique(arcs.word, return_inverse=True)
    variants = [readings(label) for label in used.tolist()]
    flat = [variant for own in variants for variant in own]
    try:
        phones = np.array([units.phone_ids[name] for v in flat for name in v.phones], np.int64)
    except KeyError as error:
        raise InputError(f"the lexicon has a phone that the model lacks: {error}") from error
    bounds = np.cumsum([0, *(len(variant.phones) for variant in flat)])
    labels = 1 + 2 * phones
    labels[bounds[:-1]] += 1

    arc, variant = ranges(np.cumsum([0, *map(len, variants)]), word)
    items = arcs.taken(arc)
    cost = items.cost - np.array([log(v.probability) for v in flat])[variant]
    live, node, paid = np.arange(len(arc)), items.source, np.zeros(len(arc))
    at, end, width = bounds[variant], bounds[variant + 1], 2 * len(units.phones) + 1
    while len(live):
        keys, child = np.unique(node * width + labels[at], return_inverse=True)
        owed = -np.log(np.bincount(child, np.exp(-cost[live])) + _TINY)
        before = np.empty(len(keys))
        before[child] = paid
        parts.append(
            Arcs.of(keys // width, states + np.arange(len(keys)), keys % width, 0, owed - before)
        )
        node, paid, at, states = states + child, owed[child], at + 1, states + len(keys)
        done = at == end[live]
        ended = live[done]
        rest = cost[ended] - paid[done] + SILENCE_COST
        for label in (0, SILENCE_LABEL):
            parts.append(Arcs.of(node[done], items.target[ended], label, items.word[ended], rest))
        live, node, paid, at = (column[~done] for column in (live, node, paid, at))
    return Arcs.joined(parts), states


def ranges(first: np.ndarray, groups: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each of `groups` in turn, `first[g]:first[g + 1]`; and first, whose each index is."""
    counts = first[groups + 1] - first[groups]
    owner = np.repeat(np.arange(len(groups)), counts)
    return owner, np.arange(len(owner)) + (first[groups] - np.cumsum(counts) + counts)[owner]
