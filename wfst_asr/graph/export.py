"""The decoding graph as OpenFst files."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

from wfst_asr.acoustic.units import Units
from wfst_asr.graph.arrays import FstArrays, const_parts
from wfst_asr.graph.flat import FILE_NAME, FORMAT, Graph
from wfst_asr.graph.stages import EPSILON, NAMES, Stage, emission_symbols
from wfst_asr.io.archive import kind_of
from wfst_asr.io.errors import InputError
from wfst_asr.io.outputs import FileContents, Outputs

HCLG_FILE, EMISSIONS_FILE, WORDS_FILE = "HCLG.fst", "emissions.txt", "words.txt"
_STAGE_FILES = (*(f"{name}.fst" for name in NAMES), "hmms.txt", "phones.txt")


def emission_arrays(graph: Graph) -> FstArrays:
    return graph.labels.with_emissions(graph.to_arrays())


def graph_outputs(folder: Path, overwrite: bool = False, stages: bool = False) -> Outputs:
    """Kaldi's graph folders have files of the same names, and those are not ours to replace."""
    outputs = Outputs("graph", overwrite=overwrite, is_intact=_agrees_with_its_graph)
    names = (FILE_NAME, HCLG_FILE, EMISSIONS_FILE, WORDS_FILE, *_STAGE_FILES * stages)
    outputs.check(*(folder / name for name in names))
    return outputs


def save_graph(
    graph: Graph,
    units: Units,
    folder: Path,
    outputs: Outputs,
    stages: Mapping[str, Stage] | None = None,
) -> None:
    """Write the flat form that the search loads, HCLG.fst, any stages, and their symbols."""
    # Each large file is made only when it is written, so that memory holds one at a time.
    files: dict[str, FileContents] = {
        FILE_NAME: lambda: [graph.to_bytes()],
        HCLG_FILE: lambda: const_parts(emission_arrays(graph)),
        EMISSIONS_FILE: _as_table(stages["H"].inputs if stages else emission_symbols(units)),
        WORDS_FILE: _as_table(stages["G"].inputs if stages else graph.words),
    }
    if stages:
        contents = [partial(lambda stage: [stage.to_bytes()], stages[name]) for name in NAMES]
        tables = (_as_table(stages[name].inputs) for name in ("C", "L"))
        files |= zip(_STAGE_FILES, (*contents, *tables), strict=True)
    outputs.write_together({folder / name: data for name, data in files.items()})
    stale = () if stages else _STAGE_FILES
    Outputs("graph").remove(*(folder / name for name in stale))


def _as_table(symbols: Sequence[str]) -> bytes:
    return "".join(f"{symbol} {label}\n" for label, symbol in enumerate(symbols)).encode()


def _agrees_with_its_graph(path: Path) -> bool:
    """Releases up to 0.2 kept no record, but the flat form shows what they wrote beside it."""
    with suppress(InputError):
        graph = Graph.load(path.with_name(FILE_NAME))
        if path.name == HCLG_FILE:  # Headers differ between releases.
            return path.read_bytes().endswith(b"".join(const_parts(emission_arrays(graph))[1:]))
        emissions = [EPSILON, *(f"e{i}" for i in range(graph.labels.emission.max() + 1))]
        if symbols := {EMISSIONS_FILE: emissions, WORDS_FILE: graph.words}.get(path.name):
            return path.read_bytes() == _as_table(symbols)
    return path.name == FILE_NAME and kind_of(path) == FORMAT
