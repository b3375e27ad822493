"""Transcripts from the way they are written to the way they are spoken, and back."""

import re
import unicodedata
from collections.abc import Iterable

from wfst_asr.chinese.numbers.spoken import slots
from wfst_asr.chinese.text import HAN, fold, has_han, simplify

_TAG = re.compile(r"(?<!\S)(</?[A-Za-z_-]{1,30}>|\[[A-Za-z_-]{1,30}\])(?!\S)")
_ZERO = re.compile("〇|(?<=[一二三四五六七八九○])○")
_SILENT_TAGS = {"<s>", "</s>", "<sil>", "[sil]"}
_LOOSE_APOSTROPHE = re.compile(rf"(?<![^\s{HAN}])'+|'+(?![^\s{HAN}])")
_SPACE_BY_HAN = re.compile(rf"(?<=[{HAN}，。？、]) | (?=[{HAN}，。？、])")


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
    text = text.replace("’", "'")
    chinese = chinese or has_han(text)
    text = _ZERO.sub("零", simplify(fold(text))) if chinese else unicodedata.normalize("NFKC", text)
    parts: list[tuple[str, ...]] = []
    for piece in _TAG.split(text):
        if is_tag(piece):
            parts.append(("" if piece.lower() in _SILENT_TAGS else piece,))
            continue
        for readings in [slot.readings for slot in slots(piece)] if chinese else [(piece,)]:
            parts.append(tuple(dict.fromkeys(map(_unpunctuate, readings))))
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


def _unpunctuate(text: str) -> str:
    kept = (c if c == "'" or unicodedata.category(c)[0] in "LNM" else " " for c in text)
    return _LOOSE_APOSTROPHE.sub(" ", "".join(kept))
