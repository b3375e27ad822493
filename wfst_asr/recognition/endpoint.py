"""Deciding from the search's best path that an utterance is over."""

from dataclasses import dataclass

import numpy as np

from wfst_asr.io.errors import require
from wfst_asr.lattice.hypothesis import FRAMES_PER_SECOND
from wfst_asr.search.decoder import Decoder

_PATIENCE = 3  # times as much silence is needed in mid-sentence
_FINAL_COST = 10.0  # A sentence may end where that costs no more than this.


@dataclass(frozen=True)
class Endpointing:
    """An utterance ends after `silence` seconds without speech, or is cut at `longest` seconds."""

    silence: float = 0.8
    longest: float = 20.0

    def __post_init__(self) -> None:
        require(0.1 <= self.silence <= 10, "the silence at an endpoint must be from 0.1 to 10 s")
        require(5 <= self.longest <= 60, "the longest utterance must be from 5 to 60 s")

    def end_of_speech(self, decoder: Decoder) -> float | None:
        """In seconds, once enough silence has followed it."""
        path, step = decoder.best_path(final=False), decoder.subsampling / FRAMES_PER_SECOND
        spoken = np.flatnonzero(decoder.graph.labels.phone[path.labels])
        if not len(spoken):
            return None
        end = (int(spoken[-1]) + 1) * step
        silence = decoder.frames * step - end
        if silence < self.silence:
            return None
        ending = decoder.best_path()
        may_end = ending.complete and ending.cost - path.cost <= _FINAL_COST
        return end if may_end or silence >= _PATIENCE * self.silence else None
