"""One line of a list as people type it: with a comment, numbers, tags and several entries."""

import re
from collections.abc import Iterator
from itertools import islice, product
from typing import NamedTuple

from wfst_asr.chinese.text import HAN
from wfst_asr.io.errors import InputError

MAX_LENGTH = 1000
"""Characters in an entry."""

SLASH = re.compile(rf"(?<=[{HAN}])\s*[/／]\s*(?=\w)|(?<=[\w)）])\s*[/／]\s*(?=[{HAN}])")
"""Beside a Chinese word it means "or". That of AC/DC or 1/2 does not."""

_MOST_READINGS = 32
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
# A spreadsheet's empty cells, the line that names its separator, and a Markdown fence.
_EMPTY_CELLS = re.compile(r"^sep=.$|^```.*|(?<![,;\t])[,;\t]++$")
_BRACKET = re.compile(r"([(（\[【][^()（）\[\]【】]+[)）\]】])")
_SQUARE = str.maketrans("[]【】", "()()")
_SEPARATOR = r"[、;；|｜，\t]|(?<!\d),|,(?!\d{3})"
_PART = re.compile(
    rf"(?P<quoted>{_QUOTED})|(?P<tag>{_TAG})|(?P<comment>{_COMMENT})|{_NUMBER}"
    rf"|(?P<separator>{_SEPARATOR})|(?P<text>.)"
)


class Entry(NamedTuple):
    """`number` is what followed a colon, and `tag` what stood in braces.

    Where `text` is one of several ways to say what was typed, `typed` is the whole.
    """

    text: str
    line: int
    number: float | None = None
    tag: str | None = None
    typed: str | None = None
    is_quoted: bool = False

    @property
    def is_bare(self) -> bool:
        return self.number is None and self.tag is None


def without_marks(line: str) -> str:
    """Without an item's number or bullet, and a spreadsheet's empty cells."""
    line = _EMPTY_CELLS.sub("", line.strip())
    return line[mark.end() :] if (mark := _ITEM_MARK.match(line)) else line


def without_comment(line: str) -> str:
    found = (part for part in _PART.finditer(line) if part.lastgroup == "comment")
    return next((line[: part.start()] for part in found), line).strip()


def separators(line: str) -> set[str]:
    return {part[0] for part in _PART.finditer(line) if part.lastgroup == "separator"}


def line_entries(line: str, number: int, is_sentence: bool) -> Iterator[Entry]:
    """In a sentence, commas and the like are only punctuation."""
    entry = blank = Entry("", number)
    for part in _PART.finditer(line):
        kind = part.lastgroup
        if kind == "separator" and (not entry.is_bare or not is_sentence or part[0] in "|｜"):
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


def readings(entry: Entry, is_sentence: bool, keep_slashed: bool) -> Iterator[Entry]:
    """The ways to say an entry: with and without each bracket, and either side of a slash."""
    if entry.is_quoted or not (SLASH.search(entry.text) or _BRACKET.search(entry.text)):
        yield entry
        return
    # The odd parts are brackets.
    parts = enumerate(_BRACKET.split(entry.text))
    choices = [[*_sides_of_bracket(part), ""] if place % 2 else [part] for place, part in parts]
    for choice in islice(product(*choices), _MOST_READINGS):
        if not (text := " ".join("".join(choice).split())):
            continue
        sides = SLASH.split(text)
        may_share = is_sentence and _may_share_words(text, sides)
        if len(sides) == 1 or may_share or keep_slashed:
            yield entry._replace(text=text, typed=None if text == entry.text else entry.text)
        if len(sides) > 1 and not (may_share and " " in text):
            yield from (entry._replace(text=side) for side in sides)


def _sides_of_bracket(bracket: str) -> list[str]:
    """Square brackets would make a tag such as [noise] of the words."""
    opening, closing = bracket[0].translate(_SQUARE), bracket[-1].translate(_SQUARE)
    return [opening + side + closing for side in SLASH.split(bracket[1:-1])]


def _may_share_words(text: str, sides: list[str]) -> bool:
    """As 打开客厅/卧室的灯 does. The sides of 打开灯/关闭灯 end alike, so each is whole."""
    is_tight = all(len(slash) == 1 for slash in SLASH.findall(text))
    return is_tight and sides[0][0] != sides[-1][0] and sides[0][-1] != sides[-1][-1]


def _finished(entry: Entry) -> Iterator[Entry]:
    text = entry.text.strip()
    is_quoted = re.fullmatch(_QUOTED, text) is not None
    if text := text[1:-1].strip() if is_quoted else text:
        yield entry._replace(text=text, is_quoted=is_quoted)
    elif not entry.is_bare:
        raise InputError("a number or a tag must follow a phrase")
