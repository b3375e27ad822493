"""Deciding from the search's best path that an utterance is over."""

from dataclasses import dataclass

import numpy as np

from wfst_asr.features.segmenter import Segmenter
from wfst_asr.features.sound import Sound
from wfst_asr.io.audio import SAMPLE_RATE
from wfst_asr.io.errors import require
from wfst_asr.lattice.hypothesis import FRAMES_PER_SECOND
from wfst_asr.recognition.rejection import count_phones
from wfst_asr.search.decoder import BestPath, Decoder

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

    def end_of_speech(
        self, decoder: Decoder, samples: np.ndarray, segmenter: Segmenter, has_grammar: bool
    ) -> float | None:
        """In seconds, once enough silence has followed it. Less is needed after a sentence that
        the graph cannot continue."""
        path, step = decoder.best_path(final=False), decoder.subsampling / FRAMES_PER_SECOND
        spoken = np.flatnonzero(decoder.graph.labels.phone[path.labels])
        if not len(spoken):
            return None
        start, end = int(spoken[0]) * step, (int(spoken[-1]) + 1) * step
        waited = (decoder.frames * step - end) / self.silence
        if waited < _HASTE:
            return None
        _, said, rest = np.split(samples, [round(time * SAMPLE_RATE) for time in (start, end)])
        # Past a sentence's end, a grammar takes any speech for silence; so listen too.
        quiet, last = _QUIET * said.std(), rest[-round(self.silence * SAMPLE_RATE) :]
        if waited >= _PATIENCE or (waited >= 1 and _may_end(decoder, path, has_grammar)):
            if not has_grammar:
                return end
            goes_on = last.std() >= quiet and segmenter.has_speech(Sound(last))
            return None if goes_on else max(end, len(samples) / SAMPLE_RATE - self.silence)
        is_over = not _may_go_on(decoder) and rest.std() < quiet
        return end if is_over else None


def _may_end(decoder: Decoder, path: BestPath, has_grammar: bool) -> bool:
    ending = decoder.best_path()
    # A grammar can squeeze its last word into a pause for very little.
    is_squeezed = has_grammar and count_phones(decoder, ending) > count_phones(decoder, path)
    return ending.complete and ending.cost - path.cost <= _FINAL_COST and not is_squeezed


def _may_go_on(decoder: Decoder) -> bool:
    """Whether anything but silence can follow the best path."""
    network, phone = decoder.graph.network, decoder.graph.labels.phone
    frontier = decoder.frontier()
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
