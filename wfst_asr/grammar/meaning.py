"""What a recognised sentence means: the rules and tags on its best path through the grammar.

The decoding graph has merged and moved the grammar's arcs, so the words are matched again
against the arcs as they were laid, which still carry marks.
"""

import heapq
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from itertools import count
from typing import Any, NamedTuple

from wfst_asr.grammar import builtin
from wfst_asr.grammar.entries import Entry

SLOT = "slot "
"""With a slot's name, the word that stands for its entries. No real word has a space."""


class Mark(Enum):
    OPEN = auto()
    OPEN_ALONE = auto()  # The rule is a whole alternative of the one that calls it.
    CLOSE = auto()
    TAIL = auto()  # A right-recursive call, which ends where its caller does.
    HEAD = auto()  # A left-recursive call has ended, which began where its caller did.
    TOKEN = auto()
    TAG = auto()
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

    def meaning(self, words: Sequence[str], fillings: Mapping[str, Filling]) -> Meaning:
        """Of equally likely paths, the one that comes first in the grammar."""
        words, order = tuple(words), count(1)
        agenda: list[tuple[float, int, int, int, _Trail]] = [(0.0, 0, 0, 0, None)]
        done = set()
        while agenda:
            cost, _, place, state, trail = heapq.heappop(agenda)
            if (place, state) == (len(words), 1):
                return _Reader(self._join, self._builtin_rules).read(_marks(trail))
            if (place, state) not in done:
                done.add((place, state))
                for arc, end, entry, extra in self._moves(state, words, place, fillings):
                    step = (end, arc.target, (arc, entry, end - place, trail))
                    heapq.heappush(agenda, (cost + arc.cost + extra, next(order), *step))
        return Meaning(None, {}, ())

    def _moves(
        self, state: int, words: tuple[str, ...], place: int, fillings: Mapping[str, Filling]
    ) -> Iterator[tuple[Arc, int, Entry | None, float]]:
        for word in ("", *words[place : place + 1]):
            for arc in self._leaving.get((state, word), ()):
                yield arc, place + bool(word), None, 0.0
        for arc in self._leaving.get((state, SLOT), ()):
            filling = fillings[arc.word.removeprefix(SLOT)]
            for end in range(place + 1, len(words) + 1):
                if found := filling.get(words[place:end]):
                    yield arc, end, *found


def _marks(trail: _Trail) -> list[tuple[Mark, str]]:
    """Those of a path, in order."""
    backwards: list[tuple[Mark, str]] = []
    while trail:
        arc, entry, words, trail = trail
        backwards += reversed(_listed(arc.after))
        backwards += [(Mark.WORD, "")] * words
        if entry:
            backwards += [] if entry.tag is None else [(Mark.TAG, entry.tag)]
            backwards.append((Mark.TOKEN, entry.typed or entry.text))
        backwards += _listed(arc.before)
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
                yield Span(name, value, words, slice(match.first_word, match.end_word))
