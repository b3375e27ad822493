"""Adding a user's words and sentences to a model's lexicon and language models."""

import logging
from collections.abc import Sequence
from math import log
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wfst_asr.corpus.normalise import is_tag
from wfst_asr.grammar.entries import without_comment
from wfst_asr.grammar.lists import TypedList, lines_of
from wfst_asr.io.errors import InputError, require
from wfst_asr.io.problems import examples, refuse
from wfst_asr.io.text import read_text
from wfst_asr.lexicon.lexicon import Lexicon, Unpronounceable, Variants
from wfst_asr.lexicon.segment import Segmenter
from wfst_asr.lm.kneser_ney import train_lm
from wfst_asr.lm.mix import mix, mix_domains
from wfst_asr.lm.new_words import share, uniform
from wfst_asr.lm.ngram import NgramModel
from wfst_asr.models.archive import Model
from wfst_asr.models.vocabulary import Vocabulary

logger = logging.getLogger(__name__)

DEFAULT_WEIGHT = 0.3
_MAX_WORDS = 10**7
_ORDER = 3
_FAR_MORE = log(100)


class WordList(NamedTuple):
    """`phrases` are words that stood together on a line, as those of Let It Go do.

    `typed` is how the entries were typed, which written transcripts follow.
    """

    lexicon: Lexicon
    phrases: Sequence[Sequence[str]] = ()
    typed: Sequence[str] = ()


def read_words(path: str | Path, model: Model) -> WordList:
    """One word or phrase a line. Where no phones follow it, they are looked up or generated."""
    vocabulary, phones, problems = Vocabulary.of(model), model.acoustic.units.phones, []
    entries: dict[str, Variants] = {}
    phrases, typed = [], []
    for number, line, has_phones in _listed(path, model):
        try:
            given = Lexicon.from_text(line, path, phones).entries if has_phones else {}
            words = list(given.items()) or vocabulary.spell(line)
            for word, readings in words:
                entries[word] = _merged(entries.get(word, ()), readings)
            if len(words) > 1:
                phrases.append([word for word, _ in words])
            typed.append(line.split()[0] if has_phones else line)
        except InputError as error:
            problems.append(InputError(error.message, path, number))
    refuse(problems)
    if not entries:
        raise InputError("holds no words", path)
    return WordList(Lexicon(entries), phrases, typed)


def _listed(path: str | Path, model: Model) -> list[tuple[int, str, bool]]:
    """Line numbers with their phrases, and whether each is a word and its phones instead."""
    lines, spelled = list(lines_of(read_text(path), path)), []
    for index, line in enumerate(map(without_comment, lines)):
        word, *rest = line.split() or [""]
        if rest and model.language.is_pronunciation(word, rest):
            spelled.append((index + 1, line, True))
            lines[index] = ""
    entries = TypedList(tuple(lines), Path(path), _MAX_WORDS).entries()
    if numbered := [str(e.line) for e in entries if (e.number, e.tag) != (None, None)]:
        logger.warning("%s: the number or tag on line %s is not used", path, examples(numbered))
    return sorted(spelled + [(e.line, e.text, False) for e in entries], key=lambda row: row[0])


def add_words(
    model: Model, listed: WordList, sentences: Sequence[str], weight: float = DEFAULT_WEIGHT
) -> Model:
    """`sentences` are normalised text, and their model gets `weight` in the mix."""
    words, phrases, typed = listed
    require(words or sentences, "there is no word or sentence to add")
    require(0 < weight < 1, "the weight must be between 0 and 1")
    old = model.lexicon.entries
    lexicon = Lexicon(old | {w: _merged(old.get(w, ()), v) for w, v in words.entries.items()})
    additions, own_words = [], {*model.own_words.entries, *words.entries}
    if words:
        additions.append((uniform(list(words.entries)), share(len(words))))
    if sentences:
        costs = model.lm.unigram_costs() | dict.fromkeys(words.entries, 0.0)
        text = list(map(Segmenter(lexicon, costs).words, sentences))
        used = dict.fromkeys(word for sentence in text for word in sentence)
        lexicon = model.language.extend(lexicon, used)
        if unknown := [word for word in used if word not in lexicon and not is_tag(word)]:
            raise Unpronounceable(unknown)
        additions.append((train_lm(text, _ORDER), weight / (1 - weight)))
        own_words |= _characteristic(additions[-1][0], model.lm) & set(lexicon.entries)
    extras, shares = zip(*additions, strict=True)
    own = {"lm": model.lm, "rescoring_lm": model.rescoring_lm}
    mixed = {
        name: _mixed([lm, *extras], [1, *shares], phrases)
        for name, lm in own.items()
        if lm is not None
    }
    kept = Lexicon({word: lexicon.entries[word] for word in sorted(own_words)})
    spellings = list(dict.fromkeys([*typed, *model.spellings])) or None
    return model.with_parts(lexicon=lexicon, own_words=kept or None, spellings=spellings, **mixed)


def _characteristic(own: NgramModel, general: NgramModel) -> set[str]:
    """The words that the user's sentences have far more often than other text."""
    usual = general.unigram_costs()
    found = own.unigram_costs().items()
    return {w for w, cost in found if len(w) > 1 and cost + _FAR_MORE < usual.get(w, np.inf)}


def _mixed(
    models: list[NgramModel], weights: list[float], phrases: Sequence[Sequence[str]]
) -> NgramModel:
    """The phrases are a domain of their own, so that the first word of one predicts the rest."""
    if not phrases:
        return mix(models, weights)
    domains: list[list[float]] = [[*weights, 0], [0.0] * len(weights) + [1.0]]
    return mix_domains([*models, train_lm(phrases, _ORDER)], domains, [1, share(len(phrases))])


def _merged(*readings: Variants) -> Variants:
    return tuple({v.phones: v for variants in readings for v in variants}.values())
