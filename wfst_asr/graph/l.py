"""L, the lexicon transducer: phones in, words out."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pynini

from wfst_asr.acoustic.units import SILENCE_COST, Units
from wfst_asr.graph.arrays import FstArrays, to_fst
from wfst_asr.io.errors import InputError
from wfst_asr.io.problems import examples
from wfst_asr.lexicon.lexicon import Lexicon, Pronunciation

Readings = Callable[[str], Sequence[Pronunciation]]

_START, _AFTER_WORD, _BEFORE_SILENCE, _END = range(4)


class PhoneSymbols(NamedTuple):
    """L's input labels: phones, then the end of the utterance, then disambiguation symbols.

    A word's first phone has a label of its own. It costs almost no states, and it is how word
    boundaries are found again once determinisation has moved the word labels.
    """

    follows: np.ndarray  # [phone, label]: whether L can read the label right after the phone
    num_disambiguators: int

    @staticmethod
    def label(phone: int, starts_word: bool = False) -> int:
        return 1 + 2 * phone + starts_word

    @staticmethod
    def ends_word(following: np.ndarray, end: int) -> np.ndarray:
        """Whether the phone before each of these labels is the last of its word."""
        return (following % 2 == 0) | (following == PhoneSymbols.label(0)) | (following == end)

    @property
    def end(self) -> int:
        return self.label(len(self.follows))


def lexicon_fst(
    units: Units, lexicon: Lexicon, words: Sequence[str], backoff_label: int
) -> tuple[pynini.Fst, PhoneSymbols]:
    """Word i of `words` is label i + 1. Silence is optional around every word."""
    entries = [
        (label, variant.phones, -math.log(variant.probability))
        for label, word in enumerate(words, 1)
        for variant in lexicon.entries[word]
    ]
    _check_phones(units, entries, words)
    marks = _disambiguators([phones for _, phones, _ in entries])
    silence, end = PhoneSymbols.label(0), PhoneSymbols.label(len(units.phones))
    backoff, no_silence = end + 1, end + 2 + max(marks)
    # (source, target, input, output, cost)
    arcs = [
        (_START, _AFTER_WORD, silence, 0, SILENCE_COST),
        (_START, _AFTER_WORD, no_silence, 0, SILENCE_COST),
        (_BEFORE_SILENCE, _AFTER_WORD, silence, 0, 0.0),
        (_AFTER_WORD, _AFTER_WORD, backoff, backoff_label, 0.0),
        (_AFTER_WORD, _END, end, 0, 0.0),
    ]
    # Without context one row serves all phones, of which a network may have tens of thousands.
    rows = len(units.phones) if any(units.tying.context) else 1
    follows = np.zeros((rows, end + 1), bool)
    firsts, lasts, states = {silence, end}, {0}, _END + 1
    for (word, names, cost), mark in zip(entries, marks, strict=True):
        phones = [units.phone_ids[name] for name in names]
        labels = [PhoneSymbols.label(phone, not place) for place, phone in enumerate(phones)]
        for phone, label in zip(phones, labels[1:], strict=False):
            follows[phone % rows, label] = True
        firsts.add(labels[0])
        lasts.add(phones[-1] % rows)
        *body, last = [*labels, backoff + mark] if mark else labels
        source = _AFTER_WORD
        for label in body:
            arcs.append((source, states, label, word, cost))
            source, states, word, cost = states, states + 1, 0, 0.0
        arcs.append((source, _AFTER_WORD, last, word, cost + SILENCE_COST))
        arcs.append((source, _BEFORE_SILENCE, last, word, cost + SILENCE_COST))
    follows[np.ix_(list(lasts), list(firsts))] = True
    follows = np.broadcast_to(follows, (len(units.phones), end + 1))

    final = np.full(states, np.inf)
    final[_END] = 0
    *columns, costs = np.array(arcs).T
    fst = to_fst(FstArrays(_START, final, *[*np.array(columns, np.int32), costs]), "log")
    return fst.arcsort("olabel"), PhoneSymbols(follows, no_silence - end)


def pronunciation_costs(words: Sequence[str], readings: Readings) -> dict[str, float]:
    """As `Graph` keeps them."""
    return {
        " ".join((word, *variant.phones)): -math.log(variant.probability)
        for word in words
        for variant in readings(word)
        if variant.probability != 1
    }


def _disambiguators(pronunciations: list[tuple[str, ...]]) -> list[int]:
    """Number those that are shared or are a prefix of another, from 1. The rest get 0."""
    uses = Counter(pronunciations)
    prefixes = {phones[:length] for phones in uses for length in range(1, len(phones))}
    seen: Counter[tuple[str, ...]] = Counter()
    marks = []
    for phones in pronunciations:
        seen[phones] += uses[phones] > 1 or phones in prefixes
        marks.append(seen[phones])
    return marks or [0]


def _check_phones(
    units: Units, entries: list[tuple[int, tuple[str, ...], float]], words: Sequence[str]
) -> None:
    users = {phone: words[label - 1] for label, phones, _ in entries for phone in phones}
    if missing := [f"{p} (in {word})" for p, word in users.items() if p not in units.phone_ids]:
        raise InputError(f"the lexicon has phones that the model lacks: {examples(missing)}")
