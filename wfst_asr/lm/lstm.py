"""A recurrent language model over characters, in numpy.

It is one LSTM layer, whose output is projected and compared with the characters' own embeddings.
Training holds the softmax's denominator near one, so a character is priced without the others.
"""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Self

import numpy as np

from wfst_asr.io.archive import Arrays, pack, unpack
from wfst_asr.runtime.logistic import logistic

KIND, VERSION = "neural language model", 1
BOUNDARY, RARE = 0, 1
"""The ids of a sentence's start or end, and of every character outside the vocabulary."""

RARE_COST = np.log(2000)
"""About so many characters share the probability of `RARE`."""


class Alphabet:
    """The empty string stands for a sentence's boundary."""

    def __init__(self, characters: str):
        self.characters = characters
        self._ids = {"": BOUNDARY} | {c: i for i, c in enumerate(characters, RARE + 1)}

    def __len__(self) -> int:
        return RARE + 1 + len(self.characters)

    def ids(self, characters: Iterable[str]) -> list[int]:
        return [self._ids.get(character, RARE) for character in characters]


class LstmLm:
    """Gates are in torch's order: input, forget, candidate, output. Stored as float16."""

    def __init__(self, alphabet: Alphabet, arrays: Arrays):
        self.alphabet = alphabet
        self.arrays = {name: np.asarray(array, np.float32) for name, array in arrays.items()}

    @property
    def num_parameters(self) -> int:
        return sum(array.size for array in self.arrays.values())

    def character_costs(self, sentences: Sequence[str]) -> list[list[float]]:
        """For each sentence, the cost of each character, and last that of its end."""
        reader = Reader(self, sentences)
        costs: list[list[float]] = [[] for _ in sentences]
        for place in range(max(map(len, sentences), default=-1) + 1):
            rows = [row for row, sentence in enumerate(sentences) if place <= len(sentence)]
            pairs = [(sentences[row][:place], sentences[row][place : place + 1]) for row in rows]
            for row, cost in zip(rows, reader.costs(pairs), strict=True):
                costs[row].append(cost)
        return costs

    def to_bytes(self) -> bytes:
        small = {name: array.astype(np.float16) for name, array in self.arrays.items()}
        return pack(KIND, VERSION, {"characters": self.alphabet.characters}, small)

    @classmethod
    def from_bytes(cls, data: bytes, source: str | Path) -> Self:
        settings, arrays = unpack(data, KIND, VERSION, source)
        return cls(Alphabet(settings["characters"]), arrays)


class Reader:
    """Reads many histories a character at a time, each once. They use only what is in `texts`."""

    def __init__(self, lm: LstmLm, texts: Iterable[str]):
        self._arrays, self._alphabet = lm.arrays, lm.alphabet
        characters = ["", *sorted(set("".join(texts)))]
        embeddings = lm.arrays["embedding"][lm.alphabet.ids(characters)]
        inputs = embeddings @ lm.arrays["input"] + lm.arrays["gate_bias"]
        self._inputs = dict(zip(characters, inputs, strict=True))
        # Of each history: its hidden state, its cell, and its outlook on the next character.
        self._width = len(lm.arrays["recurrent"])
        self._known = {"": self._step(np.zeros((1, 2 * self._width), np.float32), inputs[:1])[0]}

    def costs(self, pairs: Sequence[tuple[str, str]]) -> list[float]:
        """Of each character after its history, which is at most one longer than an earlier one."""
        known, arrays = self._known, self._arrays
        if new := [text for text in dict(pairs) if text not in known]:
            before = np.array([known[text[:-1]] for text in new])
            inputs = np.array([self._inputs[text[-1]] for text in new])
            known.update(zip(new, self._step(before, inputs), strict=True))
        outlooks = np.array([known[text][2 * self._width :] for text, _ in pairs])
        ids = np.array(self._alphabet.ids(character for _, character in pairs))
        scores = np.einsum("ij,ij->i", outlooks, arrays["embedding"][ids]) + arrays["bias"][ids]
        return (RARE_COST * (ids == RARE) - scores).tolist()

    def _step(self, before: np.ndarray, inputs: np.ndarray) -> np.ndarray:
        hidden, cell = before[:, : self._width], before[:, self._width : 2 * self._width]
        gates = hidden @ self._arrays["recurrent"] + inputs
        enter, keep, candidate, show = gates.reshape(len(gates), 4, -1).swapaxes(0, 1)
        cell = logistic(keep) * cell + logistic(enter) * np.tanh(candidate)
        hidden = logistic(show) * np.tanh(cell)
        return np.hstack([hidden, cell, hidden @ self._arrays["projection"]])
