"""Where a path through a text left it: what was skipped there, and what was heard."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from wfst_asr.search.alignment.skipping import LEAVES, Records, WordPositions

# In frames:
PAUSE = 15
_LEAST_SPEECH = 25  # Shorter sounds are mostly clicks and breaths.
_SQUEEZED = 3  # the least that a phone can last

_CLEAR_SPEECH = 25.0  # nats, which make even a short sound count
STRAY_WORDS = 2
_WEAK_GAIN, _WEAK_GAIN_A_FRAME = 10.0, 0.35  # nats by which words beat garbage


class Mismatch(NamedTuple):
    """Frames with speech that the text lacks, or where the words `unsaid` should be, or both."""

    start: int
    end: int
    has_speech: bool
    unsaid: tuple[str, ...]


class Route(NamedTuple):
    """A path with each record's word in the graph, or -1, and the frame at each step."""

    path: Records
    place: np.ndarray
    places: WordPositions
    words: Sequence[str]
    times: np.ndarray

    def mismatches(self, speech: np.ndarray) -> Iterator[Mismatch]:
        """`speech` has each step's evidence of it, in nats."""
        times = self.times
        for gap in self._gaps():
            start, end = self.path.step[gap : gap + 2]
            heard = start + np.flatnonzero(speech[start:end])
            parts = np.split(heard, np.flatnonzero(np.diff(times[heard]) > PAUSE) + 1)
            bursts = [
                part
                for part in filter(len, parts)
                if times[part[-1] + 1] - times[part[0]] >= _LEAST_SPEECH
                or speech[part].sum() >= _CLEAR_SPEECH
            ]
            if bursts:
                start, end = bursts[0][0], bursts[-1][-1] + 1
            if (unsaid := self._unsaid(gap)) or bursts:
                yield Mismatch(int(times[start]), int(times[end]), bool(bursts), unsaid)

    def without_strays(self) -> "Route":
        """The first and last words of a skipped passage can be placed without opening another
        gap, so a breath or a chance likeness is enough for them. They join the gap."""
        arc, place = self.path.arc.copy(), self.place.copy()
        for gap in self._gaps():
            for side in (-1, 1) if len(self._unsaid(gap)) > STRAY_WORDS else ():
                strays = self._strays(gap, side)
                arc[strays], place[strays] = LEAVES, -1
        kept = (arc != LEAVES) | (np.append(0, arc[:-1]) != LEAVES)
        kept[-1] = True
        path = Records(*(column[kept] for column in self.path._replace(arc=arc)))
        return self._replace(path=path, place=place[kept])

    def _gaps(self) -> list[int]:
        return np.flatnonzero(self.path.arc[:-1] == LEAVES).tolist()

    def _unsaid(self, gap: int) -> tuple[str, ...]:
        first = self.places.after[self.place[gap - 1]] if gap else 0
        after = self.place[gap + 1]
        return tuple(self.words[first : self.places.before[after] if after >= 0 else None])

    def _strays(self, gap: int, side: int) -> list[int]:
        """On one side of a gap: the records of a short, weak phrase or of a squeezed word."""
        path, place = self.path, self.place

        def frames(record: int) -> int:
            return self.times[path.step[record + 1]] - self.times[path.step[record]]

        def is_inside(record: int) -> bool:
            return record >= 0 and path.arc[record] != LEAVES

        def gain(records: list[int]) -> float:
            return sum(path.cost[record] - path.cost[record + 1] for record in records)

        phrase, record = [], gap + side
        while is_inside(record) and (place[record] >= 0 or frames(record) < PAUSE):
            phrase.append(record)
            record += side
        is_weak = gain(phrase) < min(_WEAK_GAIN, _WEAK_GAIN_A_FRAME * sum(map(frames, phrase)))
        if len(set(place[phrase].tolist()) - {-1}) > STRAY_WORDS or not is_weak:
            phrase = [record for record in phrase if place[record] == place[gap + side]]
            if gain(phrase) >= _WEAK_GAIN or max(map(frames, phrase), default=0) > _SQUEEZED:
                return []
        while phrase and is_inside(beyond := phrase[-1] + side):
            if place[beyond] >= 0:
                may_border_gap = self.places.can_join if side > 0 else self.places.can_leave
                return phrase if may_border_gap[place[beyond]] else []
            phrase.append(beyond)
        return phrase
