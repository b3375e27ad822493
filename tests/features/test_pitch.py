import numpy as np
import pytest

from scripts.benchmarks.features import praat_f0
from wfst_asr.features.config import num_frames
from wfst_asr.features.pitch import PitchTracker, track_pitch
from wfst_asr.io.audio import read_audio


def voice(f0, first_harmonic=1):
    phase = 2 * np.pi * np.cumsum(f0) / 16000
    harmonics = sum(np.sin(k * phase) / k for k in range(first_harmonic, 12))
    return 0.1 * harmonics + np.random.default_rng(0).normal(0, 0.005, len(f0))


@pytest.mark.parametrize("first_harmonic", [1, 2])
@pytest.mark.parametrize(("start", "end"), [(62, 90), (100, 200), (400, 180), (350, 495)])
def test_glides_even_with_no_fundamental(start, end, first_harmonic):
    f0 = np.geomspace(start, end, 16000)
    pitch = track_pitch(voice(f0, first_harmonic))
    truth = f0[200::160][: len(pitch.f0)]
    np.testing.assert_allclose(pitch.f0[2:-2], truth[2:-2], rtol=0.02)
    assert pitch.periodicity[2:-2].min() > 0.8


def test_silence_and_noise_are_unvoiced():
    noise = np.random.default_rng(0).normal(0, 0.1, 48000)
    assert not track_pitch(np.zeros(16000)).voiced.any()
    assert track_pitch(noise).voiced.mean() < 0.02


@pytest.mark.parametrize("chunk", [77, 160, 4001])
def test_chunks_give_the_same_track_within_150_ms(examples, chunk):
    samples = read_audio(examples / "buy.flac")
    tracker, parts = PitchTracker(), []
    for start in range(0, len(samples), chunk):
        parts.append(tracker.feed(samples[start : start + chunk]))
    assert sum(len(part.f0) for part in parts) >= num_frames(len(samples)) - 14
    parts.append(tracker.feed(samples[:0], last=True))
    for column, whole in enumerate(track_pitch(samples)):
        np.testing.assert_array_equal(np.concatenate([part[column] for part in parts]), whole)


def test_a_guess_covers_the_undecided_frames_and_changes_nothing(examples):
    samples, tracker, decided, wrong = read_audio(examples / "buy.flac"), PitchTracker(), [], []
    whole = track_pitch(samples).f0
    for end in range(4000, len(samples), 4000):
        decided += list(tracker.feed(samples[end - 4000 : end]).f0)
        guess = tracker.guess().f0
        assert len(decided) + len(guess) >= num_frames(end) - 2
        wrong += list(guess != whole[len(decided) :][: len(guess)])
    assert decided == list(whole[: len(decided)])
    assert np.mean(wrong) < 0.1


def test_real_speech_agrees_with_praat(data):
    from wfst_asr.corpus.read import read_corpus

    clips = [u.samples() for u in read_corpus(data / "commonvoice-zh" / "dev.tsv")[::12]]
    ours = np.concatenate([track_pitch(clip).f0 for clip in clips])
    praat = np.concatenate([praat_f0(clip, num_frames(len(clip))) for clip in clips])
    both = (ours > 0) & (praat > 0)
    assert both.sum() > 0.8 * (praat > 0).sum()
    assert np.mean(np.abs(ours[both] / praat[both] - 1) > 0.2) < 0.05
