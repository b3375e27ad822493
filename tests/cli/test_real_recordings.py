"""Channels, odd names and bad items, from the command line."""

import io
import json
import os
import sys
from pathlib import Path

import numpy as np
import pytest

from tests.io.making import encoded, muxed
from wfst_asr import Recognizer
from wfst_asr.cli.main import main
from wfst_asr.io.audio import read_audio

LIGHT, WEATHER = "请打开客厅的灯", "今天北京的天气非常好"


@pytest.fixture(scope="module")
def voices(examples):
    return [read_audio(examples / f"{name}.flac")[:52000] for name in ("weather", "light")]


@pytest.fixture(scope="module")
def recognizer():
    return Recognizer.load()


@pytest.fixture
def run(tmp_path, voices, recognizer, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(Recognizer, "load", lambda *_, **__: recognizer)
    Path("call.wav").write_bytes(encoded(np.column_stack(voices), "wav"))

    def run(line, status=0):
        with pytest.raises(SystemExit) as end:
            main(line.split())
        output = capsys.readouterr()
        assert end.value.code == status, output.err
        return output

    return run


def records(output, *keys):
    return [tuple(map(json.loads(line).get, keys)) for line in output.out.splitlines()]


def test_a_speaker_on_each_channel(run):
    assert "call.wav has channels that differ" in run("transcribe call.wav").err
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
