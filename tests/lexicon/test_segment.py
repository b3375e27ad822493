import pickle
import random

import pytest

from wfst_asr.lexicon.lexicon import Lexicon, Pronunciation
from wfst_asr.lexicon.segment import Segmenter, not_in_lexicon


def lexicon(words):
    return Lexicon({word: [Pronunciation(("a",))] for word in words})


def splits(text, words):
    if not text:
        yield []
    for word in words:
        if text.startswith(word):
            yield from ([word, *rest] for rest in splits(text[len(word) :], words))


def test_the_split_is_the_cheapest_of_all():
    generator = random.Random(0)
    for _ in range(100):
        longer = ["".join(generator.choices("天地人", k=k)) for k in (2, 2, 2, 3, 3)]
        costs = {word: generator.uniform(1, 9) for word in [*"天地人", *longer]}
        text = "".join(generator.choices("天地人", k=8))
        words = Segmenter(lexicon(costs), costs).split(text)
        cheapest = min(sum(map(costs.get, split)) for split in splits(text, costs))
        assert "".join(words) == text and sum(map(costs.get, words)) == pytest.approx(cheapest)


def test_spaces_split_and_case_is_forgiven():
    segmenter = Segmenter(lexicon(["T恤", "买", "恤", "T", "us", "US", "YES"]))
    assert segmenter.split("买t恤 T 恤 yes US us") == ["买", "T恤", "T", "恤", "YES", "US", "us"]


def test_unknown_words_are_named_and_never_spelled_out():
    segmenter = Segmenter(lexicon("HI好"))
    assert segmenter.split("HI好龘") == ["HI", "好", "龘"]
    error = pickle.loads(pickle.dumps(not_in_lexicon(["HI", "龘", "HI"])))
    assert str(error) == "not in the lexicon: HI, 龘"
