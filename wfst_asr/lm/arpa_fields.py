"""The fields of ARPA lines, where an unusual character may be a word or just untidiness.

Toolkits split text at ASCII spaces, so a model of raw text has words such as U+3000 or U+FEFF.
But people also type those characters between the fields. The 1-grams show which is meant.
"""

import re
import unicodedata

from wfst_asr.io.text import INVISIBLE, tidied

_ODD = re.compile(
    rf"[{INVISIBLE}\v\f\x1c-\x1f\x85\xa0\u1680\u2000-\u200a\u2028\u2029\u202f\u205f\u3000]"
)
_TOKEN = re.compile(r"[^ \t]+")
_WEIGHT = re.compile(r"(-\d+\.?\d*|\d*\.\d+|0)(e[-+]?\d+)?|-inf", re.IGNORECASE)


class FieldSplitter:
    def __init__(self, unigrams: str):
        self._words: set[str] = set()
        """The odd tokens that are words as they stand."""
        if not is_plain(unigrams):
            rows = [row for line in unigrams.split("\n") if len(row := _tokens(line)) > 1]
            listed = {row[1] for row in rows}
            self._words = {row[1] for row in rows if _is_own_word(row, listed)}

    def fields(self, line: str, order: int) -> list[str]:
        columns = line.split("\t")
        if len(columns) == 3 and _WEIGHT.fullmatch(columns[2].strip()):
            words = columns[1].split(" ")
            if "" in words and sum(map(bool, words)) < order and is_plain(columns[1]):
                return columns[:1]  # A word is missing, and the weight must not pass for it.
        if is_plain(line):
            return line.split()
        tokens = _tokens(line)
        fits = len(tokens) == order + 1 or (len(tokens) == order + 2 and _is_weight(tokens[-1]))
        fields = []
        for place, token in enumerate(tokens):
            parts = tidied(token).split()
            is_word = 1 <= place <= order and (token in self._words or (fits and not parts))
            fields += [token] if is_word else parts
        return fields


def is_plain(text: str) -> bool:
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
