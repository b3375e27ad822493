"""Replacing the first pass's language model.

A lattice keeps apart the graph costs that are not the LM's, so the old LM is taken out exactly,
whichever back-off path the search went by, and it need not be at hand.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from wfst_asr.lattice.hypothesis import NGRAM, Weights
from wfst_asr.lattice.lattice import Lattice
from wfst_asr.lm.ngram import END, NgramScorer, Tables, advance
from wfst_asr.rescore.rescorer import Rescorer
from wfst_asr.rescore.walk import walk
from wfst_asr.runtime.jit import kernel, widen


@dataclass(frozen=True, eq=False)
class LmRescorer(Rescorer):
    """Its costs are this model's less the first pass's, so a weight of 1 replaces those."""

    name, needs_audio, judges_language = NGRAM, False, True

    lm: NgramScorer

    def rescore(self, lattice: Lattice, sound: object, weights: Weights) -> Lattice:
        lattice, costs = self.priced(lattice)
        return lattice.with_costs(self.name, costs - lattice.first_lm_cost, weights.of(self.name))

    def priced(self, lattice: Lattice) -> tuple[Lattice, np.ndarray]:
        """The lattice with its states split by history, and this model's cost of each arc."""
        return walk(lattice, _Automaton(self.lm, lattice.words))


class _Automaton:
    def __init__(self, lm: NgramScorer, words: Sequence[str]):
        self.start, self._tables, self._ids = lm.start_state, lm.tables, lm.word_ids(words)
        self._ids[0] = -1

    def advance(
        self, states: np.ndarray, words: np.ndarray, ends: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        return _advance_all(self._tables, states, self._ids[words], ends)


@kernel
def _advance_all(
    tables: Tables, states: np.ndarray, words: np.ndarray, ends: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    costs, after = np.zeros(len(words)), states.copy()
    for i in range(len(words)):
        if words[i] >= 0:
            costs[i], after[i] = advance(tables, states[i], widen(words[i]))
        if ends[i]:
            costs[i] += advance(tables, after[i], widen(END))[0]
    return costs, after
