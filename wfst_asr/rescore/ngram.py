"""Replacing the first pass's language model.

A lattice keeps apart the graph costs that are not the LM's, so the old LM is taken out exactly,
whichever back-off path the search went by, and it need not be at hand.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from wfst_asr.lattice.hypothesis import Hypothesis, Weights
from wfst_asr.lattice.lattice import Lattice
from wfst_asr.lm.ngram import END, NgramScorer, Tables, advance
from wfst_asr.rescore.walk import walk
from wfst_asr.runtime.jit import kernel, widen


@dataclass(frozen=True, eq=False)
class LmRescorer:
    """Its weight is how far the LM costs move from the first pass's to this model's."""

    name: ClassVar[str] = "ngram"
    needs_audio: ClassVar[bool] = False

    lm: NgramScorer

    def costs(self, hypotheses: Sequence[Hypothesis], samples: object = None) -> np.ndarray:
        return np.array([self.lm.cost(hypothesis.tokens) for hypothesis in hypotheses])

    def rescore(self, lattice: Lattice, sound: object, weights: Weights) -> Lattice:
        """States are split by LM history."""
        lattice, costs = walk(lattice, _Automaton(self.lm, lattice.words))
        new = replace(lattice, graph_cost=lattice.fixed_cost + costs)
        change = new.graph_cost - lattice.graph_cost
        return new.with_costs(self.name, change, weights.of(self.name) - 1)

    def rescore_lattice(self, lattice: Lattice) -> Lattice:
        """Graph costs become fixed costs plus this LM's."""
        return self.rescore(lattice, None, Weights())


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
