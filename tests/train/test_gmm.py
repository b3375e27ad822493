import logging
from dataclasses import replace

import numpy as np
import pytest
import soundfile

from tests.train import beeps
from wfst_asr.runtime.executor import LocalExecutor
from wfst_asr.train import em
from wfst_asr.train.gmm import GmmConfig, flat_start, monophone_units, train_gmm
from wfst_asr.train.kmeans import clustered
from wfst_asr.train.tree import ContextStatistics, TreeConfig, grow_tree

SMALL = GmmConfig(
    mono_gaussians=20, mono_passes=6, tree=TreeConfig(20, 20, 20), gaussians=30, passes=5
)


@pytest.fixture
def corpus(tmp_path):
    return beeps.write_corpus(tmp_path / "corpus")


def test_baum_welch_never_lowers_the_likelihood(corpus, tmp_path):
    data = beeps.dataset(corpus, tmp_path / "work")
    model, likelihoods = flat_start(data, monophone_units(data.phones)), []
    for _ in range(6):
        totals = em.expect(data, model, "baum-welch", beams=(np.inf,))
        likelihoods.append(totals.log_likelihood / totals.frames)
        model = em.maximise(model, totals)
    assert np.diff(likelihoods).min() > -1e-4
    assert likelihoods[-1] > likelihoods[0] + 5
    assert model.scorer.mixtures.state_counts.sum() == pytest.approx(totals.frames)


def test_statistics_do_not_depend_on_shards_or_threads(corpus, tmp_path, monkeypatch):
    whole = beeps.dataset(corpus, tmp_path / "one")
    monkeypatch.setattr("wfst_asr.train.data.SHARD_SIZE", 5)
    split = beeps.dataset(corpus, tmp_path / "five", LocalExecutor(2))
    model = flat_start(whole, monophone_units(whole.phones))
    one, five = (em.expect(data, model, "baum-welch") for data in (whole, split))
    assert len(split.shards) == 5
    assert five.transitions == pytest.approx(one.transitions)
    for name, array in one.scorer.items():
        assert five.scorer[name] == pytest.approx(array)


def test_a_run_killed_again_and_again_ends_the_same(corpus, tmp_path, monkeypatch):
    config = replace(SMALL, realign_every=2)
    straight = train_gmm(beeps.dataset(corpus, tmp_path / "a"), config)["sat"].model
    maximise, calls = em.maximise, []

    def dying(*arguments):
        calls.append(None)
        if len(calls) % 3 == 0:
            raise KeyboardInterrupt
        return maximise(*arguments)

    monkeypatch.setattr(em, "maximise", dying)
    for _ in range(20):
        try:
            resumed = train_gmm(beeps.dataset(corpus, tmp_path / "b"), config)["sat"].model
            break
        except KeyboardInterrupt:
            continue
    assert len(calls) - len(calls) // 3 == config.mono_passes + 3 * config.passes
    assert resumed.to_bytes() == straight.to_bytes()


def test_utterances_that_are_left_out_are_named(corpus, tmp_path, caplog):
    soundfile.write(corpus / "u00.wav", np.random.default_rng(0).normal(0, 0.1, 800), 16000)
    (corpus / "u01.txt").write_text("ab unheard")
    (corpus / "u02.wav").write_bytes(b"not audio")
    with caplog.at_level(logging.WARNING):
        train_gmm(beeps.dataset(corpus, tmp_path / "work"), replace(SMALL, last_stage="mono"))
    for expected in ("2 of 24", "u01: not in the lexicon: unheard", "u02: ", "1 of 22", "u00: "):
        assert expected in caplog.text


def test_tree_finds_the_context_and_the_tone_that_matter():
    phones = ("SIL", "b", "p", "m", "a1", "a2", "a3", "a4")
    left, centre, right = np.indices((8, 8, 8)).reshape(3, -1)
    after_stop, rising = np.isin(left, (1, 2)) & (centre == 3), centre == 5
    mean = np.column_stack([4 * after_stop + np.isin(centre, (1, 2)), 4 * rising])
    moments = 50.0 * np.column_stack([np.ones(512), mean, mean**2 + 1])
    stats = ContextStatistics(np.column_stack([left, centre, right, 0 * left]), moments)
    tree = grow_tree(stats, phones, [1] * 8, TreeConfig(100))
    leaves = tree.emissions(left, centre, right)[:, 0]
    classes = np.minimum(centre, 4) + 10 * after_stop + 20 * rising
    assert len(set(zip(leaves, classes, strict=True))) == len(set(classes)) == tree.num_leaves
    assert tree.context == (True, False)


def test_clusters_become_gaussians_with_their_own_moments_and_shares():
    random = np.random.default_rng(0)
    parts = [random.normal(mean, 1, (size, 2)) for mean, size in ((-9, 90), (9, 210), (0, 30))]
    mixtures = clustered(np.vstack(parts), np.repeat([0, 2], [300, 30]), count=3, clusters=2)
    assert mixtures.offsets.tolist() == [0, 2, 3, 4]
    order = [*np.argsort(mixtures.means[:2, 0]), 3]
    assert mixtures.weights[order] == pytest.approx([0.3, 0.7, 1])
    assert mixtures.means[order] == pytest.approx(np.array([x.mean(axis=0) for x in parts]))
    assert mixtures.variances[order] == pytest.approx(np.array([x.var(axis=0) for x in parts]))
    assert mixtures.means[2] == pytest.approx(np.vstack(parts).mean(axis=0))
