"""Varies the tone model's training speech, and makes isolated words out of sentences.

Everything works on analysed frames, so no audio is touched twice.
"""

from typing import NamedTuple

import numpy as np

from wfst_asr.tone.inputs import ENERGY, F0, PERIODICITY
from wfst_asr.tone.sandhi import NEUTRAL, Syllable

# Citation contours on the five-level scale of tone letters, from a syllable's start to its end.
# Each syllable is a random blend of two, so that the model sees the range between speakers.
_CONTOURS = {
    1: ((4.6, 4.8, 4.8, 4.8, 4.7), (4.8, 4.6, 4.5, 4.5, 4.5)),
    2: ((2.9, 2.8, 3.2, 4.0, 4.9), (2.4, 1.4, 1.5, 2.5, 3.7)),
    3: ((2.3, 1.7, 1.2, 1.0, 0.9), (3.4, 2.0, 1.2, 1.0, 1.2)),
    4: ((5.0, 5.0, 4.4, 3.4, 2.5), (5.4, 4.9, 3.2, 1.6, 1.1)),
}
_FULL_THIRD = ((2.6, 1.4, 1.0, 1.7, 3.6), (1.6, 0.7, 0.6, 0.9, 2.2))
_FULL_FOURTH = ((5.0, 4.8, 3.6, 2.0, 1.0), (4.8, 4.2, 2.2, 1.0, 0.8))
_NEUTRAL_AFTER = {1: (3.2, 1.6), 2: (3.8, 2.0), 3: (2.6, 3.4), 4: (1.6, 1.0)}
_GLIDE_FRAMES = 4


class Clip(NamedTuple):
    raw: np.ndarray
    syllables: list[Syllable]


def vary(clip: Clip, random: np.random.Generator) -> Clip:
    """The same speech at another tempo, over a wider or narrower range of pitch."""
    raw, syllables = _stretch(clip, log_uniform(random, 0.8, 1.3))
    raw[:, F0] = 150 * (raw[:, F0] / 150) ** log_uniform(random, 0.75, 1.4)
    return Clip(raw, syllables)


def isolate(clip: Clip, random: np.random.Generator) -> Clip:
    """A word as if read from a list: a few syllables, slowed down, with textbook contours.

    They come from the two ends of the sentence, with the real silence there. Were the joins to
    show, the model would learn to apply the textbook only to speech that has them.
    """
    count = min(random.choice([1, 2, 2, 2, 3, 4]), len(clip.syllables))
    chosen = clip.syllables[: count - 1] + clip.syllables[-1:]
    opening, closing = clip.syllables[0].start, clip.syllables[-1].end
    pieces, syllables = [clip.raw[max(0, opening - random.integers(40)) : opening]], []
    for syllable in chosen:
        frames = clip.raw[syllable.start : syllable.end]
        longest = 70 if syllable is chosen[-1] else 50
        length = int(np.clip(len(frames) * log_uniform(random, 0.9, 2.0), 15, longest))
        start = sum(map(len, pieces))
        pieces.append(resample_frames(frames, length))
        syllables.append(Syllable(start, start + length, ()))
    raw = np.concatenate([*pieces, clip.raw[closing : closing + random.integers(40)]])
    raw[: syllables[0].start, F0] = raw[syllables[-1].end :, F0] = 0
    return _redraw(Clip(raw, syllables), random)


def _redraw(clip: Clip, random: np.random.Generator) -> Clip:
    """Give each syllable a random tone and that tone's contour."""
    tones = [int(tone) for tone in random.integers(1, 5, len(clip.syllables))]
    tones = [2 if tones[i : i + 2] == [3, 3] else tone for i, tone in enumerate(tones)]
    if len(tones) > 1 and clip.syllables[-1].end - clip.syllables[-1].start < 30:
        tones[-1] = NEUTRAL if random.random() < 0.4 else tones[-1]
    level = log_uniform(random, 0.09, 0.22)  # of log F0
    reached = None
    for i, syllable in enumerate(clip.syllables):
        frames = clip.raw[syllable.start : syllable.end]
        voiced = np.flatnonzero(frames[:, F0])
        if len(voiced) < 2:
            continue
        curve = _contour(tones, i, len(voiced), random)
        if reached is not None:  # pitch glides from the last syllable, unless a consonant hides it
            curve += (reached - curve[0]) * np.exp(-voiced / _GLIDE_FRAMES)
        reached = curve[-1]
        frames[voiced, F0] = 100 * np.exp(level * curve + pitch_wobble(frames[voiced, F0]))
        last = i + 1 == len(tones)
        if tones[i] > 2 and random.random() < (0.6 if last else 0.2):
            _creak(frames, voiced[curve < random.uniform(0.8, 1.8)], random)
    syllables = [s._replace(tones=(tone,)) for s, tone in zip(clip.syllables, tones, strict=True)]
    return Clip(clip.raw, syllables)


def _contour(tones: list[int], i: int, frames: int, random: np.random.Generator) -> np.ndarray:
    tone, last = tones[i], i + 1 == len(tones)
    if tone == NEUTRAL:
        targets = np.array(_NEUTRAL_AFTER[tones[i - 1]])
    else:
        full = last and (tone == 4 or (tone == 3 and random.random() < 0.75))
        one, other = np.array({3: _FULL_THIRD, 4: _FULL_FOURTH}[tone] if full else _CONTOURS[tone])
        targets = one + random.random() * (other - one)
    targets = targets + random.normal(0, 0.12, len(targets)) + random.normal(-0.1 * i, 0.2)
    time = np.linspace(0, len(targets) - 1, frames)
    time = time[-1] * (time / time[-1]) ** log_uniform(random, 0.75, 1.35)
    return np.interp(time, np.arange(len(targets)), targets)


def _creak(frames: np.ndarray, low: np.ndarray, random: np.random.Generator) -> None:
    """At the bottom of its range a voice often creaks: it fades, and F0 is lost or misjudged."""
    for part in np.split(low, np.sort(random.integers(len(low) + 1, size=2))):
        frames[part, F0] *= random.choice([0.0, 0.0, 0.0, 0.5, 1.0, 1.25])
    frames[low, PERIODICITY] *= random.uniform(0.5, 0.9, len(low))
    frames[low, ENERGY] -= random.uniform(0, 10)


def pitch_wobble(f0: np.ndarray) -> np.ndarray:
    """The quick movements of a real contour, without its tone."""
    log_f0 = np.log(f0)
    padded = np.concatenate([log_f0[[0] * 3], log_f0, log_f0[[-1] * 3]])
    return np.clip(log_f0 - np.convolve(padded, np.ones(7) / 7, "valid"), -0.05, 0.05)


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
