from dataclasses import replace

import numpy as np
import pytest
from scipy.special import logsumexp
from scipy.stats import norm

from wfst_asr.acoustic.mixtures import Mixtures
from wfst_asr.acoustic.scorer import Occupancy
from wfst_asr.acoustic.transforms import apply_affine, estimate_fmllr


def random_mixtures(rng, sizes=(1, 3, 2), dim=4):
    offsets, total = np.cumsum([0, *sizes]), sum(sizes)
    weights = np.concatenate([rng.dirichlet(5 * np.ones(size)) for size in sizes])
    means, variances = rng.normal(0, 3, (total, dim)), rng.uniform(0.5, 2, (total, dim))
    return Mixtures(offsets, weights, means, variances, np.full(total, 100.0), np.ones(dim))


def sample(rng, mixtures, frames):
    components = rng.choice(len(mixtures.weights), frames, p=mixtures.weights / len(mixtures))
    x = rng.normal(mixtures.means[components], np.sqrt(mixtures.variances[components]))
    return x.astype(np.float32), Occupancy.of_path(mixtures.owner[components])


def test_scores_equal_scipy():
    rng = np.random.default_rng(0)
    mixtures, x = random_mixtures(rng), rng.normal(0, 4, (300, 4))
    densities = norm.logpdf(x[:, None], mixtures.means, np.sqrt(mixtures.variances)).sum(axis=2)
    parts = np.split(densities + np.log(mixtures.weights), mixtures.offsets[1:-1], axis=1)
    expected = np.column_stack([logsumexp(part, axis=1) for part in parts])
    assert mixtures.score(x) == pytest.approx(expected, abs=1e-3)
    assert mixtures.score(x, np.array([2, 0])) == pytest.approx(expected[:, [2, 0]], abs=1e-3)


def test_splitting_and_em_recover_a_known_mixture():
    rng = np.random.default_rng(1)
    truth = random_mixtures(rng, sizes=(2,))
    x, occupancy = sample(rng, truth, 20_000)
    mixtures, likelihoods = Mixtures.flat(1, x.mean(axis=0), x.var(axis=0)), []
    mixtures = replace(mixtures, counts=np.array([20_000.0])).split(2)
    for _ in range(40):
        stats = mixtures.new_statistics()
        mixtures.accumulate(stats, x, occupancy)
        mixtures = mixtures.reestimate(stats)
        likelihoods.append(mixtures.score(x).mean(dtype=float))
    assert np.diff(likelihoods).min() > -1e-5
    found, wanted = np.argsort(mixtures.means[:, 0]), np.argsort(truth.means[:, 0])
    assert mixtures.means[found] == pytest.approx(truth.means[wanted], abs=0.1)
    assert mixtures.variances[found] == pytest.approx(truth.variances[wanted], rel=0.1)
    assert mixtures.state_counts == pytest.approx([20_000])


def test_fmllr_undoes_an_affine_distortion():
    rng = np.random.default_rng(2)
    mixtures = random_mixtures(rng, sizes=(1,) * 12)
    x, occupancy = sample(rng, mixtures, 20_000)
    distorted = apply_affine(np.eye(4, 5) + rng.normal(0, 0.2, (4, 5)), x)
    transform = estimate_fmllr(mixtures, [(distorted, occupancy)])
    assert (
        np.abs(apply_affine(transform, distorted) - x).mean() < 0.05 < np.abs(distorted - x).mean()
    )
    assert estimate_fmllr(mixtures, [sample(rng, mixtures, 20)]) is None
