"""TextGrids as Praat itself writes them, read as files and as corpora."""

import random

import parselmouth
import pytest
from parselmouth.praat import call

from wfst_asr.corpus.read import read_corpus, read_transcripts
from wfst_asr.io.errors import InputError
from wfst_asr.io.textgrid import Interval, TextGrid, Tier, format_textgrid, read_textgrid

FORMS = ("Save as text file", "Save as short text file")
LABELS = ['他说"好"', 'item [2]:\n"IntervalTier"', " ! 1.5 <exists> ", '"', "intervals [1]"]


def praat_grid():
    grid = call("Create TextGrid", -1, 9, "甲 乙 tones", "tones")
    for number, (time, label) in enumerate(zip((-0.5, 1e-05, 2, 3, 4), LABELS, strict=True), 2):
        call(grid, "Insert boundary", 1, time)
        call(grid, "Set interval text", 1, number, label)
    call(grid, "Insert point", 3, 2.5, 'H*"')
    return grid


def write(folder, name="a", **tiers):
    tiers = [Tier(key, [Interval(*i) for i in intervals]) for key, intervals in tiers.items()]
    folder.mkdir(exist_ok=True)
    (folder / f"{name}.wav").touch()
    (folder / f"{name}.TextGrid").write_text(format_textgrid(TextGrid(0, 9, tiers)), "utf-8")
    return folder


@pytest.mark.parametrize("form", FORMS)
def test_what_praat_writes_is_read_and_written_back_whole(form, tmp_path):
    path = tmp_path / "a.TextGrid"
    call(praat_grid(), form, str(path))
    text, grid = path.read_text("utf-16"), read_textgrid(path)
    times = (-1, -0.5, 1e-05, 2, 3, 4, 9)
    assert grid.tiers[0].intervals == list(zip(times, times[1:], ["", *LABELS], strict=False))
    assert grid.tiers[1:] == [("乙", [(-1, 9, "")], False), ("tones", [(2.5, 2.5, 'H*"')], True)]
    for encoding in ("utf-8", "utf-8-sig", "gbk", "utf-16"):
        path.write_bytes(text.rstrip().replace("\n", "\r\n").encode(encoding))
        assert read_textgrid(path) == grid
    path.write_text(format_textgrid(grid), "utf-8")
    call(parselmouth.read(str(path)), form, str(path))
    assert path.read_text("utf-16") == text


@pytest.mark.parametrize("form", FORMS)
def test_damage_is_named_and_never_loses_an_interval(form, tmp_path):
    path, generator = tmp_path / "a.TextGrid", random.Random(0)
    call(praat_grid(), form, str(path))
    text, refused = path.read_text("utf-16"), 0
    for trial in range(100):
        at = generator.randrange(len(text) - 6)
        rest = generator.choice('"x9-,\n') + text[at + 1 :] if trial % 2 else ""
        path.write_text(text[:at] + rest, "utf-8")
        try:
            assert [len(tier.intervals) for tier in read_textgrid(path).tiers] == [6, 1, 1]
        except InputError as error:
            refused += error.path == path
    assert refused > 50


def test_binary_and_faulty_files_are_refused_with_the_cause(tmp_path):
    path = write(tmp_path, A=[(1.5, 2, "x")]) / "a.TextGrid"
    text = path.read_text()
    path.write_text(text.replace("xmin = 1.5", "xmin = 1,5"))
    with pytest.raises(InputError, match=r"a.TextGrid:20: expected a number such as 1.25, not 1,5"):
        read_corpus(tmp_path)
    path.write_text(text.replace("xmin = 1.5", "xmin = 1"))
    with pytest.raises(InputError, match="overlaps"):
        read_corpus(tmp_path)
    call(praat_grid(), "Save as binary file", str(path))
    with pytest.raises(InputError, match="binary TextGrid"):
        read_corpus(tmp_path)


def test_each_tier_is_a_speaker_unless_its_name_says_otherwise(tmp_path):
    others = {"notes": [(0, 9, "rain")], "Li Si - words": [(1, 2, "x")], "拼音": [(1, 2, "ni3")]}
    write(tmp_path, Stone=[(1, 2, "你\n好"), (2, 3, " ")], **{"Li Si": [(1.5, 4, "好")]}, **others)
    write(tmp_path / "wang", "b", sentence=[(0, 1, "sil"), (1, 2, "再见")])
    assert [(u.id, u.speaker, u.start, u.end, u.text) for u in read_corpus(tmp_path)] == [
        ("a-Stone-0001000", "Stone", 1, 2, "你 好"),
        ("a-Li_Si-0001500", "Li_Si", 1.5, 4, "好"),
        ("b-sentence-0001000", "wang", 1, 2, "再见"),
    ]
    assert read_transcripts(tmp_path)["a-Li_Si-0001500"] == "好"


def test_words_serve_where_there_are_no_sentences_and_a_text_file_wins(tmp_path):
    write(tmp_path, words=[(1, 2, "a"), (2.2, 3, "b"), (5, 6, "c")], phones=[(1, 2, "p")])
    assert [(u.start, u.end, u.text) for u in read_corpus(tmp_path)] == [(1, 3, "a b"), (5, 6, "c")]
    (tmp_path / "a.txt").write_text("d")
    assert [(u.id, u.end, u.text) for u in read_corpus(tmp_path)] == [("a", None, "d")]
