"""Transcripts from the way they are written to the way they are spoken, and back."""

import re
import unicodedata
from collections.abc import Collection, Iterable, Iterator, Mapping
from functools import cache, cached_property

from wfst_asr.chinese.numbers.spoken import slots
from wfst_asr.chinese.text import HAN, UNSPACED, fold, has_han, simplify

_TAG = re.compile(r"(?<!\S)(</?[A-Za-z_-]{1,30}>|\[[A-Za-z_-]{1,30}\])(?!\S)")
_ZERO = re.compile("〇|(?<=[一二三四五六七八九○])○")
_SILENT_TAGS = {"<s>", "</s>", "<sil>", "[sil]"}
_LOOSE_APOSTROPHE = re.compile(rf"(?<![^\s{HAN}])'+|'+(?![^\s{HAN}])")
_SPACE_BY_HAN = re.compile(rf"(?<=[{HAN}，。？、]) | (?=[{HAN}，。？、])")
_ONLY_HAN = re.compile(f"[{HAN}]+")
_TONE_LETTER = re.compile("[˥-˩꜀-꜖]")
_LOOSE_JOINER = re.compile(r"(?<!\S)[\u200c\u200d]+|[\u200c\u200d]+(?!\S)")
_WITHIN_NUMBER = re.compile(r"(?<=\d)(?:[.,:/-]\d|%)|(?<=\d[.,:/-])\d")
_UNSPACED = re.compile(f"[{HAN}{UNSPACED}]")


class Normaliser:
    """One language's way from written to spoken text. Any of its `words` is left as it is.

    Without `mandarin`, Chinese characters are not simplified, and numbers are not read out.
    """

    def __init__(self, words: Collection[str] = (), mandarin: bool = True):
        self._words, self.mandarin = words, mandarin

    def __call__(self, text: str) -> str:
        return spoken(readings[0] for readings in self.alternatives(text))

    def alternatives(self, text: str, chinese: bool = False) -> list[tuple[str, ...]]:
        """Like the function of this name."""
        chinese = self.mandarin and (chinese or has_han(text))
        spellings = self._marked
        if chinese and self._words and simplify(text) != text:
            spellings = self._marked_or_traditional
        if not spellings.words:
            return _alternatives(text, chinese)
        text, parts, done = unicodedata.normalize("NFC", text), [], 0
        for start, end, word in spellings.found_in(text):
            typed = text[start:end]
            word = typed if typed in self._words else word
            parts += _alternatives(text[done:start], chinese) if done < start else []
            # Chinese words may still join their neighbours in a longer one.
            parts.append((word if _ONLY_HAN.fullmatch(word) else f" {word} ",))
            done = end
        return parts + _alternatives(text[done:], chinese)

    @cached_property
    def _marked(self) -> "_Spellings":
        odd = (w for w in self._words if not (w.isalpha() and unicodedata.is_normalized("NFKC", w)))
        return _Spellings(filter(self._would_be_lost, odd))

    @cached_property
    def _marked_or_traditional(self) -> "_Spellings":
        traditional = {c for c in set("".join(self._words)) if simplify(c) != c}
        words = (word for word in self._words if not traditional.isdisjoint(word))
        return _Spellings([*self._marked.words.values(), *filter(self._would_be_lost, words)])

    def _would_be_lost(self, word: str) -> bool:
        chinese = self.mandarin and has_han(word)
        plain = spoken(readings[0] for readings in _alternatives(word, chinese))
        # A lexicon may list both forms of a character, but its words have the simplified one.
        if chinese and len(word) == 1 and plain in self._words:
            return False
        return plain != word or (self.mandarin and any(map(str.isdigit, word)))


class _Spellings:
    """Finds words in a text, whatever their letter case and Unicode form."""

    def __init__(self, words: Iterable[str]):
        self.words: Mapping[str, str] = {_key(word): word for word in reversed(list(words))}
        self._prefixes = {key[:n] for key in self.words for n in range(1, len(key) + 1)}

    def found_in(self, text: str) -> Iterator[tuple[int, int, str]]:
        """From the left, the longest that do not cut through a word or a number."""
        start = 0
        while start < len(text):
            end, found = start + 1, None
            while end <= len(text) and (key := _key(text[start:end])) in self._prefixes:
                if key in self.words and _may_part(text, start, -1) and _may_part(text, end, 0):
                    found = start, end, self.words[key]
                end += 1
            if found:
                yield found
            start = found[1] if found else start + 1


def _key(word: str) -> str:
    return unicodedata.normalize("NFKD", word.replace("’", "'")).casefold()


def _may_part(text: str, at: int, outside: int) -> bool:
    """Whether a word can start or end at `at`, given the character at `at + outside`."""
    if at in (0, len(text)):
        return True
    if _WITHIN_NUMBER.match(text, at) or unicodedata.category(text[at])[0] == "M":
        return False
    return bool(_UNSPACED.search(text, at - 1, at + 1)) or not _is_letter(text[at + outside])


def normalise(text: str) -> str:
    """Punctuation becomes a space; letter case and apostrophes inside words stay.

    Text with Chinese in it is also simplified and has its numbers spelled out. Tags such as
    `[noise]` stay whole, except those for silence and sentence ends, which go.
    """
    return spoken(readings[0] for readings in alternatives(text))


def alternatives(text: str, chinese: bool = False) -> list[tuple[str, ...]]:
    """The parts of `text`, each with its readings, of which `normalise` takes the first.

    `chinese` says that numbers are read in Mandarin even if the text has no Chinese character.
    """
    return _alternatives(text, chinese or has_han(text))


def _alternatives(text: str, chinese: bool) -> list[tuple[str, ...]]:
    text = text.replace("’", "'")
    text = _ZERO.sub("零", simplify(fold(text))) if chinese else _plain_forms(text)
    parts: list[tuple[str, ...]] = []
    for piece in _TAG.split(text):
        if is_tag(piece):
            parts.append(("" if piece.lower() in _SILENT_TAGS else piece,))
            continue
        for readings in [slot.readings for slot in slots(piece)] if chinese else [(piece,)]:
            parts.append(tuple(dict.fromkeys(_unpunctuate(own, chinese) for own in readings)))
    return parts


def spoken(readings: Iterable[str]) -> str:
    """The text that one reading of each of a text's `alternatives` makes."""
    return " ".join("".join(readings).split())


def is_tag(word: str) -> bool:
    """Whether `word` marks something that is not a word, as `<unk>` and `[noise]` do."""
    return _TAG.fullmatch(word) is not None


def join_words(words: Iterable[str]) -> str:
    """Spaces go between words only where neither side is Chinese."""
    return _SPACE_BY_HAN.sub("", " ".join(words))


def _plain_forms(text: str) -> str:
    """Like NFKC, but what some languages spell with stays: Thai ำ, IPA's ʰ, raised tone digits."""
    if unicodedata.is_normalized("NFKC", text):
        return text
    return unicodedata.normalize("NFC", "".join(map(_plain_form, text)))


@cache
def _plain_form(character: str) -> str:
    is_letter = character.isalpha() and not "\ufb00" <= character <= "\ufb4f"  # ligatures
    kind = unicodedata.decomposition(character).partition(" ")[0]
    if (is_letter and kind == "<compat>") or (character.isalnum() and kind in ("<super>", "<sub>")):
        return character
    return unicodedata.normalize("NFKC", character)


@cache
def _is_letter(character: str) -> bool:
    """Whether it is part of a word. Digits and accents are."""
    return unicodedata.category(character)[0] in "LNM" or bool(_TONE_LETTER.match(character))


def _unpunctuate(text: str, chinese: bool) -> str:
    others = "'" if chinese else "'\u200c\u200d"  # Persian and Indic words have these joiners.
    kept = "".join(c if _is_letter(c) or c in others else " " for c in text)
    return _LOOSE_APOSTROPHE.sub(" ", _LOOSE_JOINER.sub(" ", kept))
