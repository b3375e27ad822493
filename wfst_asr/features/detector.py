"""A small network that says, every 40 ms, whether someone is speaking.

It reads the spectra and pitch that recognition needs anyway. Each input is relative to the sound
around it, so neither the level nor the microphone matters.
"""

from functools import cache
from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from wfst_asr.features.config import FRAME_SHIFT
from wfst_asr.features.sound import Sound
from wfst_asr.features.spectrum import NOISE_FLOOR, mel_bank
from wfst_asr.io.archive import Arrays, map_file

PATH = Path(__file__).parents[1] / "models" / "detector" / "network.safetensors"
FORMAT, VERSION = "speech detector", 1

STEP_FRAMES = 4
STEP = STEP_FRAMES * FRAME_SHIFT
BANDS = 32
DILATIONS = (1, 2, 4, 8, 12)  # Each layer also hears the steps this far before and after its own.

_NEARBY = 25  # steps on either side
_DEPTH = 1e-5  # What lies 50 dB below the nearby peak is ignored.
_PARTIAL_BINS, _PARTIAL_LAGS = 100, (1, 2, 5)


def detect(sound: Sound) -> np.ndarray:
    """For each step, the log odds that it is speech."""
    return sound.once(detect, lambda: run_network(_weights(), inputs(sound))[:, 0])


def run_network(weights: Arrays, rows: np.ndarray) -> np.ndarray:
    def layer(name: str, rows: np.ndarray) -> np.ndarray:
        return rows @ weights[f"{name}.weight"].T + weights[f"{name}.bias"]

    hidden = np.maximum(layer("first", rows), 0)
    for index, reach in enumerate(DILATIONS):
        around = np.zeros((len(hidden), 3, hidden.shape[1]), np.float32)
        around[:, 1] = hidden
        around[reach:, 0], around[:-reach, 2] = hidden[:-reach], hidden[reach:]
        hidden += np.maximum(layer(f"layers.{index}", around.reshape(-1, 3 * hidden.shape[1])), 0)
    return layer("last", hidden)


def inputs(sound: Sound) -> np.ndarray:
    """A row for each whole step, of which there must be one. Its frames' bands come first."""
    steps = len(sound.power) // STEP_FRAMES
    power = sound.power[: steps * STEP_FRAMES]
    bands = (power @ mel_bank(BANDS) + NOISE_FLOOR @ mel_bank(BANDS)).reshape(steps, -1, BANDS)
    peaks = np.pad(bands.max(axis=(1, 2)), _NEARBY)
    peaks = sliding_window_view(peaks, 2 * _NEARBY + 1).max(axis=1)[:, None, None]
    logs = np.log(bands + np.float32(_DEPTH) * peaks)
    mean = logs.mean(axis=1)
    colour = (mean - np.log(peaks[:, 0])).reshape(steps, -1, 4).mean(axis=2)
    columns = [(logs - _nearby_mean(mean)[:, None]) / 2, colour / 3 + 2]
    columns += [*_pitch(sound, steps), *_persistence(power[1::2, :_PARTIAL_BINS])]
    return np.concatenate([own.reshape(steps, -1) for own in columns], axis=1, dtype=np.float32)


def _pitch(sound: Sound, steps: int) -> list[np.ndarray]:
    f0, voiced, periodicity = (own[: steps * STEP_FRAMES].reshape(steps, -1) for own in sound.pitch)
    log_f0 = np.log(np.where(voiced, f0, 1))
    usual = _nearby_mean(log_f0.mean(axis=1, keepdims=True))
    usual /= _nearby_mean(voiced.mean(axis=1, keepdims=True)) + 1e-6
    slope = np.diff(log_f0.ravel(), prepend=0)
    slope *= np.abs(slope) < 0.2  # The rest are onsets and tracking errors.
    height = np.clip(5 * (log_f0 - usual), -3, 3) * voiced
    # The finer slope tells the steadiest voice from an instrument.
    return [3 * periodicity - 1.5, voiced, height, 2 * np.tanh(20 * slope), np.tanh(200 * slope)]


def _persistence(power: np.ndarray) -> list[np.ndarray]:
    """How much a step's low and high partials resemble earlier ones. Music holds them."""
    power = power[::2] + power[1::2]
    logs = np.log(power + np.float32(_DEPTH) * power.max(axis=1, keepdims=True) + 1)
    partials = (2 * logs[:, 2:-2] - logs[:, :-4] - logs[:, 4:]).reshape(len(logs), 3, -1)
    sizes = np.sqrt(np.vecdot(partials, partials))
    partials /= sizes[..., None] + 1e-2
    earlier = (np.maximum(np.arange(len(logs)) - lag, 0) for lag in _PARTIAL_LAGS)
    return [sizes / 10 - 1.5, *(3 * np.vecdot(partials, partials[own]) - 1 for own in earlier)]


def _nearby_mean(rows: np.ndarray) -> np.ndarray:
    sums, steps = np.cumsum(np.vstack([0 * rows[:1], rows]), 0, np.float64), np.arange(len(rows))
    first, last = np.maximum(steps - _NEARBY, 0), np.minimum(steps + _NEARBY + 1, len(rows))
    return ((sums[last] - sums[first]) / (last - first)[:, None]).astype(np.float32)


@cache
def _weights() -> Arrays:
    return {
        name: own.astype(np.float32) for name, own in map_file(PATH, FORMAT, VERSION)[1].items()
    }
