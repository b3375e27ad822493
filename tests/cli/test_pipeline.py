"""Train, graph, decode, rescore and transcribe, from the command line."""

import errno
import json
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from tests import toy
from tests.conftest import ROOT
from wfst_asr.corpus.read import read_transcripts
from wfst_asr.io.archive import pack, unpack
from wfst_asr.io.errors import InputError
from wfst_asr.models.archive import Model
from wfst_asr.recognizer import Recognizer

MONO = "train north --lexicon lexicon --stage mono --passes 8 --out mono"
NETWORK = "train north --lexicon lexicon --stage mono --type dnn --width 48 --epochs 30"


def error_rate(run, hypotheses):
    return json.loads(run(f"score test {hypotheses} --json").out)["error_rate"]


def test_the_default_recipe_end_to_end(run):
    run("train north --lexicon lexicon --passes 7 --dev south --out model")
    run("graph --model model --out graph")
    run("decode test --model model --graph graph --beam 20 --jobs 2 --out first")
    assert len(list(Path("first/lattices").iterdir())) == 5
    assert error_rate(run, "first/text") == 0

    Path("sentences").write_text("ab ab\nca bc\n")
    run("lm train sentences --out other.arpa")
    for option in ("--nbest 5", ""):
        run(f"rescore first {option} --lm other.arpa --out second")
        assert error_rate(run, "second/text") == 0
        for line in Path("second/nbest.jsonl").read_text().splitlines():
            totals = [entry["total"] for entry in json.loads(line)["hypotheses"]]
            assert totals == sorted(totals)

    texts = read_transcripts("test")
    assert run("transcribe test/u00.wav --model model").out == texts["u00"] + "\n"
    lines = run("transcribe test/u00.wav test/u01.wav --model model").out.splitlines()
    assert lines == [f"u00\t{texts['u00']}", f"u01\t{texts['u01']}"]


@pytest.mark.parametrize(
    "options",
    ["", "--plain --pretrain --objective ce --realign --no-augment --epochs 60"],
)
def test_a_network_learns_and_can_be_fine_tuned(run, options):
    pytest.importorskip("torch")
    run(f"{NETWORK} {options} --jobs 1 --out net")
    run("graph --model net --out graph")
    objective = "--objective ce --no-augment" if options else ""
    run(f"train south --init net --epochs 1 --jobs 1 {objective} --out tuned")
    assert Path("tuned").read_bytes() != Path("net").read_bytes()
    for model in ("net", "tuned"):
        run(f"decode test --model {model} --graph graph --out decoded")
        assert error_rate(run, "decoded/text") <= 0.2


def test_one_bad_file_is_named_and_the_rest_are_decoded(run):
    run(MONO)
    Path("test/u02.wav").write_bytes(b"RIFF")
    assert "u02" in run("decode test --model mono --out decoded", status=2).err
    assert sorted(read_transcripts("decoded/text")) == ["u00", "u01", "u03", "u04"]
    output = run("transcribe test/u02.wav test/u03.wav --model mono", status=2)
    assert "u02.wav" in output.err
    assert output.out.startswith("u03\t")


def test_wrong_damaged_and_newer_files_are_refused(run):
    run(MONO)
    run("train north --whole-word --out words")
    run("graph --model words --out graph")
    assert "another tree" in run("decode test --model mono --graph graph --out d", status=2).err

    whole = Path("mono").read_bytes()
    for damaged in (whole[: len(whole) // 2], whole[:5000] + b"\xff" * 8 + whole[5008:], b""):
        Path("damaged").write_bytes(damaged)
        assert "damaged" in run("transcribe test/u00.wav --model damaged", status=2).err

    zipfile.ZipFile("mono").extractall("newer")
    index = json.loads(Path("newer/model.json").read_text())
    Path("newer/model.json").write_text(json.dumps(index | {"version": index["version"] + 1}))
    assert "upgrade" in run("transcribe test/u00.wav --model newer", status=2).err
    with pytest.raises(InputError, match="upgrade"):
        unpack(pack("graph", 2, {}, {}), "graph", 1, "file")
    assert "10,000" in run("rescore d --nbest 10001 --out e", status=2).err


def test_out_never_replaces_what_we_did_not_write(run):
    run(MONO)
    Path("theirs").mkdir()
    for name in ("text", "words.txt"):
        Path("theirs", name).write_text("precious")
    run("decode test --model mono --out theirs", status=2)
    run("graph --model mono --out theirs", status=2)
    run("train north --lexicon lexicon --out theirs/text", status=2)
    assert [path.read_text() for path in Path("theirs").iterdir()] == ["precious"] * 2


def test_a_full_disk_harms_no_earlier_result(run, monkeypatch):
    run(MONO)
    run("decode test --model mono --out decoded")

    def contents():
        return {path: path.read_bytes() for path in Path("decoded").rglob("*") if path.is_file()}

    def half_written(path, data):
        with path.open("wb") as file:
            file.write(data[:10])
        raise OSError(errno.ENOSPC, "No space left on device")

    before = contents()
    monkeypatch.setattr(Path, "write_bytes", half_written)
    assert "No space left" in run("decode test --model mono --out decoded", status=2).err
    assert contents() == before


def test_two_processes_fill_the_cache_at_once(run):
    run(MONO)
    line = [sys.executable, "-m", "wfst_asr", "transcribe", "test/u00.wav", "--model", "mono"]
    processes = [subprocess.Popen(line, stdout=subprocess.PIPE, text=True) for _ in range(2)]
    outputs = [(process.communicate()[0], process.returncode) for process in processes]
    assert outputs == [(read_transcripts("test")["u00"] + "\n", 0)] * 2
    assert len([path for path in Path("cache").rglob("*") if path.is_file()]) == 1


def test_make_graph_rebuilds_only_when_an_input_changes(run, tmp_path):
    run(MONO)
    names = {"MODEL": "mono", "LEXICON": "lexicon", "GRAPH": "graph"}
    line = ["make", "-C", ROOT, "graph", f"PYTHON={sys.executable}"]
    line += [f"{variable}={tmp_path / name}" for variable, name in names.items()]

    def builds():
        return "wfst_asr graph" in subprocess.check_output([*line, "MAKEFLAGS="], text=True)

    assert [builds(), builds()] == [True, False]
    Path("lexicon").write_text(Path("lexicon").read_text() + "ab b a\n")
    assert builds()


def test_a_neural_lm_is_used_only_beside_the_models_own_lm(run):
    run(MONO)
    model = Model.load("mono")
    model = model.with_parts(rescoring_lm=model.lm)
    model.save("plain")
    lm = toy.lstm("abc")
    lm.arrays["bias"] += 10  # so that it finds every sentence likely
    model.with_parts(neural_lm=lm).save("neural")
    run("decode test --model plain --out first")
    Path("own.lm").write_bytes(model.lm.to_bytes())

    def lm_cost(options):
        run(f"rescore first {options} --out second")
        line = Path("second/nbest.jsonl").read_text().splitlines()[0]
        return json.loads(line)["hypotheses"][0]["lm_cost"]

    plain = lm_cost("")
    assert lm_cost("--model neural --lm own.lm") == plain
    assert lm_cost("--model neural") < plain - 1
    assert lm_cost("--model neural --nbest 5") == pytest.approx(lm_cost("--model neural"), abs=0.01)
    heard = Recognizer.load("neural").nbest("test/u00.wav", 1)[0]
    assert heard.lm_cost == pytest.approx(lm_cost("--model neural"), abs=0.01)
