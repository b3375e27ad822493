"""Compiling the search in a second process, while the first builds a model's graph.

Both take many seconds, once. The second process only fills numba's cache, so if it cannot start or
fails, the first compiles for itself as usual.
"""

import gc
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from subprocess import DEVNULL, Popen, TimeoutExpired

import numpy as np

from wfst_asr.features.pitch import track_pitch
from wfst_asr.graph.flat import ARC, HAS_WORD, Graph, Network
from wfst_asr.graph.labels import Labels
from wfst_asr.lattice.hypothesis import Weights
from wfst_asr.lm.ngram import MARKERS, NgramScorer, Tables
from wfst_asr.models.archive import Model
from wfst_asr.rescore.ngram import LmRescorer
from wfst_asr.search.decoder import Decoder

_SLOW_LM_BYTES = 300_000  # A smaller LM's graph is ready before another process could help.
_LONGEST_WAIT = 120  # seconds
_PROGRAM = f"import sys; sys.path[:] = sys.argv[1:]; import {__name__} as it; it.compile_search()"


@contextmanager
def compiling(model: Model) -> Iterator[Callable[[], None]]:
    """Yields a function that starts the second process. The block's end waits for it."""
    processes: list[Popen] = []

    def start() -> None:
        # In a frozen or embedding program, `sys.executable` is that program.
        is_python = Path(sys.executable or "").name.lower().startswith("python")
        if is_python and len(model.parts["lm"]) > _SLOW_LM_BYTES and (os.cpu_count() or 1) > 1:
            command = [sys.executable, "-c", _PROGRAM, *map(str, sys.path)]
            with suppress(OSError):
                processes.append(Popen(command, stdin=DEVNULL, stdout=DEVNULL, stderr=DEVNULL))

    try:
        yield start
        for process in processes:
            with suppress(TimeoutExpired):
                process.wait(_LONGEST_WAIT)
    finally:
        for process in processes:
            process.kill()
            process.wait()


def compile_search() -> None:
    """Recognise one word with arrays of the types that real graphs and LMs have."""
    gc.set_threshold(100_000)  # The compiler makes many objects, and this process soon ends.
    arcs = np.array([(1, 0, HAS_WORD)], ARC)
    first, final = np.array([0, 1, 1, 1, 1], np.uint32), np.array([np.inf, 0], np.float32)
    network = Network(first, arcs, final, np.ones(1, np.int32), np.ones(1, np.int32))
    labels = Labels.of_emissions(np.array([-1, 0]), np.array([False, True]))
    symbols = (*MARKERS, "word")
    words, nodes = np.arange(-1, len(symbols), dtype=np.int32), len(symbols) + 1
    children, costs = np.array([1, *[nodes] * nodes], np.int32), np.zeros(nodes, np.float32)
    tables = Tables(children, words, costs, costs, 0 * words)
    for array in (*network, *labels, *tables):
        array.flags.writeable = False
    track_pitch(np.zeros(1600, np.float32))
    decoder = Decoder(Graph(network, labels, ["<eps>", "word"], ["SIL", "word"]))
    lattice = decoder.decode(np.zeros((1, 1), np.float32))
    LmRescorer(NgramScorer(symbols, tables)).rescore(lattice, None, Weights())
