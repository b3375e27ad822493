"""From words as users type them to words with pronunciations."""

from collections.abc import Iterable
from itertools import islice, product

from wfst_asr.corpus.normalise import join_words
from wfst_asr.lexicon.g2p import Unpronounceable, extend, pronounce
from wfst_asr.lexicon.lexicon import Lexicon, Pronunciation
from wfst_asr.lexicon.segment import Segmenter
from wfst_asr.models.archive import Model

_MAX_READINGS = 8


def with_new_words(model: Model, lexicon: Lexicon, words: Iterable[str]) -> Lexicon:
    """With pronunciations for those that it lacks, by whatever means the model's language has."""
    spell = model.spell or (None if model.has_pinyin else lambda _: ())
    return extend(lexicon, words, model.acoustic.units.phones, spell)


class Speller:
    def __init__(self, model: Model):
        self._entries, self._phones = model.lexicon.entries, model.acoustic.units.phones
        self.split = Segmenter(model.lexicon).split
        self._in_tokens = model.spell
        self._normalise, self._has_pinyin = model.normaliser, model.has_pinyin
        self._joins = model.has_pinyin or model.acoustic.spell is not None

    def spell(self, typed: str) -> list[tuple[str, tuple[Pronunciation, ...]]]:
        """The normalised words of a phrase with their readings. Mandarin makes a single word."""
        spoken = self._normalise(typed)
        words = join_words(spoken.split()).split() if self._joins else self.split(spoken)
        if not words:
            raise Unpronounceable([typed])
        # Only the typed form shows that a number had digits, which may be read one by one.
        return [self._spell_word(word, typed if len(words) == 1 else word) for word in words]

    def _spell_word(self, word: str, typed: str) -> tuple[str, tuple[Pronunciation, ...]]:
        parts = self.split(word)
        # In Mandarin, English keeps the case that it was typed in, which tells IT from it.
        mandarin = self._has_pinyin
        if len(parts) == 1 and parts[0] in self._entries and (parts[0] == word or not mandarin):
            return parts[0], self._entries[parts[0]]
        if self._in_tokens and (spelled := self._in_tokens(word)):
            return word, spelled
        if not mandarin:
            raise Unpronounceable([word])
        readings = [v.phones for text in (typed, word) for v in self._generated(text)]
        # The lexicon has its parts' other readings. A name's first character most often needs one.
        choices = product(*(self._entries.get(part, ()) for part in reversed(parts)))
        for choice in islice(choices, _MAX_READINGS):
            readings.append(tuple(phone for v in reversed(choice) for phone in v.phones))
        if not readings:
            raise Unpronounceable([typed])
        return word, tuple(map(Pronunciation, list(dict.fromkeys(readings))[:_MAX_READINGS]))

    def _generated(self, text: str) -> list[Pronunciation]:
        try:
            return pronounce(text, self._phones)
        except Unpronounceable:
            return []
