"""Scoring endless audio a little at a time, in constant memory."""

import numpy as np

from wfst_asr.acoustic.dnn import DnnScorer
from wfst_asr.acoustic.model import AcousticModel
from wfst_asr.acoustic.running_dnn import RunningNetwork
from wfst_asr.features.config import FRAME_SHIFT, num_frames
from wfst_asr.features.running import RunningFeatures
from wfst_asr.features.sound import Sound

_UNDECLARED = (200, 30)  # frames of context, for a scorer that does not say what it needs
_NO_ROWS = np.zeros((0, 0), np.float32)


class RunningScores:
    """Gives each row of the model's `live` scores as soon as its context has arrived."""

    def __init__(self, model: AcousticModel):
        model = model.live
        self._features = RunningFeatures(model.features) if model.reads_features else None
        self._scorer: _Window | RunningNetwork = _Window(model)
        scorer = model.scorer
        if isinstance(scorer, DnnScorer) and scorer.shape.bottleneck and scorer.shape.taps:
            self._scorer = RunningNetwork(scorer)  # Its context is many times a block.
        self.look_ahead = (model.context or _UNDECLARED)[1]
        """In frames."""

    def feed(self, samples: np.ndarray) -> np.ndarray:
        return self._scorer.feed(self._features.feed(samples) if self._features else samples)


class _Window:
    """Serves any scorer, by giving it the context of each new row again."""

    def __init__(self, model: AcousticModel):
        self._model, self._held = model, _NO_ROWS
        self._before, self._after = model.context or _UNDECLARED
        self._done = 0  # rows of what is held

    def feed(self, arrived: np.ndarray) -> np.ndarray:
        model, step = self._model, self._model.subsampling
        held = self._held = np.concatenate([self._held, arrived]) if len(self._held) else arrived
        frames = len(held) if model.reads_features else num_frames(len(held))
        if (ready := (frames - self._after) // step) <= self._done:
            return _NO_ROWS
        scores = model.scores(held if model.reads_features else Sound(held))[self._done : ready]
        spent = max(self._done + len(scores) + -self._before // step, 0)
        self._held = held[spent * step * (1 if model.reads_features else FRAME_SHIFT) :]
        self._done += len(scores) - spent
        return scores
