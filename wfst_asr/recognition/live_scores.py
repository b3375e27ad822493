"""Acoustic scores of audio that is still arriving."""

from dataclasses import replace

import numpy as np

from wfst_asr.acoustic.dnn import DnnScorer
from wfst_asr.acoustic.ensemble import Ensemble
from wfst_asr.acoustic.gmm import GmmScorer
from wfst_asr.acoustic.model import AcousticModel
from wfst_asr.acoustic.scorer import Scorer
from wfst_asr.features.config import FRAME_SHIFT
from wfst_asr.features.extract import DELTA_REACH, finish, static_features
from wfst_asr.features.pitch import LOOK_AHEAD, Pitch, PitchTracker


class LiveScores:
    """The rows that one utterance would get with causal normalisation, each once it is settled.

    A scorer that looks further ahead than the pitch tracker does not also wait for the tracker:
    the far end of its context, which matters least, gets a guess at the pitch.

    Of an ensemble only the first network runs, since each block scores its context again.
    """

    def __init__(self, model: AcousticModel):
        if isinstance(model.scorer, Ensemble):
            model = replace(model, scorer=model.scorer.networks[0])
        self._model, self._config = model, model.features
        if self._config.normalise == "utterance":
            self._config = replace(self._config, normalise="causal")
        self._tracker = PitchTracker()
        self._unframed = np.zeros(0, np.float32)
        self._static = np.zeros((0, self._config.static_dim), np.float32)
        self._pitch = np.zeros((0, 2), np.float32)
        self._rows = 0

    def feed(self, samples: np.ndarray) -> np.ndarray:
        (before, after), step = _reach(self._model.scorer), self._model.subsampling
        features = self._features(samples, guess_pitch=after > LOOK_AHEAD)
        first, ready = max(self._rows - -(-before // step), 0), (len(features) - after) // step
        if ready <= self._rows:
            return np.zeros((0, self._model.scorer.num_emissions), np.float32)
        scores = self._model.scorer.score(features[first * step :])
        scores, self._rows = scores[self._rows - first : ready - first], ready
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


def _reach(scorer: Scorer) -> tuple[int, int]:
    """How many frames before and after its own a row of scores depends on, at most."""
    if isinstance(scorer, DnnScorer):
        return scorer.shape.context
    if isinstance(scorer, GmmScorer) and scorer.projection:
        return -int(scorer.projection.offsets.min()), int(scorer.projection.offsets.max())
    return 0, 0
