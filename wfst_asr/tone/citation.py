"""A network for Mandarin tones in their citation form: syllables and words said on their own.

A low third tone and a fourth both fall, and differ mostly in how high they lie in the voice. One
syllable does not show the voice's range, so the network reads F0 in hertz beside the timbre, and
the range itself if there is a sample of the voice.
"""

from typing import NamedTuple

import numpy as np

from wfst_asr.io.archive import Arrays
from wfst_asr.tone.inputs import CEPSTRA, ENERGY, F0, PERIODICITY
from wfst_asr.tone.network import classify

LAYERS = 3
VOICE, TIMBRE = slice(0, 4), slice(4, 16)  # of the inputs

_POINTS = (np.arange(16) + 0.5) / 16
_TRACKS = 6
_UNIT = 0.2  # of log F0
_MIDDLE = np.log(165.0)
_JUMP = 0.13  # no voice moves so far in a frame, so the tracker has slipped
_FAINT_DB, _LOUD_DB = 32, 18  # below the syllable's peak


class Range(NamedTuple):
    """The 10th, 50th and 90th percentiles of a voice's log F0."""

    low: float
    middle: float
    high: float

    @classmethod
    def of(cls, raw: np.ndarray) -> "Range":
        return cls(*np.percentile(np.log(raw[raw[:, F0] > 0, F0]), [10, 50, 90]))


class _Shape(NamedTuple):
    tracks: np.ndarray  # (_TRACKS, points); the first is the pitch around `height`
    height: float  # log F0, or NaN if no frame is voiced
    frames: int


def log_posteriors(
    arrays: Arrays, raw: np.ndarray, spans: np.ndarray, voice: Range | None
) -> np.ndarray:
    """(spans, 5). `raw` is what `analyse` gives, and a span is a start and an end in frames."""
    return classify(arrays, syllable_inputs(raw, spans, voice), LAYERS)


def syllable_inputs(raw: np.ndarray, spans: np.ndarray, voice: Range | None) -> np.ndarray:
    shapes = [_shape(raw[start:end]) for start, end in spans]
    known = [shape.height for shape in shapes if not np.isnan(shape.height)]
    usual = sum(known) / len(known) if known else _MIDDLE
    heights = [usual if np.isnan(shape.height) else shape.height for shape in shapes]
    speech = raw[spans[0][0] : spans[-1][1]]
    timbre = speech[speech[:, ENERGY] > speech[:, ENERGY].max() - 10, CEPSTRA].mean(axis=0) / 20
    rows = []
    for i, (shape, height) in enumerate(zip(shapes, heights, strict=True)):
        in_voice = [1, *((height - mark) / _UNIT for mark in voice)] if voice else [0] * 4
        own = [(height - _MIDDLE) / _UNIT / 2, (height - usual) / _UNIT, np.log(shape.frames / 25)]
        neighbours = np.zeros((2, 5))
        for row, j in zip(neighbours, (i - 1, i + 1), strict=True):
            if 0 <= j < len(shapes):
                row[:] = 1, *(shapes[j].tracks[0, 1::4] + (heights[j] - height) / _UNIT)
        rows.append(np.concatenate([in_voice, timbre, own, *neighbours, *shape.tracks]))
    return np.clip(rows, -6, 6).astype(np.float32)


def _shape(frames: np.ndarray) -> _Shape:
    """From where the voice sets in to where it dies away, which may be in creak."""
    level = frames[:, ENERGY] - frames[:, ENERGY].max()
    is_voiced = (frames[:, F0] > 0) & (level > -_FAINT_DB)
    voiced, loud = np.flatnonzero(is_voiced), np.flatnonzero(level > -_LOUD_DB)
    first, last = (voiced[0], max(voiced[-1], loud[-1])) if len(voiced) else loud[[0, -1]]
    points = first + (last - first) * _POINTS
    nearest = np.rint(points).astype(int)
    tracks, height = np.zeros((_TRACKS, len(points))), np.nan
    if len(voiced):
        pitch = np.log(frames[voiced, F0])
        order = pitch.argsort()
        weights = np.exp(level[voiced[order]] / 10).cumsum()
        middle = order[weights.searchsorted(weights[-1] / 2)]
        height, steps = pitch[middle], np.diff(pitch, prepend=pitch[0])
        unbroken = np.where(np.abs(steps) < _JUMP, steps, 0).cumsum()
        tracks[0] = np.interp(points, voiced, unbroken - unbroken[middle]) / _UNIT
        tracks[1] = np.interp(points, voiced, pitch - height) / _UNIT / 2
        tracks[2, 1:] = 5 * np.diff(tracks[0])
    tracks[3] = is_voiced[nearest]
    tracks[4] = 2 * (frames[nearest, PERIODICITY] - 0.8)
    tracks[5] = np.maximum(level[nearest] / 12, -3) + 0.5
    return _Shape(tracks, height, last - first + 1)
