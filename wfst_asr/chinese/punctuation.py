"""Choosing marks from the text network's odds and the pauses between words."""

from dataclasses import dataclass

import numpy as np

from wfst_asr.chinese.text_network import MARKS
from wfst_asr.io.errors import require

PAUSES = (0.0, 0.08, 0.2, 0.4, 0.8, 1.6)
"""The lengths, in seconds, at which a pause's weights are given. Between them they are linear."""

_COMMA, _FULL_STOP, _QUESTION, _LIST = map(MARKS.index, "，。？、")
_LEAST_CHANCE = 0.4  # of a mark of any kind


@dataclass(frozen=True, eq=False)
class PauseWeights:
    """With a pause, a mark's log odds are `text` times the network's, plus its row of `pauses`."""

    text: float
    pauses: np.ndarray

    def __post_init__(self) -> None:
        require(self.pauses.shape == (len(PAUSES), len(MARKS)), "pause weights of the wrong shape")

    def weigh(self, marks: np.ndarray, pauses: np.ndarray) -> np.ndarray:
        """Log probabilities of the marks after words that `pauses` seconds of silence follow."""
        scores = self.text * marks + pause_features(pauses) @ self.pauses
        return scores - np.logaddexp.reduce(scores, axis=1, keepdims=True)


def pause_features(pauses: np.ndarray) -> np.ndarray:
    return np.stack([np.interp(pauses, PAUSES, row) for row in np.eye(len(PAUSES))], axis=1)


def choose_marks(marks: np.ndarray, must_end: np.ndarray) -> list[str]:
    """One of `MARKS` after each word of a text, from their log probabilities.

    Whether there is a mark is decided before which one, as two kinds often share the odds. So is
    whether a sentence ends. The last word ends one, and so do those in `must_end`.
    """
    chances = np.exp(marks)
    ending = np.where(marks[:, _QUESTION] > marks[:, _FULL_STOP], _QUESTION, _FULL_STOP)
    inner = np.where(marks[:, _LIST] > marks[:, _COMMA], _LIST, _COMMA)
    ends = chances[:, _FULL_STOP] + chances[:, _QUESTION]
    any_mark = 1 - chances[:, 0]
    chosen = np.where(any_mark > _LEAST_CHANCE, np.where(2 * ends > any_mark, ending, inner), 0)
    chosen[must_end], chosen[-1] = ending[must_end], ending[-1]
    return [MARKS[mark] for mark in chosen]
