"""What a recogniser returns."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np

from wfst_asr.lattice.confidence import Calibration, with_confidences
from wfst_asr.lattice.hypothesis import FRAMES_PER_SECOND, Hypothesis, Phone, Weights, Word
from wfst_asr.lattice.lattice import Lattice
from wfst_asr.lattice.nbest import best, nbest
from wfst_asr.lattice.turns import in_time, text_of

_RIVALS = 30
_MEANING = ("intent", "slots", "tags", "entities", "has_grammar", "rejected", "mismatch")


class Entity(NamedTuple):
    """One slot that was said: its `text` as it is listed, and its `value`, such as an id.

    `homophones` are the texts and values of the list's other entries that sound the same.
    """

    name: str
    value: Any
    text: str
    confidence: float
    homophones: tuple[tuple[str, Any], ...] = ()
    is_free: bool = False  # dictated, and so not from any list or rule


class Command(NamedTuple):
    """One sentence of a grammar, from `start` to `end` seconds of the recording."""

    text: str
    intent: str | None
    slots: dict[str, Any]
    start: float
    end: float
    tags: tuple[str, ...] = ()
    channel: int | None = None
    entities: tuple[Entity, ...] = ()


@dataclass(frozen=True)
class Transcript:
    """The words in `duration` seconds of a recording, from `start` seconds on.

    Word times count 10 ms frames from the start of the recording. `complete` is false if the
    speech ended in mid-grammar. The words of a call are in order of time, but its `text` keeps
    each speaker's turn together.

    With a grammar (`has_grammar`), `commands` are its sentences that were said. Of the first,
    `intent` is the public rule that matched, `slots` has the values of the other rules, `entities`
    say more of each, and `tags` are all those on the way. Speech without any command is
    `rejected`; silence is not, and has no `mismatch`. `alternatives`, where they were asked for,
    start with this sentence, and each has the `confidence` of the whole sentence.
    """

    words: tuple[Word, ...]
    duration: float
    complete: bool = True
    start: float = 0.0
    intent: str | None = None
    slots: dict[str, Any] = field(default_factory=dict, hash=False)
    tags: tuple[str, ...] = ()
    has_grammar: bool = False
    confidence: float | None = None
    alternatives: tuple["Transcript", ...] = ()
    commands: tuple[Command, ...] = field(default=(), hash=False)
    rejected: bool = False
    mismatch: float | None = None
    foreignness: float = field(default=0.0, compare=False, repr=False)  # see `LanguageCheck`
    spoken: str = field(default="", compare=False, repr=False)  # the text before any text steps
    entities: tuple[Entity, ...] = field(default=(), hash=False)

    @property
    def text(self) -> str:
        return text_of(self.words)

    @property
    def end(self) -> float:
        return self.start + self.duration

    def __str__(self) -> str:
        return self.text

    @classmethod
    def of_lattice(
        cls,
        lattice: Lattice,
        weights: Weights,
        calibration: Calibration,
        duration: float,
        path: Hypothesis | None = None,
    ) -> Self:
        """The best path, unless another is given, with confidences."""
        path = path or best(lattice, weights)
        heard = with_confidences(lattice, path.words, weights, calibration)
        last = int(duration * FRAMES_PER_SECOND)  # A scorer's last step may reach past the audio.
        words = tuple(_retimed(word, 0, last) for word in heard)
        return cls(words, duration, lattice.complete or not words)

    @classmethod
    def ranked(
        cls, lattice: Lattice, weights: Weights, calibration: Calibration, duration: float, n: int
    ) -> list[Self]:
        """Up to `n` texts, best first, each with its probability among the likely ones."""
        paths = nbest(lattice, weights, max(n, _RIVALS))
        costs = np.array([path.total(weights) for path in paths])
        odds = np.exp(calibration.scale * (costs[0] - costs))
        return [
            replace(cls.of_lattice(lattice, weights, calibration, duration, path), confidence=p)
            for path, p in zip(paths[:n], (odds / odds.sum()).tolist(), strict=False)
        ]

    @classmethod
    def joined(cls, parts: Iterable["Transcript"]) -> Self:
        """Of the parts of one recording. It means what its first command does."""
        words: list[Word] = []
        commands: list[Command] = []
        end, complete, chief = 0.0, True, Transcript((), 0.0)
        for part in parts:
            words += part.words
            commands += part.commands
            end, complete = max(end, part.end), complete and part.complete
            chief = min(part, chief, key=_rank)
        commands.sort(key=lambda command: command.start)
        meaning = {name: getattr(chief, name) for name in _MEANING}
        return cls(in_time(words), end, complete, commands=tuple(commands), **meaning)

    def on_channel(self, channel: int | None) -> Self:
        words = tuple(word._replace(channel=channel) for word in self.words)
        commands = tuple(command._replace(channel=channel) for command in self.commands)
        return replace(self, words=words, commands=commands)

    def as_command(self) -> Self:
        """A copy that lists its words as one command, if they are a whole sentence."""
        if not (self.words and self.complete):
            return self
        start, end = self.words[0].start_seconds, self.words[-1].end_seconds
        command = Command(self.text, self.intent, self.slots, start, end, self.tags)
        return replace(self, commands=(command._replace(entities=self.entities),))

    def meaning_as(self, other: "Transcript") -> Self:
        """A copy with what the grammar made of `other`."""
        return replace(self, **{name: getattr(other, name) for name in (*_MEANING, "commands")})

    def delayed(self, seconds: float) -> "Transcript":
        shift = round(seconds * FRAMES_PER_SECOND)

        def later(time: float) -> float:
            return (round(time * FRAMES_PER_SECOND) + shift) / FRAMES_PER_SECOND

        return replace(
            self,
            words=tuple(_retimed(word, shift) for word in self.words),
            start=self.start + seconds,
            alternatives=tuple(other.delayed(seconds) for other in self.alternatives),
            commands=tuple(
                c._replace(start=later(c.start), end=later(c.end)) for c in self.commands
            ),
        )


def _rank(part: Transcript) -> tuple[int, float]:
    """Which part speaks for a recording: its first command, or else what came nearest to one."""
    if part.commands:
        return 0, part.commands[0].start
    return (2, 0) if part.mismatch is None else (1, part.mismatch)


def _retimed(word: Word, shift: int, last: int = 2**62) -> Word:
    def span(item: Word | Phone) -> tuple[int, int]:
        return min(item.start + shift, last), min(item.end + shift, last)

    phones = tuple(Phone(phone.name, *span(phone)) for phone in word.phones)
    return Word(word.text, *span(word), phones, word.confidence, word.channel)
