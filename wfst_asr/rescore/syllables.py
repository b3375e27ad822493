"""A lattice's syllables as arrays. Where phones carry no tones, each word counts as one."""

from typing import NamedTuple

import numpy as np

from wfst_asr.chinese.phones import split_tone
from wfst_asr.graph.flat import first_arcs
from wfst_asr.lattice.lattice import Lattice

_NEVER = 1 << 30
_BREAK_FRAMES = 10  # A shorter gap, such as a glottal stop, does not set a repeat apart.


class Syllables(NamedTuple):
    """Each arc's phones in order, then its syllables in order."""

    phone: np.ndarray  # by phone
    frames: np.ndarray
    syllable: np.ndarray
    first: np.ndarray  # by syllable: the places of its first and last phones
    last: np.ndarray
    arc: np.ndarray
    start: np.ndarray
    end: np.ndarray
    gap: np.ndarray  # the silence after it

    @property
    def opens(self) -> np.ndarray:
        """Whether each phone is the first of its syllable."""
        return _changes(self.syllable)

    @property
    def closes(self) -> np.ndarray:
        return np.roll(self.opens, -1)


def syllables_of(lattice: Lattice) -> Syllables:
    counts = lattice.end_segment - lattice.first_segment
    owner = np.repeat(np.arange(lattice.num_arcs), counts)
    phone, start, end = lattice.segments[concatenated_ranges(lattice.first_segment, counts)].T
    is_final = np.array([split_tone(name)[1] is not None for name in lattice.phones], bool)
    opens = _changes(owner) | np.roll(is_final[phone], 1)
    first, last = np.flatnonzero(opens), np.flatnonzero(np.roll(opens, -1))
    arc, next_start = owner[first], np.full(lattice.num_states, _NEVER)
    np.minimum.at(next_start, lattice.source[arc], start[first])
    gap = np.where(np.roll(_changes(arc), -1), next_start[lattice.target[arc]] - end[last], 0)
    place = np.cumsum(opens) - 1
    return Syllables(phone, end - start, place, first, last, arc, start[first], end[last], gap)


def with_repeats(lattice: Lattice, found: Syllables) -> tuple[Lattice, np.ndarray, np.ndarray]:
    """Split states until it is known which syllables only say again what came just before.

    Those are the second of 四四 and of 七一. Returns the lattice, the old arc that each of its
    arcs copies, and the number of repeats on each.
    """
    sound, ending = _sounds(found, len(lattice.phones))
    sound_before = np.where(found.gap < _BREAK_FRAMES, sound, 0)
    heads = _changes(found.arc)
    tails = np.roll(heads, -1)
    head, tail = np.zeros((2, lattice.num_arcs), np.int64)
    head[found.arc[heads]], tail[found.arc[tails]] = sound[heads], sound_before[tails]

    def echoes(before: np.ndarray, after: np.ndarray) -> np.ndarray:
        return (before > 0) & ((after == before) | (after == ending[before]))

    inner = np.bincount(found.arc, echoes(np.roll(sound_before, 1), sound) & ~heads, len(head))
    # A new state is an old one and the last syllable, if that may be repeated from there.
    size = len(ending)
    offered = (lattice.source * size + head)[head > 0]
    base = lattice.target * size
    matters = np.isin([base + tail, base + ending[tail]], offered).any(axis=0)
    target = base + tail * matters
    states, first = np.unique(np.append(0, target)), first_arcs(lattice.source, lattice.num_states)
    counts = np.diff(first)[states // size]
    source, arcs = np.repeat(states, counts), concatenated_ranges(first[states // size], counts)
    repeats = inner[arcs] + echoes(source % size, head[arcs])
    return lattice.rewired(arcs, source, target[arcs]), arcs, repeats


def _sounds(found: Syllables, num_phones: int) -> tuple[np.ndarray, np.ndarray]:
    """Number the distinct syllables from 1. Also gives the number of each one's last phone."""
    place = np.arange(len(found.phone)) - found.first[found.syllable]
    terms = (found.phone.astype(np.uint64) + 1) * np.uint64(1_000_003) ** place.astype(np.uint64)
    codes = np.append(
        np.arange(num_phones + 1, dtype=np.uint64), np.add.reduceat(terms, found.first)
    )
    distinct, number = np.unique(codes, return_inverse=True)
    sound, ending = number[num_phones + 1 :], np.zeros(len(distinct), np.int64)
    ending[sound] = found.phone[found.last] + 1
    return sound, ending


def _changes(values: np.ndarray) -> np.ndarray:
    return np.diff(values, prepend=-1) != 0


def concatenated_ranges(starts: np.ndarray, counts: np.ndarray) -> np.ndarray:
    return np.arange(counts.sum()) + np.repeat(starts - (np.cumsum(counts) - counts), counts)
