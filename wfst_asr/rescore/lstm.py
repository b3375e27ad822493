"""Blending a recurrent language model into the costs that an n-gram model gave.

A network's histories never meet again, so each lattice state keeps only that of the best path into
it. The lattice keeps its shape, and the work grows with its arcs, not with its paths.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from wfst_asr.lattice.hypothesis import Hypothesis, Weights
from wfst_asr.lattice.lattice import Lattice
from wfst_asr.lattice.nbest import best
from wfst_asr.lm.lstm import LstmLm
from wfst_asr.lm.ngram import NgramScorer
from wfst_asr.rescore.histories import Histories
from wfst_asr.rescore.ngram import LmRescorer
from wfst_asr.rescore.rescorer import as_list
from wfst_asr.rescore.walk import walk


@dataclass(frozen=True, eq=False)
class NeuralRescorer:
    """A word's cost moves by `share` of the way from the n-gram's to the network's.

    The network has read less than the n-gram model, and none of a user's own words. So a word's
    cost rises by at most `max_rise`, and if the best total rises by over `max_mean_rise` a
    character, the sentence is not of its kind and the n-gram's costs stand.
    """

    name: ClassVar[str] = "neural"
    needs_audio: ClassVar[bool] = False

    lm: LstmLm
    share: float = 0.5
    max_rise: float = 1.5
    max_mean_rise: float = 0.15
    beam: float = 6.0

    def rescore(self, lattice: Lattice, sound: object, weights: Weights) -> Lattice:
        """`lattice` comes from `LmRescorer`, so that each arc has its own word's n-gram cost."""
        totals, old = lattice.totals(weights), lattice.graph_cost - lattice.fixed_cost

        def price(arcs: np.ndarray, costs: np.ndarray) -> np.ndarray:
            return totals[arcs] + self._change(old[arcs], costs)

        lattice, costs = walk(lattice, Histories(self.lm, lattice), price)
        changes = self._change(lattice.graph_cost - lattice.fixed_cost, costs)
        new = replace(lattice, graph_cost=lattice.graph_cost + changes)
        before, after = best(lattice, weights), best(new, weights)
        rise = after.total(weights) - before.total(weights)
        if rise > self.max_mean_rise * (len("".join(after.tokens)) + 1):
            return lattice.with_costs(self.name, 0 * changes)
        return new.with_costs(self.name, changes, weights.of(self.name) - 1)

    def rescore_lattice(self, lattice: Lattice, weights: Weights) -> Lattice:
        """Paths more than `beam` behind the best are dropped."""
        return self.rescore(lattice.pruned(weights, self.beam), None, weights)

    def rescore_nbest(
        self, entries: Sequence[Hypothesis], ngram: NgramScorer, weights: Weights
    ) -> Sequence[Hypothesis]:
        """The `entries` hold the costs of `ngram`. They keep their order."""

        def rescore(lattice: Lattice) -> Lattice:
            by_word = LmRescorer(ngram).rescore_lattice(lattice)
            kept = by_word.with_costs(LmRescorer.name, by_word.costs[LmRescorer.name], -1)
            return self.rescore(kept, None, weights)

        pairs = zip(entries, as_list(entries, rescore), strict=True)
        return [replace(old, graph_cost=new.graph_cost) for old, new in pairs]

    def _change(self, old: np.ndarray, new: np.ndarray) -> np.ndarray:
        return np.minimum(self.share * (new - old), self.max_rise)
