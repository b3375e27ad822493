"""graph and inspect, run as a user would."""

import json
from pathlib import Path

import pytest

from tests.cli.test_lattice_tools import status
from wfst_asr import Recognizer
from wfst_asr.lexicon.lexicon import Lexicon
from wfst_asr.lm.arpa import write_lm
from wfst_asr.lm.kneser_ney import train_lm
from wfst_asr.lm.ngram import UNKNOWN
from wfst_asr.models.archive import Model

ROOT = Path(__file__).parents[2]
ASSISTANT, LEXICON = ROOT / "lm/assistant.jsgf", ROOT / "lexicon/mandarin-small.txt"


@pytest.fixture
def rows(capsys):
    def inspect(*arguments):
        capsys.readouterr()
        assert status("inspect", *arguments) == 0
        lines = (line.partition("  ") for line in capsys.readouterr().out.splitlines())
        return {name: value.strip() for name, _, value in lines}

    return inspect


@pytest.fixture(scope="module")
def assistant(tmp_path_factory):
    folder = tmp_path_factory.mktemp("assistant")
    assert status("graph", "--grammar", ASSISTANT, "--stages", "--out", folder) == 0
    return folder


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    """From an LM that has a word which the lexicon lacks, and one that nobody can pronounce."""
    folder = tmp_path_factory.mktemp("small")
    sentences = [["请", "打开", "客厅的", "灯"], ["请", "打开", "灯"], ["Москва"]]
    write_lm(train_lm(sentences, 2), folder / "own.arpa")
    assert status("graph", "--lexicon", LEXICON, "--lm", folder / "own.arpa", "--out", folder) == 0
    return folder


def test_a_stored_graph_does_all_that_its_grammar_does(assistant, examples):
    slots = {"contact": ["张伟"]}
    stored = Recognizer.load(graph=assistant, reject=True)
    direct = Recognizer.load(grammar=ASSISTANT, reject=True)
    for clip, intent in (("light", "switch"), ("meeting", "meeting"), ("city", None)):
        result = stored.transcribe(examples / f"{clip}.flac", slots=slots)
        assert result == direct.transcribe(examples / f"{clip}.flac", slots=slots)
        assert (result.intent, bool(result.words)) == (intent, bool(intent))


def test_decode_fills_the_slots_of_a_stored_graph(tmp_path, examples, capsys):
    (tmp_path / "g.jsgf").write_text("public <on> = 请打开 <room> 的灯;")
    (tmp_path / "rooms").write_text("客厅（一楼）\n卧室/书房\n")
    (tmp_path / "wav.scp").write_text(f"a {examples}/light.flac\n")
    assert status("graph", "--grammar", tmp_path / "g.jsgf", "--out", tmp_path / "g") == 0
    decode = ("decode", tmp_path, "--graph", tmp_path / "g", "--out", tmp_path / "out")
    assert status(*decode) == 2 and "while <room> is empty" in capsys.readouterr().err
    assert status(*decode, "--slot", f"room={tmp_path}/rooms") == 0
    assert (tmp_path / "out/text").read_text() == "a 请 打开 客厅 的 灯\n"
    (tmp_path / "text").write_text("a 请打开书房的灯\n")
    capsys.readouterr()
    assert status("diagnose", tmp_path, tmp_path / "out", "--json") == 0
    causes = json.loads(capsys.readouterr().out)["causes"]
    assert causes["acoustic"] and not causes["vocabulary"]
    recognizer = Recognizer.load(graph=tmp_path / "g", slots={"room": tmp_path / "rooms"})
    assert recognizer.transcribe(examples / "light.flac").slots == {"room": "客厅（一楼）"}


def test_lm_words_that_the_lexicon_lacks_are_pronounced(small, examples):
    words = Recognizer.load(graph=small).transcribe(examples / "light.flac").words
    assert [word.text for word in words] == ["请", "打开", "客厅的", "灯"]


def test_a_word_that_is_added_to_the_lexicon_survives_both_passes(tmp_path, examples, capsys):
    """Its rival is a homophone that the LMs know, but find rarer than an added word."""
    model, lm = Model.load(), train_lm([["请", "打开", "的", "灯"], ["克厅"]], 1)
    lm.costs[1 + lm.symbols.index("克厅")] = 10
    lm.costs[1 + UNKNOWN] = 30
    text = "请 q ing3\n打开 d a3 k ai1\n的 d e5\n灯 d eng1\n克厅 k e4 t ing1\n"
    model.with_parts(lexicon=Lexicon.from_text(text), lm=lm, rescoring_lm=lm).save(tmp_path / "m")
    (tmp_path / "more").write_text(text + "恪厅 k e4 t ing1\n")
    (tmp_path / "wav.scp").write_text(f"a {examples}/light.flac\n")
    given, graph = ("--model", tmp_path / "m"), ("--graph", tmp_path / "g")
    assert status("graph", *given, "--lexicon", tmp_path / "more", "--out", tmp_path / "g") == 0
    assert status("transcribe", examples / "light.flac", *given, *graph) == 0
    assert capsys.readouterr().out == "请打开恪厅的灯\n"
    assert status("decode", tmp_path, *given, *graph, "--out", tmp_path / "first") == 0
    assert status("rescore", tmp_path / "first", "--out", tmp_path / "second") == 0
    assert (tmp_path / "second/text").read_text() == "a 请 打开 恪厅 的 灯\n"


@pytest.mark.parametrize(
    ("graph", "word", "answer"),
    [
        ("small", "灯", "yes"),
        ("small", "打开 灯", "yes, as the words 打开 灯"),
        ("small", "打开灯", "no: the lexicon and the LM lack it"),
        ("small", "你好", "no: the LM lacks it"),
        ("small", "Москва", "no: the lexicon lacks it"),
        ("assistant", "客厅的灯", "yes, as the words 客厅 的 灯"),
        ("assistant", "灯客厅", "no: the grammar lacks it"),
        ("assistant", "打电话", "only in sentences with an open slot, once that is filled"),
    ],
)
def test_whether_a_word_can_be_recognised(request, rows, graph, word, answer):
    assert rows(request.getfixturevalue(graph), "--word", word)["can be recognised"] == answer


def test_a_words_part_and_a_large_grammar_are_drawn(assistant, rows, tmp_path):
    drawing = tmp_path / "a.dot"
    found = rows(assistant / "HCLG.fst", "--word", "卧室", "--draw", drawing)
    assert "卧室" in found["a sentence with it"]
    assert "uo4 e" in drawing.read_text() and "客厅" not in drawing.read_text()
    for path in (assistant, ASSISTANT):
        rows(path, "--draw", drawing)
        assert all(arc in drawing.read_text() for arc in ("客厅", "<contact>", "<wfst.number>"))


def test_inspect_opens_what_goes_into_a_graph_and_comes_out(assistant, small, rows, tmp_path):
    assert rows(assistant / "HCLG.fst")["states"] == rows(assistant)["states"]
    assert "SIL_0_e0" in rows(assistant / "HCLG.fst")["reads"]
    assert rows(assistant / "LG.fst")["reads"].split()[2] == "SIL,"
    assert rows(small / "own.arpa")["n-grams"].startswith("8 1-grams")
    assert rows(ROOT / "wfst_asr/models/mandarin/first-pass.lm")["kind"] == "n-gram LM"
    assert rows(small / "words.txt")["symbols"] == "4: 请, 打开, 客厅的, 灯"
    assert rows(ASSISTANT)["open slots"] == "<contact>"
    assert rows(LEXICON, "--word", "灯")["灯"] == "d eng1"
    texts = {
        "灯 d eng1\n": "lexicon",
        "请 打开 灯\n关 灯": "phrase list",
        "on\ngo up": "phrase list",
    }
    for text, kind in texts.items():
        (tmp_path / "a.txt").write_text(text)
        assert rows(tmp_path / "a.txt")["kind"] == kind
    (tmp_path / "cut.fst").write_bytes((assistant / "L.fst").read_bytes()[:-9])
    assert status("inspect", tmp_path / "cut.fst") == 2
