import kaldi_native_fbank as knf
import numpy as np
import pytest

from wfst_asr.features import spectrum
from wfst_asr.io.audio import read_audio


def kaldi(options, computer, samples, num_bins, dither=0.0):
    options.frame_opts.dither = dither
    options.mel_opts.num_bins, options.mel_opts.high_freq = num_bins, spectrum.HIGH_HZ
    options.use_energy = False
    online = computer(options)
    online.accept_waveform(16000, (32768 * samples).tolist())
    online.input_finished()
    return np.array([online.get_frame(t) for t in range(online.num_frames_ready)])


@pytest.mark.parametrize("num_bins", [23, 40, 80])
def test_without_the_floor_fbank_and_mfcc_are_kaldis(examples, monkeypatch, num_bins):
    samples = read_audio(examples / "weather.flac")
    samples = samples + np.random.default_rng(0).normal(0.05, 0.002, len(samples))
    monkeypatch.setattr(spectrum, "NOISE_FLOOR", 0 * spectrum.NOISE_FLOOR)
    ours = spectrum.log_mel(spectrum.power_spectrum(samples), spectrum.mel_bank(num_bins))
    fbank = kaldi(knf.FbankOptions(), knf.OnlineFbank, samples, num_bins)
    np.testing.assert_allclose(ours, fbank, atol=5e-3)
    mfcc = kaldi(knf.MfccOptions(), knf.OnlineMfcc, samples, num_bins)
    np.testing.assert_allclose(spectrum.mel_cepstra(ours, 13), mfcc, atol=2e-2)


def test_the_floor_is_the_mean_of_kaldis_dither():
    silence = np.zeros(160000, np.float32)
    dithered = kaldi(knf.FbankOptions(), knf.OnlineFbank, silence, 23, dither=1.0)
    ours = spectrum.log_mel(spectrum.power_spectrum(silence), spectrum.mel_bank(23))
    np.testing.assert_allclose(ours[0], np.log(np.exp(dithered).mean(axis=0)), atol=0.2)


@pytest.mark.parametrize("warp", [0.85, 1.15])
def test_warping_scales_the_middle_filters(warp):
    def centres(bank):
        return np.arange(257) @ bank / bank.sum(axis=0)

    ratios = centres(spectrum.mel_bank(23)) / centres(spectrum.mel_bank(23, warp))
    np.testing.assert_allclose(ratios[3:19], warp, rtol=0.02)
