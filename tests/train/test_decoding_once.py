"""Training decodes each recording once, whatever is trained from it."""

from collections import Counter

import numpy as np
import pytest

from tests.train import beeps
from wfst_asr.corpus import utterance
from wfst_asr.corpus.read import read_corpus
from wfst_asr.features.config import FeatureConfig
from wfst_asr.features.extract import analyse
from wfst_asr.lexicon.lexicon import Lexicon
from wfst_asr.runtime.executor import LocalExecutor
from wfst_asr.tone.inputs import ANALYSIS
from wfst_asr.train import assemble
from wfst_asr.train.data import prepare
from wfst_asr.train.dnn.examples import load_examples
from wfst_asr.train.gmm import GmmConfig, train_gmm

TONAL = Lexicon.from_text("ab a1 o2\nca e4 a1\nbc o2 e4\n")


@pytest.mark.parametrize("kind, network", [("mfcc", False), ("mfcc", True), ("fbank", False)])
def test_each_recording_is_decoded_once(tmp_path, monkeypatch, kind, network):
    corpus = read_corpus(beeps.write_corpus(tmp_path / "corpus", 6))
    expected = [analyse(own.samples(), ANALYSIS) for own in corpus]
    decodes, clips, blocks = Counter(), [], utterance.Utterance.blocks

    def counted(own):
        decodes[own.audio] += 1
        return blocks(own)

    monkeypatch.setattr(utterance.Utterance, "blocks", counted)
    monkeypatch.setattr(assemble, "_MIN_TONE_UTTERANCES", 1)
    monkeypatch.setattr(assemble, "train_on_clips", lambda own, **how: clips.extend(own))
    work = tmp_path / "work"
    data = prepare(corpus, TONAL, FeatureConfig(kind), work, LocalExecutor(1), keep_audio=network)
    stage = train_gmm(data, GmmConfig(last_stage="mono", mono_passes=5))["mono"]
    if network:
        assert len(load_examples(data, stage)) == 6
    assemble.assemble(data, stage, TONAL)

    assert decodes == {own.audio: 1 for own in corpus}
    assert (work / "audio").exists() == (network or kind != "mfcc")
    for clip, raw in zip(clips, expected, strict=True):
        assert clip.syllables
        np.testing.assert_allclose(clip.raw, raw, atol=0.05)
