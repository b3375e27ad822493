from dataclasses import replace

import numpy as np
import pytest

from tests import toy
from wfst_asr.acoustic.ensemble import Ensemble
from wfst_asr.acoustic.model import AcousticModel
from wfst_asr.io.errors import InputError

FIRST, SECOND = toy.network(3), toy.network(3, seed=1)
BOTH = Ensemble((FIRST, SECOND), ((-1, 1), (0,)))


@pytest.mark.parametrize("frames", [1, 2, 3, 4, 50])
def test_scores_are_the_mean_of_the_shifted_runs(frames):
    x = np.random.default_rng(frames).normal(size=(frames, 3)).astype(np.float32)
    earlier, later = np.vstack([x[:1], x[:-1]]), np.vstack([x[1:], x[-1:]])
    expected = (FIRST.score(earlier) + FIRST.score(later) + SECOND.score(x)) / 3
    assert BOTH.score(x).dtype == np.float32
    assert BOTH.score(x) == pytest.approx(expected, abs=1e-4)
    assert BOTH.score(x, np.array([4, 1])) == pytest.approx(expected[:, [4, 1]], abs=1e-4)


def test_an_ensemble_survives_storage():
    rng = np.random.default_rng(0)
    model = replace(toy.model(rng, "mono"), scorer=BOTH)
    loaded = AcousticModel.from_bytes(model.to_bytes(), "stored").scorer
    x = rng.normal(size=(40, 3))
    assert loaded.shifts == BOTH.shifts
    assert loaded.score(x) == pytest.approx(BOTH.score(x), abs=0.05)


@pytest.mark.parametrize("shifts", [((0,),), ((0,), ())])
def test_a_network_without_a_shift_is_refused(shifts):
    with pytest.raises(InputError, match="at least one shift"):
        Ensemble((FIRST, SECOND), shifts)
