"""Decoding a corpus, and the folder that holds the result."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from wfst_asr.corpus.utterance import Utterance
from wfst_asr.features.sound import Sound
from wfst_asr.io.archive import check_version, read_bytes
from wfst_asr.io.atomic import write_text
from wfst_asr.io.errors import InputError
from wfst_asr.io.outputs import file_stem
from wfst_asr.io.progress import progress
from wfst_asr.lattice.lattice import SUFFIX, Lattice
from wfst_asr.recognition.first_pass import FirstPass
from wfst_asr.runtime.executor import Executor

VERSION = 1
_INDEX = "decode.json"
_SPEAKER_GROUP = 50  # utterances that share one adaptation, and are in memory together

Outcome = tuple[Utterance, Lattice | InputError]


def decode_corpus(
    first_pass: FirstPass, utterances: Sequence[Utterance], executor: Executor
) -> Iterator[Outcome]:
    """A lattice for each utterance, or the reason why its audio could not be read."""
    by_speaker: dict[str, list[Utterance]] = {}
    for utterance in utterances:
        key = utterance.speaker if first_pass.adapts else utterance.id
        by_speaker.setdefault(key, []).append(utterance)
    groups = [
        own[start : start + _SPEAKER_GROUP]
        for own in by_speaker.values()
        for start in range(0, len(own), _SPEAKER_GROUP)
    ]
    for results in progress(executor.map(_decode, first_pass, groups), len(groups), "decoding"):
        yield from results


def decode_all(
    first_pass: FirstPass, utterances: Sequence[Utterance], executor: Executor
) -> dict[str, Lattice]:
    """Lattices by utterance id, all in memory. Unreadable audio is an error."""
    lattices = {}
    for utterance, result in decode_corpus(first_pass, utterances, executor):
        if isinstance(result, InputError):
            raise result
        lattices[utterance.id] = result
    return lattices


def _decode(first_pass: FirstPass, group: Sequence[Utterance]) -> list[Outcome]:
    speech, failures, model = {}, [], first_pass.model
    for utterance in group:
        try:
            sound = Sound(utterance.samples())
            # A speaker's utterances wait for each other, and features take the least room.
            speech[utterance] = sound.features(model.features) if model.adapts else sound
        except InputError as error:
            failures.append((utterance, error))
    return [*zip(speech, first_pass.lattices(list(speech.values())), strict=True), *failures]


@dataclass(frozen=True)
class DecodeFolder:
    """`text`, a lattice for each utterance, and an index of what the second pass must find again.

    `model` is None for the bundled one. `own_lm` says that the graph was the model's own, so that
    its large LM may replace the first pass's.
    """

    path: Path
    model: Path | None
    own_lm: bool
    utterances: Sequence[Utterance]

    def lattice_path(self, utterance_id: str) -> Path:
        return self.path / "lattices" / (file_stem(utterance_id) + SUFFIX)

    def lattice(self, utterance_id: str) -> Lattice:
        return Lattice.load(self.lattice_path(utterance_id))

    def save(self) -> None:
        rows = [(u.id, str(u.audio.absolute()), u.start, u.end) for u in self.utterances]
        model = self.model and str(self.model)
        index = {"version": VERSION, "model": model, "own_lm": self.own_lm, "utterances": rows}
        write_text(self.path / _INDEX, json.dumps(index) + "\n")

    @classmethod
    def load(cls, path: str | Path) -> Self:
        file = Path(path) / _INDEX
        if not file.is_file():
            raise InputError("is not a folder that `wfst-asr decode` wrote", path)
        try:
            index = json.loads(read_bytes(file))
            check_version(index["version"], VERSION, "decode folder", file)
            utterances = [
                Utterance(name, Path(audio), None, name, start, end)
                for name, audio, start, end in index["utterances"]
            ]
            model = Path(index["model"]) if index["model"] else None
            return cls(Path(path), model, index["own_lm"], utterances)
        except InputError:
            raise
        except (ValueError, KeyError, TypeError) as error:
            raise InputError("is damaged", file) from error


def check_output(folder: Path) -> None:
    """A `text` file with none of ours beside it may be somebody's transcripts."""
    ours = any((folder / name).exists() for name in (_INDEX, "nbest.jsonl", "lattices"))
    if folder.is_file() or ((folder / "text").exists() and not ours):
        raise InputError("holds a file that wfst-asr did not write; choose another --out", folder)


def write_transcripts(folder: Path, transcripts: Mapping[str, Sequence[str]]) -> None:
    lines = (" ".join((name, *words)) + "\n" for name, words in transcripts.items())
    write_text(folder / "text", "".join(lines))
