"""graph and inspect, run as a user would."""

from pathlib import Path

import pytest

from tests.cli.test_lattice_tools import status
from wfst_asr import Recognizer
from wfst_asr.graph.flat import Graph
from wfst_asr.lexicon.lexicon import Lexicon
from wfst_asr.lm.arpa import write_lm
from wfst_asr.lm.kneser_ney import train_lm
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


def test_lm_words_that_the_lexicon_lacks_are_pronounced(small, examples):
    words = Recognizer.load(graph=small).transcribe(examples / "light.flac").words
    assert [word.text for word in words] == ["请", "打开", "客厅的", "灯"]


def test_a_word_that_is_added_to_the_lexicon_joins_the_models_lm(tmp_path, examples, rows):
    model, lm = Model.load(), train_lm([["请", "打开", "可", "听", "的", "灯"]] * 9, 2)
    entries = {word: model.lexicon.entries[word] for word in (*lm.words, "你好")}
    model.with_parts(lexicon=Lexicon(entries), lm=lm).save(tmp_path / "m")
    (tmp_path / "more").write_text(Lexicon(entries).to_text() + "恪厅 k e4 t ing1\n")
    given = ("--model", tmp_path / "m", "--lexicon", tmp_path / "more")
    assert status("graph", *given, "--out", tmp_path / "g") == 0
    assert Graph.load(tmp_path / "g").origin.added_words == ("恪厅",)
    assert rows(tmp_path / "g", "--word", "恪厅")["can be recognised"] == "yes"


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
