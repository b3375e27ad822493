"""The n-gram lines of an ARPA file, read and written as UTF-8 by compiled code.

Only ordinary lines are read here: a plain decimal, known words and perhaps another decimal, with
one space or tab after each. The caller deals with any other line.
"""

from collections.abc import Iterable, Iterator, Mapping
from math import log
from typing import NamedTuple

import numpy as np

from wfst_asr.lm.ngram import NgramModel, Ngrams
from wfst_asr.runtime.jit import inline, kernel, widen

LN10 = log(10)
_TAB, _NEWLINE, _SPACE, _MINUS, _POINT, _ZERO = b"\t\n -.0"
_POWERS = 10.0 ** np.arange(19)
_HASH_START, _HASH_FACTOR = np.uint64(0xCBF29CE484222325), np.uint64(0x100000001B3)  # FNV-1a
_BLOCK = 1 << 16  # lines
_NUMBER_BYTES = 20


class WordTable(NamedTuple):
    """Ids by their words' 64-bit hashes, with open addressing. A free place has the id -1."""

    hashes: np.ndarray
    ids: np.ndarray

    @classmethod
    def of(cls, ids: Mapping[str, int]) -> "WordTable":
        size = 4 << len(ids).bit_length()
        table = cls(np.zeros(size, np.uint64), np.full(size, -1, np.int32))
        _fill(table, *_joined(ids), np.array([*ids.values()], np.int32))
        return table


def _joined(words: Iterable[str]) -> tuple[np.ndarray, np.ndarray]:
    """The words with a space after each, and where they start."""
    spelled = [word.encode() + b" " for word in words]
    return np.frombuffer(b"".join(spelled), np.uint8), np.cumsum([0, *map(len, spelled)])


@inline
def _place(table: WordTable, data: np.ndarray, at: int) -> tuple[int, np.uint64, int]:
    """For the word at `at`: its place in the table or else a free one, its hash, and its end."""
    value = _HASH_START
    while data[at] > _SPACE:
        value = (value ^ np.uint64(data[at])) * _HASH_FACTOR
        at += 1
    mask = len(table.ids) - 1
    place = widen(value ^ (value >> np.uint64(32))) & mask
    while table.hashes[place] != value and table.ids[place] >= 0:
        place = (place + 1) & mask
    return place, value, at


@kernel
def _fill(table: WordTable, data: np.ndarray, starts: np.ndarray, ids: np.ndarray) -> None:
    for i in range(len(ids)):
        place, value, end = _place(table, data, starts[i])
        if end == starts[i + 1] - 1:  # It has no control character.
            table.hashes[place], table.ids[place] = value, ids[i]


@inline
def _read_number(data: np.ndarray, at: int) -> tuple[float, int]:
    """With where it ends. It is NaN unless it is a plain decimal."""
    sign = -1.0 if data[at] == _MINUS else 1.0
    at += data[at] == _MINUS
    start, point, whole = at, -1, 0
    while _ZERO <= data[at] <= _ZERO + 9 or (data[at] == _POINT and point < 0 and at > start):
        if data[at] == _POINT:
            point = at
        else:
            whole = 10 * whole + (data[at] - _ZERO)
        at += 1
    if not start < at < start + len(_POWERS):
        return np.nan, at
    return sign * whole / _POWERS[at - point - 1 if point >= 0 else 0], at


@inline
def _is_gap(byte: int) -> bool:
    return (byte == _SPACE) | (byte == _TAB)


@kernel
def read_lines(
    data: np.ndarray, at: int, table: WordTable, ngrams: Ngrams, row: int
) -> tuple[int, int]:
    """Fill rows with ids and log10 values until a line is not ordinary. `data` ends in a newline.

    Returns where that line starts, and the next row.
    """
    while at < len(data):
        probability, end = _read_number(data, at)
        for column in range(ngrams.ids.shape[1]):
            if not _is_gap(data[end]):
                return at, row
            place, _, end = _place(table, data, end + 1)
            if table.ids[place] < 0:
                return at, row
            ngrams.ids[row, column] = table.ids[place]
        backoff = 0.0
        if _is_gap(data[end]) and data[end + 1] > _SPACE:
            backoff, end = _read_number(data, end + 1)
        end += _is_gap(data[end])
        if not (data[end] == _NEWLINE and probability <= 0 and backoff < 99):
            break
        ngrams.cost[row], ngrams.backoff[row] = probability, backoff
        at, row = end + 1, row + 1
    return at, row


def written_lines(lm: NgramModel, nodes: range, order: int) -> Iterator[bytes]:
    """Those of a run of n-grams of one order, a block at a time."""
    text, starts = _joined(lm.symbols)
    lengths = np.diff(starts)
    for first in nodes[::_BLOCK]:
        ngrams = lm.ngrams(order, slice(first, min(first + _BLOCK, nodes.stop)))
        lines = np.empty(lengths[ngrams.ids].sum() + 2 * _NUMBER_BYTES * _BLOCK, np.uint8)
        yield lines[: _write_lines(ngrams, text, starts, lines)].tobytes()


@inline
def _write_number(cost: float, out: np.ndarray, at: int) -> int:
    """As log10, with six decimals."""
    millionths = np.uint64(min(abs(cost) / LN10, 1e9) * 1e6 + 0.5)
    out[at] = _MINUS
    at += cost > 0
    point, ten = at + 1, np.uint64(10)
    while millionths >= _POWERS[point - at + 6]:
        point += 1
    out[point] = _POINT
    for place in range(point + 6, at - 1, -1):
        if place != point:
            out[place] = _ZERO + millionths % ten
            millionths //= ten
    return point + 7


@kernel
def _write_lines(ngrams: Ngrams, text: np.ndarray, starts: np.ndarray, out: np.ndarray) -> int:
    at = 0
    for row in range(len(ngrams.cost)):
        at = _write_number(ngrams.cost[row], out, at) + 1
        out[at - 1] = _TAB
        for column in range(ngrams.ids.shape[1]):
            word = ngrams.ids[row, column]
            for i in range(starts[word], starts[word + 1]):
                out[at] = text[i]
                at += 1
        if ngrams.backoff[row] != 0:
            out[at - 1] = _TAB
            at = _write_number(ngrams.backoff[row], out, at) + 1
        out[at - 1] = _NEWLINE
    return at
