import io
import json
import logging
import re

import pytest
import srt

from tests.conftest import ROOT
from wfst_asr import Recognizer
from wfst_asr.cli.main import main
from wfst_asr.corpus.channels import sides
from wfst_asr.corpus.recordings import find_recordings
from wfst_asr.formats.transcripts import render_transcript
from wfst_asr.io.audio import read_audio
from wfst_asr.io.errors import InputError
from wfst_asr.io.text import display_width
from wfst_asr.lattice.hypothesis import Phone, Word
from wfst_asr.lexicon.language import Language
from wfst_asr.models.archive import Model
from wfst_asr.models.vocabulary import Vocabulary
from wfst_asr.recognition.batch import transcribe_all
from wfst_asr.recognition.text_steps import apply_steps
from wfst_asr.recognition.transcript import Transcript
from wfst_asr.recognition.written import WrittenForm, delivery_of, presentation


def timed(text):
    """Words of 0.2 s a character. A number in brackets is a pause in frames."""
    words, time = [], 0
    for word in text.split():
        if pause := re.fullmatch(r"\((\d+)\)", word):
            time += int(pause[1])
        else:
            end = time + 20 * len(word)
            words.append(Word(word, time, end, (Phone("a1", time, end),), 1 / len(word)))
            time = end
    return Transcript(tuple(words), time / 100)


def test_a_number_is_one_word_that_spans_its_parts():
    before = timed("涨 了 百分之 三 点 五")
    *same, number = WrittenForm()(before).words
    assert tuple(same) == before.words[:2]
    assert (number.text, number.start, number.end) == ("3.5%。", 40, 160)
    assert number.confidence == 1 / 3 and len(number.phones) == 4


@pytest.mark.parametrize(
    ("typed", "said"),
    [
        ("3.5", "三点五"),
        ("50%", "百分之五十"),
        ("１２：３０", "十二点三十分"),
        ("A$13.5", "十三点五澳元"),
        ("USB 3.0", "USB三点零"),
    ],
)
def test_the_signs_of_a_phrase_without_chinese_are_said(typed, said):
    words = Vocabulary.of(model := Model.load()).split(typed)
    assert "".join(words) == said
    steps = presentation(model, False, "traditional", [typed])
    assert apply_steps(steps, timed(" ".join(words))).text == typed


def test_a_word_is_not_respelled_as_one_with_a_sign():
    steps = presentation(Model.load(), False, "traditional", ["C++", "C#"])
    assert apply_steps(steps, timed("C 和 C# 和 c++")).text == "C和C#和C++"


def test_own_phrases_come_back_as_typed_in_either_script():
    own = ["世紀公園3號門", "KTV", "二十一世纪不动产", "台北", "二", "十", "六"]
    heard = timed("去 世纪 公园 三 号 门 的 ktv 和 台北 的 二十一 世纪 不动产 调到 二十 六 度")

    def text(written, script):
        steps = presentation(Model.load(), written, script, own)
        return re.sub("[，。、]", "", apply_steps(steps, heard).text)

    assert text(False, "simplified") == heard.text
    assert text(True, "simplified") == "去世紀公園3號門的KTV和台北的二十一世纪不动产调到26度"
    assert text(False, "traditional") == "去世紀公園3號門的KTV和台北的二十一世紀不動產調到二十六度"


def test_script_follows_a_word_across_the_recognisers_words():
    steps = presentation(Model.load(), False, "traditional", [])
    assert [word.text for word in apply_steps(steps, timed("头 发 和 发 展")).words] == [
        *"頭髮和發展"
    ]
    said = timed("奖金 发给 方便 面 和 20 只 猫")
    assert apply_steps(steps, said).text == "獎金發給方便麵和20隻貓"
    with pytest.raises(InputError, match="simplified or traditional"):
        presentation(Model.load(), False, "cursive", [])


def test_another_language_passes_through_with_a_note(caplog, monkeypatch):
    monkeypatch.setattr(logging.getLogger("wfst_asr"), "handlers", [])
    model = Model.load("gmm").with_parts(language=Language.named("hakka"))
    assert presentation(model, True, "traditional", []) == []
    assert "nothing is changed" in caplog.text


def test_cues_break_at_marks_and_keep_a_number_with_its_unit():
    text = (
        "好。 我们 今天 要 讨论 (60) 三 个 问题， 都 是 关于 明年 公司 预算 的。 (80) "
        "去年 我们 在 华东 地区 一共 卖出 了 (9) 1058 (9) 台 机器 和 很多 配套 的 零件。"
    )
    transcript = timed(text)
    cues = [cue.content for cue in srt.parse(render_transcript("srt", "a", transcript))]
    assert cues[:3] == ["好。", "我们今天要讨论三个问题，", "都是关于明年公司预算的。"]
    assert "".join(cues) == transcript.text and max(map(display_width, cues)) <= 42
    assert len(cues) == 5 and any("1058台" in cue for cue in cues)


def test_paragraphs_end_at_long_pauses_after_sentences():
    sentence = "今天 北京 的 天气 非常 好。 "

    def lengths(text):
        return [len(p) // 11 for p in render_transcript("text", "a", timed(text)).split("\n\n")]

    assert lengths(sentence + "(200) " + sentence * 8 + "(200) " + sentence * 2) == [9, 2]
    assert lengths(sentence + "(400) " + sentence) == [1, 1]
    assert lengths(sentence * 20 + "(90) " + sentence * 20) == [20, 20]
    assert len(lengths((sentence * 20 + "(900) " + sentence).replace("。", ""))) == 1


def test_a_batch_punctuates_from_the_same_evidence_without_phones(examples):
    pipeline, recordings = (
        Recognizer.load().pipeline,
        sides(find_recordings([examples / "buy.flac"]), None),
    )
    full, lean = (next(transcribe_all(pipeline, recordings, phones=p)) for p in (True, False))
    assert (
        delivery_of(lean.words).lengthening.tolist() == delivery_of(full.words).lengthening.tolist()
    )


def test_a_written_call_names_its_channels():
    words = (Word("喂。", 0, 30, channel=1), Word("你好。", 100, 150, channel=2))
    assert render_transcript("text", "a", Transcript(words, 2)) == "[1] 喂。\n[2] 你好。\n"


def test_files_and_streams_are_written_alike(examples):
    recognizer = Recognizer.load(written=True, script="traditional")
    stream, samples = recognizer.stream(), read_audio(examples / "meeting.flac")
    finals = [update.text for update in stream.feed(samples) + stream.finish() if update.final]
    assert finals == [recognizer.transcribe(samples).text] == ["我們明天下午3點在學校開會。"]


def run(capsys, *arguments):
    with pytest.raises(SystemExit) as end:
        main(list(map(str, arguments)))
    assert end.value.code == 0
    return capsys.readouterr().out


def test_transcribe_writes_only_when_asked(examples, capsys):
    clip = examples / "meeting.flac"
    assert run(capsys, "transcribe", clip) == "我们明天下午三点在学校开会\n"
    record = json.loads(run(capsys, "transcribe", clip, "--written", "--format", "json"))
    assert (
        record["text"]
        == "".join(w["word"] for w in record["words"])
        == "我们明天下午3点在学校开会。"
    )


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "gbk", "utf-16"])
def test_write_gives_a_line_for_each_line(encoding, monkeypatch, capsys):
    def write(*flags):
        data = "一\r\n设定二十六度\r\n\r\nOK\r\n你吃饭了吗".encode(encoding)
        monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(data)))
        return run(capsys, "write", *flags).split("\n")[1:]

    assert write() == ["设定26度。", "", "OK", "你吃饭了吗？", ""]
    assert write("--no-punctuation", "--script", "traditional") == [
        "設定26度",
        "",
        "OK",
        "你吃飯了嗎",
        "",
    ]


def test_grammars_hot_words_and_added_words_remember_their_spelling(examples, tmp_path, capsys):
    clip, typed, model = examples / "meeting.flac", tmp_path / "typed.txt", tmp_path / "own.model"
    typed.write_text("我們明天下午3點在學校開會\n", "utf-8")
    assert (
        run(capsys, "transcribe", clip, "--grammar", typed, "--written")
        == "我們明天下午3點在學校開會。\n"
    )
    typed.write_text("三點 :1\n", "utf-8")
    assert (
        run(capsys, "transcribe", clip, "--hotwords", typed, "--written")
        == "我们明天下午三點在学校开会。\n"
    )
    typed.write_text("# two\n啊哦啊\n餓哦\n", "utf-8")
    run(
        capsys,
        "add-words",
        "--model",
        ROOT / "tests/release/files/gmm.model",
        "--words",
        typed,
        "--out",
        model,
    )
    steps = Recognizer.load(model, script="traditional").pipeline.text_steps
    assert Model.load(model).spellings == ["啊哦啊", "餓哦"]
    assert [word.text for word in apply_steps(steps, timed("饿 哦")).words] == ["餓哦"]
