"""A tone classifier for any stretch of an utterance. It serves both rescoring and `tones`.

It reads pitch around the stretch, and either an encoder's states or the syllable's own shape.
"""

from dataclasses import asdict, dataclass
from functools import cache
from pathlib import Path
from typing import Self

import numpy as np

from wfst_asr.io.archive import Arrays, pack, read_bytes, unpack
from wfst_asr.lexicon.tones import MANDARIN, ToneSet
from wfst_asr.pretrained.networks.encoder import Encoder
from wfst_asr.pretrained.source import Source
from wfst_asr.tone.inputs import F0, TIMBRE, tone_inputs
from wfst_asr.tone.model import stored_tones
from wfst_asr.tone.shape import shapes

FORMAT, VERSION = "tone contour model", 4
LAYERS = 3

_BUNDLED = Path(__file__).parents[1] / "models" / "mandarin" / "rescorer.contour.safetensors"

# Points are a share of the way through the syllable, plus some frames.
_AROUND = np.arange(3, 25, 4)
_PITCH_SHARES = np.concatenate([0 * _AROUND, (np.arange(12) + 0.5) / 12, 0 * _AROUND + 1])
_PITCH_FRAMES = np.concatenate([-_AROUND[::-1], np.zeros(12), _AROUND])
_STATE_SHARES, _STATE_FRAMES = np.array([0, 0.2, 0.45, 0.7, 0.9, 1]), np.array([-6, 0, 0, 0, 0, 6])


@dataclass(frozen=True, eq=False)
class ContourModel:
    """`arrays` has the layers and the tones' `priors`. With an `encoder` it has a `projection` of
    the states, and if it has learnt isolated syllables, a `shape_weight` for the first layer."""

    arrays: Arrays
    encoder: Encoder | None = None
    tones: ToneSet = MANDARIN

    @classmethod
    @cache
    def bundled(cls) -> Self:
        """The default model's."""
        return cls.from_bytes(read_bytes(_BUNDLED), _BUNDLED)

    @property
    def hears_shapes(self) -> bool:
        return "shape_weight" in self.arrays

    def posteriors(
        self, raw: np.ndarray, states: np.ndarray | None, spans: np.ndarray
    ) -> np.ndarray:
        """(spans, tones). `raw` is from `analyse`, and a span is a start and an end in frames."""
        arrays, x = self.arrays, contours(frame_inputs(raw), spans)
        if states is not None:
            small = states @ arrays["projection"] + arrays["projection_bias"]
            x = np.hstack([x, small[state_rows(spans, len(states))].reshape(len(x), -1)])
        return self._classified(x @ arrays["weight0"])

    def posteriors_by_shape(
        self, raw: np.ndarray, spans: np.ndarray, voice: np.ndarray | None = None
    ) -> np.ndarray:
        """Slower, and far better on a syllable or a word alone. `voice` is a `voice_range`."""
        x = contours(frame_inputs(raw), spans) @ self.arrays["weight0"]
        return self._classified(x + shapes(raw, spans, voice) @ self.arrays["shape_weight"])

    def _classified(self, x: np.ndarray) -> np.ndarray:
        for layer in range(LAYERS):
            x = np.maximum(x, 0) @ self.arrays[f"weight{layer}"] if layer else x
            x += self.arrays[f"bias{layer}"]
        return np.exp(x - np.logaddexp.reduce(x, axis=1, keepdims=True))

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
