"""Aligned speech in other voices, tempos and rooms. An encoder hears samples, not our spectra."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import soxr
from scipy.signal import butter, fftconvolve, sosfilt

from wfst_asr.features.config import FRAME_SHIFT
from wfst_asr.features.pitch import track_pitch
from wfst_asr.io.audio import SAMPLE_RATE
from wfst_asr.runtime.jit import vector_kernel
from wfst_asr.train.dnn.augment import shift_pitch

_LOW_VOICE_HZ = 170
_LONGEST_REPEAT = 45  # frames
_SHORTEST_PHONE = 3  # frames
_SEARCH = 130  # samples to either side: a period of the lowest voices in all


class Speech(NamedTuple):
    """Phone i spans the frames `bounds[i]:bounds[i + 1]`, and is part of `words[places[i]]`, or
    of none if that place is -1."""

    samples: np.ndarray
    words: tuple[str, ...]
    phones: np.ndarray
    places: np.ndarray
    bounds: np.ndarray


class Surroundings(NamedTuple):
    """Recordings of rooms' responses, of noise and of music. Without them, they are made up."""

    rooms: Sequence[np.ndarray] = ()
    noises: Sequence[np.ndarray] = ()
    music: Sequence[np.ndarray] = ()


def perturbed(
    speech: Speech, other: np.ndarray, rng: np.random.Generator, real: Surroundings | None = None
) -> list[Speech]:
    """One or two clips. `other` is somebody else's speech, to be heard in the background."""
    clips = (_said_again(clip, rng) for clip in _recut(speech, rng))
    real = real or Surroundings()
    return [clip._replace(samples=recorded(clip.samples, other, real, rng)) for clip in clips]


def recorded(
    samples: np.ndarray, other: np.ndarray, real: Surroundings, rng: np.random.Generator
) -> np.ndarray:
    """In another room, with other sounds behind it, or over a telephone."""
    size, level = len(samples), samples.std()
    if rng.random() < 0.35:
        room = real.rooms[int(rng.integers(len(real.rooms)))] if real.rooms else _room(rng)
        room = room[np.abs(room).argmax() :]
        samples = fftconvolve(samples, room / np.linalg.norm(room))[:size]
        level = samples.std()
    behind = []
    if rng.random() < 0.4:
        kinds = [[other], [_noise(size, rng)], *[real.noises] * 2]
        behind.append(kinds[rng.integers(4 if real.noises else 2)])
    if real.music and rng.random() < 0.2:
        behind.append(real.music)
    for sound in (excerpt(kind, size, rng) for kind in behind):
        samples = samples + sound * level / (sound.std() + 1e-9) / 10 ** rng.uniform(0.4, 1.4)
    if rng.random() < 0.25:
        band = (rng.uniform(50, 300), rng.choice([3400, 3800, rng.uniform(4000, 7000)]))
        samples = sosfilt(butter(10, band, "bandpass", fs=SAMPLE_RATE, output="sos"), samples)
    samples = samples * 10 ** rng.uniform(-1.2, 0) / (np.abs(samples).max() + 1e-9)
    return samples.astype(np.float32)


def excerpt(sounds: Sequence[np.ndarray], size: int, rng: np.random.Generator) -> np.ndarray:
    sound = sounds[int(rng.integers(len(sounds)))]
    return sound.take(rng.integers(len(sound)) + np.arange(size), mode="wrap")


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


def _said_again(speech: Speech, rng: np.random.Generator) -> Speech:
    """People talk faster than they read aloud, and hurry over some words and sounds."""
    samples, size = speech.samples, rng.uniform(0.9, 1.1)
    if rng.random() < 0.35:
        f0 = np.ascontiguousarray(track_pitch(samples).f0)
        if f0.any() and np.median(f0[f0 > 0]) < _LOW_VOICE_HZ:
            # A woman's or a child's voice: a higher pitch and a shorter vocal tract.
            samples, size = shift_pitch(samples, f0, rng.uniform(1.15, 1.6)), rng.uniform(1.08, 1.2)
    samples = soxr.resample(samples, SAMPLE_RATE * size, SAMPLE_RATE)
    bounds = speech.bounds * len(samples) / len(speech.samples)
    if rng.random() < 0.7:
        lengths, words = np.diff(bounds), speech.places + 1
        by_word = rng.normal(0, 1, (2, words.max() + 1))[:, words]
        unevenness = rng.uniform(0, 0.25) * (by_word[0] + rng.normal(0, 1, len(lengths)))
        pace = rng.uniform(0.95, 1.65) / size * np.exp(unevenness)
        new = np.append(
            0, np.maximum(lengths / pace, np.minimum(lengths, _SHORTEST_PHONE)).cumsum()
        )
        frames = np.arange(int(new[-1]) + 2)
        # What is hurried is also weaker.
        gains = np.interp(frames, (new[:-1] + new[1:]) / 2, np.exp(0.2 * by_word[1] - unevenness))
        samples = _stretched(samples, np.interp(frames, new, bounds) * FRAME_SHIFT, gains)
        bounds = new
    return speech._replace(samples=samples, bounds=np.rint(bounds).astype(int))


@vector_kernel
def _stretched(samples: np.ndarray, places: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """Frame i is taken from near `places[i]`, where it best goes on from the one before (WSOLA)."""
    hop, margin = FRAME_SHIFT, FRAME_SHIFT + _SEARCH
    padded = np.zeros(len(samples) + 2 * margin + 4 * hop, np.float32)
    padded[margin : margin + len(samples)] = samples
    result, last = np.zeros((len(places) + 1) * hop, np.float32), _SEARCH - hop
    window = np.hanning(2 * hop + 1)[:-1].astype(np.float32)
    for i in range(len(places)):
        low = min(int(places[i]), len(samples))
        natural, best, at = padded[last + hop : last + 3 * hop], -np.inf, low + _SEARCH
        for start in range(low, low + 2 * _SEARCH):
            match, energy, candidate = np.float32(0), np.float32(1e-9), padded[start:]
            for k in range(2 * hop):
                match += natural[k] * candidate[k]
                energy += candidate[k] * candidate[k]
            if match / np.sqrt(energy) > best:
                best, at = match / np.sqrt(energy), start
        result[i * hop : (i + 2) * hop] += window * padded[at : at + 2 * hop] * np.float32(gains[i])
        last = at
    return result[hop:]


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
