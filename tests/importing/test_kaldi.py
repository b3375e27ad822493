"""Kaldi's own files and results: stored copies, and fresh ones where its programs are on PATH."""

import gzip
import json
import random
import shutil

import numpy as np
import pytest

from tests.importing import kaldi_files
from tests.importing.kaldi_files import BEST, PDFS, SCALE, STORED, best_paths, scores
from wfst_asr import InputError, KaldiRecognizer
from wfst_asr.formats.kaldi import lattices as _kaldi_lattices
from wfst_asr.formats.kaldi import reader as kaldi_reader
from wfst_asr.formats.kaldi.reader import read_kaldi_archive
from wfst_asr.lattice.hypothesis import Weights
from wfst_asr.lattice.nbest import nbest

WEIGHTS = Weights(1 / SCALE)
HMM = STORED / "hmm"


@pytest.fixture(scope="module", params=[f"{k}-{a}" for k in PDFS for a in ("stored", "fresh")])
def made(request, tmp_path_factory):
    kind, age = request.param.split("-")
    if age == "stored":
        return kind, STORED / kind
    if not kaldi_files.is_installed():
        pytest.skip("Kaldi's programs are not on PATH")
    return kind, kaldi_files.make(tmp_path_factory.mktemp(kind), kind)


def assert_equal(hypotheses, theirs):
    assert [tuple(entry.tokens) for entry in hypotheses] == list(theirs)
    costs = [cost for entry in hypotheses for cost in (entry.graph_cost, entry.acoustic_cost)]
    assert costs == pytest.approx([cost for pair in theirs.values() for cost in pair], abs=0.01)


@pytest.mark.parametrize("name", ["lat", "lat.txt", "states.gz"])
def test_lattices_hold_kaldis_best_paths(made, name):
    theirs, entries = best_paths(made[1], "lat"), read_kaldi_archive(made[1] / name)
    assert [entry.id for entry in entries] == list(theirs) == ["u14", "u22"]
    for entry in entries:
        assert_equal(nbest(entry.lattice(WEIGHTS), WEIGHTS, BEST), theirs[entry.id])


def rescored(run, source, folder, out, status=0):
    lms = ("--old-lm", folder / "old.arpa", "--lm", folder / "new.arpa", "--lm-weight", 1 / SCALE)
    result = run(
        "rescore", source, *lms, "--words", folder / "words.txt", "--out", out, status=status
    )
    rows = map(json.loads, (out / "nbest.jsonl").read_text().splitlines())
    return {row["id"]: row["hypotheses"][:BEST] for row in rows}, result.err


def test_rescoring_a_decode_folder_equals_kaldis(made, run, tmp_path):
    folder = made[1]
    (tmp_path / "lat.1.gz").write_bytes(gzip.compress((folder / "lat").read_bytes()))
    found, _ = rescored(run, tmp_path, folder, tmp_path / "out")
    for key, paths in best_paths(folder, "rescored").items():
        totals = {"".join(words): graph + SCALE * own for words, (graph, own) in paths.items()}
        assert {h["text"]: h["total"] for h in found[key]} == pytest.approx(totals, abs=0.01)


@pytest.mark.parametrize(
    ("graph", "model"),
    [("", "final.mdl"), ("vector.fst", "text.mdl"), ("aligned.fst", "final.mdl")],
)
def test_searching_the_graph_equals_kaldis(made, graph, model):
    kind, folder = made
    recognizer = KaldiRecognizer(folder / graph, folder / model, acoustic_scale=SCALE, beam=99)
    for key, theirs in best_paths(folder, "lat").items():
        assert_equal(recognizer.nbest(scores(kind)[key], BEST), theirs)
        assert recognizer.transcribe(scores(kind)[key]).text == "".join(next(iter(theirs)))


@pytest.mark.parametrize(("kind", "lm_weight", "seconds"), [("hmm", 10, 0.01), ("chain", 1, 0.03)])
def test_the_scale_and_the_frames_suit_the_kind_of_model(kind, lm_weight, seconds):
    recognizer, matrix = KaldiRecognizer(STORED / kind, STORED / kind / "final.mdl"), scores(kind)
    assert recognizer.weights.lm_weight == lm_weight
    assert recognizer.transcribe(matrix["u14"]).duration == pytest.approx(14 * seconds)


def test_a_table_that_does_not_fit_a_binary_archive_is_refused(run, tmp_path):
    (tmp_path / "words.txt").write_text("<eps> 0\n买 1\n卖 2\n#0 3\n<s> 4\n")
    line = (HMM / "lat", "--lm", HMM / "new.arpa", "--words", tmp_path / "words.txt")
    assert "another graph's" in run("rescore", *line, "--out", tmp_path / "out", status=2).err


def test_transition_ids_are_not_taken_for_columns():
    matrix = scores("hmm")["u14"]
    with pytest.raises(InputError, match="12 columns.*for transition ids, give `model`"):
        KaldiRecognizer(HMM, None).transcribe(matrix)
    with pytest.raises(InputError, match="14 columns, but the model has 12 pdfs"):
        KaldiRecognizer(HMM, HMM / "final.mdl").transcribe(matrix.T)
    with pytest.raises(InputError, match="another model"):
        KaldiRecognizer(HMM, STORED / "chain/final.mdl")


def test_words_on_arcs_that_read_nothing(tmp_path):
    import pywrapfst

    compiler = pywrapfst.Compiler()
    compiler.write("0 1 0 1\n1 2 0 2\n2 3 1 0\n2 4 2 3\n3 5 0 4\n4 5 0 0\n5\n")
    compiler.compile().write(str(tmp_path / "HCLG.fst"))
    recognizer = KaldiRecognizer(tmp_path, None, HMM / "words.txt")
    found = [(h.tokens, h.acoustic_cost) for h in recognizer.nbest(np.array([[-1.0, -2.0]]))]
    assert found == [
        (["买", "卖", "书包"], pytest.approx(1)),
        (["买", "卖", "书"], pytest.approx(2)),
    ]


def test_what_is_whole_is_rescored_and_the_rest_is_named(run, tmp_path):
    data = (HMM / "lat").read_bytes()
    (tmp_path / "lat.1.gz").write_bytes(gzip.compress(data[:-9]))
    (tmp_path / "lat.2.gz").write_bytes(gzip.compress(data)[:-9])
    (tmp_path / "lat.10.gz").write_bytes(gzip.compress(data.replace(b"u22 ", b"last ")))
    found, errors = rescored(run, tmp_path, HMM, tmp_path / "out", status=2)
    assert list(found) == ["u14", "last"]
    assert "u22: " in errors and "lat.1.gz: the lattice is damaged or cut off" in errors
    assert "lat.2.gz: is a damaged or cut-off gzip" in errors
    assert "u14: an earlier archive" in errors


def test_limits_and_other_kinds_of_file(tmp_path, monkeypatch):
    (tmp_path / "graphs").write_bytes(b"a " + (HMM / "vector.fst").read_bytes())
    for path, cause in ((tmp_path / "graphs", "standard arcs"), (HMM / "HCLG.fst", "single FST")):
        with pytest.raises(InputError, match=cause):
            read_kaldi_archive(path)
    monkeypatch.setattr(_kaldi_lattices, "MAX_ARCS", 5)
    with pytest.raises(InputError, match="u14, is past the limit of 5 arcs"):
        read_kaldi_archive(HMM / "lat")
    monkeypatch.setattr(kaldi_reader, "MAX_BYTES", (HMM / "states.gz").stat().st_size)
    with pytest.raises(InputError, match="past the limit .* unzipped"):
        read_kaldi_archive(HMM / "states.gz")


@pytest.mark.parametrize("name", ["lat", "HCLG.fst", "vector.fst", "final.mdl", "text.mdl"])
def test_damage_gives_an_input_error_or_a_result(name, tmp_path):
    folder, generator, refused = shutil.copytree(HMM, tmp_path / "copy"), random.Random(0), 0
    whole, graph = (folder / name).read_bytes(), name if name.endswith("fst") else ""
    for _ in range(60):
        data = bytearray(whole[: generator.choice([None, None, generator.randrange(1, 400)])])
        data[generator.randrange(min(len(data), 600))] = generator.randrange(256)
        (folder / name).write_bytes(data)
        try:
            if name == "lat":
                for entry in read_kaldi_archive(folder / name):
                    entry.lattice(WEIGHTS)
            else:
                model = folder / (name if name.endswith("mdl") else "final.mdl")
                KaldiRecognizer(folder / graph, model).transcribe(scores("hmm")["u14"])
        except InputError:
            refused += 1
    assert refused > 15
