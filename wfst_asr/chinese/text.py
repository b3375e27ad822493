"""Written Chinese, as far as both transcripts and lexicons need it: script and numerals."""

import re
import unicodedata
from collections.abc import Sequence
from functools import cache
from itertools import accumulate, pairwise
from typing import Any

from wfst_asr.chinese.numbers.spoken import ROMAN, slots

HAN = "\u3007\u3400-\u4dbf\u4e00-\u9fff\uf900-\ufaff\U00020000-\U000323af"
"""The Chinese characters, for use inside a regular expression's character class."""

UNSPACED = "\u0e00-\u0fff\u1000-\u109f\u1780-\u17ff\u3041-\u30ff"
"""Other scripts that put no space between words: Thai, Lao, Tibetan, Burmese, Khmer and kana."""

_HAN, _ONLY_HAN = re.compile(f"[{HAN}]"), re.compile(f"[{HAN}]+")
_UNUSED_CODES = b"\xd7\xfa\xd7\xfb\xd7\xfc\xd7\xfd\xd7\xfe"  # of GB 2312
_ONLY = re.compile(r"^只(?!\w)")
_DIGIT_NAMES = str.maketrans("0123456789.", "零一二三四五六七八九点")
# A full-width comma never groups figures, 10² is not 102, and Ⅱ is not two letters.
_UNFOLDED = re.compile(f"(，|(?<=[0-9])[²³]|[{ROMAN}])")


def has_han(text: str) -> bool:
    return _HAN.search(text) is not None


def is_han(text: str) -> bool:
    """Whether it is nothing but Chinese characters."""
    return _ONLY_HAN.fullmatch(text) is not None


def has_simplified(text: str) -> bool:
    """Whether it has a character that traditional text never does."""
    return any(map(_is_only_simplified, _HAN.findall(text)))


def simplify(text: str) -> str:
    """Convert traditional characters, and leave simplified text as it is.

    OpenCC alone would rewrite characters that both scripts use: 乾县 to 干县, 显著 to 显着.
    """
    if not _other_character().search(text):
        return text
    characters = set(_HAN.findall(text))
    traditional = {c for c in characters if _simplified(c) != c}
    if not traditional:
        return text
    if any(_is_only_simplified(c) for c in characters):
        return "".join(_simplified(c) if c in traditional else c for c in text)
    converted = _converter("tw2s").convert(text)
    if len(converted) != len(text):
        return converted
    return "".join(_unless_rare(new, old) for old, new in zip(text, converted, strict=True))


def to_traditional(words: Sequence[str]) -> list[str]:
    """By OpenCC, in the character forms that Taiwan prints. Words are not translated.

    A character's form may depend on the next word, but not on a part of it: 奖金发给 has no 金发.
    """
    convert = cache(_converter("s2tw").convert)

    def are_one(first: str, second: str) -> bool:
        if len(first) == len(second) == 1:
            return True
        whole, cut = convert(first + second), len(first)
        is_count = first[-1:] in "两二三四五六七八九十百千万几"  # 二十只
        needs_first = convert(first[1:] + second)[cut - 1 :] != whole[cut:] or is_count
        needs_second = convert(first + second[:-1])[:cut] != whole[:cut]
        changes = whole[cut:] != convert(second), whole[:cut] != convert(first)
        return (changes[0] and needs_first) or (changes[1] and needs_second)

    breaks = [n for n in range(1, len(words)) if not are_one(words[n - 1], words[n])]
    converted: list[str] = []
    for start, end in pairwise([0, *breaks, len(words)]):
        run, cuts = words[start:end], [0, *accumulate(map(len, words[start:end]))]
        whole = convert("".join(run))
        converted += (
            [whole[a:b] for a, b in pairwise(cuts)] if len(whole) == cuts[-1] else map(convert, run)
        )
    # OpenCC knows the measure word only after numerals.
    is_counted = (word[-1:].isdigit() for word in ["", *words])
    return [
        _ONLY.sub("隻", w) if is_after else w
        for w, is_after in zip(converted, is_counted, strict=False)
    ]


def fold(text: str) -> str:
    """Full-width and other compatibility forms become plain ones, unless that changes a number."""
    pieces = _UNFOLDED.split(text.replace("∶", ":"))
    pieces[::2] = [unicodedata.normalize("NFKC", piece) for piece in pieces[::2]]
    return "".join(pieces)


def spell_digits(digits: str) -> str:
    """One by one: 2008 is 二零零八."""
    return digits.translate(_DIGIT_NAMES)


def spell_numbers(text: str) -> str:
    """Write every number as it is usually read out in Mandarin."""
    return "".join(slot.readings[0] for slot in slots(text))


@cache
def standard_characters() -> str:
    """GB 2312 is the simplified repertoire, but for three that it keeps for rare names."""
    codes = (bytes((row, cell)) for row in range(0xB0, 0xF8) for cell in range(0xA1, 0xFF))
    return re.sub("[後於麽]", "", b"".join(codes).replace(_UNUSED_CODES, b"").decode("gb2312"))


@cache
def _other_character() -> re.Pattern[str]:
    return re.compile(f"[^\0-\u3006\uff00-\uffff{standard_characters()}]")


@cache
def _simplified(character: str) -> str:
    if character in standard_characters():
        return character
    return _unless_rare(_converter("t2s").convert(character), character)


def _unless_rare(new: str, old: str) -> str:
    """Simplified forms outside Unicode's basic plane are in no lexicon and in few fonts."""
    return old if new > "\uffff" else new


def _is_only_simplified(character: str) -> bool:
    in_big5 = character.encode("big5", "ignore") and character != "么"
    return not in_big5 and bool(character.encode("gb2312", "ignore"))


@cache
def _converter(name: str) -> Any:
    import opencc

    return opencc.OpenCC(name)
