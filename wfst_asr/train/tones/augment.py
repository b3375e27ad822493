"""Varies the tone model's training speech. It works on analysed frames, and touches no audio."""

from typing import NamedTuple

import numpy as np

from wfst_asr.tone.inputs import F0
from wfst_asr.tone.sandhi import Syllable


class Clip(NamedTuple):
    raw: np.ndarray
    syllables: list[Syllable]


def vary(clip: Clip, random: np.random.Generator) -> Clip:
    """The same speech at another tempo, over a wider or narrower range of pitch."""
    raw, syllables = _stretch(clip, log_uniform(random, 0.8, 1.3))
    raw[:, F0] = 150 * (raw[:, F0] / 150) ** log_uniform(random, 0.75, 1.4)
    return Clip(raw, syllables)


def resample_frames(raw: np.ndarray, length: int) -> np.ndarray:
    """Linear interpolation, except for F0 at the edge of a voiced stretch."""
    position = np.linspace(0, len(raw) - 1, length, dtype=np.float32)
    before, after = raw[np.floor(position).astype(int)], raw[np.ceil(position).astype(int)]
    resampled = before + (position % 1)[:, None] * (after - before)
    edge = before[:, F0] * after[:, F0] == 0
    resampled[edge, F0] = raw[np.rint(position[edge]).astype(int), F0]
    return resampled


def _stretch(clip: Clip, factor: float) -> Clip:
    raw = resample_frames(clip.raw, round(len(clip.raw) * factor))
    moved = [
        s._replace(start=round(s.start * factor), end=round(s.end * factor)) for s in clip.syllables
    ]
    return Clip(raw, moved)


def log_uniform(random: np.random.Generator, low: float, high: float) -> float:
    return float(low * (high / low) ** random.random())
