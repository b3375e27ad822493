"""Replacing the first pass's language model.

A lattice keeps apart the graph costs that are not the LM's, so the old LM is taken out exactly,
whichever back-off path the search went by, and it need not be at hand.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from wfst_asr.graph.flat import first_arcs
from wfst_asr.lattice.hypothesis import Hypothesis
from wfst_asr.lattice.lattice import Lattice
from wfst_asr.lm.ngram import END, NgramScorer, Tables, advance
from wfst_asr.runtime.jit import kernel


@dataclass(frozen=True, eq=False)
class LmRescorer:
    lm: NgramScorer

    def costs(self, hypotheses: Sequence[Hypothesis], samples: object = None) -> np.ndarray:
        return np.array([self.lm.cost(hypothesis.tokens) for hypothesis in hypotheses])

    def rescore_lattice(self, lattice: Lattice) -> Lattice:
        """States are split by LM history. Graph costs become fixed costs plus this LM's."""
        words = np.where(lattice.word == 0, -1, self.lm.word_ids(lattice.words)[lattice.word])
        first = first_arcs(lattice.source, lattice.num_states)
        links, costs, states = _compose(
            first, lattice.target, words, self.lm.tables, self.lm.start_state
        )
        source, target, arcs = links.reshape(-1, 3).T
        rank = states * len(states) + np.arange(len(states))
        order = np.argsort(rank[source], kind="stable")
        result = lattice.rewired(arcs[order], rank[source[order]], rank[target[order]])
        return replace(result, graph_cost=result.fixed_cost + costs[order])


@kernel
def _compose(
    first: np.ndarray, target: np.ndarray, words: np.ndarray, tables: Tables, start: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    final = len(first) - 2
    states, histories, known = [0], [start], {start: 0}
    links, costs = [0][:0], [0.0][:0]
    done = 0
    while done < len(states):
        for arc in range(first[states[done]], first[states[done] + 1]):
            cost, history = 0.0, histories[done]
            if words[arc] >= 0:
                cost, history = advance(tables, history, words[arc])
            if target[arc] == final:
                cost, history = cost + advance(tables, history, END)[0], 0
            key = target[arc] << 32 | history
            if key not in known:
                known[key] = len(states)
                states.append(target[arc])
                histories.append(history)
            for value in (done, known[key], arc):
                links.append(value)
            costs.append(cost)
        done += 1
    return np.array(links), np.array(costs), np.array(states)
