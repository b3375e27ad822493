"""Choosing among a text's readings the one that is the fewest edits from another text."""

from collections.abc import Callable, Iterator, Sequence
from itertools import accumulate

import numpy as np
from rapidfuzz.distance import Levenshtein

_MARGIN, _LONGEST = 50, 400  # characters: the context of a number, and a stretch of numbers


def closest_readings(
    parts: Sequence[Sequence[str]], target: str, characters: Callable[[str], str]
) -> list[str]:
    """One reading of each part; the earliest, where several do as well.

    `characters` gives what counts of a text. The usual reading is aligned with the whole target,
    and the others are tried only against the stretch of it that lies near them.
    """
    texts, goal = [list(map(characters, readings)) for readings in parts], characters(target)
    usual = "".join(own[0] for own in texts)
    starts = [0, *accumulate(len(own[0]) for own in texts)]
    steps = Levenshtein.opcodes(usual, goal, score_hint=_LONGEST)
    ours, theirs = [0, *(s.src_end for s in steps)], [0, *(s.dest_end for s in steps)]
    chosen = [readings[0] for readings in parts]
    for first, end in _stretches(texts, starts):
        low, high = starts[first] - _MARGIN, starts[end] + _MARGIN
        before, after = usual[max(low, 0) : starts[first]], usual[starts[end] : high]
        near = goal[slice(*np.interp([low, high], ours, theirs).astype(int))]
        best = _closest([[before], *texts[first:end], [after]], near)[1:-1]
        chosen[first:end] = [own[i] for own, i in zip(parts[first:end], best, strict=True)]
    return chosen


def _stretches(texts: list[list[str]], starts: list[int]) -> Iterator[tuple[int, int]]:
    """Ranges of parts that hold all those with several readings."""
    first = end = 0
    for place in (place for place, own in enumerate(texts) if len(own) > 1):
        if not end:
            first = place
        elif starts[place] - starts[end] > _MARGIN or starts[place] - starts[first] > _LONGEST:
            yield first, end
            first = place
        end = place + 1
    if end:
        yield first, end


def _closest(parts: list[list[str]], target: str) -> list[int]:
    """A backward pass prices every way to finish, so the forward pass can choose once for all."""
    goal = np.array(list(map(ord, target)), np.int32)
    start = np.arange(len(goal) + 1, dtype=np.int32)
    row, to_finish = start, {}
    for place, readings in reversed(list(enumerate(parts))):
        to_finish[place] = row[::-1]
        row = np.min([_after(row, reading[::-1], goal[::-1]) for reading in readings], axis=0)
    row, chosen = start, []
    for place, readings in enumerate(parts):
        rows = [_after(row, reading, goal) for reading in readings]
        chosen.append(int((rows + to_finish[place]).min(axis=1).argmin()))
        row = rows[chosen[-1]]
    return chosen


def _after(row: np.ndarray, text: str, goal: np.ndarray) -> np.ndarray:
    """Carry on a row of edit distances, one for each prefix of `goal`, through `text`."""
    steps = np.arange(len(row), dtype=np.int32)
    for character in text:
        previous, row = row, row + 1
        np.minimum(row[1:], previous[:-1] + (goal != ord(character)), out=row[1:])
        row = np.minimum.accumulate(row - steps) + steps
    return row
