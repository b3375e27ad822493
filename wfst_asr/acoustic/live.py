"""Acoustic scores of audio that is still arriving."""

import numpy as np

from wfst_asr.acoustic.model import AcousticModel
from wfst_asr.features.config import FRAME_SHIFT, num_frames
from wfst_asr.features.running import RunningFeatures
from wfst_asr.features.sound import Sound

# Frames of context for a scorer that declares none. Results must come, so it has to stop somewhere.
_ENDLESS_CONTEXT, _UTTERANCE_CONTEXT = (200, 30), (10**9, 30)
_TOO_NEW = 3  # frames. A network takes the end of its input for the end of the speech.


class LiveScores:
    """Gives each row of the model's `live` scores as soon as its context has arrived.

    After each `feed`, `guess` has the rows that follow, scored without all of their future. They
    will be given again. `endless` audio gets no guesses, and takes constant memory and far less
    time, since a scorer that can keep its state then computes nothing twice.
    """

    def __init__(self, model: AcousticModel, endless: bool = False):
        self._model, scorer = model.live, model.live.scorer
        context = scorer.context or (_ENDLESS_CONTEXT if endless else _UTTERANCE_CONTEXT)
        self._look_back, self.look_ahead = context
        self._unguessed = self.look_ahead if endless else min(self.look_ahead, _TOO_NEW)
        self._features = RunningFeatures(model.features) if scorer.reads_features else None
        self._running = scorer.running() if endless else None
        self._held = np.zeros(0, np.float32)  # features, or else samples
        self._done = 0  # rows of what is held
        self.guess = np.zeros((0, scorer.num_emissions), np.float32)

    def feed(self, samples: np.ndarray) -> np.ndarray:
        arrived = self._features.feed(samples) if self._features else samples
        if self._running:
            return self._running(arrived)
        held = self._held = np.concatenate([self._held, arrived]) if len(self._held) else arrived
        step = self._model.subsampling
        frames = len(held) if self._features else num_frames(len(held))
        if (guessed := (frames - self._unguessed) // step) <= self._done:
            return self.guess[:0]
        ready = max((frames - self.look_ahead) // step, self._done)
        scores = self._model.scores(held if self._features else Sound(held))
        scores, self.guess = scores[self._done : ready], scores[ready:guessed]
        spent = max(self._done + len(scores) + -self._look_back // step, 0)
        self._held = held[spent * step * (1 if self._features else FRAME_SHIFT) :]
        self._done += len(scores) - spent
        return scores
