from itertools import combinations, product

import numpy as np
import pytest
from scipy.special import logsumexp
from scipy.stats import norm

from scripts.recipes.trainers import hcrf_f0 as f0
from scripts.recipes.trainers.hcrf_sgd import SgdConfig, gradient, train_hcrf
from scripts.recipes.trainers.hcrf_shortlist import Inventory, classify, shortlist, with_labels
from scripts.recipes.trainers.hmm_ebw import extended_baum_welch
from wfst_asr.tone.hcrf import Hcrf, Segments, class_scores
from wfst_asr.tone.hmm import Hmm, baum_welch, moments, train_ml

SYLLABLES = [*product("bm", ["a1", "a2"]), ("a1",), ("a2",), ("a2",)]
INVENTORY = Inventory.of(SYLLABLES, scale=0.5)
CLASSES = INVENTORY.classes
TREATMENTS = ["interpolated", "type I", "type II"]


def random_hmm(random, mixtures=2, spread=1.0):
    shape = (12, mixtures, 3)
    return Hmm(
        random.dirichlet(np.ones(mixtures), 12),
        spread * random.normal(size=shape),
        random.uniform(0.5, 2, shape),
        random.dirichlet([4, 4], 12),
    )


def every_class(segments):
    return np.tile(np.arange(6), (len(segments.labels), 1))


def path_scores(emissions, transitions, chain):
    chain = chain[chain >= 0]
    for cuts in combinations(range(1, len(emissions)), len(chain) - 1):
        lengths = np.diff([0, *cuts, len(emissions)])
        moves = (lengths - 1) @ transitions[chain, 0] + transitions[chain, 1].sum()
        yield moves + emissions[np.arange(len(emissions)), np.repeat(chain, lengths)].sum()


def sample(random, hmm, count):
    labels, pieces = random.integers(6, size=count), []
    for chain in CLASSES.chains[labels]:
        states = np.repeat(chain[chain >= 0], random.integers(2, 4, (chain >= 0).sum()))
        frames = random.normal(hmm.means[states, 0], np.sqrt(hmm.variances[states, 0]))
        pieces.append(moments(frames.astype(np.float32)))
    return Segments.join(pieces, labels)


def conditional(model, segments):
    return gradient(model, CLASSES, segments, every_class(segments))[0]


@pytest.mark.parametrize("treatment", TREATMENTS)
def test_initial_hcrf_equals_the_hmm_summed_over_every_path(treatment):
    random = np.random.default_rng(0)
    hmm = random_hmm(random)
    frames, voiced = random.normal(size=(9, 3)).astype(np.float32), np.arange(9) % 3 > 0
    densities = norm.logpdf(frames[:, None, None], hmm.means, np.sqrt(hmm.variances))
    if treatment != "interpolated":
        densities[~voiced, :, :, 2] = 0
    emissions = logsumexp(densities.sum(axis=3) + np.log(hmm.mixture), axis=2)
    paths = [
        logsumexp(list(path_scores(emissions, np.log(hmm.transitions), chain)))
        for chain in CLASSES.chains
    ]
    segments = Segments.join([f0.features(treatment, frames[:, :2], frames[:, 2:], voiced)], [0])
    found = class_scores(f0.from_hmm(treatment, hmm, 2), CLASSES, segments, every_class(segments))
    assert found[0] == pytest.approx(0.5 * np.array(paths) + CLASSES.log_priors, abs=1e-4)


@pytest.mark.parametrize("treatment", TREATMENTS)
def test_gradient_matches_finite_differences(treatment):
    random = np.random.default_rng(1)
    pieces = [
        f0.features(treatment, x[:, :2], x[:, 2:], random.random(len(x)) < 0.6).astype(np.float32)
        for x in (random.normal(size=(size, 3)) for size in (4, 7, 10))
    ]
    segments = Segments.join(pieces, [0, 2, 5])  # the first is too short for most classes
    model = f0.from_hmm(treatment, random_hmm(random, spread=0.3), 2)
    _, slopes = gradient(model, CLASSES, segments, every_class(segments))
    for part, slope in zip(model, slopes, strict=True):
        assert np.abs(slope).max() > 0.05
        for index in np.ndindex(part.shape):
            value, ends = part[index], []
            for step in (0.004, -0.004):
                part[index] = value + step
                ends.append(conditional(model, segments))
            part[index] = value
            assert slope[index] == pytest.approx((ends[0] - ends[1]) / 0.008, abs=1e-3)


def test_shortlist_ranks_classes_by_their_best_path():
    random = np.random.default_rng(2)
    hmm = random_hmm(random)
    model, segments = hmm.to_hcrf(), sample(random, random_hmm(random), 20)
    segments.spans[:, 1] = np.minimum(segments.spans[:, 1], segments.spans[:, 0] + 9)
    found = shortlist(model, INVENTORY, segments, 4, beam=3.0)
    for row, (start, end) in zip(found, segments.spans, strict=True):
        emissions = np.einsum("td,smd->tsm", segments.features[start:end], model.weights).max(2)
        best = [max(path_scores(emissions, model.transitions, c)) for c in CLASSES.chains]
        scores = 0.5 * np.array(best) + CLASSES.log_priors
        order = np.argsort(-scores)[:4]
        assert list(row) == list(np.where(scores[order] >= scores.max() - 3, order, -1))


def test_baum_welch_finds_the_model_that_made_the_data():
    random = np.random.default_rng(3)
    truth = random_hmm(random, mixtures=1, spread=1.5)
    segments = sample(random, truth, 1500)
    one, two = train_ml(CLASSES, segments, 2, iterations=15)
    assert np.abs(one.means - truth.means).mean() < 0.1
    assert two.mixture.shape == (12, 2)
    assert np.mean(classify(two.to_hcrf(), INVENTORY, segments) == segments.labels) > 0.95
    shared = baum_welch(two, CLASSES, segments, jobs=2)
    assert shared.means == pytest.approx(baum_welch(two, CLASSES, segments).means)


@pytest.fixture(scope="module")
def hard():
    random = np.random.default_rng(4)
    segments = sample(random, random_hmm(random, mixtures=1, spread=0.3), 400)
    return segments, next(train_ml(CLASSES, segments, 1))


def test_extended_baum_welch_raises_the_conditional_likelihood_at_every_step(hard):
    segments, hmm = hard
    rivals = with_labels(shortlist(hmm.to_hcrf(), INVENTORY, segments, 20), segments.labels)
    for _ in range(4):
        before = conditional(hmm.to_hcrf(), segments)
        hmm = extended_baum_welch(hmm, CLASSES, segments, rivals)
        assert conditional(hmm.to_hcrf(), segments) > before


def test_sgd_climbs_the_same_way_on_two_threads_and_the_prior_shrinks_it(hard):
    segments, hmm = hard

    def train(jobs=1, **settings) -> Hcrf:
        config = SgdConfig(rate=0.003, **settings)
        return list(train_hcrf(hmm.to_hcrf(), INVENTORY, segments, config, jobs))[-1]

    free = train()
    assert conditional(free, segments) > conditional(hmm.to_hcrf(), segments) + 5
    assert train(jobs=2).weights == pytest.approx(free.weights, abs=1e-3)
    assert np.linalg.norm(train(prior_variance=0.02).weights) < 0.9 * np.linalg.norm(free.weights)
