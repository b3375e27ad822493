"""The fewest errors that any path of a lattice makes."""

from collections.abc import Callable, Sequence

import numpy as np

from wfst_asr.lattice.lattice import Lattice
from wfst_asr.runtime.jit import kernel


def oracle_errors(
    lattice: Lattice, reference: Sequence[str], split: Callable[[str], Sequence[str]]
) -> int:
    """`split` turns a word into the reference's kind of token, such as characters."""
    ids = {token: index for index, token in enumerate(reference)}
    spelled = [[], *([ids.get(token, -1) for token in split(word)] for word in lattice.words[1:])]
    first = np.cumsum([0, *map(len, spelled)])
    tokens = np.array([token for word in spelled for token in word], np.int64)
    wanted = np.array([ids[token] for token in reference], np.int64)
    return _fewest_errors(lattice.source, lattice.target, lattice.word, first, tokens, wanted)


@kernel
def _fewest_errors(
    source: np.ndarray,
    target: np.ndarray,
    word: np.ndarray,
    first: np.ndarray,
    tokens: np.ndarray,
    reference: np.ndarray,
) -> int:
    """Edit distance, with a row of the table at each state."""
    rows = np.full((target.max() + 1, len(reference) + 1), 1 << 30, np.int32)
    for place in range(len(reference) + 1):
        rows[0, place] = place
    for arc in range(len(source)):
        row = rows[source[arc]].copy()
        for token in tokens[first[word[arc]] : first[word[arc] + 1]]:
            diagonal = row[0]
            row[0] += 1
            for place in range(1, len(row)):
                aligned = diagonal + (token != reference[place - 1])
                diagonal = row[place]
                row[place] = min(aligned, row[place] + 1, row[place - 1] + 1)
        for place in range(len(row)):
            rows[target[arc], place] = min(rows[target[arc], place], row[place])
    return rows[-1, -1]
