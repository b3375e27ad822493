"""Under a grammar: other speech is rejected, and each command is reported with its times."""

import json
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
import soundfile

from tests.conftest import ROOT
from wfst_asr import Recognizer
from wfst_asr.cli.main import main
from wfst_asr.formats.transcripts import render_transcript
from wfst_asr.io.audio import read_audio
from wfst_asr.models.archive import Model
from wfst_asr.models.graphs import custom_graph
from wfst_asr.recognition.rejection import Rejector

ASSISTANT, CONTACTS = ROOT / "lm" / "assistant.jsgf", {"contact": ["张伟"]}
LIGHT, MEETING = "请打开客厅的灯", "我们明天下午三点在学校开会"


@pytest.fixture(scope="module")
def assistant():
    return Recognizer.load(grammar=ASSISTANT, slots=CONTACTS)


@pytest.fixture(scope="module")
def said(examples):
    return {name: read_audio(examples / f"{name}.flac") for name in ("light", "meeting", "city")}


def pause(seconds):
    return np.random.default_rng(0).normal(0, 1e-4, round(seconds * 16000)).astype(np.float32)


def in_file(recognizer, *parts):
    return list(recognizer.transcribe(np.concatenate(parts)).commands)


def in_stream(recognizer, *parts):
    stream = recognizer.stream()
    updates = stream.feed(np.concatenate(parts)) + stream.finish()
    return [command for update in updates if update.final for command in update.final.commands]


def spoken(recognizer, clip):
    """The clip without the silence around it, cut in two before its third word."""
    words = recognizer.transcribe(clip).words
    return np.split(clip, [160 * words[0].start, 160 * words[2].start, 160 * words[-1].end])[1:3]


def test_a_result_tells_a_command_from_other_speech_and_from_silence(assistant, said):
    command, other, silence = map(assistant.transcribe, (said["light"], said["city"], pause(2)))
    assert (command.text, command.rejected) == (LIGHT, False)
    assert (other.text, other.rejected, other.commands) == ("", True, ())
    assert command.mismatch < assistant.model.settings.reject_threshold < other.mismatch
    assert (silence.text, silence.rejected, silence.mismatch) == ("", False, None)
    forced = assistant.with_grammar([LIGHT], reject=False).transcribe(said["city"])
    assert (forced.text, forced.rejected) == (LIGHT, False) and forced.mismatch > 15


@pytest.mark.parametrize("heard", [in_file, in_stream])
@pytest.mark.parametrize("rounds", [1, 6])
def test_each_command_is_reported_with_its_times(assistant, said, heard, rounds):
    parts = [said["meeting"], said["light"], pause(1), said["city"], pause(0.7)] * rounds
    found = heard(assistant, *parts)
    assert [(c.text, c.intent) for c in found] == [(MEETING, "meeting"), (LIGHT, "switch")] * rounds
    starts = np.cumsum([0, *map(len, parts)])[:-1].reshape(-1, 5)[:, :2].ravel() / 16000
    alone = [in_file(assistant, part)[0] for part in parts[:2]] * rounds
    for command, start, own in zip(found, starts, alone, strict=True):
        assert command[3:5] == pytest.approx((start + own.start, start + own.end), abs=0.1)


@pytest.mark.parametrize("heard", [in_file, in_stream])
def test_commands_in_quick_succession_do_not_merge(assistant, said, heard):
    light, meeting = (spoken(assistant, said[name]) for name in ("light", "meeting"))
    found = heard(assistant, pause(0.5), *light, pause(0.25), *meeting, pause(0.5))
    assert [command.text for command in found] == [LIGHT, MEETING]


@pytest.mark.parametrize("heard", [in_file, in_stream])
@pytest.mark.parametrize(("seconds", "lead"), [(0.3, 0.5), (1, 0.5), (1.5, 28.5), (1.5, 58.5)])
def test_a_pause_does_not_split_a_command(assistant, said, heard, seconds, lead):
    head, tail = spoken(assistant, said["light"])
    found = heard(assistant, pause(lead), head, pause(seconds), tail, pause(3))
    assert [command.text for command in found] == [LIGHT]


@pytest.mark.parametrize("heard", [in_file, in_stream])
@pytest.mark.parametrize("before", ["city", "train", "thanks"])
def test_nor_does_it_after_other_speech(assistant, said, examples, heard, before):
    head, tail = spoken(assistant, said["light"])
    other = read_audio(examples / f"{before}.flac")[:-16000]
    found = heard(assistant, other, pause(0.6), head, pause(1.5), tail, pause(3))
    assert [command.text for command in found] == [LIGHT]


def test_pieces_cover_a_recording_and_do_not_depend_on_threads(assistant, said):
    audio = np.concatenate([said["light"], pause(2), said["city"]] * 8)
    pieces = list(assistant.pieces(audio))
    assert pieces == list(assistant.pieces(audio, jobs=2))
    ends = [0, *(piece.end for piece in pieces)]
    assert [*(piece.start for piece in pieces), len(audio) / 16000] == pytest.approx(ends)


def test_json_lists_the_commands_as_they_are_written(assistant, said):
    audio = np.concatenate([said["city"], said["meeting"], said["light"]])
    result = assistant.with_presentation(script="traditional").transcribe(audio)
    record = json.loads(render_transcript("json", "a", result))
    first, second = record["commands"]
    assert (record["intent"], record["slots"]) == ("meeting", first["slots"])
    assert (second["text"], second["intent"]) == ("請打開客廳的燈", "switch")
    assert first["start"] == record["words"][0]["start"] < first["end"] < second["start"]
    assert record["rejected"] is False and record["mismatch"] < 15


def test_a_graph_stored_from_a_grammar_behaves_as_the_grammar(assistant, said, tmp_path):
    custom_graph(assistant.model, grammar=ASSISTANT).save(tmp_path / "graph")
    stored = Recognizer.load(graph=tmp_path / "graph", slots=CONTACTS)
    for clip in said.values():
        assert stored.transcribe(clip) == assistant.transcribe(clip)


@pytest.mark.parametrize("name", ["default", "gmm"])
def test_a_model_that_stores_no_threshold_gets_that_of_its_kind(name):
    model = Model.load(name)
    older = model.with_settings(replace(model.settings, reject_threshold=None))
    assert Rejector(older).threshold == model.settings.reject_threshold
    own = model.with_settings(replace(model.settings, reject_threshold=7.5))
    assert Rejector(own).threshold == 7.5


def test_decode_rejects_and_parts_commands_under_a_stored_grammar(said, tmp_path):
    corpus, graph = tmp_path / "corpus", tmp_path / "graph"
    corpus.mkdir()
    soundfile.write(corpus / "two.wav", np.concatenate([said["light"], said["meeting"]]), 16000)
    soundfile.write(corpus / "other.wav", said["city"], 16000)
    custom_graph(Model.load(), grammar=[LIGHT, MEETING]).save(graph)

    def texts(*flags):
        out = tmp_path / "out"
        with suppress(SystemExit):
            main(["decode", *map(str, (corpus, "--graph", graph, "--out", out, *flags))])
        rows = (line.partition(" ") for line in (out / "text").read_text("utf-8").splitlines())
        return {name: words.replace(" ", "") for name, _, words in rows}

    assert texts() == {"two": LIGHT + MEETING, "other": ""}
    assert texts("--no-reject")["other"]


@pytest.mark.parametrize("margin", [0, 0.4])
def test_an_answer_of_one_syllable_gets_through(assistant, said, margin):
    clip = said["light"]
    last = assistant.transcribe(clip).words[-1]
    word = clip[160 * last.phones[-2].start : 160 * last.end]
    answers = assistant.with_grammar(["是", "不", "灯"])
    assert [c.text for c in in_file(answers, pause(margin), word, pause(margin))] == ["灯"]
    assert answers.transcribe(clip).rejected
    assert not answers.transcribe(100 * pause(0.4 + margin)).words
