"""Viterbi and forward-backward over a transcript graph.

The graph's states are in nearly chronological order, so the live ones of a frame form a band,
and only that band is stored.
"""

from typing import NamedTuple

import numpy as np

from wfst_asr.graph.transcript import TranscriptGraph
from wfst_asr.lattice.paths import log_add
from wfst_asr.runtime.jit import kernel

_NEGLIGIBLE = 25.0  # a posterior below exp(-25) is dropped


class Trellis(NamedTuple):
    """After t frames, state s is cell `start[t] + s - low[t]`; the band ends at `start[t + 1]`."""

    total: float  # infinite if no path reached a final state
    last_state: int
    low: np.ndarray
    start: np.ndarray
    cost: np.ndarray
    best_arc: np.ndarray


@kernel
def forward(graph: TranscriptGraph, scores: np.ndarray, beam: float, add: bool) -> Trellis:
    """Sum over paths if `add`, else keep the best. `graph.emission` indexes `scores`."""
    frames, states = len(scores), len(graph.final)
    low, start = np.zeros(frames + 1, np.int64), np.zeros(frames + 2, np.int64)
    cost, best_arc = np.zeros(64 * frames + states), np.zeros(64 * frames + states, np.int32)
    reached, reached_by = np.full(states, np.inf), np.zeros(states, np.int32)
    start[1] = 1
    for t in range(frames):
        lowest, highest, best = states, -1, np.inf
        for cell in range(start[t], start[t + 1]):
            if cost[cell] == np.inf:
                continue
            state = low[t] + cell - start[t]
            for arc in range(graph.first[state], graph.first[state + 1]):
                target = graph.target[arc]
                new = cost[cell] + graph.cost[arc] - scores[t, graph.emission[arc]]
                if add:
                    reached[target] = log_add(reached[target], new)
                elif new < reached[target]:
                    reached[target], reached_by[target] = new, arc
                lowest, highest, best = min(lowest, target), max(highest, target), min(best, new)
        if best == np.inf:
            return Trellis(np.inf, 0, low, start, cost, best_arc)
        if start[t + 1] + states > len(cost):
            cost, best_arc = np.concatenate((cost, cost)), np.concatenate((best_arc, best_arc))
        while reached[lowest] > best + beam:
            reached[lowest] = np.inf
            lowest += 1
        low[t + 1], cell = lowest, start[t + 1]
        for state in range(lowest, highest + 1):
            cost[cell], best_arc[cell] = np.inf, reached_by[state]
            if reached[state] <= best + beam:
                cost[cell], start[t + 2] = reached[state], cell + 1
            reached[state] = np.inf
            cell += 1

    total, last_state = np.inf, 0
    for cell in range(start[frames], start[frames + 1]):
        state = low[frames] + cell - start[frames]
        ending = cost[cell] + graph.final[state]
        if add:
            total = log_add(total, ending)
        elif ending < total:
            total, last_state = ending, state
    return Trellis(total, last_state, low, start, cost, best_arc)


@kernel
def best_arcs(trellis: Trellis, source: np.ndarray) -> np.ndarray:
    """The arc taken in each frame, given each arc's source state."""
    arcs, state = np.empty(len(trellis.low) - 1, np.int32), trellis.last_state
    for t in range(len(arcs), 0, -1):
        arcs[t - 1] = trellis.best_arc[trellis.start[t] + state - trellis.low[t]]
        state = source[arcs[t - 1]]
    return arcs


@kernel
def arc_posteriors(graph: TranscriptGraph, scores: np.ndarray, trellis: Trellis) -> np.ndarray:
    """The backward pass. Returns rows of (frame, arc, posterior)."""
    total, _, low, start, cost, _ = trellis
    frames = len(scores)
    rest = np.full(start[frames + 1], np.inf)
    for cell in range(start[frames], start[frames + 1]):
        if cost[cell] < np.inf:
            rest[cell] = graph.final[low[frames] + cell - start[frames]]
    rows = [0.0][:0]
    for t in range(frames - 1, -1, -1):
        for cell in range(start[t], start[t + 1]):
            state = low[t] + cell - start[t]
            for arc in range(graph.first[state], graph.first[state + 1]):
                after = start[t + 1] + graph.target[arc] - low[t + 1]
                if start[t + 1] <= after < start[t + 2]:
                    onward = graph.cost[arc] - scores[t, graph.emission[arc]] + rest[after]
                    excess = cost[cell] + onward - total
                    if excess < _NEGLIGIBLE:
                        rest[cell] = log_add(rest[cell], onward)
                        rows.append(float(t))
                        rows.append(float(arc))
                        rows.append(np.exp(-excess))
    return np.array(rows).reshape(-1, 3)
