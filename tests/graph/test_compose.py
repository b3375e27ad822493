"""HCLG against the aligner, which builds its graphs without any FST algorithm."""

import itertools
import logging

import numpy as np
import pynini
import pytest

from tests import toy
from wfst_asr.graph.compose import build_graph
from wfst_asr.graph.export import graph_outputs, save_graph
from wfst_asr.graph.flat import Graph
from wfst_asr.graph.g import ngram_fst
from wfst_asr.io.errors import InputError
from wfst_asr.lattice.hypothesis import Weights
from wfst_asr.lattice.lattice import Lattice
from wfst_asr.lattice.nbest import nbest
from wfst_asr.lattice.oracle import oracle_errors
from wfst_asr.lm.kneser_ney import train_lm
from wfst_asr.rescore.ngram import LmRescorer
from wfst_asr.search.alignment.forced import Aligner, AlignmentError
from wfst_asr.search.decoder import Decoder, SearchConfig

WEIGHTS = Weights(lm_weight=1.0)
OPEN = SearchConfig(beam=np.inf, lattice_beam=np.inf, max_active=10**9, weights=WEIGHTS)
FRAMES = 6


def random_lm(rng, order):
    return train_lm([rng.choice(list("xyzw"), rng.integers(1, 5)) for _ in range(40)], order)


def decoded(seed, context, order):
    rng = np.random.default_rng(seed)
    model, lm = toy.model(rng, context), random_lm(rng, order)
    scores = toy.scores(rng, model, FRAMES)
    lattice = Decoder(build_graph(model.units, toy.LEXICON, lm), OPEN).decode(scores)
    return model, lm, scores, lattice


def cheapest_in_g(lm, words):
    """Back-off arcs are epsilons to the search, so this can be less than the LM's own cost."""
    g = ngram_fst(lm, {word: ord(word) for word in "xyzw"}, 1).project("output")
    return float(pynini.shortestdistance(pynini.accep("".join(words)) @ g, reverse=True)[0])


def alignments(model, scores):
    aligner = Aligner(model, toy.LEXICON, (np.inf,))
    for length in range(FRAMES + 1):
        for words in itertools.product("xyzw", repeat=length):
            if length + sum(word != "x" for word in words) <= FRAMES:
                try:
                    yield words, aligner.align(scores, words)
                except AlignmentError:
                    continue


@pytest.mark.parametrize("context", toy.CONTEXTS)
@pytest.mark.parametrize("order", [1, 3])
def test_every_word_string_has_its_best_alignment_and_its_lm_cost(context, order):
    model, lm, scores, lattice = decoded(order, context, order)
    found = {tuple(entry.tokens): entry for entry in nbest(lattice, WEIGHTS, 10_000)}
    expected = dict(alignments(model, scores))
    assert found.keys() == expected.keys()
    for words, alignment in expected.items():
        entry = found[words]
        cost = entry.acoustic_cost + entry.fixed_cost
        assert cost == pytest.approx(-alignment.log_likelihood, abs=0.02)
        assert entry.lm_cost == pytest.approx(cheapest_in_g(lm, words), abs=0.02)
    likeliest = max(expected, key=lambda words: expected[words].log_likelihood + 1e-6 * len(words))
    if "xx" not in "".join(likeliest):  # where two x's meet, boundaries may tie
        assert list(found[likeliest].words) == expected[likeliest].words(model.units, likeliest)


def test_rescoring_replaces_the_lm_exactly(tmp_path):
    _, _, _, lattice = decoded(0, "tri", 2)
    lattice.save(tmp_path / "a.lat")
    other = random_lm(np.random.default_rng(9), 4)
    before = {tuple(entry.tokens): entry for entry in nbest(lattice, WEIGHTS, 10_000)}
    rescored = LmRescorer(other).rescore(Lattice.load(tmp_path / "a.lat"), None, WEIGHTS)
    after = nbest(rescored, WEIGHTS, 10_000)
    assert len(after) == len(before) > 20
    for entry in after:
        old = before[tuple(entry.tokens)]
        expected = old.acoustic_cost + old.fixed_cost + other.cost(entry.tokens)
        assert (entry.total(WEIGHTS), entry.words) == (pytest.approx(expected, abs=1e-3), old.words)


def test_oracle_is_the_least_wrong_path():
    jiwer = pytest.importorskip("jiwer")
    lattice = decoded(1, "left", 2)[-1].pruned(WEIGHTS, 5)
    for reference in ("w w y z", "z", "x q x y y w w"):
        counts = (
            jiwer.process_words(reference, " ".join(entry.tokens))
            for entry in nbest(lattice, WEIGHTS, 10_000)
        )
        fewest = min(c.substitutions + c.deletions + c.insertions for c in counts)
        assert oracle_errors(lattice, reference.split(), str.split) == fewest


def test_saved_graph_opens_in_openfst_and_by_memory_map(tmp_path):
    rng = np.random.default_rng(0)
    model = toy.model(rng, "tri")
    graph, scores = (
        build_graph(model.units, toy.LEXICON, random_lm(rng, 2)),
        toy.scores(rng, model, 30),
    )
    save_graph(graph, model.units, tmp_path, graph_outputs(tmp_path))
    loaded = Graph.load(tmp_path)
    assert not loaded.network.arcs.flags.owndata
    ours, again = (nbest(Decoder(g).decode(scores), WEIGHTS, 5) for g in (graph, loaded))
    assert ours == again
    assert pynini.Fst.read(str(tmp_path / "HCLG.fst")).num_states() == graph.num_states
    assert pynini.SymbolTable.read_text(str(tmp_path / "words.txt")).find(1) == graph.words[1]
    with pytest.raises(InputError, match="another tree"):
        loaded.check(toy.model(rng, "left").units)


def test_lm_words_without_a_pronunciation_are_counted(caplog):
    units = toy.model(np.random.default_rng(0), "mono").units
    with caplog.at_level(logging.WARNING):
        graph = build_graph(units, toy.LEXICON, train_lm([list("xyzwq")], 2))
    assert "q" not in graph.words
    assert "1 LM words have no pronunciation: q" in caplog.text
