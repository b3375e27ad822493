import pytest

from tests.train import beeps
from wfst_asr.models.archive import Model
from wfst_asr.recognizer import Recognizer
from wfst_asr.train import assemble
from wfst_asr.train.gmm import GmmConfig, train_gmm


def test_a_trained_model_learns_durations_and_uses_them(tmp_path, monkeypatch):
    corpus = beeps.write_corpus(tmp_path / "corpus", 12)
    data = beeps.dataset(corpus, tmp_path / "work")
    stage = train_gmm(data, GmmConfig(last_stage="mono", mono_passes=8))["mono"]
    assert not assemble.assemble(data, stage, data.lexicon).rescorer_parts

    monkeypatch.setattr(assemble, "_MIN_DURATION_UTTERANCES", 12)
    assemble.assemble(data, stage, data.lexicon).save(tmp_path / "model.zip")
    recognizer = Recognizer(Model.load(tmp_path / "model.zip"), speech_only=False)
    (durations,) = recognizer.second_pass.members
    assert durations.means == pytest.approx(12.5, abs=4)  # A beep lasts 10 to 15 frames.
    (heard,) = recognizer.nbest(corpus / "u00.wav", 1)
    assert heard.tokens == (corpus / "u00.txt").read_text().split()
    assert heard.costs["duration"] < 0
