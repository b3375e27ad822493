"""The decoding graph as OpenFst files."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import pywrapfst

from wfst_asr.graph.arrays import FstArrays, const_parts, to_const_fst
from wfst_asr.graph.flat import FILE_NAME, FORMAT, Graph
from wfst_asr.io.archive import kind_of
from wfst_asr.io.atomic import FileContents, write_together
from wfst_asr.io.errors import InputError
from wfst_asr.io.ours import head_of, refuse_foreign


def emission_fst(graph: Graph) -> pywrapfst.Fst:
    """The graph with input labels that are emission ids plus one, as Kaldi's decoders read them."""
    return to_const_fst(_with_emissions(graph))


def _with_emissions(graph: Graph) -> FstArrays:
    arrays = graph.to_arrays()
    return arrays._replace(
        ilabel=np.append(0, graph.labels.emission[1:] + 1).astype(np.int32)[arrays.ilabel]
    )


def save_graph(graph: Graph, folder: str | Path) -> None:
    """Write the flat form that the search loads, and HCLG.fst with its two symbol tables."""
    emissions = ["<eps>", *(f"e{i}" for i in range(graph.labels.emission.max() + 1))]
    # Each large file is made only when it is written, so that memory holds one at a time.
    files: dict[str, FileContents] = {
        FILE_NAME: lambda: [graph._to_bytes()],
        "HCLG.fst": lambda: const_parts(_with_emissions(graph)),
    }
    for name, symbols in (("emissions.txt", emissions), ("words.txt", graph.words)):
        files[name] = "".join(f"{symbol} {i}\n" for i, symbol in enumerate(symbols)).encode()
    write_together({Path(folder) / name: data for name, data in files.items()})


def check_output(folder: Path) -> None:
    """Kaldi's graph folders have files of the same names, and those are not ours to replace."""
    if folder.is_file():
        raise InputError("is a file, but a folder is to be written there", folder)
    what = "part of a graph that wfst-asr wrote"
    refuse_foreign(folder / FILE_NAME, lambda path: kind_of(path) == FORMAT, what)
    refuse_foreign(folder / "emissions.txt", _starts_with(b"<eps> 0\ne0 1\n"), what)
    is_ours = any((folder / name).is_file() for name in ("emissions.txt", FILE_NAME))
    for name, start in (("HCLG.fst", b""), ("words.txt", b"<eps> 0\n")):
        refuse_foreign(folder / name, _starts_with(start) if is_ours else lambda _: False, what)


def _starts_with(start: bytes) -> Callable[[Path], bool]:
    return lambda path: head_of(path, len(start)) == start
