"""Hearing again the pieces that an utterance was decoded in."""

from collections.abc import Iterator

import numpy as np

from wfst_asr.corpus.utterance import Utterance
from wfst_asr.io.errors import InputError
from wfst_asr.recognition.corpus.folder import Span


class SpanReader:
    """Reads an utterance's spans in their order, and holds no more than one."""

    def __init__(self, utterance: Utterance):
        self._utterance, self._held, self._start = utterance, np.zeros(0, np.float32), 0
        self._blocks: Iterator[np.ndarray] | None = None

    def read(self, span: Span) -> np.ndarray:
        if span.end is None:
            return self._utterance.samples()
        self._blocks = self._blocks or self._utterance.blocks()
        while True:
            past = min(span.start - self._start, len(self._held))
            self._held, self._start = self._held[past:], self._start + past
            if self._start + len(self._held) >= span.end:
                return self._held[: span.end - self._start]
            if (block := next(self._blocks, None)) is None:
                raise InputError("is shorter than when it was decoded", self._utterance.audio)
            self._held = np.concatenate([self._held, block])
