"""Lattices of free speech between the fixed words of a command."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from wfst_asr.lattice.hypothesis import Weights, Word
from wfst_asr.lattice.lattice import Lattice
from wfst_asr.lattice.nbest import best_paths

_REWARD = 1e6


def one_command(lattice: Lattice, is_free: np.ndarray, weights: Weights) -> Lattice:
    """If the best path has words that are free, by their numbers, only the paths with its other
    words. The language models can then choose among these without undoing the grammar."""
    path = [arc for arc in next(best_paths(lattice, weights)) if lattice.word[arc]]
    fixed, gaps = list[Word](), dict[int, int]()
    for arc in path:
        word, start = lattice.arc_word(arc), fixed[-1].end if fixed else 0
        if is_free[lattice.word[arc]]:
            gaps[start] = lattice.num_frames
        else:
            fixed.append(word)
            if start in gaps:
                gaps[start] = word.start
    # A word may be both free and fixed, and needs only one number from here on.
    numbers = {text: number for number, text in enumerate(lattice.words)}
    word = np.array([numbers[text] for text in lattice.words])[lattice.word]
    merged = replace(lattice, word=word, dictated=tuple(gaps.items()))
    return with_only(merged, fixed, weights, is_free[lattice.word]) if gaps else merged


def with_only(
    lattice: Lattice, fixed: Sequence[Word], weights: Weights, is_free: np.ndarray | None = None
) -> Lattice:
    """The paths that have these words at their times, and otherwise only arcs that are free."""
    start, end = lattice.times()
    is_free = lattice.is_dictated(start, end) if is_free is None else is_free
    texts, is_other = np.array(lattice.words)[lattice.word], ~is_free & (lattice.word != 0)
    misfit = is_other.astype(float)
    for word in fixed:
        middle = (word.start + word.end) / 2
        misfit[is_other & (texts == word.text) & (start <= middle) & (middle < end)] = -1
    return lattice.pruned(weights, _REWARD / 2, _REWARD * misfit)
