from types import SimpleNamespace

import numpy as np
import pytest

from wfst_asr.lattice.hypothesis import Weights
from wfst_asr.train.tuning import Judge


class Valley(Judge):
    """Errors fall along a diagonal, and rise if the LM or the tone weight moves alone."""

    def errors(self, lattices, weights, n=1):
        along, tone = np.log(weights.lm_weight) / np.log(1.1) / 10, weights.tone_weight
        height = 40 * abs(along - tone) + 10 * abs(tone - 0.3) + abs(weights.insertion_penalty - 1)
        return SimpleNamespace(errors=round(100 * height))


def test_the_lm_and_tone_weights_move_together():
    found = Valley([]).tune({"a": SimpleNamespace(tone_cost=np.ones(1))}, Weights(1.0))
    assert (found.lm_weight, found.insertion_penalty) == pytest.approx((1.331, 1), abs=0.01)
    assert found.tone_weight == 0.3


def test_without_tone_costs_the_tone_weight_stays():
    found = Valley([]).tune({"a": SimpleNamespace(tone_cost=np.zeros(1))}, Weights(1.21))
    assert found == Weights(1.0, 1.0, 0.0)
