"""A text as one array of word ids, which is how large ones are counted and priced."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from wfst_asr.lm.ngram import END, MARKERS, START

Sentences = Iterable[Sequence[str]]
Split = Callable[[str], Sequence[str]]

_OPEN, _CLOSE = (np.int32(marker).tobytes() for marker in (START, END))


class Tokens(NamedTuple):
    """`ids` index `symbols`, which start with the markers. Each sentence has <s> and </s>."""

    symbols: list[str]
    ids: np.ndarray

    @classmethod
    def of(cls, sentences: "Sentences | Tokens", split: Split | None = None) -> "Tokens":
        """`split` divides what the sentences hold into words, if they are not words yet."""
        if isinstance(sentences, Tokens):
            return sentences
        encoded, ids = _Encoded(split or (lambda word: (word,))), bytearray()
        for sentence in sentences:
            ids += b"".join([_OPEN, *map(encoded.__getitem__, sentence), _CLOSE])
        return cls(list(encoded.words), np.frombuffer(ids, np.int32))

    def counts(self) -> dict[str, int]:
        """How often each word occurs."""
        counts = np.zeros(len(self.symbols), np.int64)
        np.add.at(counts, self.ids, 1)
        return dict(zip(self.symbols[len(MARKERS) :], counts[len(MARKERS) :].tolist(), strict=True))


class _Encoded(dict[str, bytes]):
    """The ids of each piece of text, as bytes. Only short pieces are likely to come again."""

    def __init__(self, split: Split):
        self._split = split
        self.words = {marker: np.int32(i).tobytes() for i, marker in enumerate(MARKERS)}
        self.words[MARKERS[START]] = self.words[MARKERS[END]] = b""

    def __missing__(self, text: str) -> bytes:
        words = self._split(text)
        for word in words:
            if word not in self.words:
                self.words[word] = np.int32(len(self.words)).tobytes()
        ids = b"".join(map(self.words.__getitem__, words))
        if len(words) <= 2:
            self[text] = ids
        return ids
