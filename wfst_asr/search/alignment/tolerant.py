"""Alignment of audio of any length with a text that may be wrong in places.

Each stretch of speech is explained either by the text or by garbage: the free loop of phones,
with a handicap, since a free choice always fits a little better than the true words do.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import inf
from typing import NamedTuple

import numpy as np

from wfst_asr.acoustic.model import AcousticModel
from wfst_asr.acoustic.units import SILENCE
from wfst_asr.graph.transcript import TranscriptGraph, transcript_graph
from wfst_asr.graph.wording import choices_of, every_word
from wfst_asr.lattice.hypothesis import FRAMES_PER_SECOND, Phone, Word
from wfst_asr.lexicon.lexicon import Lexicon, Pronunciation
from wfst_asr.runtime.logistic import logistic
from wfst_asr.search.alignment.forced import Alignment, AlignmentError
from wfst_asr.search.alignment.gaps import PAUSE, Mismatch, Route
from wfst_asr.search.alignment.skipping import GARBAGE, SkippingSearch, Steps, WordPositions
from wfst_asr.search.phrases.phone_loop import FreePath, PhoneLoop

GARBAGE_PHONE = "spn"
"""Spoken noise, as Kaldi and the Montreal Forced Aligner call it."""

# It gives an unknown word its least length, and its neighbours a context.
_STAND_IN = (Pronunciation((SILENCE,) * 3),)
_LEAST_CONTRAST = 110.0  # nats a second. Scores that are flatter than this are stretched.
_SLACK, _BEAM, _FORCED_BEAM = 12.0, 5000.0, 1000.0
_NEAR_PAUSE, _FAR_EVERY = 6, 100  # frames

# In nats, on the scale of the decoding graph:
PHONE_COST = 3.0  # for each phone of the free loop
_GARBAGE_COST = 42.0  # the loop's handicap for a second of speech
_PAUSE_COST = 0.5  # for a second of pause within the text, so that words keep together
_GAP_AT_PAUSE, _GAP_IN_SPEECH = 6.0, 11.0  # for leaving or joining the text


class Scored(NamedTuple):
    """The scores of the frames from `start` to `end`."""

    start: int
    end: int
    scores: np.ndarray
    has_speech: bool = True


@dataclass(frozen=True, eq=False)
class TolerantAligner:
    """A word that the lexicon lacks is aligned as garbage."""

    model: AcousticModel
    lexicon: Lexicon
    lm_weight: float

    @cached_property
    def _loop(self) -> PhoneLoop:
        return PhoneLoop.of(self.model.units)

    def align(
        self, pieces: Iterable[Scored], words: Sequence[str], force: bool = False
    ) -> tuple[list[Word], list[Mismatch]]:
        """With `force`, nothing is skipped."""
        graph, places = self._graph(words), word_positions(words)
        limits = (_GAP_AT_PAUSE, _GAP_IN_SPEECH + _SLACK, _BEAM)
        limits = (inf, inf, _FORCED_BEAM) if force else limits
        search = SkippingSearch(graph, self.model.units, places, len(words), *limits)
        frames, speech, end, step = [], [], 0, self.model.subsampling
        for start, end, scores, has_speech in pieces:
            if len(scores):
                steps, evidence = self._steps(np.ascontiguousarray(scores), force)
                search.advance(steps)
                frames.append(np.minimum(start + np.arange(len(scores)) * step, end))
                speech.append(evidence * has_speech)
        if not frames and not words:
            return [], []
        if not frames or (path := search.best_path()) is None:
            raise AlignmentError("the audio is too short for the transcript, or does not match it")
        times = np.concatenate([*frames, [end]])
        place = np.append(graph.word, -1)[path.arc]
        route = Route(path, place, places, words, times).without_strays()
        return list(self._words(graph, route)), list(route.mismatches(np.concatenate(speech)))

    def _graph(self, words: Sequence[str]) -> TranscriptGraph:
        texts = every_word(words)
        lexicon = Lexicon({text: self.lexicon.entries.get(text, _STAND_IN) for text in texts})
        graph = transcript_graph(self.model.units, lexicon, words)
        is_unknown = np.array([*(text not in self.lexicon for text in texts), False])
        graph.emission[is_unknown[graph.word]] = GARBAGE
        return graph

    def _free_path(self, scores: np.ndarray) -> tuple[FreePath, float]:
        """With the scores' weight, which is the decoder's unless they would then say too little."""
        free = self._loop.best_path(scores, PHONE_COST * self.lm_weight)
        contrast = self._contrast(free)
        scale = max(1 / self.lm_weight, _LEAST_CONTRAST / contrast if contrast > 0 else 0)
        if scale * self.lm_weight > 2:
            free = self._loop.best_path(scores, PHONE_COST / scale)
        return free, scale

    def _contrast(self, free: FreePath) -> float:
        """In a second of speech, before weighting."""
        contrast = free.contrast[free.phone > 0] if free.phone.any() else free.contrast
        return float(contrast.mean()) * FRAMES_PER_SECOND / self.model.subsampling

    def _steps(self, scores: np.ndarray, force: bool) -> tuple[Steps, np.ndarray]:
        """With the evidence of speech at each step: how much better than silence it fits."""
        step, (free, scale) = self.model.subsampling, self._free_path(scores)
        seconds, sounding = step / FRAMES_PER_SECOND, free.phone > 0
        # The blanks between a CTC model's tokens, like the closures of stops, are no pauses.
        pause = np.zeros(len(scores), bool)
        for run in _runs(~sounding):
            pause[run] = (run.stop - run.start) * step >= PAUSE
        unknown = scale * free.cost + _GARBAGE_COST * seconds
        garbage, silence = np.where(pause, scale * free.cost, unknown), scale * free.silence
        for run in _runs(~pause):
            if silence[run].sum() < garbage[run].sum():  # a faint noise
                pause[run], garbage[run] = True, silence[run]
        garbage -= _PAUSE_COST * seconds * pause

        near_pause = _widened(pause, -(-_NEAR_PAUSE // step), beyond=True)
        penalty = np.where(near_pause, _GAP_AT_PAUSE, _GAP_IN_SPEECH)
        # A distant passage is looked for after each pause, and about once a second.
        far = _widened(~pause & np.append(True, pause[:-1]), 1, beyond=False)
        starts = np.flatnonzero(free.starts & ~pause)
        far[starts[np.diff(starts * step // _FAR_EVERY, prepend=0) > 0]] = True
        penalty += inf if force else 0
        evidence = np.where(sounding & ~pause, np.maximum(silence - scale * free.cost, 1e-3), 0)
        return Steps(scores, scale, garbage, unknown, penalty, far, seconds * ~pause), evidence

    def _words(self, graph: TranscriptGraph, route: Route) -> Iterator[Word]:
        path, place, _, words, times = route
        # An alignment with one frame for each record names the phones and groups them.
        any_start = self.model.units.transitions.source.argmin()
        transition = np.append(graph.transition, any_start)[path.arc]
        frame = times[path.step].tolist()
        grouped = Alignment(transition, place).words(self.model.units, words)
        for text, first, last, phones, *_ in grouped:
            start, end = frame[first], frame[last]
            if text in self.lexicon:
                timed = tuple(Phone(name, frame[i], frame[j]) for name, i, j in phones)
                cost = path.cost[last] - path.cost[first]
                yield Word(text, start, end, timed, _confidence(cost, end - start))
            else:
                yield Word(text, start, end, (Phone(GARBAGE_PHONE, start, end),), 0.0)


def _confidence(cost: float, frames: int) -> float:
    """From how much more the word cost than garbage would have.

    The constants were fitted on dev sentences in which one word in fifteen had been changed.
    """
    return float(logistic(2.2 - 0.235 * cost / np.sqrt(max(frames, 1) / FRAMES_PER_SECOND)))


def word_positions(words: Sequence[str]) -> WordPositions:
    """Positions count along the usual reading. A number with several is skipped only whole."""
    rows, position = [], 0
    for choice in choices_of(words):
        end = position + len(choice[0])
        for phrase in choice:
            for index in range(len(phrase)):
                if len(choice) == 1:
                    rows.append((position + index, position + index + 1, True, True))
                else:
                    rows.append((position, end, index == 0, index == len(phrase) - 1))
        position = end
    return WordPositions(*np.array(rows, np.int64).reshape(-1, 4).T)


def _runs(mask: np.ndarray) -> list[slice]:
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return [slice(start, end) for start, end in edges.reshape(-1, 2)]


def _widened(mask: np.ndarray, reach: int, beyond: bool) -> np.ndarray:
    padded = np.pad(mask, reach, constant_values=beyond)
    return np.convolve(padded, np.ones(2 * reach + 1), "valid") > 0
