"""What tells the tone of a syllable that is said alone, or in a word or two.

A low third tone and a fourth both fall. They differ in how they bend, in creak, and in how high
they lie in the voice. One syllable does not show the voice's range, so F0 is also given in hertz
beside the timbre, and against the range itself if there is a sample of the voice.
"""

import numpy as np

from wfst_asr.tone.inputs import CEPSTRA, ENERGY, F0, PERIODICITY

TIMBRE, WIDTH = slice(0, 12), 116

_COARSE, _FINE = ((np.arange(count) + 0.5) / count for count in (16, 48))
_UNIT, _MIDDLE = 0.2, np.log(165.0)  # of log F0
_JUMP = 0.13  # no voice moves so far in a frame, so the tracker has slipped
_FAINT_DB, _LOUD_DB = 28, 18  # below the syllable's peak


def voice_range(raw: np.ndarray) -> np.ndarray:
    """The 10th, 50th and 90th percentiles of log F0."""
    return np.percentile(np.log(raw[raw[:, F0] > 0, F0]), [10, 50, 90])


def shapes(raw: np.ndarray, spans: np.ndarray, voice: np.ndarray | None = None) -> np.ndarray:
    """(spans, WIDTH). `voice` is a `voice_range`."""
    energy, is_voiced = raw[:, ENERGY], raw[:, F0] > 0
    pitch, steps = np.log(np.where(is_voiced, raw[:, F0], 165)), np.zeros(len(raw))
    steps[np.flatnonzero(is_voiced)[1:]] = np.diff(pitch[is_voiced])
    unbroken = (steps * (np.abs(steps) < _JUMP)).cumsum()

    # A tone lasts from where the voice sets in to where it dies away, which may be in creak.
    rows = np.arange(len(spans))[:, None]
    frames = _spread(spans[:, 0], spans[:, 1], _FINE).clip(0, len(raw) - 1)
    peak = energy[frames].max(axis=1, keepdims=True)
    level = energy[frames] - peak
    voiced = is_voiced[frames] & (level > -_FAINT_DB)
    heard, has_pitch = voiced | (level > -_LOUD_DB), voiced.any(axis=1, keepdims=True)
    first = frames[rows[:, 0], np.where(has_pitch, voiced, heard).argmax(axis=1)]
    end = frames[rows[:, 0], -1 - heard[:, ::-1].argmax(axis=1)] + 1
    points = _spread(first, end, _COARSE)

    # Its height is its median pitch, weighed by power.
    order = pitch[frames].argsort(axis=1)
    weights = (voiced * np.exp(level / 6))[rows, order].cumsum(axis=1)
    middle = frames[rows, order[rows, (weights >= weights[:, -1:] / 2).argmax(axis=1)[:, None]]]
    height, course = pitch[middle], (unbroken[points] - unbroken[middle]) / _UNIT
    in_voice = np.zeros((len(spans), 4))
    if voice is not None:
        in_voice[:] = has_pitch * np.hstack([has_pitch, (height - voice) / _UNIT])
    timbre = raw[energy > energy.max() - 10, CEPSTRA].mean(axis=0) / 20
    columns = [
        np.tile([*timbre, 1, np.log((10 + is_voiced.sum()) / 60)], (len(spans), 1)),
        in_voice,
        has_pitch * (height - _MIDDLE) / _UNIT / 2,
        np.log((end - first) / 25)[:, None],
        course,
        5 * np.diff(course, prepend=course[:, :1]),
        is_voiced[points] * (pitch[points] - height) / _UNIT / 2,
        is_voiced[points],
        2 * (raw[points, PERIODICITY] - 0.8),
        np.clip((energy[points] - peak) / 12, -3, 0) + 0.5,
    ]
    return np.hstack(columns, dtype=np.float32).clip(-6, 6)


def _spread(starts: np.ndarray, ends: np.ndarray, shares: np.ndarray) -> np.ndarray:
    return (starts[:, None] + (ends - starts)[:, None] * shares).astype(int)
