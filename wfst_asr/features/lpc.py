"""Linear prediction by the autocorrelation method, and LPC cepstra."""

import numpy as np

from wfst_asr.features.spectrum import FFT_SIZE, NOISE_FLOOR


def levinson_durbin(autocorrelation: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Solve the normal equations for each row of lags 0 to p.

    Returns the predictors, with x[n] ≈ a[0] x[n-1] + ... + a[p-1] x[n-p], and the residual energy.
    """
    lags = np.asarray(autocorrelation, np.float64)
    predictor = np.zeros_like(lags[:, 1:])
    residual = lags[:, 0].copy()
    for i in range(predictor.shape[1]):
        known = predictor[:, :i]
        reflection = (lags[:, i + 1] - (known * lags[:, i:0:-1]).sum(axis=1)) / residual
        known -= reflection[:, None] * known[:, ::-1]
        predictor[:, i] = reflection
        residual *= 1 - reflection**2
    return predictor, residual


def linear_prediction(power: np.ndarray, order: int) -> tuple[np.ndarray, np.ndarray]:
    """Predictors and residual energies of the frames whose power spectra are given."""
    # The frames are padded by more than `order` zeros, so these lags do not wrap around.
    lags = np.fft.irfft(power.astype(np.float64) + NOISE_FLOOR, FFT_SIZE)
    return levinson_durbin(lags[:, : order + 1])


def lpc_cepstra(predictor: np.ndarray, residual: np.ndarray, num_ceps: int) -> np.ndarray:
    """The cepstrum of the all-pole model's power spectrum; the first is the log residual energy."""
    order = predictor.shape[1]
    cepstra = np.zeros((len(predictor), num_ceps))
    cepstra[:, 0] = np.log(residual)
    for n in range(1, num_ceps):
        k = np.arange(max(1, n - order), n)
        cepstra[:, n] = (cepstra[:, k] * predictor[:, n - k - 1]) @ (k / n)
        if n <= order:
            cepstra[:, n] += predictor[:, n - 1]
    return cepstra
