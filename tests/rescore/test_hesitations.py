"""With the bundled rescoring LM, on lattices as the first pass leaves them."""

import pytest

from tests.recognition.test_written_steps import timed
from wfst_asr.lattice.hypothesis import Hypothesis, Weights
from wfst_asr.lattice.lattice import Lattice
from wfst_asr.lattice.nbest import best, nbest
from wfst_asr.lattice.splice import of_hypotheses
from wfst_asr.models.archive import Model
from wfst_asr.models.cache import own_rescoring_lm
from wfst_asr.rescore.hesitations import with_hesitations
from wfst_asr.rescore.ngram import LmRescorer

WEIGHTS = Weights()


@pytest.fixture(scope="module")
def lm():
    return own_rescoring_lm(Model.load())


def heard(*texts, drawn_out=""):
    """A word that is `drawn_out` starts 0.2 s early."""

    def longer(word):
        return word._replace(phones=(word.phones[0]._replace(start=word.start - 20),))

    sentences = (timed(f"(50) {text}").words for text in texts)
    words = (tuple(longer(w) if w.text == drawn_out else w for w in own) for own in sentences)
    return of_hypotheses([Hypothesis(own, 0.0) for own in words])


def texts(lattice):
    return ["".join(entry.tokens) for entry in nbest(lattice, WEIGHTS, 9)]


@pytest.mark.parametrize(
    ("text", "drawn_out", "expected"),
    [
        ("恩 你 先 打开", "", "嗯你先打开"),
        ("恩恩 可以 了", "", "嗯可以了"),
        ("我 觉得 (30) 额 不 太 好", "", "我觉得呃不太好"),
        ("而 你 先 打开", "而", "呃你先打开"),
        ("而 你 先 打开", "", "而你先打开"),
        ("导演 是 科 恩", "恩", "导演是科恩"),
        ("我 (30) 饿 了", "", "我饿了"),
    ],
)
def test_a_sound_alike_becomes_a_hesitation_only_where_it_is_one(lm, text, drawn_out, expected):
    lattice = LmRescorer(lm).rescore(heard(text, drawn_out=drawn_out), None, WEIGHTS)
    assert "".join(best(lattice, WEIGHTS).tokens) == expected


def test_a_twin_has_its_words_costs_and_times(tmp_path):
    with_hesitations(heard("好 (30) 恩 对", "好 的")).save(tmp_path / "a.lat")
    found = {"".join(h.tokens): h for h in nbest(Lattice.load(tmp_path / "a.lat"), WEIGHTS, 9)}
    assert set(found) == {"好恩对", "好嗯对", "好的"}
    assert found["好嗯对"].words[1] == found["好恩对"].words[1]._replace(text="嗯")
    assert found["好嗯对"].total(WEIGHTS) == found["好恩对"].total(WEIGHTS)


def test_later_rescorers_are_left_no_word_in_place_of_a_hesitation(lm):
    lattice = LmRescorer(lm).rescore(
        heard("恩 你 先 打开", "而 你 先 打开", "嗯 你 想 打开"), None, WEIGHTS
    )
    assert set(texts(lattice)) == {"嗯你先打开", "嗯你想打开"}


def test_a_users_lm_is_offered_nothing(lm):
    lattice = LmRescorer(lm, has_other_words=True).rescore(heard("恩 你 先 打开"), None, WEIGHTS)
    assert texts(lattice) == ["恩你先打开"]


@pytest.mark.parametrize(
    ("likelier", "other"), [("它们 会 飞", "牠 们 会 飞"), ("我 呃 想 去", "我 饿 想 去")]
)
def test_the_lm_knows_mainland_talk(lm, likelier, other):
    assert lm.cost(likelier.split()) + 2 < lm.cost(other.split())
