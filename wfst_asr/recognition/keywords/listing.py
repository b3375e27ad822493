"""Keywords as users write them, and how they sound."""

from collections.abc import Iterable, Mapping
from itertools import islice, pairwise, product
from os import PathLike
from typing import NamedTuple

from wfst_asr.chinese.phones import syllables
from wfst_asr.grammar.lists import TypedList
from wfst_asr.graph.spotting import Syllables
from wfst_asr.io.errors import InputError, require
from wfst_asr.io.problems import refuse
from wfst_asr.models.archive import Model
from wfst_asr.models.vocabulary import Vocabulary

Phrases = str | PathLike | Iterable[str]

MAX_KEYWORDS, MAX_CHARACTERS = 5000, 30
_MAX_READINGS = 8


class Keyword(NamedTuple):
    typed: str
    words: list[str]
    readings: list[Syllables]
    threshold: float


def read_keywords(phrases: Phrases, model: Model, threshold: float) -> list[Keyword]:
    """From a file of them, or the phrases. One that is followed by no number gets `threshold`."""
    _check(threshold)
    listed = TypedList.of(phrases, "keywords", MAX_KEYWORDS)
    if not (entries := listed.entries(calls=True)):
        raise InputError("give at least one keyword", listed.source)
    vocabulary, ids = Vocabulary.of(model), model.acoustic.units.phone_ids
    keywords, problems = [], []
    for text, line, own, *_ in entries:
        try:
            keywords.append(_keyword(text, vocabulary, ids, threshold if own is None else own))
        except InputError as error:
            problems.append(InputError(error.message, listed.source, line))
    refuse(problems)
    return keywords


def _keyword(
    typed: str, vocabulary: Vocabulary, ids: Mapping[str, int], threshold: float
) -> Keyword:
    require(len(typed) <= MAX_CHARACTERS, f"a keyword has at most {MAX_CHARACTERS} characters")
    _check(threshold)
    words, choices = zip(*vocabulary.spell(typed), strict=True)
    readings: list[Syllables] = [
        [[ids[phone] for phone in group] for word in choice for group in _groups(word.phones)]
        for choice in islice(product(*choices), _MAX_READINGS)
    ]
    return Keyword(typed, list(words), readings, threshold)


def _check(threshold: float) -> None:
    require(0 < threshold < 1, f"a keyword threshold lies between 0 and 1, not {threshold:g}")


def _groups(phones: tuple[str, ...]) -> list[tuple[str, ...]]:
    """A word's Mandarin syllables, or else the whole word."""
    cuts = sorted({0, *(span.stop for span in syllables(phones)), len(phones)})
    return [phones[start:end] for start, end in pairwise(cuts)]
