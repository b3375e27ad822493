"""Where in a lattice some phrases occur, and on what share of its paths."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from math import exp
from typing import NamedTuple

import numpy as np

from wfst_asr.lattice.confidence import scoring_units
from wfst_asr.lattice.hypothesis import Weights
from wfst_asr.lattice.lattice import Lattice

_Parts = tuple[str, ...]


class Occurrence(NamedTuple):
    """`frame` is in the phrase's last character, or in its last word if that is not Chinese."""

    phrase: int
    frame: float
    posterior: float


class PhraseFinder:
    """Phrases are sequences of words. How Chinese is grouped into words does not matter."""

    def __init__(self, phrases: Iterable[Iterable[str]]):
        self._phrases: dict[_Parts, list[int]] = {}
        for index, words in enumerate(phrases):
            parts = tuple(part for word in words for part in scoring_units(word.casefold()))
            self._phrases.setdefault(parts, []).append(index)
        self._beginnings = {parts[:n] for parts in self._phrases for n in range(1, len(parts))}

    def find(self, lattice: Lattice, weights: Weights, scale: float = 1.0) -> Iterator[Occurrence]:
        """One for each arc on which a phrase ends. Path costs are multiplied by `scale`."""
        costs = scale * lattice.totals(weights)
        forward, backward = lattice.distances(costs, add=True)
        # For each state, the share of the paths into it that end with each beginning of a phrase.
        begun: dict[int, dict[_Parts, float]] = defaultdict(lambda: defaultdict(float))
        arcs = np.column_stack([lattice.source, lattice.target, lattice.word]).tolist()
        for arc, (source, target, word) in enumerate(arcs):
            shares, parts = begun[source], scoring_units(lattice.words[word].casefold())
            reached = forward[source] + costs[arc]
            for place, part in enumerate(parts):
                shares = {(*so_far, part): share for so_far, share in [*shares.items(), ((), 1.0)]}
                for ended in shares.keys() & self._phrases.keys():
                    _, start, end, *_ = lattice.arc_word(arc)
                    frame = start + (end - start) * (place + 0.5) / len(parts)
                    posterior = shares[ended] * exp(backward[0] - reached - backward[target])
                    yield from (Occurrence(i, frame, posterior) for i in self._phrases[ended])
                shares = {key: share for key, share in shares.items() if key in self._beginnings}
            for so_far, share in shares.items():
                begun[target][so_far] += share * exp(forward[target] - reached)
