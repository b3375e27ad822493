"""Choosing marks from the text network's odds and from the way the words were said."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wfst_asr.chinese.text_network import MARKS
from wfst_asr.io.errors import require

PAUSES = (0.0, 0.08, 0.2, 0.4, 0.8, 1.6)
"""The lengths, in seconds, at which a pause's weights are given. Between them they are linear."""

_COMMA, _FULL_STOP, _QUESTION, _LIST = map(MARKS.index, "，。？、")
ENDINGS = [_FULL_STOP, _QUESTION]
# Of a mark of any kind. Recognition errors blur the odds, so in speech less is enough.
_LEAST_CHANCE, _LEAST_CHANCE_HEARD = 0.4, 1 / 3
_LEAST_ENDING = 0.003  # More would cost the true endings of misheard sentences.


class Delivery(NamedTuple):
    """What speech tells of the end of each word, besides its pause."""

    lengthening: np.ndarray
    """The logarithm of how much longer than usual its last phone is."""
    doubt: np.ndarray
    """The chance that it, or the next word, was misheard."""


@dataclass(frozen=True, eq=False)
class PauseWeights:
    """In speech, a mark's log odds are `text` times the network's, plus its row of `pauses`.

    The network loses the share `doubt` of its say beside a word that is surely misheard, and a
    drawn-out word favours every mark by the weight `lengthening`.
    """

    text: float
    pauses: np.ndarray
    lengthening: float = 0.0
    doubt: float = 0.0

    def __post_init__(self) -> None:
        require(self.pauses.shape == (len(PAUSES), len(MARKS)), "pause weights of the wrong shape")

    def weigh(
        self, marks: np.ndarray, pauses: np.ndarray, delivery: Delivery | None = None
    ) -> np.ndarray:
        """Log probabilities of the marks after words that `pauses` seconds of silence follow."""
        lengthening, doubt = delivery or np.zeros((2, len(marks)))
        trust = self.text * (1 - self.doubt * doubt)
        scores = trust[:, None] * marks + pause_features(pauses) @ self.pauses
        scores[:, 1:] += self.lengthening * lengthening[:, None]
        return scores - np.logaddexp.reduce(scores, axis=1, keepdims=True)


def pause_features(pauses: np.ndarray) -> np.ndarray:
    return np.stack([np.interp(pauses, PAUSES, row) for row in np.eye(len(PAUSES))], axis=1)


def bar_hesitations(heard: np.ndarray, read: np.ndarray, doubt: np.ndarray) -> np.ndarray:
    """Where the words alone (`read`) can hardly end a sentence, a pause is a hesitation.

    There the odds of an ending are taken out of `heard`. Returns those places.
    """
    ending = np.exp(read[:, ENDINGS]).sum(axis=1)
    barred = ending < _LEAST_ENDING * (1 - doubt)
    barred[-1] = False
    heard[np.ix_(barred, ENDINGS)] = -30
    heard -= np.logaddexp.reduce(heard, axis=1, keepdims=True)
    return barred


def choose_marks(marks: np.ndarray, must_end: np.ndarray, heard: bool = False) -> list[str]:
    """One of `MARKS` after each word of a text, from their log probabilities.

    Whether there is a mark is decided before which one, as two kinds often share the odds. So is
    whether a sentence ends. The last word ends one, and so do those in `must_end`.
    """
    chances = np.exp(marks)
    ending = np.where(marks[:, _QUESTION] > marks[:, _FULL_STOP], _QUESTION, _FULL_STOP)
    inner = np.where(marks[:, _LIST] > marks[:, _COMMA], _LIST, _COMMA)
    ends = chances[:, _FULL_STOP] + chances[:, _QUESTION]
    any_mark = 1 - chances[:, 0]
    least = _LEAST_CHANCE_HEARD if heard else _LEAST_CHANCE
    chosen = np.where(any_mark > least, np.where(2 * ends > any_mark, ending, inner), 0)
    chosen[must_end], chosen[-1] = ending[must_end], ending[-1]
    return [MARKS[mark] for mark in chosen]
