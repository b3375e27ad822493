"""Scores and features of endless audio, against those of a whole utterance."""

from dataclasses import replace

import numpy as np
import pytest

from tests import toy
from wfst_asr.acoustic.live import LiveScores
from wfst_asr.acoustic.scorer import Scorer
from wfst_asr.acoustic.transforms import splice
from wfst_asr.features.config import FeatureConfig
from wfst_asr.features.extract import compute_features
from wfst_asr.features.running import RunningFeatures
from wfst_asr.features.sound import Sound
from wfst_asr.io.audio import read_audio


@pytest.fixture(scope="module")
def samples(examples):
    speech = read_audio(examples / "light.flac")[:44000]
    return speech + np.random.default_rng(0).normal(0, 1e-3, len(speech)).astype(np.float32)


def fed(feed, whole, count=40):
    cuts = np.sort(np.random.default_rng(0).integers(0, len(whole), count))
    return np.vstack([rows for part in np.split(whole, cuts) if len(rows := feed(part))])


@pytest.mark.parametrize("taps", [((-1, 1), (-2, 1), (-3, -2)), ((2, 3), (0, 0), (1, -4))])
@pytest.mark.parametrize("count", [1, 90])
def test_a_running_network_gives_the_same_rows_as_soon_as_it_can(taps, count):
    network = toy.network(7)
    network.shape = replace(network.shape, taps=taps)
    features = np.random.default_rng(1).normal(0, 1, (200, 7)).astype(np.float32)
    rows, expected = fed(network.running(), features, count), network.score(features)
    assert len(rows) == (200 - 2 - network.context[1]) // 3 + 1
    np.testing.assert_allclose(rows, expected[: len(rows)], atol=1e-3 * np.abs(expected).max())


@pytest.mark.parametrize(
    "config",
    [
        FeatureConfig("fbank", deltas=0, normalise="causal", voicing=True),
        FeatureConfig(normalise="causal"),
        FeatureConfig(deltas=0, normalise="none", pitch=False),
    ],
)
def test_features_start_as_the_causal_ones(samples, config):
    rows = fed(RunningFeatures(config).feed, samples)
    assert len(rows) >= len(expected := compute_features(samples, config)) - 5
    errors = np.abs(rows - expected[: len(rows)])
    assert errors[:, config.streams["spectrum"]].max() < 1e-2
    assert np.percentile(errors, 80, axis=0).max() < 0.03  # The pitch is sometimes guessed wrong.


def test_digital_silence_does_not_move_the_mean(samples):
    config = FeatureConfig("fbank", deltas=0, pitch=False)
    plain = fed(RunningFeatures(config).feed, samples)
    later = fed(RunningFeatures(config).feed, np.pad(samples, (160_000, 0)))[1000:]
    assert np.abs(later - plain)[50:].max() < 0.3


class Neighbours(Scorer):
    num_emissions = 3
    context = (7, 4)

    def score(self, features, emissions=None):
        return splice(features[:, :1], np.array([-7, 0, 4]), 2)


class OwnInput:
    context = Neighbours.context

    def scores(self, sound):
        frames = sound.samples[: (len(sound) - 240) // 160 * 160 : 160, None]
        return Neighbours().score(frames)


@pytest.mark.parametrize("scorer", [Neighbours(), OwnInput()])
def test_any_scorer_runs_in_constant_memory(samples, scorer):
    config = FeatureConfig(deltas=0, normalise="none", pitch=False)
    model = toy.model(np.random.default_rng(0), "mono")
    model = replace(model, features=config, subsampling=2).with_scorer(scorer)
    live = LiveScores(model, endless=True)
    rows, expected = fed(live.feed, samples), model.scores(Sound(samples))
    assert len(expected) - len(rows) <= 3
    np.testing.assert_allclose(rows, expected[: len(rows)], atol=1e-3)
    assert len(live._held) < (20 if model.scorer.reads_features else 20 * 160)
