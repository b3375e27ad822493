"""Lists of phrases as people type them, and as other programs keep them."""

import json
import logging
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from math import log, log10
from os import PathLike
from pathlib import Path
from typing import Any

from wfst_asr.chinese.text import HAN, has_han
from wfst_asr.grammar.entries import (
    MAX_LENGTH,
    Entry,
    line_entries,
    readings,
    separators,
    without_comment,
    without_marks,
)
from wfst_asr.io.errors import InputError
from wfst_asr.io.problems import examples, refuse
from wfst_asr.io.text import read_text, tidied

logger = logging.getLogger(__name__)

MAX_WEIGHT = 1000

_PLAIN = re.compile(f"[{HAN}]+")
_NOT_LISTED = r"[^\S\n]*+(?:(?:```|#|//).*+)?"  # a blank line, a comment or a Markdown fence
_JSON_LIST = re.compile(rf"""(?:{_NOT_LISTED}\n)*+[^\S\n]*+\[\s*["'“]""")
_JSON_OBJECT = re.compile(rf'(?:{_NOT_LISTED}\n)*+[^\S\n]*+\{{\s*["}}]')
_TOTAL = re.compile("(?i)total|sum|[合总總][计計和]")
# Names of one character are rare, so 张 伟 and 王 小 岚 are one name each.
_SEVERAL = re.compile(rf"[{HAN}]{{2,}}(\s+[{HAN}]{{2,}})+|[{HAN}]\s[{HAN}]\s\s+[{HAN}].*")
_NUMBERED = re.compile(rf"(.*[{HAN}])\s+(\d+(?:\.\d+)?)")

# A line of jieba's dictionaries: a word, and then its frequency, its part of speech or both.
_PARTS_OF_SPEECH = (
    "[a-z]|n[rstzwg]|nr[tf]|nrfg|v[ndgiq]|a[ndg]|[dmrt]g|df|mq|r[rz]|u[dgjlvz]|zg|eng"
    "|PER|LOC|ORG|TIME"
)
_JIEBA = re.compile(
    rf"(?P<word>.+?)(?:\s+(?P<count>\d{{1,12}})(?:\s+[A-Za-z]+)?|\s+(?:{_PARTS_OF_SPEECH}))"
)
# A lone letter may be said, as in 维生素 c.
_SURELY_JIEBA = re.compile(rf"(?=\S*[{HAN}])\S++\s++(?:\d+\s+|(?=\w\w|[nv]))(?:{_PARTS_OF_SPEECH})")
_MOST_BONUS = 10

Report = Callable[[Sequence[InputError]], None]
"""Is given the problems of the entries that are left out, and may raise an error."""


@dataclass(frozen=True)
class TypedList:
    """Equal lists are equal keys in a cache, so one that was seen before is not read again.

    Where there are `ids`, each line is one whole name, with the id in its place as its tag.
    """

    lines: tuple[str, ...]
    source: str | Path
    limit: int
    ids: tuple[str | None, ...] = ()

    @classmethod
    def of(cls, given: Any, name: str, limit: int) -> "TypedList":
        """From a path, or from lines or names with ids in memory, which messages call `name`."""
        if isinstance(given, TypedList):
            return given
        if isinstance(given, str | PathLike):
            if is_json_object(text := read_text(Path(given))):
                return cls._of_names(_parsed(text, '{"台灯": "lamp"}', given), Path(given), limit)
            return cls(lines_of(text, given), Path(given), limit)
        if isinstance(given, Mapping):
            return cls._of_names(given, name, limit)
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

    @classmethod
    def _of_names(cls, ids: Mapping[Any, Any], source: str | Path, limit: int) -> "TypedList":
        for name, id in ids.items():
            if not isinstance(id, str | int | None):
                raise InputError(f"the id of {name} must be a string or a whole number", source)
        tags = tuple(None if id in (None, "") else str(id) for id in ids.values())
        return cls(cls.of(list(ids), str(source), limit).lines, source, limit, tags)

    def __iter__(self) -> Iterator[str]:
        return iter(self.lines)

    def entries(
        self, sentences: bool = False, calls: bool = False, report: Report = refuse
    ) -> list[Entry]:
        """Each distinct one. In `sentences`, commas and the like are only punctuation.

        In `calls`, such as 你好，小智, a comma is punctuation unless the line is plainly a list.
        """
        found: dict[tuple[str, str | None], Entry] = {}

        def add(new: Entry) -> None:
            old = found.get((new.text, None))
            is_namesake = old and new.tag and old.tag not in (None, new.tag)
            key = new.text, new.tag if is_namesake else None
            found[key] = _fuller(found.get(key), new)

        problems, is_file = [], isinstance(self.source, Path)
        doubts: dict[str, list[str]] = {}
        is_jieba = _is_jieba(self.lines, is_file and not sentences)
        for number, typed in enumerate(self.lines, 1):
            if len(typed) <= MAX_LENGTH and (self.ids or _PLAIN.fullmatch(typed)):
                whole = Entry(typed, number, tag=self.ids[number - 1] if self.ids else None)
                for entry in readings(whole, False, True) if self.ids else [whole]:
                    add(entry._replace(typed=None if entry.text == typed else typed))
                continue
            for line in map(without_marks, tidied(typed).splitlines()):
                line = _from_jieba(line, keep_count=not calls) if is_jieba else line
                is_whole = sentences or (calls and separators(line) <= set(",，"))
                try:
                    entries = list(line_entries(line, number, is_whole))
                    said = [r for e in entries for r in readings(e, sentences, not is_file)]
                    if is_file and not sentences:
                        _refuse_ambiguous(said)
                except InputError as error:
                    problems.append(InputError(error.message, self.source, number))
                    continue
                for entry in said:
                    add(entry)
                if doubt := _doubt(line, entries, sentences, calls):
                    doubts.setdefault(doubt, []).append(str(number))
            if len(found) > 2 * self.limit:
                raise _too_many(self.limit, self.source)
        if len(found) > self.limit:
            raise _too_many(self.limit, self.source, f", not {len(found):,}")
        for entry in _not_in_the_table(list(found.values())) if is_file else ():
            ways = "start its line with #, or if it is a phrase, move it among the others"
            message = f"{entry.text} looks like a table's heading or total; {ways}"
            problems.append(InputError(message, self.source, entry.line))
            found.pop((entry.text, None), None)
        report(problems)
        for doubt, numbers in doubts.items():
            logger.warning("%s: line %s %s", self.source, examples(numbers), doubt)
        return list(found.values())

    def weighted(
        self, sentences: bool = False, report: Report = refuse
    ) -> list[tuple[Entry, float]]:
        """The entries that can be said, with their costs. A number is a weight."""
        entries = self.entries(sentences, report=report)
        weights = [1.0 if entry.number is None else entry.number for entry in entries]
        advice = f"must be from 0 to {MAX_WEIGHT}; a value to report is written in braces"
        report(
            [
                InputError(f"the weight of {entry.text} {advice}", self.source, entry.line)
                for entry, weight in zip(entries, weights, strict=True)
                if not 0 <= weight <= MAX_WEIGHT
            ]
        )
        kept = [(e, w) for e, w in zip(entries, weights, strict=True) if 0 < w <= MAX_WEIGHT]
        total = sum(weight for _, weight in kept)
        return [(entry, log(total / weight)) for entry, weight in kept]


def is_json_list(text: str) -> bool:
    return _JSON_LIST.match(text) is not None


def is_json_object(text: str) -> bool:
    return _JSON_OBJECT.match(text) is not None


def lines_of(text: str, source: str | PathLike) -> tuple[str, ...]:
    """Or the phrases of Vosk's JSON list, whose [unk] stands for other speech."""
    if not is_json_list(text):
        return tuple(text.split("\n"))
    phrases = _parsed(text, '["打开灯", "关闭灯"]', source)
    if set(map(type, phrases)) != {str}:
        raise InputError("a JSON list of phrases may hold only strings", str(source))
    return tuple(re.sub(r"(?i)\[unk\]", "", phrase) for phrase in phrases)


def _parsed(text: str, example: str, source: str | PathLike) -> Any:
    try:
        return json.loads(re.sub(f"(?m)^{_NOT_LISTED}$", "", text))
    except (ValueError, RecursionError) as error:
        kind = "list" if example.startswith("[") else "object"
        message = f"starts as a JSON {kind}, such as {example}, but is not one: {error}"
        raise InputError(message, str(source)) from error


def _too_many(limit: int, source: str | Path, more: str = "") -> InputError:
    return InputError(f"is too long; the limit is {limit:,} entries{more}", source)


def _is_jieba(lines: tuple[str, ...], by_counts: bool) -> bool:
    """A part of speech shows it. So does a number after every word, unless words come twice."""
    spaced = (line for line in lines if len(line) <= MAX_LENGTH and len(line.split()) > 1)
    if not (typed := [line for line in map(without_comment, spaced) if len(line.split()) > 1]):
        return False
    if any(map(_SURELY_JIEBA.fullmatch, typed)):
        return 2 * sum(map(bool, map(_JIEBA.fullmatch, typed))) > len(typed)
    if not by_counts:
        return False
    rows = [line.rsplit(None, 1) for line in map(without_comment, lines) if line]
    words = {row[0] for row in rows if len(row) == 2 and row[1].isdecimal()}
    return 1 < len(words) >= 0.9 * len(rows) and 2 * sum(map(has_han, words)) > len(words)


def _from_jieba(line: str, keep_count: bool) -> str:
    """The line in our own form. A frequency too large to be a bonus counts by its logarithm."""
    if len(line) > MAX_LENGTH or not (match := _JIEBA.fullmatch(without_comment(line))):
        return line
    if not (match["count"] and keep_count):
        return match["word"]
    count = int(match["count"])
    return f"{match['word']}\t{count if count <= _MOST_BONUS else max(log10(count), 2):.3g}"


def _refuse_ambiguous(entries: list[Entry]) -> None:
    for text in (entry.text for entry in entries if not entry.is_quoted):
        if _SEVERAL.fullmatch(text):
            several = "、".join(re.split(r"\s\s+", text) if text[1].isspace() else text.split())
            raise InputError(f'{text} may be several entries or one; write {several} or "{text}"')
        if match := _NUMBERED.fullmatch(text):
            ways = f'write {match[1]}:{match[2]} for a weight or a bonus, or "{text}" if it is said'
            raise InputError(f"the number in {text} is ambiguous; {ways}")


def _fuller(old: Entry | None, new: Entry) -> Entry:
    """Of two entries with one text, the first, unless it is bare or a short form of another."""
    if old is None or bool(old.typed) != bool(new.typed):
        return old if old and new.typed else new
    return new if old.is_bare and not new.is_bare else old


def _not_in_the_table(entries: list[Entry]) -> list[Entry]:
    """Lines around a table of phrases with numbers, where a spreadsheet has its title and sum."""
    start = next((at for at, entry in enumerate(entries) if entry.number is not None), len(entries))
    numbered = sum(entry.number is not None for entry in entries)
    if numbered < max(len(entries) - start, start + 1, 3):
        return []
    return entries[:start] + [entry for entry in entries[-1:] if _TOTAL.fullmatch(entry.text)]


def _doubt(line: str, entries: list[Entry], sentences: bool, calls: bool) -> str:
    """How the line was read, if it could mean something else too. Quotes leave no doubt."""
    texts = [entry.text for entry in entries if not entry.is_quoted]
    one = "is one phrase; to list several, give each a line"
    if sentences:
        return one if any(re.search(r"[、\t]", text) for text in texts) else ""
    if any(map(_NUMBERED.fullmatch, texts)):
        return "ends in a number, which counts as speech; write any other number after a colon"
    if calls and any(re.search(r"\D[,，]", text) for text in texts):
        return f"{one}; to keep it whole, put it in quotes"
    if any(map(_SEVERAL.fullmatch, texts)):
        return one
    is_pair = len(texts) == 2 and entries[0].is_bare and separators(line) & set(",，")
    return "is split at its comma; to keep it whole, put it in quotes" if is_pair else ""
