"""Pruned determinisation on words.

This is the subset construction, but each member of a subset remembers the arc that it was best
reached by, and the members become the states of the result. Every word string then has one path,
its best, and every arc still has its own word's alignment. Kaldi gets the same by determinising
with alignments in the weights and then aligning words again.
"""

import heapq

import numpy as np

from wfst_asr.graph.flat import first_arcs
from wfst_asr.lattice.hypothesis import Weights
from wfst_asr.lattice.lattice import ROUNDING, Lattice
from wfst_asr.runtime.jit import kernel, mix_hash

MAX_ARCS = 300_000
"""A result that would pass this, and ten times its input, is tried again with a narrower beam."""

_QUANTUM = 1 / 1024


def determinise(
    lattice: Lattice, weights: Weights, beam: float, max_arcs: int | None = None
) -> Lattice:
    """Keeps the best path of every word string within `beam` of the best."""
    max_arcs = max_arcs or max(MAX_ARCS, 10 * lattice.num_arcs)
    costs, final = lattice.totals(weights), lattice.num_states - 1
    forward, backward = lattice.distances(costs)
    widest = (forward[lattice.source] + costs + backward[lattice.target]).max() - backward[0]
    graph = (first_arcs(lattice.source, final + 1), lattice.target, lattice.word, costs, backward)
    while True:
        cap = max_arcs if beam > ROUNDING else np.iinfo(np.int64).max
        links, members = _subsets(*graph, backward[0] + beam + ROUNDING, cap)
        if len(links):
            break
        beam = 0.75 * min(beam, widest)
    source, target, arcs = links.reshape(-1, 3).T
    # Sorting members by their original state is topological. All final ones become one state.
    rank = members * len(members) + np.where(members == final, 0, np.arange(len(members)))
    return lattice.rewired(arcs, rank[source], rank[target]).pruned(weights, beam)


@kernel
def _subsets(
    first: np.ndarray,
    target: np.ndarray,
    word: np.ndarray,
    cost: np.ndarray,
    backward: np.ndarray,
    limit: float,
    max_arcs: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Returns (source member, target member, arc) triples, none if too many, and members' states.

    Subsets are expanded best first, so each is pruned by the cost of the best way into it.
    """
    members, residuals = [0], [0.0]
    bounds, reached, expanded = [0, 1], [0.0], [False]  # by subset
    known = {0: 0}  # by a 64-bit hash of members and residuals
    links = [0][:0]
    agenda = [(0.0, 0)]
    while agenda and len(links) <= 3 * max_arcs:
        _, subset = heapq.heappop(agenda)
        if expanded[subset]:
            continue
        expanded[subset] = True
        moves = [(0, 0, 0.0, 0, 0)][:0]  # word, state, cost, member, arc
        for member in range(bounds[subset], bounds[subset + 1]):
            for arc in range(first[members[member]], first[members[member] + 1]):
                new = residuals[member] + cost[arc]
                if reached[subset] + new + backward[target[arc]] <= limit:
                    heapq.heappush(moves, (word[arc], target[arc], new, member, arc))
        while moves:
            group = [heapq.heappop(moves)]
            while moves and moves[0][0] == group[0][0]:
                move = heapq.heappop(moves)
                if move[1] != group[-1][1]:
                    group.append(move)
            lowest, onward, key = np.inf, np.inf, 1
            for _, state, new, _, _ in group:
                lowest, onward = min(lowest, new), min(onward, new + backward[state])
            for _, state, new, _, _ in group:
                key = mix_hash(mix_hash(key, state), int((new - lowest) / _QUANTUM + 0.5))
            if key not in known:
                known[key] = len(reached)
                for _, state, new, _, _ in group:
                    members.append(state)
                    residuals.append(new - lowest)
                bounds.append(len(members))
                reached.append(np.inf)
                expanded.append(False)
            after = known[key]
            if reached[subset] + lowest < reached[after]:
                reached[after] = reached[subset] + lowest
                heapq.heappush(agenda, (reached[subset] + onward, after))
            for place, (_, _, _, member, arc) in enumerate(group):
                for value in (member, bounds[after] + place, arc):
                    links.append(value)
    return np.array(links[:0] if agenda else links), np.array(members)
