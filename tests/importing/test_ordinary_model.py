"""All that a model can do, with imported networks that hear a beep for each token."""

import json
import shutil

import numpy as np
import pytest
import soundfile
from praatio import textgrid

from tests.importing.exports import Speaker
from wfst_asr import Recognizer
from wfst_asr.lm.arpa import write_lm
from wfst_asr.lm.kneser_ney import train_lm
from wfst_asr.models.archive import Model
from wfst_asr.recognition.keywords import Spotter
from wfst_asr.tools.importing import import_model

# The network prefers 汽 to 气, so only an LM gets 天气 right. It hardly ever writes 珊.
CHINESE = Speaker([*"今天气很好打开灯给张山电话谢", "▁ok"], {"汽": ("气", 1), "珊": ("山", -12)})
RARE = list(map(chr, range(0x9A6C, 0x9A6C + 220)))  # enough to rule out a table of pairs
LETTERS = Speaker([*"onfgte", " "])
PIECES = Speaker(["▁the", "▁light", "s", "▁on", "▁of", "f", "▁"], {"▁The": ("▁the", 2)})
GRAMMAR = """#JSGF V1.0; grammar home;
public <light> = 打开灯;
public <call> = 给 <name> 打电话;
"""


@pytest.fixture(scope="module", autouse=True)
def work(tmp_path_factory):
    folder = tmp_path_factory.mktemp("imported")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("WFST_ASR_CACHE", str(folder / "cache"))
        yield folder


@pytest.fixture(scope="module")
def chinese(work):
    """SenseVoice with the bundled LM. Its export is gone, since the model must not need it."""
    export = CHINESE.export(work / "export", "sense_voice", ["▁", "，", *CHINESE.alike, *RARE])
    import_model(export, lm="default").save(work / "chinese")
    shutil.rmtree(export)
    return work / "chinese"


@pytest.fixture(scope="module")
def recognizer(chinese):
    return Recognizer.load(chinese, speech_only=False)


def english(folder, speaker, family, sentences):
    write_lm(train_lm([sentence.split() for sentence in sentences], 2), folder / "lm.arpa")
    export = speaker.export(folder / "export", family, list(speaker.alike))
    return Recognizer(import_model(export, lm=folder / "lm.arpa"), speech_only=False)


def test_the_bundled_lm_corrects_the_network_and_the_lattice_keeps_both(recognizer):
    audio, scorer = CHINESE.said("今天天气很好"), recognizer.model.acoustic.scorer
    best = {scorer.alphabet.tokens[i] for i in scorer.network.logits(audio).argmax(axis=1)}
    assert "汽" in best and "气" not in best
    assert [member.name for member in recognizer.second_pass.members] == ["ngram", "neural"]
    result = recognizer.transcribe(audio)
    assert result.text == "今天天气很好"
    ends = [phone.end / 100 for word in result.words for phone in word.phones]
    assert ends == pytest.approx(list(0.56 + 0.285 * np.arange(6)), abs=0.08)
    heard = ["".join(entry.tokens) for entry in recognizer.nbest(CHINESE.said("气"), 5)]
    assert {"气", "汽"} <= set(heard)


@pytest.mark.parametrize("text", ["谢", "谢谢"])
def test_a_held_token_is_not_a_repeated_one(recognizer, text):
    biased = recognizer.with_grammar("#JSGF V1.0; grammar g; public <a> = /1/ 谢 | /99/ 谢谢;")
    assert biased.transcribe(CHINESE.said(text, seconds=0.4)).text == text


def test_grammars_slots_and_rejection(recognizer):
    home = recognizer.with_grammar(GRAMMAR, reject=True).with_lists({"name": ["张珊", "OK"]})
    assert home.transcribe(CHINESE.said("打开灯")).intent == "light"
    assert home.transcribe(CHINESE.said("给张山打电话")).slots == {"name": "张珊"}
    both = {"name": ["张珊", "张山"]}
    assert home.transcribe(CHINESE.said("给张山打电话"), slots=both).slots == {"name": "张山"}
    assert home.transcribe(CHINESE.said(["给", "▁ok", *"打电话"])).slots == {"name": "OK"}
    assert home.transcribe(CHINESE.said("今天天气很好")).text == ""
    unsayable = {"name": ["李四", "张珊"]}
    assert home.transcribe(CHINESE.said("给张山打电话"), slots=unsayable).slots == {"name": "张珊"}


def test_hot_words(recognizer):
    call, weather = CHINESE.said("给张山打电话"), CHINESE.said("今天天气很好")
    assert recognizer.transcribe(call).text == "给张山打电话"
    assert recognizer.transcribe(call, hotwords=["张珊"]).text == "给张珊打电话"
    assert recognizer.transcribe(call, hotwords=["张灯"]).text == "给张山打电话"
    assert recognizer.transcribe(weather, hotwords=["张珊"]).text == "今天天气很好"


def test_add_words(chinese, run, tmp_path):
    (tmp_path / "words").write_text("张珊\n开灯宝 开 灯 好\n")
    small = Model.load(chinese).with_parts(rescoring_lm=None, neural_lm=None)
    words = sorted(small.lexicon.entries)
    small.with_parts(lm=train_lm([words], 1)).save(tmp_path / "old")  # quicker to mix
    files = ("--model", tmp_path / "old", "--words", tmp_path / "words", "--out", tmp_path / "new")
    assert run("add-words", *files).out == "张珊 张 珊\n开灯宝 开 灯 好\n"
    new = Recognizer.load(tmp_path / "new", speech_only=False)
    assert new.transcribe(CHINESE.said("开灯好")).text == "开灯宝"


def test_alignment(chinese, run, tmp_path):
    soundfile.write(tmp_path / "a.wav", CHINESE.said(["今", "天", None, "▁ok"]), 16000)
    (tmp_path / "a.txt").write_text("今天，OK")
    run("align", tmp_path, "--model", chinese, "--out", tmp_path / "out")
    words = textgrid.openTextgrid(tmp_path / "out/a.TextGrid", False).getTier("words").entries
    assert [word.label.lower() for word in words] == ["今天", "ok"]
    assert [time for w in words for time in w[:2]] == pytest.approx(
        [0.4, 0.85, 1.37, 1.53], abs=0.08
    )


def test_long_audio_whole_and_in_pieces(recognizer):
    audio = CHINESE.said([*"打开灯", None, None] * 21)
    assert len(audio) > 35 * 16000
    (whole,) = recognizer.nbest(audio, 1)
    for words in (recognizer.transcribe(audio).words, whole.words):
        starts = [p.start / 100 for word in words for p in word.phones if p.name == "打"]
        assert "".join(word.text for word in words) == "打开灯" * 21
        assert starts == pytest.approx(0.4 + 1.655 * np.arange(21), abs=0.08)


@pytest.mark.parametrize("samples", [0, 100, 500, 3000])
def test_very_short_audio(recognizer, samples):
    assert recognizer.transcribe(np.zeros(samples, "f4")).text == ""


def streamed(recognizer, audio):
    stream = recognizer.stream()
    return [update for part in np.array_split(audio, 17) for update in stream.feed(part)]


def test_streams(recognizer):
    updates = streamed(recognizer, CHINESE.said([*"打开灯", *[None] * 8, *"很好", *[None] * 7]))
    assert [update.text for update in updates if update.final] == ["打开灯", "很好"]
    assert "打开" in [update.text[:2] for update in updates if not update.final]


def test_keywords(chinese):
    spotter = Spotter.load(["打开灯", "打电话"], chinese, speech_only=False)
    (hit,) = spotter.spot(CHINESE.said("今天打开灯很好"))
    assert (hit.keyword, hit.start) == ("打开灯", pytest.approx(0.97, abs=0.1))


def test_letters_with_a_late_delimiter(tmp_path):
    """NeMo gives the space as the next word starts, and none after the last."""
    recognizer = english(tmp_path, LETTERS, "nemo", ["GO ON", "GO OFF", "OF", "GOON TEN"])
    audio = LETTERS.said([*"go", None, None, *" off"])
    words = recognizer.transcribe(audio).words
    assert [word.text for word in words] == ["GO", "OFF"]
    assert [word.end / 100 for word in words] == pytest.approx([0.85, 2.79], abs=0.2)
    assert recognizer.transcribe(LETTERS.said("goon")).text == "GOON"
    updates = streamed(recognizer, LETTERS.said([*"ten", *[None] * 7]))
    assert [update.text for update in updates if update.final] == ["TEN"]
    assert recognizer.transcribe(LETTERS.said("go get"), hotwords=["Get"]).text == "GO Get"


@pytest.mark.parametrize("family", ["zipformer", "wenet", "nemo"])
def test_word_pieces(family, tmp_path):
    recognizer = english(tmp_path, PIECES, family, ["the lights on", "the light off", "of s"])
    for text, pieces in [("the lights off", "▁the ▁light s ▁of f"), ("light s", "▁light ▁ s")]:
        assert recognizer.transcribe(PIECES.said(pieces.split())).text == text


def test_a_stored_grammar_holds_in_every_command(run, tmp_path):
    export = CHINESE.export(tmp_path / "export", "wenet", list(CHINESE.alike))
    (tmp_path / "names.jsgf").write_text("#JSGF V1.0; grammar names; public <name> = 张珊;")
    (tmp_path / "home.jsgf").write_text(GRAMMAR.replace("home;", "home; import <names.*>;"))
    model, clip = ("--model", tmp_path / "model"), tmp_path / "clips/a.wav"
    run("import", export / "model.onnx", "--grammar", tmp_path / "home.jsgf", "--out", model[1])
    for file in tmp_path.glob("*.jsgf"):
        file.unlink()
    clip.parent.mkdir()
    soundfile.write(clip, CHINESE.said("给张山打电话"), 16000)
    result = json.loads(run("transcribe", clip, *model, "--all-audio", "--format", "json").out)
    assert (result["text"], result["intent"]) == ("给张珊打电话", "call")
    run("decode", clip.parent, *model, "--all-audio", "--out", tmp_path / "decoded")
    assert (tmp_path / "decoded/text").read_text().replace(" ", "") == "a给张珊打电话\n"
    assert "model.onnx, a WeNet" in run("inspect", model[1]).out


def test_tokens_that_are_sounds_need_a_lexicon(run, tmp_path):
    speaker = Speaker(["ʃ", "iː", "s", "S", "ə", "aɪ", "tʃ"])
    export = speaker.export(tmp_path / "export", "zipformer", list(speaker.alike))
    (tmp_path / "lexicon").write_text("she ʃ iː\nsee s iː\nSEE S iː\n")
    write_lm(train_lm([["she", "see", "SEE", "s"]], 1), tmp_path / "lm")
    (tmp_path / "dev").mkdir()
    soundfile.write(tmp_path / "dev/a.wav", speaker.said(["ʃ", "iː", "S", "iː"]), 16000)
    (tmp_path / "dev/a.txt").write_text("she SEE")
    common = ("import", export, "--lm", tmp_path / "lm", "--out", tmp_path / "model")
    run(*common, "--lexicon", tmp_path / "lexicon", "--dev", tmp_path / "dev", "--lm-weight", 2)
    recognizer = Recognizer.load(tmp_path / "model", speech_only=False)
    assert list(recognizer.model.lexicon.entries) == ["she", "see", "SEE"]
    assert recognizer.second_pass.weights.lm_weight == 2
    assert recognizer.transcribe(tmp_path / "dev/a.wav").text == "she SEE"
    assert "give --lexicon" in run(*common).err


def test_cantonese_is_not_simplified(tmp_path):
    speaker = Speaker([*"開燈門"])
    export = speaker.export(tmp_path, "sense_voice", [*"開燈門"])
    (tmp_path / "phrases").write_text("開燈\n")
    model = import_model(export, grammar=tmp_path / "phrases", language="yue")
    recognizer = Recognizer(model, speech_only=False).with_grammar(["開燈", "開門"])
    assert recognizer.transcribe(speaker.said("開門")).text == "開門"


def test_commands_that_need_a_trained_model_say_so(chinese, run, examples, tmp_path):
    out = ("--out", tmp_path / "out")
    tones = ("tones", examples / "buy.flac", "--text", "今天", "--model", chinese)
    assert "has no tone model" in run(*tones, status=2).err
    assert (
        "imported models have no counts; only"
        in run("adapt", examples, "--model", chinese, *out, status=2).err
    )
    assert (
        "imported models have no counts to merge"
        in run("merge", chinese, chinese, *out, status=2).err
    )
    assert not out[1].exists()
