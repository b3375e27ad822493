"""Spoken-form Chinese as people write it: with punctuation, and numbers in digits."""

import re
from collections.abc import Container, Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from wfst_asr.chinese.numbers.written import (
    LONGEST_WORD,
    NUMERALS,
    Bigrams,
    Number,
    NumberFinder,
    splits_rough_number,
)
from wfst_asr.chinese.punctuation import (
    ENDINGS,
    Delivery,
    PauseWeights,
    bar_hesitations,
    choose_marks,
)
from wfst_asr.chinese.text import HAN, has_han, simplify
from wfst_asr.chinese.text_network import MARKS, TOKEN, TextNetwork

# In seconds:
_PAUSE_PARTS_NUMBERS = 0.5  # as in 二十，三个人; but a telephone number is said in groups
_PAUSE_ENDS_NUMBER = 1.2
_PAUSE_ENDS_SENTENCE, _LONGEST_HESITATION = 2.5, 5.0
_SPACE = 0.2  # the pause that a space between phrases stands for

_PART_OF_CODE = re.compile("(?<![零幺一二三四五六七八九十百千万])[零幺一二三四五六七八九]{2,7}$")
_CODE = re.compile("[零幺一二三四五六七八九](?![十百千万])")
_NEW_NUMBER = re.compile("[幺一二两三四五六七八九十]|零[零幺一二三四五六七八九]{2}")
_TITLE = re.compile("《[^《》]{1,60}》")
_HESITATIONS = {"嗯", "呃", "然后", "就是", "但是", "因为", "所以", "而且", "如果"}
_LEAST_AFTER_NUMBER = 0.02  # the chance of a comma
_NUMERAL = re.compile(f"[{NUMERALS}]")
_GAP = re.compile(rf"(?<=[{HAN}])[^\S\t]+(?=[{HAN}])")
_ATOM = re.compile(rf"(?:[{HAN}]|[^\s{HAN}]+)[”’」』》）)]*\s*|\s+")
_OWN_MARK = re.compile(r"[，。？！、；：…]|[,.?!;:](?![0-9A-Za-z/])")
_CLOSED = re.compile(r"([，。？！、；：…,.?!;:][”’」』》）)]*|[“‘「『《（(]|\t)\s*$")


class Written(NamedTuple):
    """The words from `first` to before `end` are written as the one word `text`, and a mark."""

    first: int
    end: int
    text: str
    mark: str = ""


@dataclass(frozen=True, eq=False)
class Writer:
    network: TextNetwork
    pause_weights: PauseWeights
    protected: frozenset[str]
    lm: Bigrams

    def words(
        self,
        words: Sequence[str],
        pauses: Sequence[float] | None = None,
        fixed: Container[str] = (),
        delivery: Delivery | None = None,
    ) -> list[Written]:
        """A whole text. A number joins all of its words into one.

        `pauses` has the seconds of silence after each word, or NaN where that is not known. The
        numerals of a word in `fixed` are left alone.
        """
        if not words:
            return []
        silence = np.full(len(words), np.nan) if pauses is None else np.array(pauses, float)
        whole, ends = simplify("".join(words)), [0, *accumulate(map(len, words))]
        plain = [whole[a:b] for a, b in pairwise(ends)] if len(whole) == ends[-1] else words
        chances, digits = self.odds(plain)
        chances[np.ix_([word in _HESITATIONS for word in plain[:-1]] + [False], ENDINGS)] = -30
        marks = self._marks(chances, silence, delivery)
        masked = [
            _NUMERAL.sub("_", p) if w in fixed else p for w, p in zip(words, plain, strict=True)
        ]
        text, starts = _with_barriers(masked, marks, silence)
        odds = np.zeros(len(text))
        for start, of_word in zip(starts, digits, strict=True):
            odds[start : start + len(of_word)] = of_word
        marked = np.zeros(len(text))
        runs_on = np.fmin(chances[:, 0], -silence / _SPACE)  # in logs; also without a mark
        marked[starts] = np.append(1, -np.expm1(runs_on[:-1]).clip(max=-1e-9))
        finder = NumberFinder(text, odds.tolist(), marked.tolist(), self.protected, self.lm)
        numbers = list(finder.numbers())
        before_units = {number.end for number in numbers if number.has_unit}
        in_titles = {
            at for title in _TITLE.finditer(text) for at in range(title.start() + 1, title.end())
        }
        afters = {number.end: number.text for number in numbers}
        hours = {number.start for number in numbers if number.text.endswith("点")}
        for place, start in enumerate(starts[1:]):
            number = afters.get(start, "")
            if (
                _OWN_MARK.match(words[place + 1])
                or start in before_units
                or start in in_titles
                or (marks[place] == "、" and splits_rough_number(text, start))
                or (marks[place] and not silence[place] > 0 and self._in_saying(text, start))
            ):
                marks[place] = ""
            elif number.endswith("点"):
                marks[place] = "、" if start in hours else marks[place]
            elif number and text[start] == "一" and marked[start] > _LEAST_AFTER_NUMBER:
                marks[place] = marks[place] or "，"  # 30，一共 is easier to read.
        return [
            Written(first, end, written, "" if _CLOSED.search(written) else marks[end - 1])
            for first, end, written in _merged(words, starts, numbers)
        ]

    def line(self, line: str, punctuation: bool = True) -> str:
        """A line with marks inside gets no more there. One without Chinese is left as it is."""
        body = line.strip()
        chunks = _GAP.split(body)
        has_work = punctuation or len(chunks) > 1 or _NUMERAL.search(simplify(body))
        if not has_han(body) or not has_work:
            return line
        inside = punctuation and not _OWN_MARK.search(body[:-1])
        if len(chunks) > 2 and len(body) <= 4 * len(chunks):  # Spaces split it into words.
            words, pauses = chunks, None
        else:
            atoms = [_ATOM.findall(chunk) for chunk in (chunks if inside else [body])]
            words = [atom for chunk in atoms for atom in chunk]
            pauses = [pause for chunk in atoms for pause in [np.nan] * (len(chunk) - 1) + [_SPACE]]
        pieces = [""]
        for _, end, text, mark in self.words(words, pauses):
            is_marked = mark and (inside or (punctuation and end == len(words)))
            pieces += [_between(pieces[-1], text), text.rstrip() + mark if is_marked else text]
        return line.replace(body, "".join(pieces), 1)

    def odds(self, words: Sequence[str]) -> tuple[np.ndarray, list[np.ndarray]]:
        """Log probabilities of the marks after each word, and its characters' odds of digits."""
        found = [list(TOKEN.finditer(word)) for word in words]
        odds = self.network.read([token[0] for tokens in found for token in tokens])
        counts = [0, *accumulate(map(len, found))]
        marks = np.full((len(words), len(MARKS)), -30.0)
        marks[:, 0] = 0
        digits = [np.zeros(len(word)) for word in words]
        for place, (first, end) in enumerate(pairwise(counts)):
            if end > first or (end and place == len(words) - 1):
                marks[place] = odds.marks[end - 1]
            digits[place][[token.start() for token in found[place]]] = odds.digits[first:end]
        return marks, digits

    def _in_saying(self, text: str, place: int) -> bool:
        """Shorter protected words straddle two clauses by chance."""
        return any(
            text[first:end] in self.protected
            for first in range(max(place - LONGEST_WORD, 0), place)
            for end in range(max(place + 1, first + 4), min(first + LONGEST_WORD, len(text)) + 1)
        )

    def _marks(
        self, chances: np.ndarray, pauses: np.ndarray, delivery: Delivery | None
    ) -> list[str]:
        known = np.isfinite(pauses)
        known[-1] = False
        seconds = np.nan_to_num(pauses)
        # Where only the pauses are known, the word before each is taken to be drawn out.
        heard = delivery or Delivery(np.sign(seconds), np.zeros(len(seconds)))
        read = chances.copy()
        chances[known] = self.pause_weights.weigh(chances, seconds, heard)[known]
        limits = np.where(
            bar_hesitations(chances, read, heard.doubt), _LONGEST_HESITATION, _PAUSE_ENDS_SENTENCE
        )
        return choose_marks(chances, known & (seconds >= limits), delivery is not None)


def _with_barriers(words: list[str], marks: list[str], pauses: np.ndarray) -> tuple[str, list[int]]:
    """The words as one text, with a space where no number can go on, and where each one starts."""
    pieces, recent = [], ""
    for word, following, mark, pause in zip(words, [*words[1:], ""], marks, pauses, strict=True):
        recent = (recent + word)[-12:]
        in_code = _PART_OF_CODE.search(recent) and _CODE.match(following)
        may_be_two = _NUMERAL.match(recent[-1:]) and _NEW_NUMBER.match(following) and not in_code
        limit = _PAUSE_PARTS_NUMBERS if mark and may_be_two else _PAUSE_ENDS_NUMBER
        if (mark or may_be_two) and pause >= limit:
            word, recent = word + " ", ""
        pieces.append(word)
    return "".join(pieces), [0, *accumulate(map(len, pieces[:-1]))]


def _between(before: str, after: str) -> str:
    """Two numbers in a row must not read as one."""
    return " " if before[-1:].isdigit() and after[:1].isdigit() else ""


def _merged(
    words: Sequence[str], starts: list[int], numbers: list[Number]
) -> Iterator[tuple[int, int, str]]:
    pending, first = numbers[::-1], 0
    while first < len(words):
        end, own = first + 1, []
        while pending and pending[-1].start < starts[end - 1] + len(words[end - 1]):
            own.append(pending.pop())
            while end < len(words) and starts[end] < own[-1].end:
                end += 1
        text = "".join(words[first:end])
        for start, stop, written, _ in reversed(own):
            span = slice(start - starts[first], stop - starts[first])
            # 三點五萬 keeps its own 萬.
            script = str.maketrans(simplify(text[span]), text[span])
            head, tail = text[: span.start], text[span.stop :]
            text = head + written.translate(script) + _between(written, tail) + tail
        yield first, end, text
        first = end
