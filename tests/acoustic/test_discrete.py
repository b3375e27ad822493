import numpy as np
import pytest
from scipy.cluster.vq import kmeans, vq

from wfst_asr.acoustic.discrete import DiscreteScorer, codebook_columns
from wfst_asr.acoustic.scorer import Occupancy
from wfst_asr.acoustic.vq import Codebook, lbg, nearest
from wfst_asr.features.config import KINDS, FeatureConfig
from wfst_asr.io.archive import pack, unpack


@pytest.mark.parametrize("size", [1, 12, 32])
def test_lbg_is_about_as_good_as_scipys_k_means(size):
    vectors = np.random.default_rng(0).normal(size=(2000, 3)) * [1, 2, 3]
    codewords = lbg(vectors, size)
    cells, distances = vq(vectors, codewords)
    assert nearest(vectors, codewords).tolist() == cells.tolist()
    assert len(set(cells)) == size
    assert distances.mean() < 1.03 * kmeans(vectors, size, iter=3, seed=0)[1]


def test_lbg_wastes_no_codeword_on_repeated_frames():
    vectors = np.vstack([np.zeros((500, 2)), np.random.default_rng(0).normal(9, 1, (100, 2))])
    assert len(set(nearest(vectors, lbg(vectors, 16)))) == 16


def test_scores_are_smoothed_relative_frequencies():
    books = tuple(Codebook(np.array([i]), np.ones(1), np.array([[0.0], [1.0]])) for i in (0, 1))
    features = np.array([[0.1, 0.9], [0.2, 0.1], [0.8, 0.7]], np.float32)
    scorer = DiscreteScorer(books, np.zeros((3, 2, 2)), prior_frames=1)
    stats = scorer.new_statistics()
    occupancy = Occupancy(
        np.array([0, 1, 1, 2]), np.array([0, 0, 1, 1]), np.array([1, 0.5, 0.5, 1])
    )
    scorer.accumulate(stats, features, occupancy)
    stored = pack("scorer", 1, *scorer.reestimate(stats).to_stored())
    scorer = DiscreteScorer.from_stored(*unpack(stored, "scorer", 1, "test"))
    # Over all states, both of the first frame's codewords have (2 + 1) / (3 + 2).
    expected = [(1.5 + 0.6) * (1 + 0.6) / 2.5**2, (0.5 + 0.6) * (1 + 0.6) / 2.5**2, 0.6 * 0.6]
    np.testing.assert_allclose(np.exp(scorer.score(features)[0]), expected, rtol=1e-6)
    chosen = np.array([2, 0])
    np.testing.assert_array_equal(scorer.score(features, chosen), scorer.score(features)[:, chosen])


@pytest.mark.parametrize("kind", KINDS)
def test_every_column_has_one_codebook(kind):
    config = FeatureConfig(kind)
    assert sorted(np.concatenate(codebook_columns(config))) == list(range(config.dim))
