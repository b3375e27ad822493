"""`align`, and TextGrids from `transcribe`, with the bundled network and a small lexicon."""

import csv
import shutil

import numpy as np
import pytest
import soundfile
import srt
import webvtt
from praatio import textgrid

from wfst_asr.cli.main import main
from wfst_asr.corpus.utterance import Passage, Utterance
from wfst_asr.formats.subtitles import Layout
from wfst_asr.graph.wording import Wording
from wfst_asr.io.audio import read_audio
from wfst_asr.io.textgrid import Interval, TextGrid, Tier, format_textgrid, read_textgrid
from wfst_asr.lattice.hypothesis import Phone, Word
from wfst_asr.lexicon.lexicon import Lexicon
from wfst_asr.lexicon.tones import ToneSet
from wfst_asr.lm.kneser_ney import train_lm
from wfst_asr.models.archive import Model
from wfst_asr.tools.align.grids import Grid
from wfst_asr.tools.align.job import Aligned
from wfst_asr.tools.align.script import script_cues

SAID = {
    "weather": "今天北京的天气非常好",
    "meeting": "我们明天下午三点在学校开会",
    "buy": "我想买一本中文书",
}


@pytest.fixture(scope="module")
def run(tmp_path_factory, examples):
    bundled, path = Model.load(), tmp_path_factory.mktemp("align") / "model"
    lexicon = Lexicon.read(examples.parent / "lexicon/mandarin-small.txt")
    acoustic, lm = bundled.acoustic.live, train_lm([list(lexicon.entries)], 1)
    Model.create(acoustic, lexicon, lm).with_settings(bundled.settings).save(path)

    def run(*arguments):
        with pytest.raises(SystemExit) as end:
            main([*map(str, arguments), "--model", str(path), "--jobs", "1"])
        return end.value.code

    return run


@pytest.fixture
def talk(tmp_path, examples):
    """A folder with the three sentences in `talk.wav`, from 0, 14 and 28 s."""
    samples = np.random.default_rng(0).normal(0, 1e-4, 33 * 16000)
    for start, name in zip((0, 14, 28), SAID, strict=True):
        clip = read_audio(examples / f"{name}.flac")
        samples[16000 * start :][: len(clip)] += clip
    (tmp_path / "in").mkdir()
    soundfile.write(tmp_path / "in/talk.wav", samples, 16000)
    return tmp_path / "in"


def tiers(path):
    grid = textgrid.openTextgrid(path, False, reportingMode="error")
    return {tier.name: tier.entries for tier in grid.tiers}


def text(entries):
    return "".join(entry.label for entry in entries)


def problems(out):
    with (out / "problems.tsv").open(encoding="utf-8") as table:
        return list(csv.DictReader(table, delimiter="\t"))


def test_speakers_get_their_tiers_after_those_that_were_there(run, talk, tmp_path, capsys):
    given = [
        Tier("甲", [Interval(0, 5, SAID["weather"]), Interval(27.9037, 33, SAID["buy"])]),
        Tier("乙", [Interval(13.5, 20, "我们Москва下午3点在学校开会。")]),
        Tier("甲 - words", [Interval(1, 2, 'mine "own"')]),
        Tier("beats", [Interval(2, 2, "x")], True),
    ]
    source = talk / "talk.textgrid"
    source.write_text(format_textgrid(TextGrid(0, 33, given)), "utf-16")
    assert run("align", talk, "--out", tmp_path / "out") == 0
    assert "Москва (1)" in capsys.readouterr().err
    (path,) = (tmp_path / "out").glob("*.TextGrid")
    assert read_textgrid(path).tiers[:4] == read_textgrid(source).tiers
    found = tiers(path)
    assert text(found["甲 - words 2"]) == SAID["weather"] + SAID["buy"]
    assert 28 < found["甲 - syllables 2"][10].start < 28.7
    assert all(float(entry.label) > 0.5 for entry in found["甲 - confidence 2"])
    (garbage,) = (entry for entry in found["乙 - phones"] if entry.label == "spn")
    assert garbage[:2] == found["乙 - words"][1][:2] and 0.2 < garbage.end - garbage.start < 0.7
    (row,) = problems(tmp_path / "out")
    assert (row["kind"], row["text"]) == ("unknown word", "Москва")

    # Where a file that we wrote is the input, its tiers stay. The user's own is refused.
    shutil.copy(talk / "talk.wav", path.parent)
    before = read_textgrid(path).tiers
    run("align", path.parent, "--out", path.parent)
    after = read_textgrid(path).tiers
    assert after[: len(before)] == before and len(after) > len(before)
    theirs = shutil.copytree(
        path.parent, tmp_path / "theirs", ignore=shutil.ignore_patterns(".*", "*.tsv")
    )
    assert run("align", theirs, "--out", theirs) == 2
    assert "talk.TextGrid: exists" in capsys.readouterr().err
    assert (theirs / path.name).read_bytes() == path.read_bytes()


def test_a_long_recording_with_a_sentence_missing_and_one_too_many(run, talk, tmp_path, capsys):
    (talk / "talk.txt").write_text(SAID["weather"] + SAID["buy"] + "请打开客厅的灯", "utf-8")
    assert run("align", talk, "--out", tmp_path / "out") == 1
    assert "speech not in the text" in capsys.readouterr().err
    found = tiers(tmp_path / "out/talk.TextGrid")
    assert text(found["words"]) == SAID["weather"] + SAID["buy"]
    assert not any(5 < word.end < 28 for word in found["words"])
    extra, unsaid = found["problems"]
    assert 14 < extra.start < 14.7 and 16 < extra.end < 19
    assert unsaid.label == "text not said: 请打开客厅的灯"
    assert [row["text"] for row in problems(tmp_path / "out")] == ["", "请打开客厅的灯"]


def test_a_wrong_text_for_a_short_clip_is_refused_unless_forced(run, examples, tmp_path):
    shutil.copy(examples / "weather.flac", tmp_path)
    (tmp_path / "weather.txt").write_text(SAID["buy"], "utf-8")
    assert run("align", tmp_path, "--out", tmp_path) == 1
    found = tiers(tmp_path / "weather.TextGrid")
    assert not found["words"] and text(found["problems"]) == f"other words said: {SAID['buy']}"
    assert run("align", tmp_path, "--out", tmp_path, "--force") == 0
    found = tiers(tmp_path / "weather.TextGrid")
    assert text(found["words"]) == SAID["buy"] and not (tmp_path / "problems.tsv").exists()
    assert np.median([float(entry.label) for entry in found["confidence"]]) < 0.5


def test_segments_are_written_apart_or_by_recording(run, talk, tmp_path):
    (talk / "wav.scp").write_text("talk talk.wav")
    (talk / "segments").write_text("a talk 28 33\nb talk 0 5\nc talk 0.1 4.9\nd talk 40 41")
    names = {"a": "buy", "b": "weather", "c": "weather", "d": "buy"}
    (talk / "text").write_text("".join(f"{k} {SAID[v]}\n" for k, v in names.items()), "utf-8")
    assert run("align", talk, "--out", tmp_path / "apart") == 2
    assert tiers(tmp_path / "apart/a.TextGrid")["words"][0].start < 1
    assert run("align", talk, "--out", tmp_path / "whole", "--by-recording") == 2
    found = tiers(tmp_path / "whole/talk.TextGrid")
    assert text(found["speaker - words"]) == SAID["weather"] + SAID["buy"]
    assert text(found["speaker (2) - words"]) == SAID["weather"]
    assert text(found["speaker - problems"]).startswith("failed: ")


def test_another_tone_language_gets_its_own_syllables(examples):
    phones = [Phone(name, 10 * i, 10 * i + 10) for i, name in enumerate(["g", "o2", "d", "u6"])]
    clip = Utterance("a", examples / "buy.flac", "", "a")
    aligned = Aligned([Word("廣東", 0, 40, tuple(phones))], 1.0, [], [])
    tones = ToneSet.matching(r"\d", ["o2", "u6"])
    written = Grid("a", [clip], True, None).to_text({"a": aligned}, tones)
    assert 'xmax = 0.2\n            text = "go2"' in written and 'text = "du6"' in written


@pytest.mark.parametrize("flag", ["--grammar", "--hotwords", "--written"])
def test_transcribe_fills_syllables_and_phones(run, talk, tmp_path, flag):
    (tmp_path / "list").write_text("\n".join(SAID.values()), "utf-8")
    flags = [flag] if flag == "--written" else [flag, tmp_path / "list"]
    assert run("transcribe", talk, "--format", "textgrid", "--out", tmp_path, *flags) == 0
    words, syllables, phones = tiers(tmp_path / "talk.TextGrid").values()
    assert [entry.label for entry in syllables[-3:]] == ["zhong1", "wen2", "shu1"]
    assert len(syllables) == len("".join(SAID.values())) and syllables[-1].start > 28
    for tier in (syllables, phones):
        assert {word.start for word in words} <= {entry.start for entry in tier}
        assert {word.end for word in words} <= {entry.end for entry in tier}


def cues(path):
    found = srt.parse(path.read_text("utf-8"))
    return [(cue.content, cue.start.total_seconds(), cue.end.total_seconds()) for cue in found]


def test_a_book_keeps_its_words_and_loses_its_page_number(run, talk, tmp_path):
    lines = [
        "1. 今天，北京的天氣非常好。①",
        "張三：“我们明天下午3点在学校开会！”[2]",
        "我想买一本中文书™（笑）",
    ]
    (talk / "talk.txt").write_text("\n\u3000".join([*lines[:2], "\n— 12 —", lines[2]]), "gb18030")
    assert run("align", talk, "--out", tmp_path / "grid") == 0
    assert text(tiers(tmp_path / "grid/talk.TextGrid")["words"]) == "".join(SAID.values())
    assert run("align", talk, "--out", tmp_path / "out", "--format", "srt") == 0
    found = cues(tmp_path / "out/talk.srt")
    assert [cue[0] for cue in found] == lines
    assert all(
        at < a < at + 0.7 and at + 2 < b < at + 5
        for at, (_, a, b) in zip((0, 14, 28), found, strict=True)
    )

    assert run("align", talk, "--out", tmp_path / "few", "--format", "srt", "--line-length", 9) == 0
    found = [cue[0] for cue in cues(tmp_path / "few/talk.srt")]
    assert "".join(found) == "".join(lines) and max(map(len, found)) <= 9
    assert not any(cue[0] in "，。！”①[" or cue[-1] == "“" for cue in found)


def test_what_may_be_unspoken_may_also_be_spoken(run, talk, tmp_path):
    (talk / "talk.txt").write_text(
        "今天：北京的天气（非常）好\n我们明天下午[3]点在学校开会\n" + SAID["buy"], "utf-8"
    )
    assert run("align", talk, "--out", tmp_path) == 0
    assert text(tiers(tmp_path / "talk.TextGrid")["words"]) == "".join(SAID.values())


def test_subtitles_are_timed_again(run, talk, tmp_path):
    said = [
        "<v Mei>今天北京的\n天气非常好 &lt;&amp;&gt;",
        "[音乐]",
        SAID["meeting"],
        "请打开客厅的灯",
        SAID["buy"],
    ]
    blocks = [f"cue {n}\n00:0{n}.000 --> 00:0{n}.500 line:0\n{cue}" for n, cue in enumerate(said)]
    (talk / "talk.vtt").write_text("WEBVTT\n\n" + "\n\nNOTE checked\n\n".join(blocks), "utf-8")
    assert run("align", talk, "--out", tmp_path, "--format", "vtt") == 1
    found = webvtt.read(tmp_path / "talk.vtt")
    assert [cue.raw_text for cue in found] == [*said[:3], said[4]]
    assert [cue.start_in_seconds for cue in found[2:]] == [14, 28]
    (row,) = problems(tmp_path)
    assert row["kind"] == "text not said" and "打开客厅" in row["text"]
    assert run("align", talk, "--out", talk, "--format", "vtt") == 2  # The user's file stays.


def test_subtitles_name_the_speakers_of_tiers(run, talk, tmp_path):
    given = [
        Tier("甲", [Interval(27.9, 33, SAID["buy"])]),
        Tier("乙", [Interval(0, 5, SAID["weather"])]),
    ]
    (talk / "talk.TextGrid").write_text(format_textgrid(TextGrid(0, 33, given)), "utf-8")
    assert run("align", talk, "--out", tmp_path, "--format", "srt") == 0
    found = [(cue, int(start)) for cue, start, _ in cues(tmp_path / "talk.srt")]
    assert found == [("[乙] " + SAID["weather"], 0), ("[甲] " + SAID["buy"], 28)]


def test_an_english_line_is_cut_between_its_words_and_not_in_a_number():
    text = "March 7, 1967. Thanks, everyone."
    said = "march seventh nineteen sixty seven thanks everyone".split()  # noqa: SIM905
    words = [Word(word, 30 * n, 30 * n + 30) for n, word in enumerate(said)]
    script = [(Passage(text), Wording([(tuple(said),)]))]
    found = [(cue.text, cue.start) for cue in script_cues(script, words, 9, "", Layout(20))]
    assert found == [("March 7, 1967.", 0), ("Thanks, everyone.", 150)]


@pytest.mark.parametrize(
    ("first", "second", "said"),
    [
        ("It was 1967. ", "12 men came.", "it was nineteen sixty seven | twelve men came"),
        ("Up by 12%! ", "$5 is enough.", "up by twelve percent | five dollars is enough"),
        (
            "去年的销量是1967。",
            "20家店都关门了。",
            "去年 的 销量 是 一九 六七 | 二十 家 店 都 关门 了",
        ),
    ],
)
def test_a_sentence_ends_between_two_numbers(first, second, said):
    words = [Word(word, 30 * n, 30 * n + 30) for n, word in enumerate(said.split()) if word != "|"]
    script = [(Passage(first + second), Wording([(tuple(word.text for word in words),)]))]
    found = [(cue.text, cue.start) for cue in script_cues(script, words, 9, "", Layout(18))]
    assert found == [(first.strip(), 0), (second, 30 * said.split().index("|") + 30)]
