import json
from contextlib import suppress

import numpy as np
import pytest
import soundfile
import soxr

from wfst_asr.cli.main import main
from wfst_asr.corpus.read import read_corpus
from wfst_asr.io.audio import read_audio
from wfst_asr.io.errors import InputError
from wfst_asr.models.archive import Model
from wfst_asr.tools.tone_check import ToneListener

BUY, SELL = "我想买一本中文书", "我想卖一本中文书"


@pytest.fixture(scope="module")
def listener():
    return ToneListener.of(Model.load())


def hear(listener, samples, text):
    return listener.listen(samples, listener.words(text)).syllables


def run(capsys, *arguments):
    with pytest.raises(SystemExit) as stop:
        main(["tones", *map(str, arguments)])
    return stop.value.code, *capsys.readouterr()


@pytest.mark.parametrize("speed", [0.85, 1.0, 1.15])
@pytest.mark.parametrize(("clip", "tone"), [("buy", 3), ("sell", 4)])
def test_buy_and_sell_are_told_apart_in_lower_and_higher_voices(
    listener, examples, clip, tone, speed
):
    samples = soxr.resample(read_audio(examples / f"{clip}.flac"), 16000 * speed, 16000)
    assert hear(listener, samples, BUY)[2].heard == tone


def test_the_tones_of_the_text_change_only_what_is_expected(listener, examples):
    samples = read_audio(examples / "buy.flac")
    texts = [BUY, SELL, "wo1xiang4mai2 yí bèn ZHONG3 wen shú"]
    reports = [hear(listener, samples, text) for text in texts]
    assert [report[2].expected for report in reports] == [3, 4, 2]
    assert len({tuple((s.start, s.end, s.heard, s.probability) for s in r) for r in reports}) == 1


def test_json_and_plot(capsys, examples, tmp_path):
    pytest.importorskip("matplotlib")
    plot = tmp_path / "pitch.png"
    code, out, _ = run(
        capsys, examples / "buy.flac", "--text", BUY + "。", "--json", "--plot", plot
    )
    rows = json.loads(out)
    assert code == 0
    assert [row["syllable"] for row in rows[:3]] == ["wo3", "xiang3", "mai3"]
    assert [row["expected"] for row in rows] == [2, 2, 3, 4, 3, 1, 2, 1]
    assert all(row["start"] < row["end"] and 0.2 <= row["probability"] <= 1 for row in rows)
    assert plot.read_bytes().startswith(b"\x89PNG")


def test_real_words_and_their_last_syllables_alone(listener, data):
    whole, alone = [], []
    for utterance in read_corpus(data / "hsk-words")[::60]:
        samples = utterance.samples()
        whole += hear(listener, samples, utterance.text)
        with suppress(InputError):  # some third tones are all creak
            alone += hear(listener, samples[int(16000 * whole[-1].start) :], whole[-1].syllable)
    assert len(alone) > 45
    for syllables in (whole, alone):
        assert np.mean([s.heard == s.expected for s in syllables if s.expected < 5]) > 0.8


@pytest.mark.parametrize(
    ("text", "message"),
    [("。", "no syllables"), ("hello", "not a pinyin"), ("好" * 300, "too short")],
)
def test_unusable_text_is_refused(listener, examples, text, message):
    with pytest.raises(InputError, match=message):
        hear(listener, read_audio(examples / "buy.flac"), text)


@pytest.mark.parametrize(("seconds", "message"), [(0, "no pitch"), (1, "no pitch"), (121, "120 s")])
def test_unusable_audio_is_refused(capsys, tmp_path, seconds, message):
    soundfile.write(tmp_path / "a.wav", np.zeros(16000 * seconds + 10), 16000)
    code, out, error = run(capsys, tmp_path / "a.wav", "--text", "好")
    assert (code, out) == (2, "")
    assert message in error


def test_a_plot_cannot_be_written_over_the_audio(capsys, examples):
    code, _, error = run(capsys, examples / "buy.flac", "--plot", examples / "buy.flac")
    assert code == 2
    assert "must end in .png" in error
