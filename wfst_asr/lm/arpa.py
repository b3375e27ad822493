"""Reading and writing n-gram models: ARPA text of any order, gzipped or not, and compact."""

import logging
import re
from collections.abc import Iterator
from math import nan
from pathlib import Path

import numpy as np
from zlib_ng import zlib_ng

from wfst_asr.io import archive, atomic
from wfst_asr.io.compressed import GZIP_MARK, gunzip
from wfst_asr.io.errors import InputError
from wfst_asr.io.problems import examples, refuse
from wfst_asr.io.text import decode_exactly, tidied
from wfst_asr.lm import compact
from wfst_asr.lm.arpa_fields import FieldSplitter, is_plain
from wfst_asr.lm.arpa_lines import LN10, WordTable, read_lines, written_lines
from wfst_asr.lm.ngram import (
    END,
    IMPOSSIBLE,
    MARKERS,
    START,
    UNKNOWN,
    NgramModel,
    Ngrams,
    is_possible,
    unseen_cost,
)

logger = logging.getLogger(__name__)

COMPACT_SUFFIX = ".lm"
_ROUNDING = 1e-3  # Some toolkits write a log probability of zero as slightly positive.
_MOST_FAULTS = 1000  # in one section; a file with more is not ARPA at all
_COUNT = re.compile(r"ngram\s+(\d{1,9})\s*=\s*(\d{1,18})", re.I)
_HEADING = re.compile(r"\\(?:(\d{1,9})-grams:|(data|end)\\)\x1a?", re.I)
_IRSTLM = re.compile(rb"^[^\S\n]*([iq]ARPA)\b", re.MULTILINE)
_BINARY_FORMS = {
    b"mmap lm http": "KenLM's binary form",
    b"Trie Language Model": "CMU Sphinx's binary form",
    b"SRILM_BINARY_NGRAM": "SRILM's binary form",
    b"blmt": "IRSTLM's binary form",
    b"Qblmt": "IRSTLM's binary form",
}
_HEAD_BYTES = 1 << 16
_GZIP_LEVEL = 4  # Higher ones take far longer, and save little.


def read_lm(path: str | Path, problems: list[InputError] | None = None) -> NgramModel:
    """Read a model in any of its forms, whatever the file is called.

    Given a list of `problems`, faulty lines are left out and added to it.
    """
    if compact.is_compact(data := archive.read_bytes(path)):
        return NgramModel.from_bytes(data, path)
    for start, name in _BINARY_FORMS.items():
        if data.startswith(start):
            raise InputError(f"is {name}, not ARPA; use the ARPA file that it was made from", path)
    data = gunzip(data, path) if data.startswith(GZIP_MARK) else data
    # The 1-grams show the encoding. Decoding the rest would take longer than parsing it.
    head = data[: data.find(b"\n\\2-grams:") + 1] or data
    if b"\r" in data or decode_exactly(head, path).encode() != head:
        data = decode_exactly(data, path).encode()
    parsed = _parse(data, path, problems)
    del data, head
    return _model(*parsed, path)


def parse_arpa(text: str, source: str | Path) -> NgramModel:
    return _model(*_parse(text.encode(), source, None), source)


def write_lm(lm: NgramModel, path: str | Path) -> None:
    with atomic.replacing(path) as temporary, temporary.open("wb") as file:
        file.writelines(lm_blocks(lm, Path(path).suffix))


def lm_blocks(lm: NgramModel, suffix: str) -> Iterator[bytes]:
    """The compact form for a name that ends in `.lm`, gzipped ARPA for `.gz`, or else ARPA."""
    if suffix == COMPACT_SUFFIX:
        yield lm.to_bytes()
    elif suffix == ".gz":
        stream = zlib_ng.compressobj(_GZIP_LEVEL, wbits=31)
        yield from map(stream.compress, _arpa_blocks(lm))
        yield stream.flush()
    else:
        yield from _arpa_blocks(lm)


def _parse(
    data: bytes, source: str | Path, problems: list[InputError] | None
) -> tuple[list[str], list[Ngrams]]:
    declared, sections = _split_sections(data, source)
    unigrams = data[sections.get(1, slice(0))].decode(errors="replace")
    vocabulary, splitter = _Vocabulary(unigrams), FieldSplitter(unigrams)
    table, orders = WordTable.of({}), []
    for order in range(1, len(declared)):
        span = sections.get(order, slice(0, 0))
        ngrams, bad_lines = _parse_section(data, span, order, splitter, vocabulary, table)
        if order == 1:
            table = WordTable.of({word: i for word, i in vocabulary.items() if is_plain(word)})
        first = _line(data, span.start) if bad_lines or len(ngrams.cost) < declared[order] else 0
        faults = [_bad_line(line, order, source, first + number) for number, line in bad_lines]
        if not faults and first:
            message = (
                f"is cut short: the header promises {declared[order]} {order}-grams, but there are "
                f"{len(ngrams.cost)}; if lines were removed on purpose, correct the header"
            )
            faults.append(InputError(message, source, first - 1 or None))
        if problems is None:
            refuse(faults)
        else:
            problems += faults
        orders.append(ngrams)
    return vocabulary.symbols, orders


def _model(symbols: list[str], orders: list[Ngrams], source: str | Path) -> NgramModel:
    orders[:] = map(_within_sentence, orders)
    if not len(orders[0].cost):
        raise InputError("has no 1-grams", source)
    orders[0] = _complete_unigrams(orders[0], symbols, source)
    return NgramModel.from_ngrams(symbols, orders)


class _Vocabulary(dict[str, int]):
    """Numbers words as they come. Markers may be in either case, which they keep."""

    def __init__(self, unigrams: str) -> None:
        super().__init__((m, i) for i, mark in enumerate(MARKERS) for m in (mark, mark.upper()))
        self.symbols = [mark.upper() if mark.upper() in unigrams else mark for mark in MARKERS]

    def __missing__(self, word: str) -> int:
        self[word] = len(self.symbols)
        self.symbols.append(word)
        return self[word]


def _split_sections(data: bytes, source: str | Path) -> tuple[list[int], dict[int, slice]]:
    """By order: the count in the header, and where the section's lines are."""
    declared: list[int] = []
    sections: dict[int, slice] = {}
    for heading, span in _headings(data):
        if not declared:
            if heading[2] and heading[2].lower() == "data":
                text = tidied(data[span][:_HEAD_BYTES].decode(errors="replace")).lstrip()
                if _COUNT.match(text):
                    _refuse_irstlm(data[: span.start], source)
                    counts = {int(order): int(count) for order, count in _COUNT.findall(text)}
                    declared = [counts.get(order, 0) for order in range(len(counts) + 1)]
        elif not heading[1]:
            return declared, sections
        elif int(heading[1]) in sections or not 1 <= int(heading[1]) < len(declared):
            line = _line(data, span.start - 1)
            raise InputError(f"{heading[0]} is repeated, or not in the header", source, line)
        else:
            sections[int(heading[1])] = span
    if declared:
        raise InputError(r"is cut off: the \end\ line is missing", source, _line(data, len(data)))
    _refuse_irstlm(data[:_HEAD_BYTES], source)
    raise InputError(r"is not an ARPA model: no \data\ line with n-gram counts", source)


def _headings(data: bytes) -> Iterator[tuple[re.Match[str], slice]]:
    """Each with the lines between it and the next."""
    previous, body, end = None, 0, 0
    while (at := data.find(b"\\", end)) >= 0:
        start, end = data.rfind(b"\n", 0, at) + 1, data.find(b"\n", at) + 1 or len(data)
        if heading := _HEADING.fullmatch(tidied(data[start:end].decode(errors="replace")).strip()):
            if previous:
                yield previous, slice(body, start)
            previous, body = heading, end
    if previous:
        yield previous, slice(body, len(data))


def _refuse_irstlm(head: bytes, source: str | Path) -> None:
    if form := _IRSTLM.search(head):
        advice = "convert it with IRSTLM's `compile-lm --text=yes`"
        if form[1] == b"qARPA":
            advice = "use the ARPA file that it was made from"
        message = f"is IRSTLM's {form[1].decode()}, whose numbers are not those of ARPA; {advice}"
        raise InputError(message, source, _line(head, form.start(1)))


def _line(data: bytes, at: int) -> int:
    return data.count(b"\n", 0, at) + 1


def _parse_section(
    data: bytes,
    span: slice,
    order: int,
    splitter: FieldSplitter,
    vocabulary: _Vocabulary,
    table: WordTable,
) -> tuple[Ngrams, list[tuple[int, str]]]:
    """With the faulty lines, numbered from 0. Lines that `read_lines` leaves are read here."""
    most = (span.stop - span.start) // (2 * order + 2) + 1  # Rows that stay empty cost nothing.
    ngrams = Ngrams(np.empty((most, order), np.int32), *np.empty((2, most), np.float32))
    text, faults = np.frombuffer(data, np.uint8, span.stop), list[tuple[int, str]]()
    at, row, skipped = span.start, 0, 0
    while at < span.stop and len(faults) < _MOST_FAULTS:
        if order > 1:
            at, row = read_lines(text, at, table, ngrams, row)
        end = data.find(b"\n", at, span.stop) + 1 or span.stop
        line, at = data[at:end].rstrip(b"\n"), end
        try:
            if fields := splitter.fields(line.decode(), order):
                backoff = float(fields.pop()) if len(fields) > order + 1 else 0.0
                probability = float(fields[0])
        except ValueError:
            fields, probability, backoff = [""], nan, nan
        # Written so that NaN fails too.
        if len(fields) == order + 1 and probability <= _ROUNDING and backoff < 99:
            ngrams.ids[row] = [vocabulary[word] for word in fields[1:]]
            ngrams.cost[row], ngrams.backoff[row] = max(probability, -99), max(backoff, -99)
            row += 1
        else:
            faults += [(row + skipped, line.decode(errors="replace"))] if fields else []
            skipped += 1
    ids, cost, weight = (column[:row] for column in ngrams)
    np.multiply(cost, -LN10, out=cost).clip(0, IMPOSSIBLE, out=cost)
    np.multiply(weight, -LN10, out=weight).clip(max=IMPOSSIBLE, out=weight)
    return Ngrams(ids, cost, weight), faults


def _bad_line(line: str, order: int, source: str | Path, number: int) -> InputError:
    expected = f"a log10 probability (at most 0), {order} word(s) and perhaps a back-off weight"
    return InputError(f"expected {expected}, not {' '.join(line.split())[:80]!r}", source, number)


def _within_sentence(ngrams: Ngrams) -> Ngrams:
    """Leave out n-grams such as `</s> <s>`, which some toolkits write and no sentence uses."""
    order = ngrams.ids.shape[1]
    starts, ends = (np.flatnonzero(ngrams.ids == marker) for marker in (START, END))
    rows = np.append(starts[starts % order > 0], ends[ends % order < order - 1]) // order
    return Ngrams(*(np.delete(column, rows, axis=0) for column in ngrams)) if len(rows) else ngrams


def _complete_unigrams(unigrams: Ngrams, symbols: list[str], source: str | Path) -> Ngrams:
    """Give a small probability to words that appear only in longer n-grams, and to `</s>`."""
    listed = unigrams.ids[:, 0]
    missing = np.setdiff1d(np.arange(len(symbols)), np.append(listed, (START, UNKNOWN)))
    if len(missing):
        names = examples(symbols[word] for word in missing)
        logger.warning("%s: %d words have no 1-gram: %s", source, len(missing), names)
    # Nothing is followed by <s>, whatever the file says, and nothing follows </s>.
    cost = np.where(listed == START, IMPOSSIBLE, unigrams.cost)
    backoff = np.where(listed == END, 0, unigrams.backoff)
    return Ngrams(
        np.append(listed, missing)[:, None],
        np.append(cost, np.full(len(missing), unseen_cost(cost))),
        np.append(backoff, np.zeros(len(missing))),
    )


def _arpa_blocks(lm: NgramModel) -> Iterator[bytes]:
    orders = [[range(*lm.bounds[order : order + 2])] for order in range(1, lm.order + 1)]
    if not is_possible(lm.costs[UNKNOWN + 1]) and UNKNOWN not in lm.last_word[lm.bounds[2] :]:
        orders[0] = [orders[0][0][:UNKNOWN], orders[0][0][UNKNOWN + 1 :]]
    yield b"\\data\\\n"
    yield from (b"ngram %d=%d\n" % (k, sum(map(len, runs))) for k, runs in enumerate(orders, 1))
    for order, runs in enumerate(orders, 1):
        yield b"\n\\%d-grams:\n" % order
        for nodes in runs:
            yield from written_lines(lm, nodes, order)
    yield b"\n\\end\\\n"
