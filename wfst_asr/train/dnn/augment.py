"""Perturbations that make a few hours by a few voices sound like more.

Pitch is changed on the waveform. The rest is done on spectra, where it costs almost nothing.
"""

from dataclasses import replace
from functools import cache

import numpy as np

from wfst_asr.features.config import FRAME_LENGTH, FRAME_SHIFT, FeatureConfig
from wfst_asr.features.extract import finish
from wfst_asr.features.spectrum import NUM_FREQUENCIES, log_mel, mel_bank, power_spectrum
from wfst_asr.io.audio import SAMPLE_RATE
from wfst_asr.runtime.jit import kernel, vector_kernel

_HERTZ = np.linspace(0, SAMPLE_RATE / 2, NUM_FREQUENCIES)
_LOW_VOICE_HZ = 170


def perturb(
    samples: np.ndarray, pitch: np.ndarray, config: FeatureConfig, rng: np.random.Generator
) -> np.ndarray:
    """Features with the same frames as the original's, in another voice, room and channel."""
    f0 = np.ascontiguousarray(pitch[:, 0])
    warp, voice = rng.uniform(0.91, 1.09), rng.random()
    if voice < 0.3 and f0.any() and np.median(f0[f0 > 0]) < _LOW_VOICE_HZ:
        # A woman's or a child's voice: a higher pitch and a shorter vocal tract.
        samples, warp = shift_pitch(samples, f0, rng.uniform(1.25, 1.8)), rng.uniform(1.06, 1.2)
    elif voice > 0.9:
        samples = shift_pitch(samples, f0, rng.uniform(0.8, 1.25))
    power = power_spectrum(samples)
    if rng.random() < 0.15:
        _reverberate(power, rng.uniform(0.65, 0.87), rng.uniform(0.1, 0.8))
    if rng.random() < 0.3:
        power += _noise(power, rng)
    if rng.random() < 0.15:
        telephone = rng.random() < 0.6
        low, high = (rng.uniform(0, 300), 3800) if telephone else (0, rng.uniform(4500, 7500))
        power[:, (_HERTZ * warp < low) | (_HERTZ * warp > high)] *= 1e-7
    power *= np.float32(10 ** rng.uniform(-0.8, 0.8))
    energies = log_mel(power, mel_bank(config.num_bins, round(warp, 2)))

    # Streams are normalised causally, and single words by a mean over very little speech.
    normalise = rng.random()
    features = finish(
        np.hstack([energies, pitch]),
        replace(config, normalise="causal") if normalise < 0.15 else config,
    )
    if normalise > 0.85:
        start = rng.integers(max(len(features) - 100, 1))
        features[:, : config.num_bins] -= features[start : start + 100, : config.num_bins].mean(0)
    if config.pitch:
        features[:, config.streams["pitch"]] *= rng.uniform(0.8, 1.25)
    return features


def frame_edges(
    start: int, end: int, frames: int, unevenness: float, rng: np.random.Generator
) -> np.ndarray:
    """Where `frames` new frames lie in `start:end`. An uneven tempo changes about each syllable."""
    pace = np.ones(frames)
    if unevenness:
        pace = np.exp(_wander(frames, 2 + frames // 20, 0.2 * unevenness, rng))
    return start + np.append(0, pace.cumsum()) * (end - start) / pace.sum()


def blend(spectra: np.ndarray, strength: float, rng: np.random.Generator) -> None:
    """Mix a little of another utterance into half of a batch's (mixup, with the targets kept)."""
    shares = rng.uniform(-0.3, 0.3, (len(spectra), 1, 1)).clip(0) * strength
    spectra += shares.astype(np.float32) * (np.roll(spectra, 1, axis=0) - spectra)


def distort(spectra: np.ndarray, strength: float, rng: np.random.Generator) -> None:
    """Move formants independently, and vary each band's level and contrast, and the loudness."""
    frames, bins = spectra.shape
    places = (np.arange(bins) + _wander(bins, 6, 0.5 * strength, rng)).clip(0, bins - 1)
    moved = np.maximum(0, 1 - np.abs(np.arange(bins)[:, None] - places))
    spectra[:] = spectra @ (moved * np.exp(_wander(bins, 4, 0.12 * strength, rng)))
    spectra += _wander(bins, 5, 0.4 * strength, rng)
    spectra += _wander(frames, 2 + frames // 50, 0.4 * strength, rng)[:, None]


def _wander(length: int, turns: int, spread: float, rng: np.random.Generator) -> np.ndarray:
    """Straight lines between random heights."""
    heights = rng.normal(0, spread, turns)
    return np.interp(np.arange(length), np.linspace(0, length, turns), heights)


def spec_augment(
    features: np.ndarray, bins: int, rng: np.random.Generator, hardness: float = 0.0
) -> None:
    """Blank two bands and about a short stretch a second; at full hardness, three and two."""
    for width in rng.integers(0, bins // 6 + 1, 2 + (hardness > 0.5)):
        low = rng.integers(bins - width + 1)
        features[:, low : low + width] = 0
    for start in rng.integers(len(features), size=int(len(features) * (1 + hardness)) // 100):
        features[start : start + rng.integers(11)] = 0


@kernel
def shift_pitch(samples: np.ndarray, f0: np.ndarray, ratio: float) -> np.ndarray:
    """Pitch-synchronous overlap-add: the same periods, closer together. Formants stay put."""
    marks, voiced = _period_marks(samples, f0)
    result = np.zeros_like(samples)
    at, k = float(marks[1]), 1
    while k < len(marks) - 1:
        before, after = marks[k] - marks[k - 1], marks[k + 1] - marks[k]
        centre = int(at) if voiced[k] else marks[k]
        gain = 1 / np.sqrt(ratio) if voiced[k] else 1.0
        for i in range(max(-before, -centre), min(after, len(samples) - centre)):
            fade = 1 + i / before if i < 0 else 1 - i / after
            result[centre + i] += gain * fade * fade * (3 - 2 * fade) * samples[marks[k] + i]
        at = at + after / ratio if voiced[k] else float(marks[k + 1])
        while k < len(marks) - 1 and 2 * at > marks[k] + marks[k + 1]:
            k += 1
        if k < len(marks) - 1 and not voiced[k]:
            at = float(marks[k])
    return result


@kernel
def _period_marks(samples: np.ndarray, f0: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The peak of each period of voiced speech, and even steps elsewhere."""
    sign = 1.0 if samples.max() > -samples.min() else -1.0
    marks, voiced = [0], [False]
    while marks[-1] < len(samples) - 1:
        hertz = f0[min(max((marks[-1] - FRAME_LENGTH // 4) // FRAME_SHIFT, 0), len(f0) - 1)]
        mark = marks[-1] + FRAME_SHIFT // 2
        if hertz > 0:
            period = SAMPLE_RATE / hertz
            reach = period * (0.12 if voiced[-1] else 0.5)
            mark = low = marks[-1] + int(period - reach)
            for i in range(low, min(low + int(2 * reach) + 1, len(samples))):
                mark = i if sign * samples[i] > sign * samples[mark] else mark
        marks.append(min(mark, len(samples) - 1))
        voiced.append(hertz > 0)
    return np.array(marks), np.array(voiced)


@vector_kernel
def _reverberate(power: np.ndarray, decay: float, level: float) -> None:
    """Add a tail that dies away by `decay` each frame."""
    tail = np.zeros(power.shape[1], np.float32)
    for frame in power:
        for k in range(len(tail)):
            direct = frame[k]
            frame[k] += level * tail[k]
            tail[k] = decay * tail[k] + (1 - decay) * direct + 1e-9


def _noise(power: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Of a random colour, 10 to 30 dB below the speech."""
    decibels = np.interp(_HERTZ, np.linspace(0, _HERTZ[-1], 8), rng.normal(0, 6, 8))
    colour = 10 ** ((decibels - rng.uniform(0, 25) * _HERTZ / _HERTZ[-1]) / 10)
    colour *= power.mean() / colour.mean() / 10 ** rng.uniform(1, 3)
    white = _white_noise()
    frames = (rng.integers(len(white)) + np.arange(len(power))) % len(white)
    return white[frames] * colour.astype(np.float32)


@cache
def _white_noise() -> np.ndarray:
    power = power_spectrum(np.random.default_rng(0).normal(0, 0.01, 30 * SAMPLE_RATE))
    return power / power.mean(axis=0)
