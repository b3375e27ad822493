"""Deciding from the search's best path that an utterance is over."""

from dataclasses import dataclass

import numpy as np

from wfst_asr.io.audio import SAMPLE_RATE
from wfst_asr.io.errors import require
from wfst_asr.lattice.hypothesis import FRAMES_PER_SECOND
from wfst_asr.search.decoder import Decoder

_PATIENCE = 3  # times as much silence is needed in mid-sentence
_FINAL_COST = 10.0  # A sentence may end where that costs no more than this.
_HASTE = 0.4  # times as much is enough after a sentence that cannot go on
_QUIET = 0.25  # of the level of the speech


@dataclass(frozen=True)
class Endpointing:
    """An utterance ends after `silence` seconds without speech, or is cut at `longest` seconds."""

    silence: float = 0.65
    longest: float = 20.0

    def __post_init__(self) -> None:
        require(0.1 <= self.silence <= 10, "the silence at an endpoint must be from 0.1 to 10 s")
        require(5 <= self.longest <= 60, "the longest utterance must be from 5 to 60 s")

    def end_of_speech(self, decoder: Decoder, samples: np.ndarray | None = None) -> float | None:
        """In seconds, once enough silence has followed it. Given the `samples` that were
        searched, less is needed after a sentence that the grammar cannot continue."""
        path, step = decoder.best_path(final=False), decoder.subsampling / FRAMES_PER_SECOND
        spoken = np.flatnonzero(decoder.graph.labels.phone[path.labels])
        if not len(spoken):
            return None
        start, end = int(spoken[0]) * step, (int(spoken[-1]) + 1) * step
        waited = (decoder.frames * step - end) / self.silence
        if waited >= 1:
            ending = decoder.best_path()
            may_end = ending.complete and ending.cost - path.cost <= _FINAL_COST
            if may_end or waited >= _PATIENCE:
                return end
        if samples is None or waited < _HASTE or _may_go_on(decoder):
            return None
        # Past a sentence's end, a grammar takes any speech for silence; so listen too.
        _, said, rest = np.split(samples, [round(time * SAMPLE_RATE) for time in (start, end)])
        return end if rest.std() < _QUIET * said.std() else None


def _may_go_on(decoder: Decoder) -> bool:
    """Whether anything but silence can follow the best path."""
    network, phone, frontier = (
        decoder.graph.network,
        decoder.graph.labels.phone,
        decoder._frontier(),
    )
    waiting = [int(frontier["state"][frontier["cost"].argmin()])]
    seen = set(waiting)
    while waiting:
        state = waiting.pop()
        arcs = slice(network.first[2 * state], network.first[2 * state + 2])
        labels = network.label[arcs]
        if phone[labels[labels != 0]].any():
            return True
        new = set(network.arcs["target"][arcs].tolist()) - seen
        seen |= new
        waiting += new
    return False
