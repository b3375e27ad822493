"""English text, from written to spoken and back."""

import random
from itertools import accumulate

import pytest

from wfst_asr.english.numbers import cardinal, value_of
from wfst_asr.english.written import written
from wfst_asr.lexicon.language import English, Language

ENGLISH = Language.named("en-US")


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("Set it to 21°C, OK?", "Set it to twenty one degrees celsius okay"),
        ("Mr. Smith & Dr Who", "mister Smith and doctor Who"),
        ("March 7, 1967", "March seventh nineteen sixty seven"),
        ("2024-03-08 at 7:05pm", "march eighth twenty twenty four at seven oh five pm"),
        ("0:05 or 9:00", "zero oh five or nine"),
        ("the 22nd of the 1990s", "the twenty second of the nineteen nineties"),
        ("$1 or $1500 ", "one dollar or one thousand five hundred dollars"),
        ("£2.50", "two pounds and fifty pence"),
        ("£5m or $1.25bn", "five million pounds or one point two five billion dollars"),
        ("$1K for 5m", "one thousand dollars for five m"),
        ("$0.99", "ninety nine cents"),
        ("$3.5 million", "three point five million dollars"),
        ("-4.05% of 12,000", "minus four point zero five percent of twelve thousand"),
        ("pages 3-5, ½ of .5", "pages three five one half of point five"),
        ("1½ cups", "one and a half cups"),
        ("call 555-0142 or 007", "call five five five zero one four two or zero zero seven"),
        ("ｒｏｏｍ　１０１", "room one hundred one"),
        ("a café’s mp3", "a cafe's mp three"),
        ("Søren's C# & Straße", "Soren's C sharp and Strasse"),
        ("dr who", "doctor who"),
    ],
)  # fmt: skip
def test_reading_out(text, said):
    assert type(ENGLISH) is English
    assert ENGLISH.normaliser()(text) == said


def test_other_readings_are_offered():
    parts = ENGLISH.normaliser().alternatives("101")
    ways = {" ".join(way.split()) for part in parts for way in part}
    assert {"one oh one", "a hundred and one", "one zero one"} <= ways


def test_the_lexicons_words_are_not_read_out():
    normaliser = ENGLISH.normaliser({"MR", "K8s", "café"})
    assert normaliser("Mr K8s café 8") == "MR K8s café eight"


def test_any_figures_are_read():
    chance = random.Random(0)
    for _ in range(2000):
        text = "".join(chance.choices([*"0011259,.:-/$% s", "th", "9" * 5000], k=8))
        assert not any(map(str.isdigit, ENGLISH.normaliser()(text))), text


def test_numbers_come_back():
    chance = random.Random(0)
    for number in (chance.randrange(10 ** chance.randint(1, 14)) for _ in range(500)):
        assert value_of(cardinal(number)) == value_of(cardinal(number, "and ")) == number


def write(text, cost=lambda words: 0.0, fixed=()):
    """A | is a pause of 0.7 s."""
    parts = [part.split() for part in text.split("|")]
    words, ends = sum(parts, []), set(accumulate(map(len, parts)))
    pauses = [0.7 * (place + 1 in ends) for place in range(len(words))]
    return " ".join(own for *_, own in written(words, pauses, cost, fixed))


@pytest.mark.parametrize(
    ("said", "text"),
    [
        ("march seven nineteen sixty seven", "March 7, 1967."),
        ("june eighteenth nineteen sixty eight", "June 18th, 1968."),
        ("on may twenty first", "On May 21st."),
        ("in march twenty twenty one", "In March 2021."),
        ("the twenty second of march", "The 22nd of March."),
        ("sales rose twelve percent in year three", "Sales rose 12% in year three."),
        ("it costs a hundred and five dollars", "It costs 105 dollars."),
        ("about two point five million or forty two thousand", "About 2.5 million or 42,000."),
        ("wake me at seven oh five a m", "Wake me at 7:05 AM."),
        ("at seven thirty or nine p m", "At 7:30 or 9 PM."),
        ("call five five five oh one four two", "Call 5550142."),
        ("the nineteen sixties", "The 1960s."),
        ("i'm in london on monday", "I'm in London on Monday."),
        ("mister margaret's tv won't work", "Mr Margaret's TV won't work."),
        ("what time is it | it is late", "What time is it? It is late."),
        ("", ""),
    ],
)  # fmt: skip
def test_writing(said, text):
    assert write(said) == text


@pytest.mark.parametrize(
    "said",
    [
        "no one has the one thing",
        "two or three hundred people",
        "twenty to thirty thousand",
        "between one thousand and five hundred",
        "fifteen twenty people came",
        "twenty thirty people came",
        "it costs twelve fifty",
        "a twenty second delay",
        "the thirty second advert",
        "one and a half million",
        "half a million",
        "two thirds of a hundred",
        "twenty five hundredths",
        "at one point two men left",
        "that is beside the point twenty",
        "you may one day",
        "we march ten abreast twice",
        "one two three four",
        "double five six one two",
        "fifty fifty",
        "hundreds of thousands",
        "twenty | five",
    ],
)
def test_what_may_mean_something_else_stays(said):
    expected = said.replace("march ten", "march 10").replace("| ", "")
    assert write(said).lower().replace(".", "") == expected


def test_the_language_model_has_a_say_in_stops():
    def cost(words):
        return 9.0 * (words[-1] == "the")

    assert write("go to the | shop | come back", cost) == "Go to the shop. Come back."


def test_own_spellings_stay():
    assert write("iPhone twenty", fixed={"iPhone", "twenty"}) == "iPhone twenty."
