"""Lattices on their way to other toolkits."""

import json
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self
from urllib.parse import unquote

from wfst_asr.acoustic.units import SILENCE
from wfst_asr.corpus.utterance import Utterance, as_id
from wfst_asr.formats.lattice_writers import EPSILON, to_kaldi, to_openfst, to_slf
from wfst_asr.formats.transcripts import render_transcript
from wfst_asr.io.audio import SAMPLE_RATE
from wfst_asr.io.errors import InputError, require
from wfst_asr.io.names import file_name
from wfst_asr.io.outputs import Outputs
from wfst_asr.io.settings import overridden
from wfst_asr.lattice.confidence import with_confidences
from wfst_asr.lattice.hypothesis import FRAMES_PER_SECOND, Weights
from wfst_asr.lattice.lattice import Lattice
from wfst_asr.lattice.mbr import consensus
from wfst_asr.lattice.nbest import best
from wfst_asr.recognition.corpus.folder import INDEX, NBEST_FILE, DecodeFolder, Span, joined
from wfst_asr.recognition.transcript import Transcript

EXPORT_FORMATS = ("kaldi", "slf", "fst", "ctm")
KALDI_ARCHIVE, KALDI_WEIGHTS = "lat.txt", "weights.json"
_UNKNOWN = Weights(1e9)  # for an old lattice whose model has gone
_KALDI_FILES = (KALDI_ARCHIVE, "words.txt", "phones.txt", KALDI_WEIGHTS)


@dataclass(frozen=True)
class Lattices:
    """Those of a decode folder, or the one in a `file`, with a user's weights over their own."""

    folder: DecodeFolder
    file: Path | None = None
    lm_weight: float | None = None
    insertion_penalty: float | None = None
    needs_scale: bool = True

    @classmethod
    def at(cls, path: Path, lm_weight: float | None = None, penalty: float | None = None) -> Self:
        if path.is_dir():
            return cls(DecodeFolder.load(path), None, lm_weight, penalty)
        home, name = path.absolute().parent.parent, as_id(unquote(path.stem))
        folder = DecodeFolder.load(home) if (home / INDEX).is_file() else DecodeFolder(home, [])
        folder = replace(folder, utterances=[Utterance(name, path, None, name)])
        return cls(folder, path, lm_weight, penalty)

    def pieces(self, utterance_id: str) -> Iterator[tuple[Span, Lattice]]:
        given = {"lm_weight": self.lm_weight, "insertion_penalty": self.insertion_penalty}
        paths = [self.file] if self.file else self.folder.lattice_paths(utterance_id)
        for span, path in zip(self.folder.spans.get(utterance_id, [Span()]), paths, strict=False):
            lattice = Lattice.load(path, self._old_weights)
            yield span, replace(lattice, weights=overridden(lattice.weights, **given))

    def whole(self, utterance_id: str) -> Lattice:
        return joined(list(self.pieces(utterance_id)))

    def _old_weights(self) -> Weights:
        try:
            return Weights() if self.lm_weight else self.folder.old_weights
        except InputError as error:
            if not self.needs_scale:
                return _UNKNOWN
            message = f"give --lm-weight, as the model that decoded it was not found ({error})"
            raise InputError(message, self.file or self.folder.path) from error


def export_lattices(
    lattices: Lattices, format: str, out: Path, outputs: Outputs
) -> list[InputError]:
    """Write one of `EXPORT_FORMATS`, and return the errors of lattices that cannot be read."""
    require(format in EXPORT_FORMATS, f"the format must be one of {', '.join(EXPORT_FORMATS)}")
    if format == "kaldi":
        return _write_kaldi(lattices, out, outputs)
    folder, errors = lattices.folder, []
    if format == "ctm" and not (lattices.file or folder.rescored):
        if (folder.path / NBEST_FILE).exists():
            cause = "was rescored in place, so its lattices lack the costs behind its `text`"
            raise InputError(f"{cause}; rescore it to another folder, and export that", folder.path)
        lattices = replace(lattices, folder=folder.upgraded())
    paths = {u: out / file_name(u.id, f".{format}") for u in folder.utterances}
    outputs.check(*paths.values())
    for utterance, path in paths.items():
        try:
            data = _rendered(lattices, utterance, format)
        except InputError as error:
            errors.append(error)
        else:
            outputs.write(path, data)
    return errors


def _rendered(lattices: Lattices, utterance: Utterance, format: str) -> str | bytes:
    if format == "ctm":
        parts = (_transcript(*piece, lattices.folder) for piece in lattices.pieces(utterance.id))
        return render_transcript(format, utterance.id, Transcript.joined(parts), utterance.channel)
    lattice = lattices.whole(utterance.id)
    if format == "slf":
        return to_slf(utterance.id, lattice, lattice.weights)
    return to_openfst(lattice, lattice.weights)


def _transcript(span: Span, lattice: Lattice, folder: DecodeFolder) -> Transcript:
    weights, duration = lattice.weights, lattice.num_frames / FRAMES_PER_SECOND
    has_times = duration or not lattice.word.any()
    require(has_times, "lattices that came from Kaldi have no times for a CTM")
    words = (consensus if folder.mbr else best)(lattice, weights).words
    timed = with_confidences(lattice, words, weights, folder.calibration)
    return Transcript(timed, duration).delayed(span.start / SAMPLE_RATE)


def _write_kaldi(lattices: Lattices, out: Path, outputs: Outputs) -> list[InputError]:
    archive, *tables, scale = paths = [out / name for name in _KALDI_FILES]
    outputs.check(*paths)
    lattices = replace(lattices, needs_scale=False)
    words, phones, errors, lattice = {EPSILON: 0}, {EPSILON: 0, SILENCE: 1}, [], None
    with outputs.writing(archive) as temporary, temporary.open("w", encoding="utf-8") as file:
        for utterance in lattices.folder.utterances:
            try:
                lattice = lattices.whole(utterance.id)
            except InputError as error:
                errors.append(error)
                continue
            for table, symbols in ((words, lattice.words[1:]), (phones, lattice.phones)):
                for symbol in symbols:
                    table.setdefault(symbol, len(table))
            file.write(to_kaldi(utterance.id, lattice, words, phones))
        for path, table in zip(tables, (words, phones), strict=True):
            outputs.write(path, "".join(f"{symbol} {number}\n" for symbol, number in table.items()))
        outputs.remove(scale)
        if lattice and lattice.weights.lm_weight != _UNKNOWN.lm_weight:
            own = {key: getattr(lattice.weights, key) for key in ("lm_weight", "insertion_penalty")}
            outputs.write(scale, json.dumps({"version": 1} | own) + "\n")
    return errors
