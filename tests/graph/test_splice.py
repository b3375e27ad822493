"""A grammar with lists spliced in, against the same grammar compiled whole."""

import random
from math import log, log10

import numpy as np
import pytest

from tests import toy
from wfst_asr import Grammar, InputError
from wfst_asr.grammar.compile import expand
from wfst_asr.grammar.meaning import SLOT
from wfst_asr.graph.compose import build_graph
from wfst_asr.graph.slots import composition
from wfst_asr.graph.slots.splice import Template
from wfst_asr.graph.slots.text import TextGraph
from wfst_asr.lattice.hypothesis import Weights
from wfst_asr.lattice.nbest import nbest
from wfst_asr.lm.arpa import read_lm
from wfst_asr.search.decoder import Decoder, SearchConfig

WEIGHTS = Weights(1.0, 0.3)
SEARCH = SearchConfig(1e4, 4, 10**6, 0, WEIGHTS)
READINGS = toy.LEXICON.entries.__getitem__
SHAPES = [
    "<p>",
    "x <p> [w]",
    "<p> <q> | y <q> x | z",
    "[w] (<p> | x)+",
    "(x | w) <p> (y <p> | <q>)*",
]


def template(units, text):
    fst, _ = expand(Grammar.from_text(text), str.split)
    return Template(units, fst, {SLOT + "p", SLOT + "q"}, READINGS)


def random_list(rng):
    return sorted(
        {tuple(rng.choices("xyzw", k=rng.randint(1, 3))) for _ in range(rng.randint(1, 5))}
    )


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("context", toy.CONTEXTS)
def test_the_result_equals_that_of_the_whole_grammar(context, shape):
    seed = SHAPES.index(shape)
    rng, chooser = np.random.default_rng(seed), random.Random(f"{seed} {context}")
    model, text = toy.model(rng, context), f"public <s> = {shape};"
    shared = template(model.units, text)
    for _ in range(2):
        lists = {name: random_list(chooser) for name in "pq"}
        rules = "".join(f"<{n}> = {' | '.join(map(' '.join, own))};" for n, own in lists.items())
        whole = expand(Grammar.from_text(text + rules), str.split)[0]
        phrases = {SLOT + n: [(words, log(len(own))) for words in own] for n, own in lists.items()}
        graphs = (build_graph(model.units, toy.LEXICON, whole), shared.filled(phrases, READINGS))
        scores = toy.scores(rng, model, 16)
        expected, found = (
            {tuple(h.tokens): h for h in nbest(Decoder(g, SEARCH).decode(scores), WEIGHTS, 500)}
            for g in graphs
        )
        lowest = min(path.total(WEIGHTS) for path in expected.values())
        for one, other in ((expected, found), (found, expected)):
            for tokens, path in one.items():
                if path.total(WEIGHTS) < lowest + 3:
                    assert other[tokens].total(WEIGHTS) == pytest.approx(
                        path.total(WEIGHTS), abs=0.02
                    )
                    assert other[tokens].lm_cost == pytest.approx(path.lm_cost, abs=0.02)
        best = next(iter(expected))
        assert found[best].words == expected[best].words


def test_a_graph_past_the_limit_is_refused(monkeypatch):
    shared = template(toy.model(np.random.default_rng(0), "tri").units, "public <s> = x <p>;")
    monkeypatch.setattr(composition, "MAX_STEPS", 20)
    with pytest.raises(InputError, match="limit of 20"):
        shared.filled({SLOT + "p": [("xyzw" * 5, 0.0)]}, READINGS)


@pytest.mark.parametrize(
    "shape", ["<t>", "x <t> y | y <t> x | <t> z z", "<p> <t> <p> [<t>]", "(w <t>)+ x", "<t> <t>"]
)
@pytest.mark.parametrize("context", toy.CONTEXTS)
def test_free_speech_equals_a_copy_of_the_language_model_at_each_site(context, shape, tmp_path):
    rng = np.random.default_rng(len(shape))
    model, text = toy.model(rng, context), f"public <s> = {shape};"
    unigrams = [(-99, "<s>"), (log10(1 / 2), "</s>"), *((log10(1 / 8), word) for word in "xyzw")]
    rows = "".join(f"{value} {word}\n" for value, word in unigrams)
    (tmp_path / "lm").write_text(f"\\data\\\nngram 1=6\n\n\\1-grams:\n{rows}\n\\end\\\n")
    TextGraph.build(model.units, toy.LEXICON, read_lm(tmp_path / "lm")).save(tmp_path)
    fst = expand(Grammar.from_text(text), str.split)[0]
    free = SLOT + "t", TextGraph.load(tmp_path)
    shared = Template(model.units, fst, {SLOT + "p", SLOT + "t"}, READINGS, free)
    graph = shared.filled({SLOT + "p": [("xy", log(2)), ("z", log(2))]}, READINGS)
    # Free speech also pays for the end of its sentence, and for having no silence at its start.
    rules = "<p> = x y | z; <t> = /1/ (x | y | z | w)+ | /3/ <VOID>;"
    whole = build_graph(model.units, toy.LEXICON, expand(Grammar.of(text + rules), str.split)[0])
    for _ in range(5):
        scores = toy.scores(rng, model, 20)
        expected, found = (
            nbest(Decoder(g, SEARCH).decode(scores), WEIGHTS, 1) for g in (whole, graph)
        )
        assert [w.phones for w in found[0].words] == [w.phones for w in expected[0].words]
        assert found[0].total(WEIGHTS) == pytest.approx(expected[0].total(WEIGHTS), abs=0.02)
