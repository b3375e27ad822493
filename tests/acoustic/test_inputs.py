from dataclasses import replace

import numpy as np
import pytest

from tests.train import beeps
from wfst_asr.acoustic.inputs import for_model, sound_of
from wfst_asr.corpus.read import read_corpus
from wfst_asr.features.config import FeatureConfig
from wfst_asr.features.extract import analyse, compute_features
from wfst_asr.features.sound import Sound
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
    assert np.array_equal(Sound(samples).features(BY_SPEAKER), plain)
    assert np.array_equal(Sound(samples, speaker_mean=[1] * 13).features(FeatureConfig()), plain)
