import json
from contextlib import suppress

import numpy as np
import pytest
import soundfile
import soxr
from scipy.signal import lfilter

from wfst_asr.cli.main import main
from wfst_asr.corpus.read import read_corpus
from wfst_asr.io.audio import read_audio
from wfst_asr.io.errors import InputError
from wfst_asr.models.archive import Model
from wfst_asr.pretrained.networks.encoder import Encoder
from wfst_asr.tools.tones.check import ToneListener
from wfst_asr.tools.tones.plot import tone_figure

BUY, SELL = "我想买一本中文书", "我想卖一本中文书"


@pytest.fixture(scope="module")
def listener():
    return ToneListener.of(Model.load())


def hear(listener, samples, text):
    return listener.check(samples, text).syllables


def with_pitch(samples, *hertz):
    """The same speech with another contour, by Praat."""
    parselmouth = pytest.importorskip("parselmouth")
    call, sound = parselmouth.praat.call, parselmouth.Sound(samples.astype(float), 16000)
    manipulation = call(sound, "To Manipulation", 0.01, 75, 500)
    tier = call("Create PitchTier", "pitch", 0, sound.duration)
    for time, value in zip(np.linspace(0, sound.duration, len(hertz)), hertz, strict=True):
        call(tier, "Add point", time, value)
    call([tier, manipulation], "Replace pitch tier")
    return call(manipulation, "Get resynthesis (overlap-add)").values[0]


def vowel(source):
    for hertz in (750, 1200, 2600):
        source = lfilter([1], [1, -1.94 * np.cos(2 * np.pi * hertz / 16000), 0.94], source)
    return 0.3 * source / np.abs(source).max()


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


def test_only_a_surely_wrong_tone_is_marked(listener, examples):
    def marked(text, **options):
        check = listener.check(examples / "sell.flac", text, **options)
        return [s.syllable for s in check.syllables if s.marked]

    assert marked(SELL) == []
    assert marked(BUY) == ["mai3"]
    assert marked(BUY, mark_below=0) == []


def test_the_table_tells_sure_from_unsure(capsys, examples, listener, monkeypatch):
    monkeypatch.setattr(ToneListener, "load", lambda _: listener)
    for options, mark in [((), "3*"), (("--mark-below", 0), "3?")]:
        _, out, _ = run(capsys, examples / "buy.flac", "--text", SELL, *options)
        assert out.splitlines()[3].split()[3:5] == ["4", mark]


def test_the_voice_decides_whether_a_fall_is_low_or_high(listener, examples):
    sentence = read_audio(examples / "buy.flac")
    cycles = np.cumsum(np.geomspace(200, 140, 5600)) // 16000
    fall = vowel(lfilter([1], [1, -0.95], np.diff(cycles)))
    for voice, tone in [((330, 170, 260, 330, 170), 3), ((200, 110, 150, 200, 110), 4)]:
        check = listener.check(fall, "a3", voice=with_pitch(sentence, *voice))
        assert check.syllables[0].heard == tone
    with pytest.raises(InputError, match="too little speech"):
        listener.check(fall, "a3", voice=fall)


def test_creak_is_a_third_tone_and_whisper_is_refused(listener):
    random, pulses = np.random.default_rng(0), np.zeros(6400)
    pulses[np.cumsum(random.integers(290, 480, 13))] = 1
    check = listener.check(vowel(pulses + random.normal(0, 0.003, 6400)), "a3")
    assert not check.f0.any()
    assert check.syllables[0].heard == 3
    with pytest.raises(InputError, match="no pitch"):
        listener.check(lfilter([1, -1], 1, vowel(random.normal(size=6400))), "a3")


@pytest.mark.parametrize(
    ("text", "matches"),
    [
        (BUY, True),
        ("wo1 xiang4 mai2 yi3 ben4 zhong3 wen4 shu2", True),
        ("牛羊吃饭", False),
        ("今天天气非常寒冷", False),
        ("我想", False),
    ],
)
def test_other_words_than_were_said_are_noticed(listener, examples, text, matches):
    assert listener.check(examples / "buy.flac", text).text_matches is matches


def test_closely_trimmed_syllables_seldom_get_a_warning(listener, examples):
    samples = read_audio(examples / "buy.flac")
    said = hear(listener, samples, BUY)
    cuts = [(samples[int(16000 * s.start) : int(16000 * s.end)], s.syllable) for s in said[:7]]
    assert sum(listener.check(*cut).text_matches for cut in cuts if cut[1] != "ben3") >= 5


def test_the_command_warns_of_other_words(capsys, caplog, examples, listener, monkeypatch):
    monkeypatch.setattr(ToneListener, "load", lambda _: listener)
    code, out, error = run(capsys, examples / "buy.flac", "--text", "牛羊吃饭", "--json")
    assert (code, len(json.loads(out))) == (0, 4)
    assert "does not seem to be what was said" in error + caplog.text


@pytest.mark.parametrize(
    ("text", "syllables", "expected"),
    [
        ("一点儿", "yi4 dianr3", [4, 3]),
        ("一会儿", "yi1 huir4", [2, 4]),
        ("哪儿有", "nar3 you3", [2, 3]),
        ("小狗儿", "xiao3 gour3", [2, 3]),
        ("女儿", "nv3 er2", [3, 2]),
        ("他儿子", "ta1 er2 zi5", [1, 2, 5]),
        ("dianr3 dian4r diānr dian2 r5 er2 ren2", "dianr3 dianr4 dianr1 dianr2 er2 ren2", None),
    ],
)
def test_erhua_is_one_syllable(listener, examples, text, syllables, expected):
    heard = hear(listener, read_audio(examples / "buy.flac")[10400:20000], text)
    assert [s.syllable for s in heard] == syllables.split()
    assert [s.expected for s in heard] == (expected or [3, 4, 1, 2, 2, 2])


def test_equally_common_readings_are_both_accepted(listener, examples):
    heard = hear(listener, read_audio(examples / "buy.flac"), "为 好")
    assert [set(s.accepted) for s in heard] == [{2, 4}, {3}]


def test_any_audio_and_no_text(listener, examples):
    samples = soxr.resample(read_audio(examples / "buy.flac"), 16000, 44100)
    check = listener.check((32767 * samples).astype("i2"), rate=44100)
    assert [s.heard for s in check.syllables[3:6]] == [4, 3, 1]


def test_a_model_without_a_contour_model_is_enough(listener, examples):
    gmm = ToneListener(Model.load("gmm").acoustic, listener.lexicon, listener.tones)
    check = gmm.check(examples / "buy.flac", BUY)
    assert (check.syllables[2].heard, check.text_matches) == (3, True)
    assert not gmm.check(examples / "buy.flac", "牛羊吃饭").text_matches


def test_the_accurate_model_hears_through_its_encoder(examples, monkeypatch):
    random, calls = np.random.default_rng(0), []

    def states(encoder, samples):
        calls.append(len(samples))
        return random.normal(size=(-(-len(samples) // 320), 768)).astype(np.float32)

    monkeypatch.setattr(Encoder, "padded_states", states)
    accurate = ToneListener.load("accurate")
    one, other = (accurate.check(examples / "buy.flac", BUY).syllables for _ in range(2))
    assert len(calls) == 2  # once for each clip, though two parts read it
    assert [s.score for s in one] != [s.score for s in other]


def test_the_plotted_pitch_lies_on_the_first_harmonic(listener, examples, tmp_path):
    pytest.importorskip("matplotlib")
    check = listener.check(examples / "buy.flac", BUY)
    (axes,) = tone_figure(check).axes
    mesh, ratios = axes.collections[0], []
    corners = mesh.get_coordinates()
    for time, hertz in np.vstack([line.get_xydata() for line in axes.lines]):
        if hertz > 0:
            near = np.flatnonzero(np.abs(np.log(corners[:-1, 0, 1] / hertz)) < 0.3)
            column = mesh.get_array()[near, corners[0, :, 0].searchsorted(time) - 1]
            ratios.append(corners[near[column.argmax()], 0, 1] / hertz)
    assert np.median(np.abs(np.log(ratios))) < 0.04
    check.plot(tmp_path / "plain.svg")
    assert "heard 3" in (tmp_path / "plain.svg").read_text()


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
