"""The text steps that make a transcript fit to publish: fillers, written form and script."""

import logging
import re
from collections.abc import Container, Iterable, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from wfst_asr.chinese.fillers import fluent
from wfst_asr.chinese.numbers.written import NUMERALS
from wfst_asr.chinese.punctuation import Delivery
from wfst_asr.chinese.text import has_simplified, is_han, simplify, to_traditional
from wfst_asr.corpus.normalise import join_words
from wfst_asr.english import written as english
from wfst_asr.io.errors import require
from wfst_asr.lattice.hypothesis import FRAMES_PER_SECOND, Word
from wfst_asr.models.archive import Model
from wfst_asr.models.cache import pricing_lm
from wfst_asr.models.vocabulary import Vocabulary
from wfst_asr.recognition.text_steps import TextStep
from wfst_asr.recognition.transcript import Command, Transcript
from wfst_asr.runtime.blas import one_blas_thread

log = logging.getLogger(__name__)

SCRIPTS = ("simplified", "traditional")

_NUMERAL = re.compile(f"[{NUMERALS}]")
_PART_OF_NUMBER = re.compile(f"[{NUMERALS}点分之半负刻]*")
_MARKS = "，。？、"
_NEARBY = 15  # words


def without_fillers(transcript: Transcript) -> Transcript:
    words = transcript.words
    kept = fluent([word.text for word in words], pauses_of(words))
    return replace(transcript, words=tuple(words[i] for i in kept))


def _without_hesitations(transcript: Transcript) -> Transcript:
    words = tuple(word for word in transcript.words if word.text not in english.FILLERS)
    return replace(transcript, words=words)


class OwnSpellings:
    """Gives phrases back as the user typed them. Each becomes one word."""

    def __init__(self, phrases: Iterable[str], model: Model):
        # A grammar builds its numbers out of single numerals, which are not spellings.
        listed = [" ".join(p.split()) for p in phrases if not _PART_OF_NUMBER.fullmatch(p)]
        self.traditional = _traditional(listed)
        self._by_key: dict[str, str] = {}
        for typed in listed:
            spoken = join_words(Vocabulary.of(model).normalise(typed).split())
            # One that no step would change keeps its words apart, with their times.
            is_plain = typed == spoken and is_han(typed) and not _NUMERAL.search(typed)
            if spoken and (typed in self.traditional or not is_plain):
                self._by_key.setdefault(_key(spoken), typed)
        self._longest = max(map(len, self._by_key), default=0)
        self.typed = frozenset(self._by_key.values())

    def __call__(self, transcript: Transcript) -> Transcript:
        words, respelled, first = transcript.words, [], 0
        while first < len(words):
            key, end, text = "", first + 1, words[first].text
            for last in range(first, len(words)):
                key += _key(words[last].text)
                if len(key) > self._longest:
                    break
                if key in self._by_key:
                    end, text = last + 1, self._by_key[key]
            respelled.append(_as_one(words[first:end], text))
            first = end
        return replace(transcript, words=tuple(respelled))


class WrittenForm:
    """Adds punctuation and writes numbers in digits, except inside the words in `fixed`."""

    def __init__(self, fixed: Container[str] = ()):
        from wfst_asr.models.writer import load_writer

        # Now, so that a damaged installation shows before an hour of recognition.
        self._fixed, self._writer = fixed, load_writer()

    @one_blas_thread
    def __call__(self, transcript: Transcript) -> Transcript:
        words = transcript.words
        texts = [word.text for word in words]
        written = self._writer.words(texts, pauses_of(words), self._fixed, delivery_of(words))
        merged = (_as_one(words[first:end], text + mark) for first, end, text, mark in written)
        return replace(transcript, words=tuple(merged))


class WrittenEnglish:
    """Adds capitals and full stops, and writes numbers in digits, except in the `fixed` words."""

    def __init__(self, model: Model, fixed: Container[str] = ()):
        self._lm, self._fixed = pricing_lm(model), fixed

    def __call__(self, transcript: Transcript) -> Transcript:
        words = transcript.words
        texts = [word.text for word in words]
        written = english.written(texts, pauses_of(words), self._lm.cost, self._fixed)
        return replace(transcript, words=tuple(_as_one(words[a:b], text) for a, b, text in written))


class TraditionalScript:
    """Converts all but the words in `fixed`."""

    def __init__(self, fixed: Container[str] = ()):
        self._fixed = fixed

    def __call__(self, transcript: Transcript) -> Transcript:
        converted = to_traditional([word.text for word in transcript.words])
        words = (
            word if self._is_fixed(word.text) else word._replace(text=text)
            for word, text in zip(transcript.words, converted, strict=True)
        )
        commands = tuple(c._replace(**_traditional_slots(c)) for c in transcript.commands)
        own = _traditional_slots(transcript)
        return replace(transcript, words=tuple(words), commands=commands, **own)

    def _is_fixed(self, text: str) -> bool:
        return text in self._fixed or text.rstrip(_MARKS) in self._fixed


def _traditional_slots(said: Transcript | Command) -> dict[str, Any]:
    """Only free speech is converted, since programs compare the other values with their own."""

    def converted(value: Any) -> Any:
        if isinstance(value, list):
            return list(map(converted, value))
        return to_traditional([value])[0] if value in free else value

    free = [entity.value for entity in said.entities if entity.is_free]
    entities = (e._replace(value=converted(e.value), text=converted(e.text)) for e in said.entities)
    return {"slots": {n: converted(v) for n, v in said.slots.items()}, "entities": tuple(entities)}


def presentation(
    model: Model, written: bool, script: str, own: Iterable[str], fillers: bool = True
) -> list[TextStep]:
    """The steps for the options of these names. `own` are the phrases that a user typed."""
    require(script in SCRIPTS, f"the script must be {' or '.join(SCRIPTS)}, not {script}")
    if model.writing is None:
        log.warning("written form, script and fillers need Chinese or English; nothing is changed")
        return []
    return _STEPS[model.writing](model, written, script, own, fillers)


def _chinese_steps(
    model: Model, written: bool, script: str, own: Iterable[str], fillers: bool
) -> list[TextStep]:
    steps: list[TextStep] = [] if fillers else [without_fillers]
    if not written and script == "simplified":
        return steps
    steps.append(spellings := OwnSpellings(own, model))
    if written:
        steps.append(WrittenForm(spellings.typed))
    if script == "traditional":
        steps.append(TraditionalScript(spellings.traditional))
    return steps


def _english_steps(
    model: Model, written: bool, script: str, own: Iterable[str], fillers: bool
) -> list[TextStep]:
    steps: list[TextStep] = [] if fillers else [_without_hesitations]
    if written:
        # Bare numbers and words in small letters are no spellings, and are written as any others.
        bare = (phrase.strip().removesuffix("-") for phrase in own)  # A template has "twenty-".
        typed = (p for p in bare if not p.isdigit() and p != model.normaliser(p).lower())
        spellings = OwnSpellings(typed, model)
        steps += [spellings, WrittenEnglish(model, spellings.typed)]
    return steps


_STEPS = {"chinese": _chinese_steps, "english": _english_steps}
"""By `Language.writing`."""


def pauses_of(words: Sequence[Word]) -> list[float]:
    return [max(b.start - a.end, 0) / FRAMES_PER_SECOND for a, b in pairwise(words)] + [0.0]


def delivery_of(words: Sequence[Word]) -> Delivery:
    """A last phone is measured against those of the words around it, as people's pace differs."""
    frames = [max(w.phones[-1].end - w.phones[-1].start, 1) if w.phones else 1 for w in words]
    lengths = np.log(frames)
    usual = [lengths[max(i - _NEARBY, 0) : i + _NEARBY].mean() for i in range(len(words))]
    sure = np.array([word.confidence for word in words])
    doubt = 1 - np.minimum(sure, np.append(sure[1:], 1))
    return Delivery((lengths - usual).clip(-1, 1), doubt)


def _traditional(phrases: list[str]) -> frozenset[str]:
    """Those already in traditional script. 台北 and 后面 could be either: the rest decide."""
    simplified = set(filter(has_simplified, phrases))
    traditional = {phrase for phrase in phrases if simplify(phrase) != phrase}
    return frozenset(
        traditional if len(simplified) > len(traditional) else set(phrases) - simplified
    )


def _key(text: str) -> str:
    return text.replace(" ", "").lower()


def _as_one(words: Sequence[Word], text: str) -> Word:
    """It is only as sure as the least sure of its parts."""
    phones = tuple(phone for word in words for phone in word.phones)
    confidence = min(word.confidence for word in words)
    return words[0]._replace(text=text, end=words[-1].end, phones=phones, confidence=confidence)
