"""The inputs of other toolkits' networks. One set of settings describes them all."""

from dataclasses import dataclass
from functools import cached_property
from math import isfinite

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from wfst_asr.features.config import FRAME_LENGTH, FRAME_SHIFT
from wfst_asr.features.spectrum import mel_scale
from wfst_asr.io.audio import SAMPLE_RATE
from wfst_asr.io.errors import require

_WINDOWS = {
    "povey": lambda size: np.hanning(size) ** 0.85,
    "hamming": np.hamming,
    "hann": lambda size: np.hanning(size + 1)[:-1],
}
# Slaney's mel scale is linear up to 1 kHz, which is 15 mels, and logarithmic above.
_KNEE_HZ, _KNEE_MELS, _LOG_STEP = 1000, 15, np.log(6.4) / 27


@dataclass(frozen=True)
class FrontEnd:
    """Kaldi's log mel filterbanks, with the variations that networks were trained on.

    With no `bins`, the input is the samples themselves. `centred` frames reach past both ends of
    the audio. A frame lasts 25 ms, or `fft_size` samples if that is less. `dither` is added as its
    mean spectrum, so results repeat. A `guard` is added to each energy in place of the `floor`.
    `standardise` gives each column a mean of 0 and a variance of 1 over the utterance.
    Then each row becomes `stack` frames around every
    `stride`-th one, `shift` is added and the sum is multiplied by `scale`.
    """

    bins: int = 80
    gain: float = 1.0
    centred: bool = True
    remove_offset: bool = True
    preemphasis: float = 0.97
    window: str = "povey"
    fft_size: int = 512
    low_hz: float = 20.0
    high_hz: float = 7600.0
    slaney: bool = False
    dither: float = 0.0
    guard: float = 0.0
    standardise: bool = False
    stack: int = 1
    stride: int = 1
    shift: tuple[float, ...] = ()
    scale: tuple[float, ...] = ()
    straight_in_hertz: bool = False
    floor: float = float(np.finfo(np.float32).eps)

    def __post_init__(self) -> None:
        limits = {"bins": (0, 256), "fft_size": (FRAME_SHIFT, 4096)}
        for name, (low, high) in (limits | {"stack": (1, 32), "stride": (1, 32)}).items():
            value = getattr(self, name)
            is_usable = isinstance(value, int) and low <= value <= high
            require(is_usable, f"the front end's {name} must be from {low} to {high}, not {value}")
        numbers: tuple[float, ...]
        numbers = (self.gain, self.preemphasis, self.dither, self.guard, self.floor)
        numbers += (*self.shift, *self.scale)
        require(all(map(isfinite, numbers)), "the front end has a setting that is not a number")
        require(self.window in _WINDOWS, f"the front end has the unknown window {self.window}")
        require(0 <= self.low_hz < self.high_hz <= SAMPLE_RATE / 2, "the front end has no band")
        require(
            len(self.shift) == len(self.scale) and len(self.shift) in (0, self.bins * self.stack),
            f"the front end needs {self.bins * self.stack} means and as many deviations",
        )

    def __call__(self, samples: np.ndarray) -> np.ndarray:
        """Float32 rows, for at least one frame's samples."""
        samples = np.asarray(samples, np.float32) * np.float32(self.gain)
        if not self.bins:
            if self.standardise:
                samples = (samples - samples.mean()) / np.sqrt(samples.var() + np.float32(1e-7))
            return samples[:, None]
        energies = self._power(samples) @ self.filters
        rows = np.log(energies + self.guard if self.guard else np.maximum(energies, self.floor))
        if self.standardise:
            rows = (rows - rows.mean(axis=0)) / (rows.std(axis=0) + 1e-5)
        around = np.arange(self.stack) - (self.stack - 1) // 2
        places = np.arange(0, len(rows), self.stride)[:, None] + around
        rows = rows.take(places, axis=0, mode="clip").reshape(len(places), -1)
        return ((rows + self.shift) * self.scale if self.shift else rows).astype(np.float32)

    def _power(self, samples: np.ndarray) -> np.ndarray:
        count = (len(samples) + FRAME_SHIFT // 2) // FRAME_SHIFT if self.centred else None
        length = min(FRAME_LENGTH, self.fft_size)
        if self.centred:
            edges = (length - FRAME_SHIFT) // 2, length
            samples = np.pad(samples, edges, "symmetric")
        frames = sliding_window_view(samples, length)[::FRAME_SHIFT][:count].astype(float)
        if self.remove_offset:
            frames -= frames.mean(axis=1, keepdims=True)
        frames -= self.preemphasis * np.hstack([frames[:, :1], frames[:, :-1]])
        window = _WINDOWS[self.window](length)
        power = np.square(np.abs(np.fft.rfft(frames * window, self.fft_size)))
        delay = np.exp(-2j * np.pi * np.fft.rfftfreq(self.fft_size))
        noise = np.square(self.dither * np.abs(1 - self.preemphasis * delay)) * (window @ window)
        return power + noise

    @cached_property
    def filters(self) -> np.ndarray:
        """Kaldi's triangles are straight in mels. Slaney's are in hertz, and have equal areas."""
        places: np.ndarray = np.fft.rfftfreq(self.fft_size, 1 / SAMPLE_RATE)
        low, high = self.low_hz, self.high_hz
        if self.slaney:
            edges = _from_slaney(np.linspace(_to_slaney(low), _to_slaney(high), self.bins + 2))
        else:
            edges = np.linspace(mel_scale(low), mel_scale(high), self.bins + 2)
            if self.straight_in_hertz:
                edges = 700 * np.expm1(edges / 1127)
            else:
                places = mel_scale(places)
        bank = np.column_stack(
            [np.interp(places, corners, [0, 1, 0]) for corners in sliding_window_view(edges, 3)]
        )
        if self.slaney:  # Rounded first, they equal librosa's to the last bit.
            return bank.astype(np.float32) * (2 / (edges[2:] - edges[:-2]))
        return bank


def _to_slaney(hertz: float) -> float:
    ratio = hertz / _KNEE_HZ
    return _KNEE_MELS * ratio if ratio < 1 else _KNEE_MELS + np.log(ratio) / _LOG_STEP


def _from_slaney(mels: np.ndarray) -> np.ndarray:
    above = np.exp((mels - _KNEE_MELS) * _LOG_STEP)
    return _KNEE_HZ * np.where(mels < _KNEE_MELS, mels / _KNEE_MELS, above)
