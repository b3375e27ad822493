"""The masked-LM and attention rescorers, with stand-ins whose opinions are known."""

import numpy as np
import pytest

from wfst_asr import Recognizer, Sound
from wfst_asr.lattice.hypothesis import Hypothesis, Phone, Weights, Word
from wfst_asr.lattice.nbest import best, nbest
from wfst_asr.lattice.splice import of_hypotheses
from wfst_asr.lexicon.lexicon import Lexicon
from wfst_asr.lm.kneser_ney import train_lm
from wfst_asr.models.archive import Model
from wfst_asr.models.own_words import WordList, add_words
from wfst_asr.pretrained.networks.bert import MASK, Bert
from wfst_asr.pretrained.source import Source
from wfst_asr.recognition.hotwords import Hotwords
from wfst_asr.recognition.second_pass import SecondPass
from wfst_asr.rescore.attention import AttentionRescorer
from wfst_asr.rescore.masked import MaskedLmRescorer

WEIGHTS = Weights(1)


def lattice_of(*sentences):
    """Each is a cost and its words. Every character lasts ten frames."""

    def timed(words):
        ends = 10 * np.cumsum([len(word) for word in words])
        spans = [(word, end - 10 * len(word), end) for word, end in zip(words, ends, strict=True)]
        return tuple(Word(w, start, end, (Phone("x", start, end),)) for w, start, end in spans)

    return of_hypotheses([Hypothesis(timed(text.split()), cost) for cost, text in sentences])


class Prices:
    """A masked LM to which each character costs the same in any context."""

    def __init__(self, prices):
        self.vocabulary, self.prices = {c: i for i, c in enumerate(prices)}, list(prices.values())
        self.rows = []

    def costs(self, rows):
        self.rows += ["".join("_" if token == MASK else token for token in row) for row in rows]
        return np.tile(self.prices, (sum(row.count(MASK) for row in rows), 1))


def costs_by_text(lattice, name):
    return {"".join(h.tokens): h.costs[name] for h in nbest(lattice, WEIGHTS, 99)}


def test_rivals_cost_the_difference_in_their_place_however_they_are_split():
    lm = Prices({"公": 1, "式": 2, "攻": 4, "势": 8, "是": 16, "很": 0, "强": 0, "墙": 32})
    lattice = lattice_of((0, "公式 很强"), (1, "攻势 很 强"), (2, "公 是 很墙"), (3, "公式 很 ？"))
    found = MaskedLmRescorer(lm, effort=9).rescore(lattice, None, WEIGHTS)
    assert costs_by_text(found, "masked") == {
        "公式很强": 0,
        "攻势很强": 9,
        "公是很墙": 46,
        "公式很？": 0,
    }
    assert sorted(lm.rows) == ["__很强。", "公_很强。", "公式很_。"]


def test_a_long_utterance_is_read_in_windows_with_distant_masks_together():
    text = "".join(map(chr, range(0x4E00, 0x4E64)))
    changed = {place: text[:place] + "龙" + text[place + 1 :] for place in (0, 2, 9, 50, 99)}
    lm = Prices({c: place for place, c in enumerate(text)} | {"龙": 100})
    lattice = lattice_of((0, " ".join(text)), *((1, " ".join(own)) for own in changed.values()))
    costs = costs_by_text(MaskedLmRescorer(lm).rescore(lattice, None, WEIGHTS), "masked")
    assert costs == {text: 0} | {own: 100 - place for place, own in changed.items()}
    assert [(len(row), row.count("_")) for row in lm.rows] == [(40, 2), (40, 1), (40, 1), (40, 1)]


class Decoder:
    source = Source("none", "none")

    def padded_states(self, samples):
        return None

    def reading(self, states, language):
        return self

    def costs(self, texts, effort):
        return np.array([{"甲": 5.0, "乙": 2.0, "丙": 7.0}[text] for text in texts])


def test_texts_that_the_decoder_did_not_price_stay_at_its_worst_price():
    lattice = lattice_of((0, "甲"), (1, "乙"), (2, "丙"), (9, "丁 戊"))
    rescorer = AttentionRescorer(Decoder(), Decoder(), "zh", margin=4)
    found = rescorer.rescore(lattice, Sound(np.zeros(16000)), WEIGHTS)
    assert costs_by_text(found, "attention") == {"乙": -3, "甲": 0, "丙": 2, "丁戊": 2}
    assert best(found, WEIGHTS).tokens == ["乙"]
    too_long = rescorer.rescore(lattice, Sound(np.zeros(31 * 16000)), WEIGHTS)
    assert set(costs_by_text(too_long, "attention").values()) == {0}


@pytest.fixture
def hostile(monkeypatch):
    """The bundled model, with a masked LM that cannot bear 京."""
    lm = Prices({chr(code): 0 for code in range(0x4E00, 0x9FA6)} | {"京": 100})
    monkeypatch.setattr(Bert, "open", lambda self: None)
    monkeypatch.setattr(Bert, "vocabulary", lm.vocabulary)
    monkeypatch.setattr(Bert, "costs", lm.costs)
    return Model.load().with_rescorer(MaskedLmRescorer(Bert(Source("none", "none"))))


def test_own_words_are_left_alone_and_the_rest_is_not(hostile):
    lattice = lattice_of((0, "北 京 南京"), (1, "背景 南京"), (2, "北 京 难 经"), (3, "背景 难 经"))

    def heard(model):
        second = SecondPass.assemble(model, WEIGHTS.having("duration", 0).having("contour", 0))
        assert [member.name for member in second.members] == ["masked"]
        return "".join(best(second.rescore_lattice(lattice, None), WEIGHTS).tokens)

    small = hostile.with_parts(lm=train_lm([["北京"]], 1), rescoring_lm=None)
    assert heard(small) == "背景难经"
    own = add_words(small, WordList(Lexicon.from_text("北京 b ei3 j ing1")), [])[0]
    assert heard(own) == "北京难经"
    assert list(add_words(own, WordList(Lexicon({})), ["南京"])[0].own_words.entries) == [
        "北京",
        "南京",
    ]


def test_hot_words_and_grammars_are_not_undone(hostile, examples, tmp_path):
    clip = examples / "buy.flac"
    first, second = (h.tokens for h in Recognizer(Model.load()).nbest(clip, 2))
    word = next(word for word in first if not set(word) <= set("".join(second)))
    hostile_prices = Bert.costs.__self__.prices
    for character in set(word) - set("".join(second)):
        hostile_prices[Bert.vocabulary[character]] = 100
    assert word not in Recognizer(hostile).transcribe(clip).text
    assert word in Recognizer(hostile, hotwords=Hotwords(hostile, [word])).transcribe(clip).text

    (tmp_path / "grammar").write_text("".join(first))
    hostile.save(tmp_path / "model")
    members = Recognizer.load(tmp_path / "model", grammar=tmp_path / "grammar").second_pass.members
    assert "masked" not in [member.name for member in members]
