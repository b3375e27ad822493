"""What a recogniser returns."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

from wfst_asr.corpus.normalise import join_words
from wfst_asr.lattice.confidence import Calibration, with_confidences
from wfst_asr.lattice.hypothesis import FRAMES_PER_SECOND, Phone, Weights, Word
from wfst_asr.lattice.lattice import Lattice
from wfst_asr.lattice.nbest import best


@dataclass(frozen=True)
class Transcript:
    """The words in `duration` seconds of a recording, from `start` seconds on.

    Word times count 10 ms frames from the start of the recording. `complete` is false if the
    speech ended in mid-grammar.
    """

    words: tuple[Word, ...]
    duration: float
    complete: bool = True
    start: float = 0.0

    @property
    def text(self) -> str:
        return join_words(word.text for word in self.words)

    @property
    def end(self) -> float:
        return self.start + self.duration

    def __str__(self) -> str:
        return self.text

    @classmethod
    def of_lattice(
        cls, lattice: Lattice, weights: Weights, calibration: Calibration, duration: float
    ) -> Self:
        """The best path, with confidences."""
        last = int(duration * FRAMES_PER_SECOND)  # A scorer's last step may reach past the audio.
        words = with_confidences(lattice, best(lattice, weights).words, weights, calibration)
        words = tuple(_retimed(word, 0, last) for word in words)
        return cls(words, duration, lattice.complete or not words)

    @classmethod
    def joined(cls, parts: Iterable["Transcript"]) -> Self:
        """Of the successive parts of one recording."""
        words: list[Word] = []
        end, complete = 0.0, True
        for part in parts:
            words += part.words
            end, complete = part.end, complete and part.complete
        return cls(tuple(words), end, complete)

    def delayed(self, seconds: float) -> "Transcript":
        words = tuple(_retimed(word, round(seconds * FRAMES_PER_SECOND)) for word in self.words)
        return Transcript(words, self.duration, self.complete, self.start + seconds)


def _retimed(word: Word, shift: int, last: int = 2**62) -> Word:
    def span(item: Word | Phone) -> tuple[int, int]:
        return min(item.start + shift, last), min(item.end + shift, last)

    phones = tuple(Phone(phone.name, *span(phone)) for phone in word.phones)
    return Word(word.text, *span(word), phones, word.confidence)
