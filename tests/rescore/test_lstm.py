from dataclasses import replace

import numpy as np
import pytest

from tests import toy
from wfst_asr.lattice.hypothesis import Weights
from wfst_asr.lattice.lattice import COSTS, Lattice
from wfst_asr.lattice.nbest import nbest
from wfst_asr.lm.kneser_ney import train_lm
from wfst_asr.recognition.second_pass import SecondPass
from wfst_asr.rescore.lstm import NeuralRescorer
from wfst_asr.rescore.ngram import LmRescorer

WORDS = ["<eps>", "天", "天气", "气", "好", "很好吗", "?"]
NGRAM = train_lm([["天气", "好"], ["天", "很好吗"], ["气"]], 2)
WEIGHTS = Weights(1.5, 0.3)


def lattice_of(arcs, rng):
    source, target, word = np.array(sorted(arcs)).T
    costs = {name: rng.random(len(word)) for name in COSTS}
    columns = dict.fromkeys(["first_segment", "end_segment"], 0 * word) | costs
    return replace(Lattice.empty(), source=source, target=target, word=word, words=WORDS, **columns)


def random_arcs(rng, states=6):
    return [
        (state, state + 1 if way == 0 else rng.integers(state + 1, states), word)
        for state in range(states - 1)
        for way, word in enumerate(rng.choice(range(1, len(WORDS)), 3, replace=False))
    ]


def totals(entries):
    return {tuple(entry.tokens): entry.total(WEIGHTS) for entry in entries}


def both_ways(lattice, **options):
    """Every path's total by the lattice's rescoring, and by its own."""
    unlimited = {"beam": np.inf, "max_mean_rise": np.inf}
    neural = NeuralRescorer(toy.lstm("天气很好"), **unlimited | options)
    second = SecondPass((LmRescorer(NGRAM), neural), WEIGHTS)
    whole, listed = (
        second.rescore_lattice(replace(lattice, weights=WEIGHTS), None, size=n)
        for n in (None, 1000)
    )
    return totals(nbest(whole, WEIGHTS, 1000)), totals(nbest(listed, WEIGHTS, 1000))


def test_paths_that_never_meet_are_priced_exactly():
    arcs = [(0, 1, 1), (0, 2, 2), (0, 4, 0), (1, 3, 3), (1, 4, 5), (2, 4, 4), (2, 4, 6), (3, 4, 5)]
    found, exact = both_ways(lattice_of(arcs, np.random.default_rng(0)))
    assert len(found) == 5
    assert found == pytest.approx(exact, abs=1e-4)


@pytest.mark.parametrize("seed", range(10))
def test_every_path_stays_and_the_best_is_priced_exactly(seed):
    rng = np.random.default_rng(seed)
    found, exact = both_ways(lattice_of(random_arcs(rng), rng))
    assert found.keys() == exact.keys()
    winner = min(found, key=found.get)
    assert found[winner] == pytest.approx(exact[winner], abs=1e-4)


def test_the_share_and_the_limit_on_a_rise():
    lattice = lattice_of([(0, 1, 2), (1, 2, 5)], np.random.default_rng(0))
    words = ("天气", "很好吗")

    def total(**options):
        return both_ways(lattice, **options)[0][words]

    (own,) = toy.character_costs(toy.lstm("天气很好"), ["".join(words)])
    gap = sum(own) - NGRAM.cost(words)
    assert total(share=0.3, max_rise=np.inf) - total(share=0) == pytest.approx(0.3 * gap, abs=1e-4)
    assert total(share=100, max_rise=-1000) - total(share=0) == pytest.approx(-2000)


def test_a_sentence_that_the_network_doubts_keeps_its_ngram_costs():
    lattice = lattice_of([(0, 1, 2), (1, 2, 6), (1, 2, 5)], np.random.default_rng(0))
    plain, blended = both_ways(lattice, share=0)[0], both_ways(lattice)[0]
    winner = min(blended, key=blended.get)
    rise = (blended[winner] - min(plain.values())) / (len("".join(winner)) + 1)
    assert plain != pytest.approx(blended, abs=0.01)
    for limit, expected in ((rise - 0.01, plain), (rise + 0.01, blended)):
        for found in both_ways(lattice, max_mean_rise=limit):
            assert found == pytest.approx(expected, abs=1e-4)


def test_a_beam_drops_paths_and_an_empty_lattice_passes():
    rng = np.random.default_rng(0)
    found, exact = both_ways(lattice_of(random_arcs(rng), rng), beam=0)
    assert len(found) == 1 < len(exact)
    found, exact = both_ways(Lattice.empty())
    assert found == pytest.approx(exact, abs=1e-4)
