import numpy as np
import pytest
import soxr

from wfst_asr.features.segmenter import SpeechDetector
from wfst_asr.features.sound import Sound
from wfst_asr.io.audio import read_audio

OFFSETS = {
    "steady": lambda time: np.full(len(time), 0.05),
    "huge": lambda time: np.full(len(time), -0.6),
    "settling": lambda time: 0.05 + 0.01 * np.exp(-time),
    "switched on": lambda time: 0.05 * (time > 0.31),
    "resampled": lambda time: soxr.resample(np.full(3 * len(time), 0.3), 48000, 16000),
}


@pytest.fixture(scope="module")
def speech(examples):
    return read_audio(examples / "weather.flac")


@pytest.mark.parametrize("kind", OFFSETS)
def test_quiet_speech_is_heard_over_an_offset(speech, kind):
    clean = Sound(speech / 50)
    shifted = Sound((clean.samples + OFFSETS[kind](np.arange(len(speech)) / 16000)).astype("f4"))
    assert SpeechDetector().has_speech(shifted)
    assert (shifted.pitch.voiced == clean.pitch.voiced).mean() > 0.97


def test_an_offset_alone_is_no_speech():
    assert not SpeechDetector().has_speech(Sound(np.full(32000, 0.2, np.float32)))


def test_a_small_offset_is_left_as_it_is(speech):
    np.testing.assert_array_equal(Sound(speech + 0.02).lifted, speech + 0.02)
