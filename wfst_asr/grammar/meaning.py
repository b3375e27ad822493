"""What a recognised sentence means: the rules and tags on its best path through the grammar.

The decoding graph has merged and moved the grammar's arcs, so the words are matched again
against the arcs as they were laid, which still carry marks.
"""

import heapq
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from itertools import accumulate, count
from typing import Any, NamedTuple

from wfst_asr.grammar import builtin
from wfst_asr.grammar.entries import Entry
from wfst_asr.grammar.rules import is_within

SLOT = "slot "
"""With a slot's name, the word that stands for its entries. No real word has a space."""
FREE = SLOT + builtin.TEXT
_FREE_COST = 100.0  # of a word, so that only what the grammar lacks is free speech


class Mark(Enum):
    OPEN = auto()
    OPEN_ALONE = auto()  # The rule is a whole alternative of the one that calls it.
    CLOSE = auto()
    TAIL = auto()  # A right-recursive call, which ends where its caller does.
    HEAD = auto()  # A left-recursive call has ended, which began where its caller did.
    TOKEN = auto()
    TAG = auto()
    RANGE = auto()  # The number that is about to close must be in it.
    WORD = auto()  # One recognised word has been passed.


Marks = tuple[Mark, str, "Marks"] | None
"""A linked list from the innermost mark outwards, so that arcs share all they can."""

Filling = Mapping[tuple[str, ...], tuple[Entry, float]]
"""A slot's entries and their costs, by their words."""

Join = Callable[[Iterable[str]], str]


class Arc(NamedTuple):
    word: str
    source: int
    target: int
    cost: float
    before: Marks
    after: Marks


class Span(NamedTuple):
    """One use of a rule: its value, its `text` as the user wrote it, and its recognised words."""

    name: str
    value: Any
    text: str
    words: slice


class Meaning(NamedTuple):
    intent: str | None
    slots: dict[str, Any]
    tags: tuple[str, ...]
    spans: tuple[Span, ...] = ()


_Trail = tuple[Arc, Entry | None, int, "_Trail"] | None  # with the number of the arc's words


class Interpreter:
    def __init__(self, arcs: Iterable[Arc], join: Join, builtin_rules: str = "chinese"):
        """`join` makes one text of several tokens."""
        self._join, self._builtin_rules = join, builtin_rules
        self._leaving: dict[tuple[int, str], list[Arc]] = defaultdict(list)
        for arc in arcs:
            self._leaving[arc.source, SLOT if arc.word.startswith(SLOT) else arc.word].append(arc)

    def meaning(
        self, words: Sequence[str], fillings: Mapping[str, Filling], longest: int = 1
    ) -> Meaning:
        """So many of `words` at the `longest` may make one word of the grammar."""
        return self._reader().read(_marks(self._best(words, fillings, longest)))

    def tokens(
        self, words: Sequence[str], fillings: Mapping[str, Filling], longest: int = 1
    ) -> list[tuple[str, int]]:
        """The sentence as it was typed, and the number of words up to each token's end."""
        marks = _marks(self._best(words, fillings, longest))
        ends = accumulate(kind is Mark.WORD for kind, _ in marks)
        return [
            (text, end) for (kind, text), end in zip(marks, ends, strict=True) if kind is Mark.TOKEN
        ]

    def free_texts(
        self, words: Sequence[str], fillings: Mapping[str, Filling], longest: int = 1
    ) -> Iterator[str]:
        trail = self._best(words, fillings, longest)
        while trail:
            arc, entry, _, trail = trail
            if entry and arc.word == FREE:
                yield entry.text

    def _reader(self) -> "_Reader":
        return _Reader(self._join, self._builtin_rules)

    def _best(self, words: Sequence[str], fillings: Mapping[str, Filling], longest: int) -> _Trail:
        """Of equally likely paths, the one that comes first in the grammar."""
        words, order = tuple(words), count(1)
        agenda: list[tuple[float, int, int, int, _Trail]] = [(0.0, 0, 0, 0, None)]
        done = set()
        while agenda:
            cost, _, place, state, trail = heapq.heappop(agenda)
            if trail and (after := trail[0].after) and not self._is_in_range(after, trail):
                continue
            if (place, state) == (len(words), 1):
                return trail
            if (place, state) not in done:
                done.add((place, state))
                for arc, end, entry, extra in self._moves(state, words, place, fillings, longest):
                    step = (end, arc.target, (arc, entry, end - place, trail))
                    heapq.heappush(agenda, (cost + arc.cost + extra, next(order), *step))
        return None

    def _is_in_range(self, after: Marks, trail: _Trail) -> bool:
        if all(kind is not Mark.RANGE for kind, _ in _listed(after)):
            return True
        (reader := self._reader()).read(_marks(trail))
        return reader.is_in_range

    def _moves(
        self,
        state: int,
        words: tuple[str, ...],
        place: int,
        fillings: Mapping[str, Filling],
        longest: int,
    ) -> Iterator[tuple[Arc, int, Entry | None, float]]:
        for end in range(place, min(place + longest, len(words)) + 1):
            for arc in self._leaving.get((state, "".join(words[place:end])), ()):
                yield arc, end, None, 0.0
        for arc in self._leaving.get((state, SLOT), ()):
            for end in range(place + 1, len(words) + 1):
                if arc.word == FREE:
                    said = Entry(self._join(words[place:end]), 0)
                    yield arc, end, said, _FREE_COST * (end - place)
                elif found := fillings[arc.word.removeprefix(SLOT)].get(words[place:end]):
                    yield arc, end, *found


def _marks(trail: _Trail) -> list[tuple[Mark, str]]:
    """Those of a path, in order."""
    backwards: list[tuple[Mark, str]] = []
    while trail:
        arc, entry, words, trail = trail
        backwards += reversed(_listed(arc.after))
        if entry:
            backwards += [] if entry.tag is None else [(Mark.TAG, entry.tag)]
            backwards.append((Mark.TOKEN, entry.typed or entry.text))
        backwards += [(Mark.WORD, "")] * words + _listed(arc.before)
    return backwards[::-1]


def _listed(marks: Marks) -> list[tuple[Mark, str]]:
    found = []
    while marks:
        kind, text, marks = marks
        found.append((kind, text))
    return found


@dataclass
class _Match:
    """A rule and the tokens that it covers. `value` is set by a tag or a built-in rule."""

    rule: str
    opening: Mark
    start: int
    first_word: int
    end: int = 0
    end_word: int = 0
    value: Any = None


@dataclass
class _Reader:
    join: Join
    builtin_rules: str
    tokens: list[str] = field(default_factory=list)
    tags: list[str] = field(default_factory=list)
    stack: list[_Match] = field(default_factory=list)
    matches: list[_Match] = field(default_factory=list)
    words: int = 0
    is_in_range: bool = True

    def read(self, marks: Iterable[tuple[Mark, str]]) -> Meaning:
        for kind, text in marks:
            if kind is Mark.TOKEN:
                self.tokens.append(text)
            elif kind is Mark.WORD:
                self.words += 1
            elif kind is Mark.TAG:
                self.tags.append(text)
                for match in self.stack[-1:]:
                    match.value = text
            elif kind is Mark.RANGE:
                number = builtin.rule_set(self.builtin_rules).values[self.stack[-1].rule]
                said = self.join(self.tokens[self.stack[-1].start :])
                self.is_in_range &= is_within(number(said), text)
            elif kind is Mark.HEAD:
                caller, end = self.stack[-1], len(self.tokens)
                self.matches.append(replace(caller, rule=text, end=end, end_word=self.words))
                caller.value = None
            elif kind is Mark.CLOSE:
                while self._close().opening is Mark.TAIL:
                    pass
            else:
                self.stack.append(_Match(text, kind, len(self.tokens), self.words))
        intent = self.matches.pop().rule if self.matches else None
        spans = tuple(self._spans(intent))
        values: dict[str, list[Any]] = {}
        for span in spans:
            values.setdefault(span.name, []).append(span.value)
        slots = {name: found[0] if len(found) == 1 else found for name, found in values.items()}
        return Meaning(intent, slots, tuple(self.tags), spans)

    def _close(self) -> _Match:
        match = self.stack.pop()
        match.end, match.end_word = len(self.tokens), self.words
        values = builtin.rule_set(self.builtin_rules).values if builtin.owns(match.rule) else {}
        if evaluate := values.get(match.rule):
            match.value = evaluate(self.join(self.tokens[match.start :]))
            # The public rule has no entry among the slots, so it cannot stand for the value.
            if match.opening is Mark.OPEN_ALONE and len(self.stack) > 1:
                self.stack[-1].value = match.value
                return match
        if match.rule.split()[-1].startswith("_") and self.stack and match.value is not None:
            self.stack[-1].value = match.value  # A helper has no slot of its own.
        if evaluate or not builtin.owns(match.rule):
            self.matches.append(match)
        return match

    def _spans(self, intent: str | None) -> Iterator[Span]:
        covered = {intent: len(self.tokens)}
        for match in sorted(self.matches, key=lambda match: (match.start, -match.end)):
            tokens = self.tokens[match.start : match.end]
            words = tokens[0] if len(tokens) == 1 else self.join(tokens)  # An entry stays as typed.
            value = words if match.value is None else match.value
            # Of a rule within itself only the outermost counts, and one that matched nothing not.
            if match.start >= covered.get(match.rule, 0) and value != "":
                covered[match.rule] = match.end
                is_builtin = builtin.owns(match.rule)
                name = match.rule.replace(" ", ".") if is_builtin else match.rule.split()[-1]
                if not name.startswith("_"):
                    yield Span(name, value, words, slice(match.first_word, match.end_word))
