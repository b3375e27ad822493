"""The fields of ARPA lines, where an unusual character may be a word or just untidiness.

Toolkits split text at ASCII spaces, so a model of raw text has words such as U+3000 or U+FEFF.
But people also type those characters between the fields. The 1-grams show which is meant.
"""

import re
import unicodedata
from collections.abc import Callable
from functools import partial

from wfst_asr.io.text import INVISIBLE, tidied

_ODD = re.compile(
    rf"[{INVISIBLE}\v\f\x1c-\x1f\x85\xa0\u1680\u2000-\u200a\u2028\u2029\u202f\u205f\u3000]"
)
_GAPS = ("  ", "\t ", " \t", "\t\t")  # where a word may be missing
_TOKEN = re.compile(r"[^ \t]+")
_WEIGHT = re.compile(r"(-\d+\.?\d*|\d*\.\d+|0)(e[-+]?\d+)?|-inf", re.IGNORECASE)
_NOT_AN_NGRAM = re.compile(rf"^[^\S\n]*+[{INVISIBLE}]*+[^\S\n]*+(?![-+.\d]).*", re.MULTILINE)


def with_plain_headings(text: str) -> str:
    """Without invisible characters, except on the lines of n-grams."""
    if not any(character in text for character in INVISIBLE):
        return text
    return _NOT_AN_NGRAM.sub(lambda line: tidied(line[0]), text)


class FieldSplitter:
    def __init__(self, unigrams: str):
        self._words: set[str] = set()
        """The odd tokens that are words as they stand."""
        if not _is_plain(unigrams):
            rows = [row for line in unigrams.split("\n") if len(row := _tokens(line)) > 1]
            listed = {row[1] for row in rows}
            self._words = {row[1] for row in rows if _is_own_word(row, listed)}

    def for_section(self, body: str, order: int) -> Callable[[str], list[str]]:
        if _is_plain(body) and not any(gap in body for gap in _GAPS):
            return str.split
        return partial(self._fields, order=order)

    def _fields(self, line: str, order: int) -> list[str]:
        columns = line.split("\t")
        if len(columns) == 3 and _WEIGHT.fullmatch(columns[2].strip()):
            words = columns[1].split(" ")
            if "" in words and sum(map(bool, words)) < order and _is_plain(columns[1]):
                return columns[:1]  # A word is missing, and the weight must not pass for it.
        if _is_plain(line):
            return line.split()
        tokens = _tokens(line)
        fits = len(tokens) == order + 1 or (len(tokens) == order + 2 and _is_weight(tokens[-1]))
        fields = []
        for place, token in enumerate(tokens):
            parts = tidied(token).split()
            is_word = 1 <= place <= order and (token in self._words or (fits and not parts))
            fields += [token] if is_word else parts
        return fields


def _is_plain(text: str) -> bool:
    return not _ODD.search(text) and unicodedata.is_normalized("NFC", text)


def _is_weight(token: str) -> bool:
    return _WEIGHT.fullmatch(tidied(token).strip()) is not None


def _tokens(line: str) -> list[str]:
    """Split as the toolkits do, from the first thing that can be seen."""
    return _TOKEN.findall(re.sub(rf"^[\s{INVISIBLE}]+", "", line))


def _is_own_word(row: list[str], listed: set[str]) -> bool:
    """Whether a 1-gram's token would turn into another word, or several, if it were tidied."""
    parts = tidied(row[1]).split()
    if parts == row[1:2] or len(tidied(row[0]).split()) > 1:
        return False
    if len(parts) == 1:
        return parts[0] in listed
    ends_in_weight = len(parts) == 2 and len(row) == 2 and _is_weight(parts[1])
    return bool(parts) and not ends_in_weight
