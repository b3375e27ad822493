"""Finding where phone strings occur, roughly, in a longer one."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wfst_asr.runtime.jit import kernel

_GAP = 0.8
_OTHER_TONE = 0.2


class Match(NamedTuple):
    """`distance` is the edit cost for each phone of the pattern."""

    distance: float
    pattern: int
    start: int
    end: int


class SoundMatcher:
    def __init__(self, phones: Sequence[str], patterns: Sequence[Sequence[str]]):
        self._ids = {phone: index for index, phone in enumerate(phones)}
        self._costs = _substitution_costs(phones)
        self._patterns = np.array([self._ids[p] for pattern in patterns for p in pattern], np.int64)
        self._first = np.cumsum([0, *map(len, patterns)])

    def find(self, pieces: Sequence[Sequence[str]], limit: float) -> list[Match]:
        """The runs of whole `pieces` within `limit` of a pattern, closest first."""
        text = np.array([self._ids[phone] for piece in pieces for phone in piece], np.int64)
        piece_at = np.full(len(text) + 1, -1)
        piece_at[np.cumsum([0, *map(len, pieces)])] = np.arange(len(pieces) + 1)
        found = _search(self._patterns, self._first, text, piece_at, self._costs, limit)
        return sorted(Match(*row) for row in found)


def _substitution_costs(phones: Sequence[str]) -> np.ndarray:
    """Phones that are spelled alike sound alike: z and zh, in and ing, AH0 and AH1."""
    bases = np.array([phone.rstrip("0123456789") for phone in phones])
    alphabet = sorted(set("".join(bases)))
    letters = np.array([[letter in base for letter in alphabet] for base in bases], float)
    size = np.maximum(letters.sum(axis=1), 1)
    shared = 2 * letters @ letters.T / np.add.outer(size, size)
    costs = np.where(bases[:, None] == bases, _OTHER_TONE, 1 - 0.7 * shared)
    np.fill_diagonal(costs, 0)
    return costs


@kernel
def _search(
    patterns: np.ndarray,
    first: np.ndarray,
    text: np.ndarray,
    piece_at: np.ndarray,
    costs: np.ndarray,
    limit: float,
) -> list[tuple[float, int, int, int]]:
    """Edit distance with a free start: each cell also remembers the piece where it began."""
    found = [(0.0, 0, 0, 0)][:0]
    cost, start = np.empty(len(text) + 1), np.empty(len(text) + 1, np.int64)
    for pattern in range(len(first) - 1):
        for j in range(len(text) + 1):
            if piece_at[j] >= 0:
                cost[j], start[j] = 0.0, piece_at[j]
            else:
                cost[j], start[j] = cost[j - 1] + _GAP, start[j - 1]
        for i in range(first[pattern], first[pattern + 1]):
            diagonal = (cost[0], start[0])
            cost[0] += _GAP
            for j in range(1, len(text) + 1):
                lowest, origin = diagonal[0] + costs[patterns[i], text[j - 1]], diagonal[1]
                diagonal = (cost[j], start[j])
                for k in (j - 1, j):  # a phone too many in the text, or one too few
                    if cost[k] + _GAP < lowest:
                        lowest, origin = cost[k] + _GAP, start[k]
                cost[j], start[j] = lowest, origin
        for j in range(1, len(text) + 1):
            distance = cost[j] / (first[pattern + 1] - first[pattern])
            if piece_at[j] > start[j] and distance <= limit:
                found.append((distance, pattern, start[j], piece_at[j]))
    return found
