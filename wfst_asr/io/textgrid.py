"""Praat's TextGrid files, read whole and written back without loss."""

import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from wfst_asr.io.archive import read_bytes
from wfst_asr.io.errors import InputError
from wfst_asr.io.text import decode_text

# Praat reads only quoted texts, flags and free-standing numbers. That is all that the short
# form has; what the long form adds is comment.
_VALUE = re.compile(
    r'(?P<text>"[^"]*(?:""[^"]*)*")|(?P<unclosed>")|![^\n]*|\[[^\]\n"]*\]'
    r'|(?<![^\s=])(?P<plain><\w+>|[-+]?\.?\d[^\s"!]*)'
)
_KINDS = ('"IntervalTier"', '"TextTier"')
_ROUNDING = 1e-6


class Interval(NamedTuple):
    """In seconds. A point ends where it starts."""

    start: float
    end: float
    label: str


class Tier(NamedTuple):
    name: str
    intervals: list[Interval]
    has_points: bool = False


class TextGrid(NamedTuple):
    start: float
    end: float
    tiers: list[Tier]


def read_textgrid(path: Path) -> TextGrid:
    """The long or the short text form, in any encoding that `read_text` knows."""
    data = read_bytes(path)
    if data.startswith(b"ooBinaryFile"):
        raise InputError('is a binary TextGrid; in Praat, choose "Save as text file"', path)
    values = _Values(decode_text(data, path), path)
    start, end, count = values.header()
    tiers = [values.tier() for _ in range(count)]
    values.finish()
    return TextGrid(start, end, tiers)


class _Values:
    """A file's values in order, each checked against what must come there.

    praatio misreads negative times, cut-off files and labels that look like structure.
    """

    def __init__(self, text: str, path: Path):
        self._source, self._path, self._position = text, path, 0
        self._rest = (match for match in _VALUE.finditer(text) if match.lastgroup)

    def header(self) -> tuple[float, float, int]:
        if not re.match(r'\s*[^"\n]*"ooTextFile( short)?"[^"]*"TextGrid"', self._source):
            raise InputError("is not a Praat TextGrid in the long or short text form", self._path)
        self._text(), self._text()
        start, end, flag = self._number(), self._number(), self._next()
        if flag not in ("<exists>", "<absent>"):
            raise self._error(f"expected <exists>, not {flag[:40]}")
        return start, end, self._count() if flag == "<exists>" else 0

    def tier(self) -> Tier:
        if (kind := self._next()) not in _KINDS:
            raise self._error(f"expected {' or '.join(_KINDS)}, not {kind[:40]}")
        tier = Tier(self._text(), [], has_points=kind == _KINDS[1])
        self._number(), self._number()
        end = -math.inf
        for _ in range(self._count()):
            start = self._number()
            if not tier.has_points and start < end - _ROUNDING:
                raise self._error(f"the interval at {start} s overlaps the one before it")
            if (end := start if tier.has_points else self._number()) < start:
                raise self._error(f"the interval at {start} s ends before it starts")
            tier.intervals.append(Interval(start, end, self._text()))
        return tier

    def finish(self) -> None:
        if extra := next(self._rest, None):
            self._position = extra.start()
            raise self._error("has more tiers or intervals than its sizes declare")

    def _next(self) -> str:
        match = next(self._rest, None)
        self._position = match.start() if match else len(self._source.rstrip())
        if match is None or match["unclosed"]:
            raise self._error("is cut off, or has a quotation mark that is never closed")
        return match[0]

    def _text(self) -> str:
        if not (value := self._next()).startswith('"'):
            raise self._error(f"expected a text in quotation marks, not {value[:40]}")
        return value[1:-1].replace('""', '"')

    def _number(self) -> float:
        value = self._next()
        try:
            number = float(value)
        except ValueError:
            number = math.nan
        if not math.isfinite(number):
            raise self._error(f"expected a number such as 1.25, not {value[:40].splitlines()[0]}")
        return number

    def _count(self) -> int:
        if (number := self._number()) < 0 or not number.is_integer():
            raise self._error(f"expected a count, not {number}")
        return int(number)

    def _error(self, message: str) -> InputError:
        return InputError(message, self._path, self._source.count("\n", 0, self._position) + 1)


def format_textgrid(grid: TextGrid) -> str:
    """The long text form."""
    span = [f"xmin = {grid.start or 0}", f"xmax = {grid.end}"]
    lines = ['File type = "ooTextFile"', 'Object class = "TextGrid"', "", *span]
    lines += ["tiers? <exists>", f"size = {len(grid.tiers)}", "item []:"]
    for number, tier in enumerate(grid.tiers, 1):
        head = [f"class = {_KINDS[tier.has_points]}", f"name = {_quoted(tier.name)}", *span]
        body = _points(tier) if tier.has_points else _intervals(tier, grid)
        lines += [f"    item [{number}]:", *(f"        {line}" for line in (*head, *body))]
    return "\n".join(lines) + "\n"


def _points(tier: Tier) -> Iterator[str]:
    yield f"points: size = {len(tier.intervals)}"
    for number, (time, _, label) in enumerate(tier.intervals, 1):
        yield from (f"points [{number}]:", f"    number = {time}", f"    mark = {_quoted(label)}")


def _intervals(tier: Tier, grid: TextGrid) -> Iterator[str]:
    intervals = list(_tiled(tier.intervals, grid.start, grid.end))
    yield f"intervals: size = {len(intervals)}"
    for number, (start, end, label) in enumerate(intervals, 1):
        yield f"intervals [{number}]:"
        yield from (f"    xmin = {start}", f"    xmax = {end}", f"    text = {_quoted(label)}")


def _tiled(intervals: list[Interval], time: float, end: float) -> Iterator[Interval]:
    """Praat wants intervals that cover the tier without gaps, overlaps or empty ones."""
    for first, stop, label in intervals:
        start = max(time, first)
        if stop > start:
            if start > time:
                yield Interval(time, start, "")
            yield Interval(start, stop, label)
            time = stop
    if end > time:
        yield Interval(time, end, "")


def _quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"'
