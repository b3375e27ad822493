"""Transcripts from the way they are written to the way they are spoken, and back."""

import re
import unicodedata
from collections.abc import Iterable

from wfst_asr.chinese.text import HAN, has_han, simplify, spell_numbers

_TAG = re.compile(r"(?<!\S)(</?[A-Za-z_-]{1,30}>|\[[A-Za-z_-]{1,30}\])(?!\S)")
_SILENT_TAGS = {"<s>", "</s>", "<sil>", "[sil]"}
_LOOSE_APOSTROPHE = re.compile(rf"(?<![^\s{HAN}])'+|'+(?![^\s{HAN}])")
_SPACE_BY_HAN = re.compile(rf"(?<=[{HAN}]) | (?=[{HAN}])")


def normalise(text: str) -> str:
    """Punctuation becomes a space; letter case and apostrophes inside words stay.

    Text with Chinese in it is also simplified and has its numbers spelled out. Tags such as
    `[noise]` stay whole, except those for silence and sentence ends, which go.
    """
    text = unicodedata.normalize("NFKC", text).replace("’", "'")
    if has_han(text):
        text = spell_numbers(simplify(text))
    pieces = (piece if is_tag(piece) else _unpunctuate(piece) for piece in _TAG.split(text))
    return " ".join(word for word in " ".join(pieces).split() if word.lower() not in _SILENT_TAGS)


def is_tag(word: str) -> bool:
    """Whether `word` marks something that is not a word, as `<unk>` and `[noise]` do."""
    return _TAG.fullmatch(word) is not None


def join_words(words: Iterable[str]) -> str:
    """Spaces go between words only where neither side is Chinese."""
    return _SPACE_BY_HAN.sub("", " ".join(words))


def _unpunctuate(text: str) -> str:
    kept = (c if c == "'" or unicodedata.category(c)[0] in "LNM" else " " for c in text)
    return _LOOSE_APOSTROPHE.sub(" ", "".join(kept))
