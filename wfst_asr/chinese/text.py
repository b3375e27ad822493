"""Written Chinese, as far as both transcripts and lexicons need it: script and numerals."""

import re
from functools import cache
from typing import Any

HAN = "\u3007\u3400-\u4dbf\u4e00-\u9fff\uf900-\ufaff\U00020000-\U000323af"
"""The Chinese characters, for use inside a regular expression's character class."""

_HAN = re.compile(f"[{HAN}]")
_DIGIT_NAMES = str.maketrans("0123456789.", "零一二三四五六七八九点")
_LONGEST_CARDINAL = 8  # Longer numbers are telephone numbers and the like.
_MEASURES = "个只位本条张件次天种名人家台辆块元岁点周倍份杯百千万亿"
_NUMBER = r"[0-9]+(?:\.[0-9]+)*"


def has_han(text: str) -> bool:
    return _HAN.search(text) is not None


def simplify(text: str) -> str:
    """Convert traditional characters, and leave simplified text as it is.

    OpenCC alone would rewrite characters that both scripts use: 乾县 to 干县, 显著 to 显着.
    """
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


def spell_digits(digits: str) -> str:
    """One by one: 2008 is 二零零八."""
    return digits.translate(_DIGIT_NAMES)


def spell_numbers(text: str) -> str:
    """Write every number as it is usually read out in Mandarin."""
    if not re.search("[0-9]", text):
        return text
    text = re.sub(r"(?<![0-9,])[0-9]{1,3}(,[0-9]{3})+(?![0-9])", _spell_grouped, text)
    text = re.sub(
        r"(?<![0-9])([0-9]{4})[-/]0?([0-9]{1,2})[-/]0?([0-9]{1,2})", r"\1年\2月\3日", text
    )
    text = re.sub(r"(?<![0-9.])[12][0-9]{3}(?= ?年)", lambda m: spell_digits(m[0]), text)
    text = re.sub(r"(?<![0-9:])([01]?[0-9]|2[0-4]):([0-5][0-9])(?![0-9:])", _spell_time, text)
    text = re.sub(rf"({_NUMBER}) ?%", r"百分之\1", text)
    text = re.sub(r"([0-9]+)[/⁄]([0-9]+)", r"\2分之\1", text)
    text = re.sub(r"(?<![0-9A-Za-z])[-−](?=[0-9])", "负", text)
    text = re.sub(rf"(?<![0-9.第])2(?= ?[{_MEASURES}])", "两", text)
    return re.sub(_NUMBER, lambda m: _spell_number(m[0]), text)


def _spell_number(number: str, longest: int = _LONGEST_CARDINAL) -> str:
    import cn2an

    whole, point, fraction = number.partition(".")
    if whole.startswith("0") or len(whole) > longest:
        return spell_digits(number)
    return cn2an.an2cn(whole) + spell_digits(point + fraction)


def _spell_grouped(match: re.Match[str]) -> str:
    digits = match[0].replace(",", "")
    # A fraction or a percent sign is left to the later rules, which need the digits.
    if match.string[match.end() : match.end() + 1] in (".", "%"):
        return digits
    return _spell_number(digits, longest=16)


def _spell_time(match: re.Match[str]) -> str:
    return f"{int(match[1])}点" + ("" if match[2] == "00" else f"{match[2]}分")


@cache
def _simplified(character: str) -> str:
    # GB 2312 is the simplified repertoire, but for three that it keeps for rare names.
    if character.encode("gb2312", "ignore") and character not in "後於麽":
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
