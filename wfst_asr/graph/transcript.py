"""The small graph of one transcript, for alignment.

It is H∘C∘L∘G for a linear G, written out directly: going through OpenFst would cost more than
aligning the utterance.
"""

import math
from collections.abc import Sequence
from itertools import count
from typing import NamedTuple

import numpy as np

from wfst_asr.acoustic.tree import ENDS_WORD, STARTS_WORD
from wfst_asr.acoustic.units import SILENCE_COST, Transitions, Units
from wfst_asr.graph.wording import choices_of
from wfst_asr.io.errors import InputError
from wfst_asr.lexicon.lexicon import Lexicon
from wfst_asr.runtime.jit import kernel

_START = -1
_OTHER_READING_COST = 2.0
_ASIDE_COST = 7.0  # for saying what is usually passed over; with less, a breath will do for it


class TranscriptGraph(NamedTuple):
    """State 0 starts, and every arc consumes a frame. State s has arcs `first[s]:first[s + 1]`."""

    first: np.ndarray
    final: np.ndarray
    target: np.ndarray
    cost: np.ndarray
    emission: np.ndarray
    transition: np.ndarray  # the arc's index in Units.transitions
    word: np.ndarray  # its word's place in the transcript, or -1 in silence
    exit: np.ndarray  # by state: its index in Transitions.final


class _Phone(NamedTuple):
    phone: int
    word: int
    follows: list[tuple[int, float]]  # the phones that may come before, and at what cost
    place: int = 0  # in its word


def transcript_graph(units: Units, lexicon: Lexicon, words: Sequence[str]) -> TranscriptGraph:
    """Every pronunciation of each word, with optional silence around it.

    If `words` is a `Wording`, the graph has each of its readings.
    """
    phones, endings = _phone_graph(units, lexicon, words)
    instances, links, finals = _in_context(phones, endings, *units.tying.context)
    left, centre, right, word, place = np.array(instances, np.int32).T
    emissions = units.emissions(left, centre, right, place)
    arrays = (centre.copy(), word.copy(), emissions, np.array(sorted(links)), np.array(finals))
    return TranscriptGraph(*_expand(units.transitions, *arrays))


def _phone_graph(
    units: Units, lexicon: Lexicon, words: Sequence[str]
) -> tuple[list[_Phone], list[tuple[int, float]]]:
    phones: list[_Phone] = []

    def after_optional_silence(ends: list[int]) -> list[tuple[int, float]]:
        follows = [(end, SILENCE_COST) for end in ends]
        phones.append(_Phone(0, -1, follows))
        return [*follows, (len(phones) - 1, 0.0)]

    def after_word(word: str, frontier: list[tuple[int, float]]) -> list[tuple[int, float]]:
        place = next(places)
        if word not in lexicon:
            raise InputError(f"{word!r} is not in the lexicon")
        ends = []
        for variant in lexicon.entries[word]:
            follows = [(end, cost - math.log(variant.probability)) for end, cost in frontier]
            for index, name in enumerate(variant.phones, 1):
                if name not in units.phone_ids:
                    raise InputError(f"the model lacks the phone {name!r} of {word!r}")
                within = STARTS_WORD * (index == 1) + ENDS_WORD * (index == len(variant.phones))
                phones.append(_Phone(units.phone_ids[name], place, follows, within))
                follows = [(len(phones) - 1, 0.0)]
            ends.append(len(phones) - 1)
        return after_optional_silence(ends)

    places, frontier = count(), after_optional_silence([_START])
    for choice in choices_of(words):
        before, frontier = frontier, []
        other = _OTHER_READING_COST if choice[0] else _ASIDE_COST
        for rank, phrase in enumerate(choice):
            ends = [(end, cost + other * bool(rank)) for end, cost in before]
            for word in phrase:
                ends = after_word(word, ends)
            frontier += ends
    return phones, [(end, cost) for end, cost in frontier if end != _START]


def _in_context(
    phones: list[_Phone], endings: list[tuple[int, float]], use_left: bool, use_right: bool
) -> tuple[list[tuple[int, ...]], list[tuple[int, int, float]], list[float]]:
    """One instance (left, centre, right, word, place) of each phone for each possible context."""
    end_costs = dict(endings)
    rights = [{0} if i in end_costs or not use_right else set() for i in range(len(phones))]
    for phone in phones if use_right else ():
        for before, _ in phone.follows:
            if before != _START:
                rights[before].add(phone.phone)

    instances: list[tuple[int, ...]] = []
    links = []
    finals: list[float] = []
    leading_to: dict[tuple[int, int], list[int]] = {}  # (phone, its right context): instances
    for index, (centre, word, follows, place) in enumerate(phones):
        entries: dict[int, list[tuple[int, float]]] = {}  # by left context
        for before, cost in follows:
            if before == _START:
                entries.setdefault(0, []).append((_START, cost))
            else:
                sources = leading_to[before, centre if use_right else 0]
                left = phones[before].phone if use_left else 0
                entries.setdefault(left, []).extend((source, cost) for source in sources)
        for left, entry in entries.items():
            for right in rights[index]:
                leading_to.setdefault((index, right), []).append(len(finals))
                links += [(source, len(finals), cost) for source, cost in entry]
                instances.append((left, centre, right, word, place))
                finals.append(end_costs.get(index, math.inf) if right == 0 else math.inf)
    return instances, links, finals


@kernel
def _expand(
    flat: Transitions,
    phones: np.ndarray,
    words: np.ndarray,
    emissions: np.ndarray,
    links: np.ndarray,
    finals: np.ndarray,
) -> tuple:
    """Replace each instance by its topology. Exits lead straight into the next one's entry arcs."""
    base = np.zeros(len(phones) + 1, np.int64)  # the instance's state k is base + k
    for i, phone in enumerate(phones):
        base[i + 1] = base[i] + flat.first_state[phone + 1] - flat.first_state[phone] - 1
    first, exits = np.zeros(base[-1] + 2, np.int64), np.zeros(base[-1] + 1, np.int64)
    final = np.full(base[-1] + 1, np.inf)
    arcs = [(0, 0, 0.0)][:0]  # instance entered, transition, cost
    link = 0
    for i in range(_START, len(phones)):
        first_link = link
        while link < len(links) and links[link, 0] == i:
            link += 1
        for local in range(1) if i == _START else range(1, base[i + 1] - base[i] + 1):
            state, leave = 0, 0.0
            if i != _START:
                state = base[i] + local
                exits[state] = flat.first_state[phones[i]] + local
                leave = flat.final[exits[state]]
                final[state] = leave + finals[i]
                _add_arcs(arcs, flat, i, phones[i], local, 0.0)
            for k in range(first_link, link if leave < np.inf else first_link):
                j = int(links[k, 1])
                _add_arcs(arcs, flat, j, phones[j], 0, leave + links[k, 2])
            first[state + 1] = len(arcs)

    target, cost = np.empty(len(arcs), np.int32), np.empty(len(arcs))
    emission, transition, word = target.copy(), target.copy(), target.copy()
    for k, (i, arc, arc_cost) in enumerate(arcs):
        target[k], cost[k] = base[i] + flat.target[arc], arc_cost
        emission[k], transition[k], word[k] = emissions[i, flat.slot[arc]], arc, words[i]
    return first, final, target, cost, emission, transition, word, exits


@kernel
def _add_arcs(
    arcs: list, flat: Transitions, instance: int, phone: int, source: int, cost: float
) -> None:
    for arc in range(flat.first_arc[phone], flat.first_arc[phone + 1]):
        if flat.source[arc] == source and flat.cost[arc] < np.inf:
            arcs.append((instance, arc, cost + flat.cost[arc]))
