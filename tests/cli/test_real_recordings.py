"""Channels, odd names and bad items, from the command line."""

import io
import json
import os
import sys
from pathlib import Path

import numpy as np
import pytest
import srt

from tests.io.making import encoded, muxed
from wfst_asr import InputError, Recognizer
from wfst_asr.io.audio import read_audio
from wfst_asr.io.textgrid import read_textgrid

LIGHT, WEATHER = "请打开客厅的灯", "今天北京的天气非常好"


@pytest.fixture(scope="module")
def voices(examples):
    return [read_audio(examples / f"{name}.flac")[:52000] for name in ("weather", "light")]


@pytest.fixture(scope="module")
def recognizer():
    return Recognizer.load()


@pytest.fixture
def run(tmp_path, voices, recognizer, monkeypatch, exiting):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(Recognizer, "load", lambda *_, **__: recognizer)
    Path("call.wav").write_bytes(encoded(np.column_stack(voices), "wav"))
    return exiting


def records(output, *keys):
    return [tuple(map(json.loads(line).get, keys)) for line in output.out.splitlines()]


def test_a_speaker_on_each_channel(run):
    assert sorted(run("transcribe call.wav").out.split()) == [WEATHER, LIGHT]
    mixed = run("transcribe call.wav --channel mix --format json")
    assert WEATHER not in mixed.out and "channel" not in mixed.out
    assert run("transcribe call.wav --channel 2") == (LIGHT + "\n", "")
    each = run("transcribe call.wav --channel each --format json")
    assert records(each, "id", "channel", "text") == [("call", 1, WEATHER), ("call", 2, LIGHT)]
    Path("hyp").write_text(each.out)
    Path("ref").write_text(f"call.1 {WEATHER}\ncall.2 {LIGHT}")
    assert run("score ref hyp").out.startswith("CER 0.00% of 17 ")
    assert "has 2 channels" in run("transcribe call.wav --channel 3", 2).err
    assert "counted from 1" in run("transcribe call.wav --channel 0", 2).err
    assert "takes one channel" in run("transcribe call.wav --channel each --format srt", 2).err


def test_keywords_on_each_channel(run):
    Path("keywords").write_text("北京\n客厅\n")
    hits = records(run("spot call.wav --keywords keywords --channel each"), "channel", "keyword")
    assert hits == [(1, "北京"), (2, "客厅")]
    assert sorted(records(run("spot call.wav --keywords keywords"), "channel", "keyword")) == hits


@pytest.fixture
def talk(run, voices):
    """The second speaker, both at once, and the first. Each leaks into the other's channel."""
    first, second = voices[0], np.pad(voices[1], (0, 52000 - len(voices[1])))
    one = np.concatenate([0 * first, np.roll(first, -4000), first])
    other = np.concatenate([second, np.roll(second, 4000), 0 * first])
    Path("talk.wav").write_bytes(
        encoded(np.column_stack([one + other / 20, other + one / 20]), "wav")
    )


def test_a_call_is_one_transcript_in_order_of_time(run, talk, recognizer):
    record = json.loads(run("transcribe talk.wav --format json").out)
    assert record["text"].split() == [LIGHT, WEATHER, LIGHT, WEATHER]
    starts = [word["start"] for word in record["words"]]
    assert starts == sorted(starts)
    said = ["".join(w["word"] for w in record["words"] if w["channel"] == n) for n in (1, 2)]
    assert said == [2 * WEATHER, 2 * LIGHT]
    rows = [line.split() for line in run("transcribe talk.wav --format ctm").out.splitlines()]
    assert ["".join(row[4] for row in rows if row[1] == n) for n in "12"] == said
    cues = [cue.content for cue in srt.parse(run("transcribe talk.wav --format srt").out)]
    assert cues == [f"[2] {LIGHT}", f"[1] {WEATHER}"] * 2
    assert f"<v Channel 2>{LIGHT}\n" in run("transcribe talk.wav --format vtt").out
    Path("grid").write_text(run("transcribe talk.wav --format textgrid").out)
    tiers = {
        name: "".join(i.label for i in own) for name, own, _ in read_textgrid(Path("grid")).tiers
    }
    assert [tiers[f"channel {n} - words"] for n in (1, 2)] == said

    written = recognizer.with_presentation(written=True).transcribe(
        Path("talk.wav").read_bytes(), 2
    )
    assert written.text.split() == [LIGHT + "。", WEATHER + "。"] * 2
    assert {word.channel for word in recognizer.transcribe("talk.wav", channel="mix").words} == {
        None
    }
    with pytest.raises(InputError, match="this is a call"):
        recognizer.nbest("talk.wav")


def test_each_command_of_a_call_has_its_channel(run, talk, recognizer):
    result = (
        recognizer.with_grammar([LIGHT, WEATHER]).with_presentation(True).transcribe("talk.wav")
    )
    said = [(command.channel, command.text.rstrip("。")) for command in result.commands]
    assert said == [(2, LIGHT), (1, WEATHER)] * 2


def test_a_kaldi_directory_with_segments_of_a_call(run, talk):
    Path("data").mkdir()
    Path("data/wav.scp").write_text("rec talk.wav")
    Path("data/segments").write_text(
        "a2 rec 6.5 9.75\nb1 rec 0 3.25\na1 rec 3.25 6.5\nb2 rec 3.5 6.5"
    )
    Path("data/utt2spk").write_text("a1 a\na2 a\nb1 b\nb2 b")
    expected = {"a2": WEATHER, "b1": LIGHT, "a1": WEATHER, "b2": LIGHT}
    assert dict(map(str.split, run("transcribe data").out.splitlines())) == expected
    run("decode data --out decoded")
    lines = Path("decoded/text").read_text().splitlines()
    assert {line[:2]: line[2:].replace(" ", "") for line in lines} == expected

    Path("data/wav.scp").write_text("r-A talk.wav\nr-B talk.wav")
    Path("data/segments").write_text("a2 r-A 6.5 9.75\nb1 r-B 0 3.25\na1 r-A 3.25 6.5")
    Path("data/reco2file_and_channel").write_text("r-A sw02001 A\nr-B sw02001 B")
    rows = [line.split() for line in run("transcribe data --format ctm").out.splitlines()]
    places = [(file, side, float(start)) for file, side, start, *_ in rows]
    assert places == sorted(places) and {place[0] for place in places} == {"sw02001"}
    assert ["".join(row[4] for row in rows if row[1] == n) for n in "AB"] == [2 * WEATHER, LIGHT]
    assert 3.25 < places[0][2] < 4.25


def test_a_whole_call_in_a_corpus_is_not_garbled(run, talk):
    Path("m").write_text(json.dumps({"audio": "talk.wav", "text": (LIGHT + WEATHER) * 2}))
    run("decode m --out decoded")
    run("rescore decoded --out rescored")
    lines = Path("rescored/text").read_text().replace(" ", "").split()
    assert lines == ["talk.1" + 2 * WEATHER, "talk.2" + 2 * LIGHT]
    for command in ("align m --out grids", "train m --out a.model --whole-word"):
        assert "talk is left out: it has a speaker on each channel" in run(command, 2).err
    run("align m --out grids --channel mix --force")


def test_ctm_is_sorted_for_sclite(run, voices):
    Path("Z.wav").write_bytes(encoded(voices[1], "wav"))
    output = run("transcribe call.wav Z.wav --channel each --format ctm").out
    rows = [(id, n, float(start)) for id, n, start, *_ in map(str.split, output.splitlines())]
    assert rows == sorted(rows)
    assert {row[:2] for row in rows} == {("Z", "1"), ("call", "1"), ("call", "2")}


def test_odd_names_work_and_a_bad_one_costs_only_itself(run, voices):
    names = [os.fsdecode(name.encode("gbk")) for name in ("会议.wav", "长" * 90 + ".wav")]
    for name in names:
        Path(name).write_bytes(encoded(voices[1], "wav"))
    error = run(f"transcribe absent.wav {' '.join(names)} --format json --out out", 2).err
    assert "absent.wav: cannot be read" in error and "1 of 3 inputs failed" in error
    results = [json.loads(file.read_bytes()) for file in Path("out").glob("*.json")]
    assert {r["id"]: r["text"] for r in results} == {"会议": LIGHT, "长" * 90: LIGHT}


def test_a_corpus_with_a_long_id_a_nul_and_channels(run):
    rows = [{"audio": name, "id": "长" * 90, "channel_selector": 1} for name in ("call.wav",) * 2]
    Path("m").write_text("\n".join(map(json.dumps, [{"audio": "a\0b.wav"}, *rows])))
    assert "a\\0b.wav: cannot be read" in run("decode m --out out", 2).err
    run("rescore out --out again")
    assert Path("again/text").read_text().replace(" ", "") == "长" * 90 + LIGHT + "\n"
    assert "error: " + str(Path.cwd() / "a\\0b.wav") in run("validate m", 2).out


def test_late_and_joined_audio_is_heard_as_it_is_alone(recognizer, voices):
    late = recognizer.transcribe(muxed([[(20, voices[0])]], "mka", video=True))
    assert (late.text, late.words[0].start) == (WEATHER, pytest.approx(2063, abs=10))
    joined = encoded(voices[0] / 50 + 0.05, "wav") + encoded(voices[1], "flac")
    assert recognizer.transcribe(joined).text == WEATHER + LIGHT


def test_a_stream_with_an_offset(recognizer, voices):
    stream = recognizer.stream()
    *partial, final = stream.feed(voices[1] / 50 + 0.3) + stream.finish()
    assert final.text == LIGHT and "客厅" in partial[-1].text


def test_output_is_utf8_whatever_the_locale(run, monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(output := io.BytesIO(), "latin-1"))
    run("transcribe call.wav --channel 2")
    assert output.getvalue().decode() == LIGHT + "\n"


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
@pytest.mark.parametrize("line", ["--version", "validate . --no-audio"])
def test_a_full_disk_is_one_line_of_error(run, monkeypatch, line):
    with Path("/dev/full").open("w") as full:
        monkeypatch.setattr(sys, "stdout", full)
        error = run(line, 2).err
    assert error == "error: standard output cannot be written: No space left on device\n"
