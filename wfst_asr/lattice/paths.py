"""Shortest distances and ordering in acyclic graphs given as arrays of arcs."""

import numpy as np

from wfst_asr.runtime.costs import log_add as log_add
from wfst_asr.runtime.jit import kernel


@kernel
def distances(
    source: np.ndarray, target: np.ndarray, cost: np.ndarray, states: int, add: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Costs from the first state to each, and from each to the last: best, or summed if `add`.

    States are in topological order, and arcs sorted by source.
    """
    forward, backward = np.full(states, np.inf), np.full(states, np.inf)
    forward[0] = backward[-1] = 0
    for arc in range(len(cost)):
        old, new = forward[target[arc]], forward[source[arc]] + cost[arc]
        forward[target[arc]] = log_add(old, new) if add else min(old, new)
    for arc in range(len(cost) - 1, -1, -1):
        old, new = backward[source[arc]], backward[target[arc]] + cost[arc]
        backward[source[arc]] = log_add(old, new) if add else min(old, new)
    return forward, backward


@kernel
def topological_ranks(first: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Each state's place in an order where arcs only go forward. State 0 reaches all."""
    states = len(first) - 1
    waiting, order = np.zeros(states, np.int64), np.zeros(states, np.int64)
    rank, size = np.zeros(states, np.int64), 1
    for state in target:
        waiting[state] += 1
    for place in range(states):
        rank[order[place]] = place
        for arc in range(first[order[place]], first[order[place] + 1]):
            waiting[target[arc]] -= 1
            if waiting[target[arc]] == 0:
                order[size], size = target[arc], size + 1
    return rank
