"""Lists of phrases as people type them: with comments, numbers, and several on one line."""

import logging
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from math import log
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
# Between figures, as in 12:30 and 1,000, an ASCII colon or comma is part of what is said.
_NUMBER = (
    r"(?:\t *[:：]?|(?<![\d\t])[:：,，]|(?<=\d)(?:[:：,，](?= )|[：，]))\s{0,9}"
    r"(?P<number>[-+]?\d+(?:\.\d+)?)(?=\s{0,9}(?:$|[#＃、，;；|｜{｛]|//|,(?!\d)))"
)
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

    def entries(self, sentences: bool = False) -> list[Entry]:
        """Each distinct one. In `sentences`, commas and the like are only punctuation."""
        found: dict[str, Entry] = {}
        problems, doubtful = [], []
        for number, typed in enumerate(self.lines, 1):
            if len(typed) <= MAX_LENGTH and _PLAIN.fullmatch(typed):
                found.setdefault(typed, Entry(typed, number))
            else:
                for line in _INVISIBLE.sub("", typed).splitlines():
                    try:
                        entries = list(_entries(line.strip(), number, sentences))
                    except InputError as error:
                        problems.append(InputError(error.message, self.source, number))
                        continue
                    found |= {
                        entry.text: _fuller(found.get(entry.text), entry) for entry in entries
                    }
                    doubtful += [str(number)] * _is_doubtful(line, entries, sentences)
            if len(found) > 2 * self.limit:
                raise _too_many(self.limit, self.source)
        if len(found) > self.limit:
            raise _too_many(self.limit, self.source, f", not {len(found):,}")
        refuse(problems)
        if doubtful:
            advice = (
                "is one phrase; to list several, give each a line"
                if sentences
                else "is split at its comma; to keep it whole, put it in quotes"
            )
            logger.warning("%s: line %s %s", self.source, examples(doubtful), advice)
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
            entry = entry._replace(number=float(part[kind]))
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


def _is_doubtful(line: str, entries: list[Entry], sentences: bool) -> bool:
    """Whether the line could be one phrase as well as several."""
    if sentences:
        return any("、" in entry.text for entry in entries)
    return len(entries) == 2 and entries[0][2:] == (None, None) and bool(re.search("[,，]", line))
