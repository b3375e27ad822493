"""Favouring a user's phrases, so that no large graph is rebuilt.

The phrases get a small graph of their own, which is searched through the first pass's scores.
Wherever one comes near the best path, the sentence with it in that place is aligned to the same
scores and priced by the language model, less a bonus. If it wins, it joins the lattice. That
comes after the rescorers, so none of them can undo it.
"""

import logging
import re
from bisect import bisect
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import groupby, islice
from math import isfinite
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wfst_asr.acoustic.units import SILENCE_COST
from wfst_asr.chinese.phones import syllables
from wfst_asr.chinese.text import has_han
from wfst_asr.grammar.lists import TypedList
from wfst_asr.io.errors import InputError, require
from wfst_asr.io.problems import examples, refuse
from wfst_asr.lattice.hypothesis import Weights, Word
from wfst_asr.lattice.lattice import Lattice
from wfst_asr.lattice.nbest import best
from wfst_asr.lattice.splice import of_hypotheses, union
from wfst_asr.lexicon.lexicon import Pronunciation
from wfst_asr.lm.ngram import NgramScorer
from wfst_asr.models.archive import Model
from wfst_asr.models.cache import pricing_lm
from wfst_asr.models.vocabulary import Vocabulary
from wfst_asr.recognition.text_steps import Presentations
from wfst_asr.search.alignment.forced import Alignment
from wfst_asr.search.alignment.realign import Readings, as_heard, realign

log = logging.getLogger(__name__)

DEFAULT_BONUS = 2.0
MAX_BONUS = 10.0
"""With more, a hot word would cost less than no word, and turn up where it was not said."""

MAX_HOTWORDS = 50_000

_MAX_LM_COST = 12.0  # However unlikely its characters are, a hot word is as likely as a rare word.
# Among many phrases some always fit by chance, mostly where the best path is itself unlikely, or
# by hurrying through more syllables than were heard.
_ACOUSTIC_WEIGHT = 1.2
_EXTRA_SYLLABLE = 3.0
_BEAM, _LIMIT = 13.0, 5.0  # above the best path: to stay in the side search, and to get a trial
_INSISTING = 6.0  # With a higher bonus, a hot word beats its homophones however likely they are.
_HELP_OF_CONTEXT = 3.0
_MAX_PENALTY = 100.0
_TRIES_PER_PIECE = 2
_BYTES_PER_PHRASE = 800
# The lexicon has all the readings of such a phrase's parts. 儿 may merge with the one before it.
_PLAIN = re.compile("(?:(?![儿兒])[\u4e00-\u9fff])+")


class _Token(NamedTuple):
    """A word of a sentence on trial. It is aligned as `parts`, and priced as `lm_words`."""

    text: str
    parts: tuple[Readings, ...]
    lm_words: tuple[str, ...]
    bonus: float | None = None  # only for hot words


class _Piece(NamedTuple):
    """A character of the best path, or a whole word where it has no syllable for each."""

    word: int
    text: str
    phones: tuple[str, ...]
    start: int
    end: int


class _Try(NamedTuple):
    """A phrase in place of the pieces from `start` up to `end`."""

    start: int
    end: int
    phrase: int


class _Trial(NamedTuple):
    """`words` have their times from this alignment, and `lm_costs` are theirs and the end's."""

    total: float
    words: list[Word]
    lm_costs: list[float]
    alignment: Alignment


class Hotwords:
    def __init__(
        self, model: Model, phrases: str | Path | Iterable[str], bonus: float = DEFAULT_BONUS
    ):
        """`phrases` is a file of them, or the phrases. `bonus` is taken off each one's cost."""
        from wfst_asr.search.phrases.side import SideSearch

        require(isfinite(bonus), "the hot word bonus must be a number")
        self._acoustic, self._lm = model.acoustic, pricing_lm(model)
        self.listed = read_hotwords(phrases)
        self.typed, self._phrases = _spelled(self.listed, model, bonus)
        self._search = SideSearch(
            model.acoustic.units,
            [
                ([part for token in phrase for part in token.parts], _least_cost(phrase, self._lm))
                for phrase in self._phrases
            ],
        )
        self.texts = frozenset("".join(token.text for token in own) for own in self._phrases)
        self.presentations: Presentations = {}  # that keep this list's spellings
        self.nbytes = self._search.nbytes + _BYTES_PER_PHRASE * len(self._phrases)

    def apply(self, lattice: Lattice, scores: np.ndarray, weights: Weights) -> Lattice:
        """`scores` are those that the search made `lattice` from."""
        heard = best(lattice, weights)
        words, gain = self.favoured(heard.words, scores, weights)
        if not gain:
            return lattice
        # Trials are comparable with each other only, so carry over the gain, not the costs.
        more = len(words) - len(heard.words)
        costs = {**heard.costs, "hot words": -gain - weights.insertion_penalty * more}
        return union(lattice, of_hypotheses([replace(heard, words=tuple(words), costs=costs)]))

    def favoured(
        self, heard: Sequence[Word], scores: np.ndarray, weights: Weights
    ) -> tuple[Sequence[Word], float]:
        """The words `heard` with hot words wherever those win, and by how much they win."""
        pieces = [p for place, word in enumerate(heard) for p in _pieces(place, word)]
        # A network of characters gives a name's homophones, and one of letters misspells it.
        scorer = self._acoustic.scorer
        scores = scorer.with_homophones(scores) / np.float32(scorer.mismatch_scale)

        def trial(tries: Sequence[_Try]) -> _Trial | None:
            return self._trial(self._sentence(pieces, tries), scores, weights)

        if not len(scores) or not (plain := trial([])):
            return heard, 0.0
        ranked = []
        for one in self._shortlist(pieces, plain, scores, weights):
            if alone := trial([one]):
                extra = _extra_cost(
                    self._phrases[one.phrase], pieces[one.start : one.end], alone, plain
                )
                ranked.append((alone.total + extra, extra, one))
        words, lowest, extras, chosen = heard, plain.total, 0.0, list[_Try]()
        for total, extra, one in sorted(ranked):
            if total < plain.total and all(
                one.end <= c.start or c.end <= one.start for c in chosen
            ):
                together = trial([*chosen, one])
                if together and together.total + extras + extra < lowest:
                    extras, chosen = extras + extra, [*chosen, one]
                    words, lowest = together.words, together.total + extras
        return words, plain.total - lowest

    def _shortlist(
        self, pieces: list[_Piece], plain: _Trial, scores: np.ndarray, weights: Weights
    ) -> list[_Try]:
        step = self._acoustic.subsampling
        emissions = plain.alignment.emissions(self._acoustic.units)
        paid = -scores[np.arange(len(scores)), emissions] / weights.lm_weight
        for word, cost in zip(plain.words, plain.lm_costs, strict=False):
            frames = paid[word.start // step : word.end // step]
            frames += (cost + SILENCE_COST) / len(frames)
        middles = [(piece.start + piece.end) / 2 / step for piece in pieces]
        tries: dict[_Try, None] = {}
        costs = -scores / weights.lm_weight - paid[:, None]
        phones = self._acoustic.units.transitions.phone[plain.alignment.transition]
        for _, phrase, *times in self._search.find(costs, phones, _BEAM, _LIMIT):
            start, end = (bisect(middles, time) for time in times)
            tries[_Try(start, end, phrase)] = None
            if len(tries) >= _TRIES_PER_PIECE * (len(pieces) + 2):
                break
        return list(tries)

    def _sentence(self, pieces: list[_Piece], tries: Sequence[_Try]) -> list[_Token]:
        tokens, done = [], 0
        for start, end, phrase in sorted(tries):
            tokens += [*self._rejoined(pieces[done:start]), *self._phrases[phrase]]
            done = end
        return tokens + self._rejoined(pieces[done:])

    def _rejoined(self, pieces: list[_Piece]) -> list[_Token]:
        """The words that pieces came from, or what a hot word has left of them."""
        tokens = []
        for _, group in groupby(pieces, key=lambda piece: piece.word):
            _, texts, phones, _, _ = zip(*group, strict=True)
            text, readings = "".join(texts), (Pronunciation(sum(phones, ())),)
            tokens.append(_Token(text, (readings,), (text,) if text in self._lm else texts))
        return tokens

    def _trial(self, tokens: list[_Token], scores: np.ndarray, weights: Weights) -> _Trial | None:
        parts = [part for token in tokens for part in token.parts]
        alignment = realign(self._acoustic, scores, parts)
        if alignment is None:
            return None
        owner = [place for place, token in enumerate(tokens) for _ in token.parts]
        whole = alignment._replace(word=np.array([*owner, -1])[alignment.word])
        texts = [token.text for token in tokens]
        words = whole.words(self._acoustic.units, texts, self._acoustic.subsampling)
        lm_costs = self._lm_costs(tokens)
        # The aligner has charged for the pauses that may come between a word's parts.
        acoustic = -alignment.log_likelihood - SILENCE_COST * (len(parts) - len(tokens))
        graph_cost = sum(lm_costs) + SILENCE_COST * len(tokens)
        total = weights.total(graph_cost, _ACOUSTIC_WEIGHT * acoustic, len(tokens))
        return _Trial(total, words, lm_costs, alignment)

    def _lm_costs(self, tokens: list[_Token]) -> list[float]:
        """Of each token, and last of the sentence's end."""
        costs = iter(self._lm.word_costs([word for token in tokens for word in token.lm_words]))
        own = []
        for token in tokens:
            cost = sum(islice(costs, len(token.lm_words)))
            if token.bonus is not None:  # A word that the LM finds likely needs less help.
                cost = min(cost - token.bonus / 2, _MAX_LM_COST - token.bonus)
            own.append(cost)
        return [*own, next(costs)]


def read_hotwords(phrases: str | Path | Iterable[str]) -> TypedList:
    return TypedList.of(phrases, "hot words", MAX_HOTWORDS)


def _least_cost(phrase: list[_Token], lm: NgramScorer) -> float:
    """A hopeful price for the side search, which adds the cost of a pause for each part."""
    cost, words = _MAX_LM_COST, [word for token in phrase for word in token.lm_words]
    if len(words) == 1 or max(map(len, words)) > 1:  # A run of lone characters is never likely.
        cost = min(cost, max(sum(lm.word_costs(words)[:-1]) - _HELP_OF_CONTEXT, 0))
    return cost - sum((t.bonus or 0) + SILENCE_COST * (len(t.parts) - 1) for t in phrase)


def _extra_cost(phrase: list[_Token], replaced: list[_Piece], own: _Trial, plain: _Trial) -> float:
    """What a phrase pays beyond its trial, or with a high bonus gets back."""
    # Only Chinese characters are sure to have one syllable each.
    said = sum(_characters(token.text) for token in phrase)
    heard = sum(len(syllables(p.phones)) or _characters(p.text) for p in replaced)
    cost = _EXTRA_SYLLABLE * max(said - heard, 0)
    insistence = sum(token.bonus or 0 for token in phrase) - _INSISTING
    if insistence > 0 and replaced:
        cost -= max(sum(own.lm_costs) - sum(plain.lm_costs) + insistence, 0)
    return cost


def _characters(text: str) -> int:
    return sum(len(_PLAIN.findall(character)) for character in text)


def _pieces(place: int, word: Word) -> list[_Piece]:
    phones = as_heard(word)[0].phones
    # An imported network's phones may be the characters themselves.
    spans = syllables(phones) or [range(i, i + 1) for i, p in enumerate(phones) if has_han(p)]
    parts = [phones[span.start : span.stop] for span in spans]
    if len(parts) != len(word.text) or sum(parts, ()) != phones or word.text.isascii():
        return [_Piece(place, word.text, phones, word.start, word.end)]
    return [
        _Piece(place, text, part, word.phones[span.start].start, word.phones[span.stop - 1].end)
        for text, part, span in zip(word.text, parts, spans, strict=True)
    ]


def _spelled(typed: TypedList, model: Model, bonus: float) -> tuple[list[str], list[list[_Token]]]:
    """The phrases as they were typed, and as tokens."""
    entries, vocabulary = typed.entries(), Vocabulary.of(model)
    if not entries:
        raise InputError(f"give from 1 to {MAX_HOTWORDS:,} hot words, not 0", typed.source)
    phrases, problems, capped = [], [], []
    for text, line, own, *_ in entries:
        share = bonus if own is None else own
        capped += [text] if share > MAX_BONUS else []
        share = max(min(share, MAX_BONUS), -_MAX_PENALTY)
        try:
            if model.language.has_compounds and _PLAIN.fullmatch(text):
                parts = tuple(vocabulary.split(text))
                readings = tuple(map(vocabulary.readings, parts))
                phrases.append([_Token("".join(parts), readings, parts, share)])
                continue
            words = vocabulary.spell(text)
            share /= len(words)
            phrases.append([_Token(w, (r,), tuple(vocabulary.parts(w)), share) for w, r in words])
        except InputError as error:
            problems.append(InputError(error.message, typed.source, line))
    refuse(problems)
    if capped:
        log.warning("the bonus of %s is lowered to the most, %g", examples(capped), MAX_BONUS)
    return [entry.text for entry in entries], phrases
