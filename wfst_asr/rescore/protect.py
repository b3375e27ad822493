"""Keeping a user's own words from a rescorer that has never heard of them."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wfst_asr.features.sound import Sound
from wfst_asr.lattice.hypothesis import Weights, Word
from wfst_asr.lattice.lattice import Lattice
from wfst_asr.lattice.nbest import best
from wfst_asr.rescore.rescorer import LatticeRescorer

_REWARD = 1e6


@dataclass(frozen=True, eq=False)
class Protecting:
    """Where the best path has one of `words`, its rivals are dropped before `rescorer` runs."""

    rescorer: LatticeRescorer
    words: frozenset[str]

    def __getattr__(self, name: str) -> object:
        if name == "rescorer":  # not yet set, as in a copy that is being made
            raise AttributeError(name)
        return getattr(self.rescorer, name)

    @property
    def name(self) -> str:
        return self.rescorer.name

    def rescore(self, lattice: Lattice, sound: Sound, weights: Weights) -> Lattice:
        if kept := self._own(best(lattice, weights).words):
            lattice = _without_rivals(lattice, kept, weights)
        return self.rescorer.rescore(lattice, sound, weights)

    @cached_property
    def _longest(self) -> int:
        return max(map(len, self.words))

    def _own(self, words: tuple[Word, ...]) -> list[Word]:
        """Those that hold part of an own word, however the path has split it."""
        owners = [word for word in words for _ in word.text]
        text, found = "".join(word.text for word in words), set()
        for start in range(len(text)):
            for end in range(start + 1, min(start + self._longest, len(text)) + 1):
                if text[start:end] in self.words:
                    found.update(owners[start:end])
        return list(found)


def _without_rivals(lattice: Lattice, kept: Iterable[Word], weights: Weights) -> Lattice:
    """Only the arcs on paths that have every one of `kept` at its time."""
    is_spoken = lattice.end_segment > lattice.first_segment
    start = lattice.segments[np.where(is_spoken, lattice.first_segment, 0), 1]
    end = lattice.segments[np.where(is_spoken, lattice.end_segment - 1, 0), 2]
    costs = np.zeros(lattice.num_arcs)
    for word in kept:
        middle = (word.start + word.end) / 2
        is_it = lattice.word == lattice.words.index(word.text)
        costs -= _REWARD * (is_spoken & is_it & (start <= middle) & (middle < end))
    costs += lattice.totals(weights)
    forward, backward = lattice.distances(costs)
    through = forward[lattice.source] + costs + backward[lattice.target]
    arcs = np.flatnonzero(through < backward[0] + _REWARD / 2)
    return lattice.rewired(arcs, lattice.source[arcs], lattice.target[arcs])
