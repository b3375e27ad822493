"""Determinisation and minimisation on arrays.

OpenFst's are general, and spend most of a graph build on label strings and encoding tables. These
serve only what the builder makes (no input epsilons, outputs delayed by at most three words),
several times faster. Subsets and states are compared by 64-bit hashes: with ten million of them,
the chance of any collision is three in a million.
"""

from typing import Any

import numpy as np

from wfst_asr.graph.arrays import FstArrays
from wfst_asr.graph.flat import first_arcs
from wfst_asr.io.errors import require
from wfst_asr.runtime.costs import log_add
from wfst_asr.runtime.jit import inline, kernel, mix_hash, prefetch, widen

DELTA = 1 / 1024
"""Costs are rounded to multiples of this, by default."""

_BITS = 21  # for each word of a delayed output, which is one integer
_ROUNDS_PER_CHECK = 6
_MOST_STEPS = 2**31 - 1
_AHEAD = 16  # arcs
_NONE = -1

# A state with the cost that no arc has charged yet, and the words that none has given.
_MEMBER = np.dtype([("state", np.int32), ("next", np.int32), ("cost", float), ("words", np.int64)])
# A subset's members end where the next one's start. `next` is another in its bucket.
_SUBSET = np.dtype([("key", np.int64), ("start", np.int32), ("next", np.int32)])


def determinise(fst: FstArrays, delta: float = DELTA) -> FstArrays:
    """In the log semiring, which spreads the LM's costs along words so that pruning is fair.

    The arcs must be grouped by source.
    """
    require(fst.olabel.max(initial=0) < 1 << _BITS, f"a graph holds at most {1 << _BITS:,} words")
    first = first_arcs(fst.source, len(fst.final))
    given = (first, *(np.ascontiguousarray(c, np.int32) for c in fst[3:6]), fst.cost, fst.final)
    # Pages that are never written take no memory, so it is cheap to ask for too much.
    room = 2 * (len(fst.cost) + len(fst.final)) + 1024
    while True:
        members, subsets = np.empty(room, _MEMBER), np.empty(room, _SUBSET)
        members[0], subsets[:2] = (fst.start, 0, 0, 0), [(0, 0, _NONE), (0, 1, _NONE)]
        by_state = np.full((2, len(fst.final)), _NONE, np.int32)
        by_label = np.full((2, fst.ilabel.max(initial=0) + 1), _NONE, np.int32)
        work = (members, subsets, np.empty(len(fst.cost), _MEMBER), by_state, by_label)
        columns = [np.empty(room, np.int32) for _ in range(4)]
        costs, final = np.empty(room, np.float32), np.empty(room, np.float32)
        arguments: list[Any] = [*given, delta, *work, *columns, costs, final]
        states, arcs = _subsets(*arguments)
        if states != _NONE:
            return FstArrays(0, final[:states], *(column[:arcs] for column in (*columns, costs)))
        room *= 4


def minimise(fst: FstArrays) -> FstArrays:
    """Merge the states of a deterministic FST that have the same future, by Moore's algorithm.

    Labels and costs stay where they are: pushing weights may never end on a back-off LM.
    """
    signature = (fst.final + np.float32(0)).view(np.int32).astype(np.int64)
    arcs = (
        *(np.ascontiguousarray(c, np.int32) for c in fst[2:6]),
        (fst.cost + np.float32(0)).view(np.int32),
    )
    classes, spare = 0, np.empty_like(signature)
    while classes < (classes := int(np.count_nonzero(np.diff(np.sort(signature)))) + 1):
        for _ in range(_ROUNDS_PER_CHECK):
            _refine(signature, spare, *arcs)
            signature, spare = spare, signature
    # The first state of each class stays. In the old order, neighbours are close in memory.
    order = np.argsort(signature)
    starts = np.flatnonzero(np.diff(signature[order], prepend=~signature[order[0]]))
    kept, keep = np.minimum.reduceat(order, starts), np.zeros(len(order), bool)
    keep[kept] = True
    number = np.empty(len(order), np.int32)
    number[order] = np.repeat(
        np.cumsum(keep, dtype=np.int32)[kept] - 1, np.diff(starts, append=len(order))
    )
    del signature, spare, order, arcs
    stays = keep[fst.source]
    source, target, *rest = (column[stays] for column in fst[2:])
    return FstArrays(int(number[fst.start]), fst.final[keep], number[source], number[target], *rest)


@kernel
def _refine(
    signature: np.ndarray,
    refined: np.ndarray,
    source: np.ndarray,
    target: np.ndarray,
    ilabel: np.ndarray,
    olabel: np.ndarray,
    cost_bits: np.ndarray,
) -> None:
    """Fold each state's arcs and their targets' signatures into its own, in any order."""
    for state in range(len(signature)):
        refined[state] = mix_hash(signature[state], widen(1))
    for arc in range(len(source)):
        prefetch(signature, target[min(arc + _AHEAD, len(target) - 1)])
        own = mix_hash(widen(ilabel[arc]) << 32 | olabel[arc], widen(cost_bits[arc]))
        refined[source[arc]] += mix_hash(own, signature[target[arc]])


@kernel
def _subsets(
    first: np.ndarray,
    target: np.ndarray,
    ilabel: np.ndarray,
    olabel: np.ndarray,
    cost: np.ndarray,
    final: np.ndarray,
    delta: float,
    members: np.ndarray,
    subsets: np.ndarray,
    moves: np.ndarray,
    by_state: np.ndarray,
    by_label: np.ndarray,
    new_source: np.ndarray,
    new_target: np.ndarray,
    new_ilabel: np.ndarray,
    new_olabel: np.ndarray,
    new_cost: np.ndarray,
    new_final: np.ndarray,
) -> tuple[int, int]:
    """Fills the `new` arrays, and returns how many states and arcs there are if they fit."""
    place, last_subset, last_move, labels = by_state[0], by_state[1], by_label[0], by_label[1]
    last_subset[members[0].state], subsets[0].key = 0, _key(members[0], delta)
    done, states, arcs = 0, 1, 0
    while done < states:
        num_moves, num_labels, ending = 0, 0, np.inf
        for i in range(subsets[done].start, subsets[done + 1].start):
            state, residual, delayed = members[i].state, members[i].cost, members[i].words
            ending = log_add(ending, residual + final[state])
            shift = 0 if delayed == 0 else _BITS if delayed >> _BITS == 0 else 2 * _BITS
            for arc in range(first[state], first[state + 1]):
                move, label = moves[num_moves], ilabel[arc]
                if last_move[label] == _NONE:
                    labels[num_labels], num_labels = label, num_labels + 1
                move.state, move.cost = target[arc], residual + cost[arc]
                move.words, move.next = delayed | widen(olabel[arc]) << shift, last_move[label]
                last_move[label], num_moves = num_moves, num_moves + 1
                prefetch(place, move.state)
                prefetch(last_subset, move.state)
        new_final[done] = np.rint(ending / delta) * delta
        if max(arcs, subsets[states].start) + num_moves + 2 >= len(members):
            return _NONE, _NONE

        for k in range(num_labels):
            # The moves on this label become the members of a new subset, in case it is new.
            label, start = labels[k], widen(subsets[states].start)
            at, end, total = last_move[label], start, np.inf
            word, last_move[label] = moves[at].words & ((1 << _BITS) - 1), _NONE
            while at != _NONE:
                move = moves[at]
                total, at = log_add(total, move.cost), move.next
                word = word if move.words & ((1 << _BITS) - 1) == word else 0
                i = widen(place[move.state])
                if not (start <= i < end and members[i].state == move.state):
                    i, place[move.state], end = end, end, end + 1
                    members[i].state, members[i].cost = move.state, np.inf
                members[i].cost, members[i].words = log_add(members[i].cost, move.cost), move.words
            key = widen(0)
            for i in range(start, end):
                members[i].cost -= total
                members[i].words >>= _BITS if word else 0
                key += _key(members[i], delta)
            # Most subsets are one state, and filing those under it keeps neighbours together.
            bucket = widen(members[start].state) if end == start + 1 else key % len(final)
            after = widen(last_subset[bucket])
            while after != _NONE and subsets[after].key != key:
                after = widen(subsets[after].next)
            if after == _NONE:
                after, states = states, states + 1
                subsets[after].key, subsets[after].next = key, last_subset[bucket]
                subsets[states].start, last_subset[bucket] = end, after
            new_source[arcs], new_target[arcs], new_ilabel[arcs] = done, after, label
            new_olabel[arcs], new_cost[arcs] = (
                word,
                np.rint(min(total / delta, _MOST_STEPS)) * delta,
            )
            arcs += 1
        done += 1
    return states, arcs


@inline
def _key(member: np.record, delta: float) -> int:
    steps = widen(member.cost / delta + 0.5)
    return mix_hash(mix_hash(widen(member.state), steps), member.words)
