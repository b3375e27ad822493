"""Synthetic music and noise, for the benchmarks and the tests."""

from functools import partial

import numpy as np

RATE = 16000
_SCALE = np.array([0, 2, 4, 5, 7, 9, 11, 12, 14, 16])


def sound(kind: str, seconds: float, seed: int = 0, level: float = 0.05) -> np.ndarray:
    """One of `SOUNDS`, with an RMS of `level`, over faint hiss."""
    rng, time = np.random.default_rng(seed), np.arange(round(seconds * RATE)) / RATE
    samples = SOUNDS[kind](time, rng)
    if samples.any():
        samples = samples / samples.std() + rng.normal(0, 0.003, len(time))
    return np.clip(level * samples, -1, 1).astype(np.float32)


def _noise(time, rng, slope=0.0):
    spectrum = np.fft.rfft(rng.normal(size=len(time)))
    hertz = np.maximum(np.fft.rfftfreq(len(time), 1 / RATE), 30)
    return np.fft.irfft(spectrum * (hertz / 1000) ** (-slope / 2), len(time))


def _gusts(time, rng):
    return _noise(time, rng, 1) * 10 ** np.interp(time, time[::4000], rng.random(len(time[::4000])))


def _knocks(time, rng):
    starts = np.append(0, np.sort(rng.uniform(0, time[-1], 3 * int(time[-1]) + 1)))
    return _noise(time, rng, 1) * np.exp(
        -60 * (time - starts[starts.searchsorted(time, "right") - 1])
    )


def _tone(time, hertz, harmonics, vibrato=0.0):
    phase = 2 * np.pi * hertz * time + vibrato * hertz / 5.5 * np.sin(2 * np.pi * 5.5 * time)
    return sum(np.sin(k * phase) / k for k in range(1, harmonics + 1) if k * hertz < RATE / 2)


def _notes(time, rng, low, beat, chord=(0,), decay=0.0, harmonics=8, vibrato=0.0):
    samples, start = np.zeros(len(time)), 0
    while start < len(time):
        own = time[: min(int(RATE * beat * rng.choice([1, 1, 2])), len(time) - start)]
        envelope = np.exp(-decay * own) * np.minimum(1, np.minimum(own, own[::-1]) / 0.015)
        for step in _SCALE[rng.integers(6) + np.array(chord)]:
            note = _tone(own, low * 2 ** (step / 12), harmonics, vibrato)
            samples[start : start + len(own)] += envelope * note
        start += len(own)
    return samples


def _band(time, rng):
    drums = _noise(time, rng) * np.exp(-30 * (time % 0.25))
    chords = _notes(time, rng, 196, 1.0, (0, 2, 4), 1)
    return drums + 0.4 * chords + _notes(time, rng, 65, 0.5) + _notes(time, rng, 392, 0.25, decay=3)


SOUNDS = {
    "silence": lambda time, rng: 0 * time,
    "white noise": _noise,
    "pink noise": partial(_noise, slope=1),
    "rumble": partial(_noise, slope=2),
    "gusts": _gusts,
    "knocks": _knocks,
    "hum": lambda time, rng: _tone(time, rng.choice([50, 60, 100, 120]), 20),
    "beeps": lambda time, rng: _tone(time, rng.uniform(300, 1200), 1) * (time % 0.7 < 0.35),
    "plucked melody": partial(_notes, low=131, beat=0.25, decay=5, harmonics=14),
    "bowed melody": partial(_notes, low=196, beat=0.4, vibrato=0.015),
    "chords": partial(_notes, low=131, beat=0.6, chord=(0, 2, 4)),
    "band": _band,
}
