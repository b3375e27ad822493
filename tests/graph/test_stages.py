"""The stored stages, composed by OpenFst alone, against the graph that the search uses."""

import math

import numpy as np
import pynini
import pytest

from tests import toy
from wfst_asr.graph.arrays import FstArrays
from wfst_asr.graph.compose import build_graph
from wfst_asr.graph.export import graph_outputs, save_graph
from wfst_asr.graph.stages import NAMES, emission_symbols, stochasticity
from wfst_asr.lm.kneser_ney import train_lm


def stored(folder, context, with_stages=True):
    rng, stages = np.random.default_rng(1), {} if with_stages else None
    units = toy.model(rng, context).units
    lm = train_lm([rng.choice(list("xyzw"), rng.integers(1, 5)) for _ in range(40)], 2)
    graph = build_graph(units, toy.LEXICON, lm, stages)
    save_graph(graph, units, folder, graph_outputs(folder), stages)
    return {path.stem: pynini.Fst.read(str(path)) for path in folder.glob("*.fst")}


def sentences(fst, frames):
    """The best cost of each sentence, given a score for each emission in each frame."""
    heard = pynini.Fst()
    heard.add_states(len(frames) + 1)
    heard.set_start(0).set_final(len(frames))
    for (frame, emission), cost in np.ndenumerate(frames):
        heard.add_arc(frame, pynini.Arc(emission + 1, emission + 1, cost, frame + 1))
    words = pynini.compose(heard, fst).project("output").rmepsilon()
    paths, found = pynini.determinize(words, delta=1e-6).paths(), {}
    while not paths.done():
        found[tuple(paths.olabels())] = float(paths.weight())
        paths.next()
    return found


@pytest.mark.parametrize("context", toy.CONTEXTS)
def test_the_stages_compose_to_the_sentences_and_costs_of_hclg(tmp_path, context):
    h, c, lex, g, lg, clg, hclg = map(stored(tmp_path, context).get, (*NAMES, "HCLG"))
    frames = np.random.default_rng(0).uniform(0, 5, (5, h.input_symbols().num_symbols()))
    expected = sentences(hclg, frames)
    assert len(expected) > 20
    for fst in (h @ (c @ (lex @ g)), ((h @ c) @ lex) @ g, h @ (c @ lg), h @ clg):
        assert sentences(fst, frames) == pytest.approx(expected, abs=0.02)


def test_symbols_are_readable_and_agree_with_the_tables_beside_them(tmp_path):
    fsts = stored(tmp_path, "mono")
    for name, file in (("H", "emissions"), ("C", "hmms"), ("L", "phones"), ("G", "words")):
        table = pynini.SymbolTable.read_text(str(tmp_path / f"{file}.txt"))
        assert list(table) == list(fsts[name].input_symbols())
    spoken = pynini.accep("SIL c_B a SIL </s>", token_type=fsts["L"].input_symbols())
    assert (spoken @ fsts["L"]).project("output").string(fsts["G"].output_symbols()) == "w"


def test_an_emission_is_named_by_its_phone_and_state():
    units = toy.model(np.random.default_rng(0), "places").units
    symbols, rng = emission_symbols(units)[1:], np.random.default_rng(0)
    contexts = rng.integers(0, 4, (4, 200))
    for centre, row in zip(contexts[1], units.emissions(*contexts), strict=True):
        assert [symbols[e] for e in row] == [
            f"{units.phones[centre]}_{s}_e{row[s]}" for s in (0, 1)
        ]


def test_stages_of_an_earlier_graph_do_not_stay(tmp_path):
    stored(tmp_path, "mono")
    assert set(stored(tmp_path, "left", with_stages=False)) == {"HCLG"}


def test_stochasticity_is_the_range_of_the_states_totals():
    ends, labels = np.array([[0, 0, 1], [1, 1, 1]]), np.ones((2, 3), int)
    final, costs = -np.log([1e-30, 0.25]), -np.log([0.5, 1.5, 0.25])
    found = stochasticity(FstArrays(0, final, *ends, *labels, costs))
    assert found == pytest.approx((-math.log(2), math.log(2)))
