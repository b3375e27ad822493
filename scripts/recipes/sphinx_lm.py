"""Reads a trigram model in CMU Sphinx's binary form. pocketsphinx 5.1 crashes when it writes its
own English model as ARPA, whose header counts a few more bigrams than there are.

The file is a trie from an n-gram's last word back to its first, with costs as 16-bit codes.
"""

from math import log
from pathlib import Path

import numpy as np

from wfst_asr.lm.ngram import IMPOSSIBLE, MARKERS, NgramModel, Ngrams

HEADER = b"Trie Language Model\x03"
CODE_BITS = 16
UNIGRAM = np.dtype([("score", "<f4"), ("backoff", "<f4"), ("first", "<u4")])
TO_COST = -log(1.0001)


def bit_fields(data: np.ndarray, count: int, widths: list[int]) -> tuple[list[np.ndarray], int]:
    """The columns of `count` packed rows and a closing one, and how many bytes those take."""
    starts, columns = np.arange(count + 1) * sum(widths), []
    for width in widths:
        wide = data[(starts // 8)[:, None] + np.arange(8, dtype=np.int8)].view("<i8")[:, 0]
        columns.append((wide >> starts % 8) & (2**width - 1))
        starts = starts + width
    return columns, ((count + 1) * sum(widths) + 7) // 8 + 8


def read_sphinx_lm(path: Path) -> NgramModel:
    data = np.fromfile(path, np.uint8)
    if data[: len(HEADER)].tobytes() != HEADER:
        raise ValueError(f"{path} is not a Sphinx trigram model")
    ends = np.cumsum([len(HEADER), 16, 3 * 4 * 2**CODE_BITS])
    _, counts, tables, data = np.split(data, ends)
    size, bigrams, trigrams, _ = counts.view("<u4").tolist()
    costs2, backoffs2, costs3 = TO_COST * tables.view("<f4").reshape(3, -1)
    unigrams, data = np.split(data, [(size + 1) * UNIGRAM.itemsize])
    unigrams, word_bits = unigrams.view(UNIGRAM), size.bit_length()
    widths = [word_bits, CODE_BITS, CODE_BITS, trigrams.bit_length()]
    (word2, backoff2, cost2, first3), used = bit_fields(data, bigrams, widths)
    (word3, cost3), more = bit_fields(data[used:], trigrams, [word_bits, CODE_BITS])
    words = data[used + more + 4 :].tobytes().decode().split("\0")[:size]

    symbols = {symbol: i for i, symbol in enumerate(dict.fromkeys([*MARKERS, *words]))}
    ids = np.array([symbols[word] for word in words])
    last = np.repeat(ids, np.diff(unigrams["first"]))
    pairs = np.column_stack([ids[word2[: len(last)]], last])
    last_two = np.repeat(pairs, np.diff(first3[: len(pairs) + 1]), axis=0)
    triples = np.column_stack([ids[word3[: len(last_two)]], last_two])
    cost1, backoff1 = (TO_COST * unigrams[name][:size] for name in ("score", "backoff"))
    orders = [
        Ngrams(ids[:, None], np.minimum(cost1, IMPOSSIBLE), backoff1),
        Ngrams(pairs, costs2[cost2[: len(pairs)]], backoffs2[backoff2[: len(pairs)]]),
        Ngrams(triples, costs3[cost3[: len(triples)]], np.zeros(len(triples))),
    ]
    return NgramModel.from_ngrams(list(symbols), orders)
