"""From spoken numbers to written ones, leaving words, names and rough numbers alone.

The grammar offers every number that could start at each numeral. They compete in a lattice with
the words of a language model, and with leaving a whole run of numerals as it is. A number is
written in digits if no other reading of its characters comes close, and if that is usual.
"""

import re
from collections import defaultdict
from collections.abc import Container, Iterator, Sequence
from dataclasses import dataclass
from enum import StrEnum
from math import inf, log
from typing import TYPE_CHECKING, NamedTuple, Protocol

if TYPE_CHECKING:
    from wfst_asr.chinese.numbers.matcher import Match

NUMERALS = "零〇○一幺二两三四五六七八九十百千万亿"
LONGEST_WORD = 8
NUMBER, NOTHING = "<number>", ""
"""To the language model: any number, and a history that says nothing."""

_N = f"[{NUMERALS}几]"
_START = re.compile(f"{_N}|[负洞拐](?=[{NUMERALS}洞拐])")
_CLUSTER = re.compile(f"(?:{_START.pattern})(?:.{{0,5}}(?:{_START.pattern}))*")
_RUN = re.compile(f"{_N}(?:(?:点|分之|兆|[洞拐]+)?{_N}){{0,200}}(?:点半)?")
_STRETCH = re.compile(
    f"[{NUMERALS}几负点分之到至比半刻时秒块元米度毛角年月日初闰多岁加上减去乘除以等于兆洞拐]{{0,48}}"
)
_ROUGH = re.compile(
    "(?<![零〇○一幺二三四五六七八九点])(?:一、?[两二]|两、?三|二、?三|三、?四|三五|四、?五|五、?六|六、?七|七、?八|八、?九)(?![零〇○一幺二三四五六七八九])"
)
_TAKES_NO_UNIT = re.compile("[%‰点]$|[:块元米度]")
_LOOSE_END = re.compile("[点百千万块元米度][一二三四五六七八九]{1,2}$|点十.?$|.一$")
_NAMES = re.compile("[第A-Za-z]")  # What follows names a thing, and needs no unit.
_MAGNITUDES = "百千万亿"
_CONTEXT = 5  # characters on each side of a cluster of numerals

# In nats, tuned on the sentences of `make bench-written-boundaries` that are for tuning:
_CHARACTER = 1.3  # of a number
_UNREAD, _UNREAD_CHARACTER = 8.5, 2.5  # a run of numerals that is left as it is
_UNKNOWN_WORD, _UNKNOWN_CHARACTER = 17.5, 1.5  # The longer such a word, the less likely by chance.
_CUE_BEFORE, _CUE_AFTER = 3.0, 1.5  # gained where a rule knows the words around a number
_KEPT, _RARE = 5.0, 16.0
_LOOSE = 6.5  # for a last numeral with no unit after it, which may well begin the next word
_AFTER_NUMBER, _AFTER_WHOLE, _AFTER_POINT = 10.5, 2.5, 4.0  # for a number that starts inside a run
_INSIDE_WORD = 1.0
_MARGIN = 4.0  # by which a number must beat every other reading

_ODDS_WEIGHT, _MOST_ODDS = 0.4, 4.0  # of the network's odds of digits
_MARK_WEIGHT, _LEAST_CHANCE = 0.2, 3e-4  # of a mark after a number that has no unit


class Kind(StrEnum):
    """How readily people write a reading in digits."""

    SURE = "!"
    LIKELY = "+"
    COUNT = "#"
    DOUBTFUL = "?"
    UNLIKELY = "~"
    RARE = "^"
    """Seldom what was meant, as 2.3 is in 两点三楼."""
    FRACTION = "/"
    UNCHANGED = "="
    KEPT = "-"
    """Unchanged, and likelier than other readings."""


_LEAST_ODDS = {Kind.LIKELY: -4.0, Kind.COUNT: -2.0, Kind.DOUBTFUL: -0.5, Kind.UNLIKELY: 0.5}
_WEAK = (Kind.COUNT, Kind.DOUBTFUL, Kind.UNLIKELY)
_LEAST_ODDS |= {Kind.UNCHANGED: inf, Kind.KEPT: inf, Kind.RARE: inf}


class Bigrams(Protocol):
    def __contains__(self, word: str) -> bool: ...

    def cost(self, history: str, word: str) -> float: ...


class Number(NamedTuple):
    """The characters from `start` to `end` are written as `text`."""

    start: int
    end: int
    text: str
    has_unit: bool


class _Arc(NamedTuple):
    """A reading of some characters. The LM predicts it as `word`, and goes on from `history`."""

    start: int
    end: int
    cost: float
    word: str
    history: str
    match: "Match | None" = None


@dataclass(frozen=True)
class NumberFinder:
    """`odds` has the log odds that each character is written in digits. `marks` has the chance of a
    mark or a pause before each; it is 0 inside a word.

    `protected` are words with numerals in them, such as 十分 and 九寨沟.
    """

    text: str
    odds: Sequence[float]
    marks: Sequence[float]
    protected: Container[str]
    lm: Bigrams

    def numbers(self) -> Iterator[Number]:
        text, last, was_wanted = self.text, None, False
        for arc, match in self._chosen():
            wanted = self._is_wanted(arc)
            if last and self._are_alike(last, arc):
                wanted = was_wanted and match.kind not in (Kind.RARE, Kind.KEPT)
            elif self._is_inside_run(arc.start):  # 9点三叔来, 500一晚, 一点十三香
                is_bare = match.kind == Kind.LIKELY and not match.context and match.output.isdigit()
                wanted &= not (is_bare or match.kind in _WEAK or match.output == "1")
            if wanted:
                has_unit = match.context > 0 and text[arc.end] not in NUMERALS
                yield Number(arc.start, arc.end, "/".join(match.output.split("/")[::-1]), has_unit)
            last, was_wanted = arc, wanted

    def _chosen(self) -> Iterator[tuple[_Arc, "Match"]]:
        for cluster in _CLUSTER.finditer(self.text):
            starts = (at for at in range(*cluster.span()) if _START.match(self.text, at))
            readings = [arc for start in starts for arc in self._readings(start)]
            if any(map(self._is_wanted, readings)):
                first = max(cluster.start() - _CONTEXT, 0)
                last = min(cluster.end() + _CONTEXT, len(self.text))
                arcs = [*readings, *self._words(first, last, readings)]
                for arc, rivals in self._best(arcs, first, last):
                    if arc.match and not any(self._differ(arc, rival) for rival in rivals):
                        yield arc, arc.match

    def _are_alike(self, last: _Arc, arc: _Arc) -> bool:
        """第九条第四款 is written all one way, and so is 九点十点."""
        text = self.text
        if text[last.end - 1] == text[arc.end - 1] == "点":
            return arc.start - last.end <= 1
        ordinals = text[last.start - 1] == text[arc.start - 1] == "第"
        return ordinals and arc.start - last.end <= 3

    def _is_wanted(self, arc: _Arc) -> bool:
        text, (start, end, *_, match) = self.text, arc
        after_comma = text[start - 1 : start] == "、" and splits_rough_number(text, start - 1)
        if not match or after_comma or splits_rough_number(text, end):
            return False
        odds = [self.odds[at] for at in range(start, end) if at < end - 1 or text[at] != "点"]
        return sum(odds) / len(odds) > _LEAST_ODDS.get(Kind(match.kind), -inf)

    def _readings(self, start: int) -> Iterator[_Arc]:
        """For each end, that of the earliest rule; and the rest of the run, unread."""
        from wfst_asr.chinese.numbers.matcher import LONGEST, matches

        text, last = self.text, _end(_STRETCH, self.text, start)
        length = _end(_RUN, text, start) - start
        found = (
            matches("to_written", text, start, range(last + 1), last) if length < LONGEST else []
        )
        for end, match in {match.end: match for match in reversed(found)}.items():
            kind, said = Kind(match.kind), text[start:end]
            cost = (
                _CHARACTER * len(said) + _RARE * (kind == Kind.RARE) - _KEPT * (kind == Kind.KEPT)
            )
            if kind not in (Kind.KEPT, Kind.UNCHANGED):
                odds = (min(max(odds, -_MOST_ODDS), _MOST_ODDS) for odds in self.odds[start:end])
                cost -= _ODDS_WEIGHT * sum(odds)
            if kind in (Kind.SURE, Kind.LIKELY, Kind.COUNT):
                cost -= _CUE_BEFORE * match.has_lead + _CUE_AFTER * (match.context > 0)
            following = text[end : end + 1]
            is_cued = (
                match.context
                or (match.has_lead and not said.endswith("一"))
                or _NAMES.search(text, max(start - 1, 0), start)
            )
            may_run_on = following.isalpha() and not following.isascii() and following != "的"
            if may_run_on and not is_cued:
                cost -= _MARK_WEIGHT * log(self.marks[end] + _LEAST_CHANCE)
                is_price = following == "一" and "点" not in said  # as in 两万三一平米
                cost += _LOOSE * bool(_LOOSE_END.search(said) and not is_price)
            cost += _LOOSE * (said == "十" and following == "一")
            is_whole = kind == Kind.RARE or _TAKES_NO_UNIT.search(match.output)
            yield _Arc(start, end, cost, NUMBER, NOTHING if is_whole else NUMBER, match)
            if said == "一":  # It is also "a" and "as soon as".
                yield _Arc(start, end, 0.0, said, said, match)
        if length:
            yield _Arc(start, start + length, _UNREAD + _UNREAD_CHARACTER * length, NUMBER, NUMBER)

    def _words(self, first: int, last: int, readings: list[_Arc]) -> Iterator[_Arc]:
        """The LM's quantities, such as 三个 and 第一, are left to the grammar."""
        text = self.text
        in_run = {at for run in _RUN.finditer(text, first, last) for at in range(*run.span())}
        counts = {arc.start for arc in readings if arc.match and arc.match.context}
        overruled = {span for arc in readings for span in self._overruled(arc)}
        for start in range(first, last):
            is_count = (
                start in counts
                or (text[start - 1 : start] == "第" and start in in_run)
                or (text[start] in "第是有了的为在" and start + 1 in in_run)
                or (text[start] in _MAGNITUDES and start - 1 in in_run)
            )
            for end in range(start + 1, min(start + LONGEST_WORD, last) + 1):
                word = text[start:end]
                is_quantity = {start, end - 1} <= in_run or (is_count and len(word) > 1)
                is_protected = word in self.protected
                if (start, end) in overruled or (is_quantity and not is_protected):
                    continue
                if word in self.lm:
                    yield _Arc(start, end, 0.0, word, word)
                if is_protected or (len(word) == 1 and word not in self.lm):
                    cost = _UNKNOWN_WORD - _UNKNOWN_CHARACTER * len(word)
                    yield _Arc(start, end, cost, NOTHING, NOTHING)

    def _overruled(self, arc: _Arc) -> Iterator[tuple[int, int]]:
        """Spans that are no words, since a rule has seen more: 十分 in 十分钟, and 万人次."""
        start, stop, *_, match = arc
        if not match or match.kind == Kind.RARE:
            return
        for at in range(start, stop):
            if self.text[at] in _MAGNITUDES and (
                match.context if at > start else "%" in match.output
            ):
                yield from ((at, end) for end in range(stop, at + LONGEST_WORD + 1))
            elif match.kind == Kind.SURE and (match.has_lead or (at == start and match.context)):
                yield from ((at, end) for end in range(stop, min(stop + match.context, at + 4) + 1))

    def _best(self, arcs: list[_Arc], first: int, last: int) -> Iterator[tuple[_Arc, list[_Arc]]]:
        """The arcs of the best path, each with those beside it whose paths are nearly as good."""
        starting: dict[int, list[tuple[_Arc, float]]] = defaultdict(list)
        ending: dict[int, list[_Arc]] = defaultdict(list)
        arcs = sorted((arc for arc in arcs if arc.end <= last), key=lambda arc: arc.start)
        origin = _Arc(first, first, 0.0, NOTHING, NOTHING)
        ending[first], before, total = [origin], {origin: 0.0}, dict[_Arc, float]()
        for arc in arcs:
            ways = (before[other] + self._step(other, arc) for other in ending[arc.start])
            before[arc] = min(ways, default=inf)
            ending[arc.end].append(arc)
        for arc in reversed(arcs):
            ways = (self._step(arc, other) + after for other, after in starting[arc.end])
            after = min(ways, default=0.0 if arc.end == last else inf)
            starting[arc.start].append((arc, after))
            total[arc] = before[arc] + after
        best, done = min(total.values()), first
        near = [arc for arc in arcs if total[arc] < best + _MARGIN]
        for arc in near:
            if arc.start == done and total[arc] < best + 1e-6:
                yield arc, [own for own in near if arc.start < own.end and own.start < arc.end]
                done = arc.end

    def _step(self, last: _Arc, arc: _Arc) -> float:
        text, at, history = self.text, arc.start, last.history
        cost, is_number = arc.cost, arc.word == NUMBER
        cost += log(max(1 - self.marks[at], 0.02)) if self.marks[at] else _INSIDE_WORD
        if (last.word == NUMBER or last.match) and _START.match(text, at):
            is_next = history == NOTHING and arc.match  # as after 两点 or 20%
            if (is_number and not is_next) or text[at] == "几" or splits_rough_number(text, at):
                cost += _AFTER_NUMBER
            cost += _AFTER_WHOLE * bool(is_number and is_next)
            history = NOTHING  # The LM has numbers in pieces, and would expect another piece.
        elif is_number and text[at - 1] == "点" and self._is_inside_run(at):
            cost += _AFTER_POINT
        return cost + (self.lm.cost(history, arc.word) if arc.word else 0.0)

    def _differ(self, number: _Arc, other: _Arc) -> bool:
        """Whether they disagree on a value. 三到五 agrees with 三, 到 and 五."""
        shared = self.text[max(number.start, other.start) : min(number.end, other.end)]
        edges = {number.start, number.end} ^ {other.start, other.end}
        is_cut_otherwise = not other.match or any(map(self._is_inside_run, edges))
        return is_cut_otherwise and _START.search(shared) is not None

    def _is_inside_run(self, place: int) -> bool:
        return any(_end(_RUN, self.text, at) > place for at in range(max(place - 2, 0), place))


def splits_rough_number(text: str, place: int) -> bool:
    """Whether `place` is in the middle of one such as 七八个, 十七八岁 or 二、三十人."""
    return place > 0 and _ROUGH.match(text, place - 1) is not None


def _end(pattern: re.Pattern[str], text: str, start: int) -> int:
    found = pattern.match(text, start)
    return found.end() if found else start
