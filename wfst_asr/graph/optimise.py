"""Determinisation and minimisation on arrays.

OpenFst's are general, and spend most of a graph build on label strings and encoding tables. These
serve only what the builder makes (no input epsilons, outputs delayed by at most three words),
several times faster. Subsets and states are compared by 64-bit hashes: with ten million of them,
the chance of any collision is three in a million.
"""

import numpy as np

from wfst_asr.graph.arrays import FstArrays
from wfst_asr.graph.flat import first_arcs
from wfst_asr.io.errors import require
from wfst_asr.runtime.jit import kernel, mix_hash, widen

DELTA = 1 / 1024
"""Costs are rounded to multiples of this, by default."""

_BITS = 21  # for each word of a delayed output, which is one integer
_ROUNDS_PER_CHECK = 6
_MOST_STEPS = 2**31 - 1
_NONE = -1


def determinise(fst: FstArrays, delta: float = DELTA) -> FstArrays:
    """In the log semiring, which spreads the LM's costs along words so that pruning is fair.

    The arcs must be grouped by source.
    """
    require(fst.olabel.max(initial=0) < 1 << _BITS, f"a graph holds at most {1 << _BITS:,} words")
    first = first_arcs(fst.source, len(fst.final))
    arcs, final = _subsets(first, *fst[3:], fst.final, fst.start, delta)
    source, target, ilabel, olabel, steps = (column.copy() for column in arcs.T)
    costs = (steps * delta).astype(np.float32)
    final = (np.rint(final / delta) * delta).astype(np.float32)
    return FstArrays(0, final, source, target, ilabel, olabel, costs)


def minimise(fst: FstArrays) -> FstArrays:
    """Merge the states of a deterministic FST that have the same future, by Moore's algorithm.

    Labels and costs stay where they are: pushing weights may never end on a back-off LM.
    """
    signature = (fst.final + np.float32(0)).view(np.int32).astype(np.int64)
    symbol = fst.ilabel.astype(np.int64) << 32 | fst.olabel
    arcs = (fst.source, fst.target, symbol, (fst.cost + np.float32(0)).view(np.int32))
    classes = 0
    while classes < (classes := int(np.count_nonzero(np.diff(np.sort(signature)))) + 1):
        signature = _refine(signature, *arcs)
    _, kept, merged = np.unique(signature, return_index=True, return_inverse=True)
    # Keep the old order of states, in which neighbours are close in memory.
    order = np.argsort(kept)
    number = np.argsort(order).astype(np.int32)[merged]
    keep = np.zeros(len(number), bool)
    keep[kept] = True
    source, target, *rest = (column[keep[fst.source]] for column in fst[2:])
    return FstArrays(int(number[fst.start]), fst.final[keep], number[source], number[target], *rest)


@kernel
def _refine(
    signature: np.ndarray,
    source: np.ndarray,
    target: np.ndarray,
    symbol: np.ndarray,
    cost_bits: np.ndarray,
) -> np.ndarray:
    """Fold each state's arcs and their targets' signatures into its own, in any order."""
    for _ in range(_ROUNDS_PER_CHECK):
        refined = np.empty_like(signature)
        for state in range(len(signature)):
            refined[state] = mix_hash(1, signature[state])
        for arc in range(len(source)):
            own = mix_hash(mix_hash(2, symbol[arc]), widen(cost_bits[arc]))
            refined[source[arc]] += mix_hash(own, signature[target[arc]])
        signature = refined
    return signature


@kernel
def _subsets(
    first: np.ndarray,
    target: np.ndarray,
    ilabel: np.ndarray,
    olabel: np.ndarray,
    cost: np.ndarray,
    final: np.ndarray,
    start: int,
    delta: float,
) -> tuple[np.ndarray, np.ndarray]:
    """Rows of source, target, input, output and cost in steps of `delta`; and the final costs."""
    members, bounds = [(start, 0.0, 0)], [0, 1]  # state, residual cost, delayed words
    known, alone = {0: 0}, np.full(len(final), _NONE, np.int32)  # `alone` spares most lookups
    alone[start] = 0
    last_move, place = np.full(ilabel.max() + 1, _NONE), np.zeros(len(final), np.int32)
    moves, group, labels = [(0, 0.0, 0, 0)][:0], members[:0], [0][:0]
    arcs, size, finals = np.empty((len(cost) + 1, 5), np.int32), 0, [0.0][:0]
    while len(finals) < len(bounds) - 1:
        subset, ending = len(finals), np.inf
        moves.clear()
        labels.clear()
        for member in range(bounds[subset], bounds[subset + 1]):
            state, residual, delayed = members[member]
            if final[state] < np.inf:
                ending = -np.logaddexp(-ending, -residual - final[state])
            shift = 0 if delayed == 0 else _BITS if delayed >> _BITS == 0 else 2 * _BITS
            for arc in range(first[state], first[state + 1]):
                label, words = widen(ilabel[arc]), delayed | widen(olabel[arc]) << shift
                if last_move[label] == _NONE:
                    labels.append(label)
                moves.append((widen(target[arc]), residual + cost[arc], words, last_move[label]))
                last_move[label] = len(moves) - 1
        finals.append(ending)

        for label in labels:
            total, word = _gather(moves, last_move[label], place, group)
            last_move[label], key = _NONE, 0
            for i, (state, new, words) in enumerate(group):
                group[i] = (state, new - total, words >> _BITS if word else words)
                steps = int((new - total) / delta + 0.5)
                key += mix_hash(mix_hash(mix_hash(3, state), steps), group[i][2])
            if len(group) == 1 and group[0][2] == 0:
                if alone[group[0][0]] == _NONE:
                    alone[group[0][0]] = len(bounds) - 1
                after = widen(alone[group[0][0]])
            elif key in known:
                after = known[key]
            else:
                after = known[key] = len(bounds) - 1
            if after == len(bounds) - 1:
                for member_of_new in group:
                    members.append(member_of_new)
                bounds.append(len(members))
            if size == len(arcs):
                arcs = np.concatenate((arcs, arcs))
            row = arcs[size]
            row[0], row[1], row[2], row[3] = subset, after, label, word
            row[4] = round(min(total / delta, _MOST_STEPS))
            size += 1
    return arcs[:size], np.array(finals)


@kernel
def _gather(moves: list, move: int, place: np.ndarray, group: list) -> tuple[float, int]:
    """Fill `group` with the moves on one label, a member for each state.

    Returns their summed cost, and the next word if they all agree on it.
    """
    group.clear()
    total, word = np.inf, moves[move][2] & ((1 << _BITS) - 1)
    while move != _NONE:
        state, new, words, move = moves[move]
        total = new if total == np.inf else -np.logaddexp(-total, -new)
        word = word if words & ((1 << _BITS) - 1) == word else 0
        if place[state] < len(group) and group[place[state]][0] == state:
            group[place[state]] = (state, -np.logaddexp(-group[place[state]][1], -new), words)
        else:
            place[state] = len(group)
            group.append((state, new, words))
    return total, word
