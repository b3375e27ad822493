"""Kaldi's HCLG.fst, and the transition model that says which pdf each of its labels scores."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wfst_asr.formats.kaldi.binary import Cursor, Damaged, FstHeader, unpacked
from wfst_asr.graph.arrays import ARC, STATE_RECORD, FstArrays
from wfst_asr.io.errors import InputError

MAX_BYTES = 4 * 10**9

_ALIGNMENT = 16
_BINARY, _OPENING = b"\0B", b"<TransitionModel>"
_SIZED_INTEGER = np.dtype([("size", "u1"), ("value", "<i4")])


class _Transitions(NamedTuple):
    """`tuples` has rows of phone, HMM state, its pdf, and its self-loop's pdf."""

    targets: dict[int, list[list[int]]]  # by phone and HMM state
    tuples: np.ndarray


def read_fst(path: Path) -> tuple[FstArrays, dict[str, str] | None]:
    """A vector or const FST, and its own output symbols if it has any.

    OpenFst's reader believes a damaged file's sizes and states, and takes the process down.
    """
    cursor = Cursor(unpacked(path, MAX_BYTES, "build it with a smaller LM"))
    try:
        header = cursor.fst_header()
        if header.kind not in ("vector", "const") or header.arc_type != "standard":
            found = f"is a {header.kind} FST with {header.arc_type} arcs"
            raise InputError(f"{found}; a graph is vector or const, with standard arcs", path)
        if header.start < 0:
            raise InputError("is an empty FST", path)
        final, counts, arcs = (_const if header.kind == "const" else _vector)(cursor, header)
        labels = (arcs[name].min(initial=0) for name in ("ilabel", "olabel", "target"))
        costs = (final.min(), arcs["cost"].min(initial=0))
        is_sound = min(labels) >= 0 and all(cost > -np.inf for cost in costs)
        if not is_sound or arcs["target"].max(initial=0) >= len(final) or counts.sum() != len(arcs):
            raise Damaged
    except Damaged:
        raise InputError("is damaged or cut off, or is not a binary FST", path) from None
    source = np.repeat(np.arange(len(final), dtype=np.int32), counts)
    usable = np.isfinite(arcs["cost"])
    columns = (arcs[name][usable] for name in ("target", "ilabel", "olabel", "cost"))
    return FstArrays(header.start, final.copy(), source[usable], *columns), header.words


def _const(cursor: Cursor, header: FstHeader) -> tuple[np.ndarray, ...]:
    cursor.skip(-cursor.at % _ALIGNMENT * header.is_aligned)
    states = cursor.array(STATE_RECORD, header.states)
    cursor.skip(-cursor.at % _ALIGNMENT * header.is_aligned)
    return states["final"], states["count"].astype(np.int64), cursor.array(ARC, header.arcs)


def _vector(cursor: Cursor, header: FstHeader) -> tuple[np.ndarray, ...]:
    """In words of four bytes, a state is its final cost, two for its count, and four an arc."""
    words = cursor.array("<u4", (len(cursor.data) - cursor.at) // 4).copy()
    view, starts, at = words.data, [], 0
    for _ in range(header.states):
        if at + 3 > len(words) or view[at + 2]:
            raise Damaged
        starts.append(at)
        at += 3 + 4 * view[at + 1]
    if at > len(words):
        raise Damaged
    first, is_arc = np.array(starts), np.ones(at, bool)
    is_arc[first[:, None] + np.arange(3)] = False
    return words[first].view("<f4"), words[first + 1].astype(np.int64), words[:at][is_arc].view(ARC)


def read_pdf_ids(path: Path) -> tuple[np.ndarray, bool]:
    """For each transition id its pdf, from the start of a GMM's or a network's final.mdl; and
    whether it is a chain model, whose self-loops have pdfs of their own.

    Transition ids count from 1, through each tuple's transitions in the topology's order.
    """
    cursor = Cursor(unpacked(path, MAX_BYTES, "`copy-transition-model` writes all that is needed"))
    is_binary = cursor.accept(_BINARY)
    if not cursor.data[cursor.at : cursor.at + 99].lstrip().startswith(_OPENING):
        raise InputError("does not start with a transition model, as final.mdl does", path)
    try:
        targets, tuples = (_binary_model if is_binary else _text_model)(cursor)
        if tuples.min() < 0:
            raise Damaged
        pdfs = [
            looping if target == state else onward
            for phone, state, onward, looping in tuples.tolist()
            for target in targets[phone][state]
        ]
        return np.array([-1, *pdfs], np.int32), bool((tuples[:, 2] != tuples[:, 3]).any())
    except (Damaged, LookupError, ValueError, OverflowError):
        raise InputError("has a damaged or cut-off transition model", path) from None


def _binary_model(cursor: Cursor) -> _Transitions:
    def integers(count: int) -> list[int]:
        """Each follows a byte with its size. Floats have the same size, and are not needed."""
        found = cursor.array(_SIZED_INTEGER, count)
        if (found["size"] != 4).any():
            raise Damaged
        return found["value"].tolist()

    if not cursor.accept(_OPENING + b" <Topology> "):
        raise Damaged
    phones, entry_of = (cursor.array("<i4", *integers(1)).tolist() for _ in range(2))
    (count,), classes = integers(1), 1
    if count == -1:  # As in chain models, a self-loop has a pdf of its own.
        (count,), classes = integers(1), 2
    entries = [
        [integers(2 * integers(classes + 1)[-1])[::2] for _ in range(*integers(1))]
        for _ in range(count)
    ]
    width = 3 if cursor.accept(b"</Topology> <Triples> ") else 4
    if width == 4 and not cursor.accept(b"</Topology> <Tuples> "):
        raise Damaged
    rows = np.array(integers(width * integers(1)[0])).reshape(-1, width)
    return _Transitions({p: entries[entry_of[p]] for p in phones}, rows[:, [0, 1, 2, -1]])


def _text_model(cursor: Cursor) -> _Transitions:
    text = cursor.data.partition(b"<LogProbs>")[0].decode("latin-1")
    targets: dict[int, list[list[int]]] = {}
    for entry in text.split("<TopologyEntry>")[1:]:
        head, *states = entry.split("<State>")
        own = [list(map(int, re.findall(r"<Transition>\s+(\d+)", state))) for state in states]
        targets |= dict.fromkeys(map(int, re.findall(r"\d+", head)), own)
    if not (table := re.search(r"<(Triples|Tuples)>([\d\s]+)</\1>", text)):
        raise Damaged
    count, *numbers = map(int, table[2].split())
    rows = np.array(numbers, np.int32).reshape(count, 3 if table[1] == "Triples" else 4)
    return _Transitions(targets, rows[:, [0, 1, 2, -1]])
