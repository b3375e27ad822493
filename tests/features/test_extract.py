import numpy as np
import pytest
from scipy.ndimage import correlate1d

from wfst_asr.features.config import KINDS, NORMALISATIONS, FeatureConfig, num_frames
from wfst_asr.features.extract import CAUSAL_WINDOW, add_deltas, analyse, compute_features, finish
from wfst_asr.io.audio import read_audio
from wfst_asr.io.errors import InputError


@pytest.fixture(scope="module")
def speech(examples):
    return read_audio(examples / "weather.flac")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("kind", "normalise"),
    [(kind, way) for kind in KINDS for way in NORMALISATIONS if way != "vtln" or kind == "mfcc"],
)
def test_odd_audio_gives_finite_features(speech, kind, normalise):
    config = FeatureConfig(kind, normalise=normalise, voicing=True)
    clipped = np.clip(50 * speech, -1, 1)
    for samples in (
        speech[:0],
        speech[:399],
        speech[8000:8400],
        0 * speech,
        0 * speech + 1,
        clipped,
    ):
        features = compute_features(samples, config)
        assert features.shape == (num_frames(len(samples)), config.dim)
        assert features.dtype == np.float32
        assert np.isfinite(features).all()


def test_a_very_quiet_recording_gives_nearly_the_same_features(speech):
    noisy = speech + np.random.default_rng(0).normal(0, 0.003, len(speech))
    loud, quiet = (compute_features(gain * noisy, FeatureConfig()) for gain in (1, 1e-3))
    assert np.all(np.abs(loud - quiet).mean(axis=0) < 0.1 * loud.std(axis=0))


def test_deltas_are_kaldis_filters():
    static = np.random.default_rng(0).normal(size=(20, 3))
    slope = np.arange(-2, 3) / 10
    filters = [[1], slope, np.convolve(slope, slope)]
    expected = np.hstack([correlate1d(static, f, axis=0, mode="nearest") for f in filters])
    np.testing.assert_allclose(add_deltas(static, 2), expected, atol=1e-12)


def test_causal_normalisation_uses_only_the_past(speech):
    config = FeatureConfig(normalise="causal")
    raw = np.tile(analyse(speech, config), (4, 1))
    whole = finish(raw, config)
    for end in (10, 90, 700):
        np.testing.assert_allclose(finish(raw[:end], config)[:-4], whole[: end - 4], atol=1e-5)
        past = raw[max(0, end - CAUSAL_WINDOW) : end, :13]
        np.testing.assert_allclose(whole[end - 1, :13], past[-1] - past.mean(axis=0), atol=1e-3)


def test_pitch_is_interpolated_and_relative_to_the_speaker():
    config = FeatureConfig(voicing=True)
    raw = np.ones((5, 15), np.float32)
    raw[:, 13] = [0, 100, 0, 400, 0]
    features, streams = finish(raw, config), config.streams
    expected = np.log([0.5, 0.5, 1, 2, 2])
    np.testing.assert_allclose(features[:, streams["pitch"]][:, 0], expected, atol=1e-6)
    assert features[:, streams["voicing"]].ravel().tolist() == [0, 1, 0, 1, 0]
    np.testing.assert_array_equal(finish(raw, FeatureConfig(pitch=False)), features[:, :39])


@pytest.mark.parametrize(
    "settings", [{"kind": "plp"}, {"num_ceps": 30}, {"pitch": False, "voicing": True}]
)
def test_bad_settings_are_refused(settings):
    with pytest.raises(InputError):
        FeatureConfig(**settings)
