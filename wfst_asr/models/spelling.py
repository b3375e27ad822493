"""From words as users type them to words with pronunciations."""

from itertools import islice, product

from wfst_asr.chinese.phones import is_mandarin
from wfst_asr.corpus.normalise import join_words, normalise
from wfst_asr.lexicon.g2p import Unpronounceable, pronounce
from wfst_asr.lexicon.lexicon import Pronunciation
from wfst_asr.lexicon.segment import Segmenter
from wfst_asr.models.archive import Model

_MAX_READINGS = 8


class Speller:
    def __init__(self, model: Model):
        self._entries, self._phones = model.lexicon.entries, model.acoustic.units.phones
        self.split = Segmenter(model.lexicon).split
        self._in_tokens = model.acoustic.spell

    def spell(self, typed: str) -> list[tuple[str, tuple[Pronunciation, ...]]]:
        """The normalised words of a phrase with their readings. Chinese makes a single word."""
        words = join_words(normalise(typed).split()).split()
        if not words:
            raise Unpronounceable([typed])
        # Only the typed form shows that a number had digits, which may be read one by one.
        return [self._spell_word(word, typed if len(words) == 1 else word) for word in words]

    def _spell_word(self, word: str, typed: str) -> tuple[str, tuple[Pronunciation, ...]]:
        parts = self.split(word)
        # In Mandarin, English keeps the case that it was typed in, which tells IT from it.
        mandarin = is_mandarin(self._phones)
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
