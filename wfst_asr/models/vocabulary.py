"""The words and readings of typed phrases, quickly enough for lists that come with a request."""

import re
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property

from wfst_asr.chinese.text import simplify
from wfst_asr.corpus.normalise import Normaliser
from wfst_asr.lexicon.g2p import Unpronounceable, extend
from wfst_asr.lexicon.language import Language
from wfst_asr.lexicon.lexicon import Lexicon, Pronunciation
from wfst_asr.lexicon.segment import Segmenter
from wfst_asr.models.archive import Model
from wfst_asr.models.cache import per_model

_ONLY_CHARACTERS = re.compile("[\u4e00-\u9fff]+")
_MOST_GENERATED = 20_000


class Vocabulary:
    """With `keep_case`, English in Mandarin comes out as typed, whether it is listed or not."""

    def __init__(
        self,
        lexicon: Lexicon,
        phones: Sequence[str],
        keep_case: bool = False,
        spell: Callable[[str], tuple[Pronunciation, ...]] | None = None,
        language: Language | None = None,
    ):
        self._lexicon, self._phones, self._spell = lexicon, phones, spell
        language = language or Language()
        self.is_mandarin = language.has_pinyin(phones)
        self._normalise = Normaliser(lexicon.entries, language.reads_mandarin)
        self._keep_case = keep_case and self.is_mandarin
        self._generated: dict[str, tuple[Pronunciation, ...]] = {}

    @staticmethod
    def of(model: Model) -> "Vocabulary":
        """One for each model, since its index of the lexicon takes a while to make."""
        return _of_model(model)

    @cached_property
    def _segmenter(self) -> Segmenter:
        return Segmenter(self._lexicon, keep_case=self._keep_case)

    def split(self, typed: str) -> list[str]:
        """Its words, all of which have `readings`."""
        is_plain = _ONLY_CHARACTERS.fullmatch(typed) and simplify(typed) == typed
        words = self._segmenter.split(typed if is_plain else self._normalise(typed))
        for word in words:
            self.readings(word)
        return words

    def readings(self, word: str) -> tuple[Pronunciation, ...]:
        if known := self._lexicon.entries.get(word) or self._generated.get(word):
            return known
        if self._spell and (spelled := self._spell(word)):
            return spelled
        if not self.is_mandarin:
            raise Unpronounceable([word])
        entries = self._lexicon.entries
        parts = {part: entries[part] for part in self._segmenter.split(word) if part in entries}
        readings = extend(Lexicon(parts), [word], self._phones).entries[word]
        if len(self._generated) >= _MOST_GENERATED:
            self._generated = {}
        self._generated[word] = readings
        return readings

    def lexicon_of(self, words: Iterable[str]) -> Lexicon:
        """Where no reading can be generated, words that the lexicon lacks are left out."""
        known = (word for word in words if self.is_mandarin or self._spell or word in self._lexicon)
        return Lexicon({word: self.readings(word) for word in known})


@per_model
def _of_model(model: Model) -> Vocabulary:
    phones = model.acoustic.units.phones
    return Vocabulary(
        model.lexicon, phones, keep_case=True, spell=model.spell, language=model.language
    )
