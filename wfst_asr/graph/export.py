"""The decoding graph as OpenFst files."""

from contextlib import suppress
from pathlib import Path

import numpy as np
import pywrapfst

from wfst_asr.graph.arrays import FstArrays, const_parts, to_const_fst
from wfst_asr.graph.flat import FILE_NAME, FORMAT, Graph
from wfst_asr.io.archive import kind_of
from wfst_asr.io.errors import InputError
from wfst_asr.io.outputs import FileContents, Outputs

_NAMES = (FILE_NAME, "HCLG.fst", "emissions.txt", "words.txt")


def emission_fst(graph: Graph) -> pywrapfst.Fst:
    """The graph with input labels that are emission ids plus one, as Kaldi's decoders read them."""
    return to_const_fst(_with_emissions(graph))


def _with_emissions(graph: Graph) -> FstArrays:
    arrays = graph.to_arrays()
    return arrays._replace(
        ilabel=np.append(0, graph.labels.emission[1:] + 1).astype(np.int32)[arrays.ilabel]
    )


def graph_outputs(folder: Path, overwrite: bool = False) -> Outputs:
    """Kaldi's graph folders have files of the same names, and those are not ours to replace."""
    outputs = Outputs("graph", overwrite=overwrite, is_intact=_agrees_with_its_graph)
    outputs.check(*(folder / name for name in _NAMES))
    return outputs


def save_graph(graph: Graph, folder: Path, outputs: Outputs | None = None) -> None:
    """Write the flat form that the search loads, and HCLG.fst with its two symbol tables."""
    files = {folder / name: data for name, data in _files(graph).items()}
    (outputs or graph_outputs(folder)).write_together(files)


def _files(graph: Graph) -> dict[str, FileContents]:
    emissions = ["<eps>", *(f"e{i}" for i in range(graph.labels.emission.max() + 1))]
    # Each large file is made only when it is written, so that memory holds one at a time.
    files: dict[str, FileContents] = {
        FILE_NAME: lambda: [graph._to_bytes()],
        "HCLG.fst": lambda: const_parts(_with_emissions(graph)),
    }
    for name, symbols in (("emissions.txt", emissions), ("words.txt", graph.words)):
        files[name] = "".join(f"{symbol} {i}\n" for i, symbol in enumerate(symbols)).encode()
    return files


def _agrees_with_its_graph(path: Path) -> bool:
    """Releases up to 0.2 kept no record, but the flat form shows what they wrote beside it."""
    with suppress(InputError):
        data = _files(Graph.load(path.with_name(FILE_NAME)))[path.name]
        if callable(data):  # Headers differ between releases.
            return path.name == FILE_NAME or path.read_bytes().endswith(b"".join([*data()][1:]))
        return path.read_bytes() == data
    return path.name == FILE_NAME and kind_of(path) == FORMAT
