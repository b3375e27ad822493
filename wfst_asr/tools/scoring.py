"""The fewest errors that a choice among lattices' paths or N-best lists could make."""

import json
from collections.abc import Mapping
from functools import cache
from pathlib import Path

import numpy as np

from wfst_asr.corpus.error_rate import count_errors
from wfst_asr.io.checks import parsing
from wfst_asr.io.errors import InputError
from wfst_asr.io.text import read_lines
from wfst_asr.recognition.references import References


def oracle(
    references: References, said: Mapping[str, list[str]], path: Path
) -> tuple[dict[str, int], float]:
    """The fewest errors that any choice on offer makes, and the depth of the choice.

    `said` are the references' tokens. The depth of lattices is how many words' arcs cover a frame
    of speech, and that of N-best lists how many entries they have, both on average.
    """
    if path.is_dir() and not (path / "decode.json").exists():
        path = path / "nbest.jsonl"
    if path.is_dir():
        return _oracle_of_lattices(references, said, path)
    if not (lists := read_nbest(path)):
        raise InputError("has no lattices or N-best lists; `decode` and `rescore` write them", path)
    fewest = {
        key: min(count_errors(said[key], references.tokens(text)).errors for text in texts)
        for key, texts in lists.items()
        if key in said
    }
    return fewest, sum(len(lists[key]) for key in fewest) / len(fewest)


def _oracle_of_lattices(
    references: References, said: Mapping[str, list[str]], path: Path
) -> tuple[dict[str, int], float]:
    from wfst_asr.lattice.oracle import oracle_errors
    from wfst_asr.recognition.corpus.folder import DecodeFolder

    folder, split, fewest = DecodeFolder.load(path), cache(references.tokens), {}
    crossings = frames = 0
    for key in (u.id for u in folder.utterances if u.id in said):
        lattice = folder.lattice(key)
        fewest[key] = oracle_errors(lattice, said[key], split)
        (starts, ends), size = lattice.times(), lattice.num_frames + 1
        depths = np.cumsum(np.bincount(starts, None, size) - np.bincount(ends, None, size))
        crossings, frames = crossings + int(depths.sum()), frames + int(np.count_nonzero(depths))
    return fewest, float(crossings / max(frames, 1))


def read_nbest(path: Path) -> dict[str, list[str]]:
    """The texts of `rescore`'s lists, best first. It is empty for any other file."""
    lists: dict[str, list[str]] = {}
    for _, line in read_lines(path) if path.suffix == ".jsonl" and path.is_file() else ():
        if not lists and '"hypotheses"' not in line:
            break
        with parsing("N-best list", path):
            record = json.loads(line)
            lists[record["id"]] = [" ".join(entry["words"]) for entry in record["hypotheses"]]
    return lists
