"""Commands replace their own earlier results whole, and nobody else's files at all."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from filelock import FileLock

from tests.conftest import ROOT
from tests.train import beeps
from wfst_asr.cli.main import main
from wfst_asr.io.atomic import write_text
from wfst_asr.io.errors import InputError
from wfst_asr.io.ours import write_picture
from wfst_asr.lattice.lattice import Lattice

FILES = ROOT / "tests" / "release" / "files"
MODEL = f"--model {FILES}/gmm.model"
DECODE = f"decode {MODEL} --graph {FILES}/graph --jobs 1"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("WFST_ASR_CACHE", str(tmp_path / "cache"))
    beeps.write_corpus(tmp_path / "three", 3)
    beeps.write_corpus(tmp_path / "two", 2, seed=1)

    def run(line, status=0):
        with pytest.raises(SystemExit) as end:
            main(line.split())
        error = capsys.readouterr().err
        assert end.value.code == status or (status is None and end.value.code), error
        return error

    return run


def contents(folder):
    files = (path for path in Path(folder).rglob("*") if path.is_file())
    return {str(path.relative_to(folder)): path.read_bytes() for path in files}


def interrupt(patch, owner, name, after):
    """Ctrl-C arrives instead of a later call."""
    real, calls = getattr(owner, name), iter(range(after))

    def stand_in(*arguments):
        if next(calls, None) is None:
            raise KeyboardInterrupt
        return real(*arguments)

    patch.setattr(owner, name, stand_in)


def test_an_interrupted_decode_leaves_the_earlier_result_whole(run, monkeypatch):
    run(f"{DECODE} three --out out")
    before = contents("out")
    interrupt(monkeypatch, Lattice, "save", after=1)
    run(f"{DECODE} two --out out", status=None)
    assert contents("out") == before


def test_a_folder_that_was_half_replaced_is_refused_until_it_is_decoded_again(run, monkeypatch):
    run(f"{DECODE} three --out out")
    run("rescore out --jobs 1 --out out")
    with monkeypatch.context() as patch:
        interrupt(patch, shutil, "move", after=1)
        run(f"{DECODE} two --out out", status=None)
    for command in ("rescore", "export"):
        assert "interrupted" in run(f"{command} out --out next", status=2)
    write_text("out/.decoding/new/lattices/left-by-a-killed-run.lat", "x")
    run(f"{DECODE} two --out out")
    run(f"{DECODE} two --out fresh")
    assert contents("out") == contents("fresh")


def test_two_decodes_cannot_share_a_folder(run):
    Path("out/.decoding").mkdir(parents=True)
    with FileLock("out/.decoding/lock"):
        assert "another" in run(f"{DECODE} two --out out", status=2)


def test_results_replace_each_other_and_those_of_the_release(run):
    shutil.copytree(FILES / "decoded", "out")
    for line in (f"{DECODE} two", "rescore out --jobs 1 --insertion-penalty 99") * 2:
        run(f"{line} --out out")
    assert sorted(path.name for path in Path("out/lattices").iterdir()) == ["u00.lat", "u01.lat"]


@pytest.mark.parametrize("earlier", ["lattices", "decode", "rescore", "release"])
def test_a_corpus_keeps_its_text(run, earlier):
    write_text("corpus/wav.scp", f"beeps {FILES}/clip/beeps.flac\n")
    Path("corpus/lattices").mkdir()
    if earlier == "release":
        shutil.copytree(FILES / "decoded", "corpus", dirs_exist_ok=True)
    run(f"{DECODE} two --out {'corpus' if earlier == 'decode' else 'first'}")
    if earlier == "rescore":
        run("rescore first --jobs 1 --out corpus")
    write_text("corpus/text", "beeps 珍贵\n")
    before = contents("corpus")
    for line in (f"{DECODE} corpus", "rescore corpus"):
        assert "text: exists" in run(f"{line} --out corpus", status=2)
    assert contents("corpus") == before


@pytest.mark.parametrize(
    ("theirs", "line"),
    [
        ("out/lattices/u00.lat", f"{DECODE} two --out out"),
        ("out/decode.json", f"{DECODE} two --out out"),
        ("out/nbest.jsonl", f"rescore {FILES}/decoded --out out"),
        ("out/emissions.txt", f"graph {MODEL} --out out"),
        ("out/graph.safetensors", f"graph {MODEL} --out out"),
        ("out/HCLG.fst", f"graph {MODEL} --out out"),
        ("out/a.dot", "inspect hmm --draw out/a.dot"),
        ("out/a.png", "inspect hmm --draw out/a.png"),
        ("out/text", "lm train out/text --out out/text"),
        ("out/a.gz", f"lm mix {FILES}/compact.lm {FILES}/compact.lm --out out/a.gz"),
        ("out/a.lm", f"lm prune {FILES}/compact.lm --size 3 --out out/a.lm"),
    ],
)
def test_other_peoples_files_stay(run, theirs, line):
    write_text(theirs, "precious")
    assert "will not be overwritten" in run(line, status=2)
    assert list(contents("out").values()) == [b"precious"]


def test_a_lexicon_beside_a_graph_stays(run):
    shutil.copytree(FILES / "graph", "out")
    write_text("out/words.txt", "啊哦 a1 o2\n")
    run(f"graph {MODEL} --lexicon out/words.txt --out out", status=2)


@pytest.mark.parametrize(
    "line",
    [
        "inspect hmm --draw a.dot",
        f"inspect {FILES}/gmm.model --draw a.gv",
        *(f"lm prune {FILES}/compact.lm --size 3 --out a.{end}" for end in ("lm", "gz", "arpa")),
        f"graph {MODEL} --out graph",
    ],
)
def test_a_command_may_run_twice(run, line):
    run(line)
    before = contents(".")
    run(line)
    assert contents(".") == before


def test_signed_pictures_still_open_and_only_they_are_replaced(tmp_path):
    from xml.etree import ElementTree

    from matplotlib.figure import Figure
    from PIL import Image

    for kind in ("png", "svg", "pdf"):
        theirs, ours = tmp_path / f"theirs.{kind}", tmp_path / f"ours.{kind}"
        Figure((1, 1)).savefig(theirs)
        for _ in range(2):
            write_picture(ours, theirs.read_bytes())
        with pytest.raises(InputError, match="will not be overwritten"):
            write_picture(theirs, ours.read_bytes())
    Image.open(tmp_path / "ours.png").verify()
    assert ElementTree.parse(tmp_path / "ours.svg").getroot().tag.endswith("svg")
    pdf = (tmp_path / "ours.pdf").read_bytes()
    assert pdf[int(pdf.split()[-2]) :].startswith(b"xref")


def test_a_pipe_is_not_replaced_by_a_file(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(InputError, match="pipe"):
        write_text(tmp_path / "pipe", "x")


def test_make_graph_notices_a_lost_output_and_a_changed_import(tmp_path):
    """A script stands in for the command, since only the rule is tested."""
    names = ("graph.safetensors", "HCLG.fst", "words.txt", "emissions.txt")
    write_text(tmp_path / "asr.py", f"for n in {names}: open('{tmp_path}/g/' + n, 'w').write(n)")
    for name in ("model", "main.jsgf", "rooms.jsgf"):
        write_text(tmp_path / name, name)
    line = ["make", "-C", ROOT, "graph", f"ASR={sys.executable} {tmp_path}/asr.py", "PYTHON=unused"]
    line += [f"MODEL={tmp_path}/model", f"GRAMMAR={tmp_path}/main.jsgf", f"GRAPH={tmp_path}/g"]

    def builds():
        return "asr.py graph" in subprocess.check_output([*line, "MAKEFLAGS="], text=True)

    assert [builds(), builds()] == [True, False]
    for name in ("g/HCLG.fst", "g/words.txt", "rooms.jsgf"):
        (tmp_path / name).unlink()
        assert [builds(), builds()] == [True, False]
    write_text(tmp_path / "g" / "HCLG.fst", "cut")
    assert builds()
