"""`train --teacher`, on beeps; and where a teacher's words are cut."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
import soundfile

from wfst_asr.corpus.read import read_corpus
from wfst_asr.lattice.hypothesis import Word
from wfst_asr.models.archive import Model
from wfst_asr.train.labels import sure_stretches

GMM = "train north --lexicon lexicon --stage mono --passes 6 --jobs 1 --work work"
TEACH = "train mine --init net --teacher gmm.zip --out new --jobs 1 --epochs 1 --held-out 2"


def test_clips_and_a_long_recording_are_labelled_once_and_learnt(run):
    run(f"{GMM} --out gmm.zip")
    run(f"{GMM} --type dnn --layers 2 --width 24 --bottleneck 6 --epochs 1 --out net")
    Path("test").rename("mine")
    for name in ("u00", "u01", "u02", "u03"):
        Path(f"mine/{name}.txt").unlink()
    Path("mine/broken.wav").write_text("not audio")
    said = read_corpus("south")
    quiet = np.random.default_rng(0).normal(0, 0.01, 40_000)
    long = np.concatenate([part for u in said for part in (u.samples(), quiet)])
    soundfile.write("mine/long.wav", long, 16000)

    first = run(TEACH).err
    assert "1 of 7 recordings have transcripts" in first and "6 of 6 recordings left" in first
    assert "broken.wav" in first and "kept 14 stretches" in first
    assert re.search(r"on 2 stretches set aside, .* from [\d.]+% to [\d.]+%", first)
    indexes = [json.loads(path.read_text()) for path in Path("new.work").rglob("labels.json")]
    assert [u.text for u in said] in [list(index["texts"].values()) for index in indexes]
    old, new = Model.load("net"), Model.load("new")
    assert all(old.parts[part] != new.parts[part] for part in ("acoustic", "lm"))
    assert "13 utterances" in run("inspect new").out

    again = run(TEACH).err
    assert "1 of 6 recordings left" in again and "epochs are already done" in again
    assert Model.load("new").parts == new.parts
    Path("hot").write_text("ab\n")
    assert "6 of 6 recordings left" in run(f"{TEACH} --hotwords hot").err


def test_a_dead_end_names_the_command_that_would_work(run):
    assert "wfst-asr adapt" in run("train test --init gmm --out m", 2).err
    assert "wfst-asr train CORPUS --init" in run("adapt test --model default --out m", 2).err
    assert "--init default" in run("train test --teacher accurate --out m", 2).err
    for text in Path("test").glob("*.txt"):
        text.unlink()
    for line in ("train", "train --init default", "train --lexicon lexicon", "adapt"):
        assert "--teacher accurate" in run(f"{line} test --out m", 2).err


@pytest.mark.parametrize("seed", range(20))
def test_stretches_are_short_sure_and_in_order(seed):
    rng, words, time = np.random.default_rng(seed), [], 0
    for _ in range(rng.integers(1, 300)):
        time += rng.choice([0, 0, 0, 0, 5, 20, 150] if seed % 2 else [0])
        words.append(Word("x", time, time := time + rng.integers(10, 60), (), rng.random() ** 0.5))
    end = 0
    for own in sure_stretches(words):
        assert end <= own.start < (end := own.stop)
        assert words[end - 1].end - words[own.start].start <= 1200
        assert np.mean([word.confidence for word in words[own]]) >= 0.6
    sure = [word._replace(confidence=0.9) for word in words]
    assert [word for own in sure_stretches(sure) for word in sure[own]] == sure


def test_an_unsure_phrase_between_pauses_is_left_out():
    times = [(0, 0.9), (30, 0.9), (80, 0.3), (110, 0.4), (160, 1.0), (190, 1.0)]
    words = [Word("x", start, start + 30, (), confidence) for start, confidence in times]
    assert list(sure_stretches(words)) == [slice(0, 2), slice(4, 6)]
