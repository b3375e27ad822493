"""Finding the speech in a recording. Files, streams, spotting and alignment share one segmenter."""

from collections.abc import Iterable, Iterator
from typing import ClassVar, NamedTuple

import numpy as np

from wfst_asr.features.config import FRAME_LENGTH, FRAME_SHIFT
from wfst_asr.features.pauses import Piece, cut_at_pauses, quietest_point
from wfst_asr.features.skipped import Skipped
from wfst_asr.features.sound import Sound
from wfst_asr.features.speech import has_speech
from wfst_asr.runtime.executor import INLINE, Executor

_LONE_WORD = 60 * FRAME_SHIFT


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
    """Leaves out what is plainly silence, noise or music."""

    skips = True

    def has_speech(self, sound: Sound) -> bool:
        if FRAME_LENGTH <= len(sound) < _LONE_WORD:  # Cut close, it has no quiet to stand out from.
            return has_speech(np.pad(sound.samples - sound.samples.mean(), _LONE_WORD // 2))
        return sound.once(has_speech, lambda: has_speech(sound))


def make_segmenter(speech_only: bool = True) -> Segmenter:
    return SpeechDetector() if speech_only else Segmenter()
