"""The built-in rules of grammars, in English."""

import calendar
import random

import pynini
import pytest

from wfst_asr.corpus.normalise import join_words
from wfst_asr.english.numbers import cardinal, in_pairs, ordinal
from wfst_asr.grammar.compile import expand
from wfst_asr.grammar.meaning import Interpreter
from wfst_asr.grammar.user_grammar import Grammar


def compiled(rule):
    grammar = Grammar.from_text(f"#JSGF V1.0;\npublic <a> = <x>;\n<x> = <wfst.{rule}>;")
    fst, arcs = expand(grammar.with_builtin("english"), str.split)
    interpreter = Interpreter(arcs, join_words, "english")
    return fst, lambda text: interpreter.meaning(text.split(), {}).slots.get("x")


VALUES = {
    "number": {
        "twenty six": 26,
        "a hundred and five": 105,
        "fifteen hundred": 1500,
        "two million three hundred thousand and one": 2_300_001,
        "minus three point oh five": -3.05,
        "zero": 0,
        "twenty twenty": None,
    },
    "digits": {"oh one double five zero": "01550", "twelve": None},
    "time": {
        "seven": "07:00",
        "three thirty p m": "15:30",
        "twelve oh five am": "00:05",
        "twelve o'clock p m": "12:00",
        "a quarter to one": "12:45",
        "quarter to twelve in the morning": "11:45",
        "ten to midnight": "23:50",
        "twenty five past noon": "12:25",
        "half past ten at night": "22:30",
        "two at night": "02:00",
        "twenty two fifteen": "22:15",
        "twenty twenty two": "20:22",
        "twenty one o'clock": "21:00",
        "twenty o'clock": "20:00",
        "eighteen hundred": "18:00",
        "seven sixty": None,
    },
    "date": {
        "march seven nineteen sixty seven": "1967-03-07",
        "the twenty first of june": "--06-21",
        "may twenty two thousand and five": "2005-05-20",
        "may twenty two twenty twenty": "2020-05-22",
        "the eighth": "---08",
        "the day after tomorrow": "+2d",
        "next wednesday": "+1w3",
        "sunday": "w7",
        "february thirtieth": None,
    },
}


@pytest.mark.parametrize("rule", VALUES)
def test_values(rule):
    _, value = compiled(rule)
    assert {text: value(text) for text in VALUES[rule]} == VALUES[rule]


@pytest.mark.parametrize("rule", VALUES)
def test_whatever_can_be_said_has_a_value(rule):
    fst, value = compiled(rule)
    for seed in range(1, 200):
        text = pynini.randgen(fst, seed=seed).string(fst.output_symbols())
        assert value(text) is not None, text
        assert "None" not in str(value(text))


def test_numbers_come_back():
    _, value = compiled("number")
    chance = random.Random(0)
    for number in (chance.randrange(10 ** chance.randint(1, 8)) for _ in range(200)):
        assert value(cardinal(number)) == value(cardinal(number, "and ")) == number


def test_every_day_of_a_leap_year():
    _, value = compiled("date")
    for month in range(1, 13):
        for day in range(1, 32):
            said = f"{calendar.month_name[month].lower()} {ordinal(cardinal(day))} {in_pairs(2024)}"
            exists = day <= calendar.monthrange(2024, month)[1]
            assert value(said) == (f"2024-{month:02}-{day:02}" if exists else None)
