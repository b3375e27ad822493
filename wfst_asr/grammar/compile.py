"""JSGF grammars and phrase lists, compiled to word acceptors."""

import logging
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping
from itertools import chain, count
from math import log
from pathlib import Path
from typing import NamedTuple

import pynini

from wfst_asr.chinese.text import has_han
from wfst_asr.grammar.builtin import TEXT
from wfst_asr.grammar.entries import SLASH
from wfst_asr.grammar.meaning import SLOT, Arc, Mark, Marks
from wfst_asr.grammar.rules import (
    Choice,
    Expansion,
    Reference,
    Repeat,
    Series,
    Slashed,
    Tagged,
    Token,
    find_recursion,
)
from wfst_asr.grammar.user_grammar import Grammar
from wfst_asr.io.errors import InputError, in_file, require

logger = logging.getLogger(__name__)

DEFAULT_DEPTH = 3
MAX_DEPTH = 100

Split = Callable[[str], list[str]]

_EVEN_ODDS = log(2)


def read_grammar(path: str | Path, split: Split, depth: int = DEFAULT_DEPTH) -> pynini.Fst:
    """The word acceptor of a grammar without slots. `split` turns a token or a phrase into words.

    Left and right recursion are exact. Self-embedding rules nest up to `depth` times.
    """
    grammar = Grammar.read(path)
    for name, use in grammar.undefined_rules.items():
        raise InputError(f"rule <{name}> is not defined", use.source or path, use.line)
    return expand(grammar, split, depth)[0]


def expand(
    grammar: Grammar, split: Split, depth: int = DEFAULT_DEPTH, empty: Collection[str] = ()
) -> tuple[pynini.Fst, list[Arc]]:
    """The acceptor, and its arcs with what they mean. A slot is one word, unless it is `empty`."""
    require(0 <= depth <= MAX_DEPTH, f"the grammar depth must be from 0 to {MAX_DEPTH}")
    expander, source = _Expander(grammar, split, depth, empty), grammar.source
    arcs = expander.expand()
    if not _fits_without_epsilons(arcs, grammar.max_size):
        raise expander.too_large()
    fst = _to_acceptor(arcs)
    if fst.num_states() == 0:
        cause = f" within a depth of {depth}" if expander.cut_short else ""
        cause += "".join(f" while <{name}> is empty" for name in sorted(empty)[:1])
        raise InputError(f"accepts no sentence{cause}", source)
    if expander.cut_short:
        names = " ".join(f"<{name}>" for name in sorted(expander.cut_short)[:5])
        logger.warning("%s: self-embedding of %s is followed to depth %d", source, names, depth)
    return fst, arcs


class _Span(NamedTuple):
    """Between two states. The first arc there takes `cost` and `before`, and the last `after`."""

    source: int
    target: int
    cost: float = 0.0
    before: Marks = None
    after: Marks = None


class _Task(NamedTuple):
    """Lay `node` over a span. `loops` has the ends of each rule in its recursive group."""

    node: Expansion
    span: _Span
    depth: int
    loops: Mapping[str, tuple[int, int]]


class _Expander:
    """Writes rules out in place, between states 0 and 1.

    No expansion leads back into its source or out of its target, so that alternatives can
    share both. Loops get states of their own.
    """

    def __init__(self, grammar: Grammar, split: Split, depth: int, empty: Collection[str]):
        self.rules, self.start = grammar.rules
        self.source, self.max_size = grammar.source, grammar.max_size
        self.silent = "PZS" if grammar.templates else "PZ"  # Templates also match typed signs.
        self.split, self.depth, self.empty = split, depth, empty
        self.recursion = find_recursion(self.rules)
        self.alone = {node for body in self.rules.values() for node in _lone_references(body)}
        self.new_state = count(2).__next__
        self.arcs: list[Arc] = []
        self.words: dict[str, list[str]] = {}
        self.cut_short: set[str] = set()

    def expand(self) -> list[Arc]:
        pending, size = [_Task(self.start, _Span(0, 1), 0, {})], 0
        while pending:
            tasks = list(self._lay(pending.pop()))
            pending += reversed(tasks)
            size += len(tasks)
            if max(size, len(self.arcs)) > self.max_size:
                raise self.too_large()
        return self.arcs

    def too_large(self) -> InputError:
        cure = f"lower the depth ({self.depth}) or " if self.recursion.embedded else ""
        message = f"expands past the limit of {self.max_size:,} arcs; {cure}simplify it"
        return InputError(message, self.source)

    def _lay(self, task: _Task) -> Iterator[_Task]:
        node, span, depth, loops = task
        source, target, cost, before, after = span
        match node:
            case Slashed():
                yield _Task(self._with_choice(node), span, depth, loops)
            case Token(text):
                words = self._words(node) or [""]
                span = _Span(source, target, cost, before, (Mark.TOKEN, text, after))
                for word, step in zip(words, self._steps(span, len(words)), strict=True):
                    self.arcs.append(Arc(word, *step))
            case Series(()):
                self._link(*span)
            case Series(parts):
                for part, step in zip(parts, self._steps(span, len(parts)), strict=True):
                    yield _Task(part, step, depth, loops)
            case Choice(options):
                for option, extra in options:
                    own = _Span(source, target, cost + extra, before, after)
                    yield _Task(option, own, depth, loops)
            case Tagged(body, tags):
                for tag in reversed(tags):
                    after = (Mark.TAG, tag, after)
                yield _Task(body, span._replace(after=after), depth, loops)
            case Repeat(body):
                start, end = self.new_state(), self.new_state()
                self._link(source, start, cost, before)
                self._link(end, start, _EVEN_ODDS)
                self._link(end, target, _EVEN_ODDS, None, after)
                yield _Task(body, _Span(start, end), depth, loops)
            case Reference(rule) if node in self.recursion.left:
                self._link(loops[rule][1], target, cost, (Mark.HEAD, rule, None), after)
            case Reference(rule) if node in self.recursion.right:
                self._link(source, loops[rule][0], cost, after, (Mark.TAIL, rule, None))
            case Reference(rule):
                opening = Mark.OPEN_ALONE if node in self.alone else Mark.OPEN
                after = (Mark.CLOSE, "", after)
                after = (Mark.RANGE, node.within, after) if node.within else after
                span = _Span(source, target, cost, (opening, rule, before), after)
                yield from self._call(rule, span, depth + (node in self.recursion.embedded))

    def _call(self, rule: str, span: _Span, depth: int) -> Iterator[_Task]:
        if depth > self.depth:
            self.cut_short.add(rule)
        elif rule not in self.rules or rule == TEXT:
            if rule not in self.empty:
                self.arcs.append(Arc(SLOT + rule, *span))
        elif rule not in self.recursion.group:
            yield _Task(self.rules[rule], span, depth, {})
        else:
            # Left-recursive rules all start together, and right-recursive ones end together.
            members, is_left = self.recursion.group[rule]
            shared = self.new_state()
            own = {name: self.new_state() for name in members}
            loops = {name: (shared, s) if is_left else (s, shared) for name, s in own.items()}
            self._link(span.source, loops[rule][0], span.cost, span.before)
            self._link(loops[rule][1], span.target, 0.0, None, span.after)
            for name, ends in loops.items():
                yield _Task(self.rules[name], _Span(*ends), depth, loops)

    def _steps(self, span: _Span, length: int) -> list[_Span]:
        """The links of a chain across `span`."""
        if length == 1:
            return [span]
        inner = [self.new_state() for _ in range(length - 1)]
        return [
            _Span(span.source, inner[0], span.cost, span.before),
            *map(_Span, inner, inner[1:]),
            _Span(inner[-1], span.target, after=span.after),
        ]

    def _link(
        self, source: int, target: int, cost: float, before: Marks = None, after: Marks = None
    ) -> None:
        self.arcs.append(Arc("", source, target, cost, before, after))

    def _with_choice(self, phrase: Slashed) -> Expansion:
        """打开客厅/卧室的灯 is 打开 (客厅 | 卧室) 的灯. Both may also be said in turn."""

        def said(words: list[str]) -> Expansion:
            return Series(tuple(Token(word, phrase.line) for word in words))

        sides = [self._words(Token(side, phrase.line)) for side in SLASH.split(phrase.text)]
        choice = [sides[0][-1:], *sides[1:-1], sides[-1][:1]]
        options = Choice(tuple((said(own), 0.0) for own in (*choice, list(chain(*choice)))))
        by_word = Series((said(sides[0][:-1]), options, said(sides[-1][1:])))
        left, *middle, right = SLASH.split(phrase.text)
        lengths = {len("".join(words)) for words in choice}
        if len(lengths - {0}) < 2 or not all(has_han("".join(words)) for words in choice):
            return by_word
        # 开/关灯 and 调高/低 offer a choice inside a word, of as many characters on each side.
        size = min(lengths)
        ways = (left[:-size] + own + right[size:] for own in (left[-size:], *middle, right[:size]))
        return Choice(((by_word, 0.0), *((Token(way, phrase.line), 0.0) for way in ways)))

    def _words(self, token: Token) -> list[str]:
        if token.text not in self.words:
            place = token.source or self.source, token.line
            with in_file(*place):
                words = self.split(token.text)
            is_punctuation = all(unicodedata.category(c)[0] in self.silent for c in token.text)
            if not words and not (is_punctuation and self.rules):
                raise InputError(f"{token.text!r} cannot be pronounced", *place)
            self.words[token.text] = words
        return self.words[token.text]


def _lone_references(body: Expansion) -> Iterator[Reference]:
    """Those that are a whole alternative of a rule."""
    match body:
        case Reference():
            yield body
        case Choice(options):
            for option, _ in options:
                yield from _lone_references(option)


def _fits_without_epsilons(arcs: list[Arc], limit: int) -> bool:
    """Removing epsilons copies arcs, quadratically so along a chain of optional parts."""
    fan_out = Counter(arc.source for arc in arcs)
    skips = defaultdict(list)
    for arc in arcs:
        if not arc.word:
            skips[arc.source].append(arc.target)
    size = 0
    for state in {0, *(arc.target for arc in arcs if arc.word)}:
        seen, pending = {state}, [state]
        while pending and size <= limit:
            reached = pending.pop()
            size += fan_out[reached]
            fresh = set(skips.get(reached, ())) - seen
            seen |= fresh
            pending += fresh
    return size <= limit


def _to_acceptor(arcs: list[Arc]) -> pynini.Fst:
    table = pynini.SymbolTable()
    labels = {"": table.add_symbol("<eps>")}
    labels |= {word: table.add_symbol(word) for word in sorted({arc.word for arc in arcs} - {""})}
    fst = pynini.Fst()
    fst.add_states(1 + max((max(arc.source, arc.target, 1) for arc in arcs), default=1))
    for word, source, target, cost, _, _ in arcs:
        fst.add_arc(source, pynini.Arc(labels[word], labels[word], cost, target))
    fst.set_start(0).set_final(1).connect()
    return fst.set_input_symbols(table).set_output_symbols(table)
