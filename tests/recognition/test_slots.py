"""What a slot's list may hold, and what a result says of the entry that was heard."""

import json
import random
import shutil
from pathlib import Path

import pytest

from wfst_asr import InputError, Recognizer
from wfst_asr.cli.main import main
from wfst_asr.corpus.read import read_corpus
from wfst_asr.formats.transcripts import render_transcript
from wfst_asr.io.audio import read_audio

GRAMMAR = "public <switch> = 请 <action> <name>; <action> = 打开 {on} | 关闭 {off};"


@pytest.fixture(scope="module")
def heard(examples):
    recognizer = Recognizer.load(grammar=GRAMMAR)
    return lambda names: recognizer.transcribe(examples / "light.flac", slots={"name": names})


@pytest.mark.parametrize(
    "names",
    [
        {"客厅的灯": "light.1", "电视,大": 2, "空调": None},
        '// exported\n{"客厅的灯": "light.1", "电视": 2}',
        "电视 {2}\n客厅的灯 {light.1}\n",
    ],
)
def test_a_result_has_the_name_and_its_id(heard, tmp_path, names):
    if isinstance(names, str):
        (tmp_path / "names").write_text(names, "utf-16")
        names = tmp_path / "names"
    result = heard(names)
    assert result.slots == {"action": "on", "name": "light.1"}
    said = [("action", "on", "打开"), ("name", "light.1", "客厅的灯")]
    assert [entity[:3] for entity in result.entities] == said
    assert result.commands[0].entities == result.entities


def test_an_id_is_a_string_or_a_whole_number(heard):
    with pytest.raises(InputError, match="the id of 电视 must be"):
        heard({"电视": ["a"]})


@pytest.mark.parametrize(
    ("names", "values"),
    [
        (["客厅的灯", "电视", "客厅的登"], {"客厅的灯", "客厅的登"}),
        ({"客厅的灯": "a", "💡客厅的灯": "b", "客厅的登": "c"}, {"a", "b", "c"}),
        (["客厅的灯 {a}", "客厅的灯 {b}"], {"a", "b"}),
        (["客厅的灯 {a}", "客厅的登 {a}", "电视 {b}"], {"a"}),
    ],
)
def test_entries_that_sound_the_same_are_reported(heard, names, values):
    entity = json.loads(render_transcript("json", "a", heard(names)))["entities"][1]
    others = [other["value"] for other in entity["homophones"]]
    assert sorted([entity["value"], *others]) == sorted(values)
    assert 0.6 / len(values) < entity["confidence"] <= 1 / len(values)


@pytest.mark.parametrize("name", ["💡客厅的灯", "ライト客厅的灯", "客厅的灯 Лампа"])
def test_an_entry_is_heard_by_what_can_be_said_and_a_bad_one_is_left_out(heard, caplog, name):
    result = heard(["☃", name, "{a}", "电视:5000", "长" * 2000])
    assert result.slots["name"] == name
    assert all(f"slot name:{line}:" in caplog.text for line in (1, 3, 4, 5))


@pytest.mark.parametrize("name", ["客厅的窗", "卧厅的灯", "客房的灯", "客厅的灯带", "客厅的"])
def test_an_entry_that_differs_in_a_syllable_is_rejected(heard, name):
    result = heard([name, "电视"])
    assert result.rejected and not result.words and not result.slots
    both = heard([name, "客厅的灯"]).entities[1]
    assert both.value == "客厅的灯" and both.confidence > 0.9


def test_confidence_falls_where_a_choice_is_forced(examples):
    forced = Recognizer.load(grammar=GRAMMAR, reject=False, slots={"name": ["客厅的窗"]})
    action, name = forced.transcribe(examples / "light.flac").entities
    assert action.confidence > 0.9 and name.confidence < 0.2


@pytest.mark.parametrize(
    ("phrase", "is_accepted"),
    [("请打开客厅的窗", False), ("请打扫客厅的灯", False), ("打开客厅的灯", True)],
)
def test_fixed_words_are_judged_too_in_files_and_streams(examples, phrase, is_accepted):
    recognizer = Recognizer.load(grammar=[phrase, "关闭电视"])
    audio, stream = read_audio(examples / "light.flac"), recognizer.stream()
    finals = [update.final for update in stream.feed(audio) + stream.finish() if update.final]
    for result in (recognizer.transcribe(audio), *finals):
        assert (result.text, result.rejected) == (phrase * is_accepted, not is_accepted)
    assert len(finals) == 1


@pytest.mark.parametrize(("name", "text"), [("客厅的窗", ""), ("客厅的灯", "请打开客厅的灯")])
def test_decoding_and_rescoring_reject_the_same(examples, tmp_path, monkeypatch, name, text):
    monkeypatch.chdir(tmp_path)
    Path("corpus").mkdir()
    shutil.copy(examples / "light.flac", "corpus")
    Path("home.jsgf").write_text(GRAMMAR, "utf-8")
    Path("names").write_text(json.dumps({name: "id"}))
    for line in (
        "graph --grammar home.jsgf --out graph",
        "decode corpus --graph graph --slot name=names --out first --jobs 1",
        "rescore first --out second --jobs 1",
    ):
        with pytest.raises(SystemExit, match="0"):
            main(line.split())
    assert "".join(Path("second/text").read_text("utf-8").split()) == "light" + text


def test_a_poorly_heard_entry_survives_in_a_long_list(data):
    plain = Recognizer.load(grammar="public <find> = [打开] <place>;", reject=False)
    words = sorted(word for word in plain.model.lexicon.entries if len(word) == 3)
    (clip,) = (u for u in read_corpus(data / "commands-dev") if u.text == "嗯城隍庙电脑城")
    places = [clip.text, *random.Random(0).sample(words, 5000)]
    assert plain.transcribe(clip.samples(), slots={"place": places}).text == clip.text
