"""An LM's look-up tables as a file to map: ten times the compact form's size, but ready at once."""

from pathlib import Path

import numpy as np

from wfst_asr.io.archive import map_file, pack, release_pages
from wfst_asr.io.atomic import write_bytes
from wfst_asr.io.checks import check_array, check_indices, parsing
from wfst_asr.io.errors import require
from wfst_asr.lm.ngram import ROOT, NgramScorer, Tables, has_markers

KIND, VERSION = "unpacked language model", 1
_BLOCK = 1 << 16


def save(lm: NgramScorer, path: Path) -> None:
    write_bytes(path, pack(KIND, VERSION, {"symbols": "\n".join(lm.symbols)}, lm.tables._asdict()))


def load(path: Path) -> NgramScorer:
    settings, arrays = map_file(path, KIND, VERSION)
    with parsing(KIND, path):
        lm = NgramScorer(settings["symbols"].split("\n"), Tables(**arrays))
        _check(lm)
    release_pages(lm.tables.word)
    return lm


def _check(lm: NgramScorer) -> None:
    """A look-up then stays inside the tables, and backing off ends at the root."""
    tables, nodes = lm.tables, len(lm.tables.word)
    require(has_markers(lm.symbols) and len(lm.symbols) < nodes, "it lacks words")
    require([a.dtype for a in tables] == ["i4", "i4", "f4", "f4", "i4"], "it has the wrong types")
    for column in tables[1:]:
        check_array(column, "tables", "if", nodes)
    check_indices(tables.first, "n-grams", nodes + 1, nodes + 1)
    require(tables.suffix[ROOT] == ROOT, "its root backs off")
    suffix = tables.suffix.view(np.uint32)  # so that negative values are too high
    for start in range(1, nodes, _BLOCK):
        block = suffix[start : start + _BLOCK]
        is_shorter = block.max() < start or (block < np.arange(start, start + len(block))).all()
        require(is_shorter, "its n-grams back off in a cycle, or out of range")
