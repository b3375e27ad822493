"""Finding the speech in a recording. Files, streams, spotting and alignment share one segmenter."""

from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import ClassVar, NamedTuple

import numpy as np

from wfst_asr.features.config import num_frames
from wfst_asr.features.detector import STEP, STEP_FRAMES, detect
from wfst_asr.features.pauses import Piece, cut_at_pauses, quietest_point
from wfst_asr.features.skipped import Skipped
from wfst_asr.features.sound import Sound
from wfst_asr.io.audio import SAMPLE_RATE
from wfst_asr.runtime.executor import INLINE, Executor

_MAYBE, _LIKELY, _SURE = -1.0, 1.0, 3.0  # log odds of speech
_SURELY_OTHER = -150  # their sum over a gap. Less could be a word that overloaded the microphone.
_LOUD_NOISE, _LOUD_TONE = 0.06, 0.001  # of the speech's power; a tone sooner passes for a vowel
_TONAL = 0.6  # periodicity
# In the detector's steps of 40 ms:
_SHORTEST_SPEECH, _SHORTEST_OTHER = 2, 20
_LONE_WORD = 35  # So short a sound gives less to go by, and need only be likely.
_MARGIN = 5  # stay with the speech on either side
_FEWEST_PHONES = 11


class Stretch(NamedTuple):
    """`start` is in seconds."""

    start: float
    sound: Sound


class Segmenter:
    """Cuts audio at its pauses, and takes all of it for speech. A detector overrides that.

    It keeps no state, as threads share it. Cutting is quick, and is done by whoever reads the
    audio. `parts` and `has_speech` listen closely, and share their analyses with recognition.
    """

    skips: ClassVar[bool] = False

    def pieces(self, blocks: Iterable[np.ndarray]) -> Iterator[Piece]:
        """At least one. They cover all of the audio, and do not depend on the blocks' sizes."""
        return cut_at_pauses(blocks)

    def parts(self, piece: Stretch) -> list[Stretch]:
        """The same audio, cut where speech meets other sounds."""
        return [piece]

    def stretches(
        self, pieces: Iterable[Stretch], executor: Executor = INLINE
    ) -> Iterator[Stretch]:
        """The parts of one recording's pieces. At its end, a warning says what was skipped."""
        skipped = Skipped()
        for parts in executor.map(type(self).parts, self, pieces):
            for start, sound in parts:
                skipped.add(start, sound, self.has_speech(sound))
            yield from parts
        skipped.warn()

    def has_speech(self, sound: Sound) -> bool:
        """Whether a piece, or a stream's utterance so far, is worth recognising."""
        return True

    def cut_point(self, samples: np.ndarray) -> int:
        """Where to cut speech that has gone on too long without a pause."""
        return quietest_point(samples)


class SpeechDetector(Segmenter):
    """Leaves out what the network of `features.detector` takes for silence, noise or music."""

    skips = True

    def has_speech(self, sound: Sound) -> bool:
        return bool(spoken_steps(sound).any())

    def parts(self, piece: Stretch) -> list[Stretch]:
        """Quiet pauses stay with their speech, where they do no harm."""
        start, sound = piece
        if not (spoken := spoken_steps(sound)).any():
            return [piece]
        frames = len(spoken) * STEP_FRAMES
        levels = sound.power[:frames].reshape(len(spoken), -1).sum(axis=1)
        is_tone = sound.pitch.periodicity[:frames:STEP_FRAMES] > _TONAL
        is_loud = levels > np.where(is_tone, _LOUD_TONE, _LOUD_NOISE) * levels[spoken].mean()
        is_near = np.convolve(spoken, np.ones(2 * _MARGIN + 1))[_MARGIN:-_MARGIN] > 0
        cuts = {0, len(spoken)}
        for first, end in _runs(~is_near):
            is_long = end - first >= _SHORTEST_OTHER <= 2 * is_loud[first:end].sum()
            if is_long and detect(sound)[first:end].sum() < _SURELY_OTHER:
                cuts |= {first, end}
        if len(cuts) == 2:
            return [piece]
        parts = []
        for first, end in pairwise(sorted(cuts)):
            part = sound.part(first * STEP, end * STEP if end < len(spoken) else len(sound))
            part.once(spoken_steps, spoken[first:end].copy)  # It was judged better in its context.
            parts.append(Stretch(start + first * STEP / SAMPLE_RATE, part))
        return parts


def spoken_steps(sound: Sound) -> np.ndarray:
    """Whether each step is in a run that may be speech, and somewhere surely is."""

    def spoken() -> np.ndarray:
        if num_frames(len(sound)) < STEP_FRAMES or not sound.samples.any():  # as in a clock's gap
            return np.zeros(0, bool)
        odds = detect(sound)
        marks, enough = odds > _MAYBE, _SURE if len(odds) > _LONE_WORD else _LIKELY
        for first, end in _runs(marks):
            marks[first:end] = (odds[first:end] > enough).sum() >= _SHORTEST_SPEECH
        return marks

    return sound.once(spoken_steps, spoken)


def _runs(marks: np.ndarray) -> list[list[int]]:
    return np.flatnonzero(np.diff(marks, prepend=False, append=False)).reshape(-1, 2).tolist()


def make_segmenter(speech_only: bool = True, phones: int = _FEWEST_PHONES) -> Segmenter:
    """A model with fewer `phones` than any language has may be of beeps or of birds."""
    return SpeechDetector() if speech_only and phones >= _FEWEST_PHONES else Segmenter()
