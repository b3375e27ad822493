import shlex
import shutil
import xml.etree.ElementTree as xml

import kaldifst
import numpy as np
import pynini
import pytest

from tests.rescore.test_walk import every_path, random_lattice
from wfst_asr.formats.lattice_writers import to_dot, to_kaldi, to_openfst, to_slf
from wfst_asr.io.dot import render_drawing
from wfst_asr.lattice.hypothesis import Weights
from wfst_asr.lattice.lattice import Lattice

ODD = "'a\\n\"&amp;<b>"
WEIGHTS = Weights(10, 0.5)
LATTICE = Lattice(
    source=np.array([0, 0, 1, 1]),
    target=np.array([1, 1, 2, 2]),
    word=np.array([1, 2, 3, 0]),
    first_lm_cost=np.array([1.0, 2.0, 0.5, 4.0]),
    acoustic_cost=np.array([30.0, 25.0, 10.0, 20.0]),
    fixed_cost=np.zeros(4),
    first_segment=np.array([0, 2, 3, 0]),
    end_segment=np.array([2, 3, 4, 0]),
    segments=np.array([[1, 1, 2], [2, 2, 4], [2, 0, 5], [1, 5, 7]]),
    words=["<eps>", "买", "矮", ODD],
    phones=["SIL", "m", "ai3"],
    num_frames=8,
)
TOTALS = {("买", ODD): 6.5, ("矮", ODD): 7.0, ("买",): 10.5, ("矮",): 11.0}


def test_kaldi_text_has_a_phone_for_every_frame():
    words = {word: 10 + number for number, word in enumerate(LATTICE.words)}
    assert to_kaldi("u", LATTICE, words, {"SIL": 1, "m": 2, "ai3": 3}) == (
        "u \n"
        "0\t1\t11\t1.0000,30.0000,1_2_3_3_1\n"
        "0\t1\t12\t2.0000,25.0000,3_3_3_3_3\n"
        "1\t2\t13\t0.5000,10.0000,2_2_1\n"
        "1\t2\t0\t4.0000,20.0000,1_1_1\n"
        "2\t0,0,\n\n"
    )


def read_slf(text):
    """The header, the nodes' times, the links, and each word string's total as HTK adds it up."""
    rows = [dict(field.split("=", 1) for field in shlex.split(line)) for line in text.splitlines()]
    header = {name: value for row in rows[:5] for name, value in row.items()}
    times, links = [float(r["t"]) for r in rows if "I" in r], [r for r in rows if "J" in r]
    assert (int(header["N"]), int(header["L"])) == (len(times), len(links))
    assert len({(link["E"], link["W"]) for link in links}) == len(times) - 1  # HTK's rule
    scale, paths = float(header["lmscale"]), {0: [((), 0)]}
    for link in sorted(links, key=lambda link: int(link["S"])):
        source, target, word = int(link["S"]), int(link["E"]), (link["W"],) * (link["W"] != "!NULL")
        assert source < target and times[source] <= times[target]
        score = float(link["a"]) + scale * float(link["l"]) + float(header["wdpenalty"]) * len(word)
        paths.setdefault(target, []).extend((w + word, c - score / scale) for w, c in paths[source])
    return times, links, paths[len(times) - 1]


def test_slf_scores_add_up_as_htk_adds_them():
    times, links, paths = read_slf(to_slf("u", LATTICE, WEIGHTS))
    assert sorted(set(times)) == [0, 0.05, 0.08]
    assert links[0]["d"] == ":SIL,0.01:m,0.01:ai3,0.02:SIL,0.01:"
    assert dict(paths) == TOTALS


@pytest.mark.parametrize("seed", range(10))
def test_slf_keeps_every_path_with_one_word_into_each_node(seed):
    lattice = random_lattice(seed)
    lattice = lattice.with_costs("tone", np.arange(lattice.num_arcs))
    weights = WEIGHTS.having("tone", 0.5)
    entries = map(lattice.hypothesis, every_path(lattice))
    expected = sorted((tuple(entry.tokens), entry.total(weights)) for entry in entries)
    found = sorted(read_slf(to_slf("u", lattice, weights))[2])
    assert found == [(words, pytest.approx(total, abs=1e-3)) for words, total in expected]


def test_openfst_readers_find_the_same_paths(tmp_path):
    (tmp_path / "a.fst").write_bytes(to_openfst(LATTICE, WEIGHTS))
    assert kaldifst.StdVectorFst.read(str(tmp_path / "a.fst")).num_states == 3
    fst = pynini.Fst.read(tmp_path / "a.fst")
    paths = fst.paths(output_token_type=fst.output_symbols()).items()
    assert {tuple(text.split()): float(cost) for _, text, cost in paths} == TOTALS


def test_an_empty_lattice_exports():
    empty = Lattice.empty(2)
    assert "0\t1\t0\t0.0000,0.0000,1_1\n" in to_kaldi("u", empty, {}, {"SIL": 1})
    assert "W=!NULL" in to_slf("u", empty, WEIGHTS)
    assert pynini.Fst.read_from_string(to_openfst(empty, WEIGHTS)).num_states() == 2


@pytest.mark.skipif(not shutil.which("dot"), reason="needs Graphviz")
def test_the_drawing_shows_words_as_they_are(tmp_path):
    (tmp_path / "a.svg").write_bytes(
        render_drawing(tmp_path / "a.svg", to_dot(LATTICE, WEIGHTS, 2))
    )
    shown = {text.text for text in xml.parse(tmp_path / "a.svg").iterfind(".//{*}text")}
    assert {"买", "矮", ODD, "0.05", f"{1 / (1 + np.exp(-0.5)):.2f}"} <= shown and "ε" not in shown
