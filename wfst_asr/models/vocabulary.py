"""The words and readings of typed phrases, quickly enough for lists that come with a request."""

import re
from collections.abc import Iterable
from functools import cached_property

from wfst_asr.chinese.text import fold, is_han
from wfst_asr.corpus.normalise import join_words, spoken
from wfst_asr.lexicon.language import Language
from wfst_asr.lexicon.lexicon import Lexicon, Variants, unpronounceable
from wfst_asr.lexicon.segment import Segmenter
from wfst_asr.models.archive import Model
from wfst_asr.models.cache import per_model

_MOST_GENERATED = 20_000
_SIGN = re.compile("[+#&＋＃＆.]")
_FIGURE = re.compile(r"\d[.:/]\d|\d ?(%|°)|[$€£¥] ?\d|^-\d")
_SIGNED = re.compile(  # C#, R&D, C++, 互联网+ and .NET
    r"(?<![A-Za-z0-9])[A-Za-z0-9]*(?:[A-Za-z]#(?!\d)|[A-Za-z]&[A-Za-z]|(?<=\w)\+)[A-Za-z0-9+]*"
    r"|(?<![^\s(])\.[A-Za-z][A-Za-z0-9]+"
)


class Vocabulary:
    """A lexicon, and the words that its language can add to it."""

    def __init__(self, lexicon: Lexicon, language: Language):
        self._lexicon, self.language = lexicon, language
        self._normaliser = language.normaliser(lexicon.entries)
        self._generated: dict[str, Variants] = {}

    @staticmethod
    def of(model: Model) -> "Vocabulary":
        """One for each model, since its index of the lexicon takes a while to make."""
        return _of_model(model)

    def signed_words(self, text: str) -> list[str]:
        """Those with a sign that is said, and that normalising would otherwise drop."""
        found = dict.fromkeys(_SIGNED.findall(fold(text))) if _SIGN.search(text) else ()
        return [word for word in found if self.language.pronounce(word)]

    def split(self, typed: str) -> list[str]:
        """Its words, all of which have `readings`."""
        is_plain = is_han(typed) and self.language.orthography.cleaned(typed) == typed
        text = typed if is_plain else self.normalise(typed)
        words = self._segmenter.split(text, self.language.keeps_case)
        for word in words:
            self.readings(word)
        return words

    def readings(self, word: str) -> Variants:
        if known := self._lexicon.entries.get(word) or self._generated.get(word):
            return known
        parts = self._lexicon.variants(self._segmenter.split(word, self.language.keeps_case))
        if not (readings := self.language.pronounce(word, parts)):
            raise unpronounceable(word)
        if len(self._generated) >= _MOST_GENERATED:
            self._generated = {}
        self._generated[word] = readings
        return readings

    def lexicon_of(self, words: Iterable[str]) -> Lexicon:
        return Lexicon({word: self.readings(word) for word in words})

    def parts(self, word: str) -> list[str]:
        """The lexicon's words that make it up, in any letter case."""
        return self._segmenter.split(word)

    def spell(self, typed: str) -> list[tuple[str, Variants]]:
        """A name's words with their readings. Chinese that can be pronounced makes one word."""
        spoken, language = self.normalise(typed), self.language
        joins = language.has_compounds or language.in_tokens
        words = join_words(spoken.split()).split() if joins else self.parts(spoken)
        if not words:
            raise unpronounceable(typed)
        return [self._spell_word(word, typed if len(words) == 1 else word) for word in words]

    def normalise(self, typed: str) -> str:
        """With its signs said, even where nothing shows the language, as in 3.5 and 50%."""
        signed = self.signed_words(typed)
        normaliser = self.language.normaliser(signed) if signed else self._normaliser
        if _FIGURE.search(fold(typed)):
            return spoken(readings[0] for readings in normaliser.alternatives(typed, covered=True))
        return normaliser(typed)

    def _spell_word(self, word: str, typed: str) -> tuple[str, Variants]:
        listed, *rest = self._segmenter.split(word, self.language.keeps_case)
        if not rest and listed in self._lexicon:
            return listed, self._lexicon.entries[listed]
        parts = self._lexicon.variants(self.parts(word))
        if not (readings := self.language.pronounce_name(word, typed, parts)):
            raise unpronounceable(typed)
        return word, readings

    @cached_property
    def _segmenter(self) -> Segmenter:
        return Segmenter(self._lexicon)


@per_model
def _of_model(model: Model) -> Vocabulary:
    return Vocabulary(model.lexicon, model.language)
