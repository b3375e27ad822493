import numpy as np
import pytest

from tests.rescore.test_walk import every_path
from wfst_asr.features.sound import Sound
from wfst_asr.io.audio import read_audio
from wfst_asr.io.errors import InputError
from wfst_asr.lattice.hypothesis import Weights
from wfst_asr.lattice.lattice import Lattice
from wfst_asr.rescore.tone import DOUBT, ToneRescorer
from wfst_asr.tone.inputs import ANALYSIS
from wfst_asr.tone.model import ToneModel
from wfst_asr.tone.sandhi import Syllable, sentence_syllables
from wfst_asr.train.tones.hcrf import untrained_model

PHONES = ["SIL", "uo3", "m", "ai3", "ai4", "sh", "u1"]


def make_model(spread):
    random = np.random.default_rng(0)
    model = untrained_model([Syllable(0, 9, (4,))] * 9, 8, random)
    model.hcrf.weights[:] = random.normal(0, spread, model.hcrf.weights.shape)
    return model


def make_lattice(source, target, word):
    """Arcs of 我, 买, 卖, 书 and 买书, which all keep their own times."""
    mai3, shu = [(2, 40, 48), (3, 48, 65)], [(5, 65, 75), (6, 75, 90)]
    segments = np.array([(1, 20, 40), *mai3, *shu, (2, 40, 48), (4, 48, 65)])
    first, end = np.array([(0, 0), (0, 1), (1, 3), (5, 7), (3, 5), (1, 5)])[word].T
    costs = [np.arange(len(word), dtype=float)] * 3
    columns = (*map(np.array, (source, target, word)), *costs, first, end, segments)
    return Lattice(*columns, ["<eps>", "我", "买", "卖", "书", "买书"], PHONES, 100)


@pytest.fixture(scope="module")
def samples(examples):
    return Sound(read_audio(examples / "buy.flac"))


def test_lattice_costs_equal_those_of_each_path_scored_alone(samples):
    lattice = make_lattice([0, 0, 0, 1, 1, 2, 3], [1, 2, 4, 3, 4, 3, 4], [1, 1, 0, 2, 5, 3, 4])
    rescorer = ToneRescorer(make_model(1.0))
    rescored = rescorer.rescore(lattice, samples, Weights())
    paths = [rescored.hypothesis(arcs) for arcs in every_path(rescored)]
    assert len({path.tone_cost for path in paths}) == 4
    raw = samples.analysed(ANALYSIS)
    alone = [rescorer.group_costs([sentence_syllables(path.words)], raw)[0] for path in paths]
    assert [path.tone_cost for path in paths] == pytest.approx(alone)
    assert max(alone) <= -3 * np.log(DOUBT)


def test_each_distinct_segment_is_scored_once(samples, monkeypatch):
    scored, evidence = [], ToneModel.evidence

    def spy(model, scores, syllables):
        scored.extend((s.start, s.end) for s in syllables)
        return evidence(model, scores, syllables)

    monkeypatch.setattr(ToneModel, "evidence", spy)
    lattice = make_lattice([0, 1, 1, 2], [1, 2, 2, 3], [1, 2, 3, 4])
    ToneRescorer(make_model(1.0)).rescore(lattice, samples, Weights())
    assert sorted(scored) == [(20, 40), (40, 65), (65, 90)]


def test_syllables_cost_nothing_when_the_sound_says_nothing(samples):
    lattice = make_lattice([0, 0, 1], [1, 2, 2], [1, 3, 5])
    costs = ToneRescorer(make_model(0.0)).rescore(lattice, samples, Weights()).tone_cost
    assert costs == pytest.approx([0, 0, 0], abs=1e-6)


def test_no_words_and_no_audio():
    silence = Sound(np.zeros(0, np.float32))
    lattice = ToneRescorer(make_model(1.0)).rescore(Lattice.empty(), silence, Weights())
    assert list(lattice.tone_cost) == [0]


def test_a_cut_file_is_refused():
    with pytest.raises(InputError, match="tone.safetensors: is damaged"):
        ToneModel.from_bytes(make_model(1.0).to_bytes()[:-9], "tone.safetensors")
