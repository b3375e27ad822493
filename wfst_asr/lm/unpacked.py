"""An LM's look-up tables as a file to map: ten times the compact form's size, but ready at once."""

from pathlib import Path

from wfst_asr.io.archive import map_file, pack
from wfst_asr.io.atomic import write_bytes
from wfst_asr.lm.ngram import NgramScorer, Tables

KIND, VERSION = "unpacked language model", 1


def save(lm: NgramScorer, path: Path) -> None:
    write_bytes(path, pack(KIND, VERSION, {"symbols": "\n".join(lm.symbols)}, lm.tables._asdict()))


def load(path: Path) -> NgramScorer:
    settings, arrays = map_file(path, KIND, VERSION)
    return NgramScorer(settings["symbols"].split("\n"), Tables(**arrays))
