"""Keywords as users write them, and how they sound."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import islice, pairwise, product
from operator import itemgetter
from os import PathLike
from typing import NamedTuple

from wfst_asr.chinese.phones import syllables
from wfst_asr.grammar.lists import TypedList
from wfst_asr.graph.spotting import Syllables
from wfst_asr.io.errors import InputError, require
from wfst_asr.io.problems import refuse
from wfst_asr.models.archive import Model
from wfst_asr.models.vocabulary import Vocabulary
from wfst_asr.recognition.keywords.sherpa import KeywordLine, sherpa_keywords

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
    vocabulary, ids = Vocabulary.of(model), model.acoustic.units.phone_ids
    given = sherpa_keywords(listed.lines, ids)
    rest = tuple("" if number in given else line for number, line in enumerate(listed.lines, 1))
    entries = replace(listed, lines=rest).entries(calls=True)
    lines = [
        *given.items(),
        *((e.line, KeywordLine(e.text, e.text, (), e.number)) for e in entries),
    ]
    if not 1 <= len(lines) <= MAX_KEYWORDS:
        advice = f"give at most {MAX_KEYWORDS:,} keywords" if lines else "give at least one keyword"
        raise InputError(advice, listed.source)
    keywords, problems = [], []
    for number, line in sorted(lines, key=itemgetter(0)):
        try:
            keywords.append(_keyword(line, vocabulary, ids, threshold))
        except InputError as error:
            problems.append(InputError(error.message, listed.source, number))
    refuse(problems)
    return keywords


def _keyword(
    line: KeywordLine, vocabulary: Vocabulary, ids: Mapping[str, int], threshold: float
) -> Keyword:
    size = len(_groups(line.phones) or line.text)
    require(size <= MAX_CHARACTERS, f"a keyword has at most {MAX_CHARACTERS} characters")
    _check(threshold := threshold if line.threshold is None else line.threshold)
    words, ways = [line.text], [[line.phones]]
    if not line.phones:
        spelled = vocabulary.spell(line.text)
        words, ways = [w for w, _ in spelled], [[way.phones for way in own] for _, own in spelled]
    readings: list[Syllables] = [
        [[ids[phone] for phone in group] for word in choice for group in _groups(word)]
        for choice in islice(product(*ways), _MAX_READINGS)
    ]
    return Keyword(line.name, words, readings, threshold)


def _check(threshold: float) -> None:
    require(0 < threshold < 1, f"a keyword threshold lies between 0 and 1, not {threshold:g}")


def _groups(phones: tuple[str, ...]) -> list[tuple[str, ...]]:
    """A word's Mandarin syllables, or else the whole word."""
    cuts = sorted({0, *(span.stop for span in syllables(phones)), len(phones)})
    return [phones[start:end] for start, end in pairwise(cuts)]
