"""The features of endless audio, with little delay and in constant memory."""

import numpy as np

from wfst_asr.features.config import FRAME_LENGTH, FRAME_SHIFT, FeatureConfig
from wfst_asr.features.extract import (
    CAUSAL_WINDOW,
    DELTA_REACH,
    PITCH_DELTA_SCALE,
    add_deltas,
    static_features,
    vtln,
)
from wfst_asr.features.pitch import PitchTracker
from wfst_asr.io.errors import require
from wfst_asr.runtime.jit import kernel

_MEMORY = CAUSAL_WINDOW // 2  # frames: the mean age of what the means hold
_MUTED_WEIGHT = 1e-4


class RunningFeatures:
    """Like causal features, but the mean forgets gradually, and the pitch is a first guess.

    Digital silence, as from a muted or gated microphone, says nothing of the channel, so it hardly
    counts in the mean.
    """

    def __init__(self, config: FeatureConfig):
        require(not config.user_streams, "live audio lacks the streams that this model observes")
        self._config, self._tracker = config, PitchTracker()
        self._reach = DELTA_REACH * max(config.deltas, config.pitch)
        self._muted = static_features(np.zeros(FRAME_LENGTH, np.float32), config)[0]
        self._unframed = np.zeros(0, np.float32)
        self._static = np.zeros((0, config.static_dim), np.float32)  # that waits for its pitch
        self._guessed = 0  # frames that the tracker has yet to decide
        self._means = np.zeros(config.static_dim + 4)
        self._rows = np.zeros((0, config.static_dim + 4), np.float32)  # of `_normalised`
        self._done = 0  # of those rows

    def feed(self, samples: np.ndarray) -> np.ndarray:
        config, width = self._config, self._config.static_dim
        self._unframed = np.concatenate([self._unframed, samples])
        static = static_features(self._unframed, config)
        self._unframed = self._unframed[len(static) * FRAME_SHIFT :]
        static = np.concatenate([self._static, static])
        pitch = self._pitch(samples) if config.tracks_pitch else np.zeros((2, len(static)))
        self._static = static[pitch.shape[1] :]
        new = _normalised(static, pitch, self._muted, self._means, config.normalise != "none")
        new[:, :width] = vtln(new[:, :width], self._means[width], config)
        rows = np.concatenate([self._rows, new])
        ready = len(rows) - self._reach
        if ready <= self._done:
            self._rows = rows
            return np.zeros((0, config.dim), np.float32)
        features = np.empty((len(rows), config.dim), np.float32)
        spectrum = width * (1 + config.deltas)
        features[:, :spectrum] = add_deltas(rows[:, :width], config.deltas)
        if config.pitch:
            features[:, spectrum:] = rows[:, width : width + config.dim - spectrum]
            slope = PITCH_DELTA_SCALE * add_deltas(rows[:, width + 1, None], 1)[:, 1]
            features[:, spectrum + 1] = np.minimum(np.maximum(slope, -1), 1)
        features, spent = features[self._done : ready], max(ready - self._reach, 0)
        self._rows, self._done = rows[spent:], ready - spent
        return features

    def _pitch(self, samples: np.ndarray) -> np.ndarray:
        """The F0 and the periodicity of the frames that are new."""
        decided, guess = self._tracker.feed(samples), self._tracker.guess()
        pitch = np.concatenate([decided[::2], guess[::2]], axis=1, dtype=float)[:, self._guessed :]
        self._guessed = len(guess.f0)
        return np.ascontiguousarray(pitch)


@kernel
def _normalised(
    static: np.ndarray, pitch: np.ndarray, muted: np.ndarray, means: np.ndarray, subtract: bool
) -> np.ndarray:
    """Rows of the spectrum and log F0 less their means, log F0 itself, periodicity and voicing.

    `means` are of the same first columns, then come their two total weights and the last log F0.
    """
    width, keep = static.shape[1], 1 - 1 / _MEMORY
    frames, voice, held = width + 1, width + 2, width + 3
    rows = np.empty((pitch.shape[1], width + 4), np.float32)
    for t in range(len(rows)):
        f0, periodicity, weight = pitch[0, t], pitch[1, t], _MUTED_WEIGHT
        for i in range(width):
            if abs(static[t, i] - muted[i]) > 1e-3:
                weight = 1.0
        means[frames] = min(means[frames] + weight, _MEMORY)
        for i in range(width):
            means[i] += subtract * weight / means[frames] * (static[t, i] - means[i])
            rows[t, i] = static[t, i] - means[i]
        means[voice] *= keep
        if f0 > 0:
            weight, means[held] = periodicity**4 + 1e-3, np.log(f0 / 150)
            means[voice] += weight
            means[width] += subtract * weight / means[voice] * (means[held] - means[width])
        rows[t, width], rows[t, width + 1] = means[held] - means[width], means[held]
        rows[t, width + 2], rows[t, width + 3] = periodicity, f0 > 0
    return rows
