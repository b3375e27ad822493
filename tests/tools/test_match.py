import numpy as np
import pytest
import soundfile
import soxr

from scripts.benchmarks.dtw import split
from wfst_asr.corpus.read import read_corpus
from wfst_asr.io.errors import InputError
from wfst_asr.tools.match import MatchConfig, Matcher


def test_a_slower_quieter_padded_copy_matches_and_other_speech_does_not(examples):
    corpus = {u.id: u for u in read_corpus(examples)}
    matcher = Matcher.from_corpus(corpus[name] for name in ("light", "thanks", "city"))
    changed = np.pad(0.05 * soxr.resample(corpus["light"].samples(), 16000, 16800), 9000)
    assert matcher.match(changed).label == corpus["light"].text
    noise = np.random.default_rng(0).normal(0, 0.05, 24000)
    for other in corpus["weather"].samples(), noise, np.zeros(16000), np.zeros(10):
        assert matcher.match(other).label is None


def test_a_silent_template_is_refused(tmp_path):
    soundfile.write(tmp_path / "a.wav", np.zeros(8000), 16000)
    (tmp_path / "a.txt").write_text("yes")
    with pytest.raises(InputError, match="a.wav: holds no speech"):
        Matcher.from_corpus(read_corpus(tmp_path))


def test_real_words_from_other_speakers(data):
    templates, test = split(data / "an4")
    matcher = Matcher.from_corpus(templates, MatchConfig(threshold=np.inf))
    assert len(matcher.averaged().templates) == len({u.text for u in templates})
    for each in matcher, matcher.averaged():
        assert np.mean([each.match(u.samples()).label == u.text for u in test]) > 0.8
