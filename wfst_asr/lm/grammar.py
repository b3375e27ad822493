"""JSGF grammars and phrase lists, compiled to word acceptors."""

import logging
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping
from itertools import count
from math import log
from pathlib import Path
from typing import NamedTuple

import pynini

from wfst_asr.io.errors import InputError, require
from wfst_asr.io.text import numbered_lines, read_text
from wfst_asr.lm.jsgf import equal_choice, is_jsgf, parse_jsgf
from wfst_asr.lm.rules import (
    Choice,
    Expansion,
    Grammar,
    Reference,
    Repeat,
    Series,
    Token,
    find_recursion,
)

logger = logging.getLogger(__name__)

DEFAULT_DEPTH = 3
MAX_DEPTH = 100
MAX_SIZE = 500_000
"""The most words, references and operators once every rule is expanded, and the most arcs."""

Split = Callable[[str], list[str]]

_JSGF_SUFFIXES = (".jsgf", ".gram")
_EVEN_ODDS = log(2)


def read_grammar(path: str | Path, split: Split, depth: int = DEFAULT_DEPTH) -> pynini.Fst:
    """A word acceptor with a symbol table. `split` turns a token or a phrase into words.

    Left and right recursion are exact. Self-embedding rules nest up to `depth` times.
    """
    require(0 <= depth <= MAX_DEPTH, f"the grammar depth must be from 0 to {MAX_DEPTH}")
    expander = _Expander(_parse(path), split, depth, path)
    arcs = expander.expand()
    if not _fits_without_epsilons(arcs):
        raise expander.too_large()
    fst = _to_acceptor(arcs)
    if fst.num_states() == 0:
        cause = f" within a depth of {depth}" if expander.cut_short else ""
        raise InputError(f"accepts no sentence{cause}", path)
    if expander.cut_short:
        names = " ".join(f"<{name}>" for name in sorted(expander.cut_short)[:5])
        logger.warning("%s: self-embedding of %s is followed to depth %d", path, names, depth)
    return fst


def typed_tokens(path: str | Path) -> Iterator[str]:
    """A grammar's tokens, or a list's phrases, as they stand in the file."""
    grammar = _parse(path)
    pending = [grammar.start, *grammar.rules.values()][::-1]
    while pending:
        match pending.pop():
            case Token(text=text):
                yield text
            case Series(parts=parts):
                pending += reversed(parts)
            case Choice(options=options):
                pending += (option for option, _ in reversed(options))
            case Repeat(body=body):
                pending.append(body)


def _parse(path: str | Path) -> Grammar:
    text = read_text(path)
    if Path(path).suffix.lower() in _JSGF_SUFFIXES or is_jsgf(text):
        return parse_jsgf(text, path)
    return _parse_phrases(text, path)


def _parse_phrases(text: str, source: str | Path) -> Grammar:
    lines = {line: number for number, line in numbered_lines(text) if not line.startswith("#")}
    if len(lines) > MAX_SIZE:
        raise InputError(f"has {len(lines):,} phrases; the limit is {MAX_SIZE:,}", source)
    return Grammar({}, equal_choice([Token(line, number) for line, number in lines.items()]))


class _Arc(NamedTuple):
    source: int
    target: int
    word: str
    cost: float


class _Task(NamedTuple):
    """Lay `node` between two states. `loops` has the ends of each rule in its recursive group."""

    node: Expansion
    source: int
    target: int
    cost: float
    depth: int
    loops: Mapping[str, tuple[int, int]]


class _Expander:
    """Writes rules out in place, between states 0 and 1.

    No expansion leads back into its source or out of its target, so that alternatives can
    share both. Loops get states of their own.
    """

    def __init__(self, grammar: Grammar, split: Split, depth: int, source: str | Path):
        self.grammar, self.split, self.depth, self.source = grammar, split, depth, source
        self.recursion = find_recursion(grammar.rules)
        self.new_state = count(2).__next__
        self.arcs: list[_Arc] = []
        self.words: dict[str, list[str]] = {}
        self.cut_short: set[str] = set()

    def expand(self) -> list[_Arc]:
        pending, size = [_Task(self.grammar.start, 0, 1, 0.0, 0, {})], 0
        while pending:
            tasks = list(self._lay(pending.pop()))
            pending += reversed(tasks)
            size += len(tasks)
            if max(size, len(self.arcs)) > MAX_SIZE:
                raise self.too_large()
        return self.arcs

    def too_large(self) -> InputError:
        cure = f"lower the depth ({self.depth}) or " if self.recursion.embedded else ""
        message = f"expands past the limit of {MAX_SIZE:,} arcs; {cure}simplify it"
        return InputError(message, self.source)

    def _lay(self, task: _Task) -> Iterator[_Task]:
        node, source, target, cost, depth, loops = task
        match node:
            case Token():
                words = self._words(node) or [""]
                for word, step in zip(words, self._steps(task, len(words)), strict=True):
                    self.arcs.append(_Arc(step[0], step[1], word, step[2]))
            case Series(()):
                self._link(source, target, cost)
            case Series(parts):
                for part, step in zip(parts, self._steps(task, len(parts)), strict=True):
                    yield _Task(part, *step, depth, loops)
            case Choice(options):
                for option, extra in options:
                    yield _Task(option, source, target, cost + extra, depth, loops)
            case Repeat(body):
                start, end = self.new_state(), self.new_state()
                self._link(source, start, cost)
                self._link(end, start, _EVEN_ODDS)
                self._link(end, target, _EVEN_ODDS)
                yield _Task(body, start, end, 0.0, depth, loops)
            case Reference(rule) if node in self.recursion.left:
                self._link(loops[rule][1], target, cost)
            case Reference(rule) if node in self.recursion.right:
                self._link(source, loops[rule][0], cost)
            case Reference(rule):
                yield from self._call(rule, task, depth + (node in self.recursion.embedded))

    def _call(self, rule: str, task: _Task, depth: int) -> Iterator[_Task]:
        if depth > self.depth:
            self.cut_short.add(rule)
        elif rule not in self.recursion.group:
            yield _Task(self.grammar.rules[rule], task.source, task.target, task.cost, depth, {})
        else:
            # Left-recursive rules all start together, and right-recursive ones end together.
            members, is_left = self.recursion.group[rule]
            shared = self.new_state()
            own = {name: self.new_state() for name in members}
            loops = {name: (shared, s) if is_left else (s, shared) for name, s in own.items()}
            self._link(task.source, loops[rule][0], task.cost)
            self._link(loops[rule][1], task.target, 0.0)
            for name, (start, end) in loops.items():
                yield _Task(self.grammar.rules[name], start, end, 0.0, depth, loops)

    def _steps(self, task: _Task, length: int) -> Iterator[tuple[int, int, float]]:
        """The source, target and cost of each link in a chain across the task's states."""
        states = [task.source, *(self.new_state() for _ in range(length - 1)), task.target]
        return ((states[i], states[i + 1], 0.0 if i else task.cost) for i in range(length))

    def _link(self, source: int, target: int, cost: float) -> None:
        self.arcs.append(_Arc(source, target, "", cost))

    def _words(self, token: Token) -> list[str]:
        if token.text not in self.words:
            try:
                words = self.split(token.text)
            except InputError as error:
                raise InputError(error.message, self.source, token.line) from error
            is_punctuation = all(unicodedata.category(c)[0] in "PZ" for c in token.text)
            if not words and not (is_punctuation and self.grammar.rules):
                raise InputError(f"{token.text!r} cannot be pronounced", self.source, token.line)
            self.words[token.text] = words
        return self.words[token.text]


def _fits_without_epsilons(arcs: list[_Arc]) -> bool:
    """Removing epsilons copies arcs, quadratically so along a chain of optional parts."""
    fan_out = Counter(arc.source for arc in arcs)
    skips = defaultdict(list)
    for arc in arcs:
        if not arc.word:
            skips[arc.source].append(arc.target)
    size = 0
    for state in {0, *(arc.target for arc in arcs if arc.word)}:
        seen, pending = {state}, [state]
        while pending and size <= MAX_SIZE:
            reached = pending.pop()
            size += fan_out[reached]
            fresh = set(skips.get(reached, ())) - seen
            seen |= fresh
            pending += fresh
    return size <= MAX_SIZE


def _to_acceptor(arcs: list[_Arc]) -> pynini.Fst:
    table = pynini.SymbolTable()
    labels = {"": table.add_symbol("<eps>")}
    labels |= {word: table.add_symbol(word) for word in sorted({arc.word for arc in arcs} - {""})}
    fst = pynini.Fst()
    fst.add_states(1 + max((max(arc.source, arc.target, 1) for arc in arcs), default=1))
    for source, target, word, cost in arcs:
        fst.add_arc(source, pynini.Arc(labels[word], labels[word], cost, target))
    fst.set_start(0).set_final(1).connect()
    return fst.set_input_symbols(table).set_output_symbols(table)
