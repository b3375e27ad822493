import random
import unicodedata

import pytest

from wfst_asr.chinese import phones as mandarin
from wfst_asr.corpus.error_rate import score
from wfst_asr.corpus.normalise import Normaliser, Orthography, normalise
from wfst_asr.graph.wording import every_word, wording
from wfst_asr.io.errors import InputError
from wfst_asr.lexicon import language as languages
from wfst_asr.lexicon.language import Language
from wfst_asr.lexicon.letters import Letters
from wfst_asr.lexicon.lexicon import Lexicon, Pronunciation
from wfst_asr.lexicon.segment import Segmenter
from wfst_asr.lexicon.tones import MANDARIN, ToneSet
from wfst_asr.models.archive import Model
from wfst_asr.models.vocabulary import Vocabulary
from wfst_asr.tone.sandhi import spoken_tones

ODD = [
    "廣東話",
    "fa:ɪv",
    "'siks",
    "θɹi˧˥",
    "se-ven",
    "ทำ",
    "น้ำ",
    "tʰa",
    "ma²¹",
    "C++",
    "U.S.",
    "3D打印",
]


def words_of(text, words, mandarin=False):
    lexicon = Lexicon(dict.fromkeys(words, ()))
    return Segmenter(lexicon).split(Normaliser(lexicon.entries, mandarin)(text))


@pytest.mark.parametrize("mandarin", [False, True])
def test_a_word_of_the_lexicon_matches_among_any_others_and_any_punctuation(mandarin):
    rng = random.Random(0)
    letters = "aBé:'-.˥ʰ²ำท廣话/@!3ｘﬁ"
    for _ in range(60):
        words = ODD + ["".join(rng.choices(letters, k=rng.randint(2, 4))) for _ in range(8)]
        words = [word for word in words if not unicodedata.combining(word[0])]
        said = rng.choices(words, k=6)
        text = " ".join(rng.choice(["{}", "{},", "“{}”", "({})?"]).format(word) for word in said)
        assert words_of(text, words, mandarin) == said, text


@pytest.mark.parametrize(
    ("text", "words", "expected"),
    [
        ("Se-Ven ’siks", ["se-ven", "'siks"], "se-ven 'siks"),
        ("se-vens", ["se-ven", "se", "vens"], "se vens"),
        ("don't", ["'t", "don't"], "don't"),
        ("Việt", [unicodedata.normalize("NFD", "việt")], unicodedata.normalize("NFD", "việt")),
        (unicodedata.normalize("NFD", "việt-nam"), ["việt-nam"], "việt-nam"),
        ("ทำน้ำ", ["ทำ", "น้ำ"], "ทำ น้ำ"),
        ("ทำแมวน้ำ", ["ทำ", "น้ำ"], "ทำ แมว น้ำ"),
        ("我講廣東話。", ["我", "講", "廣東話", "廣"], "我 講 廣東話"),
        ("國 3", ["国"], "國 3"),
        ("می\u200cروم ＡＢ", [], "می\u200cروم AB"),
    ],
)
def test_other_languages(text, words, expected):
    assert words_of(text, words) == expected.split()


def test_mandarin_is_still_simplified_and_read_out_around_the_lexicons_words():
    words = ["中国", "國", "国", "廣東話", "说", "一", "点", "五", "1", "个"]
    assert words_of("中國說廣東話1.5個", words, True) == [*["中国", "说", "廣東話"], *"一点五个"]


def test_scoring_keeps_what_a_language_tells_apart():
    assert normalise("θɹi˧˥, tʰa ทำ ﬁn") == "θɹi˧˥ tʰa ทำ fin"
    refs, hyps = {"u": "廣 fa:ɪv 3"}, {"u": "广 fa:ɪv 三"}
    assert score(refs, hyps, "word").errors == 0
    own = score(refs, hyps, "word", Normaliser(["fa:ɪv"], False))
    assert (own.errors, own.reference_length) == (2, 3)


@pytest.mark.parametrize("figures", ["", "0.2", "0.2 1.3", "0.2 1.3 0.8", "0.2 1 0.8 0.5", "1 1"])
def test_any_number_of_columns_may_follow_the_probability(figures):
    lexicon = Lexicon.from_text(f"tea\t0.9\t{figures}\tt i\nto\tt u\n")
    assert lexicon.entries == {"tea": ((("t", "i"), 0.9),), "to": ((("t", "u"), 1),)}


def test_a_phone_that_is_a_number_is_not_taken_for_a_column():
    assert Lexicon.from_text("oeuf 1.0 9 f").phones == ["9", "f"]


@pytest.mark.parametrize(
    ("phones", "names"),
    [
        ("m a1 a2 a3 a4 a5 a6 i1 i6", "1 2 3 4 5 6"),
        ("m a_55 a_21 i_55 i_21", "21 55"),
        ("m a²¹ a³³ i²¹ i³³", "²¹ ³³"),
        ("m aː˨˩ˀ aː˧˥ i˧", "˧ ˧˥ ˨˩ˀ"),
        ("M AA0 AA1 AA2 IY0 IY1", ""),
        ("m a i r2 h1", ""),
    ],
)
def test_the_tones_come_from_the_phones(phones, names):
    tones = ToneSet.of(phones.split())
    assert tones.names == tuple(names.split())
    assert ToneSet.from_settings(tones.to_settings()) == tones


def test_mandarins_tone_set_agrees_with_its_phones():
    phones = [*mandarin.INITIALS, *(f + str(t) for f in mandarin.FINALS for t in (1, 2, 3, 4, 5))]
    assert ToneSet.of(phones) is MANDARIN
    assert list(map(MANDARIN.split, phones)) == list(map(mandarin.split_tone, phones))


def test_a_stated_pattern_and_syllables():
    tones = ToneSet.matching("_([HL])", ["a_H", "a_L", "i_H", "n", "t"])
    assert (tones.names, tones.split("a_L")) == (("H", "L"), ("a", 2))
    word = "t a_H i_H n t a_L a_H a_H n".split()  # noqa: SIM905
    assert [len(span) for span in tones.syllables(word)] == [4, 2, 1, 2]
    for pattern, message in ("(", "not a regular"), ("Z", "fewer than two"):
        with pytest.raises(InputError, match=message):
            ToneSet.matching(pattern, word)


def test_sandhi_is_optional(tmp_path):
    tones, rules = ToneSet.of(["a1", "a3", "a7", "m"]), tmp_path / "rules"
    assert spoken_tones("ab", [2, 2], [2], tones) == [(2,), (2,)]
    assert spoken_tones("你好", [3, 3], [0], MANDARIN.with_sandhi(None)) == [(3,), (3,)]
    rules.write_text("# low before low\n3 3 -> 7\n")
    assert spoken_tones("ab", [2, 2], [2], tones.with_sandhi(rules)) == [(3,), (3, 2)]
    rules.write_text("\n3 4 → 7\n")
    with pytest.raises(InputError, match=r"rules:2.*4 is not a tone"):
        tones.with_sandhi(rules)


@pytest.mark.parametrize(
    ("text", "name", "count"),
    [
        ("妈 m a1\n马 m a3\n廣 g uang3", "mandarin", 5),
        ("妈 m a˥\n马 m a˨˩˦", "mandarin", 2),
        ("廣 gw ong2\n東 d ung1\n話 w aa6\n花 f aa1\n動 d ung6", "other", 3),
        ("มา m a1\nม้า m a4\nหมา m a5", "other", 3),
        ("東京 t o k y o\nです d e s u", "other", 0),
    ],
)
def test_the_lexicon_says_what_the_language_is(text, name, count):
    language = Language.of(Lexicon.from_text(text))
    assert (language.name, len(language.tones)) == (name, count)
    stored = Language.from_bytes(language.to_bytes(), "model")
    assert stored.with_phones(language.phones) == language
    assert Language.of(Lexicon.from_text(text), "zh-CN").reads_mandarin
    assert not Language.of(Lexicon.from_text(text), "Hakka").reads_mandarin


@pytest.mark.parametrize("data", [b"", b"[]", b'{"version": 1}', b'{"version": 9}'])
def test_a_damaged_or_newer_record_is_refused(data):
    with pytest.raises(InputError, match=r"damaged|upgrade"):
        Language.from_bytes(data, "model")


@pytest.mark.parametrize(
    ("words", "marks", "phones"),
    [
        ("Người ma má mả mã mạ", None, "n g ư2 ơ2 i2"),
        ("café", None, "c a f é"),
        ("bàá", "àá", "b a2 a3"),
        ("gwong2dung1 waa6", None, "g w o2 n g d u1 n g"),
        ("θɹi˧˥", None, "θ ɹ i˧˥"),
        ("tʰaː-'o", None, "tʰ aː ' o"),
        ("q5 ma me", None, ""),
    ],
)
def test_spelling(words, marks, phones):
    found = Letters.suiting(words.split(), marks).pronounce(words.split()[0])
    assert [" ".join(variant.phones) for variant in found] == [phones] * bool(phones)


def test_a_language_with_rules_of_its_own_is_one_class(monkeypatch):
    class Figures(Orthography):
        def covers(self, text):
            return True

        def readings(self, text):
            return [(" zero ", " oh ") if character == "0" else (character,) for character in text]

    class Toy(Language):
        orthography = Figures()

        def applies(self):
            return self.name == "toy"

        def pronounce(self, word, parts=()):
            return (Pronunciation(("a1",) * len(word)),)

    monkeypatch.setattr(languages, "KINDS", [Toy, *languages.KINDS])
    lexicon = Lexicon.from_text("dial d a1\nzero z ii1\noh o1")
    model = Model.load("gmm").with_parts(lexicon=lexicon, language=Language.named("Toy"))
    vocabulary = Vocabulary.of(model)
    assert vocabulary.split("Dial 0, now") == ["dial", "zero", "now"]
    assert vocabulary.readings("now")[0].phones == ("a1", "a1", "a1")
    words = wording("dial 0", str.split, lexicon, model.normaliser)
    assert every_word(words) == ["dial", "zero", "oh"]
    assert score({"a": "dial 0"}, {"a": "dial oh"}, "word", model.normaliser).errors == 0
