"""Folders, output files, slots, keywords and the microphone, from the command line."""

import io
import json
import shutil
import sys
from contextlib import contextmanager
from types import SimpleNamespace

import numpy as np
import pytest

from wfst_asr.cli.main import main
from wfst_asr.io import microphone
from wfst_asr.io.audio import read_audio

LIGHT, WEATHER = "请打开客厅的灯", "今天北京的天气非常好"
GRAMMAR = f"#JSGF V1.0; grammar g; public <on> = 请打开 <room> 的灯; public <talk> = {WEATHER};"
FILLED = "--grammar g.jsgf --slot room=rooms.txt"


@pytest.fixture
def run(tmp_path, examples, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for name, clip in {"a/x": "light", "b/x": "weather", "b/my talk": "light"}.items():
        (tmp_path / "in" / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(examples / f"{clip}.flac", tmp_path / "in" / f"{name}.flac")
    (tmp_path / "ref").write_text(f"a/x {LIGHT}\nb/x {WEATHER}\nmy_talk {LIGHT}吧\n")
    (tmp_path / "g.jsgf").write_text(GRAMMAR)
    (tmp_path / "rooms.txt").write_text("卧室\n客厅\n", "utf-16")
    (tmp_path / "keywords.txt").write_text("客厅的灯\n小智同学\n")

    def run(line, status=0):
        with pytest.raises(SystemExit) as end:
            main(line.split())
        output = capsys.readouterr()
        assert end.value.code == status, output.err
        return output.err if status else output.out

    return run


def records(text):
    return [json.loads(line) for line in text.splitlines()]


def as_pcm(examples, rate=16000):
    return (read_audio(examples / "light.flac", rate) * 32767).astype("<i2")


def test_a_folder_is_transcribed_with_slots_and_scored(run, tmp_path):
    output = run(f"transcribe in {FILLED} --format json")
    assert [(r["id"], r["intent"], r["slots"]) for r in records(output)] == [
        ("a/x", "on", {"room": "客厅"}),
        ("my talk", "on", {"room": "客厅"}),
        ("b/x", "talk", {}),
    ]
    forms = (
        output,
        json.dumps(records(output), indent=2),
        "".join(f"{r['id']}\t{r['text']}\n" for r in records(output)),
    )
    for form in forms:
        (tmp_path / "hyp").write_text(form, "utf-16")
        assert run("score ref hyp").startswith("CER 4.00% of 25 ")
    (tmp_path / "out").mkdir()
    for number, line in enumerate(output.splitlines()):
        (tmp_path / f"out/{number}.json").write_text(line)
    assert run("score ref out").startswith("CER 4.00% of 25 ")


@pytest.mark.parametrize(("format", "suffix"), [("text", "txt"), ("srt", "srt")])
def test_out_has_a_file_for_each_recording(run, tmp_path, format, suffix):
    assert run(f"transcribe in {FILLED} --format {format} --out out") == ""
    files = sorted(str(file.relative_to(tmp_path)) for file in tmp_path.glob("out/**/[!.]*.*"))
    assert files == [f"out/{name}.{suffix}" for name in ("a/x", "b/x", "my talk")]
    assert WEATHER in (tmp_path / files[1]).read_text()
    if format != "srt":
        assert run("score ref out").startswith("CER 4.00% of 25 ")


def test_out_does_not_overwrite_true_transcripts(run, tmp_path):
    (tmp_path / "in/a/x.txt").write_text("mine")
    assert "not be overwritten" in run(f"transcribe in/a {FILLED} --out in/a", 2)
    assert (tmp_path / "in/a/x.txt").read_text() == "mine"


def test_spot_goes_on_after_a_bad_file(run, tmp_path, capsys):
    (tmp_path / "in/a/bad.wav").write_text("not audio")
    with pytest.raises(SystemExit) as end:
        main(["spot", "in", "--keywords", "keywords.txt"])
    output = capsys.readouterr()
    assert end.value.code == 2 and "bad.wav" in output.err
    hits = records(output.out)
    assert [(hit["id"], hit["keyword"]) for hit in hits] == [
        ("a/x", "客厅的灯"),
        ("my talk", "客厅的灯"),
    ]
    assert list(hits[0]) == ["id", "keyword", "start", "end", "confidence"]


def test_stream_reports_keywords(run, examples, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(as_pcm(examples).tobytes())))
    (hit,) = records(run("stream --keywords keywords.txt --format json"))
    assert hit["keyword"] == "客厅的灯" and hit["start"] < hit["end"] < hit["time"]


class FakeSounddevice:
    """One microphone, which records only at 48 kHz. After its samples, the user presses Ctrl-C."""

    class PortAudioError(Exception):
        pass

    def __init__(self, samples, unplugged=False):
        self.samples, self.unplugged, self.closed = samples, unplugged, False

    def query_devices(self, device, kind):
        if device not in (None, 3):
            raise ValueError("No input device matching")
        return {"default_samplerate": 48000.0}

    def check_input_settings(self, device, channels, dtype, samplerate):
        if samplerate != 48000:
            raise self.PortAudioError("Invalid sample rate")

    @contextmanager
    def InputStream(self, samplerate, blocksize, device, channels, dtype, callback):
        assert (samplerate, channels, dtype) == (48000, 1, "int16")
        for block in np.split(self.samples, range(blocksize, len(self.samples), blocksize)):
            callback(block[:, None], len(block), None, SimpleNamespace(input_overflow=False))
        try:
            yield self
        finally:
            self.closed = True

    @property
    def active(self):
        if self.unplugged:
            return False
        raise KeyboardInterrupt


def test_the_microphone(run, examples, monkeypatch):
    monkeypatch.setattr(microphone, "_PATIENCE", 0.01)
    monkeypatch.setitem(
        sys.modules, "sounddevice", fake := FakeSounddevice(as_pcm(examples, 48000))
    )
    last = records(run(f"stream --mic --device 3 {FILLED} --format json"))[-1]
    assert (last["text"], last["intent"], last["slots"]) == (LIGHT, "on", {"room": "客厅"})
    assert fake.closed
    assert "lists the devices" in run("stream --mic --device USB", 2)
    fake.unplugged = True
    assert "unplugged" in run("stream --mic --grammar keywords.txt", 2)
    monkeypatch.setitem(sys.modules, "sounddevice", None)
    assert "wfst-asr[mic]" in run("stream --mic", 2)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("transcribe in --format srt", "with --out"),
        ("transcribe in --grammar g.jsgf --slot room", "NAME=FILE"),
        (f"transcribe in {FILLED} --slot room=ref", "twice"),
        ("transcribe in --grammar g.jsgf", "<room> is not defined"),
        ("stream --keywords keywords.txt --grammar g.jsgf", "only its phrases"),
        ("stream --device 1", "needs --mic"),
        ("spot in --keywords keywords.txt --threshold 50", "between 0 and 1"),
    ],
)
def test_mistakes_get_one_message(run, line, cause):
    (message,) = run(line, 2).splitlines()
    assert cause in message


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('{"id": "a/x", "text": "灯"}\n\n{"id": "a/x", "text": "等"}', "hyp:3: two different"),
        ('{"final": true, "text": "灯"}', "hyp:1: expected an object with `id`"),
        ('{"id": "a/x", "text": "灯"}\n{"id": "b', "hyp:2: is not JSON"),
    ],
)
def test_bad_json_is_not_scored(run, tmp_path, text, cause):
    (tmp_path / "hyp").write_text(text)
    assert cause in run("score ref hyp", 2)
