"""Lattices on their way to and from other toolkits."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import unquote

import numpy as np

from wfst_asr.acoustic.units import SILENCE
from wfst_asr.corpus.utterance import as_id
from wfst_asr.formats.kaldi.reader import KaldiEntry, without_lm
from wfst_asr.formats.lattice_writers import EPSILON, to_kaldi, to_openfst, to_slf
from wfst_asr.io.errors import InputError, require
from wfst_asr.io.names import file_name
from wfst_asr.io.outputs import Outputs
from wfst_asr.io.problems import examples
from wfst_asr.lattice.hypothesis import Hypothesis, Weights
from wfst_asr.lattice.lattice import Lattice
from wfst_asr.lattice.nbest import nbest
from wfst_asr.lm.ngram import NgramModel
from wfst_asr.models.archive import Model
from wfst_asr.recognition.corpus.decode import DecodeFolder
from wfst_asr.recognition.corpus.rescore import LISTED
from wfst_asr.recognition.second_pass import SecondPass
from wfst_asr.rescore.ngram import LmRescorer

EXPORT_FORMATS = ("kaldi", "slf", "fst")
_KALDI_FILES = ("lat.txt", "words.txt", "phones.txt")


def lattice_files(path: Path) -> dict[str, Path]:
    """By utterance id: the lattices of a decode folder, or the one in a file."""
    if not path.is_dir():
        return {as_id(unquote(path.stem)): path}
    folder = DecodeFolder.load(path)
    return {utterance.id: folder.lattice_path(utterance.id) for utterance in folder.utterances}


def decoding_weights(path: Path, lm_weight: float | None, penalty: float | None) -> Weights:
    """Given no LM weight, those of the model that decoded this folder or the lattice in it."""
    if lm_weight is not None:
        return Weights(lm_weight, penalty or 0.0)
    try:
        folder = DecodeFolder.load(path if path.is_dir() else path.absolute().parent.parent)
        weights = Model.load(folder.model).settings.search.weights
    except InputError as error:
        message = f"give --lm-weight, as the model that decoded it was not found ({error})"
        raise InputError(message, path) from error
    return weights if penalty is None else Weights(weights.lm_weight, penalty)


def export_lattices(
    files: Mapping[str, Path], format: str, folder: Path, weights: Weights, outputs: Outputs
) -> list[InputError]:
    """Write one of `EXPORT_FORMATS`, and return the errors of lattices that cannot be read."""
    require(format in EXPORT_FORMATS, f"the format must be one of {', '.join(EXPORT_FORMATS)}")
    errors: list[InputError] = []
    lattices = _readable(files, errors)
    if format == "kaldi":
        outputs.check(*(folder / name for name in _KALDI_FILES))
        _write_kaldi(lattices, folder, outputs)
        return errors
    names = {key: file_name(key, f".{format}") for key in files}
    outputs.check(*(folder / name for name in names.values()))
    for key, lattice in lattices:
        if format == "slf":
            outputs.write(folder / names[key], to_slf(key, lattice, weights))
        else:
            outputs.write(folder / names[key], to_openfst(lattice, weights))
    return errors


def _readable(files: Mapping[str, Path], errors: list[InputError]) -> Iterator[tuple[str, Lattice]]:
    for key, path in files.items():
        try:
            yield key, Lattice.load(path)
        except InputError as error:
            errors.append(error)


def _write_kaldi(lattices: Iterator[tuple[str, Lattice]], folder: Path, outputs: Outputs) -> None:
    archive, *tables = (folder / name for name in _KALDI_FILES)
    words, phones = {EPSILON: 0}, {EPSILON: 0, SILENCE: 1}
    with outputs.writing(archive) as temporary, temporary.open("w", encoding="utf-8") as file:
        for key, lattice in lattices:
            for table, symbols in ((words, lattice.words[1:]), (phones, lattice.phones)):
                for symbol in symbols:
                    table.setdefault(symbol, len(table))
            file.write(to_kaldi(key, lattice, words, phones))
        for path, table in zip(tables, (words, phones), strict=True):
            outputs.write(path, "".join(f"{symbol} {number}\n" for symbol, number in table.items()))


@dataclass(frozen=True, eq=False)
class KaldiRescoreJob:
    """Swaps `old_lm`'s costs for `lm`'s. Without `old_lm`, the whole graph cost is replaced.

    With a `size`, that many of the best are re-ranked; else whole lattices.
    """

    lm: NgramModel
    old_lm: NgramModel | None
    weights: Weights
    size: int | None = None

    def run(self, entry: KaldiEntry) -> list[Hypothesis] | InputError:
        try:
            lattice = entry.lattice(self.weights)
            self._check_vocabulary(lattice, entry)
        except InputError as error:
            return error
        if self.old_lm:
            lattice = without_lm(lattice, self.old_lm)
        second = SecondPass((LmRescorer(self.lm),), self.weights)
        lattice = second.rescore_lattice(lattice, np.zeros(0), size=self.size)
        return nbest(lattice, self.weights, self.size or LISTED)

    def _check_vocabulary(self, lattice: Lattice, entry: KaldiEntry) -> None:
        words = lattice.words[1:]
        for name, lm in (("LM", self.lm), ("old LM", self.old_lm)):
            if lm and len(words) > 1 and not any(word in lm for word in words):
                message = f"the {name} has none of the lattice's words: {examples(words)}"
                raise InputError(message, entry.path, entry.line)
