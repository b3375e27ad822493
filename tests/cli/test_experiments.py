"""Training that can be repeated and traced, and scorers that are trained elsewhere."""

import json
import re
import runpy
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest

from tests.conftest import ROOT
from wfst_asr import Sound
from wfst_asr.corpus.read import read_corpus
from wfst_asr.features.segmenter import Segmenter
from wfst_asr.models.archive import Model
from wfst_asr.runtime.blas import one_blas_thread

GMM = "train north --lexicon lexicon --stage mono --passes 8"
NETWORK = f"{GMM} --type dnn --layers 2 --width 24 --bottleneck 6 --jobs 1 --work work"


def test_a_seed_decides_the_network(run):
    pytest.importorskip("torch")
    for name, options in {"a": "--seed 1", "b": "--seed 1 --work other", "c": "--seed 2"}.items():
        run(f"{NETWORK} --epochs 1 {options} --out {name}")
        run(f"train south --init a --epochs 1 --jobs 1 {options} --out {name}-tuned")
    for suffix in ("", "-tuned"):
        a, b, c = (Path(name + suffix) for name in "abc")
        assert a.read_bytes() == b.read_bytes()
        assert Model.load(a).parts["acoustic"] != Model.load(c).parts["acoustic"]
    shape = Model.load("a").acoustic.scorer.shape
    assert (len(shape.taps), shape.width, shape.bottleneck) == (2, 24, 6)
    assert "size a new network" in run("train south --init a --width 9 --out d", 2).err


@pytest.mark.parametrize("objective", ["mmi", "ce"])
def test_held_out_utterances_show_the_loss_and_teach_nothing(run, monkeypatch, objective):
    loop = pytest.importorskip("wfst_asr.train.dnn.loop")
    epoch, seen = loop.Trainer.run_epoch, []

    def spy(trainer, *arguments):
        seen.append([{e.item.utterance.id for e in own} for own in arguments[::2]])
        return epoch(trainer, *arguments)

    monkeypatch.setattr(loop.Trainer, "run_epoch", spy)
    printed = run(f"{NETWORK} --objective {objective} --epochs 6 --held-out 4 --out m").err
    losses = list(map(float, re.findall(r"held-out loss (\S+),", printed)))
    assert len(losses) == 6 and losses[-1] < losses[0]
    assert all((len(held), len(taught | held), len(taught)) == (4, 20, 16) for taught, held in seen)


def test_a_model_records_its_training_without_paths_or_words(run, tmp_path):
    run(f"train {tmp_path}/north --lexicon {tmp_path}/lexicon --stage mono --no-tones --out a")
    run("adapt south --model a --prior-frames 0 --out b")
    run(f"merge {tmp_path}/a b --out c")
    shown = " ".join(run("inspect c").out.split())
    assert "train north --lexicon lexicon --no-tones --stage mono --seed 0 (wfst-asr " in shown
    assert "20 utterances, 20 speakers, 0.3 minutes; 0 left out" in shown
    assert "adapt south --model a --prior-frames 0.0" in shown and "merge a b" in shown
    record = zipfile.Path("c", "training.json").read_text()
    assert not re.search(r"/|\b(ab|ca|bc)\b", record)

    Path("north/u00.txt").write_text(Path("north/u00.txt").read_text() + " ab")
    run(f"{GMM} --out d")
    first, changed = (Model.load(name).history.runs[0].data.split()[-1] for name in "ad")
    assert first != changed


def test_another_encoder_is_refused_where_rescorers_need_the_old_one(run, tmp_path):
    pytest.importorskip("torch")
    from tests.pretrained import tiny

    tiny.whisper(tmp_path / "whisper")
    message = run("train north --init accurate --encoder whisper --out m", 2).err
    assert "(contour, attention) were made for openai/whisper-small" in message


@one_blas_thread  # as in the command; threads change the last bits of a product
def test_exported_targets_are_the_alignment_of_the_features(run):
    run(f"{GMM} --out m")
    Path("south/u01.txt").write_text("ab zzz")
    assert "u01: " in run("export south --format features --model m --out f", 2).err
    index, acoustic = json.loads(Path("f/features.json").read_text()), Model.load("m").acoustic
    assert (len(index["files"]), index["step"], index["emissions"]) == (9, 1, 12)
    for clip in (clip for clip in read_corpus("south") if clip.id != "u01"):
        features, targets = np.load(Path("f", index["files"][clip.id])).values()
        np.testing.assert_array_equal(features, Sound(clip.samples()).features(acoustic.features))
        starts = targets[(np.diff(targets, prepend=-1) != 0) & (targets % 3 == 0)]
        phones = [acoustic.units.phones[emission // 3] for emission in starts if emission]
        assert phones == list(clip.text.replace(" ", "")) and len(targets) == len(features)


def test_a_networks_targets_last_a_step_each(run, examples):
    run(f"export {examples} --format features --out f")
    features, targets = np.load("f/weather.npz").values()
    assert len(features) == len(targets) and len(set(targets)) > 20
    np.testing.assert_array_equal(targets, np.repeat(targets[::3], 3)[: len(targets)])


def test_the_example_trains_a_scorer_and_recognises_with_it(run, monkeypatch, capsys):
    pytest.importorskip("torch")
    run(f"{GMM} --out m")
    run("export north --format features --model m --out f")
    clips = read_corpus("test")
    monkeypatch.setattr(sys, "argv", ["", "f", "m", *(str(clip.audio) for clip in clips)])
    # Beeps are no speech to the detector.
    monkeypatch.setattr("wfst_asr.features.segmenter.SpeechDetector", Segmenter)
    runpy.run_path(str(ROOT / "examples" / "own_scorer.py"))
    assert capsys.readouterr().out.splitlines() == [f"{clip.id} {clip.text}" for clip in clips]
