"""The one place that opens onnxruntime's sessions, and our own networks in 8 bits on them."""

import hashlib
import os
import shutil
import threading
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from wfst_asr.io.errors import InputError
from wfst_asr.runtime.onnx.cache import GRAPH, network_folder, read_settings, write_graph

if TYPE_CHECKING:
    from wfst_asr.runtime.onnx.writer import GraphWriter

# Or else onnxruntime, once imported, looks up its makers' servers and stores an id of this machine.
os.environ["ORT_DISABLE_TELEMETRY"] = "1"

WORTHWHILE = 1_000_000
"""Parameters. A smaller network gains too little from 8 bits to pay for opening a session."""

_VERSION = 4
_MOST_KEPT = 64  # of our own graphs in the cache, each of a few megabytes


def wants_eight_bits(arrays: Mapping[str, np.ndarray]) -> bool:
    is_large = sum(array.size for array in arrays.values()) >= WORTHWHILE
    return is_large and os.environ.get("WFST_ASR_FLOAT", "0") in ("", "0")


def rounded(
    matrix: np.ndarray, in_pairs: bool = False, largest: int = 127
) -> tuple[np.ndarray, np.ndarray]:
    """Integers up to `largest`, and each row's unit.

    `in_pairs` is for a processor that `saturates`: the sum of each pair of columns is held to one
    more than that. Large weights are seldom neighbours, so this costs far less than a bit.
    """
    parts = [matrix, matrix[:, :-1:2] + matrix[:, 1::2]] if in_pairs else [matrix]
    scales = np.max([np.abs(part).max(axis=1, initial=1e-12) for part in parts], axis=0) / largest
    whole = matrix / scales[:, None]
    return np.rint(whole, out=whole).astype(np.int8), scales.astype(np.float32)


def open_session(
    graph: Path | bytes, *, as_written: bool = False, rounded_elsewhere: bool = False
) -> Any:
    """A session that runs on the thread that calls it. Several threads may call it at once.

    Weights that were `rounded_elsewhere` may overflow where the processor `saturates`. They then
    get a kernel that is twice as slow, but exact.
    """
    import onnxruntime

    onnxruntime.disable_telemetry_events()  # in case that the user's program imported it first
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    options.enable_mem_pattern = False  # It would keep a plan for every length of clip.
    options.log_severity_level = 4  # Errors are raised, and need not be printed too.
    # Or else it would take some bytes for its other format, which nobody has inspected.
    options.add_session_config_entry("session.load_model_format", "ONNX")
    if rounded_elsewhere and saturates():
        options.add_session_config_entry("session.x64quantprecision", "1")
    if as_written:
        options.graph_optimization_level = onnxruntime.GraphOptimizationLevel.ORT_DISABLE_ALL
    session = onnxruntime.InferenceSession(graph, options, providers=["CPUExecutionProvider"])
    session.disable_fallback()
    return session


class OwnSession:
    """`build` writes a graph from `arrays` and `settings`. It is written once, and then cached."""

    def __init__(
        self,
        build: "Callable[[GraphWriter, dict[str, np.ndarray], Any], list[str]]",
        arrays: Mapping[str, np.ndarray],
        settings: object = None,
    ):
        self._recipe = build, arrays, settings
        self._lock, self._session = threading.Lock(), None

    def __reduce__(self) -> tuple[type, tuple]:
        return OwnSession, self._recipe  # A worker on another machine opens its own.

    def open(self) -> Any:
        with self._lock:
            if self._session is None:
                self._session = open_session(self._graph(), as_written=True)
        return self._session

    def run(self, **inputs: np.ndarray) -> list[np.ndarray]:
        return (self._session or self.open()).run(None, inputs)

    def _graph(self) -> Path | bytes:
        build, arrays, settings = self._recipe
        key = hashlib.sha256(f"{_VERSION} {build.__name__} {settings}".encode())
        for name in sorted(arrays):
            key.update(f"{name} {arrays[name].shape}".encode())
            key.update(np.ascontiguousarray(arrays[name]).data)
        folder = network_folder(f"own-{key.hexdigest()[:20]}")
        if read_settings(folder) is not None:
            with suppress(OSError):
                os.utime(folder)
            return folder / GRAPH
        from wfst_asr.runtime.onnx.writer import GraphWriter

        graph, floats = GraphWriter(), {name: a.astype(np.float32) for name, a in arrays.items()}
        data = graph.finish(*build(graph, floats, settings))
        with suppress(InputError, OSError):  # Without a cache, each run writes it again.
            write_graph(folder, data, {})
            for old in sorted(folder.parent.glob("own-*"), key=os.path.getmtime)[:-_MOST_KEPT]:
                shutil.rmtree(old)
        return data


@cache
def saturates() -> bool:
    """Without VNNI, x86 adds pairs of 8-bit products in 16 bits, which can overflow. That shows in
    a product of the largest values."""
    ones = np.ones((32, 32), np.float32)
    [products] = OwnSession(_write_probe, {"weight": ones}).run(input=ones)
    return not np.allclose(products, len(ones), rtol=0.01)


def _write_probe(graph: "GraphWriter", arrays: dict[str, np.ndarray], _: None) -> list[str]:
    x = graph.input("input", "rows", "columns")
    return [graph.op("DynamicQuantizeMatMul", x, *rounded(arrays["weight"]))]
