"""Reading Kaldi's lattices, text or binary, for LM rescoring. Alignments are not kept."""

import heapq
import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from graphlib import CycleError, TopologicalSorter
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wfst_asr.formats.kaldi.binary import FST_MARK, Cursor, Damaged, unpacked
from wfst_asr.formats.kaldi.lattices import FINAL, is_binary, next_id, read_lattice
from wfst_asr.io.errors import InputError
from wfst_asr.io.text import decode_text, numbered_lines, read_lines
from wfst_asr.lattice.determinise import determinise
from wfst_asr.lattice.hypothesis import Weights
from wfst_asr.lattice.lattice import Lattice
from wfst_asr.lm.ngram import NgramModel
from wfst_asr.rescore.ngram import LmRescorer

MAX_BYTES = 10**9
"""Of one archive, unzipped."""

NOT_WORDS = {"<eps>", "<s>", "</s>", "#0", "!sil", "<sil>"}
_WEIGHT = re.compile(r",|^-?\d*\.\d+$")  # A lone cost is caught, rather than taken for a word.
WRONG_TABLE = "the symbol table is another graph's; give the right one with --words"
_DISAMBIGUATION = re.compile(r"#\d+")
_ADVICE = "it should be an archive that `lattice-copy` reads"

Line = tuple[int, list[str]]


class MissingTable(InputError):
    """An archive has numbers for words, and nothing names them."""


class _Arc(NamedTuple):
    target: int
    word: str  # empty for none
    graph: float
    acoustic: float


@dataclass(frozen=True, eq=False)
class KaldiEntry:
    """One utterance of an archive, not yet parsed. `symbols` is None if its labels are words."""

    id: str
    path: Path
    line: int | None = None
    lines: list[Line] = field(default_factory=list)
    symbols: Mapping[str, str] | None = None

    def lattice(self, weights: Weights) -> Lattice:
        """The best path of each word string under `weights`. All graph costs count as the LM's."""
        arcs, order = self._sorted()
        lattice = _without_epsilons(arcs, order, weights).pruned(weights, np.inf)
        return determinise(lattice, weights, np.inf)

    def as_stored(self) -> Lattice:
        """Its arcs and costs as Kaldi pruned them, without their words."""
        arcs, order = self._sorted()
        rank = {state: place for place, state in enumerate(order)}
        rows = [(rank[s], rank[arc.target], 0, *arc[2:]) for s in order for arc in arcs[s]]
        return Lattice.of_words(rows, []).pruned(Weights(), np.inf)

    def check_words(self) -> None:
        """A graph writes only words, so any other number is from a table that is not its own.
        Composing with an LM afterwards may leave `#0`, but on arcs with no acoustic cost."""
        for label, is_heard in self._labels() if self.symbols else ():
            word = (self.symbols or {}).get(label)
            if word is None or (is_heard and _DISAMBIGUATION.fullmatch(word)):
                message = f"word {label} of {self.id} is {word or 'missing'} in the table"
                raise InputError(f"{message}, so {WRONG_TABLE}", self.path, self.line)

    def _labels(self) -> Iterable[tuple[str, bool]]:
        for labels, weight in (_split_weight(fields) for _, fields in self.lines):
            if len(labels) in (3, 4) and labels[-1].isdecimal():
                yield labels[-1], bool(f"{weight},".split(",")[1].strip("-0."))

    def _sorted(self) -> tuple[dict[int, list[_Arc]], list[int]]:
        arcs: dict[int, list[_Arc]] = defaultdict(list)
        for source, arc in self._arcs():
            arcs[source] += [arc] if math.isfinite(arc.graph + arc.acoustic) else []
        try:
            order = _topological_order(arcs)
        except CycleError as error:
            raise InputError("the lattice has a cycle", self.path, self.line) from error
        if FINAL not in order:
            message = "the lattice has no path to a final state; is it cut off?"
            raise InputError(message, self.path, self.line)
        return arcs, order

    def _arcs(self) -> Iterator[tuple[int, _Arc]]:
        """With their sources. The first leaves the start."""
        return (self._parse(number, fields) for number, fields in self.lines)

    def _parse(self, number: int, fields: list[str]) -> tuple[int, _Arc]:
        """A final weight is read as an arc to `FINAL`."""
        labels, weight = _split_weight(fields)
        try:
            source, target = map(int, labels[:2]) if len(labels) > 1 else (int(labels[0]), FINAL)
            graph, acoustic = map(float, weight.split(",")[:2])
            signed = not all(map(str.isdecimal, labels[:2]))
            if len(labels) not in (1, 3, 4) or signed or not graph + acoustic > -math.inf:
                raise ValueError(fields)
        except ValueError as error:
            expected = "`from to word graph,acoustic,alignment` or a final state"
            message = f"expected {expected}, not {' '.join(fields)[:80]!r}"
            raise InputError(message, self.path, number) from error
        word = self._word(labels[-1], number) if len(labels) > 1 else ""
        return source, _Arc(target, word, graph, acoustic)

    def _word(self, label: str, number: int | None) -> str:
        if self.symbols is not None:
            if label not in self.symbols:
                raise InputError(f"word {label} is not in the symbol table", self.path, number)
            label = self.symbols[label]
        return "" if label.lower() in NOT_WORDS else label


@dataclass(frozen=True, eq=False)
class _BinaryEntry(KaldiEntry):
    """Its FST starts at `offset` in the archive's `data`, unless it has a `fault`."""

    data: bytes = field(default=b"", repr=False)
    offset: int = 0
    fault: str = ""
    labels: frozenset[tuple[str, bool]] = frozenset()

    def _labels(self) -> Iterable[tuple[str, bool]]:
        return sorted(self.labels)

    def _arcs(self) -> Iterator[tuple[int, _Arc]]:
        if self.fault:
            raise InputError(self.fault, self.path)
        start, rows = read_lattice(Cursor(self.data, self.offset))
        for source, target, word, graph, acoustic in sorted(rows, key=lambda row: row[0] != start):
            if not graph + acoustic > -math.inf:
                raise InputError("the lattice has a cost that is not a number", self.path)
            yield source, _Arc(target, self._word(str(word), None), graph, acoustic)


def read_kaldi_archive(path: str | Path, words: str | Path | None = None) -> list[KaldiEntry]:
    """`words` is the symbol table for numbered words: by default, words.txt beside the archive."""
    path = Path(path)
    data = unpacked(path, MAX_BYTES, "split it, as Kaldi's jobs do")
    entries = _binary_entries(data, path) if is_binary(data) else _split_entries(data, path)
    arcs = (_split_weight(fields)[0] for entry in entries for _, fields in entry.lines)
    if words is None and not all(labels[-1].isdecimal() for labels in arcs):
        return entries
    table = Path(words) if words else path.with_name("words.txt")
    if words is None and not table.exists():
        raise MissingTable("has numbers for words; give their table with --words words.txt", path)
    symbols = read_symbols(table)
    return [replace(entry, symbols=symbols) for entry in entries]


def without_lm(lattice: Lattice, lm: NgramModel) -> Lattice:
    """Tell `lm`'s share of the graph costs from the rest, so that rescoring replaces only it."""
    lattice, costs = LmRescorer(lm, has_other_words=True).priced(lattice)
    return replace(lattice, first_lm_cost=costs, fixed_cost=lattice.graph_cost - costs)


def _binary_entries(data: bytes, path: Path) -> list[KaldiEntry]:
    """Nothing says how long a lattice is, so none can be found after a damaged one."""
    cursor, name = Cursor(data), ""
    entries: dict[str, KaldiEntry] = {}
    try:
        while (found := next_id(cursor)) is not None:
            if found in entries:
                raise InputError(f"id {found} is repeated", path)
            name, offset = found, cursor.at
            _, rows = read_lattice(cursor)
            labels = frozenset(
                (str(word), 0 < abs(cost) < math.inf) for _, _, word, _, cost in rows
            )
            entries[name] = _BinaryEntry(name, path, data=data, offset=offset, labels=labels)
    except Damaged as error:
        cause = str(error) or f"is damaged or cut off after byte {cursor.at:,}"
        if not entries:
            raise InputError(f"its first lattice, {name}, {cause}", path) from None
        name = f"(after {name})" if name in entries else name
        fault = f"the lattice {cause}, so any after it are lost"
        entries[name] = _BinaryEntry(name, path, fault=fault)
    return list(entries.values())


def _split_entries(data: bytes, path: Path) -> list[KaldiEntry]:
    if data.startswith(FST_MARK):
        raise InputError(f"is a single FST, with no utterance's id; {_ADVICE}", path)
    try:
        lines = [(number, line.split()) for number, line in numbered_lines(decode_text(data, path))]
    except InputError as error:
        raise InputError(f"{error.message}; {_ADVICE}", path, error.line) from error
    entries: dict[str, KaldiEntry] = {}
    entry, previous = None, -1
    for number, fields in lines:
        # A number alone is a final state, unless a blank line shows that it is the next id.
        if len(fields) == 1 and (number > previous + 1 or not fields[0].isdecimal()):
            if fields[0] in entries:
                raise InputError(f"id {fields[0]} is repeated", path, number)
            entry = entries[fields[0]] = KaldiEntry(fields[0], path, number)
        elif entry is None:
            message = f"is not a Kaldi text lattice, which starts with an id alone; {_ADVICE}"
            raise InputError(message, path, number)
        else:
            entry.lines.append((number, fields))
        previous = number
    if not entries:
        raise InputError("holds no lattices", path)
    return list(entries.values())


def _split_weight(fields: list[str]) -> tuple[list[str], str]:
    """Kaldi leaves out a weight of zero cost."""
    weighted = len(fields) > 1 and _WEIGHT.search(fields[-1])
    return (fields[:-1], fields[-1]) if weighted else (fields, "0,0")


def read_symbols(path: Path) -> dict[str, str]:
    symbols = {}
    for number, line in read_lines(path):
        fields = line.split()
        if len(fields) != 2 or not fields[1].isdecimal():
            raise InputError("expected `word number`", path, number)
        symbols[fields[1]] = fields[0]
    return symbols | {"0": "<eps>"}


def _topological_order(arcs: dict[int, list[_Arc]]) -> list[int]:
    """The states that the start, which is listed first, reaches. `FINAL` comes last."""
    before: dict[int, list[int]] = {state: [] for state in list(arcs)[:1]}
    pending = list(before)
    while pending:
        state = pending.pop()
        for arc in arcs[state]:
            if arc.target not in before:
                pending.append(arc.target)
            before.setdefault(arc.target, []).append(state)
    return sorted(TopologicalSorter(before).static_order(), key=lambda state: state == FINAL)


def _without_epsilons(arcs: dict[int, list[_Arc]], order: list[int], weights: Weights) -> Lattice:
    """Only the arcs into the final state are left without a word."""
    rank = {state: place for place, state in enumerate(order)}
    after_words = {arc.target for state in order for arc in arcs[state] if arc.word}
    word_ids = {"": 0}
    rows = [
        (rank[state], rank[arc.target], word_ids.setdefault(arc.word, len(word_ids)), *arc[2:])
        for state in order
        if state in after_words or state == order[0]
        for arc in _next_words(state, arcs, rank, weights)
    ]
    return Lattice.of_words(rows, list(word_ids)[1:], weights=weights)


def _next_words(
    start: int, arcs: dict[int, list[_Arc]], rank: dict[int, int], weights: Weights
) -> Iterator[_Arc]:
    """The word arcs and endings that follow `start`, each with its best epsilons added in."""
    reached = {start: (0.0, 0.0, 0.0)}  # total, graph and acoustic costs
    pending = [(rank[start], start)]
    while pending:
        _, state = heapq.heappop(pending)
        _, graph, acoustic = reached[state]
        for arc in arcs[state]:
            costs = (graph + arc.graph, acoustic + arc.acoustic)
            if arc.word or arc.target == FINAL:
                yield _Arc(arc.target, arc.word, *costs)
                continue
            if arc.target not in reached:
                heapq.heappush(pending, (rank[arc.target], arc.target))
            way = (weights.total(*costs, 0), *costs)
            reached[arc.target] = min(way, reached.get(arc.target, way))
