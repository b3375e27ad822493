"""Aligned speech in other voices, tempos and rooms. An encoder hears samples, not our spectra."""

from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import av
import numpy as np
import soxr
from scipy.signal import butter, fftconvolve, sosfilt

from wfst_asr.features.config import FRAME_SHIFT
from wfst_asr.features.pitch import track_pitch
from wfst_asr.io.audio import SAMPLE_RATE
from wfst_asr.train.dnn.augment import shift_pitch

_LOW_VOICE_HZ = 170
_LONGEST_REPEAT = 45  # frames


class Speech(NamedTuple):
    """Phone i spans the frames `bounds[i]:bounds[i + 1]`, and is part of `words[places[i]]`, or
    of none if that place is -1."""

    samples: np.ndarray
    words: tuple[str, ...]
    phones: np.ndarray
    places: np.ndarray
    bounds: np.ndarray


def perturbed(speech: Speech, other: np.ndarray, rng: np.random.Generator) -> list[Speech]:
    """One or two clips. `other` is somebody else's speech, to be heard in the background."""
    return [_recorded_again(clip, other, rng) for clip in _recut(speech, rng)]


def _recut(speech: Speech, rng: np.random.Generator) -> list[Speech]:
    """Read sentences are all of a length, begin with a long silence, and seldom repeat a word."""
    starts = np.flatnonzero(np.diff(speech.places, prepend=-2))
    runs = [range(*pair) for pair in zip(starts, [*starts[1:], len(speech.phones)], strict=True)]
    spoken = [i for i, run in enumerate(runs) if speech.places[run.start] >= 0]
    if len(spoken) < 2:
        return [_joined(speech, runs, rng)]
    chosen, luck = spoken[rng.integers(1, len(spoken))], rng.random()
    if luck < 0.3:
        return [_joined(speech, part, rng) for part in (runs[:chosen], runs[chosen:])]
    lengths = [speech.bounds[run.stop] - speech.bounds[run.start] for run in runs]
    if luck < 0.5 and (short := [i for i in spoken if lengths[i] <= _LONGEST_REPEAT]):
        chosen = short[rng.integers(len(short))]
        runs[chosen:chosen] = [runs[chosen]] * rng.integers(1, 3)
    return [_joined(speech, runs, rng)]


def _joined(speech: Speech, runs: Sequence[range], rng: np.random.Generator) -> Speech:
    """Each run of phones is a word or a silence. Silences at the ends are shortened."""
    indices = np.concatenate([list(run) for run in runs])
    starts, ends = speech.bounds[indices], speech.bounds[indices + 1]
    is_word = np.array([speech.places[run.start] >= 0 for run in runs])
    if is_word.any() and not is_word[0]:
        starts[0] = max(starts[0], ends[0] - rng.integers(4, 50))
    if is_word.any() and not is_word[-1]:
        ends[-1] = min(ends[-1], starts[-1] + rng.integers(4, 50))
    spans = zip(starts * FRAME_SHIFT, ends * FRAME_SHIFT, strict=True)
    places = np.where(is_word, np.cumsum(is_word) - 1, -1)
    return Speech(
        np.concatenate([speech.samples[start:end] for start, end in spans]),
        tuple(speech.words[place] for run in runs if (place := speech.places[run.start]) >= 0),
        speech.phones[indices],
        np.repeat(places, list(map(len, runs))),
        np.append(0, np.cumsum(ends - starts)),
    )


def _recorded_again(speech: Speech, other: np.ndarray, rng: np.random.Generator) -> Speech:
    samples, size = speech.samples, rng.uniform(0.9, 1.1)
    if rng.random() < 0.35:
        f0 = np.ascontiguousarray(track_pitch(samples).f0)
        if f0.any() and np.median(f0[f0 > 0]) < _LOW_VOICE_HZ:
            # A woman's or a child's voice: a higher pitch and a shorter vocal tract.
            samples, size = shift_pitch(samples, f0, rng.uniform(1.15, 1.6)), rng.uniform(1.08, 1.2)
    samples = soxr.resample(samples, SAMPLE_RATE * size, SAMPLE_RATE)
    # People talk faster than they read aloud.
    if rng.random() < 0.6:
        samples = _at_tempo(samples, rng.uniform(0.95, 1.55) / size)
    if rng.random() < 0.35:
        samples = fftconvolve(samples, _room(rng))[: len(samples)]
    if rng.random() < 0.45:
        noise = np.resize(other, len(samples)) if rng.random() < 0.25 else _noise(len(samples), rng)
        samples = samples + noise * samples.std() / (noise.std() + 1e-9) / 10 ** rng.uniform(
            0.5, 1.5
        )
    if rng.random() < 0.15:
        band = (rng.uniform(50, 300), rng.uniform(3400, 7000))
        samples = sosfilt(butter(6, band, "bandpass", fs=SAMPLE_RATE, output="sos"), samples)
    samples = samples * 10 ** rng.uniform(-1.2, 0) / (np.abs(samples).max() + 1e-9)
    bounds = np.rint(speech.bounds * len(samples) / len(speech.samples)).astype(int)
    return speech._replace(samples=samples.astype(np.float32), bounds=bounds)


def _at_tempo(samples: np.ndarray, tempo: float) -> np.ndarray:
    """At the same pitch, by FFmpeg's overlap-add."""
    graph, tick = av.filter.Graph(), Fraction(1, SAMPLE_RATE)
    source = graph.add_abuffer(sample_rate=SAMPLE_RATE, format="flt", layout="mono", time_base=tick)
    change, sink = graph.add("atempo", f"{tempo:.3f}"), graph.add("abuffersink")
    source.link_to(change)
    change.link_to(sink)
    graph.configure()
    # The filter may drop its last window.
    padded = np.pad(samples, (0, SAMPLE_RATE // 8)).astype(np.float32)
    frame = av.AudioFrame.from_ndarray(padded[None], format="flt", layout="mono")
    frame.sample_rate, frame.pts, frame.time_base = SAMPLE_RATE, 0, tick
    graph.push(frame)
    graph.push(None)
    blocks = []
    while True:
        try:
            blocks.append(graph.pull().to_ndarray()[0])
        except (BlockingIOError, EOFError):
            return np.concatenate(blocks)[: round(len(samples) / tempo)]


def _room(rng: np.random.Generator) -> np.ndarray:
    """The direct sound, then noise that dies away by 60 dB."""
    length = int(rng.uniform(0.15, 0.8) * SAMPLE_RATE)
    response = _noise(length, rng, tilt=10) * np.logspace(0, -3, length)
    response[: rng.integers(30, 200)] = 0
    response[0] = np.linalg.norm(response) * 10 ** rng.uniform(-0.25, 0.6)
    return response


def _noise(length: int, rng: np.random.Generator, tilt: float = 40) -> np.ndarray:
    """Of a random colour, up to `tilt` decibels weaker at the top."""
    size = 1 << length.bit_length()
    place = np.linspace(0, 1, size // 2 + 1) ** 0.5
    decibels = np.interp(place, np.linspace(0, 1, 8), rng.normal(0, tilt / 8, 8))
    colour = 10 ** ((decibels - rng.uniform(0, tilt) * place) / 20)
    return np.fft.irfft(np.fft.rfft(rng.normal(size=size)) * colour)[:length]
