"""The sentence of fewest expected errors, against enumeration and against Kaldi."""

import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest

from tests.rescore.test_lstm import lattice_of, random_arcs
from tests.rescore.test_walk import every_path
from wfst_asr.corpus.error_rate import count_errors
from wfst_asr.formats.lattice_writers import to_kaldi
from wfst_asr.lattice.determinise import determinise
from wfst_asr.lattice.hypothesis import Hypothesis, Phone, Weights, Word
from wfst_asr.lattice.lattice import Lattice
from wfst_asr.lattice.mbr import consensus
from wfst_asr.lattice.nbest import best
from wfst_asr.lattice.splice import of_hypotheses

WEIGHTS = Weights(1)


def sentences(chances):
    """Every word lasts 20 frames."""

    def timed(text):
        spans = ((word, 20 * i, 20 * i + 20) for i, word in enumerate(text.split()))
        return tuple(Word(word, *span, (Phone("x", *span),)) for word, *span in spans)

    return of_hypotheses([Hypothesis(timed(text), -np.log(p)) for text, p in chances.items()])


def spelled(seed):
    rng = np.random.default_rng(seed)
    lattice = lattice_of(random_arcs(rng, 7), rng)
    return determinise(replace(lattice, words=["<eps>", *"abcdef"]), WEIGHTS, np.inf)


def test_the_sentence_need_not_be_a_path():
    """The example in the paper."""
    found = consensus(sentences({"A B C": 0.4, "A D X": 0.3, "A D Y": 0.3}), WEIGHTS)
    assert [word.text for word in found.words] == ["A", "D", "C"]
    assert found.expected_errors == pytest.approx(1.0)
    slots = [dict(slot) for slot in found.network if slot[0][0]]
    expected = [{"A": 1}, {"D": 0.6, "B": 0.4}, {"C": 0.4, "X": 0.3, "Y": 0.3}]
    assert slots == [pytest.approx(slot) for slot in expected]


def test_chinese_is_judged_by_character_and_joined_again():
    lattice = sentences({"背景 很好": 0.4, "北京 很好": 0.35, "北 京 很 好 吗": 0.25})
    words = consensus(lattice, WEIGHTS).words
    assert [word[:3] for word in words] == [("北京", 0, 20), ("很好", 20, 40)]


def test_words_are_inserted_and_dropped():
    def text(chances):
        return " ".join(word.text for word in consensus(sentences(chances), WEIGHTS).words)

    assert text({"a c": 0.4, "a b c": 0.3, "a b c d": 0.3}) == "a b c"
    assert text({"a b": 0.4, "a": 0.3, "": 0.3}) == "a"
    assert text({"": 0.4, "a": 0.3, "b a": 0.3}) == "a"
    assert consensus(Lattice.empty(), WEIGHTS).words == ()


@pytest.mark.parametrize("seed", range(20))
def test_the_reported_errors_bound_the_true_ones_and_paths_apart_make_them_exact(seed):
    lattice = spelled(seed)
    paths = [lattice.hypothesis(path) for path in every_path(lattice)]
    odds = np.exp([-path.total(WEIGHTS) for path in paths])

    def risk(words):
        said = [word.text for word in words]
        return odds @ [count_errors(path.tokens, said).errors for path in paths] / odds.sum()

    found, apart = consensus(lattice, WEIGHTS), consensus(of_hypotheses(paths), WEIGHTS)
    assert risk(found.words) <= found.expected_errors + 1e-6
    assert all(sum(p for _, p in slot) == pytest.approx(1) for slot in found.network)
    assert risk(apart.words) == pytest.approx(apart.expected_errors, abs=1e-3)
    assert risk(apart.words) <= risk(best(lattice, WEIGHTS).words) + 1e-6


@pytest.mark.skipif(not shutil.which("lattice-mbr-decode"), reason="needs Kaldi's programs")
def test_kaldi_picks_the_same_sentences(tmp_path):
    lattices, ids = list(map(spelled, range(30))), {w: i for i, w in enumerate("-abcdef")}
    archive = "".join(to_kaldi(f"u{i}", own, ids, {}) for i, own in enumerate(lattices))
    line = ["lattice-mbr-decode", "ark,t:-", "ark,t:-", f"ark,t:{tmp_path}/risk"]
    texts = subprocess.check_output(line, input=archive, text=True).splitlines()
    risks = (tmp_path / "risk").read_text().splitlines()
    for lattice, text, risk in zip(lattices, texts, risks, strict=True):
        found = consensus(lattice, WEIGHTS)
        assert [str(ids[word.text]) for word in found.words] == text.split()[1:]
        assert found.expected_errors == pytest.approx(float(risk.split()[1]), abs=0.01)
