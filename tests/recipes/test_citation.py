import numpy as np
import pytest

from scripts.recipes.trainers.tone_citation import Sentence, examples, fit
from wfst_asr.tone.citation import Range, log_posteriors
from wfst_asr.tone.inputs import F0, PERIODICITY

pytest.importorskip("torch")


def frames(hertz):
    raw = np.zeros((len(hertz), 15), np.float32)
    raw[:, F0], raw[:, PERIODICITY] = hertz, 0.9
    return raw


def test_citation_tones_are_learnt_from_sentences_that_have_none():
    voice = Range(*np.log([120, 150, 190]))
    flat = Sentence(frames(np.full(60, 150)), np.array([[0, 30, 5], [30, 60, 5]]), voice)
    arrays = fit(*examples([flat], np.ones(1), 600, np.random.default_rng(0)), epochs=30)
    said = [(185, 185), (140, 190), (130, 110), (200, 120)]
    spans = np.array([[0, 35]])
    heard = [log_posteriors(arrays, frames(np.geomspace(*s, 35)), spans, voice) for s in said]
    assert (np.argmax(heard, axis=-1).ravel() + 1).tolist() == [1, 2, 3, 4]
