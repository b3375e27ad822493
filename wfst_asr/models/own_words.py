"""Adding a user's words and sentences to a model's lexicon and language models."""

import logging
from collections.abc import Sequence
from itertools import groupby
from math import log
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wfst_asr.chinese.text import fold
from wfst_asr.corpus.normalise import is_tag, spoken
from wfst_asr.grammar.entries import without_comment
from wfst_asr.grammar.lists import Report, TypedList, lines_of
from wfst_asr.io.errors import InputError, require
from wfst_asr.io.problems import examples, refuse
from wfst_asr.io.text import read_text
from wfst_asr.lexicon.lexicon import Lexicon, Variants
from wfst_asr.lexicon.segment import Segmenter
from wfst_asr.lm.kneser_ney import train_lm
from wfst_asr.lm.mix import mix, mix_domains
from wfst_asr.lm.new_words import added_cost, share, uniform
from wfst_asr.lm.ngram import NgramModel
from wfst_asr.models.archive import Model
from wfst_asr.models.cache import own_rescoring_lm
from wfst_asr.models.graphs import carry_graph_over
from wfst_asr.models.vocabulary import Vocabulary

logger = logging.getLogger(__name__)

DEFAULT_WEIGHT = 0.3
_MAX_WORDS = 10**7
_FEW_WORDS = 50  # They take too little probability from the others to matter.
_SIGNS = "+#&*=@"
_ORDER = 3
_FAR_MORE = log(100)


class WordList(NamedTuple):
    """`phrases` are words that stood together on a line, as those of Let It Go do.

    `typed` is how the entries were typed, which written transcripts follow.
    """

    lexicon: Lexicon
    phrases: Sequence[Sequence[str]] = ()
    typed: Sequence[str] = ()


def read_words(path: str | Path, model: Model, report: Report = refuse) -> WordList:
    """One word or phrase a line. Where no phones follow it, they are looked up or generated."""
    vocabulary, phones = Vocabulary.of(model), model.acoustic.units.phones
    problems: list[InputError] = []
    entries: dict[str, Variants] = {}
    phrases, typed = [], []
    for number, line, has_phones in _listed(path, model, problems.extend):
        try:
            given = Lexicon.from_text(line, path, phones).entries if has_phones else {}
            words = list(given.items()) or _spelled(vocabulary, line)
            for word, readings in words:
                entries[word] = _merged(entries.get(word, ()), readings)
            if len(words) > 1:
                phrases.append([word for word, _ in words])
            typed.append(line.split()[0] if has_phones else line)
        except InputError as error:
            problems.append(InputError(error.message, path, number))
    report(sorted(problems, key=lambda problem: problem.line or 0))
    if not entries:
        raise InputError("holds no words", path)
    return WordList(Lexicon(entries), phrases, typed)


def _spelled(vocabulary: Vocabulary, line: str) -> list[tuple[str, Variants]]:
    words = vocabulary.spell(line)
    for sign in (sign for sign in _SIGNS if sign in fold(line)):
        is_said = vocabulary.split(line) != vocabulary.split(fold(line).replace(sign, " "))
        require(is_said, f"write the {sign} of {line} as it is said, or give the word's phones")
    return words


def _listed(path: str | Path, model: Model, report: Report) -> list[tuple[int, str, bool]]:
    """Line numbers with their phrases, and whether each is a word and its phones instead."""
    lines, spelled = list(lines_of(read_text(path), path)), []
    for index, line in enumerate(map(without_comment, lines)):
        word, *rest = line.split() or [""]
        if rest and model.language.is_pronunciation(word, rest):
            spelled.append((index + 1, line, True))
            lines[index] = ""
    entries = TypedList(tuple(lines), Path(path), _MAX_WORDS).entries(report=report)
    if numbered := [str(e.line) for e in entries if not e.is_bare]:
        logger.warning("%s: the number or tag on line %s is not used", path, examples(numbered))
    return sorted(spelled + [(e.line, e.text, False) for e in entries], key=lambda row: row[0])


def add_words(
    model: Model, listed: WordList, sentences: Sequence[str], weight: float = DEFAULT_WEIGHT
) -> tuple[Model, Lexicon]:
    """The new model, and the entries that changed. The sentences' LM gets `weight` in the mix."""
    words, phrases, typed = listed
    require(words or sentences, "there is no word or sentence to add")
    require(0 < weight < 1, "the weight must be between 0 and 1")
    old = model.lexicon.entries
    new = {w: _merged(old.get(w, ()), v) for w, v in words.entries.items()}
    additions, own_words = [], {*model.own_words.entries, *new}
    if words:
        additions.append((uniform(list(new)), share(len(words))))
    if sentences:
        text, found = _in_words(model, new, sentences)
        additions.append((train_lm(text, _ORDER), weight / (1 - weight)))
        new |= found
        own_words |= _characteristic(additions[-1][0], model.lm) & {*old, *new}
    extras, shares = zip(*additions, strict=True)
    changed = Lexicon({word: own for word, own in new.items() if own != old.get(word)})
    are_few = not (sentences or phrases) and len(words) <= _FEW_WORDS
    lms = {"lm": model.lm}
    # The second pass prices own words that its LM lacks as G does, so that LM can stay as it is.
    large = own_rescoring_lm(model) if are_few else None
    if not (large and all(word not in large for word in new)) and model.rescoring_lm:
        lms["rescoring_lm"] = model.rescoring_lm
    mixed = {name: _mixed([lm, *extras], [1, *shares], phrases) for name, lm in lms.items()}
    kept = Lexicon({word: new.get(word) or old[word] for word in sorted(own_words)})
    spellings = list(dict.fromkeys([*typed, *model.spellings])) or None
    result = model.with_entries(changed)
    result = result.with_parts(own_words=kept or None, spellings=spellings, **mixed)
    if are_few and old.keys().isdisjoint(changed.entries):
        carry_graph_over(model, result, Lexicon(new), added_cost(len(words)))
    return result, changed


def _in_words(
    model: Model, listed: dict[str, Variants], sentences: Sequence[str]
) -> tuple[list[list[str]], dict[str, Variants]]:
    """With the new words among them. One that cannot be pronounced parts its sentence."""
    language, known = model.language, Lexicon(model.lexicon.entries | listed)
    signed = Vocabulary.of(model).signed_words("\n".join(sentences))
    normaliser = language.normaliser(known.entries | dict.fromkeys(signed))
    split = Segmenter(known, model.lm.unigram_costs() | dict.fromkeys(listed, 0.0)).words
    parts = (
        normaliser.alternatives(line, language.orthography.reads_figures) for line in sentences
    )
    text = [split(spoken(readings[0] for readings in own)) for own in parts]
    used = dict.fromkeys(word for sentence in text for word in sentence)
    lexicon = language.extend(known, used)
    if unknown := dict.fromkeys(word for word in used if word not in lexicon and not is_tag(word)):
        message = "left out of the sentences, until --words gives their phones: %s"
        logger.warning(message, examples(unknown, 20))
    runs = (run for sentence in text for run in groupby(sentence, unknown.__contains__))
    text = [list(run) for is_unknown, run in runs if not is_unknown]
    require(text, "the sentences have no word that this model can pronounce")
    return text, {w: lexicon.entries[w] for w in used if w in lexicon and w not in known}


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
