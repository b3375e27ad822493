"""Kaldi's binary lattice archives: for each utterance its id, a space and a vector FST."""

import re
import struct
from collections.abc import Iterator
from itertools import islice

from wfst_asr.formats.kaldi.binary import FST_MARK, Cursor, Damaged

FINAL = -1
MAX_ARCS = 5_000_000
"""In one lattice, with one counted for each state."""

Row = tuple[int, int, int, float, float]
"""Source, target or `FINAL`, word, graph cost and acoustic cost."""

_ID = re.compile(rb"\s*([^\x00-\x20]{1,4096}) (?:\0B)?(?=" + re.escape(FST_MARK) + b")")
_END = re.compile(rb"\s*\Z")
# By arc type: the type of a cost, and whether an alignment follows the two costs.
_LAYOUTS = {
    "compactlattice44": ("f", True),
    "compactlattice84": ("d", True),
    "lattice4": ("f", False),
    "lattice8": ("d", False),
}


def is_binary(data: bytes) -> bool:
    return _ID.match(data) is not None


def next_id(cursor: Cursor) -> str | None:
    """None at the end of the archive."""
    if _END.match(cursor.data, cursor.at):
        return None
    if not (found := _ID.match(cursor.data, cursor.at)):
        raise Damaged
    cursor.at = found.end()
    return found[1].decode(errors="replace")


def read_lattice(cursor: Cursor) -> tuple[int, list[Row]]:
    """The start state and the arcs, among them one from each state to `FINAL`."""
    header = cursor.fst_header()
    if header.kind != "vector" or header.arc_type not in _LAYOUTS:
        raise Damaged(f"is a {header.kind} FST with {header.arc_type} arcs, not a lattice")
    try:
        rows = list(islice(_rows(cursor, header.states, *_LAYOUTS[header.arc_type]), MAX_ARCS + 1))
    except (struct.error, OverflowError):
        raise Damaged from None
    if len(rows) > MAX_ARCS:
        raise Damaged(f"is past the limit of {MAX_ARCS:,} arcs, which `lattice-prune` mends")
    return header.start, rows


def _rows(cursor: Cursor, states: int, cost: str, is_compact: bool) -> Iterator[Row]:
    weight = struct.Struct(f"<2{cost}" + "I" * is_compact)
    data, at = cursor.data, cursor.at

    def costs() -> tuple[float, float]:
        nonlocal at
        graph, acoustic, *frames = weight.unpack_from(data, at)
        at += weight.size + 4 * sum(frames)
        return graph, acoustic

    for state in range(states):
        yield state, FINAL, 0, *costs()
        (count,) = struct.unpack_from("<Q", data, at)
        at += 8
        for _ in range(count):
            (word,) = struct.unpack_from("<i", data, at + 4)
            at += 8
            own = costs()
            (target,) = struct.unpack_from("<I", data, at)
            at += 4
            if target >= states:
                raise Damaged
            yield state, target, word, *own
    cursor.at = at
