"""A lattice keeps its costs apart, and weights apply only when paths are compared."""

from pathlib import Path

import numpy as np
import pytest

from tests.rescore.test_lstm import WEIGHTS
from tests.rescore.test_walk import random_lattice
from wfst_asr import Recognizer, Sound
from wfst_asr.io.audio import read_audio
from wfst_asr.lattice.hypothesis import Weights
from wfst_asr.lattice.lattice import Lattice
from wfst_asr.lattice.nbest import nbest
from wfst_asr.recognition.second_pass import SecondPass
from wfst_asr.rescore.rescorer import as_rescorer


def listed(lattice):
    return [
        (entry.tokens, entry.total(), entry.costs) for entry in nbest(lattice, lattice.weights, 20)
    ]


def test_rescoring_twice_equals_once_even_through_files(examples, tmp_path):
    recognizer, sound = Recognizer.load(), Sound(read_audio(examples / "sell.flac"))
    lattice = recognizer.first_pass.lattice(sound)
    once = listed(recognizer.second_pass.rescore_lattice(lattice, sound))
    assert list(once[0][2]) == ["ngram", "neural", "duration", "contour"]
    for _ in range(3):
        lattice.save(tmp_path / "a.lat")
        lattice = recognizer.second_pass.rescore_lattice(Lattice.load(tmp_path / "a.lat"), sound)
        assert listed(lattice) == once


def test_a_column_is_replaced_and_can_be_weighed_again():
    plain = random_lattice(0)
    costs = np.arange(plain.num_arcs)
    lattice = plain.with_costs("own", 9 * costs).with_costs("own", costs, 0.5)
    assert lattice.graph_cost == pytest.approx(plain.graph_cost + 0.5 * costs)
    for weights, weight in ((WEIGHTS, 0.5), (WEIGHTS.having("own", 3), 3)):
        assert lattice.totals(weights) == pytest.approx(plain.totals(WEIGHTS) + weight * costs)


def test_tone_is_weighed_like_any_column_and_reported_apart():
    plain = random_lattice(0)
    lattice = plain.with_costs("tone", np.ones(plain.num_arcs), 2)
    assert (lattice.tone_cost == 1).all() and (lattice.graph_cost == plain.graph_cost).all()
    assert lattice.totals(Weights(tone_weight=3)) == pytest.approx(plain.totals(Weights()) + 3)


@pytest.mark.parametrize("own_weight", [0.25, -2])
def test_a_users_rescorer_may_give_its_costs_another_weight(own_weight):
    class Own:
        name = "own"

        def rescore(self, lattice, sound, weights):
            return lattice.with_costs(self.name, np.ones(lattice.num_arcs), own_weight)

    plain, weights = random_lattice(0), WEIGHTS.having("own", 0.5)
    lattice = SecondPass((as_rescorer(Own()),), weights).rescore_lattice(plain, None)
    assert lattice.totals(weights) == pytest.approx(plain.totals(weights) + own_weight)


def test_a_lattice_of_version_1_takes_the_weights_that_it_is_given():
    path = Path(__file__).parents[1] / "release/files/decoded/lattices/beeps.lat"
    assert Lattice.load(path, lambda: WEIGHTS).weights == WEIGHTS
