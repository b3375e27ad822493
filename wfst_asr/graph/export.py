"""The decoding graph as OpenFst files."""

from pathlib import Path

import numpy as np
import pywrapfst

from wfst_asr.graph.arrays import to_const_fst
from wfst_asr.graph.flat import FILE_NAME, Graph
from wfst_asr.io.atomic import write_bytes, write_text
from wfst_asr.io.errors import InputError


def emission_fst(graph: Graph) -> pywrapfst.Fst:
    """The graph with input labels that are emission ids plus one, as Kaldi's decoders read them."""
    arrays = graph.to_arrays()
    ilabel = np.where(arrays.ilabel == 0, 0, graph.labels.emission[arrays.ilabel] + 1)
    return to_const_fst(arrays._replace(ilabel=ilabel))


def save_graph(graph: Graph, folder: str | Path) -> None:
    """Write HCLG.fst with its two symbol tables, and last the flat form that the search loads."""
    folder = Path(folder)
    emissions = ["<eps>", *(f"e{i}" for i in range(graph.labels.emission.max() + 1))]
    for name, symbols in (("emissions.txt", emissions), ("words.txt", graph.words)):
        write_text(folder / name, "".join(f"{symbol} {i}\n" for i, symbol in enumerate(symbols)))
    write_bytes(folder / "HCLG.fst", emission_fst(graph).write_to_string())
    graph.save(folder)


def check_output(folder: Path) -> None:
    """Kaldi's graph folders have files of the same names, and those are not ours to replace."""
    taken = any((folder / name).exists() for name in ("HCLG.fst", "words.txt"))
    ours = any((folder / name).exists() for name in ("emissions.txt", FILE_NAME))
    if folder.is_file() or (taken and not ours):
        raise InputError("holds a file that wfst-asr did not write; choose another --out", folder)
