"""Commands replace their own earlier results whole, and nobody else's files at all."""

import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from filelock import FileLock

from tests.conftest import ROOT
from tests.train import beeps
from wfst_asr.cli.main import main
from wfst_asr.io.atomic import replacing, write_text
from wfst_asr.io.cache import cache_folder
from wfst_asr.io.errors import InputError
from wfst_asr.io.outputs import RECORD_FILE, Outputs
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
    files = (
        path for path in Path(folder).rglob("*") if path.is_file() and path.name != RECORD_FILE
    )
    return {str(path.relative_to(folder)): path.read_bytes() for path in files}


def append(name):
    with Path(name).open("ab") as file:
        file.write(b"corrected\n")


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
    run(f"{DECODE} two --out out --overwrite", status=None)
    assert contents("out") == before


def test_a_folder_that_was_half_replaced_is_refused_until_it_is_decoded_again(run, monkeypatch):
    run(f"{DECODE} three --out out")
    run("rescore out --jobs 1 --out out")
    with monkeypatch.context() as patch:
        interrupt(patch, shutil, "move", after=1)
        run(f"{DECODE} two --out out --overwrite", status=None)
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
    for line in (f"{DECODE} corpus", f"rescore {'first' if earlier == 'lattices' else 'corpus'}"):
        assert "text: exists" in run(f"{line} --out corpus", status=2)
    assert contents("corpus") == before


@pytest.mark.parametrize(
    ("theirs", "line"),
    [
        ("out/lattices/u00.lat", f"{DECODE} two --out out"),
        ("out/decode.json", f"{DECODE} two --out out"),
        ("out/nbest.jsonl", f"rescore {FILES}/decoded {MODEL} --out out"),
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
    if "out/text" not in line and not theirs.endswith(".png"):
        run(f"{line} --overwrite")
        assert b"precious" not in contents("out").values()


def test_a_lexicon_beside_a_graph_stays(run):
    shutil.copytree(FILES / "graph", "out")
    write_text("out/words.txt", "啊哦 a1 o2\n")
    before = contents("out")
    assert "words.txt: exists" in run(f"graph {MODEL} --lexicon out/words.txt --out out", status=2)
    assert contents("out") == before


@pytest.mark.parametrize("edited", [None, "words.txt", "HCLG.fst", "emissions.txt"])
def test_the_releases_graph_is_replaced_unless_it_was_edited(run, edited):
    shutil.copytree(FILES / "graph", "out")
    if edited:
        append(f"out/{edited}")
    run(f"graph {MODEL} --lm {FILES}/compact.lm --out out", status=2 if edited else 0)


@pytest.mark.parametrize(
    ("line", "name"),
    [
        (f"transcribe {MODEL} --all-audio --format srt --out out", "out/u00.srt"),
        (f"align {MODEL} --force --out out", "out/u00.TextGrid"),
        (f"{DECODE} --out out", "out/text"),
        ("lm train --language beeps --out out/a.arpa", "out/a.arpa"),
        (
            "train --lexicon lexicon --stage mono --passes 1 --no-tones --work w --out out/m",
            "out/m",
        ),
    ],
)
def test_a_result_is_replaced_only_from_the_same_input_and_unedited(run, line, name):
    write_text("lexicon", beeps.LEXICON)
    run(f"{line} two")
    Path(name).chmod(0o600)
    run(f"{line} two")
    assert Path(name).stat().st_mode & 0o777 == 0o600
    before = contents("out")
    assert "other input" in run(f"{line} three", status=2)
    assert contents("out") == before
    append(name)
    before = contents("out")
    assert "edited" in run(f"{line} two", status=2)
    assert contents("out") == before
    run(f"{line} three --overwrite")
    run(f"{line} three")
    assert contents("out") != before


def test_a_corpus_may_grow_or_move_but_not_be_exchanged(run):
    stages = [f"{DECODE} two --out a", "rescore a --out b", "export a --out c"]
    for _ in range(2):
        for line in stages:
            run(line)
        shutil.copy("two/u00.wav", "two/u02.wav")
    assert len(Path("b/text").read_text().splitlines()) == 3
    Path("two").rename("moved")
    run(f"{DECODE} moved --out a")
    shutil.rmtree("moved")
    Path("three").rename("moved")
    run(f"{DECODE} moved --out a", status=2)
    run(f"{DECODE} moved --out a --overwrite")
    for line in stages[1:]:
        assert "other input" in run(line, status=2)


def test_a_recording_made_under_an_old_name_keeps_the_old_transcript(run):
    line = f"transcribe {MODEL} --all-audio --out out"
    run(f"{line} two/u00.wav")
    shutil.copytree("two", "copy")
    run(f"{line} copy/u00.wav")
    shutil.copy("three/u00.wav", "two/u00.wav")
    assert "other input" in run(f"{line} two/u00.wav", status=2)


def test_a_model_is_changed_in_place_but_not_replaced_by_another(run):
    shutil.copy(FILES / "adaptive.model", "trained.model")
    write_text("words", "啊饿 a1 e4\n")
    other, in_place = (
        f"add-words {MODEL} --words words",
        "add-words --model trained.model --words words",
    )
    for _ in range(2):
        before = Path("trained.model").read_bytes()
        run(f"{other} --out trained.model", status=2)
        assert Path("trained.model").read_bytes() == before
        run(f"{in_place} --out trained.model")
        run(f"{other} --out new.model")
    assert "add-words" in run(
        f"merge {FILES}/gmm.model {FILES}/gmm.model --out new.model", status=2
    )


def test_a_table_of_the_users_own_and_the_files_that_the_release_listed_stay(run):
    write_text("out/problems.tsv", "mine")
    write_text("out/u00.txt", "perhaps corrected")
    write_text(f"out/{RECORD_FILE}", "problems.tsv\nu00.txt")
    before = contents("out")
    run(f"align {MODEL} two --out out", status=2)
    run(f"transcribe {MODEL} two --out out", status=2)
    assert contents("out") == before
    for _ in range(2):
        run(f"transcribe {MODEL} two/u01.wav --out out")


def test_runs_that_share_a_folder_keep_each_others_records(tmp_path):
    def write(name, origin):
        outputs = Outputs("transcribe", [[origin]])
        for number in range(50):
            outputs.write(tmp_path / f"{name}{number}", origin)

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(write, "abcd", "abcd"))
    for name in "abcd":
        write(name, name)
    late = Outputs("transcribe", [["late"]])
    late.check(tmp_path / "e0")
    write("e", "e")
    with pytest.raises(InputError, match="other input"):
        late.write(tmp_path / "e0", "late")
    assert (tmp_path / "e0").read_text() == "e"


def test_what_a_killed_run_left_is_removed_but_not_what_is_being_written(tmp_path):
    program = "import os, sys; from wfst_asr.io.atomic import replacing\n"
    program += "with replacing(sys.argv[1]) as path: path.write_text('half'); os._exit(9)"
    subprocess.run([sys.executable, "-c", program, tmp_path / "a"], cwd=ROOT)
    [left] = tmp_path.iterdir()
    with replacing(tmp_path / "b") as busy:
        busy.write_text("whole")
        Outputs("transcribe").check(tmp_path / "c")
        assert (left.exists(), busy.exists()) == (False, True)


@pytest.mark.parametrize("beside", [None, "graphs", "other people's"])
def test_the_cache_is_private(tmp_path, monkeypatch, beside):
    monkeypatch.setenv("WFST_ASR_CACHE", str(tmp_path / "cache"))
    if beside:
        (tmp_path / "cache" / beside).mkdir(parents=True)
        (tmp_path / "cache").chmod(0o755)
    folder, is_shared = cache_folder(), beside == "other people's"
    assert folder.stat().st_mode & 0o777 == (0o755 if is_shared else 0o700)
    assert not is_shared or (folder / "graphs").stat().st_mode & 0o777 == 0o700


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
