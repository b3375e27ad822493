"""Listings and transcripts as WeNet, sclite and lhotse write them."""

import json
import os

import pytest

from wfst_asr.corpus import recordings
from wfst_asr.corpus.read import read_corpus
from wfst_asr.corpus.recordings import find_recordings
from wfst_asr.corpus.results import read_results
from wfst_asr.io.errors import InputError


@pytest.fixture
def saved(tmp_path):
    def saved(name, *lines):
        texts = (line if isinstance(line, str) else json.dumps(line) for line in lines)
        (tmp_path / name).write_text("\n".join(texts), "utf-8")
        return tmp_path / name

    return saved


def test_wenets_key_is_the_id(saved):
    rows = [{"key": f"S2W{n}", "wav": f"{n}.wav", "txt": text} for n, text in enumerate("开关")]
    path = saved("data.list", *rows)
    assert [(u.id, u.audio.name) for u in read_corpus(path)] == [
        ("S2W0", "0.wav"),
        ("S2W1", "1.wav"),
    ]
    assert read_results(path) == {"S2W0": "开", "S2W1": "关"}


@pytest.mark.parametrize("name", ["ref.trn", "ref", "text"])
@pytest.mark.parametrize("form", ["{} ({})", "{}\t({})", "{}（{}） ", "{} ({} -4711)"])
def test_trn(saved, name, form):
    texts = {"spk1_001": "请 打开 (嗯) 灯", "spk1_002": "", "b": "3 号"}
    for count in (1, 3):
        some = dict(list(texts.items())[:count])
        path = saved(name, ";; a comment", *(form.format(text, id) for id, text in some.items()))
        assert read_results(path) == some


def test_remarks_in_brackets_do_not_make_a_trn_file(saved):
    assert read_results(saved("text", "u1 好 (笑)", "u2 是 (咳)")) == {
        "u1": "好 (笑)",
        "u2": "是 (咳)",
    }
    assert list(read_results(saved("text", "a so (laughs)", "b no (laughs)"))) == ["a", "b"]


@pytest.mark.parametrize(
    ("line", "cause"),
    [("关 灯", "in brackets"), ("关 (a_1)", "two different"), ("{ 关 / @ } (c_1)", "alternatives")],
)
def test_a_faulty_trn_line_is_named(saved, line, cause):
    with pytest.raises(InputError, match=f"hyp:3: .*{cause}"):
        read_results(saved("hyp", "开 (a_1)", "灯 (b_1)", line))


@pytest.mark.parametrize("form", ["{}\t{}", '"{}"\t"{}"', "{},{}", '"{}";"{}"', "{}\t{}\t\t"])
def test_kaldis_tables_as_a_spreadsheet_saves_them(saved, form):
    for name, value in {"wav.scp": "a.wav", "text": "开灯", "utt2spk": "s1"}.items():
        folder = saved(name, form.format("u1", value)).parent
    assert [(u.id, u.audio.name, u.text, u.speaker) for u in read_corpus(folder)] == [
        ("u1", "a.wav", "开灯", "s1")
    ]


def test_tables_that_do_not_fit_are_named(saved, caplog):
    assert read_results(saved("ref", "Li,_Na 好", "Wu,_Yi")) == {"Li,_Na": "好", "Wu,_Yi": ""}
    with pytest.raises(InputError, match="ref:2: has more columns"):
        read_results(saved("ref", "u1\t开灯", "u2\t关灯\tchecked"))
    saved("utt2spk", "U1 s1")
    read_corpus(saved("wav.scp", "u1 a.wav"))
    assert "have no speaker: u1" in caplog.text


def cut(file, length, start, duration, **offsets):
    supervisions = [
        {"id": id, "start": offset, "duration": {"a": 1.5, "b": 1.2}[id], "text": id.upper()}
        for id, offset in offsets.items()
    ]
    recording = {"sources": [{"type": "file", "channels": [0], "source": file}], "duration": length}
    return {
        "start": start,
        "duration": duration,
        "supervisions": supervisions,
        "recording": recording,
    }


def spans(path):
    return [(u.id, u.audio.name, u.start, u.end) for u in read_corpus(path)]


def test_lhotses_cuts_of_overlapping_speech(saved, caplog):
    cuts = (
        cut("x.wav", 3, 0.122993, 1.5, a=0, b=1.111),
        cut("x.wav", 3, 1.233991, 1.2, a=-1.111, b=0),
    )
    expected = [("a", "x.wav", 0.122993, 1.622993), ("b", "x.wav", 1.233991, 2.433991)]
    assert spans(saved("cuts", *cuts)) == expected
    cuts = cut("2.wav", 1.2, 0, 1.2, a=-1.111, b=0), cut("1.wav", 1.5, 0, 1.5, a=0, b=1.111)
    assert spans(saved("cuts", *cuts)) == [("a", "1.wav", 0, 1.5), ("b", "2.wav", 0, 1.2)]
    assert not caplog.text
    assert spans(saved("cuts", cuts[0])) == [("a", "2.wav", 0, 0.389), ("b", "2.wav", 0, 1.2)]
    assert "lacks a part of these supervisions: a" in caplog.text
    with pytest.raises(InputError, match="two utterances have the id a"):
        spans(saved("cuts", cuts[1], cut("3.wav", 2, 0, 2, a=0)))


@pytest.mark.parametrize(
    "lines",
    [["path\tsentence", "a.wav\t好"], ['{"audio": "a.wav", "text": "好"}'], ["a 好"], ["好 (a)"]],
)
def test_markdown_fences_are_no_utterances(saved, lines):
    assert read_results(saved("copied", "```tsv", *lines, "```")) == {"a": "好"}


def test_linked_folders_are_followed_once(tmp_path):
    for name in ("corpus/real/a.wav", "elsewhere/b.wav", "beside.wav"):
        (tmp_path / name).parent.mkdir(exist_ok=True, parents=True)
        (tmp_path / name).touch()
    corpus = tmp_path / "corpus"
    links = {
        "linked": "../elsewhere",
        "again": "real",
        "up": "..",
        "linked/back": "../corpus",
        "self": "self",
    }
    for name, target in links.items():
        (corpus / name).symlink_to(target)
    for name in ("a.txt", "a.TextGrid"):
        os.mkfifo(corpus / "real" / name)
    expected = [corpus / "linked/b.wav", corpus / "real/a.wav"]
    assert [recording.path for recording in find_recordings([corpus])] == expected
    assert [(u.audio, u.speaker) for u in read_corpus(corpus)] == [
        (p, p.parent.name) for p in expected
    ]


def test_work_grows_with_the_number_of_folders_and_no_faster(tmp_path, monkeypatch):
    folders, calls = [tmp_path / str(n) for n in range(100)], []
    for folder in folders:
        folder.mkdir()
        (folder / "a.wav").touch()
    monkeypatch.setattr(recordings, "whole_path", lambda path: calls.append(path) or path)
    assert [recording.id for recording in find_recordings(folders * 2)] == [
        f"{n}/a" for n in range(100)
    ]
    assert len(calls) <= 400
