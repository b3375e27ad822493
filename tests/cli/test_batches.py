"""`transcribe` on many recordings: several formats, resuming, processes and the progress bar."""

import json
import os
import pickle
import pty
import re
import shutil
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
import soundfile

from wfst_asr import Recognizer
from wfst_asr.cli.main import main
from wfst_asr.corpus.channels import Side
from wfst_asr.io import atomic
from wfst_asr.io.audio import read_audio
from wfst_asr.recognition import batch

NAMES = ["city", "light", "weather"]


@pytest.fixture
def heard(examples, tmp_path, monkeypatch):
    """Runs `transcribe in --out out`, and returns the ids that it recognised."""
    monkeypatch.chdir(tmp_path)
    Path("in").mkdir()
    for name in NAMES:
        shutil.copy(examples / f"{name}.flac", "in")
    ids, pieces_of = [], batch.pieces_of
    monkeypatch.setattr(batch, "pieces_of", lambda *all: ids.append(all[-1]) or pieces_of(*all))

    def run(options, status=0):
        ids.clear()
        with pytest.raises(SystemExit) as end:
            main(f"transcribe in --out out --jobs 1 {options}".split())
        assert end.value.code == status
        return ids

    return run


def test_several_formats_are_recognised_once_and_resume_keeps_corrections(heard):
    assert heard("--format srt,json") == NAMES
    assert json.loads(Path("out/light.json").read_text())["text"] == "请打开客厅的灯"
    assert "请打开客厅的灯" in Path("out/light.srt").read_text()
    Path("out/light.srt").write_text("corrected")
    assert heard("--format json,srt --resume") == []
    Path("out/light.json").unlink()
    assert heard("--format srt,json --resume") == ["light"]
    assert Path("out/light.srt").read_text() == "corrected"
    assert heard("--format srt --resume --written", 2) == []
    assert heard("--format srt --resume --overwrite") == ["light"]


def test_resume_does_again_what_had_other_settings_or_other_audio(heard):
    Path("hot").write_text("张伟")
    assert heard("--resume --hotwords hot") == NAMES
    Path("hot").rename("moved")
    assert heard("--resume --hotwords moved") == []
    Path("moved").write_text("李娜")
    assert heard("--resume --hotwords moved") == NAMES
    shutil.copy("in/city.flac", "in/light.flac")
    assert heard("--resume --hotwords moved", 2) == []
    assert heard("--resume --hotwords moved --overwrite") == ["light"]


def test_resume_notices_a_small_edit_in_a_large_recording(heard):
    samples = np.pad(read_audio("in/light.flac"), (0, 2_000_000))
    soundfile.write("in/long.wav", samples, 16000)
    heard("")
    samples[40_000:41_000] = 0
    soundfile.write("in/long.wav", samples, 16000)
    assert heard("--resume") == ["long"]


def test_a_run_that_ended_between_the_record_and_the_file_is_completed(heard, monkeypatch):
    def interrupt(path, _):
        if path.name == "light.txt":
            raise KeyboardInterrupt

    heard("")
    with monkeypatch.context() as patched:
        patched.setattr(atomic, "keep_permissions", interrupt)
        heard("--written", 130)
    assert heard("--written --resume") == ["light", "weather"]
    assert Path("out/light.txt").read_text() == "请打开客厅的灯。\n"


@pytest.mark.parametrize("options", ["--resume", "--format srt,json", "--format srt, --out x"])
def test_options_that_do_not_fit_are_refused(examples, options, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["transcribe", str(examples), *options.split()])
    assert re.search("needs? --out|--format is one of", capsys.readouterr().err)


def test_processes_give_the_same_lines_and_a_terminal_shows_the_hours(heard, capsys):
    Path("in/broken.wav").write_text("not audio")
    soundfile.write("in/quiet.wav", np.zeros(8000 * 170), 8000)
    with pytest.raises(SystemExit, match="2"):
        main(["transcribe", "in", "--jobs", "1", "--format", "json"])
    alone = capsys.readouterr()
    assert "hours" not in alone.err
    screen, terminal = pty.openpty()
    command = [sys.executable, "-m", "wfst_asr", "transcribe", "in", "--jobs=2", "--format=json"]
    settings = os.environ | {"TERM": "xterm", "COLUMNS": "100"}
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=terminal, env=settings) as run:
        os.close(terminal)
        shown = b""
        with suppress(OSError), open(screen, "rb", buffering=0) as file:  # noqa: PTH123
            while block := file.read(4096):
                shown += block
        assert (run.stdout.read().decode(), run.wait()) == (alone.out, 2)
    assert re.search(r"0\.0\d of 0\.05 hours.*left", shown.decode()) and b"broken.wav" in shown


@pytest.mark.parametrize(
    "settings",
    [
        {"hotwords": ["客厅"], "written": True, "script": "traditional", "fillers": False},
        {
            "grammar": "#JSGF V1.0; grammar g; public <on> = 请打开 <room> 的灯;",
            "slots": {"room": ["客厅", "卧室"]},
        },
    ],
)
def test_a_pipeline_can_travel_to_a_worker(examples, settings):
    pipeline = Recognizer.load(**settings).pipeline
    sides = [Side("light", examples / "light.flac", None, "light")]
    [here] = batch.transcribe_all(pipeline, sides)
    assert here.words
    assert [here] == list(batch.transcribe_all(pickle.loads(pickle.dumps(pipeline)), sides))


def test_resume_notices_an_edit_to_what_a_grammar_imports(heard):
    Path("main.jsgf").write_text("#JSGF V1.0; grammar main; import <lib.*>; public <on> = <say>;")
    for tag in ("one", "two"):
        Path("lib.jsgf").write_text(f"#JSGF V1.0; grammar lib; public <say> = 请打开 {{{tag}}};")
        assert heard("--resume --grammar main.jsgf") == NAMES
    assert heard("--resume --grammar main.jsgf") == []
