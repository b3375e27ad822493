import numpy as np
from scipy.linalg import solve_toeplitz
from scipy.signal import lfilter

from wfst_asr.features.lpc import levinson_durbin, linear_prediction, lpc_cepstra
from wfst_asr.features.spectrum import PREEMPHASIS, power_spectrum


def random_lags(order):
    signals = np.random.default_rng(0).normal(size=(5, 200)).cumsum(axis=1)
    return np.array([np.correlate(x, x, "full")[199 : 200 + order] for x in signals])


def test_levinson_durbin_solves_the_normal_equations():
    lags = random_lags(12)
    for row, predictor, residual in zip(lags, *levinson_durbin(lags), strict=True):
        np.testing.assert_allclose(predictor, solve_toeplitz(row[:-1], row[1:]), atol=1e-9)
        np.testing.assert_allclose(residual, row[0] - predictor @ row[1:])


def test_cepstra_are_those_of_the_all_pole_spectrum():
    predictor, residual = levinson_durbin(random_lags(8))
    inverse = np.fft.rfft(np.column_stack([np.ones(5), -predictor]), 1 << 15)
    expected = np.fft.irfft(np.log(residual[:, None] / np.abs(inverse) ** 2))[:, :20]
    np.testing.assert_allclose(lpc_cepstra(predictor, residual, 20), expected, atol=1e-8)


def test_a_known_resonance_is_recovered():
    noise = np.random.default_rng(0).normal(0, 0.003, 32000)
    samples = lfilter([1], np.convolve([1, -1.2, 0.8], [1, -PREEMPHASIS]), noise)
    predictor, _ = linear_prediction(power_spectrum(samples), 2)
    np.testing.assert_allclose(predictor.mean(axis=0), [1.2, -0.8], atol=0.02)
