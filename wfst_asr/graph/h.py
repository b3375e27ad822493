"""H, the topology transducer: one label a frame in, tied HMMs out.

H is built without self-loops or costs, so that the graph is small while it is determinised and
minimised. `add_self_loops` puts both back afterwards.
"""

import math
from collections.abc import Iterator

import numpy as np
import pynini

from wfst_asr.acoustic.topology import Topology
from wfst_asr.acoustic.units import Units
from wfst_asr.graph.arrays import FstArrays, to_fst
from wfst_asr.graph.c import Hmms
from wfst_asr.graph.labels import Labels

_LOOP_STATE = 0  # where every HMM starts and ends
_MOST_ARCS_TO_COPY = 4


def topology_fst(units: Units, hmms: Hmms) -> tuple[pynini.Fst, Labels, np.ndarray]:
    """Also returns what the input labels mean, and the self-loop label that follows each.

    Input labels past those are disambiguation symbols.
    """
    ids: dict[tuple[int, int, bool, bool, int], int] = {(-1, -1, False, False, 0): 0}

    def label(transition: int, emission: int, starts_word: bool, exits: bool, loop: int) -> int:
        return ids.setdefault((transition, emission, starts_word, exits, loop), len(ids))

    shapes = [list(_loop_free_arcs(topology)) for topology in units.topologies]
    arcs, states = [], _LOOP_STATE + 1
    rows = zip(hmms.phone.tolist(), hmms.starts_word.tolist(), hmms.emissions.tolist(), strict=True)
    for hmm, (phone, starts_word, emissions) in enumerate(rows, 1):
        topology, first = units.topologies[phone], int(units.transitions.first_arc[phone])
        for index, exits, loop in shapes[phone]:
            source, target, slot, _ = topology.arcs[index]
            after = 0
            if loop is not None:
                after = label(first + loop, emissions[topology.arcs[loop].slot], False, False, 0)
            own = label(first + index, emissions[slot], starts_word and not source, exits, after)
            ends = (
                states + source if source else _LOOP_STATE,
                _LOOP_STATE if exits else states + target,
            )
            arcs.append((*ends, own, 0 if source else hmm))
        states += len(topology.final)
    for mark in range(hmms.num_disambiguators):
        arcs.append((_LOOP_STATE, _LOOP_STATE, len(ids) + mark, len(hmms.phone) + 1 + mark))

    final = np.full(states, np.inf)
    final[_LOOP_STATE] = 0
    fst = to_fst(FstArrays(_LOOP_STATE, final, *[*np.array(arcs).T, np.zeros(len(arcs))]), "log")
    *meaning, loops = np.array(list(ids), np.int32).T
    return fst.connect().arcsort("olabel"), Labels.of_transitions(units, *meaning), loops


def _loop_free_arcs(topology: Topology) -> Iterator[tuple[int, bool, int | None]]:
    """(arc, whether the unit ends after it and its loop, that self-loop if there is one)."""
    usable = [(i, arc) for i, arc in enumerate(topology.arcs) if math.isfinite(arc.cost)]
    loops = {arc.target: i for i, arc in usable if arc.source == arc.target}
    moves = [(i, arc) for i, arc in usable if loops.get(arc.source) != i]
    can_go_on = {arc.source for _, arc in moves}
    for i, arc in moves:
        if arc.target in can_go_on:
            yield i, False, loops.get(arc.target)
        if math.isfinite(topology.final[arc.target]):
            yield i, True, loops.get(arc.target)


def add_self_loops(fst: FstArrays, labels: Labels, loops: np.ndarray) -> FstArrays:
    """Turn disambiguation symbols into epsilon, and add self-loops and transition costs.

    A state's loop is set by the arc that entered it, so states entered in several ways are split.
    """
    size = len(loops)
    ilabel = np.where(fst.ilabel < size, fst.ilabel, 0)
    # Most states are entered in one way, so only the others are worth sorting.
    states, after = len(fst.final), loops[ilabel]
    usual = np.zeros(states, np.int32)
    usual[fst.target] = after
    usual[fst.start] = 0
    odd = np.flatnonzero(after != usual[fst.target])
    ways, which = np.unique(fst.target[odd] * np.int64(size) + after[odd], return_inverse=True)
    old = np.append(np.arange(states), ways // size).astype(np.int32)
    loop, new_target = np.append(usual, ways % size).astype(np.int32), fst.target.copy()
    start, new_target[odd] = int(fst.start), states + which
    del after, odd, which

    # Each split copies the state's arcs if they are few, or else reaches them by an epsilon.
    degree = np.bincount(fst.source, minlength=len(fst.final))
    shares = (np.bincount(old)[old] > 1) & (degree[old] > _MOST_ARCS_TO_COPY) & (loop > 0)
    plain = np.full(len(fst.final), -1)
    plain[old[loop == 0]] = np.flatnonzero(loop == 0)
    missing = np.unique(old[shares & (plain[old] < 0)])
    plain[missing] = len(old) + np.arange(len(missing))
    old, copies = np.append(old, missing), np.append(~shares, np.ones(len(missing), bool))

    counts = degree[old] * copies
    shift = (np.cumsum(degree) - degree)[old] - (np.cumsum(counts) - counts)
    arc = np.repeat(shift.astype(np.int32), counts)
    arc += np.arange(len(arc), dtype=np.int32)
    del degree, shift
    looping, sharing = np.flatnonzero(loop), np.flatnonzero(shares)

    def column(*parts: np.ndarray) -> np.ndarray:
        return np.concatenate(parts, dtype=np.int32, casting="unsafe")

    return FstArrays(
        start,
        np.where(copies, fst.final[old], np.float32(np.inf)),
        column(looping, np.repeat(np.arange(len(old), dtype=np.int32), counts), sharing),
        column(looping, new_target[arc], plain[old[sharing]]),
        column(loop[looping], ilabel[arc], 0 * sharing),
        column(0 * looping, fst.olabel[arc], 0 * sharing),
        np.concatenate(
            [labels.cost[loop[looping]], (fst.cost + labels.cost[ilabel])[arc], 0 * sharing],
            dtype=np.float32,
            casting="unsafe",
        ),
    )
