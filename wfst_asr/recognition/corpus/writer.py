"""Replacing a decode folder's results, so that it never passes for whole with some of each run."""

import json
import shutil
import zlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

from filelock import FileLock, Timeout

from wfst_asr.corpus.utterance import Utterance
from wfst_asr.io import origins
from wfst_asr.io.archive import kind_of, read_bytes
from wfst_asr.io.atomic import keep_permissions
from wfst_asr.io.checks import parsing
from wfst_asr.io.errors import InputError
from wfst_asr.io.outputs import Outputs, recorded_origins
from wfst_asr.lattice.lattice import FORMAT, SUFFIX, Lattice
from wfst_asr.recognition.corpus.folder import (
    INDEX,
    NBEST_FILE,
    TEXT_FILE,
    VERSION,
    DecodeFolder,
    Span,
)

_STAGE = ".decoding"


class Part(NamedTuple):
    """The result for one piece of an utterance. A path is from `FolderWriter.store`."""

    span: Span
    lattice: Lattice | Path
    words: Sequence[str]
    complete: bool = True


class FolderWriter:
    """New results wait on disk, in a hidden folder, until all are there."""

    def __init__(self, folder: DecodeFolder, outputs: Outputs):
        self._folder, self._outputs, self._stage = folder, outputs, folder.path / _STAGE / "new"
        self._numbers, self._spans = count(), dict[str, list[Span]]()
        self._results: dict[str, tuple[Utterance, str, list[str]]] = {}

    def __len__(self) -> int:
        return len(self._results)

    def __contains__(self, utterance_id: str) -> bool:
        return utterance_id in self._results

    def store(self, lattice: Lattice) -> Path:
        """For any thread, so that the lattices of a long recording need not wait in memory."""
        path = self._stage / f"{next(self._numbers)}{SUFFIX}"
        lattice.save(path)
        return path

    def add(self, utterance: Utterance, parts: Sequence[Part], listed: Iterable[str] = ()) -> None:
        """`listed` make up the utterance's line of `nbest.jsonl`."""
        files = [self.store(own) if isinstance(own, Lattice) else own for _, own, _, _ in parts]
        line = _line(utterance.id, (word for part in parts for word in part.words))
        self._results[utterance.id] = (utterance, line, [file.name for file in files])
        if len(parts) > 1 or parts[0].span.start:
            self._spans[utterance.id] = [part.span for part in parts]
        if listed:
            with _blaming(self._folder.path), (self._stage / NBEST_FILE).open("ab") as file:
                file.writelines(text.encode() for text in listed)

    def commit(self, keep_lattices: bool = False) -> None:
        """While the files are moved, the index says so. The last move puts the true one there."""
        out, stage, outputs = self._folder.path, self._stage, self._outputs
        if not self and (out / INDEX).exists():
            return  # A run in which everything failed replaces nothing.
        order = {utterance.id: place for place, utterance in enumerate(self._folder.utterances)}
        done = sorted(self._results.values(), key=lambda own: order.get(own[0].id, 0))
        folder = replace(self._folder, utterances=[own[0] for own in done], spans=self._spans)
        text = "".join(line for _, line, _ in done).encode()
        # The checksum shows whether `text` was corrected, even in a copy of the folder.
        index = folder.index() | {"text_crc": zlib.crc32(text)}
        with _blaming(out):
            (stage / TEXT_FILE).write_bytes(text)
            (stage / INDEX).write_text(json.dumps(index) + "\n")
            names = [TEXT_FILE, *[NBEST_FILE] * (stage / NBEST_FILE).exists()]
            outputs.check(out / TEXT_FILE, out / NBEST_FILE)
            if not keep_lattices:
                pairs = (zip(folder.lattice_paths(u.id), own, strict=True) for u, _, own in done)
                self._move_lattices(dict(pair for own in pairs for pair in own))
                names.append(INDEX)
            for name in names:
                outputs.admit(stage / name, out / name)
                (stage / name).replace(out / name)

    def _move_lattices(self, staged: dict[Path, str]) -> None:
        out, listed = self._folder.path, _listed_lattices(self._folder.path)
        self._outputs.check(*(staged.keys() - listed))
        (out / "lattices").mkdir(exist_ok=True)
        names = sorted(path.name for path in staged.keys() | listed)
        self._outputs.write(out / INDEX, json.dumps({"version": VERSION, "unfinished": names}))
        for name in (TEXT_FILE, NBEST_FILE):
            if (self._stage / name).exists():
                keep_permissions(out / name, self._stage / name)
        self._outputs.remove(*(listed - staged.keys()), out / TEXT_FILE, out / NBEST_FILE)
        for path, name in staged.items():
            keep_permissions(path, self._stage / name)
            shutil.move(self._stage / name, path)  # lattices/ may link to another disk


@contextmanager
def writing(folder: DecodeFolder, outputs: Outputs) -> Iterator[FolderWriter]:
    """Unless the block commits its results, earlier ones stay."""
    paths = {path for utterance in folder.utterances for path in folder.lattice_paths(utterance.id)}
    outputs.check(*(paths - _listed_lattices(folder.path)))
    with _stage_of(folder.path):
        yield FolderWriter(folder, outputs)


def corpus_origins(decoded: Path) -> list[origins.Origin]:
    """What is made from a decode folder is made from its corpus."""
    if recorded := recorded_origins(decoded / INDEX):
        return recorded
    with suppress(InputError):  # A folder of 0.2 has no record, and nor has a copy made with `*`.
        utterances = DecodeFolder.load(decoded).utterances
        if any(utterance.audio.is_file() for utterance in utterances):
            return [origins.of_corpus(decoded, utterances) + origins.of_file(decoded)]
    return [origins.of_file(decoded)]


def folder_outputs(
    command: str, out: Path, made_from: Sequence[origins.Origin], overwrite: bool
) -> Outputs:
    """A `text` file may be somebody's transcripts, whatever lies beside it."""
    outputs = Outputs(command, made_from, overwrite=overwrite, is_intact=_is_intact)
    outputs.check(out / TEXT_FILE, out / NBEST_FILE, out / INDEX)
    return outputs


def _line(name: str, words: Iterable[str]) -> str:
    return " ".join((name, *words)) + "\n"


def _index_in(folder: Path) -> dict[str, Any]:
    """Empty unless there is one of ours."""
    with suppress(InputError), parsing("decode index", folder):
        index = dict(json.loads(read_bytes(folder / INDEX)))
        if "version" in index and ("own_lm" in index or "unfinished" in index):
            return index
    return {}


def _is_intact(path: Path) -> bool:
    """Lattices are known by their contents, and so are the folders of releases up to 0.2."""
    if path.name == INDEX:
        return bool(_index_in(path.parent))
    if path.suffix == SUFFIX:  # HTK's have the same.
        return kind_of(path) == FORMAT
    return _is_our_text(path) if path.name == TEXT_FILE else _is_nbest(path)


def _is_nbest(path: Path) -> bool:
    with suppress(InputError), parsing("N-best list", path), path.open("rb") as file:
        return "graph_cost" in json.loads(file.readline())["hypotheses"][0]
    return False


def _is_our_text(path: Path) -> bool:
    text, index, lists = path.read_bytes(), _index_in(path.parent), path.with_name(NBEST_FILE)
    if "unfinished" in index or index.get("text_crc") == zlib.crc32(text):
        return True
    with suppress(InputError, OSError), parsing("N-best list", lists), lists.open("rb") as file:
        lines = (_line(r["id"], r["hypotheses"][0]["words"]) for r in map(json.loads, file))
        if text == "".join(lines).encode():
            return True
    # Version 0.1 stored no checksum. Its ids must do, unless the folder is a corpus too.
    if not index or "text_crc" in index or path.with_name("wav.scp").exists():
        return False
    ids = [line.partition(" ")[0] for line in text.decode(errors="replace").splitlines()]
    return ids == [utterance.id for utterance in DecodeFolder.load(path.parent).utterances]


def _listed_lattices(out: Path) -> set[Path]:
    """Those that the index accounts for, whether its run finished or not."""
    with suppress(InputError):
        old = DecodeFolder.load(out)
        return {path for utterance in old.utterances for path in old.lattice_paths(utterance.id)}
    names = _index_in(out).get("unfinished")
    present = (out / "lattices").glob(f"*{SUFFIX}")
    wanted = set(map(str, names)) if isinstance(names, list) else set()
    return {path for path in present if path.name in wanted}


@contextmanager
def _stage_of(out: Path) -> Iterator[None]:
    """The lock ends with its process, so what a killed run left behind is cleared by the next."""
    stage = out / _STAGE
    with _blaming(out):
        stage.mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:
        try:
            stack.enter_context(FileLock(str(stage / "lock"), timeout=0))
        except Timeout as error:
            raise InputError("is being written by another run of wfst-asr", out) from error
        except (OSError, NotImplementedError):  # Some network file systems have no locks.
            pass
        shutil.rmtree(stage / "new", ignore_errors=True)
        try:
            with _blaming(out):
                (stage / "new").mkdir()
            yield
        finally:
            shutil.rmtree(stage, ignore_errors=True)


@contextmanager
def _blaming(out: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot be written: {error.strerror or error}", out) from error
