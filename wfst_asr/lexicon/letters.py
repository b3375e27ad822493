"""Pronunciations from spelling: each letter is a phone, and tone marks become tone digits."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from itertools import groupby

from wfst_asr.io.errors import require
from wfst_asr.lexicon.lexicon import Lexicon, Pronunciation

_VIETNAMESE = "\u0300\u0301\u0309\u0303\u0323"  # à á ả ã ạ
_VOWELS = frozenset("aeiouyæøœɐɑɒɔəɘɛɜɞɤɨɪɯɵʉʊʌʏıаеиоуыэюяіαεηιουω")
_WRITTEN_TONE = re.compile("([˥-˩]+|[0-9]+|[⁰¹²³⁴-⁹]+)")
_CHAO_LETTER = re.compile("[˥-˩]")
_MODIFIERS = "ːˑʰʷʲˠˤⁿ"


@dataclass(frozen=True)
class Letters:
    """`tone_marks` are the accents for tones 2, 3 and so on; a vowel without one has tone 1.

    With `tone_digits`, a digit after a syllable is its tone, as Chao letters always are.
    """

    tone_marks: str = ""
    tone_digits: bool = False

    @classmethod
    def suiting(cls, words: Collection[str], tone_marks: str | None = None) -> "Letters":
        """`tone_marks` may stand on letters, as in àá. Vietnamese is known by its own."""
        if tone_marks is None:
            seen = set(unicodedata.normalize("NFD", "".join(words)))
            marks = _VIETNAMESE if seen >= set(_VIETNAMESE) else ""
        else:
            accents = filter(unicodedata.combining, unicodedata.normalize("NFD", tone_marks))
            marks = "".join(dict.fromkeys(accents))
            require(marks or tone_marks == "none", "write the tone marks on a letter, as in àá")
        numbered = sum(word[-1].isdigit() and word[0].isalpha() for word in words)
        return cls(marks, 2 * numbered > len(words))

    def lexicon(self, words: Iterable[str]) -> Lexicon:
        """Of the words that can be spelled, each in the letter case that is commonest for it."""
        ranked = Counter(words).most_common()
        chosen = {word.lower(): word for word, _ in reversed(ranked)}
        return Lexicon({w: own for w in sorted(chosen.values()) if (own := self.pronounce(w))})

    def pronounce(self, word: str) -> tuple[Pronunciation, ...]:
        """There is none for a word with figures or symbols in it."""
        phones: list[str] = []
        pieces = _WRITTEN_TONE.split(unicodedata.normalize("NFD", word.lower()))
        for text, tone in zip(pieces[::2], [*pieces[1::2], ""], strict=True):
            letters = _letters(text)
            is_figure = tone and not (letters and (self.tone_digits or _CHAO_LETTER.match(tone)))
            if letters is None or is_figure:
                return ()
            phones += _with_tone(letters, tone) if tone else self._with_marked_tones(letters)
        composed = tuple(unicodedata.normalize("NFC", phone) for phone in phones)
        return (Pronunciation(composed),) if composed else ()

    def _with_marked_tones(self, letters: list[str]) -> list[str]:
        """Vowels in a row share a mark, if only one of them has any."""
        if not self.tone_marks:
            return letters
        phones, unmarked = [], dict.fromkeys(map(ord, self.tone_marks))
        for is_vowel, group in groupby(letters, _is_vowel):
            run = list(group)
            tones = [max(self.tone_marks.find(c) for c in letter) + 2 for letter in run]
            shared = max(tones) if is_vowel and sum(tone > 1 for tone in tones) == 1 else 1
            for letter, tone in zip(run, tones, strict=True):
                digit = str(max(tone, shared)) if is_vowel or tone > 1 else ""
                phones.append(letter.translate(unmarked) + digit)
        return phones


def _letters(text: str) -> list[str] | None:
    """Accents stay with their letter. The vowel signs of Asian scripts are letters themselves."""
    letters: list[str] = []
    for character in text:
        kind = unicodedata.category(character)
        if letters and ("\u0300" <= character <= "\u036f" or character in _MODIFIERS):
            letters[-1] += character
        elif kind[0] in "LM" or character == "'":
            letters.append(character)
        elif kind not in ("Pd", "Cf"):
            return None
    return letters


def _is_vowel(letter: str) -> bool:
    return letter[0] in _VOWELS


def _with_tone(letters: list[str], tone: str) -> list[str]:
    """It goes on the last vowels, or on the last letter if there are none."""
    vowels = [i for i, letter in enumerate(letters) if _is_vowel(letter)] or [len(letters) - 1]
    first = last = vowels[-1]
    while first - 1 in vowels:
        first -= 1
    return [letter + tone * (first <= i <= last) for i, letter in enumerate(letters)]
