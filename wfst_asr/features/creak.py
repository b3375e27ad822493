"""Tells creak from whisper and noise. Neither has a pitch, but creak is made of sharp pulses."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

_WINDOW, _HOP, _ORDER = 640, 160, 16
_LEAST_FRAMES = 6  # more than a single click fills
_LEAST_KURTOSIS = 4.2  # noise has 3


def is_creaky(samples: np.ndarray) -> bool:
    """Whether the loud part is still peaky once linear prediction has removed its formants."""
    from scipy.linalg import solve_toeplitz

    if len(samples) < _WINDOW:
        return False
    frames = sliding_window_view(samples.astype(float), _WINDOW)[::_HOP]
    energy, kurtoses = frames.var(axis=1), []
    for frame in frames[energy > max(energy.max() / 10, 1e-10)]:
        tapered = frame * np.hanning(_WINDOW)
        lags = np.correlate(np.pad(tapered, (0, _ORDER)), tapered)
        lags[0] = 1.0001 * lags[0] + 1e-12
        residual = np.convolve(frame, [1, *-solve_toeplitz(lags[:-1], lags[1:])], "valid")
        kurtoses.append(np.mean(residual**4) / (np.mean(residual**2) ** 2 + 1e-40))
    return len(kurtoses) >= _LEAST_FRAMES and bool(np.median(kurtoses) > _LEAST_KURTOSIS)
