"""The one walk that applies any left-to-right language model to a lattice."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from wfst_asr.graph.flat import first_arcs
from wfst_asr.lattice.lattice import Lattice
from wfst_asr.runtime.jit import kernel

Price = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""From arcs and the model's costs of them to those arcs' totals."""


class LeftToRight(Protocol):
    """A language model as an automaton, over the word ids of one lattice. Its states are integers
    of its own choosing, from 0 to 2³², and `start` is the one before any word."""

    start: int

    def advance(
        self, states: np.ndarray, words: np.ndarray, ends: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each word's cost in its state, and the state after it, for many at once.

        Word 0 is no word. Where `ends` is true, the cost includes that of the sentence's end.
        """
        ...


def walk(
    lattice: Lattice, lm: LeftToRight, price: Price | None = None
) -> tuple[Lattice, np.ndarray]:
    """The lattice with a state for each of the model's that matters, and each arc's cost.

    That is exact, and suits a model whose histories meet again, as an n-gram's do. A network's
    never do: given `price`, each state keeps only the history of the best path into it.
    """
    final = lattice.num_states - 1
    first = first_arcs(lattice.source, final + 1)
    depth = _depths(lattice.source, lattice.target, final + 1)
    # Links are the new arcs. Those that are `waiting` have not yet been given their target.
    states, histories, totals = np.zeros(1, np.int64), np.array([lm.start]), np.zeros(1)
    waiting, waiting_totals = np.zeros((3, 0), np.int64), np.zeros(0)
    links, costs, arrivals, made = [], [], [], 0
    ranks = np.zeros(1, np.int64)  # They name the new states, and sort them topologically.
    for level in range(1, depth[final] + 1):
        counts = first[states + 1] - first[states]
        owner = np.repeat(np.arange(len(states)), counts)
        arcs = np.arange(len(owner)) + (first[states] - (np.cumsum(counts) - counts))[owner]
        targets = lattice.target[arcs]
        cost, after = lm.advance(histories[owner], lattice.word[arcs], targets == final)
        links.append(np.stack([ranks[owner], arcs]))
        costs.append(cost)
        new = np.stack([made + np.arange(len(arcs)), targets, after * (targets != final)])
        waiting, made = np.hstack([waiting, new]), made + len(arcs)
        reached = totals[owner] + price(arcs, cost) if price else cost
        waiting_totals = np.append(waiting_totals, reached)

        due = depth[waiting[1]] == level
        (link, states, histories), totals = waiting[:, due], waiting_totals[due]
        waiting, waiting_totals = waiting[:, ~due], waiting_totals[~due]
        order = np.argsort(totals)
        keys = states << 32 if price else states << 32 | histories
        unique, best = np.unique(keys[order], return_index=True)
        ranks = unique >> 32 << 32 | np.arange(len(unique))
        arrivals.append(np.stack([link, ranks[np.searchsorted(unique, keys)]]))
        states, histories, totals = (column[order[best]] for column in (states, histories, totals))
    (source, arcs), (link, arrival) = np.hstack(links), np.hstack(arrivals)
    order = np.argsort(source, kind="stable")
    target = arrival[np.argsort(link)]
    return lattice.rewired(arcs[order], source[order], target[order]), np.hstack(costs)[order]


@kernel
def _depths(source: np.ndarray, target: np.ndarray, states: int) -> np.ndarray:
    """The most arcs before each state. All the arcs into one depth leave from lesser ones."""
    depth = np.zeros(states, np.int64)
    for arc in range(len(source)):
        depth[target[arc]] = max(depth[target[arc]], depth[source[arc]] + 1)
    return depth
