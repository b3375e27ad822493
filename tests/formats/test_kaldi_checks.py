import numpy as np
import pytest

from tests.rescore.test_lstm import lattice_of
from wfst_asr.formats.kaldi.checks import lm_weight_of
from wfst_asr.lattice.hypothesis import Weights


def lattices(lm_weight, beam):
    """Both kinds of cost have a like say at `lm_weight`, under which they are pruned."""
    rng = np.random.default_rng(0)
    for _ in range(20):
        lattice = lattice_of([(s, s + 1, 1) for s in range(10) for _ in range(60)], rng)
        lattice.first_lm_cost[:] = rng.normal(0, 3, 600)
        lattice.acoustic_cost[:] = rng.normal(0, 3 * lm_weight, 600)
        yield lattice.pruned(Weights(lm_weight), beam)


@pytest.mark.parametrize("lm_weight", [0.5, 1, 10, 17])
def test_the_edge_of_the_beam_shows_the_lm_weight(lm_weight):
    assert lm_weight_of(list(lattices(lm_weight, 6))) == pytest.approx(lm_weight, rel=0.1)


def test_no_weight_is_guessed_without_an_edge_or_from_a_mixture():
    assert lm_weight_of(list(lattices(10, np.inf))) is None
    assert lm_weight_of(list(lattices(10, 0.1))) is None
    pairs = zip(lattices(1, 6), lattices(10, 6), strict=True)
    assert lm_weight_of([lattice for pair in pairs for lattice in pair]) is None
