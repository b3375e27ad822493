import csv
import html
import json
import random
from itertools import pairwise

import parselmouth
import pytest
import srt
import webvtt
from praatio import textgrid

from wfst_asr.formats.subtitles import Layout, make_cues
from wfst_asr.formats.transcripts import render_transcript
from wfst_asr.io.errors import InputError
from wfst_asr.lattice.hypothesis import Phone, Word
from wfst_asr.recognition.transcript import Transcript
from wfst_asr.tools.align.grids import Problem, problem_table

WORDS = [
    Word("牛油", 10, 50, (Phone("n", 10, 20), Phone("iou2", 20, 35), Phone("iou2", 35, 50)), 0.75),
    Word("贵", 50, 80, (Phone("g", 50, 60), Phone("uei4", 60, 80))),
    Word("OK", 372300, 372450, (Phone("OW", 372300, 372450),), 0.5),
]
MARKUP = '<b>"a"&amp;-->{\\an8}'


def render(format, id, words, duration):
    return render_transcript(format, id, Transcript(tuple(words), duration))


def read_tiers(text, folder):
    path = folder / "a.TextGrid"
    path.write_text(text)
    assert parselmouth.praat.call(parselmouth.read(str(path)), "Get number of tiers") == 3
    grid = textgrid.openTextgrid(path, includeEmptyIntervals=True, reportingMode="error")
    for tier in grid.tiers:
        assert all(a.end == b.start for a, b in pairwise(tier.entries))
        assert (tier.entries[0].start, tier.entries[-1].end) == (0, grid.maxTimestamp)
    return {tier.name: [tuple(e) for e in tier.entries if e.label] for tier in grid.tiers}


def test_text_json_and_ctm():
    assert render("text", "a", WORDS, 4000) == "牛油贵OK\n"
    record = json.loads(render("json", "a", WORDS, 4000))
    assert (record["id"], record["text"], len(record["words"])) == ("a", "牛油贵OK", 3)
    assert record["words"][0] == {"word": "牛油", "start": 0.1, "end": 0.5, "confidence": 0.75}
    rows = list(csv.reader(render("ctm", "my clip", WORDS, 4000).splitlines(), delimiter=" "))
    assert rows[2] == ["my_clip", "1", "3723.00", "1.50", "OK", "0.500"]


def test_subtitles():
    cues = srt.parse(render("srt", "a", WORDS, 4000))
    found = [(c.index, c.start.total_seconds(), c.end.total_seconds(), c.content) for c in cues]
    assert found == [(1, 0.1, 1.1, "牛油贵"), (2, 3723, 3724.5, "OK")]
    assert [
        (c.start, c.end, c.text) for c in webvtt.from_string(render("vtt", "a", WORDS, 4000))
    ] == [
        ("00:00:00.100", "00:00:01.100", "牛油贵"),
        ("01:02:03.000", "01:02:04.500", "OK"),
    ]


def test_textgrid_tiers(tmp_path):
    tiers = read_tiers(render("textgrid", "a", WORDS, 4000), tmp_path)
    assert tiers["words"] == [(0.1, 0.5, "牛油"), (0.5, 0.8, "贵"), (3723, 3724.5, "OK")]
    assert tiers["syllables"] == [(0.1, 0.35, "niu2"), (0.35, 0.5, "you2"), (0.5, 0.8, "gui4")]
    assert [label for *_, label in tiers["phones"]] == ["n", "iou2", "iou2", "g", "uei4", "OW"]


def test_words_stay_text(tmp_path):
    words = [Word(MARKUP, 0, 100)]
    assert read_tiers(render("textgrid", "a", words, 0.99), tmp_path)["words"] == [(0, 1, MARKUP)]
    (caption,) = webvtt.from_string(render("vtt", "a", words, 1))
    assert html.unescape(caption.text) == MARKUP
    (cue,) = srt.parse(render("srt", "a", words, 1))
    assert len(cue.content) == len(MARKUP) and not set(cue.content) & set("<>{}")


def test_no_words_make_valid_files(tmp_path):
    assert not any(read_tiers(render("textgrid", "a", [], 0), tmp_path).values())
    assert len(webvtt.from_string(render("vtt", "a", [], 1))) == 0
    assert render("srt", "a", [], 1) == render("ctm", "a", [], 1) == ""
    assert json.loads(render("json", "a", [], 1))["words"] == []


def test_cues_fit_and_keep_every_word():
    generator, words, time = random.Random(0), [], 0
    for number in range(2000):
        start = time + generator.choice([0] * 30 + [10, 20, 80])
        time = start + generator.randint(15, 90)
        words.append(Word(chr(0x4E00 + number) * generator.randint(1, 4), start, time))
    cues = make_cues(words, time / 100)
    assert "".join(cue.text for cue in cues) == "".join(word.text for word in words)
    assert all(len(cue.text) <= 21 and 0 < cue.end - cue.start <= 700 for cue in cues)
    assert all(a.end <= b.start for a, b in pairwise(cues)) and len(cues) < 450


def test_a_long_sentence_breaks_at_its_pause():
    words = [Word("字字", 30 * i + 20 * (i > 3), 30 * i + 30 + 20 * (i > 3)) for i in range(12)]
    assert [len(cue.text) for cue in make_cues(words, 9)] == [8, 16]


def test_an_unknown_format_is_refused():
    with pytest.raises(InputError, match="one of text, json"):
        render("doc", "a", [], 1)


def test_ctm_has_six_fields_and_no_comments():
    words = [Word("New York\u3000City", 10, 100, (), 0.5), Word("好", 100, 120)]
    assert render("ctm", ";;a b", words, 2).splitlines() == [
        "_;;a_b 1 0.10 0.30 New 0.500",
        "_;;a_b 1 0.40 0.30 York 0.500",
        "_;;a_b 1 0.70 0.30 City 0.500",
        "_;;a_b 1 1.00 0.20 好 1.000",
    ]


def test_no_cell_of_the_table_of_problems_is_a_formula():
    table = problem_table([Problem("=1+1.TextGrid", "@a", 0.0, None, "failed", "-2+3")])
    assert table.splitlines()[1] == "'=1+1.TextGrid\t'@a\t0.00\t\tfailed\t'-2+3"


@pytest.mark.parametrize("seed", range(20))
def test_every_cue_keeps_to_its_layout(seed):
    draw, words, time = random.Random(seed), [], 0
    for _ in range(200):
        start = time + draw.choice([0] * 20 + [10, 80])
        time = start + draw.randint(15, 60)
        text = draw.choice(["字", "字字", "word", "a"]) + draw.choice([""] * 12 + [*"，。"])
        words.append(Word(text, start, time, channel=seed % 2 or None))
    layout = Layout(draw.randint(10, 40), draw.randint(1, 3), draw.uniform(0.7, 8))
    transcript = Transcript(tuple(words), time / 100)
    cues = list(srt.parse(render_transcript("srt", "a", transcript, layout=layout)))
    for cue in cues:
        lines = cue.content.split("\n")
        assert len(lines) <= layout.lines and max(map(len, lines)) <= layout.line_length
        assert 0 < (cue.end - cue.start).total_seconds() <= layout.cue_seconds
    shown = "".join(cue.content.removeprefix("[1] ") for cue in cues)
    assert "".join(shown.split()) == "".join(word.text for word in words)


def test_two_lines_break_at_the_comma():
    texts = ["Well,", "Mr.", "Li", "came,", "and", "then", "we", "all", "left.", "Bye."]
    words = [Word(text, 30 * i, 30 * i + 30) for i, text in enumerate(texts)]
    found = [cue.text for cue in make_cues(words, 9, Layout(22, 2))]
    assert found == ["Well, Mr. Li came,\nand then we all left.", "Bye."]


@pytest.mark.parametrize("limits", [(0, 1, 1), (1, -1, 1), (1, 1, float("nan"))])
def test_a_layout_needs_room(limits):
    with pytest.raises(InputError, match="must be over 0"):
        Layout(*limits)


def test_words_of_no_width_do_not_make_one_endless_line():
    cues = make_cues([Word("\u0301", 0, 0)] * 200, 1.0)
    assert max(len(cue.words) for cue in cues) <= 42
