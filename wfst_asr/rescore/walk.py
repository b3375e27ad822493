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
    degree = np.diff(first)
    depth = _depths(lattice.source, lattice.target, final + 1)
    # Links are the new arcs. Those that are `waiting` have not yet been given their target.
    states, histories, totals = np.zeros(1, np.int64), np.array([lm.start]), np.zeros(1)
    waiting, waiting_totals = np.zeros((3, 0), np.int64), np.zeros(0)
    links, costs, arrivals, made = [], [], [], 0
    ranks = np.zeros(1, np.int64)  # They name the new states, and sort them topologically.
    # Arrays are short here, so methods and plain calls are used, which cost least to call.
    for level in range(1, depth[final] + 1):
        counts = degree[states]
        owner = np.arange(len(states)).repeat(counts)
        place = np.arange(len(owner))
        arcs = place + (first[states] + counts - counts.cumsum())[owner]
        targets = lattice.target[arcs]
        ends = targets == final
        cost, after = lm.advance(histories[owner], lattice.word[arcs], ends)
        links.append(np.array((ranks[owner], arcs)))
        costs.append(cost)
        waiting = np.concatenate((waiting, (made + place, targets, after * ~ends)), 1)
        reached = totals[owner] + price(arcs, cost) if price else cost
        waiting_totals, made = np.concatenate((waiting_totals, reached)), made + len(arcs)

        due = depth[waiting[1]] == level
        (link, states, histories), totals = waiting.compress(due, 1), waiting_totals[due]
        waiting, waiting_totals = waiting.compress(~due, 1), waiting_totals[~due]
        keys = states << 32 if price else states << 32 | histories
        order = np.lexsort((totals, keys))
        keys, is_best = keys[order], np.ones(len(order), bool)
        is_best[1:] = keys[1:] != keys[:-1]
        names = keys >> 32 << 32 | is_best.cumsum() - 1
        arrivals.append(np.array((link[order], names)))
        best, ranks = order[is_best], names[is_best]
        states, histories, totals = states[best], histories[best], totals[best]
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
