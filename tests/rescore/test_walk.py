"""The walk, distinct texts and tuned weights, against an enumeration of every path."""

from pathlib import Path

import numpy as np
import pytest

from tests.rescore.test_lstm import NGRAM, WEIGHTS, lattice_of, random_arcs
from wfst_asr.corpus.utterance import Utterance
from wfst_asr.lattice.nbest import nbest
from wfst_asr.rescore.ngram import LmRescorer
from wfst_asr.train.tuning import Judge


def every_path(lattice, state=0):
    if state == lattice.num_states - 1:
        return [[]]
    arcs = np.flatnonzero(lattice.source == state)
    return [[arc, *rest] for arc in arcs for rest in every_path(lattice, lattice.target[arc])]


def random_lattice(seed):
    rng = np.random.default_rng(seed)
    return lattice_of(random_arcs(rng, 7), rng)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("weight", [1, 0.4])
def test_every_path_moves_by_its_weight_towards_the_ngram(seed, weight):
    lattice = random_lattice(seed)
    new = LmRescorer(NGRAM).rescore(lattice, None, WEIGHTS.having("ngram", weight))
    expected = [
        (h.tokens, h.total(WEIGHTS) + weight * (NGRAM.cost(h.tokens) - h.lm_cost))
        for h in map(lattice.hypothesis, every_path(lattice))
    ]
    found = [(h.tokens, h.total(WEIGHTS)) for h in map(new.hypothesis, every_path(new))]
    assert sorted(found) == [(words, pytest.approx(total)) for words, total in sorted(expected)]


@pytest.mark.parametrize("seed", range(20))
def test_the_best_are_distinct_texts_each_by_its_best_path(seed):
    lattice, lowest = random_lattice(seed), {}
    for entry in map(lattice.hypothesis, every_path(lattice)):
        text = "".join(entry.tokens)
        lowest[text] = min(entry.total(WEIGHTS), lowest.get(text, np.inf))
    found = [("".join(h.tokens), h.total(WEIGHTS)) for h in nbest(lattice, WEIGHTS, 10_000)]
    assert found == [(t, pytest.approx(c)) for t, c in sorted(lowest.items(), key=lambda p: p[1])]


def test_countless_groupings_of_one_text_take_no_time():
    arcs = [
        arc for s in range(0, 120, 2) for arc in ((s, s + 1, 1), (s + 1, s + 2, 3), (s, s + 2, 2))
    ]
    assert len(nbest(lattice_of(arcs, np.random.default_rng(0)), WEIGHTS, 5)) == 1


@pytest.mark.parametrize("is_helpful", [True, False])
def test_tuning_trusts_a_rescorer_only_if_it_helps(is_helpful):
    rng, lattices = np.random.default_rng(0), {}
    for name in map(str, range(40)):
        lattice = lattice_of([(0, 1, 1), (0, 1, 4)], rng)
        lattices[name] = lattice.with_costs("own", [0, 1] if is_helpful else [1, 0], 0.5)
    judge = Judge([Utterance(name, Path(), "天", name) for name in lattices])
    weight = judge.tune_rescorer(lattices, "own", WEIGHTS.having("own", 0.5))
    assert weight >= 1 if is_helpful else weight == 0
