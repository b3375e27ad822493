import numpy as np
import pytest

from scripts.benchmarks.sounds import RATE, SOUNDS, sound
from wfst_asr.corpus.read import read_corpus
from wfst_asr.features.pauses import LONGEST_SECONDS, cut_at_pauses
from wfst_asr.features.speech import has_speech


@pytest.fixture(scope="module")
def clips(examples):
    return [utterance.samples() for utterance in read_corpus(examples)]


@pytest.mark.parametrize("kind", SOUNDS)
def test_noise_and_music_are_not_speech(kind):
    assert not any(has_speech(sound(kind, 5, 7, level)) for level in (0.2, 1e-4))


@pytest.mark.parametrize("kind", ["silence", "pink noise", "hum", "chords", "band"])
@pytest.mark.parametrize("gain", [1, 1e-3])
def test_speech_is_found_at_any_level_over_other_sounds(clips, kind, gain):
    for clip in clips:
        assert has_speech(gain * (clip + sound(kind, len(clip) / RATE, level=clip.std() / 4)))


def test_a_lone_consonant_like_a_breath_is_not_speech():
    hiss, rumble = sound("white noise", 0.2), sound("rumble", 0.2)
    assert not has_speech(np.pad(np.concatenate([hiss, rumble]), RATE))


def test_real_isolated_words_are_speech(data):
    assert all(has_speech(word.samples()) for word in read_corpus(data / "hsk-words")[3::50])


def test_the_shortest_inputs(clips):
    assert not any(has_speech(clips[0][8000:][:size]) for size in (0, 1, 400, 2623))
    assert [has_speech(np.zeros(size, np.float32)) for size in (2624, 2944)] == [False, False]


@pytest.mark.parametrize("seconds", [0, 0.01, LONGEST_SECONDS])
def test_short_recordings_stay_whole(clips, seconds):
    samples = np.resize(np.pad(clips[0], RATE), int(seconds * RATE))
    ((start, piece),) = cut_at_pauses(np.array_split(samples, 7))
    assert start == 0 and np.array_equal(piece, samples)


def test_cuts_fall_between_utterances_whatever_their_levels(clips):
    rng = np.random.default_rng(0)
    parts = [np.pad(c * rng.choice([1, 0.03]), (0, rng.integers(1, 6) * RATE)) for c in clips * 3]
    samples = np.concatenate(parts).astype(np.float32)
    samples += sound("pink noise", len(samples) / RATE, level=1e-4)
    pieces = list(cut_at_pauses([samples]))
    cuts = np.cumsum([0, *(len(piece.samples) for piece in pieces[:-1])])
    assert np.array_equal(np.concatenate([piece.samples for piece in pieces]), samples)
    assert [piece.start for piece in pieces] == (cuts / RATE).tolist()
    assert len(pieces) >= len(parts)
    for start, clip in zip(np.cumsum([0, *map(len, parts[:-1])]), clips * 3, strict=True):
        first, last = start + np.flatnonzero(np.abs(clip) > 0.02)[[0, -1]]
        assert not ((first < cuts) & (cuts < last)).any()
    assert [p.start for p in cut_at_pauses(np.array_split(samples, 97))] == (cuts / RATE).tolist()


@pytest.mark.parametrize("kind", ["silence", "white noise", "band"])
def test_endless_audio_is_read_only_a_little_ahead(kind):
    block, read = sound(kind, 4), []

    def blocks():
        while True:
            read.append(4)
            yield block

    for _, piece in zip(range(8), cut_at_pauses(blocks()), strict=False):
        assert 0 < len(piece.samples) <= LONGEST_SECONDS * RATE
        assert sum(read) <= piece.start + LONGEST_SECONDS + 4
