"""A recurrent language model over characters.

It is one LSTM layer, whose output is projected and compared with the characters' own embeddings.
Training holds the softmax's denominator near one, so a character is priced without the others.
"""

from collections.abc import Iterable
from functools import cached_property
from itertools import repeat
from pathlib import Path
from typing import TYPE_CHECKING, Self

import numpy as np

from wfst_asr.io.archive import Arrays, pack, unpack
from wfst_asr.io.checks import check_array
from wfst_asr.runtime.logistic import logistic
from wfst_asr.runtime.onnx.session import OwnSession, rounded, saturates, wants_eight_bits

if TYPE_CHECKING:
    from wfst_asr.runtime.onnx.writer import GraphWriter

KIND, VERSION = "neural language model", 1
BOUNDARY, RARE = 0, 1
"""The ids of a sentence's start or end, and of every character outside the vocabulary."""

RARE_COST = np.log(2000)
"""About so many characters share the probability of `RARE`."""

_STEP_ARRAYS = ("embedding", "input", "recurrent", "gate_bias", "projection")


class Alphabet:
    """The empty string stands for a sentence's boundary."""

    def __init__(self, characters: str):
        self.characters = characters
        self._ids = {"": BOUNDARY} | {c: i for i, c in enumerate(characters, RARE + 1)}

    def __len__(self) -> int:
        return RARE + 1 + len(self.characters)

    def ids(self, characters: Iterable[str]) -> list[int]:
        return list(map(self._ids.get, characters, repeat(RARE)))


class LstmLm:
    """Gates are in torch's order: input, forget, candidate, output. Stored as float16.

    A large network that was loaded steps in 8 bits on onnxruntime, and any other in numpy.
    """

    def __init__(self, alphabet: Alphabet, arrays: Arrays):
        self.alphabet, self._given = alphabet, arrays
        self._session: OwnSession | None = None

    @cached_property
    def arrays(self) -> Arrays:
        return {name: np.asarray(array, np.float32) for name, array in self._given.items()}

    @property
    def num_parameters(self) -> int:
        return sum(array.size for array in self._given.values())

    def check(self) -> None:
        size, (width, embedded) = len(self.alphabet), self._given["projection"].shape
        sizes = {"embedding": (size, embedded), "bias": (size,), "gate_bias": (4 * width,)}
        sizes |= {"input": (embedded, 4 * width), "recurrent": (width, 4 * width)}
        for name, shape in sizes.items():
            check_array(self._given[name], "weights", "f", *shape)

    def to_bytes(self) -> bytes:
        small = {name: array.astype(np.float16) for name, array in self.arrays.items()}
        return pack(KIND, VERSION, {"characters": self.alphabet.characters}, small)

    @classmethod
    def from_bytes(cls, data: bytes, source: str | Path) -> Self:
        settings, arrays = unpack(data, KIND, VERSION, source)
        self = cls(Alphabet(settings["characters"]), arrays)
        if wants_eight_bits(arrays):
            self._session = OwnSession(
                _write_step, {name: arrays[name] for name in _STEP_ARRAYS}, saturates()
            )
        return self

    @cached_property
    def embedding(self) -> np.ndarray:
        return np.array(self._given["embedding"], np.float32, order="C")

    @cached_property
    def base_costs(self) -> np.ndarray:
        """A character costs this, less the product of its embedding and the outlook before it."""
        return RARE_COST * (np.arange(len(self.embedding)) == RARE) - self._given["bias"]

    @property
    def width(self) -> int:
        return len(self._given["recurrent"])

    def step(self, hidden: np.ndarray, cell: np.ndarray, ids: np.ndarray) -> list[np.ndarray]:
        """The hidden states, cells and outlooks on the next character, after reading `ids`."""
        read = self.embedding[ids]
        if self._session:
            return self._session.run(read=read, hidden=hidden, cell=cell)
        arrays = self.arrays
        gates = hidden @ arrays["recurrent"] + read @ arrays["input"] + arrays["gate_bias"]
        enter, keep, candidate, show = gates.reshape(len(gates), 4, -1).swapaxes(0, 1)
        cell = logistic(keep) * cell + logistic(enter) * np.tanh(candidate)
        hidden = logistic(show) * np.tanh(cell)
        return [hidden, cell, hidden @ arrays["projection"]]


def _write_step(graph: "GraphWriter", arrays: Arrays, in_pairs: bool) -> list[str]:
    """What `LstmLm.step` does. Its inputs have known bounds, so their units are fixed, and a row
    does not depend on the others in its batch."""
    width, zero = len(arrays["recurrent"]), np.uint8(128)

    def product(x: str, bound: float, weight: np.ndarray, *bias: np.ndarray) -> str:
        unit, (whole, units) = np.float32(bound / 127), rounded(weight.T, in_pairs)
        x = graph.op("QuantizeLinear", x, unit, zero)
        return graph.op("MatMulIntegerToFloat", x, whole.T, unit, units, zero, "", *bias)

    read, hidden, cell = (graph.input(name, "rows", name) for name in ("read", "hidden", "cell"))
    heard = product(read, np.abs(arrays["embedding"]).max(), arrays["input"], arrays["gate_bias"])
    gates = graph.op("Add", heard, product(hidden, 1, arrays["recurrent"]))
    enter, keep, candidate, show = (
        graph.op(kind, graph.columns(gates, i * width, (i + 1) * width))
        for i, kind in enumerate(("Sigmoid", "Sigmoid", "Tanh", "Sigmoid"))
    )
    cell = graph.op("Add", graph.op("Mul", keep, cell), graph.op("Mul", enter, candidate))
    hidden = graph.op("Mul", show, graph.op("Tanh", cell))
    return [hidden, cell, product(hidden, 1, arrays["projection"])]
