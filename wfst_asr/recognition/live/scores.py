"""Acoustic scores of audio that is still arriving."""

from dataclasses import replace

import numpy as np

from wfst_asr.acoustic.model import AcousticModel
from wfst_asr.features.config import FRAME_SHIFT, num_frames
from wfst_asr.features.extract import DELTA_REACH, finish, static_features
from wfst_asr.features.pitch import LOOK_AHEAD, Pitch, PitchTracker
from wfst_asr.features.sound import Sound

_UNDECLARED = (10**9, 30)  # Results must come, so the look-ahead has to stop somewhere.
_TOO_NEW = 3  # frames. A network takes the end of its input for the end of the speech.


class LiveScores:
    """The rows that one utterance would get with causal normalisation, each once it is settled.

    A scorer that looks further ahead than the pitch tracker does not also wait for the tracker:
    the far end of its context, which matters least, gets a guess at the pitch.

    A scorer that chooses its own input is given the samples of each row's context. One that
    declares no context is given all of the utterance so far.

    After each `feed`, `guess` has the rows that follow the settled ones, scored without all of
    their future. They will be given again.
    """

    def __init__(self, model: AcousticModel):
        model = model.live
        self._context = model.context or _UNDECLARED
        self._model, self._config = model, model.features
        if self._config.normalise == "utterance":
            self._config = replace(self._config, normalise="causal")
        self._tracker = PitchTracker()
        self._unframed = np.zeros(0, np.float32)
        self._static = np.zeros((0, self._config.static_dim), np.float32)
        self._pitch = np.zeros((0, 2), np.float32)
        self._rows = 0
        self.guess = np.zeros((0, getattr(model.scorer, "num_emissions", 0)), np.float32)

    def feed(self, samples: np.ndarray) -> np.ndarray:
        (before, after), step = self._context, self._model.subsampling
        first = max(self._rows - -(-before // step), 0)
        speech: np.ndarray | Sound
        if self._model.reads_features:
            features = self._features(samples, guess_pitch=after > LOOK_AHEAD)
            speech, frames = features[first * step :], len(features)
        else:
            heard = self._unframed = np.concatenate([self._unframed, samples])
            speech, frames = Sound(heard[first * step * FRAME_SHIFT :]), num_frames(len(heard))
        ready = max((frames - after) // step, self._rows)
        if (guessed := max((frames - min(after, _TOO_NEW)) // step, ready)) == self._rows:
            return self.guess[:0]
        scores = self._model.scores(speech)
        scores, self.guess = (
            scores[self._rows - first : ready - first],
            scores[ready - first : guessed - first],
        )
        self._rows += len(scores)
        return scores

    def _features(self, samples: np.ndarray, guess_pitch: bool) -> np.ndarray:
        """All the usable frames so far. Only the analysis is costly enough to be kept."""
        config = self._config
        self._unframed = np.concatenate([self._unframed, samples])
        static = static_features(self._unframed, config)
        self._unframed = self._unframed[len(static) * FRAME_SHIFT :]
        raw = self._static = np.vstack([self._static, static])
        if config.pitch:
            pitch = self._pitch = _extended(self._pitch, self._tracker.feed(samples))
            if guess_pitch:
                pitch = _extended(pitch, self._tracker.guess())
            raw = np.hstack([raw[: len(pitch)], pitch])
        unsettled = DELTA_REACH * max(config.deltas, config.pitch)
        return finish(raw, config)[: max(len(raw) - unsettled, 0)]


def _extended(columns: np.ndarray, pitch: Pitch) -> np.ndarray:
    return np.vstack([columns, np.column_stack([pitch.f0, pitch.periodicity])])
