"""No speech is lost among other sounds, and they give no words, whichever way the audio comes."""

import numpy as np
import pytest
import soundfile

from scripts.benchmarks.sounds import RATE, sound
from wfst_asr import Recognizer
from wfst_asr.cli.main import main
from wfst_asr.corpus.error_rate import score
from wfst_asr.io.audio import read_audio
from wfst_asr.recognition.keywords import Spotter

WEATHER, LIGHT = "今天北京的天气非常好", "请打开客厅的灯"


@pytest.fixture(scope="module")
def recognizer():
    return Recognizer.load()


@pytest.fixture(scope="module")
def faults(data):
    if not (folder := data.parent / "faults").is_dir():
        pytest.skip("no folder of faults")
    return folder


@pytest.fixture(scope="module")
def programme(examples):
    weather, light = (read_audio(examples / f"{name}.flac") for name in ("weather", "light"))
    band, siren, keypad = (sound(k, 5, level=weather.std()) for k in ("band", "siren", "keypad"))
    return np.concatenate([band, weather, siren, light, keypad])


@pytest.fixture
def run(tmp_path, monkeypatch, capsys, programme):
    monkeypatch.chdir(tmp_path)
    soundfile.write("show.wav", programme, RATE)

    def run(line):
        with pytest.raises(SystemExit) as end:
            main(line.split())
        assert end.value.code == 0
        return capsys.readouterr()

    return run


def streamed(recognizer, samples):
    stream = recognizer.stream()
    return [u for u in stream.feed(samples) + stream.finish() if u.final and u.text]


def test_a_file_gives_only_its_speech_and_the_times_of_the_rest(run):
    output = run("transcribe show.wav --jobs 1")
    assert output.out == WEATHER + LIGHT + "\n"
    assert "show: skipped 00:00 to 00:05, 00:0" in output.err


def test_decode_and_align_leave_out_the_same(run, tmp_path):
    (tmp_path / "show.txt").write_text(WEATHER + LIGHT, encoding="utf-8")
    assert "skipped 00:00 to 00:05" in run("decode . --out first --jobs 1").err
    assert "".join((tmp_path / "first/text").read_text("utf-8").split()[1:]) == WEATHER + LIGHT
    assert "not in the text" not in run("align . --out grids --jobs 1").err


def test_a_stream_ends_its_utterances_though_the_sound_goes_on(recognizer, programme, caplog):
    first, second = streamed(recognizer, programme)
    assert (first.text, second.text) == (WEATHER, LIGHT)
    assert first.time < first.final.words[-1].end_seconds + 4.5
    assert "skipped 00:00 to 00:05" in caplog.text


def test_lattices_and_keywords_keep_their_times(recognizer, programme, examples):
    (best,) = recognizer.nbest(programme, 1)
    assert "".join(best.tokens) == WEATHER + LIGHT
    (hit,) = Spotter(recognizer.model, ["今天北京"]).spot(programme)
    start = 5 + recognizer.transcribe(examples / "weather.flac").words[0].start_seconds
    assert [hit.start, best.words[0].start_seconds] == pytest.approx([start] * 2, abs=0.1)


def test_every_sentence_in_an_echoing_room_is_heard(recognizer, faults):
    samples = read_audio(faults / "echo.flac")
    middles = [2, 7, 12.5, 17, 22.5, 27, 32.5, 38.5, 44.5]  # seconds at which someone speaks
    finals = [update.final for update in streamed(recognizer, samples)]
    for words in (recognizer.transcribe(samples).words, [w for f in finals for w in f.words]):
        assert all(any(abs(word.start_seconds - time) < 1 for word in words) for time in middles)
    # The shortest sentence has 11 characters.
    said = {"": "".join((faults / "echo.txt").read_text("utf-8").split())}
    assert score(said, {"": "".join(f.text for f in finals)}, "char").deletions < 11


@pytest.mark.parametrize(
    ("name", "start", "end"),
    [("music-first", 4, 11), ("music-last", 0.2, 6.5), ("over-tone", 0.4, 4.5)],
)
def test_words_span_the_speech_and_no_more(recognizer, faults, name, start, end):
    words = recognizer.transcribe(faults / f"{name}.flac").words
    assert (words[0].start_seconds, words[-1].end_seconds) == pytest.approx((start, end), abs=0.5)


@pytest.mark.parametrize("name", ["keypad", "siren"])
def test_signals_give_no_words(recognizer, faults, name):
    samples = read_audio(faults / f"{name}.flac")
    assert not recognizer.transcribe(samples).words and not streamed(recognizer, samples)


def test_the_accurate_model_is_suggested_once_for_long_and_unclear_speech(run, examples):
    clear = np.concatenate([read_audio(path) for path in sorted(examples.glob("*.flac"))] * 2)
    assert len(clear) > 32 * RATE
    for name, samples in {"clear": clear, "back": clear[::-1], "too": clear[::-1]}.items():
        soundfile.write(f"{name}.wav", samples[: 32 * RATE], RATE)
    # Backwards, it is no longer Mandarin.
    said = run("transcribe clear.wav back.wav too.wav --jobs 1 --all-audio").err.splitlines()
    assert ["back" in line for line in said if "--model accurate" in line] == [True]
