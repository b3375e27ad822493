"""From written numbers to the ways in which they are read out."""

import re
from collections.abc import Iterator
from itertools import product
from os.path import commonprefix
from typing import NamedTuple

ONE = "\ue001"
"""In the grammar's output, a 1 that is read by itself: as 一 or as 幺."""

ROMAN = "ⅠⅡⅢⅣⅤⅥⅦⅧⅨⅩⅪⅫ"

_START = re.compile(
    rf"[-0-9‐‑–—−~〜+*×÷=<>≥≤≧≦⩾⩽≠≈±:/¥$€£°℃℉²³(#′{ROMAN}]"
    r"|(?<![A-Za-z])(?:[A-Z]{1,2}[$¥]|RMB|[A-Z]{3}(?= ?[0-9]))"
    "|(?<=[0-9])(?: ?[A-Za-zμ°℃℉]|度C)"
)
_NEEDED = re.compile(f"[0-9℃℉°≥≤≧≦⩾⩽≠≈{ROMAN}]")
_STRETCH = re.compile(r"[ -~‐‑–—−〜⁄≥≤≧≦⩾⩽≠≈±×÷¥€£°℃℉²³‰μ′到至]*")
_SUFFIX = 4  # Chinese characters that a rule may take in after its figures, as in ¥5万元
_MOST_ONES = 6


class Slot(NamedTuple):
    """A part of a text, and its readings with the usual one first."""

    written: str
    readings: tuple[str, ...]


def slots(text: str) -> list[Slot]:
    """The whole of `text`, in order. A part without numbers has itself as its one reading."""
    if not _NEEDED.search(text):
        return [Slot(text, (text,))]
    found, done, at = [], 0, 0
    while start := _START.search(text, at):
        at = start.start()
        end, readings = _read(text, at)
        if readings:
            found += [Slot(text[done:at], (text[done:at],))] if done < at else []
            found += _expanded(text[at:end], readings)
            done = end
        at = end
    return found + ([Slot(text[done:], (text[done:],))] if done < len(text) else [])


def _read(text: str, start: int) -> tuple[int, list[str]]:
    from wfst_asr.chinese.numbers.matcher import LONGEST, matches

    stretch = _STRETCH.match(text, start, start + LONGEST)
    last = min((stretch.end() if stretch else start) + _SUFFIX, len(text), start + LONGEST)
    ends = {end for end in range(start + 1, last + 1) if _may_end(text, end)}
    found = matches("to_spoken", text, start, ends, last)
    if not found:
        # Figures that no rule can end on, such as a run of more than LONGEST, go one by one.
        if text[start] in "0123456789":
            return start + 1, [f"零{ONE}二三四五六七八九"[int(text[start])]]
        return start + 1, []
    best = found[0]
    readings = [m.output for m in found if (m.end, m.rule) == (best.end, best.rule)]
    if best.kind == "/":
        readings = ["分之".join(reversed(r.split("/"))) for r in readings] + readings[:1]
    elif best.kind == "年":
        readings = ["".join(reversed(r.split("/"))) for r in readings]
    return best.end, list(dict.fromkeys(readings))


def _may_end(text: str, end: int) -> bool:
    """Not among figures, nor among letters: the m of 5min is not metres."""
    return not re.fullmatch("[0-9]{2}|[A-Za-z]{2}", text[end - 1 : end + 1])


def _expanded(written: str, readings: list[str]) -> Iterator[Slot]:
    """Each ONE that all the readings share is a slot of its own, so that they do not multiply."""
    head = tail = ""
    if all(ONE in reading for reading in readings):
        head = commonprefix(readings)
        tail = commonprefix([reading.removeprefix(head)[::-1] for reading in readings])[::-1]
    middles = [reading.removeprefix(head).removesuffix(tail) for reading in readings]
    before, after = ([[part] for part in re.split(f"({ONE})", end)] for end in (head, tail))
    for choice in filter(any, [*before, middles, *after]):
        yield Slot(written, tuple(dict.fromkeys(way for each in choice for way in _ways(each))))
        written = ""


def _ways(reading: str) -> Iterator[str]:
    """With each ONE as 一 or 幺, or if there are very many, with all of them alike."""
    count, form = reading.count(ONE), reading.replace(ONE, "{}")
    choices = product("一幺", repeat=count) if count <= _MOST_ONES else ("一" * count, "幺" * count)
    return (form.format(*choice) for choice in choices)
