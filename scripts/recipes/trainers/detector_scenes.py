"""Scenes for the speech detector: speech before, after and over other sounds, with its labels."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import soxr
from scipy.signal import fftconvolve, istft, stft

from trainers.detector_sounds import coloured
from wfst_asr.features.config import FRAME_SHIFT
from wfst_asr.features.detector import STEP, inputs
from wfst_asr.features.pitch import track_pitch
from wfst_asr.features.sound import Sound
from wfst_asr.io.audio import SAMPLE_RATE as RATE
from wfst_asr.train.dnn.augment import shift_pitch
from wfst_asr.train.encoder.perturb import Surroundings, excerpt, recorded

UNKNOWN = -1
_LONGEST = 550  # frames of a clip


class Spoken(NamedTuple):
    """`labels` has 1, 0 or `UNKNOWN` for each frame."""

    samples: np.ndarray
    labels: np.ndarray


@dataclass(frozen=True)
class Scenery:
    real: Surroundings
    made_up: Sequence[np.ndarray]

    def scene(self, clip: Spoken | None, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """The detector's inputs and targets."""
        if clip is None:
            samples = self._other(int(RATE * 0.3 * 25 ** rng.random() ** 0.5), rng)
            samples = np.pad(samples, rng.integers(RATE, size=2) * (rng.random(2) < 0.2))
            labels = np.zeros(len(samples))
        else:
            samples, labels = self._surrounded(*_said_again(clip, rng), rng)
        if rng.random() < 0.1:
            samples = _in_a_hall(samples, rng)
        if rng.random() < 0.55:
            samples = recorded(samples, self._other(len(samples), rng), self.real, rng)
        if rng.random() < 0.6:
            hiss = rng.standard_normal(len(samples), np.float32)
            samples = samples + hiss * samples.std() * 10 ** rng.uniform(-3.2, -1.5)
        samples = samples * 10 ** rng.uniform(-1.5, 0) / (np.abs(samples).max() + 1e-9)
        rows = inputs(Sound(samples.astype(np.float32)))
        return {
            "inputs": rows.astype(np.float16),
            "speech": labels[STEP // 2 :: STEP][: len(rows)].astype(np.int8),
        }

    def _surrounded(self, samples, labels, rng):
        level = samples[labels == 1].std() if (labels == 1).any() else samples.std()
        for side in np.flatnonzero(rng.random(2) < 0.22):
            other = self._other(rng.integers(RATE // 2, 3 * RATE), rng)
            other = np.pad(other * level * 10 ** rng.uniform(-0.9, 0.4), rng.choice([0, 0, 3000]))
            order = 1 if side else -1
            samples = np.concatenate([samples, other][::order])
            labels = np.concatenate([labels, np.zeros(len(other))][::order])
        if rng.random() < 0.25:
            samples = samples + self._other(len(samples), rng) * level / 10 ** rng.uniform(-0.15, 1)
        return samples, labels

    def _other(self, size, rng):
        kind = rng.choice(3, p=[0.55, 0.3, 0.15])
        sounds = (self.made_up, self.real.music, self.real.noises)[kind]
        speed = 2 ** rng.uniform(-0.7, 0.8) if kind else 2 ** rng.uniform(-0.2, 0.2)
        samples = excerpt(sounds, int(size * speed) + 9, rng)
        samples = soxr.resample(samples, RATE * speed, RATE, "LQ")[:size]
        samples = coloured(samples, rng) if kind and rng.random() < 0.5 else samples
        return (samples / (samples.std() + 1e-9)).astype(np.float32)


def _said_again(clip: Spoken, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """A part of it, in another voice, with a label for each sample."""
    spoken, luck = np.flatnonzero(clip.labels == 1), rng.random()
    before, after = rng.integers(60, size=2) * (rng.random(2) < 0.7)
    first, end = max(spoken[0] - before, 0), spoken[-1] + 1 + after
    size = rng.integers(20, 100) if rng.random() < 0.08 else _LONGEST
    first += rng.integers(max(end - first - size, 0) + 1)
    end = max(min(end, first + size), first + 16)
    samples = clip.samples[first * FRAME_SHIFT : end * FRAME_SHIFT].astype(np.float32) / 2**15
    samples = np.pad(samples, (0, max(16 * FRAME_SHIFT - len(samples), 0)))
    speed = rng.uniform(0.85, 1.2)
    if luck < 0.25:  # a woman or a child
        f0 = np.ascontiguousarray(track_pitch(samples).f0)
        if f0.any() and np.median(f0[f0 > 0]) < 170:
            samples = shift_pitch(samples, f0, rng.uniform(1.2, 1.8))
        speed = rng.uniform(1.05, 1.35)
    elif luck < 0.265:
        samples = _whispered(samples, rng)
    if luck > 0.96:
        places = _sung(samples, rng)
        samples = np.interp(places, np.arange(len(samples)), samples)
    else:
        samples = soxr.resample(samples, RATE * speed, RATE, "LQ")
        places = np.arange(len(samples)) * speed
    return samples, clip.labels.take(first + places.astype(int) // FRAME_SHIFT, mode="clip")


def _sung(samples, rng):
    """Where to read the samples so that the pitch stays near notes."""
    f0 = track_pitch(samples).f0
    usual = np.median(f0[f0 > 0]) if f0.any() else 1
    notes = np.repeat(2 ** (rng.integers(-4, 4, len(f0)) / 12), rng.integers(20, 60))[: len(f0)]
    speeds = np.where(f0 > 0, usual * notes / (f0 + 1e-9), 1).clip(0.6, 1.5)
    speeds = np.repeat(speeds * rng.uniform(0.8, 1.1), FRAME_SHIFT)
    return np.interp(np.arange((1 / speeds).sum()), (1 / speeds).cumsum(), np.arange(len(speeds)))


def _whispered(samples, rng):
    """Windows shorter than a period keep the formants and lose the pitch."""
    sizes = np.abs(stft(np.diff(samples, prepend=0), nperseg=64)[2])
    sizes = fftconvolve(sizes, np.ones((1, 10)), "same")
    return istft(sizes * np.exp(2j * np.pi * rng.random(sizes.shape)))[1][: len(samples)]


def _in_a_hall(samples, rng):
    """Further from the microphone, and with a longer echo, than in most of the real rooms."""
    size = int(rng.uniform(0.4, 2) * RATE)
    response = coloured(rng.normal(size=size), rng) * np.logspace(0, -3, size)
    response[0] = np.linalg.norm(response) * rng.uniform(0, 0.8)
    return fftconvolve(samples.astype("f4"), response.astype("f4"))[: len(samples)]
