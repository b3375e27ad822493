import numpy as np
import pytest
from hmmlearn.hmm import CategoricalHMM

from wfst_asr.io.errors import InputError
from wfst_asr.papers.plain_hmm import (
    DiscreteHmm,
    backward,
    baum_welch,
    forward,
    forward_backward,
    viterbi,
)


@pytest.fixture(params=["ergodic", "left to right"])
def pair(request):
    random = np.random.default_rng(1)
    initial, transitions = random.dirichlet(np.ones(4)), random.dirichlet(np.ones(4), 4)
    if request.param == "left to right":
        initial, transitions = np.eye(4)[0], np.triu(transitions)
        transitions /= transitions.sum(axis=1, keepdims=True)
    ours = DiscreteHmm(initial, transitions, random.dirichlet(np.ones(6), 4))
    peer = CategoricalHMM(4, n_features=6, n_iter=3, tol=-np.inf, init_params="")
    peer.startprob_, peer.transmat_, peer.emissionprob_ = initial, transitions, ours.outputs
    return ours, peer


def test_likelihood_posteriors_and_best_path_equal_hmmlearns(pair):
    hmm, peer = pair
    symbols = np.random.default_rng(2).integers(6, size=800)  # long enough to underflow
    scores = hmm.scores(symbols)
    total, states = peer.score_samples(symbols[:, None])
    both = forward(hmm.initial, hmm.transitions, scores) + backward(hmm.transitions, scores)
    np.testing.assert_allclose(np.logaddexp.reduce(both, axis=1), total)
    posteriors = forward_backward(hmm.initial, hmm.transitions, scores)
    np.testing.assert_allclose(posteriors.states, states, atol=1e-9)
    best, path = viterbi(hmm.initial, hmm.transitions, scores)
    peer_best, peer_path = peer.decode(symbols[:, None])
    assert best == pytest.approx(peer_best)
    assert path.tolist() == peer_path.tolist()


def test_baum_welch_equals_hmmlearns(pair):
    hmm, peer = pair
    lengths = [30, 1, 55]
    sequences = [np.random.default_rng(n).integers(6, size=n) for n in lengths]
    peer.fit(np.concatenate(sequences)[:, None], lengths)
    for expected in peer.monitor_.history:
        hmm, total = baum_welch(hmm, sequences)
        assert total == pytest.approx(expected)
    np.testing.assert_allclose(hmm.initial, peer.startprob_, atol=1e-9)
    np.testing.assert_allclose(hmm.transitions, peer.transmat_, atol=1e-9)
    np.testing.assert_allclose(hmm.outputs, peer.emissionprob_, atol=1e-9)


def test_impossible_sequences_and_bad_tables_are_refused():
    hmm = DiscreteHmm(np.eye(2)[0], np.eye(2), np.eye(2))
    with pytest.raises(InputError, match="cannot produce"):
        baum_welch(hmm, [np.array([0, 1])])
    with pytest.raises(InputError, match="distribution"):
        DiscreteHmm(np.ones(2), np.eye(2), np.eye(2))
