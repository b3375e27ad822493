"""From the search's state-level lattice to a word lattice.

Determinising the graph moved its word labels, but never past the start of the next word. So the
k-th label on a path belongs to the k-th phone that starts a word, and a label that comes early
waits in a short queue.
"""

import heapq
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wfst_asr.acoustic.units import SILENCE_COST
from wfst_asr.graph.flat import Graph, first_arcs
from wfst_asr.io.errors import require
from wfst_asr.lattice.determinise import determinise
from wfst_asr.lattice.dictated import one_command
from wfst_asr.lattice.hypothesis import Weights
from wfst_asr.lattice.lattice import ROUNDING, Lattice
from wfst_asr.lattice.paths import distances, topological_ranks
from wfst_asr.runtime.jit import inline, inner_kernel, kernel

_BITS = 20  # for each word in a queue, which is one integer
_NONE = -1


class StateLattice(NamedTuple):
    """Columns by arc, then `frame` by node. Node 0 is the start and the last node is final."""

    source: np.ndarray
    target: np.ndarray
    label: np.ndarray
    word: np.ndarray
    graph_cost: np.ndarray
    acoustic_cost: np.ndarray
    frame: np.ndarray


class _Steps(NamedTuple):
    """A sorted state lattice with all that `_word_arcs` reads of it."""

    first: np.ndarray
    target: np.ndarray
    word: np.ndarray
    starts_word: np.ndarray
    phone: np.ndarray  # the phone that starts on this arc, or _NONE
    costs: np.ndarray  # total, graph, acoustic, fixed
    frame: np.ndarray
    forward: np.ndarray
    backward: np.ndarray


def word_lattice(
    states: StateLattice, graph: Graph, weights: Weights, beam: float, complete: bool
) -> Lattice:
    vocabulary, word = np.unique(np.append(states.word, 0), return_inverse=True)
    steps = _sorted_steps(states._replace(word=word[:-1]), graph, weights)
    ends, costs, segments, nodes = _word_arcs(steps, steps.backward[0] + beam + ROUNDING)
    source, target, word, first, end = ends.reshape(-1, 5).T
    require(word.max(initial=0) < len(vocabulary), "the graph has more word labels than words")
    words = [graph.words[index] for index in vocabulary.tolist()]
    graph_cost, acoustic, fixed = costs.reshape(-1, 3).T
    columns = (source, target, word, graph_cost - fixed, acoustic, fixed, first, end)
    frames = int(states.frame[-1])
    lattice = Lattice(*columns, segments.reshape(-1, 3), words, graph.phones, frames, complete)
    rank = np.argsort(np.argsort(nodes, kind="stable"))
    lattice = lattice.rewired(np.arange(len(word)), rank[source], rank[target])
    lattice = determinise(lattice.pruned(weights, beam), weights, beam)
    if graph.sites:
        lattice = one_command(lattice, vocabulary >= graph.first_free_word, weights)
    lattice = lattice.compacted()
    lexicon = _lexicon_costs(lattice, graph) if graph.fingerprint else 0.0
    lm, fixed = lattice.first_lm_cost - lexicon, lattice.fixed_cost + lexicon
    return replace(lattice, first_lm_cost=lm, fixed_cost=fixed, weights=weights)


def _sorted_steps(states: StateLattice, graph: Graph, weights: Weights) -> _Steps:
    size, labels = len(states.frame), graph.labels
    by_source = np.argsort(states.source)
    rank = topological_ranks(first_arcs(states.source, size), states.target[by_source])
    order = np.argsort(rank[states.source])
    source, target, label, word, graph_cost, acoustic = (column[order] for column in states[:-1])
    source, target = rank[source], rank[target]
    frame = np.empty(size, np.int64)
    frame[rank] = states.frame
    total = weights.total(graph_cost, acoustic, word != 0)
    return _Steps(
        first_arcs(source, size),
        target,
        word,
        labels.starts_word[label],
        np.where(labels.starts_phone[label], labels.phone[label], _NONE).astype(np.int64),
        np.column_stack([total, graph_cost, acoustic, labels.cost[label]]),
        frame,
        *distances(source, target, total, size, False),
    )


def _lexicon_costs(lattice: Lattice, graph: Graph) -> np.ndarray:
    """What L added to each arc: the choice of silence or none, and of a pronunciation."""
    costs = SILENCE_COST * ((lattice.word != 0).astype(float) + (lattice.source == 0))
    if graph.pronunciation_costs:
        said, which = lattice.readings()
        keys = (" ".join((word, *phones)) for word, phones in said)
        costs += np.array([graph.pronunciation_costs.get(key, 0.0) for key in keys])[which]
    return costs


@kernel
def _word_arcs(steps: _Steps, limit: float) -> tuple[np.ndarray, ...]:
    """From each word boundary, the best way through each word to each next boundary.

    A boundary is a node with the queue of words that were labelled but have not started.
    """
    first, target, costs, backward = steps.first, steps.target, steps.costs, steps.backward
    size = len(steps.frame)
    boundaries = [(0, 0, _NONE)]  # node, queue, the node's previous boundary
    last_boundary, last_visit = np.full(size, _NONE), np.full(size, _NONE)
    ends, arc_costs, segments = [0][:0], [0.0][:0], [0][:0]
    trail = [(0, 0, 0)][:0]  # phone, start, the phone before
    # total, graph, acoustic and fixed costs; queue; trail; started; the node's previous visit
    visits = [(0.0, 0.0, 0.0, 0.0, 0, 0, False, 0)][:0]
    done = 0
    while done < len(boundaries):
        origin, queue, _ = boundaries[done]
        visits.clear()
        trail.clear()
        visits.append((steps.forward[origin], 0.0, 0.0, 0.0, queue, _NONE, False, _NONE))
        last_visit[origin], pending = 0, [origin]
        while pending:
            node = heapq.heappop(pending)
            visit, last_visit[node] = last_visit[node], _NONE
            while visit != _NONE:
                total, graph, acoustic, fixed, queue, phones, started, visit = visits[visit]
                can_end = node == size - 1 and (started or done == 0)
                for arc in range(first[node], first[node + 1]):
                    after, starts = target[arc], steps.starts_word[arc]
                    new = total + costs[arc, 0]
                    if new + backward[after] > limit or not (started or starts or done == 0):
                        continue
                    if started and starts:
                        can_end = True
                        continue
                    waiting = _enqueue(queue, steps.word[arc])
                    rival = last_visit[after]
                    if rival == _NONE:
                        heapq.heappush(pending, after)
                    while rival != _NONE and (
                        visits[rival][4] != waiting or visits[rival][6] != (started or starts)
                    ):
                        rival = visits[rival][7]
                    if rival != _NONE and visits[rival][0] <= new:
                        continue
                    way = phones
                    if steps.phone[arc] != _NONE:
                        way = len(trail)
                        trail.append((steps.phone[arc], steps.frame[node], phones))
                    sums = (graph + costs[arc, 1], acoustic + costs[arc, 2], fixed + costs[arc, 3])
                    other = last_visit[after] if rival == _NONE else visits[rival][7]
                    entry = (new, sums[0], sums[1], sums[2], waiting, way, started or starts, other)
                    if rival == _NONE:
                        last_visit[after] = len(visits)
                        visits.append(entry)
                    else:
                        visits[rival] = entry
                if can_end:
                    rest = queue >> _BITS if node < size - 1 else 0
                    boundary = _boundary(boundaries, last_boundary, node, rest)
                    word = queue & ((1 << _BITS) - 1) if started else 0
                    start = len(segments) // 3
                    _add_segments(segments, trail, phones, steps.frame[node])
                    for value in (done, boundary, word, start, len(segments) // 3):
                        ends.append(value)
                    for cost in (graph, acoustic, fixed):
                        arc_costs.append(cost)
        done += 1
    nodes = np.array([node for node, _, _ in boundaries])
    return np.array(ends), np.array(arc_costs), np.array(segments), nodes


@inline
def _enqueue(queue: int, word: int) -> int:
    return queue | word << (0 if queue == 0 else _BITS if queue >> _BITS == 0 else 2 * _BITS)


@inner_kernel
def _boundary(boundaries: list, last_boundary: np.ndarray, node: int, queue: int) -> int:
    found = last_boundary[node]
    while found != _NONE and boundaries[found][1] != queue:
        found = boundaries[found][2]
    if found == _NONE:
        found = len(boundaries)
        boundaries.append((node, queue, last_boundary[node]))
        last_boundary[node] = found
    return found


@inner_kernel
def _add_segments(segments: list, trail: list, last: int, end: int) -> None:
    """Append the phones of a trail, earliest first, leaving out silence."""
    low = len(segments)
    while last != _NONE:
        phone, start, last = trail[last]
        if phone != 0:
            for value in (end, start, phone):
                segments.append(value)
        end = start
    high = len(segments) - 1
    while low < high:
        segments[low], segments[high] = segments[high], segments[low]
        low, high = low + 1, high - 1
