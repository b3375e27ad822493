"""Telling the user about loud sound that was not taken for speech."""

import logging
from datetime import timedelta

import numpy as np

from wfst_asr.features.sound import Sound
from wfst_asr.io.audio import SAMPLE_RATE

log = logging.getLogger(__name__)

_BLOCK_SECONDS = 0.2
_BELOW_SPEECH, _LOUD_ALONE = 0.2, 0.003  # RMS: as a share of the speech's, or without any speech
_LEAST, _A_FEW, _JOINED = 1.0, 3.0, 2.0  # seconds: of one stretch, of all, and between blocks
_MOST_BLOCKS = 18000  # An hour's worth is told without waiting for the end.


class Skipped:
    """Is given each part of one recording or stream in turn."""

    def __init__(self) -> None:
        self._starts, self._levels = list[float](), list[float]()
        self._speech = self._speech_blocks = 0.0
        self._name = ""

    def add(self, start: float, sound: Sound, is_speech: bool) -> None:
        samples, size, self._name = sound.samples, round(_BLOCK_SECONDS * SAMPLE_RATE), sound.id
        levels = samples[: len(samples) // size * size].reshape(-1, size).std(axis=1)
        if is_speech:
            self._speech += float(levels.sum())
            self._speech_blocks += len(levels)
        else:
            self._starts += (start + _BLOCK_SECONDS * np.arange(len(levels))).tolist()
            self._levels += levels.tolist()
        if len(self._levels) > _MOST_BLOCKS:
            self.warn()

    def warn(self) -> None:
        """Of what has been skipped since the last call, if that is more than a few loud seconds."""
        least = _BELOW_SPEECH * self._speech / self._speech_blocks if self._speech else _LOUD_ALONE
        loud = np.array(self._starts)[np.array(self._levels) > least]
        runs = np.split(loud, np.flatnonzero(np.diff(loud) > _JOINED) + 1)
        runs = [run for run in runs if len(run) * _BLOCK_SECONDS >= _LEAST]
        self._starts, self._levels = [], []
        if sum(map(len, runs)) * _BLOCK_SECONDS > _A_FEW:
            times = ", ".join(f"{_clock(r[0])} to {_clock(r[-1] + _BLOCK_SECONDS)}" for r in runs)
            message = "%sskipped %s as music or noise; --all-audio recognises that too"
            log.warning(message, self._name and f"{self._name}: ", times)


def _clock(seconds: float) -> str:
    return str(timedelta(seconds=round(seconds))).removeprefix("0:")
