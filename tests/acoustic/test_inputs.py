from dataclasses import replace

import numpy as np
import pytest
import soxr

from tests.train import beeps
from wfst_asr.acoustic.inputs import for_model, sound_of
from wfst_asr.corpus.read import read_corpus
from wfst_asr.features.config import FeatureConfig
from wfst_asr.features.extract import analyse, compute_features
from wfst_asr.features.running import RunningFeatures
from wfst_asr.features.sound import Sound
from wfst_asr.features.spectrum import (
    log_mel,
    mel_bank,
    mel_cepstra,
    power_spectrum,
    warped_cepstra,
)
from wfst_asr.lexicon.lexicon import Lexicon
from wfst_asr.runtime.executor import LocalExecutor
from wfst_asr.train.data import prepare

BY_SPEAKER = FeatureConfig(normalise="speaker")


def test_training_and_decoding_subtract_the_same_mean_of_each_speaker(tmp_path, monkeypatch):
    monkeypatch.setattr("wfst_asr.train.data.SHARD_SIZE", 3)
    clips = read_corpus(beeps.write_corpus(tmp_path / "corpus", 8))
    clips = [replace(u, speaker="ab"[index % 2]) for index, u in enumerate(clips)]
    lexicon = Lexicon.from_text(beeps.LEXICON, "beeps")
    data = prepare(clips, lexicon, BY_SPEAKER, tmp_path / "work", LocalExecutor(1))
    trained_on = {item.utterance.id: features for shard in data.shards for item, features in shard}
    unreadable = replace(clips[0], id="gone", audio=tmp_path / "gone.wav")
    for u in for_model([*clips, unreadable], BY_SPEAKER)[:-1]:
        said = [analyse(c.samples(), BY_SPEAKER)[:, :13] for c in clips if c.speaker == u.speaker]
        expected = analyse(u.samples(), BY_SPEAKER)[:, :13] - np.vstack(said).mean(axis=0)
        assert trained_on[u.id][:, :13] == pytest.approx(expected, abs=1e-3)
        assert sound_of(u).features(BY_SPEAKER) == pytest.approx(trained_on[u.id], abs=1e-3)


def test_an_unknown_speaker_or_an_older_model_gets_the_utterances_mean(examples):
    samples = read_corpus(examples)[0].samples()
    plain = compute_features(samples, FeatureConfig())
    assert Sound(samples).features(BY_SPEAKER) == pytest.approx(plain, abs=1e-3)
    assert np.array_equal(Sound(samples, speaker_mean=[1] * 14).features(FeatureConfig()), plain)


@pytest.mark.parametrize("warp", [0.9, 1.1])
def test_warping_cepstra_comes_close_to_warping_the_filters(examples, warp):
    power = power_spectrum(read_corpus(examples)[0].samples())
    plain, exact = (mel_cepstra(log_mel(power, mel_bank(23, w)), 13) for w in (1.0, warp))
    assert warped_cepstra(plain, 23, 1.0) == pytest.approx(plain, abs=1e-2)
    assert (warped_cepstra(plain, 23, warp) - exact).std(0).sum() < (plain - exact).std(0).sum() / 2


def test_vtln_brings_a_higher_voice_nearer_in_files_and_streams(examples):
    samples = read_corpus(examples)[-1].samples()
    higher = soxr.resample(samples, 16000, 16000 / 1.15)

    def gap(normalise, features):
        config = FeatureConfig(normalise=normalise, pitch=False, deltas=0)
        low, high = features(samples, config), features(higher, config)
        same_sound = low.take((np.arange(len(high)) * 1.15).round().astype(int), 0, mode="clip")
        return np.abs(high - same_sound).mean()

    for features in compute_features, lambda x, config: RunningFeatures(config).feed(x):
        assert gap("vtln", features) < 0.95 * gap("speaker", features)
