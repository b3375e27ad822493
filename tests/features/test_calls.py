import numpy as np
import pytest
from scipy.signal import fftconvolve

from tests.io.making import encoded, tone
from wfst_asr.features.calls import find_voices
from wfst_asr.io.audio import read_audio
from wfst_asr.io.audio.sources import open_audio

HALF = 56000
RANDOM = np.random.default_rng(0)
NOISE = RANDOM.normal(0, 0.05, 2 * HALF)
ROOM = np.append(1, RANDOM.normal(0, 0.05, 4000) * np.exp(-np.arange(4000) / 700))


def later(samples, seconds):
    return np.roll(samples, round(16000 * seconds))


def in_a_room(samples):
    return fftconvolve(samples, ROOM)[: len(samples)] / 2


CALLS = {
    "in turn": lambda a, b: (a, b),
    "one faint": lambda a, b: (a, b / 100),
    "over hiss": lambda a, b: (a + NOISE / 30, b + NOISE[::-1] / 30),
    "crosstalk": lambda a, b: (a + b / 5, b + a / 5),
    "strong crosstalk": lambda a, b: (a + b / 2, b + a / 2),
    "echo": lambda a, b: (a + later(b, 0.25) / 4, b + later(a, 0.12) / 4),
    "echo one way": lambda a, b: (a, b + later(a, 0.4) / 2),
    "in one room": lambda a, b: (a + in_a_room(b) / 4, b + in_a_room(a) / 4),
    "in a loud street": lambda a, b: (a, b + NOISE * 2 * b.std() / NOISE.std()),
    "each twice": lambda a, b: (a, b, a, b),
}
STEREO = {
    "the same": (None, lambda x: (x, x)),
    "inverted and weaker": (None, lambda x: (x + NOISE / 100, -x / 4)),
    "spaced microphones": (None, lambda x: (x, later(x, 0.002) / 2 + later(x, 0.02) / 5)),
    "panned": (None, lambda x: (x / 10, x)),
    "one silent": (None, lambda x: (0 * x, x)),
    "one dead": (None, lambda x: (x, NOISE / 100)),
    "delayed": (2, lambda x: (later(x, 0.2), x)),
    "one noisy": (2, lambda x: (NOISE, x)),
    "one with added noise": (1, lambda x: (x, x + NOISE)),
    "one humming": (1, lambda x: (x, tone(50, 7))),
    "two steady tones": (None, lambda x: (tone(400, 7), tone(1000, 7))),
    "5.1": (3, lambda x: (x / 5, x / 5, x, tone(50, 7), NOISE / 9, NOISE[::-1] / 9)),
}


@pytest.fixture(scope="module")
def speakers(examples):
    a, b = (read_audio(examples / f"{name}.flac")[:52000] for name in ("weather", "light"))
    return np.pad(a, (0, 2 * HALF - len(a))), np.pad(b, (HALF, HALF - len(b)))


def source_of(channels, format="wav"):
    return open_audio(encoded(np.column_stack(channels), format))


@pytest.mark.parametrize("format", ["wav", "opus"])
@pytest.mark.parametrize("name", CALLS)
def test_each_side_of_a_call_keeps_its_own_speech_and_no_more(speakers, name, format):
    source = source_of(CALLS[name](*speakers), format)
    voices = find_voices(source)
    assert sorted((voice.channel - 1) % 2 for voice in voices) == [0, 1]
    for voice in voices:
        side = (voice.channel - 1) % 2
        whole, kept = (
            np.square(np.concatenate(list(blocks))[: 2 * HALF]).reshape(2, -1).sum(axis=1)
            for blocks in (source.blocks(voice.channel), voice.blocks(source))
        )
        assert kept[side] > 0.98 * whole[side]
        assert kept[1 - side] < 0.005 * kept[side] or name == "in a loud street"


def test_a_speaker_in_the_centre_is_heard_on_one_side_only(speakers):
    left, right = (np.pad(speaker, (0, 2 * HALF)) for speaker in speakers)
    centre = later(left, 7)
    source = source_of([left + centre, right + centre])
    late = [np.concatenate(list(voice.blocks(source)))[2 * HALF :] for voice in find_voices(source)]
    assert [round(float(part.var() / centre[2 * HALF :].var()), 2) for part in late] == [1, 0]


def test_a_recorder_with_unused_tracks_is_not_surround_sound(speakers):
    tracks = [*speakers, later(speakers[0], 1.5), *[NOISE / 1000] * 3]
    assert [voice.channel for voice in find_voices(source_of(tracks))] == [1, 2, 3]


def test_speakers_who_talk_at_once_lose_nothing(speakers):
    voices = find_voices(source_of([speakers[0], later(speakers[1], -3.5)]))
    assert [(voice.channel, voice.muted) for voice in voices] == [(1, ()), (2, ())]


@pytest.mark.parametrize("name", STEREO)
def test_one_source_is_heard_once(speakers, name):
    channel, make = STEREO[name]
    assert [voice.channel for voice in find_voices(source_of(make(sum(speakers))))] == [channel]


@pytest.mark.parametrize("length", [0, 1, 400, 4000])
def test_very_short_or_silent_files(length):
    for samples in (np.zeros(length), NOISE[:length]):
        assert [voice.channel for voice in find_voices(source_of([samples, samples[::-1]]))] == [
            None
        ]


def test_a_mono_file_is_not_decoded_to_find_its_voices(monkeypatch):
    source = open_audio(encoded(tone(400), "flac"))
    for method in ("blocks", "frames"):
        monkeypatch.setattr(source, method, lambda *_: pytest.fail("decoded"))
    assert [voice.channel for voice in find_voices(source)] == [None]
