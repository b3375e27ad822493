"""Decoding a corpus, and the folder that holds the result."""

import json
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from wfst_asr.acoustic.inputs import for_model, sound_of
from wfst_asr.corpus.utterance import Utterance
from wfst_asr.io import origins
from wfst_asr.io.archive import check_version, kind_of, read_bytes
from wfst_asr.io.atomic import write_bytes, write_text
from wfst_asr.io.checks import check_number, check_texts, parsing
from wfst_asr.io.errors import InputError
from wfst_asr.io.names import file_name
from wfst_asr.io.outputs import Outputs, recorded_origins
from wfst_asr.io.progress import progress
from wfst_asr.lattice.lattice import FORMAT, SUFFIX, Lattice
from wfst_asr.recognition.first_pass import FirstPass
from wfst_asr.runtime.executor import Executor

VERSION = 2
INDEX, TEXT_FILE, NBEST_FILE = "decode.json", "text", "nbest.jsonl"
_SPEAKER_GROUP = 50  # utterances that share one adaptation, and are in memory together

Outcome = tuple[Utterance, Lattice | InputError]


def decode_corpus(
    first_pass: FirstPass, utterances: Sequence[Utterance], executor: Executor
) -> Iterator[Outcome]:
    """A lattice for each utterance, or the reason why its audio could not be read."""
    by_speaker: dict[str, list[Utterance]] = {}
    for utterance in for_model(utterances, first_pass.model.features, executor):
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
            sound = sound_of(utterance)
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
        return self.path / "lattices" / file_name(utterance_id, SUFFIX)

    def lattice(self, utterance_id: str) -> Lattice:
        return Lattice.load(self.lattice_path(utterance_id))

    def save(self) -> None:
        self._save(None)

    def _save(self, text: bytes | None) -> None:
        """The checksum of `text` shows a later run whether somebody has corrected that file."""
        rows = [(u.id, str(u.audio.absolute()), u.start, u.end) for u in self.utterances]
        model = self.model and str(self.model)
        index: dict[str, object]
        index = {"version": 1, "model": model, "own_lm": self.own_lm, "utterances": rows}
        if channels := {u.id: u.channel for u in self.utterances if u.channel}:
            index |= {"version": 2, "channels": channels}  # An older reader would mix them.
        index |= {} if text is None else {"text_crc": zlib.crc32(text)}
        write_text(self.path / INDEX, json.dumps(index) + "\n")

    @classmethod
    def load(cls, path: str | Path) -> Self:
        file = Path(path) / INDEX
        if not file.is_file():
            raise InputError("is not a folder that `wfst-asr decode` finished writing", path)
        with parsing("decode index", file):
            index = json.loads(read_bytes(file))
            check_version(index["version"], VERSION, "decode folder", file)
            if "unfinished" in index:
                raise InputError("was interrupted while it was written; decode again", path)
            utterances, channels = [], dict(index.get("channels", {}))
            for channel in channels.values():
                check_number(channel, "channel", 1, 2**16, whole=True)
            for name, audio, start, end in index["utterances"]:
                check_texts([name], "ids")
                channel = channels.get(name)
                utterances.append(
                    Utterance(name, Path(audio), None, name, start, end, None, channel)
                )
            model = Path(index["model"]) if index["model"] else None
            return cls(Path(path), model, index["own_lm"], utterances)


def corpus_origins(decoded: Path) -> list[origins.Origin]:
    """What is made from a decode folder is made from its corpus."""
    return recorded_origins(decoded / INDEX) or [origins.of_file(decoded)]


def folder_outputs(
    command: str, out: Path, made_from: Sequence[origins.Origin], overwrite: bool
) -> Outputs:
    """A `text` file may be somebody's transcripts, whatever lies beside it."""
    outputs = Outputs(command, made_from, overwrite=overwrite, is_intact=_is_intact)
    outputs.check(out / TEXT_FILE, out / NBEST_FILE, out / INDEX)
    return outputs


def write_transcripts(folder: Path, transcripts: Mapping[str, Sequence[str]]) -> None:
    write_bytes(folder / TEXT_FILE, as_text(transcripts.items()))


def as_text(transcripts: Iterable[tuple[str, Sequence[str]]]) -> bytes:
    return "".join(" ".join((name, *words)) + "\n" for name, words in transcripts).encode()


def index_in(folder: Path) -> dict[str, Any]:
    """Empty unless there is one of ours."""
    with suppress(InputError), parsing("decode index", folder):
        index = dict(json.loads(read_bytes(folder / INDEX)))
        if "version" in index and ("own_lm" in index or "unfinished" in index):
            return index
    return {}


def _is_intact(path: Path) -> bool:
    """Lattices are known by their contents, and so are the folders of releases up to 0.2."""
    if path.name == INDEX:
        return bool(index_in(path.parent))
    if path.suffix == SUFFIX:  # HTK's have the same.
        return kind_of(path) == FORMAT
    return _is_our_text(path) if path.name == TEXT_FILE else _is_nbest(path)


def _is_nbest(path: Path) -> bool:
    with suppress(InputError), parsing("N-best list", path), path.open("rb") as file:
        return "graph_cost" in json.loads(file.readline())["hypotheses"][0]
    return False


def _is_our_text(path: Path) -> bool:
    text, index, lists = path.read_bytes(), index_in(path.parent), path.with_name(NBEST_FILE)
    if "unfinished" in index or index.get("text_crc") == zlib.crc32(text):
        return True
    with suppress(InputError, OSError), parsing("N-best list", lists), lists.open("rb") as file:
        records = map(json.loads, file)
        if text == as_text((r["id"], r["hypotheses"][0]["words"]) for r in records):
            return True
    # Version 0.1 stored no checksum. Its ids must do, unless the folder is a corpus too.
    if not index or "text_crc" in index or path.with_name("wav.scp").exists():
        return False
    ids = [line.partition(" ")[0] for line in text.decode(errors="replace").splitlines()]
    return ids == [utterance.id for utterance in DecodeFolder.load(path.parent).utterances]
