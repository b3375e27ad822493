"""The wheel as a new user gets it: no extras, no test libraries, and the newest of everything.

`make test-install` runs this. It is not among the ordinary tests, since it makes environments and
downloads the accurate model. A Python that is not on PATH comes from conda-forge, by micromamba.
"""

import json
import os
import shutil
import subprocess
import sys
import tomllib
import zipfile
from dataclasses import dataclass
from pathlib import Path

import av
import numpy as np
import pytest
import soundfile

from tests import offline
from tests.conftest import ROOT
from tests.release.test_behaviour import HEARD
from wfst_asr.io.audio import read_audio

PYTHONS = ("3.14", "3.11")
OFFLINE = [sys.executable, offline.__file__] if offline.is_possible() else []
PLATFORMS = ["x86_64-apple-darwin", "aarch64-apple-darwin", "windows", "aarch64-manylinux_2_28"]


def call(*command, **options):
    result = subprocess.run(command, capture_output=True, **options)
    assert result.returncode == 0, result.stderr.decode()
    return result.stdout.decode()


@dataclass
class Installed:
    """Runs commands outside the checkout, with a home of their own and no network."""

    folder: Path

    def __call__(self, line, online=False, **options):
        ours = ("PYTHON", "ORT_", "NUMBA_", "WFST_ASR_", "MAKE")
        environment = {name: own for name, own in os.environ.items() if not name.startswith(ours)}
        home, path = self.folder / "home", f"{self.folder}/venv/bin:{os.environ['PATH']}"
        environment |= {"HOME": str(home), "XDG_CACHE_HOME": str(home / ".cache"), "PATH": path}
        command = [*([] if online else OFFLINE), *line.split()]
        options |= {"cwd": self.folder, "env": environment, "capture_output": True}
        result = subprocess.run(command, **options)
        # A library's warning is often the first sign that its next release will break us.
        assert result.returncode == 0 and b"Warning: " not in result.stderr, result.stderr.decode()
        return result.stdout.decode()


@pytest.fixture(scope="session")
def wheel(tmp_path_factory):
    """Built from a copy of what git has, so that no stray file stands in for a missing one."""
    copy = tmp_path_factory.mktemp("source")
    for name in call("git", "ls-files", "-z", cwd=ROOT).split("\0")[:-1]:
        (copy / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, copy / name)
    call(sys.executable, "-m", "pip", "wheel", "--no-deps", "--wheel-dir", copy / "dist", copy)
    return next(copy.glob("dist/*.whl"))


@pytest.fixture(scope="session", params=PYTHONS)
def run(request, wheel, tmp_path_factory):
    version, folder = request.param, tmp_path_factory.mktemp("user")
    python = shutil.which(f"python{version}")
    if not python or subprocess.run([python, "-V"], capture_output=True).returncode:
        call("micromamba", "create", "-yp", folder / "py", "-c", "conda-forge", f"python={version}")
        python = folder / "py/bin/python"
    call(python, "-m", "venv", folder / "venv")
    # A user may have no compiler, so whatever pip would choose must be a wheel.
    report = folder / "installed.json"
    environment = {name: own for name, own in os.environ.items() if name != "PYTHONPATH"}
    call(folder / "venv/bin/pip", "install", "--report", report, wheel, env=environment)
    files = [own["download_info"]["url"] for own in json.loads(report.read_bytes())["install"]]
    assert [file for file in files if not file.endswith(".whl")] == []
    for name in ("examples", "lm", "scripts"):
        shutil.copytree(ROOT / name, folder / name)
    shutil.copy(ROOT / "Makefile", folder)
    yield Installed(folder)
    assert {path.name for path in folder.glob("home/.cache/*")} <= {"wfst-asr", "huggingface"}


def texts(lines):
    return {name: "".join(words) for name, *words in map(str.split, lines.splitlines())}


def rescorers(folder):
    """The names of those that gave some hypothesis a cost."""
    lines = map(json.loads, (folder / "nbest.jsonl").read_bytes().splitlines())
    costs = [own["rescorers"] for line in lines for own in line["hypotheses"]]
    return {name for own in costs for name, cost in own.items() if cost}


def test_the_wheel_has_every_file_of_the_package(wheel):
    tracked = call("git", "ls-files", "wfst_asr", cwd=ROOT).splitlines()
    packed = {name.rpartition("/licenses/")[2] for name in zipfile.ZipFile(wheel).namelist()}
    assert sorted(set(tracked) - packed) == []


def test_the_three_commands_hear_what_transcribe_does(run):
    run("make graph PYTHON=python GRAPH=graph")
    run("python scripts/decode.py examples --graph graph --out first")
    run("python scripts/rescore_nbest.py first --out second")
    assert rescorers(run.folder / "second") == {"ngram", "neural", "duration", "contour"}
    assert texts((run.folder / "second/text").read_text("utf-8")) == HEARD
    assert texts(run("wfst-asr transcribe examples")) == HEARD


def test_a_video_whose_title_is_not_utf_8(run):
    file = run.folder / "talk.mp4"
    with av.open(file, "w") as video:
        video.metadata["title"] = "TITLE!"
        pictures = video.add_stream("mpeg4", rate=1, width=16, height=16)
        sound = video.add_stream("aac", rate=16000, layout="mono")
        samples = read_audio(ROOT / "examples/meeting.flac")[None]
        frame = av.AudioFrame.from_ndarray(samples, format="fltp", layout="mono")
        frame.sample_rate = 16000
        picture = av.VideoFrame.from_ndarray(np.zeros((16, 16, 3), np.uint8))
        video.mux([*pictures.encode(picture), *pictures.encode()])
        video.mux([*sound.encode(frame), *sound.encode()])
    file.write_bytes(file.read_bytes().replace(b"TITLE!", "开会了".encode("gbk")))
    assert run("wfst-asr transcribe talk.mp4 --written") == "我们明天下午3点在学校开会。\n"


def test_a_grammar_with_an_english_word(run):
    rule = "public <switch> = 请 <action> (客厅的灯 | WiFi); <action> = 打开 {on} | 关闭 {off};"
    (run.folder / "g.jsgf").write_text(f"#JSGF V1.0; grammar g; {rule}", "utf-8")
    heard = json.loads(
        run("wfst-asr transcribe examples/light.flac --grammar g.jsgf --format json")
    )
    assert (heard["text"], heard["slots"]) == (HEARD["light"], {"action": "on"})


def test_a_stream(run):
    clips = [read_audio(ROOT / f"examples/{name}.flac") for name in ("light", "weather")]
    samples = np.concatenate([clips[0], np.zeros(24000), clips[1]])
    printed = run("wfst-asr stream", input=(samples * 32767).astype("<i2").tobytes())
    assert printed.split() == [HEARD["light"], HEARD["weather"]]


def test_the_accurate_model(run, tmp_path_factory):
    downloads = tmp_path_factory.getbasetemp() / "downloads"  # Both Pythons share them.
    downloads.mkdir(exist_ok=True)
    (run.folder / "home/.cache/wfst-asr").mkdir(parents=True, exist_ok=True)
    (run.folder / "home/.cache/wfst-asr/downloads").symlink_to(downloads)
    run("wfst-asr download accurate", online=True)
    heard = texts(run("wfst-asr transcribe examples --model accurate"))
    assert heard | {"sell": HEARD["sell"]} == HEARD  # Both models mishear that one.
    # The examples leave no doubt for Whisper's decoder to settle, but English after them does.
    (run.folder / "mixed").mkdir()
    english = read_audio(ROOT / "examples-english/timer.flac")[:32000]
    for name in ("meeting", "weather"):
        samples = np.append(read_audio(ROOT / f"examples/{name}.flac"), english)
        soundfile.write(run.folder / f"mixed/{name}.wav", samples, 16000)
    run("wfst-asr decode mixed --model accurate --out accurate-first")
    run("wfst-asr rescore accurate-first --out accurate-second")
    ran = rescorers(run.folder / "accurate-second")
    assert {"masked", "attention", "contour", "proposals"} <= ran


@pytest.mark.parametrize("version", ["3.11", "3.13"])
@pytest.mark.parametrize("platform", PLATFORMS)
def test_other_systems_get_wheels_of_all_but_pynini(platform, version):
    """pip takes the newest release even if that must be compiled, so both choices must agree."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    extras = (project["optional-dependencies"][own] for own in ("cluster", "mic", "plot", "server"))
    wanted = [own for own in sum(extras, project["dependencies"]) if "pynini" not in own]
    command = [sys.executable, "-m", "uv", "pip", "compile", "-", "--no-header", "--no-annotate"]
    command += ["--python-platform", platform, "--python-version", version]
    options = {"input": "\n".join(wanted).encode()}
    options["env"] = os.environ | {"MACOSX_DEPLOYMENT_TARGET": "14.0"}
    assert call(*command, **options) == call(*command, "--only-binary", ":all:", **options)
