"""Composition on arrays, for C and H, which only spell out what is to their right.

OpenFst would keep every state in a block of its own, and the graph would have to be copied in and
out of it. That took half of a large build's time and most of its memory.
"""

from typing import Any

import numpy as np

from wfst_asr.graph.arrays import FstArrays
from wfst_asr.graph.flat import first_arcs
from wfst_asr.runtime.jit import kernel, mix_hash, widen

_NONE = -1


def expand(left: FstArrays, right: FstArrays) -> FstArrays:
    """`left` ∘ `right`, without trimming. Both have their arcs grouped by source.

    `left` has no costs, and its arcs are sorted by output. `right` has no input epsilons.
    """
    sides = [
        (first_arcs(fst.source, len(fst.final)), fst.target, fst.ilabel, fst.olabel)
        for fst in (left, right)
    ]
    # Pages that are never written take no memory, so it is cheap to ask for too much.
    room = 8
    while True:
        states, arcs = room * len(right.final) + 4096, 4 * room * len(right.cost) + 4096
        table, pairs = np.full(states, _NONE, np.int32), np.empty((2, 3 * states // 4), np.int32)
        columns, cost = [np.empty(arcs, np.int32) for _ in range(4)], np.empty(arcs, np.float32)
        pairs[:, 0] = left.start, right.start
        arguments: list[Any] = [
            *sides[0],
            *sides[1],
            right.cost,
            room,
            table,
            pairs,
            *columns,
            cost,
        ]
        states, arcs = _pairs(*arguments)
        if states != _NONE:
            final = left.final[pairs[0, :states]] + right.final[pairs[1, :states]]
            return FstArrays(0, final, *(column[:arcs] for column in (*columns, cost)))
        room *= 4


@kernel
def _pairs(
    left_first: np.ndarray,
    left_target: np.ndarray,
    left_input: np.ndarray,
    left_output: np.ndarray,
    first: np.ndarray,
    right_target: np.ndarray,
    right_input: np.ndarray,
    right_output: np.ndarray,
    right_cost: np.ndarray,
    room: int,
    table: np.ndarray,
    pairs: np.ndarray,
    source: np.ndarray,
    target: np.ndarray,
    ilabel: np.ndarray,
    olabel: np.ndarray,
    cost: np.ndarray,
) -> tuple[int, int]:
    """Fills the last six arrays, and returns how many states and arcs there are if they fit."""
    states, arcs, done = 1, 0, 0
    table[room * pairs[1, 0] + (pairs[0, 0] & (room - 1))] = 0
    while done < states:
        left, right = pairs[0, done], pairs[1, done]
        low, high = left_first[left], left_first[left + 1]
        reads = low < high and left_output[high - 1] != 0
        # One turn before the right state's arcs is for the left one's moves by itself.
        for arc in range(first[right] - 1, first[right + 1] if reads else first[right]):
            label, after, word, price = 0, widen(right), 0, np.float32(0)
            if arc >= first[right]:
                label, after = widen(right_input[arc]), widen(right_target[arc])
                word, price = widen(right_output[arc]), right_cost[arc]
            match, end = low, high
            while match < end:
                middle = (match + end) // 2
                match, end = (middle + 1, end) if left_output[middle] < label else (match, middle)
            while match < high and left_output[match] == label:
                if states == pairs.shape[1] or arcs == len(cost):
                    return _NONE, _NONE
                # A right state's pairs are tried side by side first, to stay in the cache.
                onward = widen(left_target[match])
                place, key = room * after + (onward & (room - 1)), after
                while table[place] != _NONE:
                    if pairs[0, table[place]] == onward and pairs[1, table[place]] == after:
                        break
                    key = mix_hash(key, onward)
                    place = (key >> 32 & 0xFFFFFFFF) * len(table) >> 32
                if table[place] == _NONE:
                    pairs[0, states], pairs[1, states], table[place] = onward, after, states
                    states += 1
                source[arcs], target[arcs], ilabel[arcs] = done, table[place], left_input[match]
                olabel[arcs], cost[arcs] = word, price
                match, arcs = match + 1, arcs + 1
        done += 1
    return states, arcs
