"""Blending a recurrent language model into the costs that an n-gram model gave.

A network's histories never meet again, so each lattice state keeps only that of the best path into
it. The lattice keeps its shape, and the work grows with its arcs, not with its paths.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice
from math import inf

import numpy as np

from wfst_asr.lattice.hypothesis import Hypothesis, Weights
from wfst_asr.lattice.lattice import Lattice
from wfst_asr.lm.lstm import LstmLm, Reader
from wfst_asr.lm.ngram import NgramScorer


@dataclass(frozen=True, eq=False)
class NeuralRescorer:
    """A word's cost moves by `share` of the way from the n-gram's to the network's.

    The network has read less than the n-gram model, and none of a user's own words. So a word's
    cost rises by at most `max_rise`, and if the best total rises by over `max_mean_rise` a
    character, the sentence is not of its kind and the n-gram's costs stand.
    """

    lm: LstmLm
    share: float = 0.5
    max_rise: float = 1.5
    max_mean_rise: float = 0.15
    beam: float = 6.0

    def rescore_nbest(
        self, entries: Sequence[Hypothesis], ngram: NgramScorer, weights: Weights
    ) -> Sequence[Hypothesis]:
        """The `entries` hold the costs of `ngram`. They keep their order."""
        texts, rescored = ["".join(entry.tokens) for entry in entries], []
        for entry, own in zip(entries, self.lm.character_costs(texts), strict=True):
            costs, old = iter(own), ngram.word_costs(entry.tokens)
            # The sentence's end goes with its last word, as on a lattice's arc.
            new = [sum(islice(costs, len(word))) for word in entry.tokens[:-1]] + [sum(costs)]
            change = sum(map(self._change, [*old[:-2], sum(old[-2:])], new))
            rescored.append(replace(entry, graph_cost=entry.graph_cost + change))
        before = min((entry.total(weights) for entry in entries), default=0)
        totals = (entry.total(weights) for entry in rescored)
        after, text = min(zip(totals, texts, strict=True), default=(0, ""))
        return rescored if self._suits(text, after - before) else entries

    def rescore_lattice(self, lattice: Lattice, weights: Weights) -> Lattice:
        """`lattice` comes from `LmRescorer`, so that each arc has its own word's n-gram cost.

        Paths more than `beam` behind the best are dropped.
        """
        lattice = lattice.pruned(weights, self.beam)
        source, target = lattice.source.tolist(), lattice.target.tolist()
        totals, old = lattice.totals(weights), lattice.graph_cost - lattice.fixed_cost
        words = [lattice.words[word] if word else "" for word in lattice.word.tolist()]
        reader, changes = Reader(self.lm, words), np.zeros(lattice.num_arcs)
        new, best = [0.0] * lattice.num_arcs, {0: (0.0, "")}  # a state's cost and history
        for steps in _schedule(source, target, words):
            pairs = [
                (best[source[arc]][1] + words[arc][:place], words[arc][place : place + 1])
                for arc, place, _ in steps
            ]
            for (arc, _, is_last), cost in zip(steps, reader.costs(pairs), strict=True):
                new[arc] += cost
                if is_last:
                    changes[arc] = self._change(old[arc], new[arc])
                    so_far, history = best[source[arc]]
                    arrival = (so_far + totals[arc] + changes[arc], history + words[arc])
                    best[target[arc]] = min(arrival, best.get(target[arc], (inf, "")))
        after, text = best[lattice.num_states - 1]
        if not self._suits(text, after - lattice.distances(totals)[1][0]):
            return lattice
        return replace(lattice, graph_cost=lattice.graph_cost + changes)

    def _suits(self, text: str, rise: float) -> bool:
        return rise <= self.max_mean_rise * (len(text) + 1)

    def _change(self, old: float, new: float) -> float:
        return min(self.share * (new - old), self.max_rise)


def _schedule(
    sources: list[int], targets: list[int], words: list[str]
) -> list[list[tuple[int, int, bool]]]:
    """Rounds of characters to price together: the arc, the place in its word, and if it ends there.

    An arc starts once all those into its state have ended. One into the final state has an extra
    place, for the sentence's end.
    """
    final = max(targets)
    ready, rounds = [0] * (final + 1), defaultdict(list)
    for arc, (source, target) in enumerate(zip(sources, targets, strict=True)):
        length = len(words[arc]) + (target == final)
        for place in range(length):
            rounds[ready[source] + place].append((arc, place, place == length - 1))
        ready[target] = max(ready[target], ready[source] + length)
    return [rounds[number] for number in range(ready[final])]
