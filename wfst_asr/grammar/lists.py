"""Lists of phrases as people type them: with comments, numbers, and several on one line."""

import logging
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from math import isclose, log
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

from wfst_asr.chinese.text import HAN
from wfst_asr.io.errors import InputError
from wfst_asr.io.problems import examples, refuse
from wfst_asr.io.text import read_text

logger = logging.getLogger(__name__)

MAX_WEIGHT = 1000
MAX_LENGTH = 1000
"""Characters in an entry."""

_PLAIN = re.compile(f"[{HAN}]+")
_INVISIBLE = re.compile("[\ufeff\u200b\u2060\u200e\u200f]")
_QUOTED = r'"[^"]*"|“[^“”]*”|《[^《》]*》'
_TAG = r"[{｛][^{}｛｝]*[}｝]"
# C# and 3#楼 have no comment in them.
_COMMENT = rf"(?:(?<!\S)|(?<=[{HAN}]))(?:[#＃]|//).*"
_FIGURE = r"[-+－−]?(?:\d+(?:[.．]\d+)?|[.．]\d+)(?:[eE][-+]?\d+)?"
_WITH_COMMA = r"[-+]?\d+,(?!\d{3}(?!\d))\d+"  # a decimal comma, but not that of 1,000
_AS_FLOAT = str.maketrans("－−．,", "--..", '"')
# Between figures, as in 12:30 and 1,000, an ASCII colon or comma is part of what is said.
_NUMBER = (
    r"(?:\t *[:：]?|(?<![\d\t])[:：,，;；|｜=＝]|(?<=\d)(?:[:：,，](?= )|[：，]))\s{0,9}"
    rf'(?P<number>{_FIGURE}|"{_FIGURE}"|(?<![,，]){_WITH_COMMA}|"{_WITH_COMMA}")'
    r"(?=\s{0,9}(?:$|[#＃、，;；|｜{｛]|//|,(?!\d)))"
)
# The number or bullet of an item, but not the 1 of 1.5 or of 1、2、3.
_ITEM_MARK = re.compile(r"(?:[(（]?\d{1,4}[.．、)）]\s*+(?=\D)|[-*]\s+|[•·●]\s*)")
# A spreadsheet's empty cells, and the line that names its separator.
_EMPTY_CELLS = re.compile(r"^sep=.$|(?<![,;\t])[,;\t]++$")
_SPOKEN_NUMBER = re.compile(r"\s[\d.]*\d$")
_SEVERAL = re.compile(rf"[{HAN}][\s/／]+[{HAN}]")
_NOTE = re.compile(r"\w\s*[(（][^()（）]+[)）]$")
_SEPARATOR = r"[、;；|｜，\t]|(?<!\d),|,(?!\d{3})"
_PART = re.compile(
    rf"(?P<quoted>{_QUOTED})|(?P<tag>{_TAG})|(?P<comment>{_COMMENT})|{_NUMBER}"
    rf"|(?P<separator>{_SEPARATOR})|(?P<text>.)"
)


class Entry(NamedTuple):
    """`number` is what followed a colon, and `tag` what stood in braces."""

    text: str
    line: int
    number: float | None = None
    tag: str | None = None


@dataclass(frozen=True)
class TypedList:
    """Equal lists are equal keys in a cache, so one that was seen before is not read again."""

    lines: tuple[str, ...]
    source: str | Path
    limit: int
    quiet: bool = False

    @classmethod
    def of(cls, given: Any, name: str, limit: int) -> "TypedList":
        """From a path, or from lines in memory, which messages call `name`."""
        if isinstance(given, TypedList):
            return given
        if isinstance(given, str | PathLike):
            return cls(tuple(read_text(Path(given)).split("\n")), Path(given), limit)
        if not isinstance(given, Iterable) or isinstance(given, bytes):
            raise InputError(f"must be a list of strings, not {type(given).__name__}", name)
        lines = tuple(islice(given, 2 * limit + 1))
        if len(lines) > 2 * limit:
            raise _too_many(limit, name)
        if set(map(type, lines)) - {str}:
            for number, line in enumerate(lines, 1):
                if not isinstance(line, str):
                    raise InputError(f"must be a string, not {type(line).__name__}", name, number)
        return cls(lines, name, limit)

    def __iter__(self) -> Iterator[str]:
        return iter(self.lines)

    def entries(self, sentences: bool = False, calls: bool = False) -> list[Entry]:
        """Each distinct one. In `sentences`, commas and the like are only punctuation.

        In `calls`, such as 你好，小智, a comma is punctuation unless the line is plainly a list.
        """
        found: dict[str, Entry] = {}
        problems = []
        doubts: dict[str, list[str]] = {}
        for number, typed in enumerate(self.lines, 1):
            if len(typed) <= MAX_LENGTH and _PLAIN.fullmatch(typed):
                found.setdefault(typed, Entry(typed, number))
            else:
                for line in _INVISIBLE.sub("", typed).splitlines():
                    line = _EMPTY_CELLS.sub("", line.strip())
                    line = line[mark.end() :] if (mark := _ITEM_MARK.match(line)) else line
                    is_whole = sentences or (calls and not _is_a_list(line))
                    try:
                        entries = list(_entries(line, number, is_whole))
                    except InputError as error:
                        problems.append(InputError(error.message, self.source, number))
                        continue
                    found |= {
                        entry.text: _fuller(found.get(entry.text), entry) for entry in entries
                    }
                    if not self.quiet and (doubt := _doubt(line, entries, sentences, calls)):
                        doubts.setdefault(doubt, []).append(str(number))
            if len(found) > 2 * self.limit:
                raise _too_many(self.limit, self.source)
        if len(found) > self.limit:
            raise _too_many(self.limit, self.source, f", not {len(found):,}")
        refuse(problems)
        if not self.quiet and (rows := _not_in_the_table(list(found.values()))):
            doubts["is read as a phrase; if it is a heading or a total, start it with #"] = rows
        for doubt, numbers in doubts.items():
            logger.warning("%s: line %s %s", self.source, examples(numbers), doubt)
        return list(found.values())

    def weighted(self, sentences: bool = False) -> list[tuple[Entry, float]]:
        """The entries that can be said, with their costs. A number is a weight."""
        entries = self.entries(sentences)
        weights = [1.0 if entry.number is None else entry.number for entry in entries]
        advice = f"must be from 0 to {MAX_WEIGHT}; a value to report is written in braces"
        refuse(
            [
                InputError(f"the weight of {entry.text} {advice}", self.source, entry.line)
                for entry, weight in zip(entries, weights, strict=True)
                if not 0 <= weight <= MAX_WEIGHT
            ]
        )
        total = sum(weights)
        return [(e, log(total / w)) for e, w in zip(entries, weights, strict=True) if w]


def _too_many(limit: int, source: str | Path, more: str = "") -> InputError:
    return InputError(f"is too long; the limit is {limit:,} entries{more}", source)


def _entries(line: str, number: int, sentences: bool) -> Iterator[Entry]:
    entry = blank = Entry("", number)
    for part in _PART.finditer(line):
        kind = part.lastgroup
        if kind == "separator" and (entry[2:] != blank[2:] or not sentences):
            yield from _finished(entry)
            entry = blank
        elif kind == "number":
            entry = entry._replace(number=float(part[kind].translate(_AS_FLOAT)))
        elif kind == "tag":
            entry = entry._replace(tag=part[0][1:-1].strip())
        elif kind != "comment":
            entry = entry._replace(text=entry.text + part[0])
            if len(entry.text) > MAX_LENGTH:
                raise InputError(f"an entry has at most {MAX_LENGTH:,} characters")
    yield from _finished(entry)


def _finished(entry: Entry) -> Iterator[Entry]:
    text = entry.text.strip()
    if text := text[1:-1].strip() if re.fullmatch(_QUOTED, text) else text:
        yield entry._replace(text=text)
    elif entry.number is not None or entry.tag is not None:
        raise InputError("a number or a tag must follow a phrase")


def _fuller(old: Entry | None, new: Entry) -> Entry:
    """Of two entries with one text, the first, unless it is bare."""
    return new if old is None or (old.number is None and old.tag is None) else old


def without_comment(line: str) -> str:
    found = (part for part in _PART.finditer(line) if part.lastgroup == "comment")
    return next((line[: part.start()] for part in found), line).strip()


def _is_a_list(line: str) -> bool:
    marks = [part[0] for part in _PART.finditer(line) if part.lastgroup == "separator"]
    return bool(set(marks) - set(",，"))


def _not_in_the_table(entries: list[Entry]) -> list[str]:
    """Lines around a table of phrases with numbers, where a spreadsheet has its title and sum."""
    start = next((at for at, entry in enumerate(entries) if entry.number is not None), len(entries))
    numbers = [entry.number for entry in entries[start:] if entry.number is not None]
    if len(numbers) < max(len(entries) - start, start + 1, 3):
        return []
    is_total = len(numbers) > 3 and isclose(numbers[-1], sum(numbers[:-1]))
    return [str(entry.line) for entry in entries[:start] + entries[-1:] * is_total]


def _doubt(line: str, entries: list[Entry], sentences: bool, calls: bool) -> str:
    """How the line was read, if it could mean something else too. Quotes leave no doubt."""
    bare = re.sub(f"{_QUOTED}|{_TAG}", "", without_comment(line))
    texts = [entry.text for entry in entries if entry.text in bare]
    one = "is one phrase; to list several, give each a line"
    if not sentences and any(_SPOKEN_NUMBER.search(text) for text in texts):
        return "ends in a number, which counts as speech; write any other number after a colon"
    if any(_NOTE.search(text) for text in texts):
        return "ends in brackets, whose words count as speech; a comment starts with #"
    if sentences:
        return one if any(re.search(r"[、|｜\t]", text) for text in texts) else ""
    if calls and any(re.search(r"\D[,，]", text) for text in texts):
        return f"{one}; to keep it whole, put it in quotes"
    if any(_SEVERAL.search(text) for text in texts):
        return one
    is_pair = len(entries) == 2 and entries[0][2:] == (None, None) and re.search("[,，]", bare)
    return "is split at its comma; to keep it whole, put it in quotes" if is_pair else ""
