"""A tone classifier for any stretch of an utterance, from its pitch and an encoder's states.

It is trained to choose among a lattice's rivals, so it learns what the first pass has missed.
"""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Self

import numpy as np

from wfst_asr.io.archive import Arrays, pack, unpack
from wfst_asr.lexicon.tones import MANDARIN, ToneSet
from wfst_asr.pretrained.networks.encoder import Encoder
from wfst_asr.pretrained.source import Source
from wfst_asr.tone.inputs import F0, TIMBRE, tone_inputs
from wfst_asr.tone.model import stored_tones
from wfst_asr.tone.network import classify

FORMAT, VERSION = "tone contour model", 3
LAYERS = 3

# Points are a share of the way through the syllable, plus some frames.
_AROUND = np.arange(3, 25, 4)
_PITCH_SHARES = np.concatenate([0 * _AROUND, (np.arange(12) + 0.5) / 12, 0 * _AROUND + 1])
_PITCH_FRAMES = np.concatenate([-_AROUND[::-1], np.zeros(12), _AROUND])
_STATE_SHARES, _STATE_FRAMES = np.array([0, 0.2, 0.45, 0.7, 0.9, 1]), np.array([-6, 0, 0, 0, 0, 6])


@dataclass(frozen=True, eq=False)
class ContourModel:
    """`arrays` has the layers, the tones' `priors`, and with an `encoder` a `projection` of its
    states."""

    arrays: Arrays
    encoder: Encoder | None = None
    tones: ToneSet = MANDARIN

    def posteriors(
        self, raw: np.ndarray, states: np.ndarray | None, spans: np.ndarray
    ) -> np.ndarray:
        """(spans, tones). `raw` is from `analyse`, and a span is a start and an end in frames."""
        arrays, x = self.arrays, contours(frame_inputs(raw), spans)
        if states is not None:
            small = states @ arrays["projection"] + arrays["projection_bias"]
            x = np.hstack([x, small[state_rows(spans, len(states))].reshape(len(x), -1)])
        return np.exp(classify(arrays, x, LAYERS))

    def to_bytes(self) -> bytes:
        small = {name: a.astype(np.float16) if a.ndim > 1 else a for name, a in self.arrays.items()}
        settings = {"encoder": self.encoder and asdict(self.encoder.source)}
        return pack(FORMAT, VERSION, settings | {"tones": self.tones.to_settings()}, small)

    @classmethod
    def from_bytes(cls, data: bytes, source: str | Path) -> Self:
        settings, arrays = unpack(data, FORMAT, VERSION, source)
        encoder = Encoder(Source(**settings["encoder"])) if settings["encoder"] else None
        arrays = {name: array.astype(np.float32) for name, array in arrays.items()}
        return cls(arrays, encoder, stored_tones(settings, source))


def frame_inputs(raw: np.ndarray) -> np.ndarray:
    """The prosody of each frame, and its F0 as it is, which says more of a single word."""
    absolute = np.log(np.where(raw[:, F0] > 0, raw[:, F0], 150) / 150) / 0.4
    return np.column_stack([tone_inputs(raw)[:, : TIMBRE.start], absolute]).astype(np.float32)


def contours(inputs: np.ndarray, spans: np.ndarray) -> np.ndarray:
    """A row for each span: the inputs at points before, in and after it, and its length."""
    frames = _points(spans, _PITCH_SHARES, _PITCH_FRAMES)
    sampled = inputs.take(frames, axis=0, mode="clip").reshape(len(spans), -1)
    lengths = 2 * np.log(np.maximum(spans[:, 1] - spans[:, 0], 1) / 24)
    return np.column_stack([sampled, lengths]).astype(np.float32)


def state_rows(spans: np.ndarray, states: int) -> np.ndarray:
    return ((_points(spans, _STATE_SHARES, _STATE_FRAMES) + 1) // 2).clip(0, states - 1)


def _points(spans: np.ndarray, shares: np.ndarray, frames: np.ndarray) -> np.ndarray:
    starts, ends = spans[:, :1], spans[:, 1:]
    return np.floor(starts + (ends - starts) * shares + frames).astype(int)
