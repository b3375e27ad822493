"""A language: how its text is normalised, split, pronounced and written.

`Language` does for any language what can be done without knowing it. One with rules of its own is
a subclass, listed in `KINDS`. Other code asks the object, and never its name.
"""

import json
import re
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import ClassVar

from wfst_asr.chinese import pinyin
from wfst_asr.chinese.phones import is_mandarin, syllables
from wfst_asr.chinese.text import has_han, has_simplified, is_han, simplify
from wfst_asr.corpus.normalise import (
    CHINESE,
    ENGLISH,
    PLAIN,
    ChineseOrthography,
    Normaliser,
    Orthography,
    is_tag,
)
from wfst_asr.io.archive import check_version
from wfst_asr.io.errors import InputError
from wfst_asr.lexicon.letters import Letters
from wfst_asr.lexicon.lexicon import SILENCE_PHONE, Lexicon, Pronunciation, Variants
from wfst_asr.lexicon.segment import Segmenter
from wfst_asr.lexicon.tones import MANDARIN, ToneSet

VERSION = 1
_MANDARIN, _ENGLISH, _OTHER = "mandarin", "english", "other"
_NAMES_OF_MANDARIN = re.compile(
    r"mandarin|chinese|putonghua|普通话|中文|cmn|zh([-_](cn|tw|han[st]))?"
)
_NAMES_OF_ENGLISH = re.compile(r"english|eng|en([-_][a-z]{2})?")
_CODES = {"": "zh", _MANDARIN: "zh", _ENGLISH: "en", _OTHER: "und"}
_KANA_OR_HANGUL = re.compile("[ぁ-ゖァ-ヺ가-힣]")
_LONGEST_ACRONYM = 5
_SAMPLE = 2000  # words or texts
# A final or a syllable with its tone, or an ARPAbet vowel with its stress. Not mp3 or A4.
_PHONE_WITH_DIGIT = re.compile(r"[a-z]*[aeiouvü][a-z]*\d|[AEIOU][A-Z][012]")


@dataclass(frozen=True)
class Language:
    """`name`, `tones` and `letters` are what a model records, and `name` is empty if it does not.

    A new word is spelled in `letters`, or by `in_tokens` where the `phones` are a network's tokens.
    """

    name: str = _OTHER
    tones: ToneSet = field(default_factory=ToneSet)
    letters: Letters | None = None
    phones: tuple[str, ...] = field(default=(), compare=False, repr=False)
    in_tokens: Callable[[str], Variants] | None = field(default=None, compare=False, repr=False)

    orthography: ClassVar[Orthography] = PLAIN
    keeps_case: ClassVar[bool] = False
    """Whether a typed word keeps its letter case even if the lexicon has it in another."""
    has_compounds: ClassVar[bool] = False
    """Whether words that are written together sound as they do apart."""
    builtin_rules: ClassVar[str] = "chinese"
    """The name of its set of <wfst.*> rules, in `grammar/builtin.py`."""

    def applies(self) -> bool:
        """Whether this class is the one for its name and phones."""
        return True

    def normaliser(self, words: Collection[str] = ()) -> Normaliser:
        return Normaliser(words, self.orthography)

    def pronounce(self, word: str, parts: Sequence[Variants] = ()) -> Variants:
        """The readings of a new word, if any. `parts` are those of the words that make it up."""
        if self.letters:
            return tuple(v for v in self.letters.pronounce(word) if set(v.phones) <= self._phones)
        return self.in_tokens(word) if self.in_tokens else ()

    def pronounce_name(self, word: str, typed: str, parts: Sequence[Variants]) -> Variants:
        """The same for a word that a user has listed, and which is worth more readings."""
        return self.pronounce(word, parts)

    def extend(self, lexicon: Lexicon, words: Iterable[str]) -> Lexicon:
        """With those of `words` that it lacks and that can be pronounced."""
        if not (missing := [word for word in dict.fromkeys(words) if word not in lexicon]):
            return lexicon
        split = Segmenter(lexicon if self.has_compounds else Lexicon({})).split
        added = {word: self.pronounce(word, lexicon.variants(split(word))) for word in missing}
        return Lexicon(lexicon.entries | {word: own for word, own in added.items() if own})

    def with_phonetic_words(self, lexicon: Lexicon, transcripts: Iterable[str]) -> Lexicon:
        """With the words of any transcripts that are written as sounds, as pinyin is."""
        return lexicon

    def is_pronunciation(self, word: str, fields: Sequence[str]) -> bool:
        """Whether what follows a word in a list is its phones, right or wrong, or more words."""
        if not (self.letters or self.in_tokens):
            return True
        # A B C is a phrase, although its words are tokens too.
        is_marked = self.letters or any(has_han(token) or token[0] in "▁|" for token in fields)
        return bool(is_marked) and set(fields) <= self._phones

    def sounds(self, lexicon: Lexicon) -> set[tuple[str, ...]]:
        """Runs of phones of which any speech in the language can be made."""
        return {(phone,) for phone in self.phones}

    def writing(self, lexicon: Callable[[], Lexicon]) -> str | None:
        """The name of its written form, which `recognition/written.py` produces, if it has one."""
        return None

    @property
    def code(self) -> str:
        """As in ISO 639, where that is known, and else its name."""
        return _CODES.get(self.name, self.name)

    @property
    def reads_mandarin(self) -> bool:
        """Whether Chinese text is simplified, and has its numbers read out in Mandarin."""
        return self.name in ("", _MANDARIN)

    @cached_property
    def _phones(self) -> frozenset[str]:
        return frozenset(self.phones)

    def with_phones(
        self, phones: Iterable[str], in_tokens: Callable[[str], Variants] | None = None
    ) -> "Language":
        """As a model with these phones speaks it."""
        own = tuple(phone for phone in phones if phone != SILENCE_PHONE)
        fields = self.name, self.tones, self.letters, own, in_tokens
        return next(language for kind in KINDS if (language := kind(*fields)).applies())

    def renamed(self, name: str) -> "Language":
        name = name.strip().lower()
        name = _MANDARIN if _NAMES_OF_MANDARIN.fullmatch(name) else name
        name = _ENGLISH if _NAMES_OF_ENGLISH.fullmatch(name) else name
        return replace(self, name=name).with_phones(self.phones, self.in_tokens)

    @classmethod
    def of(
        cls,
        lexicon: Lexicon,
        name: str | None = None,
        tone_pattern: str | None = None,
        letters: Letters | None = None,
    ) -> "Language":
        """What is not given is told from the lexicon. The `tone_pattern` "none" means no tones."""
        phones = lexicon.phones
        name = cls.named(name or "").name or _guess(lexicon)
        if tone_pattern is not None:
            tones = ToneSet() if tone_pattern == "none" else ToneSet.matching(tone_pattern, phones)
        elif name == _MANDARIN and is_mandarin(phones):
            tones = MANDARIN
        else:
            tones = ToneSet.found_in(phones)
        return Language(name, tones, letters).with_phones(phones)

    @classmethod
    def named(cls, name: str) -> "Language":
        """Without a name, text in Chinese characters is Mandarin."""
        return Language().renamed(name)

    @classmethod
    def of_texts(cls, texts: Collection[str]) -> "Language":
        """Chinese characters mean Mandarin, unless they stand among Japanese or Korean ones."""
        sample = list(texts)[:: len(texts) // _SAMPLE + 1]
        foreign = sum(_KANA_OR_HANGUL.search(text) is not None for text in sample)
        return cls.named(_OTHER if 4 * foreign > len(sample) else "")

    def to_bytes(self) -> bytes:
        tones = "mandarin" if self.tones == MANDARIN else self.tones.to_settings()
        letters = self.letters and asdict(self.letters)
        stored = {"version": VERSION, "name": self.name, "tones": tones, "letters": letters}
        return json.dumps(stored, ensure_ascii=False).encode()

    @classmethod
    def from_bytes(cls, data: bytes, source: str | Path) -> "Language":
        try:
            stored = json.loads(data)
            check_version(stored["version"], VERSION, "language", source)
            tones, own = stored["tones"], stored["letters"]
            return Language(
                str(stored["name"]),
                MANDARIN if tones == "mandarin" else ToneSet.from_settings(tones),
                Letters(str(own["tone_marks"]), bool(own["tone_digits"])) if own else None,
            ).with_phones(())
        except InputError as error:
            raise InputError(error.message, source) from error
        except (ValueError, KeyError, TypeError, OverflowError, RecursionError) as error:
            raise InputError("has a damaged record of its language", source) from error


class Chinese(Language):
    """Mandarin text, in a model whose phones are not ours. It may be in another language too."""

    orthography = CHINESE

    def applies(self) -> bool:
        return self.reads_mandarin

    def writing(self, lexicon: Callable[[], Lexicon]) -> str | None:
        words = lexicon().entries
        return "chinese" if 2 * sum(map(is_han, words)) > len(words) else None


class Mandarin(Language):
    """In initials and tonal finals. English in it keeps its case, which tells IT from it."""

    orthography = ChineseOrthography(reads_figures=True)
    keeps_case = has_compounds = True

    def applies(self) -> bool:
        is_spelled = self.letters or self.in_tokens
        return self.reads_mandarin and is_mandarin(self.phones) and not is_spelled

    def pronounce(self, word: str, parts: Sequence[Variants] = ()) -> Variants:
        from wfst_asr.lexicon import g2p

        return g2p.pronounce(word, self._phones, parts)

    def pronounce_name(self, word: str, typed: str, parts: Sequence[Variants]) -> Variants:
        from wfst_asr.lexicon import g2p

        return g2p.pronounce_name(word, typed, self._phones, parts)

    def with_phonetic_words(self, lexicon: Lexicon, transcripts: Iterable[str]) -> Lexicon:
        from wfst_asr.lexicon.g2p import fit

        added = {
            word: (Pronunciation(fitted),)
            for text in transcripts
            for word, phones in pinyin.transcript_words(text).items()
            if (word.isalpha() or word not in lexicon) and (fitted := fit(phones, self._phones))
        }
        return Lexicon(lexicon.entries | added) if added else lexicon

    def is_pronunciation(self, word: str, fields: Sequence[str]) -> bool:
        are_syllables = all(f.islower() and re.search("[aeiou]", f) for f in fields)
        is_pinyin = has_han(word[-1]) and len(fields) == len(word) and are_syllables
        is_marked = not "".join(fields).isascii() and set(pinyin.in_phones(fields)) <= self._phones
        return is_pinyin or is_marked or any(map(_PHONE_WITH_DIGIT.fullmatch, fields))

    def sounds(self, lexicon: Lexicon) -> set[tuple[str, ...]]:
        readings = {v.phones for variants in lexicon.entries.values() for v in variants}
        return {reading[s.start : s.stop] for reading in readings for s in syllables(reading)}

    def writing(self, lexicon: Callable[[], Lexicon]) -> str | None:
        return "chinese"


class English(Language):
    orthography, builtin_rules = ENGLISH, _ENGLISH

    def applies(self) -> bool:
        return self.name == _ENGLISH

    def pronounce(self, word: str, parts: Sequence[Variants] = ()) -> Variants:
        """Signs are read out, as in C++, and a short word in capitals may be said as letters."""
        is_short = word.isalpha() and word.isupper() and len(word) <= _LONGEST_ACRONYM
        dotted = re.sub(r"^\.", "dot ", word)
        said = word if self.letters or is_tag(word) else self.normaliser()(dotted)
        return super().pronounce("-".join(word if is_short else said.split()))

    def writing(self, lexicon: Callable[[], Lexicon]) -> str | None:
        return _ENGLISH


KINDS: list[type[Language]] = [Mandarin, Chinese, English, Language]
"""The first that `applies` is taken."""


def _guess(lexicon: Lexicon) -> str:
    """Mandarin has Chinese words, and our phones for them, or else simplified characters."""
    words = list(lexicon.entries)[:: len(lexicon) // _SAMPLE + 1]
    chinese = [word for word in words if has_han(word)]
    tones = ToneSet.of(lexicon.phones)
    if chinese and tones == MANDARIN:
        return _MANDARIN
    if 2 * len(chinese) <= len(words) or not Language.of_texts(words).reads_mandarin:
        return _OTHER
    traditional = sum(simplify(word) != word for word in chinese)
    has_more_tones = "6" in tones.names
    is_other = has_more_tones or traditional > sum(map(has_simplified, chinese))
    return _OTHER if is_other else _MANDARIN
