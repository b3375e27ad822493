"""Choosing among a text's readings the one that is the fewest edits from another text."""

from collections.abc import Callable, Sequence

import numpy as np


def closest_readings(
    parts: Sequence[Sequence[str]], target: str, characters: Callable[[str], str]
) -> list[str]:
    """One reading of each part; the earliest, where several do as well.

    `characters` gives what counts of a text. A backward pass prices every way to finish, so that
    the forward pass can choose each reading once and for all.
    """
    goal = np.array(list(map(ord, characters(target))), np.int32)
    start = np.arange(len(goal) + 1, dtype=np.int32)
    row, to_finish = start, {}
    for place, readings in reversed(list(enumerate(parts))):
        if len(readings) > 1:
            to_finish[place] = row[::-1]
        row = np.min([_after(row, characters(r)[::-1], goal[::-1]) for r in readings], axis=0)
    row, chosen = start, []
    for place, readings in enumerate(parts):
        rows = [_after(row, characters(reading), goal) for reading in readings]
        best = int((rows + to_finish[place]).min(axis=1).argmin()) if len(rows) > 1 else 0
        row = rows[best]
        chosen.append(readings[best])
    return chosen


def _after(row: np.ndarray, text: str, goal: np.ndarray) -> np.ndarray:
    """Carry on a row of edit distances, one for each prefix of `goal`, through `text`."""
    steps = np.arange(len(row), dtype=np.int32)
    for character in text:
        previous, row = row, row + 1
        np.minimum(row[1:], previous[:-1] + (goal != ord(character)), out=row[1:])
        row = np.minimum.accumulate(row - steps) + steps
    return row
