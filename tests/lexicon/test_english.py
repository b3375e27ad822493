import random
import string

import pytest
from rapidfuzz.distance import Levenshtein

from wfst_asr.chinese.phones import pinyin, syllables
from wfst_asr.lexicon.english import dictionary_lines, guessed_sounds, listed_sounds
from wfst_asr.lexicon.g2p import MAX_VARIANTS, pronounce
from wfst_asr.models.archive import Model


def toneless(word):
    readings = [variant.phones for variant in pronounce(word)]
    return [" ".join(pinyin(r[s.start : s.stop])[:-1] for s in syllables(r)) for r in readings]


@pytest.mark.parametrize(
    "word, reading",
    [
        # As Chinese writes these loans: 凯文, 哈喽, 迈克, 托尼, 拜, 派, 斯诺.
        ("Kevin", "kai wen"),
        ("hello", "ha lou"),
        ("Mike", "mai ke"),
        ("Tony", "tou ni"),
        ("bye", "bai"),
        ("pie", "pai"),
        ("snow", "si nou"),
        ("Go", "gou"),
        ("don’t", "dong te"),
        ("café", "kai fei"),
        ("WiFi", "wai fai"),
        ("Xiaomi", "xiao mi"),
        ("卡拉OK", "ka la ou kei"),
        ("Let It Go", "lai te yi te gou"),
        ("iPhone6", "ai fong liu"),
        ("ChatGPT", "chai te ji pi ti"),
    ],
)
def test_words_are_read_as_words(word, reading):
    assert reading in toneless(word)


@pytest.mark.parametrize(
    "word, reading",
    [("IT", "ai ti"), ("APP", "ei pi pi"), ("ktv", "kei ti wei"), ("NBA", "en bi ei")],
)
def test_abbreviations_are_read_by_letter_first(word, reading):
    assert toneless(word)[0] == reading


def test_a_short_word_is_not_spelled_out():
    assert "ai ti" not in toneless("It") + toneless("it")


def test_capitals_may_be_a_word_or_letters():
    assert {"nai sa", "en ei ai si ei"} <= set(toneless("NASA"))


def test_any_letters_get_whole_syllables_in_the_bundled_phones():
    phones, rng = Model.load().acoustic.units.phones, random.Random(0)
    for _ in range(500):
        letters = rng.choice([string.ascii_letters, string.ascii_lowercase + "aeiou'"])
        word = "".join(rng.choices(letters, k=rng.randrange(12))) + rng.choice(string.ascii_letters)
        variants = pronounce(word, phones)
        assert 1 <= len(variants) <= MAX_VARIANTS
        for variant in variants:
            assert sum(map(len, syllables(variant.phones))) == len(variant.phones), word


def test_the_spelling_rules_mostly_agree_with_the_dictionary():
    lines = dictionary_lines()[::100]
    entries = [(word, tuple(sounds)) for word, *sounds in map(str.split, lines) if word.isalpha()]
    assert all(sounds in listed_sounds(word) for word, sounds in entries)
    errors = sum(Levenshtein.distance(guessed_sounds(word), sounds) for word, sounds in entries)
    assert errors < 0.22 * sum(len(sounds) for _, sounds in entries)
