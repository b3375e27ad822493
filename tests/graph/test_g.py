import itertools
import random
from math import inf

import numpy as np
import pynini
import pytest

from wfst_asr.graph.arrays import to_arrays
from wfst_asr.graph.g import acceptor_fst, acceptor_words, ngram_fst
from wfst_asr.io.errors import InputError
from wfst_asr.lm.kneser_ney import train_lm
from wfst_asr.lm.ngram import END, NgramModel
from wfst_asr.lm.prune import prune

IDS, BACKOFF = {"a": 7, "b": 5, "c": 6}, 9
SENTENCES = [s for n in range(5) for s in itertools.product("abc", repeat=n)]


def cost_backing_off_only_when_stuck(g, words):
    state, total = g.start(), 0.0
    labels = [IDS[word] for word in words]
    while labels or float(g.final(state)) == inf:
        arcs = {arc.ilabel: arc for arc in g.arcs(state)}
        arc = arcs[labels.pop(0) if labels and labels[0] in arcs else BACKOFF]
        state, total = arc.nextstate, total + float(arc.weight)
    return total + float(g.final(state))


def best_cost(fst, labels):
    line = pynini.Fst()
    line.add_states(len(labels) + 1)
    for state, label in enumerate(labels):
        line.add_arc(state, pynini.Arc(label, label, 0, state + 1))
    paths = fst.copy().project("output") @ line.set_start(0).set_final(len(labels))
    return float(pynini.shortestdistance(paths, reverse=True)[0]) if paths.num_states() else inf


def assert_deterministic(g):
    arcs = to_arrays(g)
    assert arcs.ilabel.all()
    assert len(set(zip(arcs.source, arcs.ilabel, strict=True))) == len(arcs.source)
    assert np.array_equal(arcs.olabel, np.where(arcs.ilabel == BACKOFF, 0, arcs.ilabel))


@pytest.mark.parametrize("seed", range(12))
def test_ngram_fst_gives_the_models_costs(seed):
    rng = random.Random(seed)
    lm = train_lm([rng.choices("abcd", k=rng.randrange(6)) for _ in range(12)], 1 + seed % 4)
    lm = prune(lm, size=rng.randrange(40))
    # Histories without continuations then have back-off costs, which must not get lost.
    backoffs = lm.backoffs.copy()
    backoffs[lm.start_state : lm.bounds[-2]] += 0.25
    backoffs[np.flatnonzero(lm.last_word == END)] = 0
    lm = NgramModel(lm.symbols, lm.bounds, lm.keys, lm.costs, backoffs)
    g = ngram_fst(lm, IDS, BACKOFF)
    assert_deterministic(g)
    for words in SENTENCES:
        assert cost_backing_off_only_when_stuck(g, words) == pytest.approx(lm.cost(words), abs=1e-4)
    for state in set(g.states()) - {g.start()}:
        assert g.num_arcs(state) > 1 or float(g.final(state)) < inf


def acceptor(arcs, finals, arc_type="standard"):
    table = pynini.SymbolTable()
    for symbol in ("<eps>", *"abc"):
        table.add_symbol(symbol)
    fst = pynini.Fst(arc_type)
    fst.add_states(5)
    for source, target, label, cost in arcs:
        fst.add_arc(
            source, pynini.Arc(label, label, pynini.Weight(fst.weight_type(), cost), target)
        )
    for state in finals:
        fst.set_final(state)
    return fst.set_start(0).set_input_symbols(table)


@pytest.mark.parametrize("seed", range(25))
def test_any_acceptor_becomes_deterministic_with_the_same_costs(seed):
    rng = random.Random(seed)
    arcs = [(*rng.choices(range(5), k=2), rng.randrange(4), rng.random()) for _ in range(14)]
    fst = acceptor(arcs, [0, 3])
    g = acceptor_fst(fst, IDS, BACKOFF)
    assert_deterministic(g)
    for words in SENTENCES[:40]:
        expected = best_cost(fst, ["_abc".index(word) for word in words])
        assert best_cost(g, [IDS[word] for word in words]) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(("loop", "arc_type"), [(2, "standard"), (-2, "standard"), (2, "log")])
def test_an_acceptor_with_no_deterministic_equivalent(loop, arc_type):
    arcs = [(0, 1, 1, 0), (0, 2, 1, 0), (1, 1, 1, 1), (2, 2, 1, loop), (1, 3, 2, 0), (2, 3, 3, 0)]
    g = acceptor_fst(acceptor(arcs, [3], arc_type), IDS, BACKOFF)
    assert_deterministic(g)
    assert best_cost(g, [7] * 3001 + [5]) == 3000
    assert best_cost(g, [7] * 3001 + [6]) == 3000 * loop


def test_words_off_every_path_are_not_listed():
    assert acceptor_words(acceptor([(0, 1, 3, 0), (1, 1, 1, 0), (0, 2, 2, 0)], [1])) == ["a", "c"]


@pytest.mark.parametrize(
    ("fst", "message"),
    [
        (acceptor([(0, 1, 1, 0)], []), "no sentence"),
        (acceptor([(0, 1, 0, -1), (1, 0, 0, 0.5)], [1]), "negative cost"),
        (acceptor([(0, 1, 8, 0)], [1]), "label 8"),
        (acceptor([(0, 1, 2, 0)], [1]), "lacks words of the grammar: b"),
        (pynini.accep("a"), "symbol table"),
        (pynini.cross("a", "b"), "transducer"),
    ],
)
def test_unusable_acceptors_are_refused(fst, message):
    with pytest.raises(InputError, match=message):
        acceptor_fst(fst, {"a": 1}, BACKOFF)
