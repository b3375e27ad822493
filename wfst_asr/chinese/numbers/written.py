"""From spoken numbers to written ones, leaving words, names and rough numbers alone.

The grammar says what a run of numerals would be as a number, and how sure its context makes that.
A list of words with numerals in them protects 十分 and 九寨沟, and the caller's odds that each
character is written in digits settle the doubtful cases.
"""

import re
from collections.abc import Container, Iterator, Sequence
from enum import StrEnum
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from wfst_asr.chinese.numbers.matcher import Match

NUMERALS = "零〇○一幺二两三四五六七八九十百千万亿"
LONGEST_WORD = 8

_IN_RUN = NUMERALS + "几"
_START = re.compile(f"[{_IN_RUN}负]")
_RUN = re.compile(f"[{_IN_RUN}]*")
_STRETCH = re.compile(
    f"[{_IN_RUN}负点分之到至比半刻时秒块元米度毛角年月日初闰多岁加上减去乘除以等于]*"
)
_BEGINS_WORDS = "一两十百千万零"
_ROUGH = re.compile(
    "(?<![零〇○一幺二三四五六七八九点])(?:一、?两|两、?三|二、?三|三、?四|三五|四、?五|五、?六|六、?七|七、?八|八、?九)(?![零〇○一幺二三四五六七八九])"
)
_STEP = 2.5  # in log odds, from a character of a word to one of the number beside it


class Kind(StrEnum):
    SURE = "!"
    LIKELY = "+"
    COUNT = "#"
    """Surely a number, but one that people write either way."""
    DOUBTFUL = "?"
    UNLIKELY = "~"
    FRACTION = "/"
    CUT = "^"
    """Sure, and wins over longer matches."""
    UNCHANGED = "="
    KEPT = "-"
    """Unchanged, and wins over longer matches."""


_LEAST_ODDS = {Kind.LIKELY: -4.0, Kind.COUNT: -2.0, Kind.DOUBTFUL: -0.5, Kind.UNLIKELY: 0.5}


class Number(NamedTuple):
    """The characters from `start` to `end` are written as `text`."""

    start: int
    end: int
    text: str
    has_unit: bool


def find_numbers(
    text: str, odds: Sequence[float], protected: Container[str], pauses: Container[int] = ()
) -> Iterator[Number]:
    """`odds` has the log odds that each character is written in digits.

    A run of numerals that is not one number may be cut before the places in `pauses`.
    """
    finder, at, previous = _Finder(text, odds, protected, pauses), 0, -1
    ordinal_end, ordinal_wanted = -LONGEST_WORD, False
    while found := _START.search(text, at):
        start = found.start()
        match = finder.best(start)
        if match is None:
            at = finder.next_start(start)
            continue
        is_weak = match.kind in (Kind.COUNT, Kind.DOUBTFUL, Kind.UNLIKELY)
        wanted = finder.is_wanted(start, match) and not (is_weak and start == previous)
        if text[start - 1 : start] == "第" and match.output.isdigit():
            if start - ordinal_end <= 3:  # 第九条第四款 is written all one way
                wanted = ordinal_wanted
            ordinal_end, ordinal_wanted = match.end, wanted
        if wanted:
            previous = match.end
            parts = match.output.split("/")
            has_unit = match.context > 0 and text[match.end] not in NUMERALS
            yield Number(start, match.end, "/".join(reversed(parts)), has_unit)
        elif is_weak and (end := finder.run_end(start)) < match.end:
            at = end  # 三比五十公斤 is no score, but it does have a weight in it
            continue
        at = match.end


def splits_rough_number(text: str, place: int) -> bool:
    """Whether `place` is in the middle of one such as 七八个, 十七八岁 or 二、三十人."""
    return place > 0 and _ROUGH.match(text, place - 1) is not None


class _Finder(NamedTuple):
    text: str
    odds: Sequence[float]
    protected: Container[str]
    pauses: Container[int]

    def best(self, start: int) -> "Match | None":
        from wfst_asr.chinese.numbers.matcher import matches

        if self._ends_word_instead(start):
            return None
        last = _end(_STRETCH, self.text, start)
        found = matches("to_written", self.text, start, range(last + 1), last)
        whole = [m for m in found if m.context or not self._is_inside_run(m.end)]
        if firm := [m for m in whole if m.kind in (Kind.KEPT, Kind.CUT)]:
            return firm[0]
        whole = [m for m in whole if not self._is_broken_off(m)]
        cut = [m for m in found if self._is_inside_run(m.end) and self._may_cut(m.end)]
        if whole and cut and cut[0].end < whole[0].end and self._begins_word(cut[0].end, whole[0]):
            return cut[0]
        return max(whole[:1] + cut[:1], key=lambda match: match.end, default=None)

    def is_wanted(self, start: int, match: "Match") -> bool:
        if match.kind in (Kind.KEPT, Kind.UNCHANGED):
            return False
        if (
            self.text[start - 1 : start] == "数"
            and self.text[start] == "十"
            and self.odds[start] < 0
        ):
            return False  # 数十万
        after_comma = start > 1 and self.text[start - 1] == "、"
        if splits_rough_number(self.text, match.end) or (
            after_comma and splits_rough_number(self.text, start - 1)
        ):
            return False
        least = _LEAST_ODDS.get(Kind(match.kind))
        for first, end in self._words_over(start, match.end):
            # 十分 does not stop 十分钟, but 三元里 stops 三元, and so does a whole saying.
            beyond = end - match.end - match.context
            is_more = first < start or beyond > 0 or (beyond == 0 and end - first > 4)
            # A word of two characters may be there by chance, as 高三 is in 高三米.
            by_chance = end - first == 2 and first < start and self.odds[start] > 0
            if (is_more or least is not None) and not by_chance:
                return False
        odds = self.odds[start : match.end]
        return least is None or sum(odds) / len(odds) > least

    def run_end(self, start: int) -> int:
        return max(_end(_RUN, self.text, start), start + 1)

    def next_start(self, start: int) -> int:
        """After a place where no number starts: the end of its word or phrase, or of its run."""
        end = self.run_end(start)
        if self.text[start : start + 3] in ("百分之", "千分之"):
            return self.run_end(start + 3)
        ends = [last for first, last in self._words_over(start, start + 1) if first < start]
        ends += [at for at in range(start + 1, end) if at in self.pauses]
        ends += [at for at in range(start + 1, end) if self.text.startswith("百分之", at)]
        return min([end, *(at for at in ends if not splits_rough_number(self.text, at))])

    def _is_inside_run(self, place: int) -> bool:
        return _end(_RUN, self.text, place - 1) > place

    def _is_broken_off(self, match: "Match") -> bool:
        """Whether the number goes on in a way that no rule knows: 三点几, 五分之几."""
        return self.text.startswith(("点几", "分之"), match.end)

    def _may_cut(self, place: int) -> bool:
        if splits_rough_number(self.text, place):
            return False
        if place in self.pauses or self.text.startswith("百分之", place):
            return True
        ends = range(self.run_end(place) + 1, min(place + LONGEST_WORD, len(self.text)) + 1)
        return self.text[place] in _BEGINS_WORDS and any(
            self.text[place:end] in self.protected for end in ends
        )

    def _begins_word(self, place: int, whole: "Match") -> bool:
        """Whether the end of `whole` belongs to the next word: 三百一共, but not 三十一度."""
        if whole.context and whole.kind == Kind.SURE and place not in self.pauses:
            return False
        if place + 1 < whole.end:
            return False
        if self.text[place - 1] in "百千万":
            return True
        if self.text[place - 1] != "十" and self.text[place] != "一":
            return False  # the last digit of a string
        return self.odds[place - 1] - self.odds[place] > _STEP and self.odds[place] < 0

    def _ends_word_instead(self, start: int) -> bool:
        """Whether the run's first character belongs to the word before: 之一一九九八年."""
        if not self._is_inside_run(start + 1) or self.odds[start] > 0:
            return False
        rises = self.odds[start + 1] - self.odds[start] > _STEP and self.odds[start + 1] > -_STEP
        ends = (end for first, end in self._words_over(start, start + 1) if first < start)
        return rises and (start + 1 in self.pauses or start + 1 in ends)

    def _words_over(self, start: int, end: int) -> Iterator[tuple[int, int]]:
        for first in range(max(end - LONGEST_WORD, 0), start + 1):
            for last in range(end, min(first + LONGEST_WORD, len(self.text)) + 1):
                if self.text[first:last] in self.protected:
                    yield first, last


def _end(pattern: re.Pattern[str], text: str, start: int) -> int:
    found = pattern.match(text, start, start + 200)
    return found.end() if found else start
