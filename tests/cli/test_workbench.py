"""`diagnose`, `tune` and `score --oracle`, on faults whose cause is known."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile

from tests.conftest import ROOT
from wfst_asr.corpus.error_rate import count_errors
from wfst_asr.corpus.read import read_transcripts
from wfst_asr.io.audio import read_audio
from wfst_asr.io.cache import cache_folder
from wfst_asr.lattice.nbest import nbest
from wfst_asr.lm.arpa import write_lm
from wfst_asr.lm.kneser_ney import train_lm
from wfst_asr.models.archive import Model
from wfst_asr.recognition.corpus.folder import DecodeFolder

SENTENCES = {"weather": "今天 北京 的 天气 非常 好", "light": "请 打开 客厅 的 灯"}
CACHE = str(cache_folder())
OTHERS = ["田七", "添", "器", "登", "等", "门", "窗", "上海", "大", "开", "颗", "听"]


@pytest.fixture
def bench(run, examples, monkeypatch):
    """Decodes two clips with a small LM of the given sentences, and gives the diagnosis."""
    monkeypatch.setenv("WFST_ASR_CACHE", CACHE)  # which has the default model in 8 bits
    Path("clips").mkdir()
    for name, text in SENTENCES.items():
        shutil.copy(examples / f"{name}.flac", "clips")
        Path(f"clips/{name}.txt").write_text(text)

    def bench(sentences=None, options="", ref="clips", corpus="clips"):
        words = [text.split() for text in sentences or SENTENCES.values()]
        write_lm(train_lm([*words, *([word] for word in OTHERS)], 2), "lm.arpa")
        run("graph --lm lm.arpa --out graph")
        run(f"decode {corpus} --graph graph --out decoded --jobs 1 {options}")
        found = json.loads(run(f"diagnose {ref} decoded --json --jobs 1").out)
        scored = json.loads(run(f"score {ref} decoded --json").out)
        assert found["error_rate"] == pytest.approx(scored["error_rate"])
        return found

    return bench


def causes(found):
    return {cause: count for cause, count in found["causes"].items() if count}


def test_a_word_that_the_graph_lacks(bench):
    assert causes(bench()) == {}
    found = bench([SENTENCES["light"], SENTENCES["weather"].replace("北京", "上海")])
    assert set(causes(found)) == {"vocabulary"} and found["words_to_add"] == ["北", "京"]


def test_a_path_that_was_pruned(bench):
    found = bench(options="--beam 0.5 --max-active 1")
    assert set(causes(found)) == {"search"}
    assert all(e["right"]["total"] < e["heard"]["total"] for e in found["errors"])


def test_an_lm_that_overrules(bench, run):
    skewed = [SENTENCES["weather"], "灯", *[SENTENCES["light"].replace("灯", "登")] * 20]
    [error] = bench(skewed)["errors"]
    assert [error[key] for key in ("id", "reference", "hypothesis", "cause")] == [
        "light",
        "灯",
        "登",
        "language",
    ]
    # The costs are those of the decoder's own paths, which a very wide lattice holds too.
    run("decode clips --graph graph --out wide --jobs 1 --beam 40 --lattice-beam 15")
    lattice = DecodeFolder.load("wide").lattice("light")
    totals = {"".join(h.tokens): h.total() for h in nbest(lattice, lattice.weights, 500)}
    for side, text in (("heard", "请打开客厅的登"), ("right", "请打开客厅的灯")):
        assert error[side]["total"] == pytest.approx(totals[text], abs=0.02)
    write_lm(train_lm([["灯"]], 1), "lm.arpa")
    run("graph --lm lm.arpa --out graph")
    assert "rebuilt" in run("diagnose clips decoded", status=2).err


@pytest.mark.parametrize(("word", "cause"), [("等", "tone"), ("窗", "acoustic")])
def test_what_sounds_wrong(bench, run, word, cause):
    Path("ref").write_text(f"weather {SENTENCES['weather']}\nlight 请打开客厅的{word}\n")
    assert causes(bench(ref="ref")) == {cause: 1}
    run("rescore decoded --out rescored --jobs 1")
    assert f"{cause}: {word} -> 灯" in run("diagnose ref rescored --jobs 1").out


def test_a_long_recording_is_diagnosed_piece_by_piece(bench, examples):
    clips = [np.pad(read_audio(examples / f"{name}.flac"), 16000) for name in SENTENCES] * 5
    Path("long").mkdir()
    soundfile.write("long/a.flac", np.concatenate(clips), 16000)
    Path("long/a.txt").write_text(" ".join([*SENTENCES.values()] * 5)[:-1] + "窗")
    [error] = bench(ref="long", corpus="long")["errors"]
    assert DecodeFolder.load("decoded").spans
    assert error["cause"] == "acoustic" and error["end"] > sum(map(len, clips)) / 16000 - 3


def test_tuned_weights_give_the_rate_that_the_table_shows(bench, run):
    bench(options="--insertion-penalty 30 --beam 60 --lattice-beam 25")
    folder, said = DecodeFolder.load("decoded"), read_transcripts("clips")
    fewest = 0
    for name, text in said.items():
        lattice = folder.lattice(name)
        texts = ("".join(h.tokens) for h in nbest(lattice, lattice.weights, 10_000))
        fewest += min(count_errors(text.replace(" ", ""), own).errors for own in texts)
    assert (
        json.loads(run("score clips decoded --oracle --json").out)["oracle_error_rate"]
        == fewest / 17
    )

    unpruned = "--weight duration=0 --weight contour=0"
    run(f"rescore decoded --out bad --jobs 1 --insertion-penalty 30 {unpruned}")
    table = run("tune clips bad --out tuned.model --jobs 1").out
    before, after = (
        float(x) / 100 for x in re.search(r"CER +([\d.]+)% +([\d.]+)%", table).groups()
    )
    assert after < before
    run(f"rescore bad --out flags --jobs 1 {table.partition('for rescore:')[2]}")
    run("rescore decoded --out stored --jobs 1 --model tuned.model")
    for out in ("flags", "stored"):
        rate = json.loads(run(f"score clips {out} --json").out)["error_rate"]
        assert rate == pytest.approx(after, abs=1e-4)
    assert Model.load("tuned.model").parts == Model.load().parts


def test_the_guide_ends_in_a_significant_gain(data, tmp_path):
    page = (ROOT / "docs" / "experiments.md").read_text()
    script = "\n".join(re.findall(r"^```sh\n(.*?)^```$", page, re.MULTILINE | re.DOTALL))
    script = script.replace("exp/", f"{tmp_path}/").replace("make ", "make PYTHON=python ")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | {"DATA": str(data), "PATH": path, "MAKEFLAGS": ""}
    done = subprocess.run(["bash", "-euc", script], cwd=ROOT, env=environment, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    assert re.search(r"points better .* which is significant\n$", done.stdout.decode())
