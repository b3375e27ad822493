"""Choosing the words, idioms and names whose numerals are not to be written in digits."""

import re
from collections import Counter
from collections.abc import Iterable

from wfst_asr.chinese.numbers.matcher import matches
from wfst_asr.chinese.numbers.written import LONGEST_WORD, NUMERALS
from wfst_asr.chinese.text import HAN

_NUMERAL = re.compile(f"[{NUMERALS}]")
_WORD = re.compile(f"[{HAN}]{{2,{LONGEST_WORD}}}")
_MOST_IN_DIGITS = 0.2

# They read as a number, or as one with its measure, but seldom are.
_ALWAYS = (
    "十分",
    "二百五",
    "三十年河东",
    "三十年河西",
    "九年义务教育",
    "七十二家房客",
    "一百个不愿意",
    "十二分",
    "三百六十行",
    "双十一",
    "双十二",
    "一千零一夜",
    "七十二变",
    "七十二行",
    "一百零八将",
    "十八层地狱",
)


def choose_protected(candidates: Iterable[str], text: str, in_digits: Iterable[bool]) -> list[str]:
    """Word lists also hold plain quantities, such as 二十分钟 and 五号线.

    Those go that the grammar reads whole, and those that `text` often had in digits. `text` is in
    spoken form, and `in_digits` says which of its characters were written so.
    """
    words = {w for w in candidates if _WORD.fullmatch(w) and _NUMERAL.search(w)}
    words = {word for word in words if not _is_quantity(word)}
    flags = list(in_digits)
    beginnings = {word[:n] for word in words for n in range(2, len(word) + 1)}
    seen: Counter[str] = Counter()
    written: Counter[str] = Counter()
    for start in range(len(text) - 1):
        end = start + 2
        while end <= len(text) and (word := text[start:end]) in beginnings:
            if word in words and not _cuts_number(text, start, end):
                seen[word] += 1
                written[word] += any(flags[start:end])
            end += 1
    kept = {word for word in words if written[word] <= _MOST_IN_DIGITS * seen[word]}
    return sorted(kept.union(_ALWAYS))


def _is_quantity(word: str) -> bool:
    if len(word) == 2 and word[0] == "一" and word[1] not in NUMERALS:
        return False
    if re.fullmatch("[一二三四五六七八九]+", word):
        return False
    start = word.startswith("第")
    found = matches("to_written", word, start, range(len(word) + 1), len(word))
    return any(match.end + match.context == len(word) for match in found)


def _cuts_number(text: str, start: int, end: int) -> bool:
    edges = (text[max(start - 1, 0) : start + 1], text[end - 1 : end + 1])
    return any(len(_NUMERAL.findall(edge)) == 2 for edge in edges)
