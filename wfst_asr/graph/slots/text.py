"""Free speech inside a command: the n-gram graph, which a grammar's graph calls and returns from.

It is composed like a slot's list, but once for a model: from every context in which it can be
entered, up to every context in which it can be left. All the places that call it share one copy.
Their *site* is written on the arcs that call and return, and the search carries it in between.
"""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wfst_asr.acoustic.units import Units
from wfst_asr.graph.arrays import FstArrays
from wfst_asr.graph.compose import lexicon_and_language
from wfst_asr.graph.flat import EMISSION_SHIFT, TARGET_HAS_EPSILONS, Graph, Network
from wfst_asr.graph.l import PhoneSymbols, pronunciation_costs
from wfst_asr.graph.labels import Labels
from wfst_asr.graph.slots.composition import Composition, by_source
from wfst_asr.graph.slots.spell import Arcs
from wfst_asr.io.archive import map_file, pack
from wfst_asr.io.atomic import write_bytes
from wfst_asr.lexicon.lexicon import Lexicon
from wfst_asr.lm.ngram import NgramModel
from wfst_asr.lm.prune import prune

FORMAT, VERSION = "joins", 1
_MOST_NGRAMS = 400_000  # With triphones, these take 2 GB to compose.


class TextGraph(NamedTuple):
    """`heads` read the first phones. Phone state 0 is the exit, and their targets come next.

    `pairs` are those of these few phone states, and belong to the first states of `graph`.
    """

    graph: Graph
    heads: Arcs
    pairs: np.ndarray

    @classmethod
    def build(cls, units: Units, lexicon: Lexicon, lm: NgramModel) -> "TextGraph":
        empty, (use_left, use_right) = Composition.empty(units), units.tying.context
        lm = prune(lm, size=_MOST_NGRAMS) if len(lm.keys) > len(lm.symbols) + _MOST_NGRAMS else lm
        lg, words, _ = lexicon_and_language(units, lexicon, lm)
        arcs, heads = _with_exit(lg, empty.end_label)
        states = len(lg.final) + 1
        joins = np.unique(np.append(heads.target, 0))
        number = np.argsort(np.append(joins, np.setdiff1d(np.arange(states), joins)))
        arcs = arcs._replace(source=number[arcs.source], target=number[arcs.target])
        heads = heads._replace(source=0 * heads.source + states, target=number[heads.target])
        before = np.arange(len(units.phones))
        contexts = 2 * before + 1 if use_right else before * empty.end_label * use_left
        phones, first = by_source(Arcs.joined([arcs, heads]), 0, states + 1)
        made = empty.extended(phones, first, states * empty.contexts + contexts)
        costs = pronunciation_costs(words, lexicon.entries.__getitem__)
        graph = Graph(
            made.network, made.labels, ["<eps>", *words], units.phones, units.fingerprint, costs
        )
        return cls(graph, heads, made.pairs[made.pairs < len(joins) * empty.contexts])

    def save(self, folder: Path) -> None:
        arrays = {"pairs": self.pairs, **self.heads._asdict()}
        write_bytes(folder / FORMAT, pack(FORMAT, VERSION, {}, arrays))
        self.graph.save(folder, for_cache=True)

    @classmethod
    def load(cls, folder: Path) -> "TextGraph":
        arrays = map_file(folder / FORMAT, FORMAT, VERSION)[1]
        heads = Arcs(*(arrays[name] for name in Arcs._fields))
        return cls(Graph.load(folder, from_cache=True), heads, arrays["pairs"])


class TextCalls:
    """The `arcs` of phones that lead from a grammar's `calls` to the text and back.

    They have the states from `first` up to `end`: the exit and the heads' targets, the heads'
    source, an entry for each site, and then a return for each. Their words are negative.
    """

    def __init__(self, text: TextGraph, calls: Arcs, first: int, contexts: int):
        returns, site = np.unique(calls.target, return_inverse=True)
        heads, sites = text.heads, np.arange(len(returns))
        self._text, self._first, self._sites = text, first, len(sites)
        self._head = head = first + int(heads.target.max()) + 1
        entries, self.end = head + 1 + sites, head + 1 + 2 * len(sites)
        parts = [
            Arcs.of(calls.source, entries[site], 0, 0, calls.cost),
            Arcs.of(entries, head, 0, 0, 0),
            Arcs.of(head, first + heads.target, heads.label, -heads.word, heads.cost),
            Arcs.of(first, entries + len(sites), 0, 0, 0),
            Arcs.of(entries + len(sites), returns, 0, 0, 0),
        ]
        self.arcs = Arcs.joined(parts)
        self.seeds = first * contexts + text.pairs[text.pairs < contexts]

    def joined(self, graph: Graph, composed: Composition) -> Graph:
        """The graph of `composed`, followed by the text's."""
        text, own, lm = self._text.graph, graph.network, self._text.graph.network
        states, words = graph.num_states, len(graph.words) - 1
        place = composed.pairs // composed.contexts
        # The exits and the heads' targets are in both, and each goes on in only one.
        target = np.arange(states + text.num_states, dtype=np.uint32)
        target[states : states + len(self.seeds)] = composed.state_of(self.seeds)
        is_head = (self._first < place) & (place < self._head)
        pairs = composed.pairs[is_head] - self._first * composed.contexts
        target[composed.states[is_head]] = states + np.searchsorted(self._text.pairs, pairs)
        site, is_marked = np.zeros(states, np.uint32), (self._head < place) & (place < self.end)
        site[composed.states[is_marked]] = (place[is_marked] - self._head - 1) % self._sites + 1

        first = np.append(own.first, lm.first[1:] + len(own.arcs))
        arcs = np.append(own.arcs, lm.arcs)
        arcs["info"][: len(own.arcs)] |= site[own.arcs["target"]] << EMISSION_SHIFT
        arcs["target"] = target[np.append(own.arcs["target"], lm.arcs["target"] + states)]
        has_epsilons = first[2::2] > first[1::2]
        arcs["info"] |= (has_epsilons * np.uint32(TARGET_HAS_EPSILONS))[arcs["target"]]
        label = np.append(own.label, lm.label + (lm.label > 0) * np.int32(len(graph.labels.cost)))
        own_word = np.where(own.word < 0, words - own.word, own.word)
        word = np.append(own_word, lm.word + (lm.word > 0) * np.int32(words))
        network = Network(first, arcs, np.append(own.final, lm.final), label, word)
        labels = Labels(*map(np.append, graph.labels, text.labels))
        replace(composed, network=network, labels=labels).frozen()
        return replace(
            graph,
            network=network,
            labels=labels,
            words=[*graph.words, *text.words[1:]],
            pronunciation_costs={**text.pronunciation_costs, **graph.pronunciation_costs},
            first_free_word=words + 1,
            sites=self._sites,
        )


def _with_exit(lg: FstArrays, end: int) -> tuple[Arcs, Arcs]:
    """Its arcs, with sentences that end at a new state 0; and those that start a first word."""
    is_end = lg.ilabel == end
    cost = lg.cost + np.where(is_end, lg.final[lg.target], 0)
    label = lg.ilabel * (lg.ilabel < end)
    arcs = Arcs.of(lg.source + 1, (lg.target + 1) * ~is_end, label, lg.olabel, cost)
    heads, pending = [], [(lg.start + 1, 0.0)]
    for state, paid in pending:  # The list grows as we go.
        own = arcs.taken(arcs.source == state)
        own = own._replace(cost=own.cost + paid)
        pending += zip(own.target[own.label == 0], own.cost[own.label == 0], strict=True)
        heads.append(own.taken(own.label > PhoneSymbols.label(0)))
    return arcs, Arcs.joined(heads)
