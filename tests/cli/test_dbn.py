"""`train --type dbn`, from the command line."""

import json
from pathlib import Path

import numpy as np
import soundfile

from wfst_asr import Recognizer
from wfst_asr.acoustic.dbn.read import read_template
from wfst_asr.corpus.read import read_corpus, read_transcripts
from wfst_asr.features.config import FeatureConfig
from wfst_asr.features.extract import compute_features
from wfst_asr.features.sound import Sound
from wfst_asr.io.textgrid import read_textgrid
from wfst_asr.models.archive import Model

TRAIN = "train north --lexicon lexicon --passes 7"


def test_a_mixed_model_from_a_gmm_recognises(run):
    run(f"{TRAIN} --stage tri --out gmm")
    run(f"{TRAIN} --type dbn --init gmm --template voicing --template SIL=auxiliary --out dbn")
    networks = Model.load("dbn").acoustic.scorer.networks
    assert [network.template.name for network in networks] == ["auxiliary", "voicing"]
    run("decode test --model dbn --beam 20 --out first")
    assert json.loads(run("score test first/text --json").out)["error_rate"] == 0


def test_align_gives_hidden_variables_as_tiers(run):
    run(f"{TRAIN} --template transition --out dbn")
    run("align test --model dbn --force --out grids")
    tiers = {tier.name: tier.intervals for tier in read_textgrid(Path("grids/u00.TextGrid")).tiers}
    phones, states = ([i for i in tiers[name] if i.label] for name in ("phones", "chunk.state"))
    assert [state.label for state in states] == ["1", "2", "3"] * len(phones)
    assert [(a.start, b.end) for a, b in zip(states[::3], states[2::3], strict=True)] == [
        phone[:2] for phone in phones
    ]
    moves = [i for i in tiers["chunk.transition"] if i.label == "1"]
    assert {move.start for move in moves} <= {state.start for state in states}
    assert moves


def test_a_stream_of_the_users_own_decides_where_the_audio_says_nothing(run):
    """The lips are the cepstra of the beeps, which noise then replaces."""
    Path("lips").mkdir()
    for name in "north", "test":
        for audio in Path(name).iterdir():
            audio.rename(audio.with_stem(name + audio.stem))
        for u in read_corpus(name):
            lips = compute_features(u.samples(), FeatureConfig(num_ceps=6, deltas=0, pitch=False))
            np.save(f"lips/{u.id}.npy", lips[:-3])
            noise = np.random.default_rng(len(lips)).normal(0, 0.1, len(u.samples()))
            soundfile.write(u.audio, noise, 16000)
    Path("lips.toml").write_text(read_template("hmm").text.replace('"features"', '"lips"'))
    assert "--stream lips=FOLDER" in run("inspect lips.toml").out
    assert "--stream lips=FOLDER" in run(f"{TRAIN} --template lips.toml --out m", 2).err
    run(f"{TRAIN} --template lips.toml --stream lips=lips --out m")
    run("decode test --model m --stream lips=lips --beam 20 --out first")
    assert read_transcripts("first/text") == read_transcripts("test")
    run("align test --model m --stream lips=lips --force --out grids")
    sound = Sound(u.samples(), streams={"lips": lips})
    assert Recognizer.load("m", speech_only=False).transcribe(sound).text == u.text

    assert "--stream lips=FOLDER" in run("decode test --model m --out x", 2).err
    assert "--stream lips=FOLDER" in run(f"transcribe {u.audio} --model m --all-audio", 2).err
    faults = {"shape": lips[::4], "NaN": lips * np.nan, "numpy.save": np.array([{}], object)}
    for message, array in faults.items():
        np.save(f"lips/{u.id}.npy", array)
        error = run("decode test --model m --stream lips=lips --out x", 2).err
        assert message in error and f"{u.id}.npy" in error
