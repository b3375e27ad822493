"""Varies the tone model's training speech, and makes isolated words out of sentences.

Everything works on analysed frames, so no audio is touched twice.
"""

from typing import NamedTuple

import numpy as np

from wfst_asr.tone.inputs import F0, PERIODICITY
from wfst_asr.tone.sandhi import NEUTRAL, Syllable

# Citation contours on the five-level scale of tone letters, from a syllable's start to its end.
_CONTOURS = {1: (4.7, 4.8, 4.8, 4.7), 2: (2.8, 2.6, 3.4, 4.7), 4: (5.0, 4.8, 3.2, 1.3)}
_HALF_THIRD, _FULL_THIRD = (2.5, 1.7, 1.1, 1.0), (2.5, 1.1, 1.1, 3.3)
_HALF_FOURTH = (5.0, 4.9, 3.9, 2.7)
_NEUTRAL_AFTER = {1: (3.2, 1.6), 2: (3.8, 2.0), 3: (3.0, 3.6), 4: (1.8, 1.0)}


class Clip(NamedTuple):
    raw: np.ndarray
    syllables: list[Syllable]


def vary(clip: Clip, random: np.random.Generator) -> Clip:
    """The same speech at another tempo, over a wider or narrower range of pitch."""
    raw, syllables = _stretch(clip, _log_uniform(random, 0.8, 1.3))
    raw[:, F0] = 150 * (raw[:, F0] / 150) ** _log_uniform(random, 0.75, 1.4)
    return Clip(raw, syllables)


def isolate(clip: Clip, random: np.random.Generator) -> Clip:
    """A few syllables, slowed down and set in silence, as a word is read from a list.

    Half are the end of the sentence with their own pitch; half get textbook contours.
    """
    count = min(random.choice([1, 2, 2, 2, 3, 4]), len(clip.syllables))
    textbook = random.random() < 0.5
    spare = len(clip.syllables) - count
    first = random.integers(spare + 1) if textbook else spare
    chosen = clip.syllables[first : first + count]
    quiet = clip.raw[np.argsort(clip.raw[:, 0])[: max(1, len(clip.raw) // 10)]]
    quiet[:, F0] = 0

    pieces, syllables = [random.choice(quiet, random.integers(20))], []
    for syllable in chosen:
        frames = clip.raw[syllable.start : syllable.end]
        longest = 70 if syllable is chosen[-1] else 50
        length = int(np.clip(len(frames) * _log_uniform(random, 1.0, 2.4), 12, longest))
        start = sum(map(len, pieces))
        pieces.append(frames[np.arange(length) * len(frames) // length])
        syllables.append(Syllable(start, start + length, syllable.tones))
    raw = np.concatenate([*pieces, random.choice(quiet, random.integers(20))])
    if textbook:
        return _redraw(Clip(raw, syllables), random)
    raw[:, F0] = 150 * (raw[:, F0] / 150) ** _log_uniform(random, 0.9, 1.8)
    return Clip(raw, syllables)


def _redraw(clip: Clip, random: np.random.Generator) -> Clip:
    """Give each syllable a random tone and that tone's contour."""
    tones = [int(tone) for tone in random.integers(1, 5, len(clip.syllables))]
    tones = [2 if tones[i : i + 2] == [3, 3] else tone for i, tone in enumerate(tones)]
    if len(tones) > 1 and clip.syllables[-1].end - clip.syllables[-1].start < 30:
        tones[-1] = NEUTRAL if random.random() < 0.4 else tones[-1]
    level = _log_uniform(random, 0.08, 0.22)  # of log F0
    for i, syllable in enumerate(clip.syllables):
        frames = clip.raw[syllable.start : syllable.end]
        voiced = np.flatnonzero(frames[:, F0])
        if len(voiced) < 2:
            continue
        shape = _contour(tones, i, random)
        targets = shape + random.normal(0, 0.2, len(shape)) + random.normal(-0.2 * i, 0.25)
        time = np.linspace(0, 1, len(voiced)) ** _log_uniform(random, 0.75, 1.35)
        curve = np.polyval(np.polyfit(np.linspace(0, 1, len(shape)), targets, len(shape) - 1), time)
        wobble = 0.15 * np.log(frames[voiced, F0] / frames[voiced, F0].mean())
        frames[voiced, F0] = 100 * np.exp(level * curve + wobble)
        _creak(frames, voiced[curve < random.uniform(0.3, 1.8)], random)
    syllables = [s._replace(tones=(tone,)) for s, tone in zip(clip.syllables, tones, strict=True)]
    return Clip(clip.raw, syllables)


def _contour(tones: list[int], i: int, random: np.random.Generator) -> np.ndarray:
    last = i + 1 == len(tones)
    if tones[i] == NEUTRAL:
        return np.array(_NEUTRAL_AFTER[tones[i - 1]])
    if tones[i] == 3:
        return np.array(_FULL_THIRD if last and random.random() < 0.7 else _HALF_THIRD)
    if tones[i] == 4 and not last and random.random() < 0.7:
        return np.array(_HALF_FOURTH)
    return np.array(_CONTOURS[tones[i]])


def _creak(frames: np.ndarray, low: np.ndarray, random: np.random.Generator) -> None:
    """At the bottom of its range a voice often creaks: F0 is lost, or halves."""
    if random.random() < 0.6:
        frames[low, F0] *= random.choice([0.0, 0.0, 0.5])
        frames[low, PERIODICITY] *= 0.6


def _stretch(clip: Clip, factor: float) -> Clip:
    raw = clip.raw[(np.arange(int(len(clip.raw) * factor)) / factor).astype(int)]
    moved = [
        s._replace(start=round(s.start * factor), end=round(s.end * factor)) for s in clip.syllables
    ]
    return Clip(raw, moved)


def _log_uniform(random: np.random.Generator, low: float, high: float) -> float:
    return float(low * (high / low) ** random.random())
