"""Favouring a user's phrases after the search, so that no graph is rebuilt.

Wherever the best path sounds roughly like a hot word, the sentence with the hot word in that
place is aligned to the same acoustic scores and priced by the language model, less a bonus. If
it wins, it joins the lattice.
"""

import logging
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import groupby, islice, product
from math import inf, isfinite
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wfst_asr.acoustic.units import SILENCE_COST
from wfst_asr.chinese.phones import syllables
from wfst_asr.io.errors import InputError, require
from wfst_asr.io.problems import examples, refuse
from wfst_asr.lattice.hypothesis import Hypothesis, Weights, Word
from wfst_asr.lattice.lattice import Lattice
from wfst_asr.lattice.nbest import best
from wfst_asr.lattice.splice import with_path
from wfst_asr.lexicon.lexicon import Pronunciation
from wfst_asr.lm._lists import TypedList
from wfst_asr.models.archive import Model
from wfst_asr.models.cache import own_rescoring_lm
from wfst_asr.models.spelling import Speller
from wfst_asr.recognition.sound_match import Match, SoundMatcher
from wfst_asr.search.realign import Readings, as_heard, realign

log = logging.getLogger(__name__)

DEFAULT_BONUS = 2.0
MAX_BONUS = 10.0
"""With more, a hot word would cost less than no word, and turn up where it was not said."""

MAX_HOTWORDS = 50_000

_MAX_LM_COST = 12.0  # However unlikely its characters are, a hot word is as likely as a rare word.
_MAX_DISTANCE = 0.55
_TRIES_PER_PIECE = 2
_MAX_PATTERNS = 8


class _Token(NamedTuple):
    """A word of a sentence on trial. `lm_words` stand for it in the language model."""

    text: str
    readings: Readings
    lm_words: tuple[str, ...]
    bonus: float | None = None  # only for hot words


class _Piece(NamedTuple):
    """A character of the best path, or a whole word where it has no syllable for each."""

    word: int
    text: str
    phones: tuple[str, ...]


class Hotwords:
    def __init__(
        self, model: Model, phrases: str | Path | Iterable[str], bonus: float = DEFAULT_BONUS
    ):
        """`phrases` is a file of them, or the phrases. `bonus` is taken off each one's cost."""
        require(isfinite(bonus), "the hot word bonus must be a number")
        self._acoustic, self._lm = model.acoustic, own_rescoring_lm(model) or model.lm
        self._phrases, patterns = [], []
        self.listed = read_hotwords(phrases)
        read = _read_phrases(self.listed, Speller(model), bonus)
        self.kept: dict = {}  # for what others derive from this list
        self.nbytes = 2000 * len(read)
        self.typed = [text for text, _ in read]
        for _, phrase in read:
            for choice in islice(product(*(token.readings for token in phrase)), _MAX_PATTERNS):
                self._phrases.append(phrase)
                patterns.append([phone for reading in choice for phone in reading.phones])
        self._matcher = SoundMatcher(model.acoustic.units.phones, patterns)

    def apply(self, lattice: Lattice, scores: np.ndarray, weights: Weights) -> Lattice:
        """`scores` are those that the search made `lattice` from."""
        heard = best(lattice, weights)
        pieces = [p for place, word in enumerate(heard.words) for p in _pieces(place, word)]

        def total(matches: Sequence[Match]) -> float:
            trial = self._trial(self._sentence(pieces, matches), scores)
            return trial.total(weights) if trial else inf

        tries = self._shortlist(pieces)
        if not tries or (plain := total([])) == inf:
            return lattice
        chosen: list[Match] = []
        lowest = plain
        for alone, match in sorted((total([match]), match) for match in tries):
            is_apart = all(match.end <= c.start or c.end <= match.start for c in chosen)
            if alone < plain and is_apart and (together := total([*chosen, match])) < lowest:
                chosen, lowest = [*chosen, match], together
        winner = self._trial(self._sentence(pieces, chosen), scores) if chosen else None
        if winner is None:
            return lattice
        # Trials are comparable with each other only, so carry over the gain, not the costs.
        words = len(winner.words) - len(heard.words)
        graph_cost = heard.graph_cost + lowest - plain - weights.insertion_penalty * words
        return with_path(lattice, replace(heard, words=winner.words, graph_cost=graph_cost))

    def _shortlist(self, pieces: list[_Piece]) -> list[Match]:
        distinct: dict[tuple, Match] = {}
        for match in self._matcher.find([piece.phones for piece in pieces], _MAX_DISTANCE):
            distinct.setdefault((id(self._phrases[match.pattern]), match.start, match.end), match)
        return list(distinct.values())[: _TRIES_PER_PIECE * len(pieces)]

    def _sentence(self, pieces: list[_Piece], matches: Sequence[Match]) -> list[_Token]:
        tokens, done = [], 0
        for match in sorted(matches, key=lambda match: match.start):
            tokens += [*self._rejoined(pieces[done : match.start]), *self._phrases[match.pattern]]
            done = match.end
        return tokens + self._rejoined(pieces[done:])

    def _rejoined(self, pieces: list[_Piece]) -> list[_Token]:
        """The words that pieces came from, or what a hot word has left of them."""
        tokens = []
        for _, group in groupby(pieces, key=lambda piece: piece.word):
            _, texts, phones = zip(*group, strict=True)
            text, reading = "".join(texts), Pronunciation(sum(phones, ()))
            tokens.append(_Token(text, (reading,), (text,) if text in self._lm else texts))
        return tokens

    def _trial(self, tokens: list[_Token], scores: np.ndarray) -> Hypothesis | None:
        alignment = realign(self._acoustic, scores, [token.readings for token in tokens])
        if alignment is None:
            return None
        texts = [token.text for token in tokens]
        words = alignment.words(self._acoustic.units, texts, self._acoustic.subsampling)
        graph_cost = self._lm_cost(tokens) + SILENCE_COST * len(tokens)
        return Hypothesis(tuple(words), graph_cost, -alignment.log_likelihood)

    def _lm_cost(self, tokens: list[_Token]) -> float:
        costs = iter(self._lm.word_costs([word for token in tokens for word in token.lm_words]))
        total = 0.0
        for token in tokens:
            cost = sum(islice(costs, len(token.lm_words)))
            total += cost if token.bonus is None else min(cost, _MAX_LM_COST) - token.bonus
        return total + next(costs)


def _pieces(place: int, word: Word) -> list[_Piece]:
    phones = as_heard(word)[0].phones
    parts = [phones[span.start : span.stop] for span in syllables(phones)]
    if len(parts) != len(word.text) or sum(parts, ()) != phones or word.text.isascii():
        return [_Piece(place, word.text, phones)]
    return [_Piece(place, *pair) for pair in zip(word.text, parts, strict=True)]


def read_hotwords(phrases: str | Path | Iterable[str]) -> TypedList:
    return TypedList.of(phrases, "hot words", MAX_HOTWORDS)


def _read_phrases(
    typed: TypedList, speller: Speller, bonus: float
) -> list[tuple[str, list[_Token]]]:
    entries = typed.entries()
    if not entries:
        raise InputError(f"give from 1 to {MAX_HOTWORDS:,} hot words, not 0", typed.source)
    result, problems, numbers, capped = [], [], [], []
    for text, number, own, _ in entries:
        share = bonus if own is None else own
        numbers += [text] if re.search(r"\s[\d.]+$", text) else []
        try:
            words = speller.spell(text)
        except InputError as error:
            problems.append(InputError(error.message, typed.source, number))
            continue
        capped += [text] if share > MAX_BONUS else []
        share = min(share, MAX_BONUS) / len(words)
        result.append((text, [_Token(w, r, tuple(speller.split(w)), share) for w, r in words]))
    refuse(problems)
    if capped:
        log.warning("the bonus of %s is lowered to the most, %g", examples(capped), MAX_BONUS)
    if numbers:
        log.warning("the numbers in %s count as speech; a bonus is written :2", examples(numbers))
    return result
