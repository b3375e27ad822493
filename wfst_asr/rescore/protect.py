"""Keeping a user's own words from a rescorer that has never heard of them."""

from collections.abc import Collection, Sequence

import numpy as np

from wfst_asr.lattice.hypothesis import Weights, Word
from wfst_asr.lattice.lattice import Lattice
from wfst_asr.lattice.nbest import best

_REWARD = 1e6


def without_rivals(lattice: Lattice, own_words: Collection[str], weights: Weights) -> Lattice:
    """Where the best path has one of `own_words`, only the paths that have it at that time."""
    if not (kept := holding(best(lattice, weights).words, own_words)):
        return lattice
    (start, end), rewards = lattice.times(), np.zeros(lattice.num_arcs)
    for word in kept:
        middle = (word.start + word.end) / 2
        is_it = lattice.word == lattice.words.index(word.text)
        rewards += _REWARD * (is_it & (start <= middle) & (middle < end))
    return lattice.pruned(weights, _REWARD / 2, -rewards)


def holding(words: Sequence[Word], own_words: Collection[str]) -> set[Word]:
    """Those that hold part of an own word, however the path has split it."""
    owners = [word for word in words for _ in word.text]
    text = "".join(word.text for word in words)
    spans = ((start, end) for end in range(len(text) + 1) for start in range(end))
    return {word for a, b in spans if text[a:b] in own_words for word in owners[a:b]}
