"""Reading and writing n-gram models: ARPA text of any order, gzipped or not, and compact."""

import gzip
import logging
import re
from array import array
from collections.abc import Iterator
from math import log, nan
from pathlib import Path

import numpy as np

from wfst_asr.io import archive, atomic
from wfst_asr.io.errors import InputError
from wfst_asr.io.problems import examples, refuse
from wfst_asr.io.text import decode_exactly
from wfst_asr.lm import compact
from wfst_asr.lm.arpa_fields import FieldSplitter, with_plain_headings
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
_LN10 = log(10)
_ROUNDING = 1e-3  # Some toolkits write a log probability of zero as slightly positive.
_MOST_FAULTS = 1000  # in one section; a file with more is not ARPA at all
_DATA = re.compile(r"^[^\S\n]*\\data\\[^\S\n]*\n(?=\s*ngram\s+\d+\s*=\s*\d)", re.MULTILINE | re.I)
_COUNT = re.compile(r"ngram\s+(\d{1,9})\s*=\s*(\d{1,18})", re.I)
_HEADING = re.compile(r"\\(?:(\d{1,9})-grams:|end\\)(?=[^\S\n]*$)", re.MULTILINE | re.I)
_IRSTLM = re.compile(r"^[^\S\n]*([iq]ARPA)\b", re.MULTILINE)
_BINARY_FORMS = {
    b"mmap lm http": "KenLM's binary form",
    b"Trie Language Model": "CMU Sphinx's binary form",
    b"SRILM_BINARY_NGRAM": "SRILM's binary form",
    b"blmt": "IRSTLM's binary form",
    b"Qblmt": "IRSTLM's binary form",
}
_HEAD_BYTES = 1 << 16


def read_lm(path: str | Path, problems: list[InputError] | None = None) -> NgramModel:
    """Read a model in any of its forms, whatever the file is called.

    Given a list of `problems`, faulty lines are left out and added to it.
    """
    data = archive.read_bytes(path)
    for start, name in _BINARY_FORMS.items():
        if data.startswith(start):
            raise InputError(f"is {name}, not ARPA; use the ARPA file that it was made from", path)
    if compact.is_compact(data):
        return NgramModel.from_bytes(data, path)
    return parse_arpa(decode_exactly(data, path), path, problems)


def write_lm(lm: NgramModel, path: str | Path) -> None:
    atomic.write_bytes(path, lm_bytes(lm, Path(path).suffix))


def lm_bytes(lm: NgramModel, suffix: str) -> bytes:
    """The compact form for a name that ends in `.lm`, gzipped ARPA for `.gz`, or else ARPA."""
    if suffix == COMPACT_SUFFIX:
        return lm.to_bytes()
    data = "".join(_arpa_lines(lm)).encode()
    return gzip.compress(data, 6, mtime=0) if suffix == ".gz" else data


def parse_arpa(
    text: str, source: str | Path, problems: list[InputError] | None = None
) -> NgramModel:
    declared, sections = _split_sections(with_plain_headings(text), source)
    unigrams = sections.get(1, (0, ""))[1]
    vocabulary, splitter = _Vocabulary(unigrams), FieldSplitter(unigrams)
    orders = []
    for order in range(1, max(*declared, *sections) + 1):
        first_line, body = sections.get(order, (0, ""))
        ngrams, faults = _parse_section(body, order, splitter, vocabulary, source, first_line)
        if not faults and len(ngrams.cost) < declared[order]:
            message = (
                f"is cut short: the header promises {declared[order]} {order}-grams, but there are "
                f"{len(ngrams.cost)}; if lines were removed on purpose, correct the header"
            )
            faults.append(InputError(message, source, first_line or None))
        if problems is None:
            refuse(faults)
        else:
            problems += faults
        orders.append(_within_sentence(ngrams))
    if not len(orders[0].cost):
        raise InputError("has no 1-grams", source)
    orders[0] = _complete_unigrams(orders[0], vocabulary.symbols, source)
    return NgramModel.from_ngrams(vocabulary.symbols, orders)


class _Vocabulary(dict[str, int]):
    """Numbers words as they come. Markers may be in either case, which they keep."""

    def __init__(self, unigrams: str) -> None:
        super().__init__((m, i) for i, mark in enumerate(MARKERS) for m in (mark, mark.upper()))
        self.symbols = [mark.upper() if mark.upper() in unigrams else mark for mark in MARKERS]

    def __missing__(self, word: str) -> int:
        self[word] = len(self.symbols)
        self.symbols.append(word)
        return self[word]


def _split_sections(
    text: str, source: str | Path
) -> tuple[dict[int, int], dict[int, tuple[int, str]]]:
    """By order: the count in the header, and the line number and text of the section."""
    header = _DATA.search(text)
    if form := _IRSTLM.search(text, 0, header.start() if header else _HEAD_BYTES):
        advice = "convert it with IRSTLM's `compile-lm --text=yes`"
        if form[1] == "qARPA":
            advice = "use the ARPA file that it was made from"
        message = f"is IRSTLM's {form[1]}, whose numbers are not those of ARPA; {advice}"
        raise InputError(message, source, text.count("\n", 0, form.start(1)) + 1)
    if header is None:
        raise InputError(r"is not an ARPA model: no \data\ line with n-gram counts", source)
    sections: dict[int, tuple[int, str]] = {}
    declared, previous = {}, None
    for heading in _HEADING.finditer(text, header.end()):
        if text[text.rfind("\n", 0, heading.start()) + 1 : heading.start()].strip():
            continue  # a word that looks like a heading
        if previous is None:
            counts = _COUNT.findall(text, header.end(), heading.start())
            declared = {int(order): int(count) for order, count in counts}
        else:
            order, line = int(previous[1]), text.count("\n", 0, previous.end()) + 1
            if order in sections or not 1 <= order <= len(declared):
                raise InputError(f"{previous[0]} is repeated, or not in the header", source, line)
            sections[order] = line, text[previous.end() : heading.start()]
        if heading[1] is None:
            return {k: declared.get(k, 0) for k in range(len(declared) + 1)}, sections
        previous = heading
    raise InputError(r"is cut off: the \end\ line is missing", source, text.count("\n") + 1)


def _parse_section(
    body: str,
    order: int,
    splitter: FieldSplitter,
    vocabulary: _Vocabulary,
    source: str | Path,
    first_line: int,
) -> tuple[Ngrams, list[InputError]]:
    faults: list[InputError] = []
    ids, probabilities, backoffs = array("i"), array("d"), array("d")
    word_id, plain = vocabulary.__getitem__, order + 1
    split = splitter.for_section(body, order)
    for number, line in enumerate(body.split("\n"), first_line):
        if not (fields := split(line)):
            continue
        try:
            backoff = float(fields.pop()) if len(fields) > plain else 0.0
            probability = float(fields[0])
        except ValueError:
            probability = backoff = nan
        # Written so that NaN fails too.
        if not (len(fields) == plain and probability <= _ROUNDING and backoff < 99):
            faults.append(_bad_line(line, order, source, number))
            if len(faults) == _MOST_FAULTS:
                break
            continue
        probabilities.append(probability)
        backoffs.append(backoff)
        ids.extend(map(word_id, fields[1:]))
    cost = np.clip(-_LN10 * np.asarray(probabilities), 0, IMPOSSIBLE)
    backoff_cost = np.minimum(-_LN10 * np.asarray(backoffs), IMPOSSIBLE)
    return Ngrams(np.asarray(ids, np.int32).reshape(-1, order), cost, backoff_cost), faults


def _bad_line(line: str, order: int, source: str | Path, number: int) -> InputError:
    expected = f"a log10 probability (at most 0), {order} word(s) and perhaps a back-off weight"
    return InputError(f"expected {expected}, not {' '.join(line.split())[:80]!r}", source, number)


def _within_sentence(ngrams: Ngrams) -> Ngrams:
    """Leave out n-grams such as `</s> <s>`, which some toolkits write and no sentence uses."""
    crosses = (ngrams.ids[:, 1:] == START).any(axis=1) | (ngrams.ids[:, :-1] == END).any(axis=1)
    return Ngrams(*(column[~crosses] for column in ngrams))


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


def _arpa_lines(lm: NgramModel) -> Iterator[str]:
    orders = [lm.ngrams(order) for order in range(1, lm.order + 1)]
    if not is_possible(lm.costs[UNKNOWN + 1]) and UNKNOWN not in lm.last_word[lm.bounds[2] :]:
        orders[0] = Ngrams(*(np.delete(column, UNKNOWN, axis=0) for column in orders[0]))
    yield "\\data\\\n"
    yield from (f"ngram {k}={len(ngrams.cost)}\n" for k, ngrams in enumerate(orders, 1))
    symbols = np.array(lm.symbols, object)
    for order, (ids, cost, backoff) in enumerate(orders, 1):
        yield f"\n\\{order}-grams:\n"
        texts = map(" ".join, zip(*symbols[ids.T], strict=True))
        logs = ((0 - column.astype(float) / _LN10).tolist() for column in (cost, backoff))
        for text, probability, weight in zip(texts, *logs, strict=True):
            yield f"{probability:.6f}\t{text}" + (f"\t{weight:.6f}\n" if weight else "\n")
    yield "\n\\end\\\n"
