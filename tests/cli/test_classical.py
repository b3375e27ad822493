"""Discrete, whole-word and LPC models, adapt, merge and match, from the command line."""

from pathlib import Path

import pytest

from wfst_asr.corpus.read import read_corpus, read_transcripts
from wfst_asr.features.config import num_frames
from wfst_asr.models.archive import Model

DISCRETE = "--type discrete --codewords 16"


def recognises(run, model):
    run(f"decode test --model {model} --out decoded")
    return read_transcripts("decoded/text") == read_transcripts("test")


@pytest.mark.parametrize(
    ("options", "kind", "features", "states"),
    [
        (f"--lexicon lexicon {DISCRETE}", "discrete", "mfcc", 12),
        ("--lexicon lexicon --features lpcc --stage mono", "gmm", "lpcc", 12),
        ("--lexicon lexicon --kmeans --stage mono", "gmm", "mfcc", 12),
        ("--whole-word --word-states 6", "gmm", "mfcc", 21),
        ("--whole-word --word-states 6 --kmeans", "gmm", "mfcc", 21),
        ("--whole-word --template word --template SIL=hmm --template AB=hmm", "dbn", "mfcc", 26),
        (f"--whole-word --word-states 6 {DISCRETE}", "discrete", "mfcc", 21),
    ],
)
def test_train_then_decode(run, options, kind, features, states):
    run(f"train north {options} --passes 8 --out m")
    model = Model.load("m").acoustic
    assert (model.scorer.kind, model.features.kind) == (kind, features)
    assert model.scorer.num_emissions == states
    assert recognises(run, "m")


def test_two_sites_pool_their_models(run):
    run(f"train north --lexicon lexicon {DISCRETE} --passes 6 --out seed")
    for site in "north", "south":
        run(f"adapt {site} --model seed --prior-frames 0 --out {site}.zip")
    run("merge north.zip south.zip --out both.zip")
    counts = [Model.load(f"{m}.zip").acoustic.scorer.counts for m in ("north", "south", "both")]
    assert counts[0] + counts[1] == pytest.approx(counts[2])
    assert recognises(run, "both.zip")
    run("merge south.zip seed --prior-frames 30 --out smooth.zip")
    assert recognises(run, "smooth.zip")
    run(f"train south --lexicon lexicon {DISCRETE} --passes 1 --out alone")
    assert "codebooks differ" in run("merge seed alone --out x", status=2).err


@pytest.mark.parametrize("units", ["--lexicon lexicon", "--whole-word --word-states 6"])
def test_halves_that_share_codebooks_are_trained_apart_and_merged(run, units):
    run(f"train north {units} {DISCRETE} --passes 6 --out north.zip")
    run("train south --type discrete --init north.zip --passes 6 --out south.zip")
    run("merge north.zip south.zip --out both.zip")
    counts = [Model.load(f"{m}.zip").acoustic.scorer.counts for m in ("north", "south", "both")]
    frames = sum(num_frames(len(u.samples())) for u in read_corpus("south"))
    assert counts[1][:, 0].sum() == pytest.approx(frames)
    assert counts[0] + counts[1] == pytest.approx(counts[2])
    assert recognises(run, "both.zip")
    assert "a discrete model" in run("train south --type discrete --init gmm --out x", 2).err


def test_monophones_trained_apart_merge(run):
    for site in "north", "south":
        run(f"train {site} --lexicon lexicon --stage mono --passes 8 --out {site}.zip")
    run("merge north.zip south.zip --out both.zip")
    assert recognises(run, "both.zip")


def test_training_needs_a_lexicon_or_whole_words(run):
    assert "--lexicon or --whole-word" in run("train north --out m", status=2).err


def test_match_prints_like_transcribe(run, examples):
    label = read_transcripts("test")["u00"]
    assert run("match --templates test test/u00.wav").out == f"{label}\n"
    assert run("match --templates test test/u00.wav --average").out == f"{label}\n"
    output = run(f"match --templates test gone.wav test/u00.wav {examples}/buy.flac", status=2)
    assert output.out == f"u00\t{label}\nbuy\t\n"
    assert "gone.wav: cannot be read" in output.err
    assert "buy.flac: none of these" in output.err


@pytest.mark.parametrize(
    ("speakers", "stage", "normalise"),
    [(1, "mono", "utterance"), (2, "mono", "speaker"), (2, "tri", "vtln")],
)
def test_a_corpus_of_several_speakers_is_normalised_by_them(run, speakers, stage, normalise):
    for file in sorted(Path("north").iterdir()):
        (folder := Path("north", f"s{int(file.stem[1:]) % speakers}")).mkdir(exist_ok=True)
        file.rename(folder / file.name)
    run(f"train north --lexicon lexicon --stage {stage} --passes 8 --out m")
    assert Model.load("m").acoustic.features.normalise == normalise
    run("decode north --model m --out decoded")
    assert read_transcripts("decoded/text") == read_transcripts("north")
