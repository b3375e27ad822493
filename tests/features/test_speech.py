import numpy as np
import pytest
import soxr
from scipy.signal import butter, fftconvolve, sosfilt

from scripts.benchmarks.sounds import RATE, SOUNDS, sound
from wfst_asr.corpus.read import read_corpus
from wfst_asr.features.detector import run_network
from wfst_asr.features.pauses import LONGEST_SECONDS, cut_at_pauses
from wfst_asr.features.segmenter import SpeechDetector, Stretch
from wfst_asr.features.skipped import Skipped
from wfst_asr.features.sound import Sound


def has_speech(samples):
    return SpeechDetector().has_speech(Sound(samples.astype(np.float32)))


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
    assert not any(has_speech(clips[0][8000:][:size]) for size in (0, 1, 400, 880))
    assert not any(has_speech(np.full(size, 1e-3)) for size in (879, 880, 1520, 8000))


HALL = np.random.default_rng(0).normal(size=RATE) * np.logspace(-1.5, -4.5, RATE)
CHANGES = {
    "in a hall": lambda x: fftconvolve(x, HALL),
    "on the telephone": lambda x: sosfilt(butter(8, (300, 3400), "band", fs=RATE, output="sos"), x),
    "as by a child": lambda x: soxr.resample(x, 1.35 * RATE, RATE),
    "drawn out": lambda x: soxr.resample(x, 0.7 * RATE, RATE),
    "one syllable": lambda x: x[max(np.abs(x).argmax() - 2400, 0) :][:4800],
}


@pytest.mark.parametrize("change", CHANGES)
def test_speech_is_found_however_it_sounds(clips, change):
    assert all(has_speech(CHANGES[change](clip)) for clip in clips)


@pytest.mark.parametrize("kind", ["band", "keypad", "siren", "bowed melody", "white noise"])
def test_a_piece_is_cut_where_speech_meets_other_sounds(clips, kind):
    other, detector = sound(kind, 3, level=clips[0].std()), SpeechDetector()
    one, two = (c[slice(*np.flatnonzero(np.abs(c) > 0.01)[[0, -1]])] for c in clips[:2])
    given = [other, one, other, two, other]
    parts = detector.parts(Stretch(10.0, Sound(samples := np.concatenate(given))))
    assert [detector.has_speech(part.sound) for part in parts] == [False, True] * 2 + [False]
    assert np.array_equal(np.concatenate([part.sound for part in parts]), samples)
    borders = 10 + np.cumsum([0, *map(len, given[:-1])]) / RATE
    assert [part.start for part in parts] == pytest.approx(borders.tolist(), abs=0.5)


def test_speech_with_quiet_pauses_stays_whole(clips):
    samples = np.concatenate([np.pad(clip, RATE) for clip in clips[:3]])
    piece = Stretch(0.0, Sound(samples + sound("pink noise", len(samples) / RATE, level=3e-4)))
    assert SpeechDetector().parts(piece) == [piece]


@pytest.mark.parametrize(("seconds", "level", "count"), [(5, 0.05, 1), (2, 0.05, 0), (9, 0.002, 0)])
def test_only_more_than_a_few_loud_seconds_are_reported(caplog, seconds, level, count):
    skipped = Skipped()
    skipped.add(0, Sound(sound("hum", 2)), True)
    skipped.add(3598, Sound(sound("hum", seconds, level=level), "talk"), False)
    skipped.warn()
    skipped.warn()
    assert [m.split(" as ")[0] for m in caplog.messages] == [
        "talk: skipped 59:58 to 1:00:03"
    ] * count


def test_the_network_runs_as_it_was_trained():
    torch = pytest.importorskip("torch")
    from scripts.recipes.trainers.detector_network import Network

    network, rows = Network(7), torch.randn(1, 30, 7, generator=torch.Generator().manual_seed(0))
    weights = {name: own.numpy() for name, own in network.state_dict().items()}
    for size in (1, 9, 30):  # The rest is padding.
        theirs = network(rows, torch.arange(30)[None] < size)[0, :size].detach().numpy()
        assert run_network(weights, rows[0, :size].numpy()) == pytest.approx(theirs, abs=1e-4)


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
