import string

import pytest
from pypinyin import Style, lazy_pinyin

from wfst_asr.chinese.phones import pinyin, split_tone, syllables
from wfst_asr.lexicon.g2p import pronounce
from wfst_asr.lexicon.language import Language
from wfst_asr.lexicon.lexicon import Lexicon


def spelled(phones):
    return " ".join(pinyin(phones[span.start : span.stop]) for span in syllables(phones))


@pytest.mark.parametrize(
    "word, phones",
    [
        ("知字鱼", "zh iii1 z ii4 v2"),
        ("牛去问", "n iou2 q v4 uen4"),
        ("重慶銀行", "ch ong2 q ing4 in2 h ang2"),
        ("3号门", "s an1 h ao4 m en2"),
        ("Ｂ座", "b i4 z uo4"),
        ("KTV", "k ei4 t i4 uei1"),
        ("约翰·李", "ve1 h an4 l i3"),
        ("嗯", "en2"),
    ],
)
def test_readings(word, phones):
    assert pronounce(word)[0].phones == tuple(phones.split())


@pytest.mark.parametrize(
    "word, reading",
    [("面条儿", "mian4 tiao2"), ("有点儿冷", "you3 dia3 leng3"), ("没事儿", "mei2 sher4")],
)
def test_erhua_may_merge_into_the_syllable_before(word, reading):
    assert reading in [spelled(variant.phones) for variant in pronounce(word)]


@pytest.mark.parametrize("word", ["女儿", "儿子", "大儿子", "幼儿园"])
def test_a_child_is_not_erhua(word):
    assert [len(syllables(variant.phones)) for variant in pronounce(word)] == [len(word)]


def test_a_room_number_may_be_read_digit_by_digit():
    readings = [spelled(variant.phones) for variant in pronounce("301")]
    assert readings == ["san1 bai3 ling2 yi1", "san1 ling2 yi1", "san1 ling2 yao1"]


def extend(lexicon, words):
    return Language.of(lexicon).extend(lexicon, words)


def test_unpronounceable_words_stay_out():
    lexicon = Lexicon.from_text("妈 m a1\n衣 i1")
    extended = extend(lexicon, ["咪", "Москва", "妈😀", "爸", "·", "妈"])
    assert list(extended.entries) == ["妈", "衣", "咪"]


def test_a_tone_that_the_lexicon_lacks_is_replaced():
    lexicon = Lexicon.from_text("妈 m a1")
    assert extend(lexicon, ["马"]).entries["马"][0].phones == ("m", "a1") and "马" not in lexicon


def test_the_lexicon_adds_its_readings_of_the_parts():
    lexicon = Lexicon.from_text("很 h en3\n长 zh ang3\n长 ch ang2")
    variants = extend(lexicon, ["很长"]).entries["很长"]
    assert {spelled(v.phones) for v in variants} == {"hen3 zhang3", "hen3 chang2"}


def test_the_example_lexicons_are_valid(examples):
    folder = examples.parent / "lexicon"
    assert len(Lexicon.read(folder / "english-digits.txt").entries["ZERO"]) == 2
    for word, (variant, *_) in Lexicon.read(folder / "mandarin-small.txt").entries.items():
        assert len(syllables(variant.phones)) == len(word)


def test_an_english_lexicon_is_not_extended():
    assert "NO" not in extend(Lexicon.from_text("YES Y EH1 S"), ["NO"])


def test_only_mandarin_finals_have_tones():
    assert list(map(split_tone, ["ang3", "zh", "AH1"])) == [("ang", 3), ("zh", None), ("AH1", None)]
    assert syllables(["x", "i1", "an1", "SIL", "m", "a5"]) == [range(2), range(2, 3), range(4, 6)]


def test_phones_spell_back_to_pypinyin():
    characters = bytes(b for row in range(0xB0, 0xD7) for c in range(0xA1, 0xFF) for b in (row, c))
    by_spelling = {
        lazy_pinyin(c, Style.TONE3, neutral_tone_with_five=True)[0]: c
        for c in characters.decode("gb2312")
    }
    del by_spelling["yo1"]  # The phone set does not tell it from o.
    assert len(by_spelling) > 1000
    for spelling, character in by_spelling.items():
        phones = pronounce(character)[0].phones
        assert pinyin(phones) == spelling


def test_agreement_with_the_full_lexicon(data):
    lexicon = Lexicon.read(data / "lm/lexicon.txt")
    words = [word for word in lexicon.entries if len(word) > 1][::20]
    agreeing = sum(pronounce(word)[0] in lexicon.entries[word] for word in words)
    assert agreeing >= 0.999 * len(words)
    for symbol in string.ascii_uppercase + string.digits:
        assert {p for variant in pronounce(symbol) for p in variant.phones} <= set(lexicon.phones)
