"""Power spectra, log mel energies and MFCCs, by Kaldi's conventions."""

from functools import cache, lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from wfst_asr.features.config import FRAME_LENGTH, FRAME_SHIFT, num_frames
from wfst_asr.io.audio import SAMPLE_RATE

FFT_SIZE = 512
NUM_FREQUENCIES = FFT_SIZE // 2 + 1
LOW_HZ = 20.0
HIGH_HZ = 7600.0  # above this, the spectrum depends on who resampled the audio
PREEMPHASIS = 0.97
LIFTER = 22
_FULL_SCALE = 32768
_BLOCK = 128  # frames transformed at once, few enough to stay in the cache

_WINDOW = np.hanning(FRAME_LENGTH) ** 0.85  # Povey's
_ANGLES = np.linspace(0, np.pi, NUM_FREQUENCIES)

NOISE_FLOOR = (
    (_WINDOW @ _WINDOW) * (1 + PREEMPHASIS**2 - 2 * PREEMPHASIS * np.cos(_ANGLES))
).astype(np.float32)
"""The mean power spectrum of dither of one 16-bit step.

Adding it does what dither does for digital silence and empty bands, with no randomness.
"""


def power_spectrum(samples: np.ndarray) -> np.ndarray:
    """Frames by 257 frequencies, on the scale of 16-bit samples."""
    power = np.empty((num_frames(len(samples)), NUM_FREQUENCIES), np.float32)
    if not len(power):
        return power
    samples = np.asarray(samples, np.float32)
    # The window starts at zero, so it does not matter what precedes a frame's first sample.
    emphasised = samples.copy()
    emphasised[1:] -= np.float32(PREEMPHASIS) * samples[:-1]
    frames = sliding_window_view(emphasised, FRAME_LENGTH)[::FRAME_SHIFT]
    means = sliding_window_view(samples, FRAME_LENGTH)[::FRAME_SHIFT].mean(axis=1, keepdims=True)
    offsets = np.float32(1 - PREEMPHASIS) * means
    # numpy's FFT stays in single precision only if it scales its result; undo that beforehand.
    window = (_WINDOW * _FULL_SCALE * FFT_SIZE).astype(np.float32)
    padded = np.zeros((_BLOCK, FFT_SIZE), np.float32)
    for start in range(0, len(power), _BLOCK):
        block = slice(start, start + _BLOCK)
        rows = padded[: len(power[block])]
        np.multiply(frames[block] - offsets[block], window, out=rows[:, :FRAME_LENGTH])
        squares = np.square(np.fft.rfft(rows, norm="forward").view(np.float32))
        np.add(squares[:, ::2], squares[:, 1::2], out=power[block])
    return power


@lru_cache(maxsize=64)
def mel_bank(num_bins: int, warp: float = 1.0) -> np.ndarray:
    """Triangular filters, 257 by `num_bins`. A `warp` below 1 moves them up in frequency."""
    edges = np.linspace(mel_scale(LOW_HZ), mel_scale(HIGH_HZ), num_bins + 2)
    edges = mel_scale(_warp(700 * np.expm1(edges / 1127), warp))
    mels = mel_scale(np.linspace(0, SAMPLE_RATE / 2, NUM_FREQUENCIES))[:, None]
    rising = (mels - edges[:-2]) / (edges[1:-1] - edges[:-2])
    falling = (edges[2:] - mels) / (edges[2:] - edges[1:-1])
    bank = np.maximum(0, np.minimum(rising, falling)).astype(np.float32)
    bank.flags.writeable = False
    return bank


def log_mel(power: np.ndarray, bank: np.ndarray) -> np.ndarray:
    """Log energies of the filters in `bank`, above the noise floor."""
    floor = np.maximum(NOISE_FLOOR @ bank, 1e-3)  # a narrow filter may miss every frequency
    return np.log(power @ bank + floor)


def mel_cepstra(log_energies: np.ndarray, num_ceps: int) -> np.ndarray:
    """Liftered MFCCs. The first is C0, not the frame's energy."""
    return log_energies @ _cosine_transform(log_energies.shape[1], num_ceps)


def lifter(num_ceps: int) -> np.ndarray:
    """Weights that bring the higher cepstra to about the range of the lower ones."""
    return 1 + LIFTER / 2 * np.sin(np.pi * np.arange(num_ceps) / LIFTER)


@cache
def _cosine_transform(num_bins: int, num_ceps: int) -> np.ndarray:
    angles = np.pi / num_bins * np.outer(np.arange(num_bins) + 0.5, np.arange(num_ceps))
    basis = np.sqrt(2 / num_bins) * np.cos(angles)
    basis[:, 0] /= np.sqrt(2)
    return (basis * lifter(num_ceps)).astype(np.float32)


def warped_cepstra(cepstra: np.ndarray, num_bins: int, warp: float) -> np.ndarray:
    """Nearly what `mel_bank(num_bins, warp)` would have given, without the audio."""
    mels = np.linspace(mel_scale(LOW_HZ), mel_scale(HIGH_HZ), num_bins + 2)
    moved = mel_scale(_warp(700 * np.expm1(mels[1:-1] / 1127), warp))
    places, orders = (moved - mels[0]) / (mels[1] - mels[0]) - 0.5, np.arange(cepstra.shape[1])
    # Cepstra are the weights of cosines over the bins, which can be read between the bins too.
    plain, read = (
        mel_cepstra(np.cos(np.pi / num_bins * np.outer(orders, at), dtype=np.float32), len(orders))
        for at in (np.arange(num_bins) + 0.5, places)
    )
    return cepstra @ np.linalg.solve(plain, read)


def mel_scale(hertz: float | np.ndarray) -> np.ndarray:
    return 1127 * np.log1p(np.asarray(hertz) / 700)


def _warp(hertz: np.ndarray, warp: float) -> np.ndarray:
    """Vocal tract length warping: divide by `warp`, but keep both ends of the band in place."""
    low, high = 100 * max(1, warp), (HIGH_HZ - 500) * min(1, warp)
    return np.interp(
        hertz, [LOW_HZ, low, high, HIGH_HZ], [LOW_HZ, low / warp, high / warp, HIGH_HZ]
    )
