"""Someone else's CTC network: samples in, a row of logits for each step out."""

import tempfile
import threading
from dataclasses import asdict, dataclass, field, replace
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from wfst_asr.features.config import FRAME_SHIFT
from wfst_asr.features.front_end import FrontEnd
from wfst_asr.io.archive import Settings
from wfst_asr.io.audio import SAMPLE_RATE
from wfst_asr.io.errors import InputError, require
from wfst_asr.pretrained.network import PretrainedNetwork
from wfst_asr.pretrained.source import Source
from wfst_asr.runtime.onnx.session import open_session

if TYPE_CHECKING:
    from wfst_asr.pretrained.networks.writer import Writer

# In frames of 10 ms. Convolutions fail on less than their own width, attention's cost grows with
# the square of the length, and tables of positions end.
_SHORTEST, _LONGEST, _MARGIN = 30, 3200, 200
_MOST_STEP = 32
_INTEGERS = {"tensor(int32)": np.int32, "tensor(int64)": np.int64}
_opening = threading.Lock()


class _Downloaded(PretrainedNetwork):
    part = "ctc"

    def write(self, graph: "Writer") -> tuple[str, Settings]:
        from wfst_asr.pretrained.networks.wav2vec2 import ctc_logits

        return ctc_logits(graph), {}


@dataclass(frozen=True, eq=False)
class CtcNetwork:
    """`graph` holds the bytes of an ONNX file, and `name` says where it came from. With a
    `source`, the graph is empty, and is made of that checkpoint on first use.

    Its inputs are the front end's rows (as columns if `transposed`), then their number if it has
    a second input, then `options`. Its output starts with `skipped` rows that stand for no audio.
    Each of the rest covers `step` frames. With `whole_steps`, a last row that covers fewer is
    dropped.
    """

    name: str
    family: str
    graph: np.ndarray = field(repr=False)
    front_end: FrontEnd
    transposed: bool = False
    options: tuple[int, ...] = ()
    skipped: int = 0
    step: int = 1
    whole_steps: bool = False
    source: Source | None = None
    _opened: list = field(default_factory=list, repr=False)  # shared with copies

    def __post_init__(self) -> None:
        is_usable = isinstance(self.step, int) and 1 <= self.step <= _MOST_STEP
        require(is_usable, f"a network's step must be from 10 to {10 * _MOST_STEP} ms")
        are_usable = (isinstance(n, int) and 0 <= n < 2**31 for n in (self.skipped, *self.options))
        require(all(are_usable), "the network's options are out of range")

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_opened": []}  # A worker on another machine opens its own.

    def prepare(self) -> None:
        if self.source:
            _Downloaded(self.source).prepare()

    def open(self) -> Any:
        with _opening:
            if self.source and not self._opened:
                running = _Downloaded(self.source).open()
                self._opened.extend([running.session, running])  # It is shared while it is held.
            elif not self._opened:
                self._opened.append(_session(self.graph.tobytes(), self.name))
        return self._opened[0]

    def measured(self) -> tuple[Self, int]:
        """With the step that a trial shows, and its number of outputs."""
        noise = np.random.default_rng(0).normal(0, 0.01, 3 * SAMPLE_RATE).astype(np.float32)
        rows, width = self._run(noise).shape
        if not 0 < rows <= len(noise) // FRAME_SHIFT:
            raise InputError(f"gives {rows} rows for 3 s of audio, not one a step", self.name)
        return replace(self, step=round(len(noise) / FRAME_SHIFT / rows)), width

    def logits(self, samples: np.ndarray) -> np.ndarray:
        """Long audio is taken in overlapping stretches."""
        size, margin = self.step * FRAME_SHIFT, _MARGIN // self.step
        count, frames = len(samples) // size, len(samples) // FRAME_SHIFT
        if frames <= _LONGEST:
            padding = max(_SHORTEST * FRAME_SHIFT - len(samples), 0)
            rows = self._run(np.pad(samples, (0, padding)))
            whole = (len(samples) + FRAME_SHIFT // 2) // size
            return rows[:whole] if padding or self.whole_steps else rows
        parts, kept = -(-frames // (_LONGEST - 2 * _MARGIN)), []
        for start, end in pairwise(np.linspace(0, count, parts + 1).astype(int)):
            first = max(start - margin, 0)
            rows = self._run(samples[first * size : (end + margin) * size])
            kept.append(rows[start - first : end - first])
        return np.vstack(kept)

    def _run(self, samples: np.ndarray) -> np.ndarray:
        session, rows = self.open(), self.front_end(samples)
        first, *others = session.get_inputs()
        inputs = {first.name: np.ascontiguousarray(rows.T if self.transposed else rows)[None]}
        for wanted, value in zip(others, (len(rows), *self.options), strict=False):
            inputs[wanted.name] = np.array([value], _INTEGERS.get(wanted.type, np.int64))
        try:
            output = np.asarray(session.run(None, inputs)[0], np.float32)
        except Exception as error:  # onnxruntime's errors share no other base.
            raise InputError(f"cannot be run: {_cause(error)}", self.name) from error
        if output.ndim != 3 or len(output) != 1:
            message = f"gives an output of shape {output.shape}, not one of steps by tokens"
            raise InputError(message, self.name)
        return output[0, self.skipped :]

    def to_settings(self) -> Settings:
        names = ("name", "family", "transposed", "options", "skipped", "step", "whole_steps")
        nested = {"front_end": self.front_end} | ({"source": self.source} if self.source else {})
        plain = {name: getattr(self, name) for name in names}
        return plain | {name: asdict(own) for name, own in nested.items()}

    @classmethod
    def from_settings(cls, settings: Settings, graph: np.ndarray) -> Self:
        own: Settings = {"graph": graph, "front_end": FrontEnd(**settings["front_end"])}
        own |= {"source": Source(**settings["source"])} if "source" in settings else {}
        return cls(**settings | own)


class Published(NamedTuple):
    """`tokens` name the outputs. `pieces` is their SentencePiece model, if it came with them."""

    network: CtcNetwork
    tokens: tuple[str, ...]
    blank: int
    pieces: bytes = b""


def _session(graph: bytes, name: str) -> Any:
    """Checked at every opening, since a model file may come from anyone."""
    from wfst_asr.pretrained.importers.inspection import inspected

    inspected(graph, name)
    try:
        with tempfile.TemporaryDirectory() as folder:  # Given bytes, a session would hold a copy.
            Path(folder, "graph").write_bytes(graph)
            session = open_session(Path(folder, "graph"), rounded_elsewhere=True)
    except Exception as error:
        raise InputError(f"cannot be loaded: {_cause(error)}", name) from error
    if not session.get_inputs():
        raise InputError("takes no input", name)
    return session


def _cause(error: Exception) -> str:
    return " ".join(str(error).split())[:300]
